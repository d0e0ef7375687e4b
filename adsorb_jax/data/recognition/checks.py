"""What a sheet holds beside one clean curve: other tables, summaries, several series, impossible flasks."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from scipy import special

from adsorb_jax.data.cells import is_number
from adsorb_jax.data.layout import SUMMARY
from adsorb_jax.data.recognition.columns import Column, cells_of, values_of
from adsorb_jax.data.recognition.experiments import Experiment
from adsorb_jax.data.recognition.headers import folded
from adsorb_jax.data.table import Table
from adsorb_jax.errors import InputError, Notice, listing

_COUNTER = re.compile(r"rep|index|trial|ensaio|^(run|n|no|id|plannedrun)$")
_RESULT = re.compile(r"langmuir|freundlich|slope|intercept|qmax|ps[oe].*|pfo")
_FEWEST_IN_A_SERIES = 3
_APART, _BY_CHANCE = 0.05, 0.01  # replicates' means differ by this share, and so steadily that chance is unlikely


def refuse_other_tables(table: Table, experiment: Experiment) -> None:
    """A second header, or rows of another kind after a gap, would be fitted as more measurements."""
    used = [each.place for columns in experiment.columns.values() for each in columns]
    numbers, rows = table.row_numbers.tolist(), table.rows
    worded = [any(cell and not is_number(cell) for cell in cells) for cells in rows]
    for row, cells in enumerate(rows[1:], start=1):
        over, gap = [cells[place] for place in used if cells[place]], numbers[row] - numbers[row - 1] - 1
        second_header = len(over) > 1 and not any(map(is_number, over)) and all(map(str.isalpha, (e[0] for e in over)))
        titled = (gap > 1 or numbers[0] - 1 in table.rows_of_text) and any(
            each in table.rows_of_text for each in range(numbers[row - 1], numbers[row])
        )
        if second_header or titled or (gap and worded[row] and any(map(is_number, over)) and not any(worded[:row])):
            raise InputError(
                f"{table.source}: another table seems to begin by row {numbers[row]}. Say where yours is, with its "
                f"header, as in --rows 1-{numbers[row - 1]}."
            )


def refuse_summaries(table: Table) -> None:
    for place, header in enumerate(table.headers):
        cells = cells_of(table, Column(place, header, None))
        labels = {cell for cell in set(cells) if SUMMARY.fullmatch(cell) or _RESULT.fullmatch(folded(cell))}
        rows = [row for row, cell in enumerate(cells) if cell in labels]
        if rows and len(set(cells)) > 1:
            raise InputError(
                f"{table.place(rows[0], header)}: '{cells[rows[0]]}' looks like a summary, not a measurement. "
                "Delete such rows, or keep the others with --rows FIRST-LAST or --where HEADER=VALUE."
            )


def _series_columns(table: Table, along: Column, used: set[int]) -> Iterator[tuple[float, str, list[str]]]:
    """Columns that part the rows into several curves over one range, with the curves' mean span and labels."""
    x = values_of(table, along)
    for index, header in enumerate(table.headers):
        cells = cells_of(table, Column(index, header, None))
        filled = np.maximum.accumulate([row * bool(cell) for row, cell in enumerate(cells)])
        labels = np.array(cells)[filled]  # as merged cells show them
        counts = Counter(labels.tolist())
        if index in used or not header or _COUNTER.search(folded(header)) or not 1 < len(counts) <= 50:
            continue
        curves = [np.unique(x[(labels == each) & np.isfinite(x)]) for each in counts]
        curves = sorted((each for each in curves if len(each) >= _FEWEST_IN_A_SERIES), key=lambda each: each[0])
        if 2 * len(curves) > len(counts) and any(a[-1] > b[1] for a, b in pairwise(curves)):
            yield float(np.mean([np.ptp(each) for each in curves])), header, [each for each in counts if each]


def mixed_series(table: Table, experiment: Experiment) -> Iterator[Notice]:
    """Several curves fitted as one give numbers that describe none of them."""
    columns = experiment.columns
    modelled = list(columns) if experiment.kind != "uptake" else ["time", list(columns)[-1]]
    used = {each.place for name in modelled for each in columns[name]}
    if found := list(_series_columns(table, next(iter(columns.values()))[0], used)):
        _, header, labels = max(reversed(found), key=lambda each: each[0])
        fill = "Fill in that column on every row. " * (
            "" in table.text(header) if table.headers.count(header) == 1 else 0
        )
        message = (
            f"The rows seem to be {len(labels)} curves, told apart by '{header}' ({listing(labels, 6)}), but are "
            f'fitted as one. {fill}Fit each with --by "{header}", or keep one with --where "{header}={labels[0]}".'
        )
        yield Notice("series_mixed", message)


def unlike_replicates(table: Table, experiment: Experiment) -> Iterator[Notice]:
    """Columns side by side may be two adsorbents. A paired t test of their relative differences tells."""
    name, columns = list(experiment.columns.items())[-1]
    for first, second in pairwise(columns):
        a, b = values_of(table, first), values_of(table, second)
        both = np.abs(a) + np.abs(b) > 0
        shares = 2 * (a - b)[both] / (np.abs(a) + np.abs(b))[both]
        if len(shares) > 2 and abs(shares.mean()) > _APART:
            t = abs(shares.mean()) * len(shares) ** 0.5 / max(shares.std(ddof=1), 1e-12)
            if 2 * special.stdtr(len(shares) - 1, -t) < _BY_CHANCE:
                message = (
                    f"Columns {first.place + 1} and {second.place + 1} are fitted as replicates, but differ steadily, "
                    f"by {100 * abs(shares.mean()):.0f} %. To fit one alone, use --column {name}={first.place + 1}."
                )
                yield Notice("series_mixed", message)
                return


def gains(table: Table, experiment: Experiment) -> Iterator[Notice]:
    """Noise can put Ce a little above C0. More is a slip."""
    if {"c0", "ce"} <= experiment.columns.keys():
        c0 = experiment.columns["c0"][0]
        alike = [e for e in experiment.columns["ce"] if c0.meaning and e.meaning and e.meaning.unit == c0.meaning.unit]
        if np.any(above := np.any([values_of(table, each) > 1.02 * values_of(table, c0) for each in alike], axis=0)):
            message = f"Ce is above C0 in row {listing(table.row_numbers[above])}, and is fitted so. Check it."
            yield Notice("no_uptake", message)
