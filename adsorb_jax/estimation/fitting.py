"""Fitting one model from no guess."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from adsorb_jax.estimation import weights
from adsorb_jax.estimation.descent import Descent, descend
from adsorb_jax.estimation.problem import Parameter, Problem, Vector
from adsorb_jax.estimation.starts import starting_points
from adsorb_jax.estimation.uncertainty import Uncertainty, assess
from adsorb_jax.model.base import Limit
from adsorb_jax.model.bound import BoundModel
from adsorb_jax.model.quantity import Role

# All starts wait for the slowest, so they get few steps and only the best goes on.
_SURVEY_STEPS = 40
_FOLLOW_UP_STEPS = 100
_LAST_RESORT_STEPS = 2000
_SAME_COST = 1e-6


@dataclass(frozen=True)
class Estimate:
    """A finished fit. If the best fit lies at the end of a ridge, `limit` is the simpler model found there."""

    problem: Problem
    descent: Descent
    limit: "tuple[str, Estimate] | None" = None

    @property
    def failed(self) -> bool:
        return self.descent.failed

    @property
    def values(self) -> Vector:
        return self.problem.coordinates.values(self.descent.coordinates)

    @property
    def named_values(self) -> dict[str, float]:
        return dict(zip(self.problem.model.estimated, self.values.tolist(), strict=True))

    @cached_property
    def objective(self) -> float:
        return float(weights.squares(self.problem, self.descent.prediction).sum())

    @property
    def converged(self) -> bool:
        return self.limit[1].converged if self.limit else self.descent.converged

    @cached_property
    def uncertainty(self) -> Uncertainty:
        found = assess(self.descent.factor[:-1, :-1], self.descent.coordinates, self.problem.coordinates)
        if self.limit is None and self.converged:
            return found
        return dataclasses.replace(found, identifiable=np.zeros_like(found.identifiable))

    @property
    def well_determined(self) -> bool:
        errors = self.uncertainty.errors[self.problem.coordinates.logarithmic]
        return self.converged and bool((errors < 1).all())


def _limit_problem(problem: Problem, limit: Limit) -> Problem | None:
    """The same study with the simpler model, unless a fixed value or a prior keeps the fit off the ridge."""
    own = {name for name, each in problem.model.model.inputs.items() if each.role is Role.PARAMETER}
    if not own <= {each.name for each in problem.parameters if each.prior_sd is None}:
        return None
    simpler = [Parameter(each) for each in limit.model.inputs.values() if each.role is Role.PARAMETER]
    parameters = (*simpler, *(each for each in problem.parameters if each.name not in own))
    model = BoundModel(limit.model, tuple(each.name for each in parameters), problem.model.measured)
    return dataclasses.replace(problem, model=model, parameters=parameters)


def _follow_ridge(found: Estimate, seed: int) -> Estimate:
    """Jump to the end of the ridge that a descent would crawl along, and keep it if it is no worse."""
    problem, limit = found.problem, found.problem.model.model.limit
    simpler_problem = None if limit is None else _limit_problem(problem, limit)
    if limit is None or simpler_problem is None:
        return found
    simpler = estimate(simpler_problem, seed)
    if simpler.failed:
        return found
    # The two are compared under one set of weights.
    rival = descend(simpler_problem, found.descent.variance, simpler.descent.coordinates[None], _FOLLOW_UP_STEPS)
    rounding = 1e-20 * np.sum(problem.data.count * problem.data.mean**2 / found.descent.variance)
    if rival.cost > found.descent.cost * (1 + _SAME_COST) + rounding:
        return found
    try:
        far_end = limit.approach(simpler.named_values, problem.columns())
    except OverflowError:
        return found
    if far_end is None:
        return found
    named = {**simpler.named_values, **far_end}
    coordinates = problem.coordinates
    start = coordinates.of(np.array([named[name] for name in problem.model.estimated]))
    if ((start < coordinates.low) | (start > coordinates.high)).any():
        return found
    variance = weights.implied_variance(problem, simpler.descent.prediction)
    there = descend(problem, variance, np.stack([start, found.descent.coordinates]), max_steps=1)
    return Estimate(problem, there, (limit.name, simpler))


def estimate(problem: Problem, seed: int) -> Estimate:
    survey = descend(problem, weights.first_variance(problem), starting_points(problem, seed), _SURVEY_STEPS)
    if survey.failed:
        return Estimate(problem, survey)
    found = Estimate(problem, weights.settle(problem, survey, _FOLLOW_UP_STEPS))
    if found.failed or found.well_determined:
        return found
    found = _follow_ridge(found, seed)
    if found.converged or found.limit:
        return found
    return Estimate(problem, weights.settle(problem, found.descent, _LAST_RESORT_STEPS))
