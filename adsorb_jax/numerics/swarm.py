"""Particle swarm optimisation in a box, with every particle of every swarm evaluated at once."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

Positions = Float[np.ndarray, "swarms particles unknowns"]


class SwarmCoefficients(NamedTuple):
    """v ← inertia v + own_pull r (own best − x) + swarm_pull r (swarm's best − x), with r uniform on [0, 1]."""

    iterations: int
    inertia: float
    own_pull: float
    swarm_pull: float


def swarm(
    costs_of: Callable[[np.ndarray], np.ndarray],
    position: Positions,
    low: np.ndarray,
    high: np.ndarray,
    rules: SwarmCoefficients,
    random: np.random.Generator,
) -> tuple[Positions, Float[np.ndarray, "swarms particles"]]:
    """Each particle's best position and its cost. `costs_of` takes points as rows, and a failure must cost infinity."""
    velocity, best, lowest = np.zeros_like(position), position, np.full(position.shape[:2], np.inf)
    for _ in range(rules.iterations):
        costs = costs_of(position.reshape(lowest.size, -1)).reshape(lowest.shape)
        best, lowest = np.where((costs < lowest)[..., None], position, best), np.minimum(costs, lowest)
        own, common = random.random((2, *position.shape))
        leader = np.take_along_axis(best, lowest.argmin(axis=1)[:, None, None], axis=1)
        velocity = rules.inertia * velocity + rules.own_pull * own * (best - position)
        velocity += rules.swarm_pull * common * (leader - position)
        moved = np.clip(position + velocity, low, high)
        # A particle that meets a wall turns back, or the swarm would gather there.
        position, velocity = moved, np.where(moved == position + velocity, velocity, -velocity / 2)
    return best, lowest
