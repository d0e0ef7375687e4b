"""Panels of designs, sweeps and rehearsed campaigns."""

from functools import partial

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from adsorb_jax.plots.data import criterion
from adsorb_jax.plots.data.curves import Axis
from adsorb_jax.plots.panels import COLOURS, Panel, crowded_at_the_left, dots, logarithmic
from adsorb_jax.results.design import CampaignResult, DesignResult, RunProfile, SweepResult
from adsorb_jax.study.study import StudyContents


def _draw_ridge(ridge: criterion.Ridge, bounded: bool, axes: Axes) -> dict[str, Artist]:
    legend: dict[str, Artist] = {}
    for place, (label, line) in enumerate(ridge.lines.items()):
        if ridge.is_list:
            legend[label] = dots(axes, line, COLOURS[place], place)
        else:
            legend[label] = axes.plot(
                *line, color=COLOURS[place], linewidth=1.1 if place else 1.7, zorder=2 - place / 9
            )[0]
    legend = legend if len(legend) > 1 else {}
    if bounded:
        legend["bound"] = axes.axhline(ridge.height, color="#555555", linewidth=0.8)
    marks = np.stack([ridge.marked, np.full(len(ridge.marked), ridge.height)])
    axes.plot(*marks, "*", color="#222222", markersize=12, markerfacecolor="#F0E442", zorder=4)
    levels = next(iter(ridge.lines.values()))[0]
    wide = levels.max() > 30 * levels.min() > 0
    if crowded_at_the_left(levels) if ridge.is_list else wide and ridge.marked.min() < 0.1 * levels.max():
        logarithmic(axes)
    return legend


def is_continuous(contents: StudyContents) -> bool:
    return contents.spec.design.runs == "continuous"


def proposal(contents: StudyContents, result: DesignResult) -> list[Panel]:
    weighed = is_continuous(contents)
    y = Axis("worth of a run / the design's mean" if weighed else "efficiency beside the proposal", "")
    ridges = criterion.around_proposal(contents, result)
    return [Panel("", each.axis, y, partial(_draw_ridge, each, weighed)) for each in ridges]


def _draw_profiles(courses: list[RunProfile], end: float, samples: np.ndarray, axes: Axes) -> dict[str, Artist]:
    legend: dict[str, Artist] = {}
    for place, each in enumerate(courses):
        line, colour = (
            ([*each.times, max(end, each.times[-1])], [*each.levels, each.levels[-1]]),
            COLOURS[place % len(COLOURS)],
        )
        style = "steps-post" if each.shape == "steps" else "default"
        legend[f"run {place + 1}"] = axes.plot(*line, drawstyle=style, color=colour, linewidth=1.7)[0]
    axes.plot(samples, np.full(len(samples), 0.02), "|", color="#222222", transform=axes.get_xaxis_transform())
    axes.margins(y=0.12)
    return legend if len(legend) > 1 else {}


def input_profiles(result: DesignResult | SweepResult) -> list[Panel]:
    runs = result.runs if isinstance(result, DesignResult) else [result.best]
    samples, panels = np.concatenate([np.ravel(run.conditions.get("time", [])) for run in runs]), []
    for name, first in (runs[0].profiles or {}).items():
        courses = [run.profiles[name] for run in runs if run.profiles]
        end = samples.max() if len(samples) else first.times[-1] * (1 + 1 / max(len(first.times) - 1, 1))
        draw = partial(_draw_profiles, courses, end, samples)
        panels.append(Panel("", Axis("time", first.time_unit), Axis(name, first.unit), draw))
    return panels


def front(result: DesignResult) -> list[Panel]:
    def draw(axes: Axes) -> dict[str, Artist]:
        dots(axes, np.array([(each.discrimination, each.precision) for each in result.front or ()]).T, COLOURS[0])
        return {}

    return [Panel("", Axis("discrimination", ""), Axis("precision", ""), draw)] if result.front else []


def sweep(result: SweepResult) -> list[Panel]:
    y = Axis(f"best value of the {result.criterion} criterion", "")
    return [Panel("", each.axis, y, partial(_draw_ridge, each, False)) for each in criterion.of_sweep(result)]


def _draw_outcome(result: CampaignResult, key: str, axes: Axes) -> dict[str, Artist]:
    legend: dict[str, Artist] = {}
    for place, (name, stages) in enumerate(result.strategies.items()):
        line = np.array([(each.runs, 100 * getattr(each, key)) for each in stages]).T
        axes.plot(*line, color=COLOURS[place % len(COLOURS)], linewidth=1.3)
        legend[name] = dots(axes, line, COLOURS[place % len(COLOURS)], place)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set_ylim(-3, 103) if key != "parameter_error" else axes.set_ylim(bottom=0)
    return legend


def outcomes(result: CampaignResult) -> list[Panel]:
    names = {key: f"campaigns {key}" for key in ("right", "wrong", "undecided")} | {
        "parameter_error": "parameter error"
    }
    return [Panel("", Axis("runs", ""), Axis(y, "%"), partial(_draw_outcome, result, key)) for key, y in names.items()]
