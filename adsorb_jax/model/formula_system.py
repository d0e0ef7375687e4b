"""Many formulas evaluated as a few vector operations, so that compiling hardly grows with their number.

The rates of a large system repeat a few shapes of term, such as k*a*b. Terms of one shape are worked out together, from
gathered operands, and a matrix of coefficients adds them up: for mass action, that is the stoichiometric matrix.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from adsorb_jax.model.formula import Formula, Node, children

_Slot = tuple[int, int]  # which of the two source vectors, and the place in it
_MOST_DENSE = 4096  # coefficients; above that, most are zero


def _terms(node: Node, sign: float = 1.0) -> Iterator[tuple[float, Node]]:
    if isinstance(node, tuple) and node[0] == "negative":
        yield from _terms(node[1], -sign)
    elif isinstance(node, tuple) and node[0] == "chain" and node[2][0] in "+-":
        for symbol, each in (("+", node[1]), *node[2:]):
            yield from _terms(each, sign if symbol == "+" else -sign)
    else:
        yield sign, node


def _factors(node: Node) -> Iterator[tuple[str, Node]]:
    if isinstance(node, tuple) and node[0] == "negative":
        yield "*", -1.0
        yield from _factors(node[1])
    elif isinstance(node, tuple) and node[0] == "chain" and node[2][0] in "*/":
        for symbol, each in (("*", node[1]), *node[2:]):
            yield from _factors(each) if symbol == "*" else [(symbol, each)]
    else:
        yield "*", node


def _product(first: Node, others: Sequence[tuple[str, Node]]) -> Node:
    return ("chain", first, *others) if others else first


def _shape(node: Node, slot_of: Callable[[Node], _Slot | None], slots: list[_Slot]) -> Node:
    """The tree with a numbered name for each part that has a slot. The slots are added to the list."""
    if (slot := slot_of(node)) is not None:
        slots.append(slot)
        return f"{len(slots) - 1} of {slot[0]}"
    assert isinstance(node, tuple)
    if node[0] == "chain":
        return ("chain", _shape(node[1], slot_of, slots), *((s, _shape(e, slot_of, slots)) for s, e in node[2:]))
    if node[0] == "power" and isinstance(node[2], float) and node[2] in range(1, 10):
        return "power", _shape(node[1], slot_of, slots), node[2]
    return (node[0], *(_shape(each, slot_of, slots) for each in node[1:]))


def _gathered(vector: Array, places: np.ndarray) -> Array:
    if (np.diff(places) == 1).all():
        return vector[places[0] : places[-1] + 1]
    return vector.at[places].get(mode="promise_in_bounds", wrap_negative_indices=False)


class _Groups:
    """Trees sorted by shape. `place` is where each one's value comes in the result."""

    def __init__(self, trees: Sequence[Node], slot_of: Callable[[Node], _Slot | None]) -> None:
        members: dict[Node, list[tuple[int, list[_Slot]]]] = defaultdict(list)
        for index, tree in enumerate(trees):
            slots: list[_Slot] = []
            members[_shape(tree, slot_of, slots)].append((index, slots))
        self.shapes = {shape: np.array([slots for _, slots in own]).swapaxes(0, 1) for shape, own in members.items()}
        self.place = np.argsort([index for own in members.values() for index, _ in own])

    def given(self, constants: Array) -> Callable[[Any], Array]:
        """As a function of the second source vector, with the operands from the first gathered once."""

        def operands(slots: np.ndarray, source: int, vector: Array) -> dict[str, Array]:
            return {
                f"{i} of {source}": _gathered(vector, own[:, 1]) for i, own in enumerate(slots) if own[0, 0] == source
            }

        fixed = {shape: operands(slots, 0, constants) for shape, slots in self.shapes.items()}
        return lambda variables: jnp.concatenate(
            [
                Formula("", (), shape).evaluate(fixed[shape] | operands(slots, 1, variables), jnp)
                for shape, slots in self.shapes.items()
            ]
        )


