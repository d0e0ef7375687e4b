"""The `python` kind."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from adsorb_jax.custom.base import AbstractCustomModel
from adsorb_jax.custom.pytrees import FlatFunction
from adsorb_jax.errors import InputError, listing, suggest
from adsorb_jax.model.base import Option, Prediction, Values
from adsorb_jax.numerics.forward_sensitivity import lacks_forward_mode, with_forward_sensitivities
from adsorb_jax.numerics.status import Accuracy

_TRIAL_SAMPLES = 3


def _cause(error: Exception) -> str:
    return f"{type(error).__name__}: {error}".partition("\n")[0]


def _blanks(function: FlatFunction, axis: str | None) -> dict[str, jax.ShapeDtypeStruct]:
    return {name: jax.ShapeDtypeStruct((_TRIAL_SAMPLES,) if name == axis else (), float) for name in function.scalars}


def _traced(function: FlatFunction, axis: str | None) -> tuple[str, Any]:
    """The function's program and the shape of its result. Any name that it looks up in `**kwargs` is an input too."""
    while True:
        try:
            program, shapes = jax.make_jaxpr(lambda values: function(**values), return_shape=True)(
                _blanks(function, axis)
            )
            return str(program), shapes
        except Exception as error:  # the user's code can raise anything
            name = error.args[0] if isinstance(error, KeyError) and function.takes_any else None
            if isinstance(name, str) and name not in function.names and len(function.names) < 100:
                function.names.append(name)
                continue
            hint = "" if axis else ' If it takes a whole run\'s sample times, name that argument with axis = "time".'
            raise InputError(
                f"JAX cannot trace the function ({_cause(error)}). Write it with jax.numpy, and jnp.where in place of "
                f"`if`. An argument is a scalar unless `parameters` gives it an array as its value.{hint}"
            ) from error


def _responses(shapes: Any, inputs: list[str], axis: str | None) -> tuple[str, ...]:
    """The names that the function returns; a bare value is `y`."""
    named = shapes if isinstance(shapes, Mapping) else {"y": shapes}
    wanted = (_TRIAL_SAMPLES,) if axis else ()
    if not named or any(getattr(each, "shape", None) != wanted for each in named.values()):
        each = f"an array as long as {axis}" if axis else "a scalar"
        raise InputError(f"the function must return {each}, or a dict with one for each response.")
    if shared := set(named) & set(inputs):
        raise InputError(f"{listing(shared)} is both an argument and a response of the function. Rename one.")
    return tuple(named)


def _has_reverse_mode_alone(function: FlatFunction, axis: str | None) -> bool:
    blanks = _blanks(function, axis)
    varied = {
        name: each
        for name, each in blanks.items()
        if name in function.parameters or not (function.parameters or name == axis)
    }

    def differentiate(mode: Callable[..., Any]) -> None:
        jax.eval_shape(
            mode(lambda own, others: jax.tree.map(lambda e: 1.0 * e, function(**{**others, **own}))), varied, blanks
        )

    try:
        try:
            differentiate(jax.jacfwd) if varied else None
        except TypeError as error:
            if not lacks_forward_mode(error):
                raise
            differentiate(jax.jacrev)
            return True
    except Exception as error:  # the user's code can raise anything
        raise InputError(
            f"JAX cannot differentiate the function ({_cause(error)}). Keep it to jax.numpy, with no callback; "
            "in a diffrax solve, pass adjoint=diffrax.ForwardMode()."
        ) from error
    return False


class Function(AbstractCustomModel):
    """Any JAX function or equinox module. Its arguments are the quantities.

    A parameter may be an array or any pytree, and the function may have either mode of differentiation alone. A point
    at which it raises an error as it runs is a failed solve.
    """

    options: ClassVar[Mapping[str, Option]] = {
        "function": Option('the function itself, or "FILE.py:NAME" where Python code is allowed'),
        "axis": Option("the argument that takes a whole run's ascending sample times", required=False),
        "parameters": Option("as for any kind, but a value may be an array or a pytree", required=False),
    }

    function: FlatFunction = eqx.field(static=True)
    outputs: tuple[str, ...] = eqx.field(static=True)
    reverse_only: bool = eqx.field(static=True)
    may_raise: bool = eqx.field(static=True, default=False, kw_only=True)  # type: ignore[misc]
    axis: str | None = eqx.field(static=True, default=None, kw_only=True)  # type: ignore[misc]

    @classmethod
    def from_options(cls, **options: Any) -> "Function":
        function, axis = options["function"], options.get("axis")
        if not callable(function):
            raise InputError(f'`function` must be a function or "FILE.py:NAME", not {function!r}.')
        if not isinstance(function, FlatFunction):
            function = FlatFunction(function, options.get("parameters") or {})
        program, shapes = (
            _traced(function, axis) if axis is None or axis in function.names or function.takes_any else ("", None)
        )
        if axis is not None and axis not in function.names:
            raise InputError(
                f"the axis '{axis}' is not an argument of the function. {suggest(str(axis), function.names)}"
            )
        outputs, reverse_only = _responses(shapes, function.scalars, axis), _has_reverse_mode_alone(function, axis)
        return cls(function, outputs, reverse_only, may_raise="callback" in program, axis=axis)

    @property
    def names(self) -> tuple[list[str], list[str]]:
        return self.function.scalars, list(self.outputs)

    @property
    def equation(self) -> str:
        return f"{', '.join(self.outputs)} = {self.function.name}({', '.join(self.function.names)})"

    def __call__(self, **values: ArrayLike) -> dict[str, Array]:
        return super().__call__(**self.function.flattened(values))

    def balances(self, values: Values) -> list[tuple[Any, Any, float]]:
        found = self.function(**{name: values[name] for name in self.function.scalars})
        return [(e, values[n], 3.0) for n, e in (found if isinstance(found, Mapping) else {"y": found}).items()]

    def solve(self, values: Values, accuracy: Accuracy) -> Prediction:
        def stacked(inputs: Values) -> Array:
            found = self.function(**inputs)
            named = found if isinstance(found, Mapping) else {"y": found}
            return jnp.stack([jnp.asarray(named[name], dtype=float) for name in self.outputs])

        solve = with_forward_sensitivities(stacked, reverse=True) if self.reverse_only else stacked
        return Prediction(
            dict(zip(self.outputs, solve({name: values[name] for name in self.function.scalars}), strict=True))
        )
