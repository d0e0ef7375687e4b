"""Designs and sweeps, for the terminal."""

from __future__ import annotations

import math
from collections.abc import Mapping
from itertools import pairwise
from typing import TYPE_CHECKING

from adsorb_jax.report.fits import ranking
from adsorb_jax.report.layout import Page
from adsorb_jax.report.text import amount, heading, joined, number

if TYPE_CHECKING:
    from adsorb_jax.results.design import DesignResult, Rated, Run, RunProfile, SweepResult
    from adsorb_jax.results.fit import FitResult

_MOST_RUNNERS_UP_SHOWN = 5
_MOST_VALUES_IN_A_LINE, _TIMES_SHOWN = 12, 7


def aim(criterion: str, pair: list[str] | None, models: list[str]) -> str:
    sharpen = f"to sharpen the parameters of {models[0]}"
    apart = f"to tell {pair[0]} from {pair[1]}" if pair else f"to tell {joined(models)} apart"
    return f"{apart} and {sharpen}" if criterion == "compromise" else apart if len(models) > 1 else sharpen


def _designs(page: Page, result: DesignResult, headers: list[str], designs: list[tuple[list[str], list[Run]]]) -> None:
    """A table of designs: some cells about each, and then a row for each of its runs."""
    # What no run changes is in the proposal's recipe already.
    every = [*result.runs, *(run for _, runs in designs for run in runs)]
    names = [
        name for name in result.units if any(run.conditions.get(name) != every[0].conditions[name] for run in every)
    ]
    weighed = any(run.weight != 1 for _, runs in designs for run in runs)
    rows = [
        [
            *([""] * len(cells) if index else cells),
            *(amount(run.conditions[name], "") if name in run.conditions else "-" for name in names),
            *[number(run.weight)] * weighed,
        ]
        for cells, runs in designs
        for index, run in enumerate(runs)
    ]
    page.table([*headers, *(heading(n, result.units[n]) for n in names), *["weight"] * weighed], rows)


def _alternatives(page: Page, result: DesignResult) -> None:
    def rivals(pair: list[str] | None) -> str:
        return " vs ".join(pair) if pair else "all" if len(result.models) > 1 else result.models[0]

    column = "pair" if result.pair else "model"
    if result.front:
        page.title("The front: no design found is better in both")
        cells = [
            [rivals(each.pair), number(each.discrimination, 5), number(each.precision, 5)] for each in result.front
        ]
        designs = [(own, each.runs) for own, each in zip(cells, result.front, strict=True)]
        _designs(page, result, [column, "discrimination", "precision"], designs)
    elif result.runners_up:
        page.title("Runners-up")
        shown = result.runners_up[:_MOST_RUNNERS_UP_SHOWN]
        _designs(page, result, [column, "value"], [([rivals(e.pair), number(e.value, 5)], e.runs) for e in shown])
        if (hidden := len(result.runners_up) - len(shown)) > 0:
            page.say(f"--json lists {hidden} more.")


def course(profile: RunProfile) -> str:
    word, pairs = "from" if profile.shape == "steps" else "at", list(zip(profile.times, profile.levels, strict=True))
    if profile.shape == "steps":  # a level that is held is told once
        pairs = [pairs[0], *(now for before, now in pairwise(pairs) if number(now[1]) != number(before[1]))]
    told = (f"{amount(level, profile.unit)} {word} {amount(time, profile.time_unit)}" for time, level in pairs)
    return "; ".join(told) + ", in straight lines" * (profile.shape == "linear" and len(pairs) > 1)


def recipe(
    units: Mapping[str, str],
    conditions: Mapping[str, float | list[float]],
    profiles: Mapping[str, RunProfile] | None = None,
) -> str:
    courses = profiles or {}
    levels = {f"{name}_{place + 1}" for name, each in courses.items() for place in range(len(each.levels))}
    plain = (f"{n} = {amount(value, units[n])}" for n, value in conditions.items() if n not in {*courses, *levels})
    return ", ".join([*plain, *(f"{name} = ({course(each)})" for name, each in courses.items())])


