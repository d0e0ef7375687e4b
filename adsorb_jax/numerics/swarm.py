"""Particle swarm optimisation in a box, with every particle evaluated at once."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

Positions = Float[Array, "particles unknowns"]


class SwarmCoefficients(NamedTuple):
    """v ← inertia v + own_pull r (own best − x) + swarm_pull r (swarm's best − x), with r uniform on [0, 1]."""

    iterations: Any
    inertia: Any
    own_pull: Any
    swarm_pull: Any


def swarm(
    cost: Callable[[Array], Array], starts: Positions, low: Array, high: Array, rules: SwarmCoefficients, key: Array
) -> tuple[Positions, Float[Array, " particles"]]:
    """Each particle's best position and its cost. A failed evaluation must cost infinity."""

    def fly(iteration: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        position, velocity, best, lowest = state
        costs = jax.vmap(cost)(position)
        best, lowest = jnp.where((costs < lowest)[:, None], position, best), jnp.minimum(costs, lowest)
        own, common = jax.random.uniform(jax.random.fold_in(key, iteration), (2, *position.shape))
        leader = best[jnp.argmin(lowest)][None, :]
        velocity = rules.inertia * velocity + rules.own_pull * own * (best - position)
        velocity += rules.swarm_pull * common * (leader - position)
        moved = jnp.clip(position + velocity, low[None, :], high[None, :])
        # A particle that meets a wall turns back, or the swarm would gather there.
        return moved, jnp.where(moved == position + velocity, velocity, -velocity / 2), best, lowest

    first = (starts, jnp.zeros_like(starts), starts, jnp.full(len(starts), jnp.inf))
    return jax.lax.fori_loop(0, rules.iterations, fly, first)[2:]
