"""Weights that depend on the fit: a share of the prediction, or a variance estimated from the residuals.

They are frozen during each descent and renewed until they settle. Minimising with them inside the
objective would reward a model for predicting too much, since that widens its own error bars.
"""

import dataclasses

import numpy as np

from adsorb_jax.data.dataset import Dataset, Grid
from adsorb_jax.data.noise import ByResponse
from adsorb_jax.estimation.descent import Descent, descend
from adsorb_jax.estimation.problem import Problem

_MOST_RENEWALS = 60
_SETTLED = 1e-8
_ROUNDING = 1e-15


def _largest(data: Dataset) -> ByResponse:
    largest = np.abs(data.mean).max(axis=0)
    return np.where(largest > 0, largest, 1.0)


def stated_variance(problem: Problem, prediction: Grid) -> Grid:
    """The noise model's variances, before any factor is estimated."""
    noise = problem.noise
    # A share of a prediction of zero, as for a blank, must not weigh infinitely.
    floor = np.where(noise.relative > 0, (_ROUNDING * _largest(problem.data)) ** 2, 0.0)
    return np.maximum(noise.variance(prediction), floor)


def squares(problem: Problem, prediction: Grid) -> Grid:
    """Each cell's share of the objective S."""
    data = problem.data
    return (data.count * (data.mean - prediction) ** 2 + data.scatter) / stated_variance(problem, prediction)


def _per_measurement(problem: Problem, cells: Grid) -> ByResponse:
    """The mean of `cells` over all the measurements that share each response's factor."""
    shared = np.array(problem.noise.factor_of_response)
    return (np.bincount(shared, cells.sum(axis=0)) / np.bincount(shared, problem.data.count.sum(axis=0)))[shared]


def variance_factors(problem: Problem, prediction: Grid) -> ByResponse:
    """S/ν for each set of responses that share a factor, ν being split by their numbers of measurements."""
    data = problem.data
    if problem.noise.factor_of_response is None:
        return np.ones(len(data.responses))
    rounding = data.count * (_ROUNDING * _largest(data)) ** 2 / problem.noise.variance(_largest(data)[None, :])
    mean_square = _per_measurement(problem, np.maximum(squares(problem, prediction), rounding))
    return mean_square * data.size / problem.dof


def implied_variance(problem: Problem, prediction: Grid) -> Grid:
    return stated_variance(problem, prediction) * variance_factors(problem, prediction)


def first_variance(problem: Problem) -> Grid:
    """Weights for the first descent, with the measurements standing in for predictions."""
    data = problem.data
    size = np.maximum(np.abs(data.mean), 1e-3 * _largest(data))
    variance = problem.noise.variance(size)
    if problem.noise.factor_of_response is None:
        return variance
    return variance * _per_measurement(problem, data.count * (0.01 * size) ** 2 / variance)


def settle(problem: Problem, descent: Descent, max_steps: int) -> Descent:
    """Go on from `descent` until it has converged with the weights that its own predictions imply."""
    present = problem.data.count > 0
    has_priors = problem.coordinates.prior_weight.any()
    for renewal in range(_MOST_RENEWALS):
        variance = implied_variance(problem, descent.prediction)
        change = (variance / descent.variance)[present]
        # Without priors, a factor common to all rows does not move the minimum.
        common = 1.0 if has_priors else float(change[0])
        if np.abs(change / common - 1).max() < _SETTLED and (descent.converged or renewal):
            factor = descent.factor / np.sqrt(common)
            return dataclasses.replace(descent, cost=descent.cost / common, factor=factor, variance=variance)
        descent = descend(problem, variance, descent.coordinates[None], max_steps)
        if descent.failed:
            return descent
    return dataclasses.replace(descent, converged=False)


def deviance(problem: Problem, prediction: Grid) -> float:
    """-2 ln of the Gaussian likelihood, with any variance factors at their most likely values."""
    data = problem.data
    factors = variance_factors(problem, prediction)
    if problem.noise.factor_of_response is not None:
        factors = factors * problem.dof / data.size
    spread = data.count * np.log(2 * np.pi * factors * stated_variance(problem, prediction))
    return float((squares(problem, prediction) / factors + spread).sum())
