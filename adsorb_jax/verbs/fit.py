"""The verb `fit`."""

import dataclasses
from itertools import combinations
from typing import Any, Literal, NamedTuple

import numpy as np

from adsorb_jax.data.conversion_noise import constants_of
from adsorb_jax.data.replicates import Replicates, summarise
from adsorb_jax.errors import InputError, Notice, listing, suggest
from adsorb_jax.estimation.estimate import Estimate
from adsorb_jax.estimation.label_switching import sorting
from adsorb_jax.estimation.local_fit import LocalFit
from adsorb_jax.estimation.one_sided import USUAL_CONFIDENCE, with_lower_bounds
from adsorb_jax.estimation.problem import Part
from adsorb_jax.estimation.residual_tests import Comparison, compare_pair
from adsorb_jax.execution.devices import DeviceChoice, on_its_device
from adsorb_jax.execution.progress import Progress, silent, tells_of_compiling
from adsorb_jax.model.quantity import Derived
from adsorb_jax.results import intervals
from adsorb_jax.results.customary import customary_constants
from adsorb_jax.results.diagnostics import classical, determination, diagnose
from adsorb_jax.results.fit import DerivedResult, FitResult, ModelResult, NoiseResult, OtherMinimum
from adsorb_jax.results.parameters import FitSummary
from adsorb_jax.results.thermodynamics import thermodynamics
from adsorb_jax.results.warnings import fit_notices, ignored_input_errors
from adsorb_jax.study.calibration import has_uncertain_line
from adsorb_jax.study.fit_problem import ModelEntry
from adsorb_jax.study.fits import Fits, failure
from adsorb_jax.study.loading import StudyLike, contents_of
from adsorb_jax.study.roles import Binding
from adsorb_jax.study.study import StudyContents, usable_fits

_REFITS = range(20, 1_000_001)
_MOST_MINIMA_LISTED = 5
_ONE_VALUE = 0.01  # an input that varies by less is a constant of the run


class _Extras(NamedTuple):
    profile: bool
    regions: bool
    bootstrap: int
    resample: str
    diagnostics: bool
    classical: bool


def _named(part: str, name: str) -> str:
    return f"{part}.{name}" if part else name


def _derived(entry: ModelEntry, reading: FitSummary) -> tuple[dict[str, DerivedResult], list[Notice]]:
    """The models' own constants are formulas in their working units; the user's, in the units reported."""
    found: dict[str, DerivedResult] = {}
    as_reported: dict[str, float] = {}
    notices: list[Notice] = []
    for place, binding in enumerate(entry.bindings.values()):
        fixed = {name: value for name, value in binding.fixed.items() if not isinstance(value, tuple)}
        as_reported |= {name: binding.scales[name].to_reported(value) for name, value in fixed.items()}
        for name, column in reading.fit.problem.parts[place].data.conditions.items():
            if np.ptp(column) <= _ONE_VALUE * np.abs(column).max():
                fixed[name] = float(np.median(column))
            else:  # [conditions] then holds only that of planned runs
                fixed.pop(name, None)
        found |= {each.name: reading.derived(each, fixed, as_reported=False) for each in binding.model.derived}
        if len(entry.bindings) == 1 and not reading.fit.failed:
            own, notices = customary_constants(binding, reading.fit.local_fit.residuals_by_part[0], reading, fixed)
            found |= own
    for name, text in entry.section.derived.items():
        found[name] = reading.derived(Derived(name, text, "", ""), as_reported, as_reported=True)
    return found, notices


def _with_extras(
    result: ModelResult, entry: ModelEntry, reading: FitSummary, extras: _Extras, seed: int
) -> ModelResult:
    parameters, regions, checked = result.parameters, None, None
    notices = list(result.warnings)
    if extras.profile or extras.regions:
        notices += ignored_input_errors(reading.fit, "profiles and likelihood regions")
    if (extras.profile or extras.regions or extras.bootstrap) and has_uncertain_line(entry):
        message = "Profiles, likelihood regions and the bootstrap leave out the error of the calibration line."
        notices.append(Notice("input_errors_ignored", message))
    if extras.profile:
        parameters, found = intervals.with_profiles(reading, parameters)
        notices += found
    if extras.bootstrap:
        from_residuals = extras.resample == "residuals"
        parameters, found = intervals.with_bootstrap(reading, parameters, extras.bootstrap, from_residuals, seed)
        notices += found
    if extras.regions:
        regions, found = intervals.regions(reading, seed)
        notices += found
    if extras.diagnostics:
        checked, found = diagnose(entry, reading)
        notices += found
    customary = classical(reading) if extras.classical else None
    return dataclasses.replace(
        result, parameters=parameters, regions=regions, diagnostics=checked, classical=customary, warnings=notices
    )


