"""Designs and sweeps, for the terminal."""

from __future__ import annotations

from typing import TYPE_CHECKING

from adsorb_jax.report.fits import ranking
from adsorb_jax.report.layout import Page
from adsorb_jax.report.text import amount, heading, number

if TYPE_CHECKING:
    from adsorb_jax.study.design_results import DesignResult, SweepResult
    from adsorb_jax.study.results import FitResult

_MOST_RUNNERS_UP_SHOWN = 5


def _aim(pair: list[str] | None, models: list[str]) -> str:
    return f"to tell {pair[0]} from {pair[1]}" if pair else f"to sharpen the parameters of {models[0]}"


def _runners_up(page: Page, result: DesignResult) -> None:
    page.title("Runners-up")
    names = list(result.units)
    rows = [
        [
            "" if index else " vs ".join(each.pair or result.models),
            "" if index else number(each.value, 5),
            *(amount(run.conditions[name], "") if name in run.conditions else "-" for name in names),
        ]
        for each in result.runners_up[:_MOST_RUNNERS_UP_SHOWN]
        for index, run in enumerate(each.runs)
    ]
    page.table(["pair" if result.pair else "model", "value", *(heading(n, result.units[n]) for n in names)], rows)
    if (hidden := len(result.runners_up) - _MOST_RUNNERS_UP_SHOWN) > 0:
        page.say(f"--json lists {hidden} more.")


def print_design(page: Page, result: DesignResult, fitted: FitResult | None) -> None:
    if fitted:
        ranking(page, fitted)
    if result.runners_up:
        _runners_up(page, result)
    several = len(result.runs) > 1
    page.title(f"Next {len(result.runs)} runs," if several else "Next run,", _aim(result.pair, result.models))
    for index, run in enumerate(result.runs, start=1):
        recipe = ", ".join(f"{name} = {amount(value, result.units[name])}" for name, value in run.conditions.items())
        page.say(f"  {f'{index}. ' * several}{recipe}", "bold green")
        for label, predicted in run.predictions.items():
            values = (f"{name} = {amount(value, result.response_units[name])}" for name, value in predicted.items())
            page.say(f"     {label} predicts {'; '.join(values)}")
    page.say(f"Criterion {result.criterion} = {number(result.value, 6)}")
    page.warn(result.warnings)


def print_sweep(page: Page, result: SweepResult) -> None:
    reused = f", of which {result.reused:,} were there already" if result.reused else ""
    page.say(f"{result.folder} holds {result.candidates:,} candidates{reused}. Open it with pandas.read_parquet.")
    best = result.best
    page.title("Best candidate,", _aim(best.pair, result.models))
    recipe = ", ".join(f"{name} = {amount(value, result.units[name])}" for name, value in best.conditions.items())
    page.say(f"  {recipe}", "bold green")
    page.say(f"Criterion {result.criterion} = {number(best.value, 6)}")
    page.warn(result.warnings)