def efficiency(rated: Rated) -> str:
    if math.isnan(rated.efficiency):  # a criterion of the user's own has no scale
        return f"has the value {number(rated.value, 6)}"
    return (
        "cannot identify the parameters"
        if rated.value is None
        else f"has an efficiency of {100 * rated.efficiency:.4g} %"
    )


def _predictions(page: Page, result: DesignResult, run: Run) -> None:
    """A line for each model, or a table where the run has more samples than a line can hold."""
    listed = (
        (n, each) for n, each in run.conditions.items() if isinstance(each, list) and n not in (run.profiles or ())
    )
    axis, times = next(listed, ("", []))
    for label, predicted in run.predictions.items():
        curves = {name: each for name, each in predicted.items() if isinstance(each, list) and len(each) == len(times)}
        if len(curves) * len(times) > _MOST_VALUES_IN_A_LINE:
            shown = sorted({round(step * (len(times) - 1) / (_TIMES_SHOWN - 1)) for step in range(_TIMES_SHOWN)})
            page.say(f"     {label} predicts{', among the rest' * (len(shown) < len(times))}:")
            rows = [[heading(n, result.response_units[n]), *(number(e[i]) for i in shown)] for n, e in curves.items()]
            page.table([heading(axis, result.units[axis]), *(number(times[i]) for i in shown)], rows)
        else:
            values = (f"{name} = {amount(value, result.response_units[name])}" for name, value in predicted.items())
            page.say(f"     {label} predicts {'; '.join(values)}")


def print_design(page: Page, result: DesignResult, fitted: FitResult | None = None) -> None:
    if fitted:
        ranking(page, fitted)
    _alternatives(page, result)
    several, weighed = len(result.runs) > 1, any(run.weight != 1 for run in result.runs)
    title = "Shares of the runs," if weighed else f"Next {len(result.runs)} runs," if several else "Next run,"
    page.title(title, aim(result.criterion, result.pair, result.models))
    for index, run in enumerate(result.runs, start=1):
        lead = f"{100 * run.weight:.4g} % at " if weighed else f"{index}. " * several
        page.say(f"  {lead}{recipe(result.units, run.conditions, run.profiles)}", "bold green")
        _predictions(page, result, run)
    if result.replicates > 1:
        page.say(f"Make each run {result.replicates} times.")
    page.say(f"Criterion {result.criterion} = {number(result.value, 6)}")
    if result.efficiency_bound is not None:
        least = f"Its efficiency is at least {math.floor(1e6 * result.efficiency_bound) / 1e4:.4f} %"
        page.say(f"{least} beside any design on {result.bound_over or 'the candidates searched'}.")
    if result.rounded:
        page.title(f"Rounded to {sum(run.weight for run in result.rounded.runs)} runs, it", efficiency(result.rounded))
        for run in result.rounded.runs:
            page.say(f"  {run.weight} × {recipe(result.units, run.conditions, run.profiles)}", "bold green")
    if result.cost is not None:
        page.say(f"Cost = {number(result.cost)}")
    if result.existing:
        page.say(f"The design that you have {efficiency(result.existing)}.")
    if result.run_sheet:
        page.say(f"Fill in {result.run_sheet}, and then name it as `file` under [data].")
    if result.advice:
        page.say(result.advice.message, "bold")
    page.warn(result.warnings)


def print_sweep(page: Page, result: SweepResult) -> None:
    reused = f", of which {result.reused:,} were there already" if result.reused else ""
    kept = f"the best {min(result.top, result.statuses['ok']):,} of " if result.top else ""
    page.say(f"{result.folder} holds {kept}{result.candidates:,} candidates{reused}. Open it with pandas.read_parquet.")
    best = result.best
    page.title("Best candidate,", aim(result.criterion, best.pair, result.models))
    page.say(f"  {recipe(result.units, best.conditions, best.profiles)}", "bold green")
    page.say(f"Criterion {result.criterion} = {number(best.value, 6)}")
    page.warn(result.warnings)
