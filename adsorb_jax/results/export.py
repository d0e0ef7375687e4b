"""Tables as CSV, as a workbook, and as HTML for a notebook. Text stays text in each."""

import csv
import html
import io
import re
from typing import Any

from adsorb_jax.data.cells import guarded
from adsorb_jax.errors import InputError
from adsorb_jax.results.replacing import MARK
from adsorb_jax.results.tables import Row, Tables

_MOST_ROWS_IN_A_SHEET = 1_048_575
_MOST_ROWS_SHOWN = 60


def _cells(rows: list[Row]) -> list[list[Any]]:
    return [list(rows[0]), *(list(row.values()) for row in rows)] if rows else []


def as_csv(rows: list[Row]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(
        [guarded(each) if isinstance(each, str) else each for each in row] for row in _cells(rows)
    )
    # Without the byte-order mark, Excel would misread µ and its like.
    return text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig")


def as_workbook(tables: Tables) -> bytes:
    import xlsxwriter

    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        book.set_properties({"comments": MARK})
        bold = book.add_format({"bold": True})
        for number, (name, rows) in enumerate(tables.items(), start=1):
            if len(rows) > _MOST_ROWS_IN_A_SHEET:
                raise InputError(f"The table '{name}' has more rows than a sheet can hold. Save it as CSV.")
            title = re.sub(r"[\[\]:*?/\\']", "_", name)[:27]
            taken = title.lower() in (each.name.lower() for each in book.worksheets())
            sheet = book.add_worksheet(f"{title} {number}" if taken else title)
            for row, cells in enumerate(_cells(rows)):
                for column, cell in enumerate(cells):
                    write = sheet.write_string if isinstance(cell, str) else sheet.write
                    write(row, column, cell, None if row else bold)
            sheet.freeze_panes(1, 0)
            sheet.autofit()
    return content.getvalue()


def as_html(tables: Tables) -> str:
    def cell(tag: str, value: Any) -> str:
        text = "" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)
        return f"<{tag}>{html.escape(text)}</{tag}>"

    parts = []
    for name, rows in tables.items():
        header, *body = _cells(rows[:_MOST_ROWS_SHOWN])
        lines = ["".join(cell("th", e) for e in header), *("".join(cell("td", e) for e in row) for row in body)]
        caption = name + (f" (the first {len(body)} of {len(rows):,} rows)" if len(body) < len(rows) else "")
        # The classes keep a notebook from setting text between dollar signs as mathematics.
        parts.append(
            f'<table class="tex2jax_ignore mathjax_ignore">{cell("caption", caption)}'
            f"<tr>{'</tr><tr>'.join(lines)}</tr></table>"
        )
    return "\n".join(parts)
