"""Panels that set groups side by side: their curves in one, and the energies from several temperatures."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from adsorb_jax.execution.progress import silent
from adsorb_jax.model.temperature import GAS_CONSTANT
from adsorb_jax.plots.data.curves import Axis, fitted_pictures
from adsorb_jax.plots.of_fits import draw_curves
from adsorb_jax.plots.panels import COLOURS, MARKERS, Panel
from adsorb_jax.results.fit import Thermodynamics
from adsorb_jax.results.names import model_name
from adsorb_jax.study.study import StudyContents, usable_fits


def overlaid(contents: StudyContents, labels: Sequence[str]) -> list[Panel]:
    """`labels` are one model's, in each group. There is a panel for as many groups as there are colours."""
    fits, pictures = usable_fits(contents, silent), []
    labels = [label for label in labels if not fits.estimates[label].failed]
    for label in labels:
        own = list(fitted_pictures(contents, fits, [label]))
        if len(own) != 1 or len(own[0].series) != 1:
            return []
        name = own[0].title + " (rejected)" * (fits.standings[label].rank.adequate is False)
        pictures.append(own[0]._replace(series=[own[0].series[0]._replace(label=name)]))
    if len(pictures) < 2 or len({(each.x, each.y) for each in pictures}) > 1:
        return []
    first, series = pictures[0], [each.series[0] for each in pictures]
    parts = np.array_split(np.arange(len(series)), -(-len(series) // len(COLOURS)))
    together = (first._replace(series=[series[place] for place in part]) for part in parts)
    return [Panel(model_name(labels[0]), first.x, first.y, partial(draw_curves, each, set(), {})) for each in together]


def _bars(axes: Axes, x: np.ndarray, y: np.ndarray, errors: np.ndarray, place: int, joined: bool) -> Artist:
    colour, marker = COLOURS[place % len(COLOURS)], MARKERS[place % len(MARKERS)]
    style = marker + "-" * joined
    return axes.errorbar(
        x, y, np.nan_to_num(errors), fmt=style, color=colour, markersize=4.5, capsize=2, linewidth=1
    ).lines[0]


def _draw_lines(found: Mapping[str, Thermodynamics], axes: Axes) -> dict[str, Artist]:
    legend = {}
    for place, (group, each) in enumerate(found.items()):
        kelvin, level, error = np.array([(e.temperature, e.ln_constant, e.stderr) for e in each.gibbs_energy], float).T
        legend[group] = _bars(axes, 1e3 / kelvin, level, error / (GAS_CONSTANT * kelvin), place, joined=False)
        line = (each.entropy.value / 1e3 - each.enthalpy.value / kelvin) / GAS_CONSTANT
        axes.plot(1e3 / kelvin, line, color=COLOURS[place % len(COLOURS)], linewidth=1.4)
    return legend if len(legend) > 1 else {}


def _draw_heats(found: Mapping[str, Thermodynamics], axes: Axes) -> dict[str, Artist]:
    legend = {}
    for place, (group, each) in enumerate(found.items()):
        if each.isosteric_heat:
            loading, heat, error = np.array([(e.loading, e.value, e.stderr) for e in each.isosteric_heat], float).T
            legend[group] = _bars(axes, loading, heat, error, place, joined=True)
    axes.axhline(0, color="#555555", linewidth=0.8)
    return legend if len(found) > 1 else {}


def van_t_hoff(found: Mapping[str, Thermodynamics]) -> list[Panel]:
    return [Panel("", Axis("1000/T", "1/K"), Axis("ln K", ""), partial(_draw_lines, found))] if found else []


def isosteric_heat(found: Mapping[str, Thermodynamics]) -> list[Panel]:
    unit = next((each.loading_unit for each in found.values() if each.isosteric_heat), None)
    if unit is None:
        return []
    return [Panel("", Axis("loading", unit), Axis("isosteric heat", "kJ/mol"), partial(_draw_heats, found))]
