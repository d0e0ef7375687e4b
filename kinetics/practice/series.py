"""The analysis `series`: one fit for each series of runs, with their regions laid over that of the pooled fit."""

from typing import Any

import numpy as np
from scipy import special

import adsorb_jax as aj
from adsorb_jax.toolkit import (
    AnalysisContext,
    AnalysisOutput,
    ModelFit,
    Notice,
    ResultTable,
    StudyModel,
    listing,
    suggest,
)
from kinetics.casework import Row, chosen, margins, row

_POOLED = "pooled"


def fit_each(
    case: AnalysisContext, subject: StudyModel, header: str, analysis: str
) -> tuple[dict[str, ModelFit], list[Notice]]:
    """By label, the fits of those series that can be fitted alone."""
    labels, fits, notices = subject.groups(header, f"analysis.{analysis}.by"), {}, []
    subject.fit()
    for label in dict.fromkeys(labels.tolist()):
        try:
            fit = subject.refit(rows=labels == label)
        except aj.InputError as reason:
            notices.append(
                Notice("no_degrees_of_freedom", f"{subject.label} is not fitted to series {label}: {reason}.")
            )
            continue
        if fit.converged:
            fits[label] = fit
        else:
            notices.append(Notice("not_converged", f"The fit of {subject.label} to series {label} did not converge."))
    if len(fits) < 2:
        why = notices[0].message if notices else f"'{header}' has only one label."
        raise case.refusal("by", f"fewer than two series can be fitted alone. {why}")
    return fits, notices


def _agreement(subject: StudyModel, header: str, fits: dict[str, ModelFit]) -> Row:
    """Whether one set of parameters does for the series that were fitted: by F if the noise came from S, else by χ²."""
    used = np.isin(subject.groups(header, "analysis.series.by"), list(fits))
    pooled = subject.fit() if used.all() else subject.refit(rows=used)
    apart, dof = sum(each.objective for each in fits.values()), sum(each.dof for each in fits.values())
    gain, spent = max(pooled.objective - apart, 0.0), pooled.dof - dof
    p = (
        special.fdtrc(spent, dof, gain / spent / max(apart / dof, 1e-300))
        if pooled.scaled
        else special.chdtrc(spent, gain)
    )
    verdict = "the series differ" if p < 1 - pooled.confidence else "one set of parameters will do"
    test = "F" if pooled.scaled else "χ²"
    return row(model=subject.label, pooled=pooled.objective, apart=apart, dof=spent, test=test, p=p, verdict=verdict)


def _overlay(subject: StudyModel, pair: list[str], fits: dict[str, ModelFit]) -> tuple[ResultTable, list[Notice]]:
    logarithmic = fits[_POOLED].logarithmic
    names = [f"ln {name}" if logarithmic[name] else name for name in pair]
    rows, drawn, unbounded = [], [], []
    for label, fit in fits.items():
        edge = fit.outline(pair)
        unbounded += [label] if edge is None or np.isnan(edge).any() else []
        if edge is not None:
            drawn.append(label)
            rows += [row(**{names[1]: second, label: first}) for first, second in (*edge, edge[0])]
    units = {names[1]: "" if logarithmic[pair[1]] else fits[_POOLED].parameters[pair[1]].unit}
    title = f"{subject.label}: the {100 * fit.confidence:g} % likelihood regions, with {names[0]} upwards"
    message = f"{subject.label}: no closed region was found for {listing(unbounded)}, given a ridge or a bound."
    return ResultTable(title, rows, units, [names[1], *drawn]), [Notice("unbounded_region", message)] * bool(unbounded)


def _pair(case: AnalysisContext, subject: StudyModel, given: list[Any]) -> list[str]:
    for name in (name for name in given if name not in subject.estimated):
        raise case.refusal(
            "pair", f"{name!r} is not a parameter of {subject.label}. {suggest(str(name), subject.estimated)}"
        )
    if given and (len(given) != 2 or given[0] == given[1]):
        raise case.refusal("pair", "name two different parameters.")
    return given or list(subject.estimated[:2])


def compare_series(case: AnalysisContext) -> AnalysisOutput:
    settings = case.settings(models=[], by="series", pair=[])
    subjects = chosen(
        case, settings["models"], lambda each: each.has_measurements and each.estimated, "with measurements"
    )
    pairs = [_pair(case, each, settings["pair"]) for each in subjects]
    summaries, estimates, tests, overlays, notices = [], [], [], {}, []
    for subject, pair in zip(subjects, pairs, strict=True):
        fits, skipped = fit_each(case, subject, settings["by"], "series")
        tests.append(_agreement(subject, settings["by"], fits))
        fits = {_POOLED: subject.fit(), **{f"series {n}" if n == _POOLED else n: fit for n, fit in fits.items()}}
        for label, fit in fits.items():
            inside = "yes" if fit.admits(fits[_POOLED]) else "no"
            summaries.append(
                row(model=subject.label, series=label, objective=fit.objective, dof=fit.dof, admits_pooled=inside)
            )
            for name, each in fit.parameters.items():
                cells = {"value": each.value if each.status in ("ok", "at_bound") else None}
                cells["margin"] = each.stderr and fit.reach * each.stderr
                estimates.append(
                    row(model=subject.label, series=label, parameter=name, **cells, unit=each.unit, status=each.status)
                )
        notices += skipped
        if len(pair) == 2:
            overlays[f"regions[{subject.label}]"], unbounded = _overlay(subject, pair, fits)
            notices += unbounded
    tables = {
        "parameters": ResultTable(f"Each series on its own; {margins(fit.confidence)}", estimates),
        "series": ResultTable("Each series' S, and whether its region holds the pooled estimate", summaries),
        **overlays,
        "agreement": ResultTable("S with one set of parameters, and with a set for each series", tests),
    }
    return AnalysisOutput(tables, notices)
