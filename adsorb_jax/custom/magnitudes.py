"""Starting values for a user's parameters, by dimensional analysis of the model's own arithmetic.

Terms of a sum are of like size, the argument of an exponential is near 1, and a response is as large as its data. In
logarithms those are linear equations, whose solution changes with the units exactly as the parameters do.
"""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.extend.core import Literal

from adsorb_jax.model.base import Columns, Values

# Two expressions of like size, and how firmly that holds.
Balances = Callable[[Values], Sequence[tuple[Any, Any, float]]]

_MOST_UNKNOWN = 32
_EXPONENTS = (1.0, 0.5, 2.0, -1.0, 0.25, 1.5, -0.5, 3.0)  # that an unknown power is tried at
_NEGLIGIBLE = 1e-25  # a number this small in a sum only guards against zero
_SUMS = {"add": np.add, "add_any": np.add, "sub": np.subtract, "max": np.maximum, "min": np.minimum}
_KEEP_SIZE = {"convert_element_type", "broadcast_in_dim", "reshape", "squeeze", "stop_gradient", "abs", "copy"}
_OF_A_BARE_NUMBER = {"exp", "expm1", "exp2", "tanh", "logistic", "sin", "cos", "tan", "atan", "erf", "erfc", "log1p"}
_ROOTS = {"sqrt": 0.5, "rsqrt": -0.5, "cbrt": 1 / 3, "square": 2.0}


class _Size(NamedTuple):
    """A logarithm, as multiples of those of named quantities, with "" for 1. `value` is what it is as an exponent."""

    logarithm: Mapping[str, float]
    value: Any = 1.0

    def times(self, other: "_Size", power: float) -> "_Size":
        total = dict(self.logarithm)
        for name, each in other.logarithm.items():
            total[name] = total.get(name, 0.0) + power * each
        return _Size(total, self.value * np.float64(other.value) ** power)


_ONE = _Size({})


def _of_number(number: Any) -> _Size | None:
    """None stands for zero, and for whatever has no size."""
    if not np.issubdtype(np.asarray(number).dtype, np.number) or not np.size(number):
        return None
    value = float(np.ravel(number)[np.argmax(np.abs(number))].real)
    return _Size({"": math.log(abs(value))}, value) if _NEGLIGIBLE < abs(value) < math.inf else None


class _Analysis:
    def __init__(self, known: Mapping[str, float], widths: Mapping[str, float]) -> None:
        self.widths, self.positions = (
            widths,
            dict[str, str](),
        )  # of the columns; the column that an unknown is a place in
        self.known, self.exponents = {**known, "": 1.0}, set[str]()
        self.equations: list[tuple[Mapping[str, float], float]] = []

    def balance(self, first: _Size | None, second: _Size | None, weight: float) -> None:
        if first and second:
            self.equations.append((first.times(second, -1).logarithm, weight))

    def _sum(self, terms: Sequence[_Size]) -> _Size:
        """Its size is that of the largest term whose size is known, if there is one."""
        known = [each for each in terms if set(each.logarithm) <= set(self.known)]
        chosen = max(known, key=lambda e: sum(self.known[n] * p for n, p in e.logarithm.items()), default=terms[0])
        for each in terms:
            self.balance(each, chosen, 1.0)
        return chosen

    def _position(self, of_column: _Size, of_unknown: _Size) -> str | None:
        """The column, if this is a difference such as x - centre, whose size is then not that of x."""
        if [list(each.logarithm.values()) for each in (of_column, of_unknown)] != [[1.0], [1.0]]:
            return None
        (column,), (unknown,) = of_column.logarithm, of_unknown.logarithm
        if not self.widths.get(column) or unknown in self.known:
            return None
        self.positions[unknown] = column
        return column

    def _apply(self, name: str, options: Mapping[str, Any], given: Sequence[_Size | None]) -> _Size | None:
        first, last = given[0], given[-1]
        if name == "sub" and first and last and (column := self._position(first, last) or self._position(last, first)):
            self.balance(first, last, 1.0)
            return _of_number(self.widths[column] / 4)
        if name in _SUMS and first and last:
            return self._sum([first, last])._replace(value=_SUMS[name](first.value, last.value))
        if name in _SUMS or name == "select_n":  # a branch is often a stand-in that avoids a division by zero
            return max(filter(None, given), key=lambda each: len(set(each.logarithm) - {""}), default=None)
        if not first or not last:
            return None
        if name in ("mul", "div"):
            return first.times(last, 1 if name == "mul" else -1)
        if name in ("pow", "integer_pow", *_ROOTS):
            self.exponents |= set(last.logarithm) if name == "pow" else set()
            power = last.value if name == "pow" else _ROOTS.get(name) or options["y"]
            return _ONE.times(first, float(power)) if np.isfinite(power) else None
        if name in _OF_A_BARE_NUMBER or name == "log":
            self.balance(first, _ONE, 0.3 if name == "log" else 1.0)
            return _ONE
        return first._replace(value=-first.value) if name == "neg" else first if name in _KEEP_SIZE else None

    def through(self, program: Any, given: Sequence[_Size | None]) -> list[_Size | None]:
        inner, constants = getattr(program, "jaxpr", program), getattr(program, "consts", ())
        sizes = dict(zip(inner.invars, given, strict=False))
        sizes |= dict(zip(inner.constvars, map(_of_number, constants), strict=False))

        def read(variable: Any) -> _Size | None:
            return _of_number(variable.val) if isinstance(variable, Literal) else sizes.get(variable)

        for step in (each for each in inner.eqns if each.invars):
            operands, called = list(map(read, step.invars)), step.params.get("jaxpr") or step.params.get("call_jaxpr")
            if called and step.primitive.name != "scan":
                sizes |= dict(zip(step.outvars, self.through(called, operands), strict=False))
            else:
                sizes[step.outvars[0] if step.outvars else None] = self._apply(
                    step.primitive.name, step.params, operands
                )
        return list(map(read, inner.outvars))


