"""A plot is a list of panels: one figure for Python, and a picture each for the page, where a phone stacks them."""

import io
import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure
from matplotlib.layout_engine import TightLayoutEngine
from matplotlib.ticker import FuncFormatter, NullFormatter

from adsorb_jax.errors import ComputationError
from adsorb_jax.plots.data.curves import Axis

# Okabe and Ito's, which readers with any colour vision can tell apart, and then three more.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#6B4C9A", "#8C6D31", "#999999", "#000000")
MARKERS = "os^Dv<>pPX"

_SIZE = (4.4, 3.3)
_MANY_POINTS = 2000
_LONGEST_LABEL_INSIDE, _MOST_LABELS_BELOW = 24, 4
_LONGEST_LABEL = 48


class Panel(NamedTuple):
    title: str
    x: Axis
    y: Axis
    draw: Callable[[Axes], dict[str, Artist]]  # returns the legend


def literal(text: str) -> str:
    """Users' words, which matplotlib would set as mathematics between dollar signs."""
    text = "".join(each if each.isprintable() else " " for each in text)
    return (text if len(text) <= _LONGEST_LABEL else text[: _LONGEST_LABEL - 1] + "…").replace("$", r"\$")


def named(axis: Axis) -> str:
    return f"{axis.name} ({axis.unit})" if axis.unit else axis.name


def dots(axes: Axes, points: np.ndarray, colour: str, place: int = 0, **style: Any) -> Artist:
    many = points.shape[1] > _MANY_POINTS
    size = 1 if many else 2.5 if points.shape[1] > 150 else 4.5
    style = {"markersize": size, "markeredgewidth": 0, "rasterized": many, "zorder": 1.5 if many else 3} | style
    return axes.plot(*points, linestyle="", marker=MARKERS[place % len(MARKERS)], color=colour, **style)[0]


def logarithmic(axes: Axes) -> None:
    axes.set_xscale("log")
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())


def crowded_at_the_left(values: np.ndarray) -> bool:
    return bool(values.min() > 0 and values.max() > 30 * values.min() and np.median(values) < 0.15 * values.max())


def _fill(axes: Axes, panel: Panel) -> None:
    axes.ticklabel_format(useOffset=False, scilimits=(-3, 5))
    axes.locator_params(nbins=6)
    legend = panel.draw(axes)
    axes.set_title(literal(panel.title), fontsize=10, loc="left")
    axes.set_xlabel(literal(named(panel.x)))
    axes.set_ylabel(literal(named(panel.y)))
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=9)
    axes.grid(color="#000000", alpha=0.07)
    if legend:
        # A label that starts with an underscore would be left out.
        labels = [literal(" " * each.startswith("_") + each) for each in legend]
        crowded = sum(len(np.ravel(line.get_xdata())) for line in axes.lines) > 10 * _MANY_POINTS
        place: dict[str, Any] = {"loc": "lower right" if crowded else "best"}
        if len(labels) <= _MOST_LABELS_BELOW and max(map(len, labels)) > _LONGEST_LABEL_INSIDE:  # it would hide a curve
            place = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.2)}
        axes.legend(list(legend.values()), labels, fontsize=8, framealpha=0.8, edgecolor="#cccccc", **place)


def figure(panels: Sequence[Panel]) -> Figure:
    if not panels:
        raise ComputationError("There is nothing to draw in this plot. The result's warnings say why.")
    across = 2 if len(panels) == 4 else min(len(panels), 3)
    down = math.ceil(len(panels) / across)
    drawn = Figure(figsize=(_SIZE[0] * across, _SIZE[1] * down), layout="constrained")
    for place, panel in enumerate(panels, start=1):
        _fill(drawn.add_subplot(down, across, place), panel)
    return drawn


def svg(panel: Panel) -> bytes:
    """Text stays text, so the browser finds any letter that matplotlib's font lacks."""
    content = io.BytesIO()
    with mpl.rc_context({"svg.fonttype": "none", "svg.hashsalt": "", "text.usetex": False}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|.*does not support")
        drawn = figure([panel])
        # With a layout engine, saving would measure everything twice and draw it twice.
        FigureCanvasSVG(drawn)
        if len(drawn.axes) == 1:
            drawn.set_layout_engine(None)
            TightLayoutEngine(pad=0.4).execute(drawn)
        drawn.savefig(content, format="svg", dpi=200, metadata=dict.fromkeys(("Date", "Creator", "Type", "Format")))
    return content.getvalue()
