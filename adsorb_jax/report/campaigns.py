"""Rehearsed campaigns, for the terminal."""

from __future__ import annotations

from typing import TYPE_CHECKING

from adsorb_jax.report.designs import recipe
from adsorb_jax.report.layout import Page
from adsorb_jax.report.text import joined, number

if TYPE_CHECKING:
    from adsorb_jax.results.design import CampaignResult, Stage

_MOST_SCENARIOS_SHOWN = 20


def _shares(stage: Stage) -> list[str]:
    return [f"{100 * each:.1f}" for each in (stage.right, stage.wrong, stage.undecided)]


def print_campaign(page: Page, result: CampaignResult) -> None:
    count, (first, *others) = result.campaigns * len(result.scenarios), result.scenarios.values()
    values = ", ".join(f"{name} = {number(value)}" for name, value in first.parameters.items())
    truth = f"over {len(result.scenarios)} scenarios" if others else f"in which {first.truth} is true, with {values}"
    page.say(f"{count:,} campaigns for each strategy, {truth}. They fit {joined(result.models)}.")
    for run in result.start:
        page.say(f"  Start: {recipe(result.units, run)}")
    if result.replicates > 1:
        page.say(f"Each run is made {result.replicates} times.")
    for name, stages in result.strategies.items():
        page.title(f"{name}: per cent of the campaigns after each run")
        rows = [[str(each.runs), *_shares(each), number(100 * each.parameter_error, 3)] for each in stages]
        page.table(["runs", "right", "wrong", "undecided", "parameter error (%)"], rows, words=())
    if others:
        page.title("Per cent right / wrong / undecided at the end")
        shown = list(result.scenarios.items())[:_MOST_SCENARIOS_SHOWN]
        rows = [[key, own.truth, *(" / ".join(_shares(e[-1])) for e in own.strategies.values())] for key, own in shown]
        page.table(["scenario", "truth", *result.strategies], rows, words=(0, 1))
        if hidden := len(result.scenarios) - len(shown):
            page.say(f"--json lists {hidden} more.")
    page.say(f"By chance alone, a share may be off by up to {100 / count**0.5:.1f} points.")
    page.warn(result.warnings)
