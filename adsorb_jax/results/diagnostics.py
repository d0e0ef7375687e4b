"""The checks that a fit reports on request: residuals and influence, and the customary statistics."""

import numpy as np

from adsorb_jax.errors import Notice, listing
from adsorb_jax.estimation.cross_validation import HeldOut, held_out
from adsorb_jax.estimation.estimate import Estimate
from adsorb_jax.estimation.influence import Influence, influence
from adsorb_jax.estimation.local_fit import descend_each
from adsorb_jax.estimation.residual_tests import residual_tests
from adsorb_jax.estimation.residuals import Residuals
from adsorb_jax.results.fit import Classical, Diagnostics, LeftOutRun, RowResult, StraightLine
from adsorb_jax.results.parameters import FitSummary, finite
from adsorb_jax.study.fit_problem import ModelEntry
from adsorb_jax.study.roles import Binding

ByResponse = dict[str, float | None]

_SUSPICIOUS_P = 0.01
_INFLUENTIAL = 1.0  # Cook's distance at which leaving a row out moves the estimates by their whole error


def _left_out(binding: Binding, reading: FitSummary, part: int, run: HeldOut) -> LeftOutRun:
    data, names = reading.fit.problem.parts[part].data, reading.fit.problem.names

    def errors(fit: Estimate | None) -> dict[str, float | None]:
        if fit is None:
            return dict.fromkeys(data.responses)
        squares, cells = fit.local_fit.residuals_by_part[part].residuals[run.rows] ** 2, data.count[run.rows] > 0
        with np.errstate(invalid="ignore"):
            sizes = zip(data.responses, np.sqrt(squares.sum(axis=0) / cells.sum(axis=0)), strict=True)
        return {name: finite(size * binding.scales[name].to_reported.scale) for name, size in sizes}

    values = np.full(len(names), np.nan)
    if run.refit:
        fixed = run.refit.uncertainty.identifiable & reading.fit.uncertainty.identifiable
        values = np.where(fixed, reading.reported(run.refit.values), np.nan)
    parameters = dict(zip(names, map(finite, values), strict=True))
    return LeftOutRun(data.row_numbers[run.rows].tolist(), errors(reading.fit), errors(run.refit), parameters, run.p)


def _of_part(binding: Binding, misfit: Residuals, found: Influence, left_out: list[LeftOutRun]) -> Diagnostics:
    part, data = misfit.part, misfit.part.data
    residuals = np.where(data.count > 0, misfit.residuals, np.nan)
    residuals = residuals * [binding.scales[name].to_reported.scale for name in data.responses]
    varied = [values for values in data.conditions.values() if np.ptp(values)]
    tests = {}
    for index, name in enumerate(data.responses):
        prediction = misfit.prediction[:, index]
        if axis := part.model.model.axis:
            order = np.lexsort((data.conditions[axis], part.runs.run_of_row))
        else:
            order = np.argsort(varied[0] if len(varied) == 1 else prediction, kind="stable")
        tests[name] = residual_tests(found.studentised[:, index], prediction, order)
    rows = [
        RowResult(
            int(number),
            dict(zip(data.responses, map(finite, residuals[row]), strict=True)),
            dict(zip(data.responses, map(finite, found.studentised[row]), strict=True)),
            float(found.leverage[row]),
            finite(found.cooks_distance[row]),
        )
        for row, number in enumerate(data.row_numbers)
    ]
    return Diagnostics(data.source, tests, rows, left_out)


def diagnose(entry: ModelEntry, reading: FitSummary) -> tuple[list[Diagnostics], list[Notice]]:
    fit, notices = reading.fit, []
    bindings = entry.bindings.values()
    left_out = [[_left_out(each, reading, i, run) for run in held_out(fit, i)] for i, each in enumerate(bindings)]
    parts = list(map(_of_part, bindings, fit.local_fit.residuals_by_part, influence(fit), left_out))
    for part in [] if fit.exact else parts:
        for name, tests in part.residual_tests.items():
            faults = {
                "follow a trend": tests.runs_p,
                "are not normal": tests.normality_p,
                "vary in size": tests.spread_p,
            }
            if failed := [
                f"{fault} (p = {p:.1g})" for fault, p in faults.items() if p is not None and p < _SUSPICIOUS_P
            ]:
                notices.append(Notice("residual_pattern", f"The residuals of {name} {' and '.join(failed)}."))
        if rows := [each.row for each in part.rows if (each.cooks_distance or 0) > _INFLUENTIAL]:
            message = f"{part.source}, row {listing(rows)}: left out, it moves the estimates by more than their errors."
            notices.append(Notice("influential_row", message))
        if starts := [min(run.rows) for run in part.left_out if run.p is not None and run.p < _SUSPICIOUS_P]:
            message = (
                f"{part.source}, the run from row {listing(starts)}: the other runs do not predict it, so one set of "
                "parameters does not serve them all."
            )
            notices.append(Notice("run_not_predicted", message))
    return parts, notices


def _straight_lines(reading: FitSummary) -> dict[str, StraightLine]:
    fit, part, lines = reading.fit, reading.fit.problem.plain_part, {}
    for name, (found, r_squared) in part.model.model.straight_lines(fit.problem.columns(part)).items() if part else ():
        if set(found) != set(fit.problem.names):
            continue
        values = np.array([found[each] for each in fit.problem.names])
        point, objective = fit.problem.transform.of(values), None
        if np.isfinite(point).all():
            (there,) = descend_each(
                fit.problem, fit.local_fit.weights, point[None], 1, np.ones((1, len(point)), dtype=bool)
            )
            objective = None if there.failed else there.residuals_by_part[0].objective
        bias = np.where(fit.uncertainty.identifiable, values / fit.values - 1, np.nan)
        named = dict(zip(fit.problem.names, reading.reported(values).tolist(), strict=True))
        lines[name] = StraightLine(r_squared, named, dict(zip(named, map(finite, bias), strict=True)), objective)
    return lines


def determination(fit: Estimate) -> tuple[ByResponse, ByResponse, ByResponse]:
    """R², its adjusted form and the "Fisher parameter", all unweighted, as papers quote them."""
    plain, adjusted, fisher = {}, {}, {}
    for misfit in fit.local_fit.residuals_by_part:
        data = misfit.part.data
        sizes = data.count.sum(axis=0)
        centre = (data.count * data.mean).sum(axis=0) / sizes
        total = (data.count * (data.mean - centre) ** 2 + data.scatter).sum(axis=0)
        left = (data.count * misfit.residuals**2 + data.scatter).sum(axis=0)
        with np.errstate(all="ignore"):
            unexplained = left / total * (sizes - 1) / (sizes * fit.problem.dof / fit.problem.size)
            for index, response in enumerate(data.responses):
                name = f"{misfit.part.name}.{response}".lstrip(".")
                plain[name] = finite(1 - left[index] / total[index])
                adjusted[name], fisher[name] = finite(1 - unexplained[index]), finite(1 / unexplained[index])
    return plain, adjusted, fisher


def classical(reading: FitSummary) -> Classical:
    return Classical(*determination(reading.fit), _straight_lines(reading))
