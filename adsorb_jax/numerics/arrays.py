"""One text for NumPy and for JAX.

Code that takes its library from its arguments runs at once on NumPy arrays, with nothing to compile, and is traced
into a larger program on JAX's. It keeps any leading axes, so that NumPy needs no `vmap`.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from adsorb_jax.errors import ComputationError

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
State = TypeVar("State")

_COMPLEX_STEP = 1e-40


def library_of(*arrays: Any) -> Any:
    """`jax.numpy` if any of the arrays is JAX's, and else `numpy`."""
    return jnp if any(isinstance(each, jax.Array) for each in arrays) else np


def require_double_precision() -> None:
    if not jax.config.read("jax_enable_x64"):
        raise ComputationError(
            "adsorb-jax needs 64-bit floats, but jax_enable_x64 has been switched off. "
            'Call jax.config.update("jax_enable_x64", True); 32-bit arguments are then promoted.'
        )


def broadcasting(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Have both libraries broadcast over leading axes, and pass a NaN on in silence: a status tells of it."""

    @wraps(function)
    def relaxed(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        with jax.numpy_rank_promotion("allow"), np.errstate(all="ignore"):
            return function(*arguments, **options)

    return relaxed


def barrier(arrays: State) -> State:
    """Stop XLA from working the arrays out again inside each of their uses."""
    return arrays if library_of(*jax.tree.leaves(arrays)) is np else jax.lax.optimization_barrier(arrays)


def select(chosen: Any, first: State, second: State) -> State:
    """`first` where `chosen` holds and `second` elsewhere. The pytrees' leaves begin with the axes of `chosen`."""
    xp = library_of(chosen)
    if xp is np and (chosen.all() or not chosen.any()):
        return first if chosen.all() else second

    def pick(a: Any, b: Any) -> Any:
        return xp.where(chosen.reshape(chosen.shape + (1,) * (xp.ndim(a) - chosen.ndim)), a, b)

    return jax.tree.map(pick, first, second)


def while_loop(xp: Any, unfinished: Callable[[State], Any], advance: Callable[[State], State], state: State) -> State:
    if xp is not np:
        return jax.lax.while_loop(unfinished, advance, state)
    while unfinished(state):
        state = advance(state)
    return state


def along(function: Callable[..., Any], points: tuple[Any, ...], directions: tuple[Any, ...]) -> tuple[Any, Any]:
    """An elementary function's value, and its derivative in each of the `directions`, which lie on a first axis.

    On NumPy arrays these are complex-step derivatives, which are exact to rounding.
    """
    if library_of(*points, *directions) is np:
        stepped = function(*(x + 1j * _COMPLEX_STEP * dx for x, dx in zip(points, directions, strict=True)))
        return function(*points), np.imag(stepped) / _COMPLEX_STEP
    points = tuple(map(jnp.asarray, points))
    return jax.vmap(lambda *each: jax.jvp(function, points, each), out_axes=(None, 0))(*directions)