def _without_units(result: ModelResult) -> ModelResult:
    """A model states its own constants, and its limit's, in the default units that stood in for unknown ones."""

    def bare(entries: dict[str, Any]) -> dict[str, Any]:
        return {name: dataclasses.replace(each, unit="") for name, each in entries.items()}

    limit = result.collapsed_to
    limit = limit and dataclasses.replace(limit, parameters=bare(limit.parameters))
    return dataclasses.replace(result, derived=bare(result.derived), collapsed_to=limit)


def _other_minimum(reading: FitSummary, found: LocalFit) -> OtherMinimum:
    values = reading.reported(found.values[sorting(found.problem, found.coordinates)]).tolist()
    return OtherMinimum(Estimate(found).objective, dict(zip(found.problem.names, values, strict=True)))


def _model_result(contents: StudyContents, fits: Fits, label: str, extras: _Extras) -> ModelResult:
    entry, fit, standing = contents.entries[label], fits.estimates[label], fits.standings[label]
    if fit.converged and contents.spec.fit.confidence != USUAL_CONFIDENCE:
        fit = with_lower_bounds(fit, contents.spec.fit.confidence)
    reading = FitSummary(fit, fits.problems[label].scales, contents.spec.fit)
    parameters, (covariance, correlation) = reading.parameters(), reading.matrices()
    identifiability = None if fit.failed else reading.identifiability()
    notices = fit_notices(fit, standing, parameters, identifiability) if identifiability else [failure(fit)]
    notices += reading.check_estimates()
    others = [_other_minimum(reading, each) for each in fit.others[:_MOST_MINIMA_LISTED]]
    if others:
        sets = "; or ".join(
            ", ".join(f"{name} = {value:.4g}" for name, value in each.parameters.items())
            + f" (S = {each.objective:.4g})"
            for each in others
        )
        message = f"Distinct parameters fit as well: {sets}. Choose by bounds, or by measuring something else."
        notices.append(Notice("other_minimum", message))
    factors = {
        _named(each.part.name, response): float(factor)
        for each in (() if fit.failed else fit.local_fit.residuals_by_part)
        if each.part.noise.factor_of_response
        for response, factor in zip(each.part.data.responses, each.factors, strict=True)
    }
    derived, remarks = _derived(entry, reading)
    result = ModelResult(
        kind=entry.section.kind,
        group=entry.group,
        equation=" | ".join(f"{part}: " * bool(part) + each.model.equation for part, each in entry.bindings.items()),
        responses=[_named(part.name, name) for part in fit.problem.parts for name in part.data.responses],
        converged=fit.converged,
        objective=None if fit.failed else fit.objective,
        dof=fit.problem.dof,
        **dataclasses.asdict(standing.rank),
        variance_factor=factors or None,
        parameters=parameters,
        derived=derived,
        covariance=covariance,
        correlation=correlation,
        collapsed_to=reading.collapse(),
        identifiability=identifiability,
        lack_of_fit=standing.lack_of_fit,
        regions=None,
        diagnostics=None,
        classical=None,
        warnings=notices + remarks + contents.notices([label]),
        other_minima=others or None,
        r_squared=None if fit.failed else determination(fit)[0],
        no_uptake=fits.problems[label].shows_no_uptake or None,
        across_groups=(entry.key in contents.spec.fit.across and len(contents.spec.models) > 1) or None,
    )
    if any(each.has_unknown_units for each in entry.bindings.values()):
        result = _without_units(result)
    return _with_extras(result, entry, reading, extras, contents.spec.seed) if fit.converged else result


def _replicates(binding: Binding, part: Part) -> dict[str, Replicates]:
    data = part.data
    conversions = [binding.scales[name].to_reported for name in data.responses]
    scale, offset = np.array([(each.scale, each.offset) for each in conversions]).T
    reported = dataclasses.replace(data, mean=data.mean * scale + offset, scatter=data.scatter * scale**2)
    found = {name: summarise(reported, binding.model.axis, index) for index, name in enumerate(data.responses)}
    return {name: each for name, each in found.items() if each}


def _comparisons(fits: Fits, labels: list[str]) -> list[Comparison]:
    solved = sorted(
        (each for each in labels if not fits.estimates[each].failed), key=lambda each: -fits.estimates[each].problem.dof
    )
    return [
        compare_pair((small, large), fits.estimates[small], fits.estimates[large], (small, large) in fits.nested)
        for small, large in combinations(solved, 2)
    ]


