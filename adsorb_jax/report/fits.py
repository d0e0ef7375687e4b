"""A fit, for the terminal."""

from __future__ import annotations

from itertools import combinations
from typing import TYPE_CHECKING

from adsorb_jax.report.layout import Page
from adsorb_jax.report.text import decimals, joined, number

if TYPE_CHECKING:
    from adsorb_jax.study.results import FitResult, ModelResult, ParameterResult

_MOST_GROUPS_SHOWN = 30


def _ranked(result: FitResult) -> list[tuple[str, ModelResult]]:
    return sorted(result.models.items(), key=lambda item: (item[1].responses, -(item[1].probability or 0)))


def _verdict(model: ModelResult) -> str:
    if model.objective is None:
        return "fit failed"
    words = {True: "adequate", False: "rejected", None: "not ranked"}[model.adequate]
    if model.collapsed_to:
        return f"{words}, collapsed to {model.collapsed_to.model}"
    return words if model.converged else f"{words}, not converged"


def ranking(page: Page, result: FitResult) -> None:
    page.title("Models, the most probable first")
    page.table(
        ["model", "S", "dof", "χ² limit", "φ", "P", "AICc", "BIC", "verdict"],
        [
            [
                label,
                number(each.objective, 5),
                str(each.dof),
                number(each.chi2_limit),
                *(decimals(value, 4) for value in (each.adequacy, each.probability)),
                *(decimals(value, 1) for value in (each.aicc, each.bic)),
                _verdict(each),
            ]
            for label, each in _ranked(result)
        ],
        words=(0, 8),
    )
    level = number(result.adequacy_level)
    if result.noise.kind == "unknown":
        page.say(f"The noise is unknown, so there is no χ² test: a model stays in while its Akaike weight P ≥ {level}.")
    else:
        page.say(f"A model is adequate while φ, the chance of a misfit S this large, is at least {level}. P = φ/Σφ.")
    for verdict, wanted in (("Adequate", True), ("Rejected", False)):
        if labels := [
            label for label, each in _ranked(result) if each.adequate is wanted and each.objective is not None
        ]:
            page.say(f"{verdict}: {joined(labels)}.", "bold")


def _replicates(page: Page, result: FitResult) -> None:
    for response, found in result.noise.replicates.items():
        page.title(f"Replicates of {response} ({result.units[response] or 'no unit'})")
        if len(found.groups) <= _MOST_GROUPS_SHOWN:
            page.table(
                ["group", "count", "mean", "variance", "95 % from", "to"],
                [
                    [
                        group.label,
                        str(group.count),
                        *(number(each, 5) for each in (group.mean, group.variance)),
                        *(number(each, 3) for each in (group.variance_low, group.variance_high)),
                    ]
                    for group in found.groups
                ],
            )
        agreement = "agree" if found.poolable else "differ"
        tested = f" The variances {agreement}." if found.f_tests or found.bartlett_p is not None else ""
        page.say(f"Pooled variance {number(found.pooled_variance, 7)}, on {found.dof} degrees of freedom.{tested}")


def _parameter_row(name: str, each: ParameterResult) -> list[str]:
    if each.status == "ok":
        return [
            name,
            number(each.value, 6),
            number(each.stderr),
            f"{number(each.low)} to {number(each.high)}",
            each.unit,
        ]
    value = number(each.value, 6) if each.status == "at_bound" else "-"
    return [name, value, "-", each.status.replace("_", " "), each.unit]


def _model(page: Page, label: str, model: ModelResult) -> None:
    page.title(f"{label}: {model.equation}")
    headers = ["parameter", "value", "± error", "95 % interval", "unit"]
    if model.objective is not None:
        page.table(headers, [_parameter_row(*item) for item in model.parameters.items()], words=(0, 4))
    names = list(model.parameters)
    pairs = [(a, b, model.correlation[a][b]) for a, b in combinations(range(len(names)), 2)]
    if known := [f"{names[a]}~{names[b]} {value:.4f}" for a, b, value in pairs if value is not None]:
        page.say(f"Correlations: {', '.join(known)}")
    for name, each in model.derived.items():
        if each.value is not None:
            error = "" if each.stderr is None else f" ± {number(each.stderr)}"
            value = f"{number(each.value, 6)}{error} {each.unit}".strip()
            page.say(f"{name} = {each.formula} = {value}, {each.description}")
    if collapse := model.collapsed_to:
        page.say(f"Its limit, {collapse.model}: {collapse.equation}")
        page.table(headers, [_parameter_row(*item) for item in collapse.parameters.items()], words=(0, 4))


def print_fit(page: Page, result: FitResult) -> None:
    _replicates(page, result)
    for label, model in _ranked(result):
        _model(page, label, model)
        page.warn(each for each in model.warnings if each not in result.warnings)
    ranking(page, result)
    page.warn(result.warnings)
