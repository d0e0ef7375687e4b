"""The `python` kind."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp

from adsorb_jax.custom.base import AbstractCustomModel
from adsorb_jax.errors import InputError, listing, suggest
from adsorb_jax.model.base import Option, Prediction, Values
from adsorb_jax.numerics.status import Accuracy

_TRIAL_SAMPLES = 3


def _responses(function: Callable[..., Any], inputs: list[str], axis: str | None) -> tuple[str, ...]:
    """The names that the function returns, found by tracing it; a bare value is `y`."""
    shapes = {name: jax.ShapeDtypeStruct((_TRIAL_SAMPLES,) if name == axis else (), float) for name in inputs}
    try:
        found = jax.eval_shape(lambda values: function(**values), shapes)
    except Exception as error:  # the user's code can raise anything
        cause = f"{type(error).__name__}: {error}".partition("\n")[0]
        raise InputError(
            f"JAX cannot trace the function ({cause}). Write it with jax.numpy, and jnp.where in place of `if`."
        ) from error
    named = found if isinstance(found, Mapping) else {"y": found}
    wanted = (_TRIAL_SAMPLES,) if axis else ()
    if not named or any(getattr(each, "shape", None) != wanted for each in named.values()):
        each = f"an array as long as {axis}" if axis else "a scalar"
        raise InputError(f"the function must return {each}, or a dict with one for each response.")
    if shared := set(named) & set(inputs):
        raise InputError(f"{listing(shared)} is both an argument and a response of the function. Rename one.")
    return tuple(named)


class Function(AbstractCustomModel):
    """Any JAX function. Its arguments are the quantities."""

    options: ClassVar[Mapping[str, Option]] = {
        "function": Option('the function itself, or "FILE.py:NAME" where Python code is allowed'),
        "axis": Option("the argument that takes a whole run's ascending sample times", required=False),
    }

    function: Callable[..., Any] = eqx.field(static=True)
    arguments: tuple[str, ...] = eqx.field(static=True)
    outputs: tuple[str, ...] = eqx.field(static=True)
    axis: str | None = eqx.field(static=True, default=None, kw_only=True)  # type: ignore[misc]

    @classmethod
    def from_options(cls, **options: Any) -> "Function":
        function, axis = options["function"], options.get("axis")
        if not callable(function):
            raise InputError(f'`function` must be a function or "FILE.py:NAME", not {function!r}.')
        arguments = inspect.signature(function).parameters.values()
        if any(each.kind not in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY) for each in arguments):
            raise InputError("the function must take each quantity as a named argument, without * or /.")
        inputs = [each.name for each in arguments if each.default is each.empty]
        if axis is not None and axis not in inputs:
            raise InputError(f"the axis '{axis}' is not an argument of the function. {suggest(str(axis), inputs)}")
        # A wrapper of its own, so that what JAX traced for another study, with other globals, is not reused.
        fresh = functools.wraps(function)(lambda **values: function(**values))
        return cls(fresh, tuple(inputs), _responses(fresh, inputs, axis), axis=axis)

    @property
    def names(self) -> tuple[list[str], list[str]]:
        return list(self.arguments), list(self.outputs)

    @property
    def equation(self) -> str:
        name = getattr(self.function, "__name__", "function")
        return f"{', '.join(self.outputs)} = {name}({', '.join(self.arguments)})"

    def solve(self, values: Values, accuracy: Accuracy) -> Prediction:
        found = self.function(**{name: values[name] for name in self.arguments})
        named = found if isinstance(found, Mapping) else {"y": found}
        return Prediction({name: jnp.asarray(each, dtype=float) for name, each in named.items()})
