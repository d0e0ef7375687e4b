"""A fit's parameters, their errors and functions of them, in the user's units."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from adsorb_jax.errors import Notice
from adsorb_jax.estimation.estimate import Estimate
from adsorb_jax.estimation.identifiability import along_ridge, weak_directions
from adsorb_jax.model.formula import Formula
from adsorb_jax.model.quantity import Derived, Estimated
from adsorb_jax.results.fit import Collapse, DerivedResult, Identifiability, Matrix, ParameterResult
from adsorb_jax.study.schema.sections import FitSection
from adsorb_jax.study.units import QuantityUnits

_COMPLEX_STEP = 1e-20
_LOOSEST_PRODUCT = 10.0  # the largest relative error worth showing


def finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def matrix(values: np.ndarray) -> Matrix:
    return [list(map(finite, row)) for row in values]


def quantile(dof: float, confidence: float) -> float:
    """Two-sided, of Student's t; with infinite dof, of the normal."""
    return float(special.ndtri((1 + confidence) / 2) if math.isinf(dof) else special.stdtrit(dof, (1 + confidence) / 2))


@dataclass(frozen=True)
class FitSummary:
    """A fit as the study asks for it to be reported."""

    fit: Estimate
    scales: list[QuantityUnits]
    settings: FitSection

    @property
    def stretch(self) -> np.ndarray:
        """The change in each reported value for a unit change in its coordinate."""
        return self.fit.problem.transform.scale(self.fit.values) * [each.to_reported.scale for each in self.scales]

    def reported(self, values: np.ndarray) -> np.ndarray:
        return np.stack([each.to_reported(values[..., index]) for index, each in enumerate(self.scales)], axis=-1)

    @property
    def critical_value(self) -> float:
        """The half-width of an interval, in standard errors: by t wherever the variance was itself estimated."""
        problem, chosen = self.fit.problem, self.settings.interval
        dof = min(part.noise.dof for part in problem.parts)
        if chosen == "t" or problem.scales_covariance or any(part.noise_index for part in problem.parts):
            dof = max(problem.dof, 1)
        return quantile(math.inf if chosen == "normal" else dof, self.settings.confidence)

    def parameters(self) -> dict[str, ParameterResult]:
        fit, results = self.fit, {}
        for index, (name, scale) in enumerate(zip(fit.problem.names, self.scales, strict=True)):
            if fit.failed:
                results[name] = ParameterResult(None, None, None, None, scale.reported, "failed")
                continue
            if index in fit.lower_bounds and fit.converged:
                bound = float(scale.to_reported(fit.lower_bounds[index]))
                results[name] = ParameterResult(
                    None, None, None, None, scale.reported, "lower_bound", lower_bound=bound
                )
                continue
            value = float(scale.to_reported(fit.values[index]))
            error = float(fit.uncertainty.errors[index]) * float(self.stretch[index])
            if not fit.converged:
                status = "not_converged"
            elif not fit.uncertainty.identifiable[index]:
                status = "not_identifiable"
            else:
                status = "at_bound" if fit.uncertainty.at_bound[index] else "ok"
            interval = finite(value - self.critical_value * error), finite(value + self.critical_value * error)
            results[name] = ParameterResult(value, finite(error), *interval, scale.reported, status)
        return results

    def check_estimates(self) -> list[Notice]:
        """What the models have against those of their estimates that the data fix."""
        fit, notices = self.fit, []
        if fit.failed:
            return []
        half = self.critical_value * fit.uncertainty.errors * fit.problem.transform.scale(fit.values)
        for part in fit.problem.parts:
            for places in np.unique(part.index, axis=0):
                fixed = {
                    name: Estimated(*(fit.values[place] + np.array([0, -1, 1]) * half[place]).tolist())
                    for name, place in zip(part.model.estimated, places, strict=True)
                    if np.isfinite(half[place])
                }
                notices += part.model.model.check_estimates(fixed)
        return list(dict.fromkeys(notices))

    def matrices(self) -> tuple[Matrix, Matrix]:
        """The covariance and the correlation."""
        size = len(self.scales)
        if self.fit.failed:
            return matrix(np.full((size, size), np.nan)), matrix(np.full((size, size), np.nan))
        errors = self.fit.uncertainty.errors
        with np.errstate(all="ignore"):
            directions, both = self.fit.uncertainty.covariance_factor / errors[:, None], np.outer(errors, errors)
            correlation = np.where(np.isnan(both), np.nan, np.clip(directions @ directions.T, -1.0, 1.0))
            return matrix(correlation * both * np.outer(self.stretch, self.stretch)), matrix(correlation)

    def function(
        self, formula: Formula, fixed: Mapping[str, Any], as_reported: bool
    ) -> tuple[float, float, np.ndarray]:
        """Its value, error and gradient, by complex-step derivatives, which are exact and compile nothing."""
        fit = self.fit
        if fit.failed or not fit.converged or not {*fit.problem.names, *fixed} >= set(formula.names):
            return math.nan, math.nan, np.zeros(len(fit.values))
        scale = fit.problem.transform.scale(fit.values)
        step = _COMPLEX_STEP * np.where(fit.problem.transform.logarithmic | (fit.values == 0), 1, abs(fit.values))
        stepped = fit.values + np.diag(1j * step * scale)
        stepped = self.reported(stepped) if as_reported else stepped
        with np.errstate(all="ignore"):
            named = {**fixed, **dict(zip(fit.problem.names, stepped.T, strict=True))}
            plain = formula.evaluate({name: np.real(named[name]) for name in formula.names}, np)
            gradient = np.imag(formula.evaluate(named, np) + 0j * step) / step
            value, error = float(np.ravel(plain)[0]), float(fit.uncertainty.error_of(gradient))
        used = gradient != 0
        if not fit.uncertainty.identifiable[used].all() and (fit.limit or not error < abs(value)):
            value = math.nan
        if math.isnan(value) or not used.any() or fit.uncertainty.at_bound[used].any():
            error = math.nan
        return value, error, gradient

    def derived(self, constant: Derived, fixed: Mapping[str, Any], as_reported: bool) -> DerivedResult:
        value, error, _ = self.function(Formula.parse(constant.formula), fixed, as_reported)
        return DerivedResult(finite(value), finite(error), constant.unit, constant.formula, constant.description)

    def _on_ridge(self, product: str) -> DerivedResult | None:
        """Unlike any other function of lost parameters, it has a value however large its error."""
        _, _, gradient = self.function(formula := Formula.parse(product), {}, as_reported=False)
        with np.errstate(all="ignore"):
            value, error = formula.evaluate(self.fit.named_values, np), self.fit.uncertainty.error_of(gradient)
        usable = value > 0 and error < _LOOSEST_PRODUCT * value
        return DerivedResult(float(value), float(error), "", product, "left on a ridge") if usable else None

    def identifiability(self) -> Identifiability:
        found, combinations = weak_directions(self.fit), []
        for formula in found.formulas if found else ():
            each = self.derived(Derived("", formula, "", "fixed by the data"), {}, as_reported=False)
            combinations += [each] if each.value and each.stderr is not None and each.stderr < abs(each.value) else []
        known = {each.formula for each in combinations}
        combinations[:0] = [e for text in along_ridge(self.fit) if text not in known and (e := self._on_ridge(text))]
        verdict = "weak" if found else "identifiable"
        verdict = verdict if self.fit.uncertainty.identifiable.all() else "not_identifiable"
        return Identifiability(verdict, found.names if found else [], combinations)

    def collapse(self) -> Collapse | None:
        if self.fit.limit is None:
            return None
        name, simpler = self.fit.limit
        scales = [QuantityUnits.unconverted(each.quantity) for each in simpler.problem.parameters]
        equation = simpler.problem.parts[0].model.model.equation
        return Collapse(name, equation, simpler.objective, FitSummary(simpler, scales, self.settings).parameters())
