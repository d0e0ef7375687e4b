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
from adsorb_jax.estimation.starts import central_starts

USUAL_CONFIDENCE = 0.95

_FAR = 30.0  # added to the logarithm of a plausible value, it stands for infinity
_STEPS = 100
_CLEARLY_FINITE = 0.2  # a relative error that puts infinity five standard errors away
_SAME_COST = 1e-3
_STRIDES = (1.0, 1.0, 2.0, 2.0, 4.0, 8.0, 16.0)
_PRECISION = 1e-3  # of the bound's logarithm


def _held_at(local_fit: LocalFit, index: int, place: float) -> LocalFit:
    held = np.arange(len(local_fit.coordinates))[None] == index
    return descend_each(
        local_fit.problem, local_fit.weights, np.where(held, place, local_fit.coordinates), _STEPS, held
    )[0]


def _lowest(best: LocalFit, index: int, start: float, rise: float) -> float | None:
    """The logarithm at which the cost has risen by `rise`, the others refitted; None if it never does."""
    from scipy.optimize import brentq  # a third of a second to import

    tried: dict[float, LocalFit] = {}

    def excess(place: float) -> float:
        if place not in tried:
            usable = (each for each in tried if not tried[each].failed)
            nearest = min(usable, key=lambda each: abs(each - place), default=None)
            tried[place] = _held_at(best if nearest is None else tried[nearest], index, place)
        return math.sqrt(np.clip(tried[place].cost - best.cost, 0.0, 100 * rise)) - math.sqrt(rise)

    too_low, place = excess(start) > 0, start
    for stride in _STRIDES:
        before, place = place, max(place + (stride if too_low else -stride), best.problem.coordinates.low[index])
        if (excess(place) > 0) != too_low:
            root = float(brentq(excess, before, place, xtol=_PRECISION))
            # Where the cost jumps instead, the solver has failed, and the data have said nothing.
            return root if abs(excess(root)) < 0.1 else None
    return None


def with_lower_bounds(found: Estimate, confidence: float = USUAL_CONFIDENCE) -> Estimate:
    """Give a bound for each limitless parameter whose infinity fits about as well as its estimate."""
    problem, bounds = found.problem, {}
    scaled = problem.scales_covariance
    rise = float(special.stdtrit(max(problem.dof, 1), confidence) if scaled else special.ndtri(confidence)) ** 2
    for index, parameter in enumerate(problem.parameters):
        free = parameter.quantity.limitless and parameter.high == math.inf and parameter.prior_sd is None
        if not free or found.limit or found.uncertainty.errors[index] < _CLEARLY_FINITE:
            continue
        plausible = float(central_starts(problem)[1, index])
        far = _held_at(found.local_fit, index, plausible + _FAR)
        if far.cost > found.local_fit.cost + max(rise, found.local_fit.unresolved):
            continue
        if far.cost < found.local_fit.cost + max(_SAME_COST, found.local_fit.unresolved):
            found = Estimate(reweight(far, _STEPS))
        start = min(plausible, float(found.local_fit.coordinates[index]))
        if (lowest := _lowest(found.local_fit, index, start, max(rise, found.local_fit.unresolved))) is not None:
            bounds[index] = math.exp(lowest)
    return dataclasses.replace(found, lower_bounds=bounds)
