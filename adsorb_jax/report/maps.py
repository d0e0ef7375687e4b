"""Surfaces over a grid of two columns, drawn side by side in digits."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from adsorb_jax.report.layout import Page
from adsorb_jax.report.text import heading, number

if TYPE_CHECKING:
    from adsorb_jax.results.analysis import ResultTable

_BANDS = 10
_ABREAST = 2


def _mark(value: Any, low: float, high: float) -> str:
    if value is None:
        return " "
    return (
        "-"
        if value < low
        else "+"
        if value > high
        else str(min(int(_BANDS * (value - low) / (high - low)), _BANDS - 1))
    )


def draw_maps(page: Page, table: ResultTable, across: str, up: str, *names: str) -> None:
    """All on one scale, which for a percentage is 0 to 100."""
    cells: dict[Any, Any] = {(row[across], row[up]): row for row in table.rows}
    columns, lines = (sorted(set(each)) for each in zip(*cells, strict=True))
    values = [row[name] for row in cells.values() for name in names if row[name] is not None] or [0.0]
    unit = table.units.get(names[0], "")
    low, high = (
        (0.0, 100.0) if unit == "%" else (min(values), max(values) if max(values) > min(values) else min(values) + 1)
    )
    width = len(columns)
    for first in range(0, len(names), _ABREAST):
        shown = names[first : first + _ABREAST]
        page.say(f"{'':>10}  " + "    ".join(f"{name:^{width}}" for name in shown).rstrip())
        for place, y in enumerate(reversed(lines)):
            maps = ("".join(_mark(cells[x, y][name], low, high) for x in columns) for name in shown)
            label = number(y) if place in (0, len(lines) // 2, len(lines) - 1) else ""
            page.say(f"{label:>10} |{'   |'.join(maps)}")
        ends = f"{number(columns[0]):<{width // 2}}{number(columns[-1]):>{width - width // 2}}"
        page.say(f"{'':>10}  " + "    ".join([ends] * len(shown)))
    page.say(f"Across: {heading(across, table.units.get(across, ''))}. Up: {heading(up, table.units.get(up, ''))}.")
    bands = f"Digits 0 to 9 are equal bands from {number(low)} to {number(high)} {unit}".strip()
    page.say(f"{bands}; - is below and + is above." if unit == "%" else f"{bands}.")