def _ranking_notices(contents: StudyContents, fits: Fits) -> list[Notice]:
    notices = []
    for labels in fits.rivals:
        verdicts = {label: fits.standings[label].rank.adequate for label in labels}
        entry = contents.entries[labels[0]]
        is_beside = entry.key in contents.spec.fit.across and len(contents.spec.models) > 1
        if all(each is False for each in verdicts.values()) and not is_beside:
            which = "Every model" if len(fits.rivals) == 1 else f"Each of {listing(labels)}"
            if entry.group and sum(e.group == entry.group for e in contents.entries.values()) == len(labels):
                which = f"In the group '{entry.group}', every model"
            notices.append(
                Notice(
                    "none_adequate",
                    f"{which} is rejected, so none describes the data. Add models, or check the noise and the data.",
                )
            )
        unranked = [label for label, each in verdicts.items() if each is None and not fits.estimates[label].is_blind]
        if unranked and True in verdicts.values():
            message = f"P leaves out {listing(unranked)}, which may fit better but cannot be ranked on so few rows."
            notices.append(Notice("partial_ranking", message))
    if len(fits.rivals) > len({(e.group, e.key in contents.spec.fit.across) for e in contents.entries.values()}):
        message = "The models predict different responses, so each is ranked only among those that share its own."
        notices.append(Notice("different_responses", message))
    return notices


@tells_of_compiling
@on_its_device
def fit(
    study: StudyLike,
    *,
    profile: bool = False,
    regions: bool = False,
    bootstrap: int = 0,
    resample: Literal["normal", "residuals"] = "normal",
    diagnostics: bool = False,
    classical: bool = False,
    device: DeviceChoice = "auto",
    progress: Progress = silent,
) -> FitResult:
    """Fit every model of a study, then test and rank them.

    Args:
        study: A `Study`, the path of a study file or of a table, or a mapping with a study file's keys.
        profile: Add each parameter's profile-likelihood interval.
        regions: Add the joint confidence regions.
        bootstrap: The number of simulated data sets to refit, for bootstrap-t intervals.
        resample: Draw their errors from a "normal" distribution, or from the fit's "residuals".
        diagnostics: Add leverages, tests of the residuals, and each run held out in turn.
        classical: Add the customary linearised fits, for comparison.
        device: "cpu", "gpu", or "auto" for the CPU, with a bootstrap on the cards if there are any.
        progress: A function of (task, done, total), which is told how the work goes.

    Returns:
        A `FitResult`, with each model under its label.
    """
    if bootstrap and bootstrap not in _REFITS:
        raise InputError(
            f"bootstrap must be a count from {_REFITS[0]} to {_REFITS[-1]:,}, not {bootstrap!r}. Try 1000."
        )
    if resample not in ("normal", "residuals"):
        raise InputError(f"resample cannot be {resample!r}. {suggest(str(resample), ['normal', 'residuals'])}")
    contents = contents_of(study)
    fits, extras = (
        usable_fits(contents, progress),
        _Extras(profile, regions, int(bootstrap), resample, diagnostics, classical),
    )
    models: dict[str, ModelResult] = {}
    for label in contents.entries:
        progress("Assessing", len(models), len(contents.entries))
        models[label] = _model_result(contents, fits, label, extras)
    progress("Assessing", len(models), len(models))

    replicates: dict[str, Replicates] = {}
    units: dict[str, str] = {}
    constants: dict[str, float] = {}
    for first, *_ in fits.rivals:
        entry = contents.entries[first]
        if models[first].across_groups:  # its rows are those of the groups
            continue
        for binding, part in zip(entry.bindings.values(), fits.estimates[first].problem.parts, strict=True):
            keys = {n: _named(part.name, n) + (f"[{entry.group}]" if entry.group else "") for n in part.data.responses}
            replicates |= {keys[name]: each for name, each in _replicates(binding, part).items()}
            group = f"[{entry.group}]" if entry.group else ""
            constants |= {_named(part.name, name) + group: each for name, each in constants_of(part.noise).items()}
            units |= {key: binding.scales[name].reported for name, key in keys.items()}
    energies, remarks = thermodynamics(contents, fits)
    return FitResult(
        models=models,
        noise=NoiseResult(contents.spec.noise.kind, replicates, constants),
        adequacy_level=contents.spec.fit.adequacy_level,
        confidence=contents.spec.fit.confidence,
        comparisons=[each for labels in fits.rivals for each in _comparisons(fits, labels)],
        units=units,
        warnings=contents.notices(contents.entries) + _ranking_notices(contents, fits) + remarks,
        assumptions=list(contents.assumptions),
        thermodynamics=energies.get(None),
        thermodynamics_by_group={group: each for group, each in energies.items() if group is not None} or None,
    )
