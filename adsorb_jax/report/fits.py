"""A fit, for the terminal."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

from adsorb_jax.report import uncertainty
from adsorb_jax.report.layout import Page
from adsorb_jax.report.text import decimals, joined, number, percent

if TYPE_CHECKING:
    from adsorb_jax.results.fit import FitResult, ModelResult, ParameterResult

_MOST_GROUPS_SHOWN = 30


_ORDER = {True: 0, None: 1, False: 1}


def has(model: ModelResult, code: str) -> bool:
    return any(each.code == code for each in model.warnings)


def no_model(models: Mapping[str, ModelResult]) -> str | None:
    """What a verdict opens with when none of these rivals describes the data."""
    fitted = [each for each in models.values() if each.objective is not None]
    if not fitted or any(each.adequate is not False for each in fitted):
        return None
    if all(any("no measurable uptake:" in notice.message for notice in each.warnings) for each in fitted):
        return "There is no measurable uptake, so no model applies."
    if any(has(each, "lack_of_fit") for each in fitted):
        return "No model describes the data: what each leaves over is not noise."
    return "No model describes the data: none fits to within the noise."


def suffices(models: Mapping[str, ModelResult]) -> str | None:
    """The smallest of several survivors, if others are larger."""
    kept = {label: each for label, each in models.items() if each.adequate}
    most = max((each.dof for each in kept.values()), default=0)
    smallest = [label for label, each in kept.items() if each.dof == most]
    if len(smallest) == len(kept):
        return None
    return f"A simpler model suffices: the data need no more parameters than those of {' or '.join(smallest)}."


def rivals(result: FitResult) -> list[dict[str, ModelResult]]:
    groups: dict[object, dict[str, ModelResult]] = {}
    for label, each in ranked(result):
        groups.setdefault((each.group, *each.responses), {})[label] = each
    return list(groups.values())


def _word(model: ModelResult) -> str:
    """Only a model that has passed a test against the noise is called adequate."""
    if model.adequate:
        return "adequate" if model.adequacy is not None or model.lack_of_fit else "in play"
    return "not ranked" if model.adequate is None else "rejected"


def ranked(result: FitResult) -> list[tuple[str, ModelResult]]:
    groups = list(dict.fromkeys(each.group for each in result.models.values()))
    return sorted(
        result.models.items(),
        key=lambda item: (
            groups.index(item[1].group),
            item[1].responses,
            _ORDER[item[1].adequate],
            -(item[1].probability or 0),
        ),
    )


def _verdict(model: ModelResult) -> str:
    if model.objective is None:
        return "fit failed"
    words = _word(model) + (
        ", lack of fit" if has(model, "lack_of_fit") else f", worse than {model.beaten_by}" * bool(model.beaten_by)
    )
    if model.collapsed_to:
        return f"{words}, collapsed to {model.collapsed_to.model}"
    return words if model.converged else f"{words}, not converged"


def ranking(page: Page, result: FitResult) -> None:
    page.title("Models, the most probable first")
    groups = rivals(result)
    for models in (each for each in groups if no_model(each)):
        page.say(f"Of {joined(models)}: " * (len(groups) > 1) + str(no_model(models)), "bold")
    tested = any(each.adequacy is not None for each in result.models.values())
    headers = ["model", "S", "dof", *["χ² limit", "φ"] * tested, "P", "AICc", "BIC", "verdict"]
    rows = [
        [
            label,
            number(each.objective, 5),
            str(each.dof),
            *[number(each.chi2_limit), decimals(each.adequacy, 4)] * tested,
            decimals(each.probability, 4),
            *(decimals(value, 1) for value in (each.aicc, each.bic)),
            _verdict(each),
        ]
        for label, each in ranked(result)
    ]
    page.table(headers, rows, words=(0, len(headers) - 1))
    level = number(result.adequacy_level)
    if not tested:
        page.say(
            "The noise is unknown, so there is no χ² test. A model stays in unless a rival fits significantly better, "
            "or its residuals are not noise. P, the Akaike weight, only ranks."
        )
    else:
        page.say(f"A model is adequate while φ, the chance of a misfit S this large, is at least {level}. P = φ/Σφ.")
    if any(each.adequate and (each.adequacy or 1) < result.adequacy_level for each in result.models.values()):
        page.say("A model with a smaller φ stays in where the variance, pooled from few replicates, may be to blame.")
    for word in ("adequate", "in play", "not ranked", "rejected"):
        if labels := [label for label, each in ranked(result) if _word(each) == word and each.objective is not None]:
            page.say(f"{word.capitalize()}: {joined(labels)}.", "bold")
    if len(groups) == 1 and (text := suffices(groups[0])):
        page.say(text)


def _replicates(page: Page, result: FitResult) -> None:
    for response, found in result.noise.replicates.items():
        page.title(f"Replicates of {response} ({result.units[response] or 'no unit'})")
        repeated = [group for group in found.groups if group.count > 1]
        if len(repeated) <= _MOST_GROUPS_SHOWN:
            page.table(
                ["group", "count", "mean", "variance", "95 % from", "to"],
                [
                    [
                        group.label,
                        str(group.count),
                        *(number(each, 5) for each in (group.mean, group.variance)),
                        *(number(each, 3) for each in (group.variance_low, group.variance_high)),
                    ]
                    for group in repeated
                ],
            )
        agreement = "agree" if found.poolable else "differ"
        tested = f" The variances {agreement}." if found.f_tests or found.bartlett_p is not None else ""
        page.say(f"Pooled variance {number(found.pooled_variance, 7)}, on {found.dof} degrees of freedom.{tested}")


def _parameters(page: Page, parameters: dict[str, ParameterResult], confidence: float) -> None:
    profiled = any(each.profile_ends for each in parameters.values())
    resampled = any(each.bootstrap for each in parameters.values())
    rows = []
    for name, each in parameters.items():
        value = number(each.value, 6) if each.status in ("ok", "at_bound") else "-"
        interval = (
            f"{number(each.low)} to {number(each.high)}" if each.status == "ok" else each.status.replace("_", " ")
        )
        if each.lower_bound is not None:
            interval = f"above {number(each.lower_bound, 3)} (one-sided)"
        row = [name, value, number(each.stderr), interval]
        if each.profile_ends:
            row.append(uncertainty.span(each.profile_low, each.profile_high, each.profile_ends))
        if found := each.bootstrap:
            row += [f"{number(found.low)} to {number(found.high)}", decimals(found.coverage, 3)]
        rows.append([*row, each.unit])
    headers = ["parameter", "value", "± error", f"{percent(confidence)} interval"]
    headers += ["by profile"] * profiled + ["by bootstrap", "linear coverage"] * resampled
    page.table([*headers, "unit"], rows, words=(0, len(headers)))


def _model(page: Page, label: str, model: ModelResult, confidence: float) -> None:
    page.title(f"{label}: {model.equation}")
    if model.objective is None:
        return
    _parameters(page, model.parameters, confidence)
    uncertainty.correlations(page, "Correlations", list(model.parameters), model.correlation)
    for name, each in model.derived.items():
        if each.value is not None:
            error = "" if each.stderr is None else f" ± {number(each.stderr)}"
            value = f"{number(each.value, 6)}{error} {each.unit}".strip()
            page.say(", ".join(filter(None, [f"{name} = {each.formula} = {value}", each.description])))
        elif not each.description:
            page.say(f"{name} = {each.formula} has no value that the data fix")
    if collapse := model.collapsed_to:
        page.say(f"Its limit, {collapse.model}: {collapse.equation}")
        _parameters(page, collapse.parameters, confidence)
    if model.regions:
        uncertainty.regions(page, model.regions, confidence)
    if model.diagnostics:
        uncertainty.diagnostics(page, model)
    if model.classical:
        uncertainty.classical(page, model.classical)


def print_models(page: Page, result: FitResult) -> None:
    _replicates(page, result)
    if constants := ", ".join(f"{name} = {number(each)}" for name, each in result.noise.constants.items()):
        page.say(f"The variance of a conversion is scale·[(1−X) ln(1−X)]² + floor, in %², with {constants}.")
    for label, model in ranked(result):
        _model(page, label, model, result.confidence)
        page.warn(each for each in model.warnings if each not in result.warnings)
    if result.comparisons and any(each.diagnostics for each in result.models.values()):
        uncertainty.comparisons(page, result)


def print_fit(page: Page, result: FitResult) -> None:
    print_models(page, result)
    ranking(page, result)
    if result.assumptions:
        page.title("What was assumed")
        for each in result.assumptions:
            page.say(each)
    page.warn(result.warnings)
