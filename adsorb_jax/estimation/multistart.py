"""Fitting one model: the user's start, a global search, and the follow-up of the best."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np

from adsorb_jax.estimation.estimate import Estimate
from adsorb_jax.estimation.label_switching import sorting
from adsorb_jax.estimation.local_fit import LocalFit, best_of, descend, descend_each, reweight
from adsorb_jax.estimation.one_sided import with_lower_bounds
from adsorb_jax.estimation.other_minima import other_minima
from adsorb_jax.estimation.problem import Problem
from adsorb_jax.estimation.residuals import Weighting, first_weighting
from adsorb_jax.estimation.ridges import follow_ridge
from adsorb_jax.estimation.starts import central_starts, given_values, scattered_starts
from adsorb_jax.estimation.swarm_search import SwarmSettings, swarm_starts
from adsorb_jax.estimation.thinning import shortlisted
from adsorb_jax.estimation.valleys import stride_on, takes_strides

# Every start gets a few steps, and only the best go on.
SURVEY_STEPS = 40
_FOLLOWED_UP = 4
_DISTINCT = 1.02
_BETTER = 1e-3  # in the cost, where the user's start wins among equals
_FOLLOW_UP_STEPS = 100
_LAST_RESORT_STEPS = 10_000


@dataclass(frozen=True)
class SearchSettings:
    method: Literal["multistart", "swarm", "local"]
    swarm: SwarmSettings
    seed: int


def _last_resort(problem: Problem) -> int:
    return 3 * _FOLLOW_UP_STEPS if problem.solver_noise else _LAST_RESORT_STEPS // (10 if problem.is_dear else 1)


def _global(problem: Problem, weights: Sequence[Weighting], search: SearchSettings) -> tuple[LocalFit, list[LocalFit]]:
    """The best fit, and where every start ended."""
    # Wild starts make equations stiff, and integrating those tightly is far dearer.
    models = [part.model.model for part in problem.parts]
    wild = search.method == "swarm" or min(each.multistart for each in models)[1] > 1
    integrates = wild and problem.integrates
    surveyed = dataclasses.replace(problem, loose=True) if integrates else problem
    if search.method == "swarm":
        starts = swarm_starts(surveyed, weights, search.swarm, search.seed)
    else:
        starts = scattered_starts(surveyed, weights, search.seed)
    starts = shortlisted(surveyed, weights, starts, SURVEY_STEPS, search.seed)
    survey = descend_each(surveyed, weights, starts, SURVEY_STEPS, competing=True)
    best, leaders = best_of(survey), sorted(survey, key=lambda each: each.cost)
    # Like terms make long valleys, in which the starts that lead may not be bound for the lowest point.
    winding = not problem.is_dear and any(each.interchangeable for each in models)
    if not integrates and (best.failed or (best.converged and not winding)):
        return best, survey
    leaders = leaders[: _FOLLOWED_UP * (4 if winding else 1)]
    if problem.solver_noise:  # each minimum is followed up once
        leaders = leaders[:1] + [each for last, each in pairwise(leaders) if each.cost > _DISTINCT * last.cost]
    return descend(problem, weights, np.stack([each.coordinates for each in leaders]), _FOLLOW_UP_STEPS), survey


def finish(local_fit: LocalFit, search: SearchSettings, survey: Sequence[LocalFit] = ()) -> Estimate:
    """The estimate that a descent leads to, with the other minima that fit as well."""
    found = _in_order(local_fit, search)
    others = [] if found.failed or search.method == "local" else other_minima(found, survey)
    if others and others[0].cost < found.local_fit.cost - _BETTER - found.local_fit.unresolved and not found.exact:
        found, before = _in_order(others[0], search), found.local_fit
        others = [] if found.failed else other_minima(found, [before, *others])
    return dataclasses.replace(found, others=tuple(others)) if others else found


def _in_order(local_fit: LocalFit, search: SearchSettings) -> Estimate:
    """With like terms in their order."""
    found = _pursue(local_fit, search)
    problem, there = found.problem, found.local_fit
    order = sorting(problem, there.coordinates)
    if found.failed or found.limit or (order == np.arange(len(order))).all():
        return found
    # Swapping like terms changes no prediction, only the places of the parameters.
    factor = np.linalg.qr(there.factor[:, [*order, -1]]).R
    return with_lower_bounds(Estimate(dataclasses.replace(there, coordinates=there.coordinates[order], factor=factor)))


def _pursue(local_fit: LocalFit, search: SearchSettings) -> Estimate:
    """Settle the weights, look for a ridge if the fit is vague, and persist if it has not converged."""
    found = Estimate(reweight(stride_on(local_fit), _FOLLOW_UP_STEPS))
    if found.failed:
        return found
    found = with_lower_bounds(found)
    if found.well_determined:
        return found
    found = follow_ridge(found, lambda simpler: estimate(simpler, search))
    if found.local_fit.converged or found.limit:
        return found
    return with_lower_bounds(Estimate(reweight(found.local_fit, _last_resort(found.problem))))


def refit(problem: Problem, before: Estimate, search: SearchSettings) -> Estimate:
    """A problem much like an earlier one, from that one's minima."""
    weights = list(map(first_weighting, problem.parts))
    ends = descend_each(problem, weights, np.stack([e.coordinates for e in (before.local_fit, *before.others)]), 1)
    weights = weights if ends[0].failed else [each.weighting for each in ends[0].residuals_by_part]
    found = descend(problem, weights, before.local_fit.coordinates[None], _FOLLOW_UP_STEPS)
    return finish(found, search, ends[1:])


def _from_the_given_start(problem: Problem, weights: Sequence[Weighting]) -> LocalFit:
    """It gets every chance, because it wins among equal minima."""
    start = central_starts(problem)[:1]
    if takes_strides(problem):
        found = stride_on(descend(problem, weights, start, _FOLLOW_UP_STEPS))
        if found.converged or found.failed:
            return found
        start = found.coordinates[None]
    return descend(problem, weights, start, _last_resort(problem))


def estimate(problem: Problem, search: SearchSettings) -> Estimate:
    weights = list(map(first_weighting, problem.parts))
    local_fits = []
    if search.method == "local" or not np.isnan(given_values(problem)).any():
        local_fits.append(_from_the_given_start(problem, weights))
    if search.method == "local":
        return finish(best_of(local_fits), search)
    best, survey = _global(problem, weights, search)
    return finish(best_of([*local_fits, best]), search, survey)
