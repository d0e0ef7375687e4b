"""Climbing to a local maximum in a box by BFGS, from many starts at once, on NumPy or JAX arrays.

The caller evaluates each trial point, so a score built from several compiled programs needs no further one around them
all. optax's L-BFGS takes no bounds, and costs a second to import and another to compile.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from adsorb_jax.numerics.arrays import broadcasting, library_of, select

Vector = Float[Any, "*climbs coordinates"]

_FIRST_STEP = 0.004
_LONGEST_STEP = 0.1
_FIRST_WIDE_STEP, _LEAST_GAIN, _MOST_SHRUNK = 0.1, 1e-8, 0.7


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


def is_held(x: Vector, direction: Vector) -> Bool[np.ndarray, "*climbs coordinates"]:
    """Which coordinates the direction pushes out of the unit box."""
    return ((x <= 0) & (direction < 0)) | ((x >= 1) & (direction > 0))


def advance_in_many(climb: Climb, value: np.ndarray, gradient: Vector, resolution: float) -> Climb:
    """As `advance`, in NumPy and in the unit box, for so many coordinates that some reach a bound at every step.

    What was learnt is kept, by Powell's (1978) damped update, and the step is solved for among the free coordinates. So
    here `inverse_hessian` holds the Hessian itself, and `uphill` the whole gradient. BFGS is slow to unlearn too great
    a curvature, so where a step up finds less than was expected, the whole Hessian shrinks.
    """
    x, eye, gradient = climb.trial, np.eye(climb.x.shape[-1]), np.where(np.isfinite(gradient), gradient, 0.0)
    moved, bent, better = x - climb.x, climb.uphill - gradient, (value > climb.value) & ~climb.done
    with np.errstate(all="ignore"):
        first = eye * (np.abs(gradient * ~is_held(x, gradient)).max(axis=-1) / _FIRST_WIDE_STEP + 1e-300)[:, None, None]
        hessian = np.where(climb.inverse_hessian.any(axis=(1, 2), keepdims=True), climb.inverse_hessian, first)
        seen = (hessian * moved[:, None]).sum(axis=-1)
        expected, curvature = _dot(moved, seen), _dot(moved, bent)
        shrunk = np.where(better[:, None] & (expected > 0), np.clip(curvature / expected, _MOST_SHRUNK, 1.0), 1.0)
        hessian, seen, expected = hessian * shrunk[..., None], seen * shrunk, expected * shrunk
        share = np.where(curvature < 0.2 * expected, 0.8 * expected / (expected - curvature), 1.0)
        bent = share * bent + (1 - share) * seen
        gained, lost = (a[:, :, None] * a[:, None] / _dot(moved, a)[..., None] for a in (bent, seen))
        sound = np.isfinite(gained + lost).all(axis=(1, 2)) & np.isfinite(value) & ~climb.done
        hessian = np.where(sound[:, None, None], hessian + gained - lost, hessian)
    now = select(better, climb._replace(x=x, value=value, uphill=gradient), climb)

    free = ~is_held(now.x, now.uphill)
    for _ in range(3):  # a coordinate at a bound that the step would push outwards is held too
        reduced = np.where(free[:, :, None] & free[:, None], hessian * (1 + 1e-12 * eye), eye)
        step = np.linalg.solve(reduced, (now.uphill * free)[..., None])[..., 0]
        free &= ~is_held(now.x, step)
    reach = np.where(better, 1.0, np.abs(moved).max(axis=-1) / 3)[:, None]
    step *= np.minimum(reach / (np.abs(step).max(axis=-1, keepdims=True) + 1e-300), 1.0)
    trial = np.clip(now.x + step, 0.0, 1.0)
    done = climb.done | (np.abs(trial - now.x).max(axis=-1) < resolution) | (_dot(step, now.uphill)[:, 0] < _LEAST_GAIN)
    return Climb(now.x, now.value, now.uphill, step, trial, hessian, done)
