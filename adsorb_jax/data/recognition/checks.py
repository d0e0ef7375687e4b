"""What a sheet holds beside one clean curve: other tables, fitted constants, stray points, impossible flasks."""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
from scipy import special

from adsorb_jax.data.amounts import MISSING
from adsorb_jax.data.cells import is_number
from adsorb_jax.data.dataset import group_rows
from adsorb_jax.data.recognition.columns import values_of
from adsorb_jax.data.recognition.experiments import Experiment
from adsorb_jax.data.recognition.headers import folded
from adsorb_jax.data.summaries import labelled_rows
from adsorb_jax.data.table import Table
from adsorb_jax.errors import InputError, Notice, listing

_RESULT = re.compile(r"langmuir|freundlich|slope|intercept|qmax|ps[oe].*|pfo")
_FEWEST = 3  # steps of a branch
_GAUGE_NOISE = 0.005  # of the highest pressure
_APART, _BY_CHANCE = 0.05, 0.01  # replicates' means differ by this share, and so steadily that chance is unlikely


def refuse_other_tables(table: Table, experiment: Experiment) -> None:
    """A second header, or rows of another kind after a gap, would be fitted as more measurements."""
    used = [each.place for columns in experiment.columns.values() for each in columns]
    numbers, rows = table.row_numbers.tolist(), table.rows
    worded = [any(cell and not is_number(cell) for cell in cells[: max(used) + 1]) for cells in rows]
    for row, cells in enumerate(rows[1:], start=1):
        over, gap = [cells[place] for place in used if cells[place]], numbers[row] - numbers[row - 1] - 1
        second_header = len(over) > 1 and not any(map(is_number, over)) and all(map(str.isalpha, (e[0] for e in over)))
        second_header &= not any(map(MISSING.fullmatch, over))
        titled = (gap > 1 or numbers[0] - 1 in table.rows_of_text) and any(
            each in table.rows_of_text for each in range(numbers[row - 1], numbers[row])
        )
        if second_header or titled or (gap and worded[row] and any(map(is_number, over)) and not any(worded[:row])):
            raise InputError(
                f"{table.source}: another table seems to begin by row {numbers[row]}. Say where yours is, with its "
                f"header, as in --rows 1-{numbers[row - 1]}."
            )


def refuse_results(table: Table) -> None:
    """Rows of fitted constants under the measurements."""
    for row, place in labelled_rows(table, lambda cell: _RESULT.fullmatch(folded(cell))).items():
        raise InputError(
            f"{table.place(row, table.headers[place])}: '{table.rows[row][place]}' looks like a summary, not a "
            f"measurement. Delete such rows, or keep the others with --rows 1-{table.row_numbers[row] - 1}."
        )


def stray_points(table: Table, experiment: Experiment, by: Sequence[str], whole: bool) -> dict[int, str]:
    """The rows that are not on the curve, each with the reason. With `whole`, the user chose the rows."""
    if experiment.kind == "reaction_order":  # as in the dark, before a lamp is lit
        early = values_of(table, experiment.columns["time"][0]) < 0
        return dict.fromkeys(table.row_numbers[early].tolist(), "before time 0")
    if experiment.kind != "isotherm" or "c" not in experiment.columns or len(experiment.columns["c"]) > 1:
        return {}
    along = experiment.columns["c"][0]
    c, found = values_of(table, along), {}
    for row in np.flatnonzero((c < 0) & (c > -_GAUGE_NOISE * np.nanmax(c))).tolist():
        found[row] = "just below zero, as a gauge's noise leaves it"
    last = [each for each in table.rows[-1] if each]
    if len(last) > 2 and all(table.readings(each) == [0] for each in last) and (c[:-1] > 0).any():
        found[len(c) - 1] = "all zeros, which mark the table's end"
    is_gas = along.meaning is not None and along.meaning.quantity in ("p", "relative_p")
    groups = group_rows([np.array(table.text(each)) for each in by], len(c))
    for group in range(groups.max() + 1) if is_gas and table.is_grid and not whole else ():
        rows = np.array([row for row in np.flatnonzero((groups == group) & np.isfinite(c)) if row not in found], int)
        top, steps = int(np.argmax(c[rows])) if len(rows) else 0, np.diff(c[rows])
        if top >= _FEWEST <= len(steps) - top and (steps[:top] > 0).all() and (steps[top:] <= 0).all():
            why = f"a desorption branch; to fit them too, give --rows 1-{table.row_numbers[-1]}"
            found |= dict.fromkeys(rows[top + 1 :].tolist(), why)
    return {int(table.row_numbers[row]): why for row, why in sorted(found.items())}


def differ_steadily(a: np.ndarray, b: np.ndarray) -> float | None:
    """The share by which two curves differ, if a paired t test of their relative differences says that they do."""
    both = np.abs(a) + np.abs(b) > 0
    shares = 2 * (a - b)[both] / (np.abs(a) + np.abs(b))[both]
    if len(shares) < 3 or abs(shares.mean()) <= _APART:
        return None
    t = abs(shares.mean()) * len(shares) ** 0.5 / max(shares.std(ddof=1), 1e-12)
    return float(abs(shares.mean())) if 2 * special.stdtr(len(shares) - 1, -t) < _BY_CHANCE else None


def unlike_replicates(table: Table, experiment: Experiment) -> Iterator[Notice]:
    """Columns side by side may be two adsorbents."""
    name, columns = list(experiment.columns.items())[-1]
    for first, second in pairwise(columns):
        if share := differ_steadily(values_of(table, first), values_of(table, second)):
            message = (
                f"Columns {first.place + 1} and {second.place + 1} are fitted as replicates, but differ steadily, "
                f"by {100 * share:.0f} %. To fit one alone, use --column {name}={first.place + 1}."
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
