"""Long strides down a flat valley, along which a descent would crawl for thousands of integrations."""

import numpy as np

from adsorb_jax.estimation.local_fit import LocalFit, descend
from adsorb_jax.estimation.problem import Problem

_STRIDES = np.array([0.0, 3.0, 10.0, 30.0])  # times the way that the last round went
_STEPS, _MOST_ROUNDS = 12, 12
_LONGEST = 7.0  # in a logarithm


def takes_strides(problem: Problem) -> bool:
    """A cheap model can afford to crawl, and a model on a mesh cannot afford to overshoot."""
    return not problem.solver_noise and problem.integrates


def stride_on(local_fit: LocalFit) -> LocalFit:
    """Hooke and Jeeves's (1961) pattern move: go on the way that the last few steps went, and descend from there.

    Curvature that Gauss-Newton lacks across a valley keeps the damping high, and so the steps along it short.
    """
    problem, transform = local_fit.problem, local_fit.problem.transform
    if not takes_strides(problem):
        return local_fit
    starts = local_fit.coordinates[None]
    for _ in range(_MOST_ROUNDS):
        if local_fit.converged or local_fit.failed:
            break
        before, local_fit = local_fit.coordinates, descend(problem, local_fit.weights, starts, _STEPS)
        moves = _STRIDES[:, None] * (local_fit.coordinates - before)
        moves /= np.maximum(np.abs(moves * transform.logarithmic).max(axis=1, keepdims=True) / _LONGEST, 1.0)
        starts = np.clip(local_fit.coordinates + moves, transform.low, transform.high)
    return local_fit
