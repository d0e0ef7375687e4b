"""The analysis `reference_temperature`: where to hold each law so that the estimates are least entangled.

Moving a reference is a linear map of the parameters (Schwaab and Pinto 2007; Schwaab, Lemos and Pinto 2008), so
nothing is fitted again.
"""

import math

import numpy as np
from scipy import optimize

from adsorb_jax.toolkit import GAS_CONSTANT, AnalysisContext, AnalysisOutput, Notice, ResultTable, StudyModel, listing
from kinetics.casework import Row, row, with_laws
from kinetics.practice.lines import FittedLine, fitted_line, shift

_ROOM = 2.0  # a reference may be this many times colder or warmer than the data
_STARTS = 12


def _norm(covariance: np.ndarray, shifts: np.ndarray) -> float:
    """The root mean square of the correlations once the laws, whose pairs of parameters come first, are moved."""
    move, levels = np.eye(len(covariance)), 2 * np.arange(len(shifts))
    move[levels, levels + 1] = shifts
    moved = move @ covariance @ move.T
    squares = moved**2 / np.outer(np.diag(moved), np.diag(moved))
    return math.sqrt(np.mean(squares[np.triu_indices(len(moved), 1)]))


def _alone(line: FittedLine) -> float:
    """The reference of zero correlation and least variance; NaN if that is no temperature."""
    inverse = 1 / line.reference + GAS_CONSTANT * line.covariance[0, 1] / line.covariance[1, 1]
    return 1 / inverse if inverse > 0 else math.nan


def _together(covariance: np.ndarray, lines: list[FittedLine], heat: np.ndarray) -> np.ndarray:
    references = np.array([each.reference for each in lines])
    low, high = heat.min() / _ROOM, heat.max() * _ROOM
    alone = np.clip(np.nan_to_num([_alone(each) for each in lines], nan=high), low, high)
    starts = [alone, *np.random.default_rng(0).uniform(low, high, (_STARTS * (len(lines) > 1), len(lines)))]

    def cost(logarithms: np.ndarray) -> float:
        return _norm(covariance, (1 / references - np.exp(-logarithms)) / GAS_CONSTANT) ** 2

    bounds, options = [(math.log(low), math.log(high))] * len(lines), {"ftol": 1e-14, "gtol": 1e-10}
    found = (optimize.minimize(cost, np.log(each), jac="3-point", bounds=bounds, options=options) for each in starts)
    return np.exp(min(found, key=lambda each: each.fun).x)


def _examine(subject: StudyModel) -> tuple[list[Row], list[Row], list[Notice]]:
    fit = subject.fit()
    every = {name: fitted_line(subject, fit, {name: 1.0}) for name in subject.laws}
    lines = {name: each for name, each in every.items() if np.isfinite(each.covariance).all()}
    notices = []
    if lost := [name for name in every if name not in lines]:
        message = f"{subject.label}: the fit does not give both parameters of {listing(lost)}, so no reference is best."
        notices.append(Notice("no_reference", message))
    if not lines:
        return [], [], notices
    ruled = {name for law in subject.laws.values() for name in law.parameters}
    others = [f"`{name}`" for name, each in fit.parameters.items() if name not in ruled and each.status == "ok"]
    formulas = [text for name in lines for text in (subject.laws[name].logarithm, subject.laws[name].energy)]
    covariance = fit.functions(formulas + others, subject.fixed)[1]
    best = _together(covariance, list(lines.values()), subject.temperatures())
    rows = [
        row(
            model=subject.label,
            constant=name,
            reference=line.reference,
            correlation=line.correlation,
            classical_correlation=line.at(math.inf).correlation,
            best_alone=_alone(line),
            best=each,
            logarithm_there=line.at(each).values[0],
        )
        for (name, line), each in zip(lines.items(), best, strict=True)
    ]
    classical = np.array([shift(line.reference, math.inf) for line in lines.values()])
    moved = np.array([shift(line.reference, each) for line, each in zip(lines.values(), best, strict=True)])
    norms = {
        "classical": _norm(covariance, classical),
        "now": _norm(covariance, 0 * moved),
        "best": _norm(covariance, moved),
    }
    return rows, [row(model=subject.label, **norms)], notices


def best_references(case: AnalysisContext) -> AnalysisOutput:
    found = [_examine(each) for each in with_laws(case, case.settings(models=[])["models"])]
    title = "References that free each constant from its energy (best_alone), and that lower all correlations (best)"
    tables = {
        "references": ResultTable(
            title, [e for rows, _, _ in found for e in rows], dict.fromkeys(("reference", "best_alone", "best"), "K")
        ),
        "correlations": ResultTable(
            "Root mean square of all the correlations", [e for _, rows, _ in found for e in rows]
        ),
    }
    return AnalysisOutput(tables, [each for *_, notices in found for each in notices])
