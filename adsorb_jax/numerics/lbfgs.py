"""Climbing to a local maximum in the unit box with optax's L-BFGS directions.

The caller evaluates each trial point, so a score built from several compiled programs needs no
further one around them all. optax's own line searches must hold the function, and take no bounds.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

Vector = Float[Array, " coordinates"]

_FIRST_STEP = 0.004
_LONGEST_STEP = 0.1
_RESOLUTION = 1e-8


class Climb(NamedTuple):
    x: Vector  # the best point so far
    value: Float[Array, ""]
    uphill: Vector  # the gradient at x, less what points out of the box
    step: Vector
    trial: Vector  # the point to evaluate next
    memory: list[Array]  # the leaves of optax's state
    done: Bool[Array, ""]


def _lbfgs() -> Any:
    import optax  # not needed, nor waited for, when the compiled program is already on disk

    return optax.scale_by_lbfgs(memory_size=8)


def begin(x: Vector) -> Climb:
    zero = jnp.zeros_like(x)
    return Climb(x, jnp.float64(-jnp.inf), zero, zero, x, jax.tree.leaves(_lbfgs().init(x)), jnp.bool_(False))


def advance(climb: Climb, value: Float[Array, ""], gradient: Vector) -> Climb:
    """Take in the value and gradient at `climb.trial`, and choose the next trial."""
    x = climb.trial
    blocked = ((x <= 0) & (gradient < 0)) | ((x >= 1) & (gradient > 0)) | ~jnp.isfinite(gradient)
    uphill = jnp.where(blocked, 0.0, gradient)

    # The memory is only sound while the surface is concave and the same bounds hold.
    moved = x - climb.x
    sound = (moved @ (climb.uphill - uphill) > 0) & jnp.all((uphill == 0) == (climb.uphill == 0))
    fresh, structure = jax.tree.flatten(_lbfgs().init(x))
    memory = jax.tree.unflatten(structure, [jnp.where(sound, *both) for both in zip(climb.memory, fresh, strict=True)])
    downhill, memory = _lbfgs().update(-uphill, memory, x)
    step = jnp.where(uphill == 0, 0.0, -downhill)
    length = jnp.abs(step).max()
    wanted = jnp.where(sound, length, jnp.maximum(2 * jnp.abs(moved).max(), _FIRST_STEP))
    step = jnp.where(length > 0, step * jnp.minimum(wanted, _LONGEST_STEP) / length, 0.0)

    onward = climb._replace(x=x, value=value, uphill=uphill, step=step, memory=jax.tree.leaves(memory))
    retreat = climb._replace(step=climb.step / 4)
    climb = jax.tree.map(lambda a, b: jnp.where((value > climb.value) & ~climb.done, a, b), onward, retreat)
    trial = jnp.clip(climb.x + climb.step, 0.0, 1.0)
    return climb._replace(trial=trial, done=jnp.abs(trial - climb.x).max() < _RESOLUTION)
