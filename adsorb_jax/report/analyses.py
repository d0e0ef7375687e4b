"""A library's own analysis, for the terminal."""

from __future__ import annotations

import math
from itertools import cycle, pairwise
from typing import TYPE_CHECKING

from adsorb_jax.report.layout import Page
from adsorb_jax.report.maps import draw_maps
from adsorb_jax.report.text import heading, number

if TYPE_CHECKING:
    from adsorb_jax.results.analysis import AnalysisResult, ResultTable

_WIDTH, _HEIGHT = 66, 16  # with the labels, a drawing fits 80 columns
_MARKS = "*o+x#@%&=~^$"  # not colours, which a file or a pipe would lose

Point = tuple[float, float]


def _table(page: Page, table: ResultTable) -> None:
    names = list(dict.fromkeys(name for row in table.rows for name in row))
    cells = [[row.get(name) for name in names] for row in table.rows]
    words = [index for index in range(len(names)) if any(isinstance(row[index], str) for row in cells)]
    rows = [[cell if isinstance(cell, str) else number(cell) for cell in row] for row in cells]
    page.table([heading(name, table.units.get(name, "")) for name in names], rows, words)


def _point(x: float | str | None, y: float | str | None) -> Point | None:
    return (x, y) if isinstance(x, int | float) and isinstance(y, int | float) and math.isfinite(x + y) else None


def _traced(places: list[Point | None]) -> list[Point]:
    """The points, and enough between neighbours to leave no cell out. A missing point leaves a gap."""
    traced = [each for each in places if each]
    for start, end in pairwise(places):
        if start and end:
            (x, y), across, up = start, end[0] - start[0], end[1] - start[1]
            count = math.ceil(max(abs(across), abs(up)))
            traced += [(x + across * step / count, y + up * step / count) for step in range(1, count)]
    return traced


def _drawing(page: Page, table: ResultTable, along: str, names: list[str]) -> None:
    curves = [[_point(row.get(along), row.get(name)) for row in table.rows] for name in names]
    points = [each for curve in curves for each in curve if each]
    if not points:
        return _table(page, table)
    (left, right), (bottom, top) = ((min(each), max(each)) for each in zip(*points, strict=True))
    bottom = 0.0 if abs(bottom) < 1e-3 * top else bottom
    across, up = (_WIDTH - 1) / (right - left or 1), (_HEIGHT - 1) / (top - bottom or 1)
    cells = [[" "] * _WIDTH for _ in range(_HEIGHT)]
    for mark, curve in reversed(list(zip(cycle(_MARKS), curves))):
        for x, y in _traced([each and ((each[0] - left) * across, (top - each[1]) * up) for each in curve]):
            cells[round(y)][round(x)] = mark

    for place, line in enumerate(cells):
        labelled = place % 5 == 0 if top > bottom else place == 0
        label = number(top + (bottom - top) * (place / (_HEIGHT - 1)), 3) if labelled else ""
        page.say(f"{label:>10} |{''.join(line)}".rstrip())
    page.say(f"{'':>10} +{'-' * _WIDTH}")
    ticks = [number(each) for each in (left, (left + right) / 2, right)]
    page.say(f"{'':>12}{ticks[0]:<{_WIDTH // 3}}{ticks[1]:^{_WIDTH // 3}}{ticks[2]:>{_WIDTH // 3}}")
    page.say(f"{'':>12}{heading(along, table.units.get(along, '')):^{_WIDTH}}".rstrip())
    key = (f"{mark} {heading(name, table.units.get(name, ''))}" for mark, name in zip(cycle(_MARKS), names))
    page.say(f"{'':>12}{'   '.join(key)}")


def print_analysis(page: Page, result: AnalysisResult) -> None:
    for table in result.tables.values():
        if page.has_pictures and (table.curve or table.surface):
            continue
        page.title(table.title)
        if table.curve:
            _drawing(page, table, table.curve[0], table.curve[1:])
        elif table.surface:
            draw_maps(page, table, *table.surface)
        else:
            _table(page, table)
    page.warn(result.warnings)
