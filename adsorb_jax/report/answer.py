"""A fit in the terminal: the verdict, the models that survive, and the rest on request."""

from __future__ import annotations

from typing import TYPE_CHECKING

from adsorb_jax.report import comparison, fits
from adsorb_jax.report.layout import Page
from adsorb_jax.report.text import joined
from adsorb_jax.results.names import stem_of

if TYPE_CHECKING:
    from adsorb_jax.results.fit import FitResult, ModelResult

_MOST_GROUPS, _MOST_IN_FULL = 48, 4
# What the table of estimates shows by itself.
_IN_THE_TABLE = ("poorly_determined", "collapsed", "not_identifiable", "weakly_identifiable", "not_ranked")


def _survivors(models: dict[str, ModelResult]) -> dict[str, ModelResult]:
    """Or else the least bad."""
    fitted = {label: each for label, each in models.items() if each.objective is not None}
    kept = {label: each for label, each in fitted.items() if each.adequate is not False}
    return kept or dict(sorted(fitted.items(), key=lambda each: each[1].bic or 0)[:1])


def _of_one_group(page: Page, result: FitResult) -> None:
    fits.verdicts(page, result)
    fits.surface_areas(page, result.models)
    page.warn(result.warnings)
    comparison.energies(page, result)
    shown = {label: each for own in fits.rivals(result) for label, each in _survivors(own).items()}
    fits.standings(page, result, shown)
    fits.pooled_variances(page, result)
    leaders = [next(iter(_survivors(own)), None) for own in fits.rivals(result)]
    distinct = [label for label, each in shown.items() if not each.collapsed_to]
    simplest = max(distinct, key=lambda label: shown[label].dof, default=None)
    for label, each in shown.items():
        if label in (*leaders, *distinct[:_MOST_IN_FULL], simplest):
            fits.estimates(page, label, each, result.confidence, with_constants=label in leaders)
            told = fits.OF_THE_AREA + (() if label in leaders else _IN_THE_TABLE)
            page.warn(notice for notice in each.warnings if notice not in result.warnings and notice.code not in told)


def _of_groups(page: Page, result: FitResult) -> None:
    shown: set[str] = set()
    across: dict[str, ModelResult] = {}
    for own in fits.rivals(result)[:_MOST_GROUPS]:
        label, first = next(iter(own.items()))
        if comparison.is_across(result, label):
            across |= own
            continue
        kept = _survivors(own)
        shown |= {label.removesuffix(f"[{first.group}]") for label in kept}
        verb = "survives" if len(kept) == 1 else "survive"
        said = f"{joined(map(stem_of, kept))} {verb}." if kept else "No model could be fitted."
        page.say(f"{first.group}: {fits.no_model(own) or said}", "bold")
    fits.surface_areas(page, result.models)
    page.warn(result.warnings)
    comparison.energies(page, result)
    page.title("The most probable models (± one standard error)")
    models = {label: own for label, own in comparison.by_model(result).items() if label in shown}
    models = dict(list(models.items())[:_MOST_IN_FULL])
    comparison.models_by_groups(page, models)
    for label, own in models.items():
        page.say(f"{label}: {next(iter(own.values())).equation}")
    for label, own in list(models.items())[:1]:
        fits.warnings_by_group(page, label, own, result.warnings)
    for label, each in across.items():
        fits.estimates(page, label, each, result.confidence, with_constants=False)
        page.warn(notice for notice in each.warnings if notice not in result.warnings)


def print_fit(page: Page, result: FitResult, details: bool = False) -> None:
    is_grouped = len(comparison.groups_of(comparison.by_model(result))) > 1
    if details:
        fits.ranking(page, result)
        page.warn(result.warnings)
        comparison.energies(page, result)
        fits.print_models(page, result)
    else:
        (_of_groups if is_grouped else _of_one_group)(page, result)
    if result.assumptions:
        page.title("What was assumed")
        for each in result.assumptions:
            page.say(each)
    if not details:
        page.title("For every model's numbers, add --details; for the plots, --report FILE.html.")
