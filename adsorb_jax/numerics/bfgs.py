"""Climbing to a local maximum in a box by BFGS, from many starts at once, on NumPy or JAX arrays.

The caller evaluates each trial point, so a score built from several compiled programs needs no further one around them
all. optax's L-BFGS takes no bounds, and costs a second to import and another to compile.
"""

from typing import Any, NamedTuple

from jaxtyping import Bool, Float

from adsorb_jax.numerics.arrays import broadcasting, library_of, select

Vector = Float[Any, "*climbs coordinates"]

_FIRST_STEP = 0.004
_LONGEST_STEP = 0.1


class Climb(NamedTuple):
    x: Vector  # the best point so far
    value: Float[Any, "*climbs"]
    uphill: Vector  # the gradient at x, less what points out of the box
    step: Vector
    trial: Vector  # the point to evaluate next
    inverse_hessian: Float[Any, "*climbs coordinates coordinates"]  # of minus the function; zero until it is known
    done: Bool[Any, "*climbs"]


def begin(x: Vector) -> Climb:
    xp = library_of(x)
    zero, lowest = xp.zeros(x.shape), xp.full(x.shape[:-1], -xp.inf, float)
    return Climb(x, lowest, zero, zero, x, xp.zeros((*x.shape, x.shape[-1])), lowest > 0)


def _dot(first: Vector, second: Vector) -> Any:
    return (first * second).sum(axis=-1, keepdims=True)


def _updated(inverse_hessian: Any, moved: Vector, bent: Vector) -> Any:
    xp, curvature = library_of(moved), _dot(moved, bent)[..., None]
    first = xp.eye(moved.shape[-1]) * curvature / _dot(bent, bent)[..., None]
    old = xp.where((inverse_hessian == 0).all(axis=(-2, -1), keepdims=True), first, inverse_hessian)
    seen = (old * bent[..., None, :]).sum(axis=-1)
    crossed = moved[..., :, None] * seen[..., None, :]
    stretch = (1 + _dot(bent, seen)[..., None] / curvature) * moved[..., :, None] * moved[..., None, :]
    return old + (stretch - crossed - crossed.swapaxes(-1, -2)) / curvature


@broadcasting
def advance(climb: Climb, value: Any, gradient: Vector, resolution: float, low: float = 0, high: float = 1) -> Climb:
    """Take in the value and gradient at `climb.trial`, and choose the next trial. A step below `resolution` ends it."""
    xp, x = library_of(climb.x), climb.trial
    blocked = ((x <= low) & (gradient < 0)) | ((x >= high) & (gradient > 0)) | ~xp.isfinite(gradient)
    uphill = xp.where(blocked, 0.0, gradient)

    # What was learnt is only sound while the surface is concave and the same bounds hold.
    moved, bent = x - climb.x, climb.uphill - uphill
    sound = (_dot(moved, bent) > 0) & ((uphill == 0) == (climb.uphill == 0)).all(axis=-1, keepdims=True)
    inverse_hessian = xp.where(sound[..., None], _updated(climb.inverse_hessian, moved, bent), 0.0)
    step = xp.where(uphill == 0, 0.0, xp.where(sound, (inverse_hessian * uphill[..., None, :]).sum(axis=-1), uphill))
    length = xp.abs(step).max(axis=-1, keepdims=True)
    wanted = xp.where(sound, length, xp.maximum(2 * xp.abs(moved).max(axis=-1, keepdims=True), _FIRST_STEP))
    step = xp.where(length > 0, step * xp.minimum(wanted, _LONGEST_STEP) / length, 0.0)

    onward = Climb(x, value, uphill, step, x, inverse_hessian, climb.done)
    climb = select((value > climb.value) & ~climb.done, onward, climb._replace(step=climb.step / 4))
    trial = xp.clip(climb.x + climb.step, low, high)
    return climb._replace(trial=trial, done=xp.abs(trial - climb.x).max(axis=-1) < resolution)
