"""Starts for the local fit, found by a particle swarm."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from adsorb_jax.estimation.assembly import assemble
from adsorb_jax.estimation.local_fit import Starts
from adsorb_jax.estimation.problem import Problem
from adsorb_jax.estimation.residuals import Weighting
from adsorb_jax.estimation.starts import central_starts
from adsorb_jax.numerics.swarm import SwarmCoefficients, swarm

_REACH_IN_LOGARITHMS = 7.0
_REACH_IN_MAGNITUDES = 10.0
_FINALISTS = 3


@dataclass(frozen=True)
class SwarmSettings:
    particles: int
    runs: int
    rules: SwarmCoefficients


def swarm_starts(problem: Problem, weights: Sequence[Weighting], settings: SwarmSettings, seed: int) -> Starts:
    """The best particles of each run. The box is the bounds or, where there are none, lies around the start."""
    coordinates, centre = problem.transform, central_starts(problem)[0]
    reach = np.where(
        coordinates.logarithmic, _REACH_IN_LOGARITHMS, _REACH_IN_MAGNITUDES * np.where(centre, abs(centre), 1)
    )
    stated = np.array([(each.low, each.high) for each in problem.parameters])
    has_low = np.where(coordinates.logarithmic, stated[:, 0] > 0, np.isfinite(coordinates.low))
    low = np.where(has_low, coordinates.low, centre - reach)
    high = np.where(np.isfinite(stated[:, 1]), coordinates.high, np.minimum(centre + reach, coordinates.high))
    random = np.random.default_rng(seed)
    starts = random.uniform(low, high, (settings.runs, settings.particles, len(centre)))
    best, costs = swarm(assemble(problem, weights).costs, starts, low, high, settings.rules, random)
    return np.take_along_axis(best, np.argsort(costs)[:, :_FINALISTS, None], axis=1).reshape(-1, len(centre))
