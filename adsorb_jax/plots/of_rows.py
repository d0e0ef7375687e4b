"""Panels of results that are rows: simulations, predictions and the curves of an analysis."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from adsorb_jax.plots.data.curves import Axis, along_and_series
from adsorb_jax.plots.panels import COLOURS, Panel, dots, named
from adsorb_jax.results.analysis import ResultTable
from adsorb_jax.results.fit import PredictionResult, SimulationResult

_FEW_POINTS = 40


class _Line(NamedTuple):
    label: str
    points: np.ndarray
    band: np.ndarray | None = None
    joined: bool = True


def _draw(lines: Sequence[_Line], axes: Axes) -> dict[str, Artist]:
    legend: dict[str, Artist] = {}
    for place, line in enumerate(lines):
        colour = COLOURS[place % len(COLOURS)]
        if line.joined:
            legend[line.label] = axes.plot(*line.points, color=colour, linewidth=1.4)[0]
        if not line.joined or line.points.shape[1] < _FEW_POINTS:
            legend[line.label] = dots(axes, line.points, colour, place)
        if line.band is not None and line.points.shape[1] < 2000:
            shade = axes.fill_between if line.joined and line.points.shape[1] > 1 else axes.vlines
            shade(line.points[0], *line.band, color=colour, alpha=0.25)
    return legend if 1 < len(legend) <= len(COLOURS) else {}


def _column(rows: Sequence[Mapping[str, Any]], name: str) -> np.ndarray:
    return np.array([each if isinstance(each := row.get(name), int | float) else np.nan for row in rows], dtype=float)


def _panels(
    label: str, inputs: Mapping[str, np.ndarray], outputs: Mapping[str, np.ndarray], units: Mapping[str, str]
) -> list[Panel]:
    """An output is its values, followed by its band if it has one."""
    along, series, others = along_and_series(inputs, "time" if "time" in inputs else None)
    if along is None or len(series) < 2:
        return []
    joined, panels = series.max() < min(len(COLOURS), len(series) / 2), []
    for name, values in outputs.items():
        lines = []
        for rows in (
            [np.flatnonzero(series == e) for e in range(series.max() + 1)] if joined else [np.arange(len(series))]
        ):
            rows = rows[np.argsort(inputs[along][rows])]
            words = ", ".join(f"{each} = {inputs[each][rows[0]]:.4g} {units[each]}".strip() for each in others)
            band = values[1:, rows] if len(values) > 1 else None
            lines.append(_Line(words, np.stack([inputs[along][rows], values[0, rows]]), band, joined))
        panels.append(Panel(label, Axis(along, units[along]), Axis(name, units[name]), partial(_draw, lines)))
    return panels


def simulation(result: SimulationResult) -> list[Panel]:
    panels = []
    for label, model in result.models.items():
        columns = {name: _column(model.rows, name) for name in model.units}
        outputs = {name: columns.pop(name)[None] for name in model.responses}
        panels += _panels(label, columns, outputs, model.units)
    return panels


def predictions(result: PredictionResult) -> list[Panel]:
    panels = []
    for label, model in ((label, model) for label, model in result.models.items() if model.rows):
        inputs = {name: np.array([row.conditions[name] for row in model.rows]) for name in model.rows[0].conditions}
        outputs = {
            name: np.array(
                [(e.value, e.low, e.high) for e in (row.responses[name] for row in model.rows)], dtype=float
            ).T
            for name in model.rows[0].responses
        }
        panels += _panels(label, inputs, outputs, model.units)
    return panels


def _draw_map(x: np.ndarray, y: np.ndarray, z: np.ndarray, levels: np.ndarray, axes: Axes) -> dict[str, Artist]:
    filled = axes.contourf(
        x, y, z, levels, cmap=colormaps["viridis"].with_extremes(under="#bbbbbb", over="#D55E00"), extend="both"
    )
    axes.figure.colorbar(filled, ax=axes)
    return {}


def _maps(table: ResultTable, across: str, up: str, *names: str) -> list[Panel]:
    """All on one scale, which for a percentage is 0 to 100."""
    (x, column), (y, line) = (np.unique(_column(table.rows, each), return_inverse=True) for each in (across, up))
    heights = np.full((len(names), len(y), len(x)), np.nan)
    heights[:, line, column] = [_column(table.rows, name) for name in names]
    if min(heights.shape[1:]) < 2 or not np.isfinite(heights).any():
        return []
    unit = table.units.get(names[0], "")
    levels = MaxNLocator(10).tick_values(*((0, 100) if unit == "%" else (np.nanmin(heights), np.nanmax(heights))))
    sides = [Axis(each, table.units.get(each, "")) for each in (across, up)]
    return [
        Panel(named(Axis(name, unit)), sides[0], sides[1], partial(_draw_map, x, y, z, np.asarray(levels)))
        for name, z in zip(names, heights, strict=True)
    ]


def analysis(table: ResultTable) -> list[Panel]:
    """Curves in one unit share a panel."""
    if table.surface:
        return _maps(table, *table.surface)
    along, *names = table.curve or [""]
    x, panels = _column(table.rows, along), []
    for unit in dict.fromkeys(table.units.get(name, "") for name in names):
        own = [name for name in names if table.units.get(name, "") == unit]
        lines = [_Line(name, np.stack([x, _column(table.rows, name)])) for name in own]
        y = Axis(own[0], unit) if len(own) == 1 else Axis(unit, "")
        panels.append(Panel("", Axis(along, table.units.get(along, "")), y, partial(_draw, lines)))
    return panels
