"""Rows that sum up the others, told from the labels of a block that merely stands beside the table."""

import re
from collections.abc import Callable
from itertools import groupby

from adsorb_jax.data.cells import is_number
from adsorb_jax.data.table import Table
from adsorb_jax.errors import Notice, listing

STATISTIC = r"mean|average|avg\.?|m[ée]dia|sd|std\.?|std\.? ?dev\.?|dp|desvio( padr[ãa]o)?"
SUMMARY = re.compile(
    rf"((grand )?(totals?|sum|soma)|({STATISTIC}|standard deviation)( value)?)( ?\(n ?= ?\d+\))?:?", re.IGNORECASE
)
_MOSTLY = 0.6
_LONGEST = 30


def labelled_rows(table: Table, is_label: Callable[[str], object]) -> dict[int, int]:
    """The rows that such a label heads, with its column."""
    rows, found = table.rows, dict[int, int]()
    labels = {cell for cell in {e for row in rows for e in row if e[:1].isalpha()} if is_label(cell[:_LONGEST])}
    if not labels:
        return {}
    columns = list(zip(*rows, strict=True))
    full = [sum(map(is_number, each)) >= _MOSTLY * len(rows) for each in columns]
    blank = [not any(map(str.isalnum, "".join([h, *e]))) for h, e in zip(table.headers, columns, strict=True)]
    blocks = [list(own) for gap, own in groupby(range(len(columns)), blank.__getitem__) if not gap]
    widest = max(sum(full[place] for place in block) for block in blocks)
    for place in (each for block in blocks if sum(full[e] for e in block) >= min(widest, 2) for each in block):
        cells = columns[place]
        for row in (row for row, cell in enumerate(cells) if cell in labels):
            has_own_value = place + 1 < len(columns) and rows[row][place + 1] and not full[place + 1]
            has_own_value = has_own_value and not (table.headers[place + 1] and set(cells[row:]) <= labels)
            names_a_group = cells[max(row - 1, 0) : row + 2].count(cells[row]) > 1
            if not names_a_group and not (has_own_value and is_number(rows[row][place + 1]) and not full[place]):
                found.setdefault(row, place)
    return found


def summaries(table: Table) -> dict[int, str]:
    """The labels of totals and means, by their rows' numbers."""
    found = labelled_rows(table, SUMMARY.fullmatch)
    return {int(table.row_numbers[row]): table.rows[row][place] for row, place in sorted(found.items())}


def without(table: Table, labels: dict[int, str]) -> tuple[Table, list[Notice]]:
    """Unless they are all that was asked for."""
    keep = [each not in labels for each in table.row_numbers.tolist()]
    if all(keep) or not any(keep):
        return table, []
    rows = dict.fromkeys(f"{each} ('{labels[each]}')" for each in table.row_numbers.tolist() if each in labels)
    message = (
        f"{table.source}: rows that sum up the others are left out: {listing(rows, 1000)}. "
        "If one is a measurement, give it another label."
    )
    return table.select(keep), [Notice("rows_left_out", message)]
