"""The verb `fit`."""

import dataclasses
import math

import numpy as np
from scipy import special

from adsorb_jax.data.replicates import Replicates, summarise
from adsorb_jax.errors import ComputationError, Notice, listing
from adsorb_jax.estimation.fitting import Estimate
from adsorb_jax.estimation.weights import variance_factors
from adsorb_jax.execution.progress import Progress, silent
from adsorb_jax.model.formula import Formula
from adsorb_jax.model.quantity import Derived
from adsorb_jax.model.units import Conversion
from adsorb_jax.study.findings import failure, fit_notices
from adsorb_jax.study.loading import Contents, Fits, StudyLike, contents_of
from adsorb_jax.study.results import (
    Collapse,
    DerivedResult,
    FitResult,
    Matrix,
    ModelResult,
    NoiseResult,
    ParameterResult,
)
from adsorb_jax.study.roles import Binding

_COMPLEX_STEP = 1e-20


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _parameters(fit: Estimate, reported: list[tuple[str, Conversion]]) -> dict[str, ParameterResult]:
    names, noise = fit.problem.model.estimated, fit.problem.noise
    if fit.failed:
        return {
            name: ParameterResult(None, None, None, None, unit, "failed")
            for name, (unit, _) in zip(names, reported, strict=True)
        }
    # Student's t wherever the variance was itself estimated; with infinite dof it is the normal.
    dof = noise.dof if noise.factor_of_response is None else fit.problem.dof
    reach = float(special.ndtri(0.975) if math.isinf(dof) else special.stdtrit(dof, 0.975))
    errors = fit.uncertainty.errors * fit.problem.coordinates.scale(fit.values)
    results = {}
    for index, (name, (unit, convert)) in enumerate(zip(names, reported, strict=True)):
        value, error = float(convert(fit.values[index])), float(errors[index] * convert.scale)
        if not fit.converged:
            status = "not_converged"
        elif not fit.uncertainty.identifiable[index]:
            status = "not_identifiable"
        else:
            status = "at_bound" if fit.uncertainty.at_bound[index] else "ok"
        interval = _finite(value - reach * error), _finite(value + reach * error)
        results[name] = ParameterResult(value, _finite(error), *interval, unit, status)
    return results


def _derived(fit: Estimate, binding: Binding, constant: Derived) -> DerivedResult:
    """The constant and its error, by complex-step derivatives, which are exact and compile nothing."""
    formula, names = Formula.parse(constant.formula), fit.problem.model.estimated
    used = np.array([name in formula.names for name in names])
    value, error = math.nan, math.nan
    known = {*names, *binding.fixed}
    if not fit.failed and known >= set(formula.names) and fit.uncertainty.identifiable[used].all():
        steps = np.diag(1j * _COMPLEX_STEP * fit.problem.coordinates.scale(fit.values))
        stepped = dict(zip(names, fit.values[:, None] + steps, strict=True))
        with np.errstate(all="ignore"):
            results = formula.evaluate({**binding.fixed, **stepped}, np) + np.zeros(len(names))
            value = results[0].real
            if used.any() and fit.uncertainty.has_error[used].all():
                error = float(np.linalg.norm(results.imag / _COMPLEX_STEP @ fit.uncertainty.spread))
    return DerivedResult(_finite(value), _finite(error), constant.unit, constant.formula, constant.description)


def _matrices(fit: Estimate, parameters: dict[str, ParameterResult]) -> tuple[Matrix, Matrix]:
    errors = np.array([each.stderr for each in parameters.values()], dtype=float)
    correlation = np.full((len(errors), len(errors)), np.nan)
    with np.errstate(over="ignore"):
        if not fit.failed:
            directions = fit.uncertainty.spread / fit.uncertainty.errors[:, None]
            correlation = np.clip(directions @ directions.T, -1.0, 1.0)
        covariance = correlation * np.outer(errors, errors)
    return [list(map(_finite, row)) for row in covariance], [list(map(_finite, row)) for row in correlation]


def _collapse(fit: Estimate) -> Collapse | None:
    if fit.limit is None:
        return None
    name, simpler = fit.limit
    working = [(each.quantity.unit, Conversion()) for each in simpler.problem.parameters]
    return Collapse(name, simpler.problem.model.model.equation, simpler.objective, _parameters(simpler, working))


def _model_result(contents: Contents, fits: Fits, label: str) -> ModelResult:
    binding, fit, standing = contents.bindings[label], fits.estimates[label], fits.standings[label]
    scales = [binding.scales[name] for name in binding.estimated]
    parameters = _parameters(fit, [(each.reported, each.to_reported) for each in scales])
    covariance, correlation = _matrices(fit, parameters)
    problem, factors = fit.problem, None
    if problem.noise.factor_of_response is not None and not fit.failed:
        found = variance_factors(problem, fit.descent.prediction).tolist()
        factors = dict(zip(problem.model.measured, found, strict=True))
    return ModelResult(
        kind=binding.kind,
        equation=binding.model.equation,
        responses=list(problem.model.measured),
        converged=fit.converged,
        objective=None if fit.failed else fit.objective,
        dof=problem.dof,
        **dataclasses.asdict(standing),
        variance_factor=factors,
        parameters=parameters,
        derived={each.name: _derived(fit, binding, each) for each in binding.model.derived},
        covariance=covariance,
        correlation=correlation,
        collapsed_to=_collapse(fit),
        warnings=fit_notices(fit, standing, parameters) + contents.notices([label]),
    )


def _replicates(binding: Binding, fit: Estimate) -> dict[str, Replicates]:
    data = fit.problem.data
    conversions = [binding.scales[name].to_reported for name in data.responses]
    scale, offset = np.array([(each.scale, each.offset) for each in conversions]).T
    reported = dataclasses.replace(data, mean=data.mean * scale + offset, scatter=data.scatter * scale**2)
    found = {name: summarise(reported, binding.model.axis, index) for index, name in enumerate(data.responses)}
    return {name: each for name, each in found.items() if each}


def usable_fits(contents: Contents, progress: Progress) -> Fits:
    fits = contents.fits(progress)
    if all(each.failed for each in fits.estimates.values()):
        label, first = next(iter(fits.estimates.items()))
        raise ComputationError(f"No model could be fitted. For {label}: {failure(first).message}")
    return fits


def fit(study: StudyLike, *, progress: Progress = silent) -> FitResult:
    """Fit every model of a study from no guess, then test and rank them."""
    contents = contents_of(study)
    fits = usable_fits(contents, progress)
    notices = contents.notices(contents.bindings)
    replicates: dict[str, Replicates] = {}
    units: dict[str, str] = {}
    for responses, labels in fits.rivals.items():
        binding = contents.bindings[labels[0]]
        replicates |= _replicates(binding, fits.estimates[labels[0]])
        units |= {name: binding.scales[name].reported for name in responses}
        if not any(fits.standings[label].adequate is not False for label in labels):
            message = f"Every model of {listing(responses)} is rejected. Add models, or check the noise and the data."
            notices.append(Notice("none_adequate", message))
    if len(fits.rivals) > 1:
        message = "The models predict different responses, so each is ranked only among those that share its own."
        notices.append(Notice("different_responses", message))
    return FitResult(
        {label: _model_result(contents, fits, label) for label in contents.bindings},
        NoiseResult(contents.spec.noise.kind, replicates),
        contents.spec.fit.adequacy_level,
        units,
        notices,
    )