def trial_values(
    balances: Balances,
    shapes: Mapping[str, tuple[int, ...]],
    data: Columns,
    unknown: Collection[str],
    count: int,
    random: np.random.Generator,
) -> dict[str, np.ndarray]:
    """`count` values of each unknown. `shapes` are those of every name that `balances` takes."""
    sizes = {
        name: np.abs(data[name][np.abs(data[name]) > 0]) for name in shapes if name in data and name not in unknown
    }
    spans = {name: np.log([np.quantile(each, 0.25), each.max()]) for name, each in sizes.items() if len(each)}
    widths = {name: float(np.nanmax(data[name]) - np.nanmin(data[name])) for name in spans}
    names, weights = sorted(shapes), list[float]()
    if not 0 < len(unknown) <= _MOST_UNKNOWN:
        return {}

    def sides(*values: Any) -> list[Any]:
        found = balances(dict(zip(names, values, strict=True)))
        weights.extend(each[2] for each in found)
        return [side for each in found for side in each[:2]]

    program = jax.make_jaxpr(sides)(*(jax.ShapeDtypeStruct(shapes[name], float) for name in names))
    sought, found = [name for name in names if name not in sizes], []
    for turn, exponent in enumerate(_EXPONENTS):
        powers = {name: exponent if turn < 3 or random.random() < 0.5 else random.choice(_EXPONENTS) for name in sought}
        analysis = _Analysis({name: each.mean() for name, each in spans.items()}, widths)
        given = [
            _Size({n: 1.0}, powers[n] if n in powers else np.nanmedian(data[n])) if n in powers or n in spans else None
            for n in names
        ]
        with np.errstate(all="ignore"):
            ends = analysis.through(program, given)
            for first, second, weight in zip(ends[::2], ends[1::2], weights, strict=True):
                analysis.balance(first, second, weight)
        held = {name: powers[name] for name in analysis.exponents & set(sought)}
        rows = analysis.equations + [({n: 1.0, "": -math.log(abs(e))}, 30.0) for n, e in held.items()]
        columns = [*sought, *spans, ""]
        matrix = np.array([[w * row.get(n, 0.0) for n in columns] for row, w in rows]).reshape(-1, len(columns))
        each = -(-count // len(_EXPONENTS)) if held else count
        # The first trial takes the middle of every column, and later ones stray further.
        reach = np.linspace(0, 1, each)
        known = [span.mean() + np.ptp(span) * (reach > 0) * random.uniform(-0.5, 0.5, each) for span in spans.values()]
        solved = -np.linalg.pinv(matrix[:, : len(sought)], 1e-9) @ matrix[:, len(sought) :] @ [*known, np.ones(each)]
        values = np.exp(np.clip(solved + 3 * reach * random.standard_normal(solved.shape), -600, 600))
        values *= np.where(random.random(values.shape) < 0.3 * reach, -1, 1)
        for name, column in analysis.positions.items():
            within = np.nanmin(data[column]) + widths[column] * np.where(reach > 0, random.random(each), 0.5)
            values[sought.index(name)] = np.where(np.arange(each) % 4 < 3, within, values[sought.index(name)])
        found.append([np.full(each, held[n]) if n in held else own for n, own in zip(sought, values, strict=True)])
        if not held:
            break
    trials = np.stack(found, axis=-1).reshape(len(sought), -1)[:, :count]
    return {name: own for name, own in zip(sought, trials, strict=True) if name in unknown}