class FormulaSystem:
    """Formulas of a vector of `variables`, and of constants by name.

    Args:
        texts: The formulas, as text or parsed.
        variables: The names whose values change from one evaluation to the next, in the order of their vector.
    """

    def __init__(self, texts: Sequence[str | Formula], variables: Sequence[str]) -> None:
        parsed = [Formula.parse(each) if isinstance(each, str) else each for each in texts]
        self._variables = {name: place for place, name in enumerate(variables)}
        columns: dict[Node, int] = {}
        entries = [
            (row, columns.setdefault(term, len(columns)), sign * size)
            for row, formula in enumerate(parsed)
            for sign, tree in _terms(formula.tree)
            for size, term in [self._in_standard_order(tree)]
        ]
        # What the constants alone settle is worked out once, by the same means.
        settled: dict[Node, int] = {}
        self._terms = _Groups(list(columns), lambda node: self._slot(node, settled))
        names = [name for formula in parsed for name in formula.names if name not in self._variables]
        self._leaves: dict[Node, int] = {name: place for place, name in enumerate(dict.fromkeys(names))}
        self._constants = _Groups(
            list(settled),
            lambda node: None if isinstance(node, tuple) else (0, self._leaves.setdefault(node, len(self._leaves))),
        )
        self._coefficients = np.zeros((len(texts), len(columns)))
        for row, column, coefficient in entries:
            self._coefficients[row, self._terms.place[column]] += coefficient

    def _varies(self, node: Node) -> bool:
        return any(map(self._varies, children(node))) if isinstance(node, tuple) else node in self._variables

    def _in_standard_order(self, tree: Node) -> tuple[float, Node]:
        """A term's numerical factor, and the rest as one constant factor and then those that vary."""
        size, constant, varying = 1.0, list[tuple[str, Node]](), list[tuple[str, Node]]()
        for symbol, factor in _factors(tree):
            if isinstance(factor, float) and factor:
                size *= factor if symbol == "*" else 1 / factor
            else:
                (varying if self._varies(factor) else constant).append((symbol, factor))
        varying.sort(key=lambda each: (each[0], isinstance(each[1], tuple)))
        leads = constant and constant[0][0] == "*"
        return size, _product(_product(constant[0][1], constant[1:]) if leads else _product(1.0, constant), varying)

    def _slot(self, node: Node, settled: dict[Node, int]) -> _Slot | None:
        if not self._varies(node):
            return 0, settled.setdefault(node, len(settled))
        return (1, self._variables[node]) if isinstance(node, str) else None

    def given(
        self, constants: Mapping[str, Any], combination: Float[np.ndarray, "results formulas"] | None = None
    ) -> Callable[[Float[Array, " variables"]], Float[Array, " results"]]:
        """The formulas' values, or a linear `combination` of them, as a function of the variables.

        A combination is quicker, but in it one term with no value may spoil every result.
        """
        named = [jnp.asarray(constants[each], float) for each in self._leaves if isinstance(each, str)]
        numbers = np.array([each for each in self._leaves if not isinstance(each, str)], float)
        leaves = jnp.concatenate([jnp.stack(named), numbers]) if named else jnp.asarray(numbers)
        terms = self._terms.given(_gathered(self._constants.given(leaves)(None), self._constants.place))
        matrix = self._coefficients if combination is None else combination @ self._coefficients
        if combination is not None and matrix.size <= _MOST_DENSE:
            return lambda variables: jnp.dot(matrix, terms(variables))
        # Each result takes only its own terms, so that one with no value spoils no other.
        width = max(int((matrix != 0).sum(axis=1).max()), 1)
        columns = np.argsort(matrix == 0, axis=1, kind="stable")[:, :width]
        weights = np.take_along_axis(matrix, columns, axis=1)
        columns = np.where(weights != 0, columns, columns[:, :1])
        return lambda variables: (weights.T * _gathered(terms(variables), columns.T.ravel()).reshape(width, -1)).sum(
            axis=0
        )


@lru_cache(maxsize=256)
def formula_system(texts: tuple[str | Formula, ...], variables: tuple[str, ...]) -> FormulaSystem:
    """The `FormulaSystem` of these formulas, which is built once."""
    return FormulaSystem(texts, variables)
