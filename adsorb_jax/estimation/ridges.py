"""Fits whose optimum lies at infinity, where the model has become a simpler one."""

import dataclasses
from collections.abc import Callable

import numpy as np

from adsorb_jax.estimation.estimate import Estimate
from adsorb_jax.estimation.local_fit import descend
from adsorb_jax.estimation.problem import Parameter, Part, Problem
from adsorb_jax.model.base import Limit
from adsorb_jax.model.bound import BoundModel
from adsorb_jax.model.quantity import Role

_STEPS = 100
_SAME_COST = 1e-6


def _limit_problem(problem: Problem, part: Part, limit: Limit) -> Problem | None:
    """The same study with the simpler model, unless a fixed value or a prior keeps the fit off the ridge."""
    own = {name for name, each in part.model.model.inputs.items() if each.role is Role.PARAMETER}
    if not own <= {each.name for each in problem.parameters if each.prior_sd is None}:
        return None
    simpler = [Parameter(each) for each in limit.model.inputs.values() if each.role is Role.PARAMETER]
    parameters = (*simpler, *(each for each in problem.parameters if each.name not in own))
    model = BoundModel(limit.model, tuple(each.name for each in parameters), part.model.measured)
    index = np.tile(np.arange(len(parameters)), (len(part.index), 1))
    return Problem((dataclasses.replace(part, model=model, index=index),), parameters)


def follow_ridge(found: Estimate, fit: Callable[[Problem], Estimate]) -> Estimate:
    """Jump to the end of the ridge that a descent would crawl along, and keep it if it is no worse."""
    problem, part = found.problem, found.problem.plain_part
    limit = part and part.model.model.limit
    simpler_problem = part and limit and _limit_problem(problem, part, limit)
    if not part or not limit or not simpler_problem:
        return found
    simpler = fit(simpler_problem)
    # If the data leave the simpler model no freedom to fail, a tie with it says nothing of a ridge.
    distinct = len(np.unique(np.column_stack(list(part.data.conditions.values())), axis=0))
    if simpler.failed or distinct <= len(simpler.values):
        return found
    # The two are compared under one set of weights.
    rival = descend(simpler_problem, found.local_fit.weights, simpler.local_fit.coordinates[None], _STEPS)
    if rival.cost > found.local_fit.cost * (1 + _SAME_COST) + 1e6 * rival.rounding:
        return found
    try:
        far_end = limit.approach(simpler.named_values, problem.columns(part))
    except OverflowError:
        return found
    if far_end is None:
        return found
    named, coordinates = {**simpler.named_values, **far_end}, problem.transform
    start = coordinates.of(np.array([named[name] for name in problem.names]))
    if ((start < coordinates.low) | (start > coordinates.high)).any():
        return found
    there = descend(problem, simpler.local_fit.weights, np.stack([start, found.local_fit.coordinates]), max_steps=1)
    return Estimate(there, (limit.name, simpler))
