"""The analysis `two_step`: constants at each temperature and then a law through them, beside the fit in one step."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

import adsorb_jax as aj
from adsorb_jax.toolkit import AnalysisContext, AnalysisOutput, Formula, ModelFit, Notice, ResultTable, StudyModel
from kinetics.casework import Row, margins, row, with_laws
from kinetics.practice.lines import ENERGY_UNITS, FittedLine, fitted_line, shift

_FEWEST_TEMPERATURES = 3


class _Point(NamedTuple):
    temperature: float
    value: float
    error: float


def _second_step(points: list[_Point], reference: float, method: str, confidence: float) -> FittedLine:
    """Its errors come from the scatter about the law alone, as is the custom: the first step's are forgotten."""
    temperature, value, error = np.array(points).T
    design = np.column_stack([np.ones(len(points)), [shift(reference, each) for each in temperature]])
    found = np.linalg.lstsq(design, np.log(value))[0]
    residuals, jacobian = design @ found - np.log(value), design
    if method != "logarithms":
        sd = error if method == "weighted" else np.full(len(points), value.max())
        best = optimize.least_squares(
            lambda line: (np.exp(design @ line) - value) / sd,
            found,
            lambda line: design * (np.exp(design @ line) / sd)[:, None],
            x_scale="jac",
            ftol=1e-14,
            xtol=1e-14,
            gtol=1e-14,
        )
        found, residuals, jacobian = best.x, best.fun, best.jac
    dof, inverse = len(points) - 2, np.linalg.pinv(jacobian)
    reach = float(special.stdtrit(dof, (1 + confidence) / 2))
    return FittedLine(reference, found, inverse @ inverse.T * (residuals @ residuals) / dof, reach)


def _powers(subject: StudyModel, formula: str) -> dict[str, float]:
    """Of the constants in a product; empty for anything else."""
    parsed = Formula.parse(formula)
    if not set(parsed.names) <= set(subject.laws) or " " in formula:
        return {}
    ones = dict.fromkeys(parsed.names, 1.0)
    return {name: round(math.log(parsed.evaluate({**ones, name: math.e}, np)), 9) for name in parsed.names}


def _constants(fit: ModelFit) -> Iterator[tuple[str, float | None, float | None, str, str]]:
    """Each constant and, on a ridge, each combination that is left: its name, value, error, unit and status."""
    for name, each in fit.parameters.items():
        yield name, each.value if each.status == "ok" else None, each.stderr, each.unit, each.status
    for combination in fit.combinations:
        yield combination.formula, combination.value, combination.stderr, "", "ok"


def _compare(subject: StudyModel) -> tuple[list[Row], list[Row], list[Notice]]:
    whole, heat, label = subject.fit(), subject.temperatures(), subject.label
    first, second, notices, points = [], [], [], defaultdict[str, list[_Point]](list)
    for temperature in np.unique(heat).tolist():
        try:
            fit = subject.refit(rows=heat == temperature, isothermal=True)
        except aj.InputError as reason:
            notices.append(Notice("no_degrees_of_freedom", f"{label} is not fitted at {temperature:g} K: {reason}."))
            continue
        for name, value, error, unit, status in _constants(fit):
            cells = {"value": value, "margin": error and fit.reach * error, "unit": unit, "status": status}
            first.append(
                row(model=label, temperature=temperature, constant=name, **cells, objective=fit.objective, dof=fit.dof)
            )
            points[name] += [_Point(temperature, value, error)] if value and error else []

    for name in dict.fromkeys([*subject.laws, *points]):
        powers = {name: 1.0} if name in subject.laws else {} if name in whole.values else _powers(subject, name)
        enough = len(points[name]) >= _FEWEST_TEMPERATURES
        if name in subject.laws and not enough:
            message = (
                f"{label}: {len(points[name])} of the {len(np.unique(heat))} temperatures fix {name} on their own, and "
                f"a second step needs {_FEWEST_TEMPERATURES}. Only the fit in one step gives its law."
            )
            notices.append(Notice("no_second_step", message))
        if not powers or not (enough or name in subject.laws):
            continue
        lines = {"one step": fitted_line(subject, whole, powers)}
        for method in ("weighted", "unweighted", "logarithms") if enough else ():
            lines[f"two steps, {method}"] = _second_step(
                points[name], lines["one step"].reference, method, whole.confidence
            )
        second += [row(model=label, constant=name, method=method, **each.cells) for method, each in lines.items()]
    return first, second, notices


def compare_steps(case: AnalysisContext) -> AnalysisOutput:
    subjects = with_laws(case, case.settings(models=[])["models"])
    found, note = [_compare(each) for each in subjects], margins(subjects[0].fit().confidence)
    first, second = [e for rows, _, _ in found for e in rows], [e for _, rows, _ in found for e in rows]
    tables = {
        "constants": ResultTable(f"The first step: each temperature on its own; {note}", first, {"temperature": "K"}),
        "laws": ResultTable("The logarithm at the reference and the energy, by each method", second, ENERGY_UNITS),
    }
    return AnalysisOutput(tables, [each for *_, notices in found for each in notices])
