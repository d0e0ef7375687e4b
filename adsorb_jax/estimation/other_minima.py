"""Distinct parameters that fit about as well as the best, as when two rate constants can swap."""

import dataclasses
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from adsorb_jax.estimation.estimate import Estimate
from adsorb_jax.estimation.label_switching import sorting
from adsorb_jax.estimation.local_fit import LocalFit, Starts, descend_each

_AS_GOOD = 3.84  # the rise in the cost that a 95 % profile interval allows
_APART = 4.0  # standard errors
_MOST_SWAPPED = 8  # parameters
_MOST_RATIO = 100.0  # between two that are swapped
_FIRST_STEPS, _STEPS = 5, 100
_MOST_FOLLOWED = 8


def _swaps(fit: Estimate) -> Starts:
    problem, values = fit.problem, fit.values
    starts = [np.zeros((0, len(values)))]
    for pair in map(list, combinations(range(len(values)), 2)) if len(values) <= _MOST_SWAPPED else ():
        (first, second), units = values[pair], {problem.parameters[each].quantity.unit for each in pair}
        if len(units) == 1 and first * second > 0 and 1 / _MOST_RATIO < first / second < _MOST_RATIO:
            swapped = values.copy()
            swapped[pair] = second, first
            starts.append(problem.transform.of(swapped[None]))
    return np.clip(np.vstack(starts), problem.transform.low, problem.transform.high)


def _is_apart(known: LocalFit, point: np.ndarray) -> bool:
    """Whether a point is outside the confidence ellipsoid around a minimum, whichever way like terms are numbered."""
    there, here = (each[sorting(known.problem, each)] for each in (point, known.coordinates))
    factor = known.factor[:-1, :-1][:, sorting(known.problem, known.coordinates)]
    distinct = np.abs(there - here) > 1e-4 * np.where(known.problem.transform.logarithmic, 1.0, np.abs(here))
    return bool(distinct.any() and np.linalg.norm(factor @ (there - here)) > _APART)


def other_minima(fit: Estimate, surveyed: Sequence[LocalFit]) -> list[LocalFit]:
    """Under the fit's weights, the best first. It tries where a survey ended well, and the fit with two values swapped.

    A fit on a ridge has no ellipsoid to be outside of, and a model on a mesh is too dear.
    """
    problem, best = fit.problem, fit.local_fit
    if problem.solver_noise or problem.dof < 1 or not fit.uncertainty.identifiable.all():
        return []
    least = min((each.cost for each in surveyed), default=0.0)
    starts = [each.coordinates for each in surveyed if each.cost <= least * (1.1 + 2 * _AS_GOOD / problem.dof) + 1e-6]
    quick = dataclasses.replace(problem, loose=problem.integrates)
    if len(swaps := _swaps(fit)):
        found = descend_each(quick, best.weights, swaps, _FIRST_STEPS if problem.is_dear else _STEPS // 4)
        starts += [each.coordinates for each in found if each.cost < 10 * (abs(best.cost) + problem.size)]
    starts = [each for each in starts if _is_apart(best, each)]
    if not starts:
        return []
    ends = descend_each(quick, best.weights, np.stack(starts), _STEPS // 4, competing=True) if quick.loose else []
    if ends:
        near = sorted(ends, key=lambda each: each.cost)[:_MOST_FOLLOWED]
        starts = [e.coordinates for e in near if e.cost < 2 * abs(best.cost) + 10 and _is_apart(best, e.coordinates)]
    ends = descend_each(problem, best.weights, np.stack(starts), _STEPS, competing=True) if starts else []
    kept = [best]
    for each in sorted(ends, key=lambda each: each.cost):
        is_good = each.converged and each.cost <= best.cost + _AS_GOOD + 1e8 * best.rounding
        if is_good and all(_is_apart(known, each.coordinates) for known in kept):
            kept += [each] if each.beats(best) or Estimate(each).uncertainty.identifiable.all() else []
    return kept[1:]
