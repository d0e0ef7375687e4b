"""The analysis `differential`: a fixed bed's data treated as rates, beside the integral fit."""

import numpy as np

from adsorb_jax.toolkit import AnalysisContext, AnalysisOutput, Notice, ResultTable, StudyModel, suggest
from kinetics.casework import Row, chosen, margins, row
from kinetics.reactors.kinds import Differential, FixedBed

_CHOICES = {"composition": ("outlet", "mean", "feed"), "weights": ("noise", "replicates")}


def _suits(subject: StudyModel) -> bool:
    bed = subject.model
    single = isinstance(bed, FixedBed) and len(bed.chemistry.steps) == 1
    return single and subject.has_measurements and subject.measured == ("conversion",)


def _replicated_rates(case: AnalysisContext, subject: StudyModel, bed: FixedBed) -> np.ndarray:
    """The deviation of each conversion, if all the rates at one temperature scatter as its replicates do."""
    data, groups = subject.columns(), subject.replicates()
    if not {each.name for each in bed.operation} | set(bed.chemistry.fed) <= set(data):
        raise case.refusal("weights", f'{subject.label} estimates a condition, so its rates are unknown. Use "noise".')
    per_rate = bed.contact(data) / data[bed.chemistry.fed[0]]
    rates, heat, sd = data["conversion"] / per_rate, data.get("temperature", 0 * groups), np.zeros(len(groups))
    for temperature in np.unique(heat):
        members = [rates[groups == each] for each in np.unique(groups[heat == temperature])]
        scatter, dof = sum(each.var() * len(each) for each in members), sum(len(each) - 1 for each in members)
        if not scatter:
            shown = " at {:g} {}".format(*subject.reported("temperature", temperature)) if "temperature" in data else ""
            raise case.refusal("weights", f'no replicates scatter{shown}. Label them under [data], or use "noise".')
        sd[heat == temperature] = np.sqrt(scatter / dof)
    return sd * per_rate


def _compare(
    case: AnalysisContext, subject: StudyModel, composition: str, weights: str
) -> tuple[list[Row], list[Row], list[Notice]]:
    bed, data = subject.model, subject.columns()
    assert isinstance(bed, FixedBed)
    thin = Differential(bed.chemistry, bed.catalytic, units=bed.units, composition=composition)
    sd = {"conversion": _replicated_rates(case, subject, bed)} if weights == "replicates" else None
    measured = {"measured_conversion": np.clip(data["conversion"], 0, 100)}
    fits = {"integral": subject.fit(), "differential": subject.refit(model=thin, inputs=measured, sd=sd)}
    estimates, verdicts = [], []
    for name in subject.estimated:
        cells: dict[str, float | None] = {}
        for method, fit in fits.items():
            each = fit.parameters[name]
            cells |= {method: each.value if each.status in ("ok", "at_bound") else None}
            cells |= {f"{method}_margin": each.stderr and fit.reach * each.stderr}
        estimates.append(row(model=subject.label, parameter=name, **cells, unit=each.unit))
    for method, fit in fits.items():
        misses = subject.forecast(data, fit.values).value[:, 0] - subject.reported("conversion", data["conversion"])[0]
        error = np.sqrt(np.mean(misses**2)) if fit.converged else None
        verdicts.append(
            row(model=subject.label, method=method, objective=fit.objective, dof=fit.dof, conversion_error=error)
        )
    notices = thin.check_predictions(data)
    if not fits["differential"].converged:
        notices.append(Notice("not_converged", f"The differential fit of {subject.label} did not converge."))
    return estimates, verdicts, notices


def compare_reactors(case: AnalysisContext) -> AnalysisOutput:
    settings = case.settings(models=[], **{key: each[0] for key, each in _CHOICES.items()})
    for key in (key for key, each in _CHOICES.items() if settings[key] not in each):
        raise case.refusal(key, f"{settings[key]!r} is not allowed. {suggest(settings[key], _CHOICES[key])}")
    need = 'of kind "fixed_bed", with one reaction and only its conversion measured'
    subjects = chosen(case, settings["models"], _suits, need)
    found = [_compare(case, each, settings["composition"], settings["weights"]) for each in subjects]
    estimates, verdicts = [e for rows, _, _ in found for e in rows], [e for _, rows, _ in found for e in rows]
    title = f"The bed integrated, and its rate taken at the {settings['composition']} composition"
    units = {"conversion_error": subjects[0].reported("conversion", 0.0)[1]}
    tables = {
        "parameters": ResultTable(f"{title}; {margins(subjects[0].fit().confidence)}", estimates),
        "methods": ResultTable(
            "Root mean square error when each method's estimates are put in the real bed", verdicts, units
        ),
    }
    return AnalysisOutput(tables, [each for *_, notices in found for each in notices])
