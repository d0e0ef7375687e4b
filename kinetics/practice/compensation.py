"""The analysis `compensation`: does ln k0 rise with the energy by more than noise alone would make it?

Errors in the two are so correlated that noise gives a line of slope 1/(R T), T being the harmonic mean of the
temperatures measured at. Krug's test asks whether the slope differs from that.
"""

import math

import numpy as np
from scipy import special

from adsorb_jax.toolkit import GAS_CONSTANT, AnalysisContext, AnalysisOutput, Notice, ResultTable, StudyModel, suggest
from kinetics.casework import Row, margins, row, with_laws
from kinetics.practice.lines import ENERGY_UNITS, FittedLine, fitted_line
from kinetics.practice.series import fit_each

_FEWEST_SERIES = 3


def _regress(subject: StudyModel, constant: str, lines: list[FittedLine], confidence: float) -> tuple[Row, Row]:
    factor, energy = np.array([each.at(math.inf).values for each in lines]).T
    factor, energy, dof = factor - factor.mean(), energy - energy.mean(), len(lines) - 2
    harmonic = 1 / np.mean(1 / np.unique(subject.temperatures()))
    with np.errstate(all="ignore"):
        slope = energy @ factor / (energy @ energy)
        left = np.sum((factor - slope * energy) ** 2)
        error = np.sqrt(left / dof / (energy @ energy))
        p = 2 * special.stdtr(dof, -abs(slope - 1 / (GAS_CONSTANT * harmonic)) / error)
        regression = row(
            model=subject.label,
            constant=constant,
            slope=slope,
            margin=special.stdtrit(dof, (1 + confidence) / 2) * error,
            r_squared=1 - left / (factor @ factor),
            slope_at_reference=slope - 1 / (GAS_CONSTANT * lines[0].reference),
        )
    isokinetic = 1 / (GAS_CONSTANT * slope) if slope > 0 else None
    verdict = "not shown: noise alone gives such a line"
    if p < 1 - confidence:
        verdict = (
            "more than noise, unless the rate law is wrong" if isokinetic else "no compensation: the line does not rise"
        )
    return regression, row(model=subject.label, isokinetic=isokinetic, harmonic_mean=harmonic, p=p, verdict=verdict)


def examine_compensation(case: AnalysisContext) -> AnalysisOutput:
    settings = case.settings(models=[], by="series", constant="")
    points, regressions, tests, notices = [], [], [], []
    for subject in with_laws(case, settings["models"]):
        constant = settings["constant"] or next(iter(subject.laws))
        if constant not in subject.laws:
            raise case.refusal(
                "constant", f"{subject.label} has no law for '{constant}'. {suggest(constant, subject.laws)}"
            )
        fits, skipped = fit_each(case, subject, settings["by"], "compensation")
        lines = {label: fitted_line(subject, fit, {constant: 1.0}) for label, fit in fits.items()}
        lines = {label: each for label, each in lines.items() if np.isfinite(each.values).all()}
        for label, each in lines.items():
            points.append(row(model=subject.label, series=label, **each.cells, ln_factor=each.at(math.inf).values[0]))
        notices += skipped
        if len(lines) < _FEWEST_SERIES:
            message = f"{subject.label}: {len(lines)} series fix the law of {constant}; it takes {_FEWEST_SERIES}."
            notices.append(Notice("too_few_series", message))
            continue
        regression, test = _regress(subject, constant, list(lines.values()), subject.fit().confidence)
        regressions.append(regression)
        tests.append(test)
    slopes = dict.fromkeys(("slope", "margin", "slope_at_reference"), "mol/kJ")
    tables = {
        "series": ResultTable(f"Each series' law; {margins(subject.fit().confidence)}", points, ENERGY_UNITS),
        "regression": ResultTable("The logarithm of the factor against the energy", regressions, slopes),
        "krug": ResultTable(
            "Krug's test of the isokinetic temperature", tests, {"isokinetic": "K", "harmonic_mean": "K"}
        ),
    }
    return AnalysisOutput(tables, notices)
