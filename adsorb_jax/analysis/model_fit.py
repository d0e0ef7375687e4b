"""A fit as an analysis sees it, and the refits that an analysis may ask for."""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np
from jaxtyping import Bool, Float

from adsorb_jax.errors import InputError
from adsorb_jax.estimation.local_fit import descend
from adsorb_jax.estimation.problem import Parameter, Problem
from adsorb_jax.estimation.profile import outline
from adsorb_jax.estimation.regions import joint_threshold
from adsorb_jax.estimation.residual_tests import LackOfFit, lack_of_fit
from adsorb_jax.model.base import AbstractModel, Columns
from adsorb_jax.model.bound import BoundModel
from adsorb_jax.model.formula import Formula
from adsorb_jax.results.fit import DerivedResult, ParameterResult
from adsorb_jax.results.parameters import FitSummary


class ModelFit:
    """`values` are in the model's own units. Slopes and errors are by the logarithm of a positive parameter."""

    def __init__(self, reading: FitSummary) -> None:
        self._reading, self._fit = reading, reading.fit
        self.converged = not reading.fit.failed and reading.fit.converged
        self.values = reading.fit.named_values
        self.objective = np.nan if reading.fit.failed else reading.fit.objective
        self.dof = reading.fit.problem.dof
        self.confidence = reading.settings.confidence
        self.reach = reading.critical_value  # of an interval, in standard errors
        self.scaled = reading.fit.problem.scales_covariance  # whether the size of the noise came from S
        self.logarithmic = dict(zip(self.values, reading.fit.problem.transform.logarithmic.tolist(), strict=True))

    @property
    def parameters(self) -> dict[str, ParameterResult]:
        """As `fit` reports them."""
        return self._reading.parameters()

    @property
    def combinations(self) -> list[DerivedResult]:
        """What the data fix of parameters that they do not fix one by one."""
        return self._reading.identifiability().combinations if self.converged else []

    @property
    def lack_of_fit(self) -> LackOfFit | None:
        return lack_of_fit(self._fit)

    @property
    def baseline(self) -> float:
        """S for the best constant."""
        total = 0.0
        for misfit in self._fit.local_fit.residuals_by_part:
            data, variance = misfit.part.data, misfit.stated_variance
            centre = np.average(data.mean, axis=0, weights=data.count / variance)
            total += np.sum((data.count * (data.mean - centre) ** 2 + data.scatter) / variance)
        return float(total)

    def errors(self, slopes: Float[np.ndarray, "*batch parameters"]) -> Float[np.ndarray, "*batch"]:
        """Of functions with these slopes; NaN for one that the data do not fix."""
        return self._fit.uncertainty.error_of(slopes) if self.converged else np.full(slopes.shape[:-1], np.nan)

    def functions(self, formulas: Sequence[str], fixed: Mapping[str, float]) -> tuple[np.ndarray, np.ndarray]:
        """The values and the covariance of formulas of the parameters; NaN for one that the data do not fix."""
        found = [self._reading.function(Formula.parse(text), fixed, as_reported=False) for text in formulas]
        values, errors, slopes = (np.array(each) for each in zip(*found, strict=True))
        spread = np.where(np.isnan(errors)[:, None], np.nan, slopes @ self._fit.uncertainty.covariance_factor)
        return np.where(np.isnan(errors), np.nan, values), spread @ spread.T

    def outline(self, pair: Sequence[str]) -> Float[np.ndarray, "points 2"] | None:
        """The edge of the likelihood region in two parameters, positive ones as logarithms; NaN where it is open."""
        fit, places = self._fit, [list(self.values).index(name) for name in pair]
        if not self.converged or not fit.uncertainty.has_error[places].all():
            return None
        return outline(fit, places, joint_threshold(fit, self.confidence))

    def admits(self, other: "ModelFit") -> bool:
        """Whether the other's estimate lies in this one's likelihood region."""
        own = self._fit.local_fit
        there = descend(own.problem, own.weights, other._fit.local_fit.coordinates[None], max_steps=1)
        return there.cost - own.cost <= joint_threshold(self._fit, self.confidence)


def altered(
    problem: Problem,
    model: AbstractModel,
    parameters: Sequence[Parameter],
    rows: Bool[np.ndarray, " rows"],
    inputs: Columns,
    sd: Columns,
) -> Problem:
    """Rows that are left out keep their places with no measurement, so nothing is compiled again for them."""
    (part,) = problem.parts
    data, noise, kept = part.data, part.noise, rows[:, None]
    data = dataclasses.replace(
        data,
        conditions={**data.conditions, **inputs},
        mean=data.mean * kept,
        count=data.count * kept,
        scatter=data.scatter * kept,
    )
    if sd:
        variance = np.column_stack([sd[name] for name in data.responses]) ** 2
        noise = dataclasses.replace(noise, constant=variance, relative=0 * noise.relative, formulas=())
    bound = BoundModel(model, tuple(each.name for each in parameters), data.responses)
    index = np.tile(np.arange(len(parameters)), (len(rows), 1))
    found = Problem((dataclasses.replace(part, model=bound, data=data, noise=noise, index=index),), tuple(parameters))
    if found.dof < 1:
        raise InputError(f"{found.size} measurements leave no degree of freedom for {len(parameters)} parameters")
    return found
