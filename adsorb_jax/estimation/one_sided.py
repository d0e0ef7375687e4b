"""Parameters that the data limit from below only, such as the coefficient of a film too thin to see.

Infinity is the edge of such a parameter's range, where the likelihood ratio is half χ²(0) and half χ²(1). So the
test for it, and the bound that takes the place of an estimate, are one-sided.
"""

import dataclasses
import math

import numpy as np
from scipy import special

from adsorb_jax.estimation.estimate import Estimate
from adsorb_jax.estimation.local_fit import LocalFit, descend_each, reweight
from adsorb_jax.estimation.profile import Walk, follow
from adsorb_jax.estimation.starts import central_starts

USUAL_CONFIDENCE = 0.95

_FAR = 30.0  # added to the logarithm of a plausible value, it stands for infinity
_STEPS = 100
_CLEARLY_FINITE = 0.2  # a relative error that puts infinity five standard errors away
_SAME_COST = 1e-3
_PRECISION = 2e-3  # of the root of the rise


def _held_at(local_fit: LocalFit, index: int, place: float) -> LocalFit:
    held = np.arange(len(local_fit.coordinates))[None] == index
    return descend_each(
        local_fit.problem, local_fit.weights, np.where(held, place, local_fit.coordinates), _STEPS, held
    )[0]


def _lowest(fit: Estimate, index: int, start: float, threshold: float) -> float | None:
    """The value at which the cost has risen to the threshold, the others refitted; None if it never does."""
    held, head_start = np.arange(len(fit.values)) == index, float(fit.local_fit.coordinates[index]) - start
    (limit,) = follow(fit, [Walk(fit, -1.0 * held, held, threshold, 1.0, head_start + _FAR, _PRECISION, head_start)])
    # Where the cost jumps instead, the solver has failed, and the data have said nothing.
    return float(limit.values[index]) if limit.end == "limit" else None


def with_lower_bounds(found: Estimate, confidence: float = USUAL_CONFIDENCE) -> Estimate:
    """Give a bound for each limitless parameter whose infinity fits about as well as its estimate."""
    problem, bounds = found.problem, {}
    scaled = problem.scales_covariance
    threshold = float(special.stdtrit(max(problem.dof, 1), confidence) if scaled else special.ndtri(confidence)) ** 2
    for index, parameter in enumerate(problem.parameters):
        free = parameter.quantity.limitless and parameter.high == math.inf and parameter.prior_sd is None
        if not free or found.limit or found.uncertainty.errors[index] < _CLEARLY_FINITE:
            continue
        plausible = float(central_starts(problem)[1, index])
        far = _held_at(found.local_fit, index, plausible + _FAR)
        if far.cost > found.local_fit.cost + max(threshold, found.local_fit.unresolved):
            continue
        if far.cost < found.local_fit.cost + max(_SAME_COST, found.local_fit.unresolved):
            found = Estimate(reweight(far, _STEPS))
        start = min(plausible, float(found.local_fit.coordinates[index]))
        if (lowest := _lowest(found, index, start, max(threshold, found.local_fit.unresolved))) is not None:
            bounds[index] = lowest
    return dataclasses.replace(found, lower_bounds=bounds)
