"""A library's own analysis, for the terminal."""

from __future__ import annotations

from typing import TYPE_CHECKING

from adsorb_jax.report.layout import Page
from adsorb_jax.report.text import heading, number

if TYPE_CHECKING:
    from adsorb_jax.study.analyze import AnalysisResult, ResultTable


def _table(page: Page, table: ResultTable) -> None:
    names = list(dict.fromkeys(name for row in table.rows for name in row))
    cells = [[row.get(name) for name in names] for row in table.rows]
    words = [index for index in range(len(names)) if any(isinstance(row[index], str) for row in cells)]
    rows = [[cell if isinstance(cell, str) else number(cell) for cell in row] for row in cells]
    page.table([heading(name, table.units.get(name, "")) for name in names], rows, words)


def print_analysis(page: Page, result: AnalysisResult) -> None:
    for table in result.tables.values():
        page.title(table.title)
        _table(page, table)
    page.warn(result.warnings)
