"""A fit's standings and numbers, for the terminal and the page."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

from adsorb_jax.errors import Notice
from adsorb_jax.report import uncertainty
from adsorb_jax.report.layout import Page
from adsorb_jax.report.text import decimals, joined, number, percent, with_error
from adsorb_jax.results.names import CUSTOMARY, stem_of

if TYPE_CHECKING:
    from adsorb_jax.data.replicates import Replicates
    from adsorb_jax.results.fit import FitResult, ModelResult, ParameterResult

OF_THE_AREA = ("no_surface_area", "adsorptive_assumed")

_MOST_GROUPS_SHOWN = 30
_ORDER = {True: 0, None: 1, False: 1}


def has(model: ModelResult, code: str) -> bool:
    return any(each.code == code for each in model.warnings)


def no_model(models: Mapping[str, ModelResult]) -> str | None:
    """What a verdict opens with when none of these rivals describes the data."""
    fitted = [each for each in models.values() if each.objective is not None]
    if not fitted or any(each.adequate is not False for each in fitted):
        return None
    if all(each.no_uptake for each in fitted):
        return "There is no measurable uptake, so no model applies."
    if any(has(each, "lack_of_fit") for each in fitted):
        return "No model describes the data: what each leaves over is not noise."
    return "No model describes the data: none fits to within the noise."


def suffices(models: Mapping[str, ModelResult], name: Callable[[str], str] = str) -> str | None:
    """The smallest of several survivors, if others are larger."""
    kept = {label: each for label, each in models.items() if each.adequate}
    most = max((each.dof for each in kept.values()), default=0)
    smallest = [label for label, each in kept.items() if each.dof == most]
    if len(smallest) == len(kept):
        return None
    return (
        f"A simpler model suffices: the data need no more parameters than those of {' or '.join(map(name, smallest))}."
    )


def rivals(result: FitResult) -> list[dict[str, ModelResult]]:
    groups: dict[object, dict[str, ModelResult]] = {}
    for label, each in ranked(result):
        groups.setdefault((each.group, each.across_groups, *each.responses), {})[label] = each
    return list(groups.values())


def word(model: ModelResult) -> str:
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
            bool(item[1].across_groups),
            item[1].responses,
            _ORDER[item[1].adequate],
            -(item[1].probability or 0),
        ),
    )


def _verdict(model: ModelResult, name: Callable[[str], str]) -> str:
    if model.objective is None:
        return "fit failed"
    words = word(model) + (
        ", lack of fit"
        if has(model, "lack_of_fit")
        else f", worse than {name(model.beaten_by or '')}" * bool(model.beaten_by)
    )
    if model.collapsed_to:
        return f"{words}, collapsed to {name(model.collapsed_to.model)}"
    return words if model.converged else f"{words}, not converged"


def verdicts(page: Page, result: FitResult) -> None:
    groups, name = rivals(result), page.names.model
    for models in (each for each in groups if no_model(each)):
        page.say(f"Of {joined(map(name, models))}: " * (len(groups) > 1) + str(no_model(models)), "bold")
    for verdict in ("adequate", "in play", "not ranked", "rejected"):
        if labels := [label for label, each in ranked(result) if word(each) == verdict and each.objective is not None]:
            page.say(f"{verdict.capitalize()}: {joined(map(name, labels))}.", "bold")
    if failed := [label for label, each in result.models.items() if each.objective is None]:
        page.say(f"Could not be fitted: {joined(map(name, failed))}.", "bold")
    if len(groups) == 1 and (text := suffices(groups[0], name)):
        page.say(text)


def standings(page: Page, result: FitResult, models: Mapping[str, ModelResult]) -> None:
    page.title("Models, the most probable first")
    tested = any(each.adequacy is not None for each in result.models.values())
    headers = ["model", "S", "dof", *["χ² limit", "φ"] * tested, "P", "AICc", "BIC", "R²", "verdict"]
    rows = [
        [
            page.names.model(label),
            number(each.objective, 5),
            str(each.dof),
            *[number(each.chi2_limit), decimals(each.adequacy, 4)] * tested,
            decimals(each.probability, 4),
            *(decimals(value, 1) for value in (each.aicc, each.bic)),
            r_squared(each),
            _verdict(each, lambda label: page.names.model(stem_of(label))),
        ]
        for label, each in models.items()
    ]
    page.table(headers, rows, words=(0, len(headers) - 1))
    level = number(result.adequacy_level)
    if not tested:
        page.say(
            "The noise is unknown, so there is no χ² test. A model stays in unless a rival fits significantly better, "
            "or its residuals are not noise. P, the Akaike weight, only ranks, and R² tests nothing."
        )
    else:
        page.say(
            f"A model is adequate while φ, the chance of a misfit S this large, is at least {level}. P = φ/Σφ. "
            "R² tests nothing."
        )
    if any(each.adequate and (each.adequacy or 1) < result.adequacy_level for each in result.models.values()):
        page.say("A model with a smaller φ stays in where the variance, pooled from few replicates, may be to blame.")


def r_squared(model: ModelResult) -> str:
    """Of several responses, the lowest."""
    return decimals(min((each for each in (model.r_squared or {}).values() if each is not None), default=None), 4)


def ranking(page: Page, result: FitResult) -> None:
    verdicts(page, result)
    standings(page, result, dict(ranked(result)))


def _pooled(found: Replicates) -> str:
    agreement = "agree" if found.poolable else "differ"
    tested = f" The variances {agreement}." if found.f_tests or found.bartlett_p is not None else ""
    return f"Pooled variance {number(found.pooled_variance, 7)}, on {found.dof} degrees of freedom.{tested}"


def pooled_variances(page: Page, result: FitResult) -> None:
    for response, found in result.noise.replicates.items():
        page.say(f"Replicates of {response}: {_pooled(found)}")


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
        page.say(_pooled(found))


def _parameters(page: Page, label: str, parameters: dict[str, ParameterResult], confidence: float) -> None:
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
        row = [page.names.symbol(label, name), value, number(each.stderr), interval]
        if each.profile_ends:
            row.append(uncertainty.span(each.profile_low, each.profile_high, each.profile_ends))
        if found := each.bootstrap:
            row += [f"{number(found.low)} to {number(found.high)}", decimals(found.coverage, 3)]
        rows.append([*row, page.names.unit(each.unit)])
    headers = ["parameter", "value", "± error", f"{percent(confidence)} interval"]
    headers += ["by profile"] * profiled + ["by bootstrap", "linear coverage"] * resampled
    page.table([*headers, "unit"], rows, words=(0, len(headers)))


def _constants(page: Page, label: str, model: ModelResult) -> None:
    for name, each in model.derived.items():
        if each.value is not None:
            value = f"{with_error(each.value, each.stderr)} {page.names.unit(each.unit)}".strip()
            is_told = each.description and (
                name in CUSTOMARY or name.startswith(("measured_", "stoichiometric_", "capacity"))
            )
            formula = "" if is_told else f"{each.formula} = "
            words = each.description.removeprefix("R_L ") if page.has_pictures else each.description
            page.say(", ".join(filter(None, [f"{page.names.symbol(label, name)} = {formula}{value}", words])))
        elif not each.description:
            page.say(f"{name} = {each.formula} has no value that the data fix")


def estimates(page: Page, label: str, model: ModelResult, confidence: float, with_constants: bool) -> None:
    page.equation(label, model.equation)
    if model.objective is None:
        return
    _parameters(page, label, model.parameters, confidence)
    if with_constants:
        _constants(page, label, model)
    if collapse := model.collapsed_to:
        page.say(f"Its limit, {page.names.model(collapse.model)}: {collapse.equation}")
        _parameters(page, collapse.model, collapse.parameters, confidence)


def surface_areas(page: Page, models: Mapping[str, ModelResult]) -> None:
    """They rest on a few points at low pressure, whether or not BET describes the rest."""
    for model in models.values():
        if area := model.derived.get("surface_area"):
            value = f"{with_error(area.value, area.stderr)} {page.names.unit(area.unit)}"
            page.say(f"Surface area{f' of {model.group}' * bool(model.group)}: {value}, {area.description}.", "bold")
    page.warn(dict.fromkeys(e for model in models.values() for e in model.warnings if e.code in OF_THE_AREA))


def warnings_by_group(page: Page, label: str, models: Mapping[str, ModelResult], shown: Sequence[Notice]) -> None:
    """Each once, with the groups that it is of."""
    own = (e for model in models.values() for e in model.warnings if e not in shown and e.code not in OF_THE_AREA)
    for notice in dict.fromkeys(own):
        groups = "; ".join(group for group, model in models.items() if notice in model.warnings)
        page.warn([Notice(notice.code, f"{label}[{groups}]: {notice.message}")])


def _model(page: Page, label: str, model: ModelResult, confidence: float) -> None:
    estimates(page, label, model, confidence, with_constants=True)
    if model.objective is None:
        return
    names = [page.names.symbol(label, each) for each in model.parameters]
    uncertainty.correlations(page, "Correlations", names, model.correlation)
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
