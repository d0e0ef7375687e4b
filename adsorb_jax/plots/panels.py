"""A plot is a list of panels: one figure for Python, and a picture each for the page, where a phone stacks them."""

import io
import math
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure
from matplotlib.layout_engine import TightLayoutEngine
from matplotlib.ticker import FuncFormatter, NullFormatter
from matplotlib.transforms import ScaledTranslation

from adsorb_jax.errors import ComputationError
from adsorb_jax.plots.data.curves import Axis
from adsorb_jax.results.names import SUBSCRIPT, typeset_unit

# Okabe and Ito's, which readers with any colour vision can tell apart, and then three more.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#6B4C9A", "#8C6D31", "#999999", "#000000")
MARKERS = "os^Dv<>pPX"
FORMATS = ("svg", "pdf", "png")

_SIZE = (4.4, 3.3)
_MANY_POINTS = 2000
_LETTERS_ACROSS, _LEGEND_ROW = 66, 0.17  # of a legend, and the inches that each of its rows takes
_MARK = "adsorb-jax figure"
_LOWERED = dict(zip("0123456789aehklmnopstx", "₀₁₂₃₄₅₆₇₈₉ₐₑₕₖₗₘₙₒₚₛₜₓ", strict=True))
_LONGEST_LABEL = 48


class Panel(NamedTuple):
    title: str
    x: Axis
    y: Axis
    draw: Callable[[Axes], dict[str, Artist]]  # returns the legend


def _lowered(found: re.Match[str]) -> str:
    """Unicode's subscripts keep the text whole in an SVG file, but it has none for capitals."""
    if set(found[1]) <= _LOWERED.keys():
        return "".join(map(_LOWERED.__getitem__, found[1]))
    return rf"$_\mathrm{{{found[1]}}}$" if re.fullmatch("[A-Za-z0-9,]+", found[1]) else found[1]


def literal(text: str) -> str:
    """Users' words, which matplotlib would set as mathematics between dollar signs."""
    text = text if len(text) <= _LONGEST_LABEL else text[: _LONGEST_LABEL - 1] + "…"
    text = SUBSCRIPT.sub(_lowered, text.replace("$", r"\$"))
    return "".join(each if each.isprintable() else " " for each in text)


def named(axis: Axis) -> str:
    return f"{axis.name} ({typeset_unit(axis.unit)})" if axis.unit else axis.name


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


def _fill(axes: Axes, panel: Panel) -> int:
    """It returns the number of rows of the legend, which stands below the axes and so hides no point."""
    axes.ticklabel_format(useOffset=False, scilimits=(-3, 5))
    axes.locator_params(nbins=6)
    legend = panel.draw(axes)
    axes.set_title(literal(panel.title), fontsize=10, loc="left")
    axes.set_xlabel(literal(named(panel.x)))
    axes.set_ylabel(literal(named(panel.y)))
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=9)
    axes.grid(color="#000000", alpha=0.07)
    if not legend:
        return 0
    # A label that starts with an underscore would be left out.
    labels = [literal(" " * each.startswith("_") + each) for each in legend]
    across = max(1, min(len(labels), _LETTERS_ACROSS // (max(map(len, labels)) + 6)))
    below = axes.transAxes + ScaledTranslation(0, -0.45, axes.figure.dpi_scale_trans)
    place: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.45, 0), "bbox_transform": below}
    spacing: dict[str, Any] = {"columnspacing": 1.0, "handletextpad": 0.4, "labelspacing": 0.35, "borderpad": 0}
    axes.legend(list(legend.values()), labels, fontsize=8, frameon=False, ncols=across, **place, **spacing)
    return math.ceil(len(labels) / across)


def figure(panels: Sequence[Panel]) -> Figure:
    if not panels:
        raise ComputationError("There is nothing to draw in this plot. The result's warnings say why.")
    across = 2 if len(panels) == 4 else min(len(panels), 3)
    down = math.ceil(len(panels) / across)
    drawn = Figure(figsize=_SIZE, layout="constrained")
    rows = max(_fill(drawn.add_subplot(down, across, place), panel) for place, panel in enumerate(panels, start=1))
    drawn.set_size_inches(_SIZE[0] * across, (_SIZE[1] + _LEGEND_ROW * rows) * down)
    return drawn


def _saved(panel: Panel, metadata: Mapping[str, Mapping[str, str | None]], dpi: int) -> dict[str, bytes]:
    """Text stays text, so a browser finds any letter that matplotlib's font lacks, and an editor can change it."""
    settings: Any = {"svg.fonttype": "none", "svg.hashsalt": "", "text.usetex": False, "pdf.fonttype": 42}
    with mpl.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|.*does not support")
        drawn, found = figure([panel]), {}
        # With a layout engine, saving would measure everything twice and draw it twice.
        FigureCanvasSVG(drawn)
        if len(drawn.axes) == 1:
            drawn.set_layout_engine(None)
            TightLayoutEngine(pad=0.4).execute(drawn)
        for suffix, about in metadata.items():
            drawn.savefig(content := io.BytesIO(), format=suffix, dpi=dpi, metadata=dict(about))
            found[suffix] = content.getvalue()
    return found


def svg(panel: Panel) -> bytes:
    return _saved(panel, {"svg": dict.fromkeys(("Date", "Creator", "Type", "Format"))}, 200)["svg"]


def pictures(panel: Panel) -> dict[str, bytes]:
    """In each of `FORMATS`, marked as ours."""
    marks: list[dict[str, str | None]] = [
        {"Creator": _MARK, "Date": None},
        {"Creator": _MARK, "CreationDate": None},
        {"Software": _MARK},
    ]
    return _saved(panel, dict(zip(FORMATS, marks, strict=True)), 300)


def is_ours(content: bytes) -> bool:
    """Inkscape keeps the mark, and adds its own."""
    return not content or (_MARK.encode() in content and b"inkscape" not in content)
