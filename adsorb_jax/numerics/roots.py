"""The root of a rising scalar function, differentiated implicitly.

optimistix has Newton or bisection but not the one guarded by the other. Plain Newton diverges on
saturating isotherms, and bisection needs some fifty evaluations where this needs about six.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

Scalar = Float[Array, ""]
Residual = Callable[[Scalar, Any], Scalar]

_MAX_STEPS = 200
_SHRINKAGE = 0.7  # of the allowance at each step, which breaks any cycle and counts the steps
_ROUNDING = 4e-16


class Bracket(NamedTuple):
    """Where to look. If the residual is positive at `low` already, `low` is returned; if `settled`, `start` is."""

    low: Scalar
    high: Scalar
    start: Scalar
    settled: Bool[Array, ""] | None = None


class _Search(NamedTuple):
    x: Scalar
    low: Scalar
    high: Scalar
    allowance: Scalar  # the longest Newton step still trusted; zero once converged


def _with_slope(residual: Residual, x: Scalar, args: Any) -> tuple[Scalar, Scalar]:
    return jax.jvp(lambda x: residual(x, args), (x,), (jnp.ones_like(x),))


@jax.jit  # traced once for all residuals
def _narrow(search: _Search, value: Scalar, slope: Scalar, floor: Scalar, tolerance: float) -> _Search:
    x = search.x
    # The barrier stops XLA from working out the residual again for each field of the search.
    value, step = jax.lax.optimization_barrier((value, jnp.where(value == 0, 0.0, value / slope)))
    low = jnp.where(value < 0, x, search.low)
    high = jnp.where(value < 0, search.high, x)
    # Beside a pole the step is tiny far from the root, so the residual must be small too; and
    # where rounding keeps the residual large, steps of one resolution close the bracket instead.
    arrived = (jnp.maximum(jnp.abs(step), jnp.abs(value)) < tolerance) | (high <= floor)
    resolution = _ROUNDING * (1 + jnp.abs(x))
    step = jnp.where(arrived | ~(jnp.abs(step) < resolution), step, jnp.sign(value) * resolution)
    newton = jnp.maximum(x - step, floor)
    trusted = (low < newton) & (newton < high) & (jnp.abs(newton - x) < search.allowance)
    x = jnp.where(arrived | trusted, newton, jnp.maximum((low + high) / 2, floor))
    x = jnp.where(jnp.isnan(value), jnp.nan, x)
    done = arrived | (high - low <= 2 * resolution) | jnp.isnan(value)
    return _Search(x, low, high, jnp.where(done, 0.0, _SHRINKAGE * search.allowance))


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def newton_bisection(residual: Residual, tolerance: float, args: Any, bracket: Bracket) -> Scalar:
    """The x at which `residual(x, args)` crosses zero upwards, or NaN if none was found.

    Newton's method stops after a step and a residual below `tolerance`, which leaves an error of
    about its square. Everything to be differentiated must arrive through `args`.
    """

    def unfinished(search: _Search) -> Bool[Array, ""]:
        return search.allowance > _SHRINKAGE**_MAX_STEPS

    def advance(search: _Search) -> _Search:
        return _narrow(search, *_with_slope(residual, search.x, args), bracket.low, tolerance)

    allowance = 4 * (1 + bracket.high - bracket.low)
    allowance = allowance if bracket.settled is None else jnp.where(bracket.settled, 0.0, allowance)
    # The lower end starts outside the bracket, so that Newton may try the end itself once.
    first = _Search(bracket.start, bracket.low - 1, bracket.high, allowance)
    last = jax.lax.while_loop(unfinished, advance, first)
    return jnp.where(last.allowance > 0, jnp.nan, last.x)


@newton_bisection.defjvp
def _implicit_derivative(
    residual: Residual, tolerance: float, primals: tuple[Any, Bracket], tangents: tuple[Any, Bracket]
) -> tuple[Scalar, Scalar]:
    args, bracket = primals
    root = newton_bisection(residual, tolerance, args, bracket)
    _, slope = _with_slope(residual, root, args)
    _, change = jax.jvp(lambda args: residual(root, args), (args,), (tangents[0],))
    return root, -change / slope
