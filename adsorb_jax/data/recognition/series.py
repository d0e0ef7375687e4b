"""Columns that vary without being fitted: each parts the rows into curves, or is named in a warning."""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from adsorb_jax.data.cells import is_number
from adsorb_jax.data.dataset import group_rows
from adsorb_jax.data.recognition.checks import differ_steadily
from adsorb_jax.data.recognition.columns import Column, Finder, cells_of, trend, values_of
from adsorb_jax.data.recognition.experiments import Experiment
from adsorb_jax.data.recognition.headers import worked_out
from adsorb_jax.data.recognition.settings import is_counter, is_setting
from adsorb_jax.data.table import Table
from adsorb_jax.errors import Notice, listing

_FEWEST, _MOST_GROUPS = 3, 50
_STEADY, _STEADY_KELVIN = 0.05, 2.0  # as weighings and thermostats differ
_RESULT = re.compile(r"remo[vcç]|effic|efici|convers|degrad|\bk_?d\b|\brl\b|\bsem?\b|\bci\b", re.IGNORECASE)
_INPUTS = ("c0", "mass", "dose", "volume", "flow", "length")


class Series(NamedTuple):
    """`by` are headers. With `one_point_each`, temperature is what the rows run along."""

    by: list[str]
    one_point_each: bool
    notices: list[Notice]


def _labels(table: Table, columns: Sequence[Column]) -> np.ndarray:
    return group_rows([np.array(cells_of(table, each)) for each in columns], len(table.rows))


def _levels(values: np.ndarray, apart: float) -> int:
    """How many values there are, counting those within a share `apart` as one."""
    count, last = 0, -np.inf
    for value in np.unique(values[np.isfinite(values)]).tolist():
        if value - last > apart * abs(value):
            count, last = count + 1, value
    return count


class _Rows:
    def __init__(self, finder: Finder, experiment: Experiment) -> None:
        self.table, self.experiment, self.temperature = finder.table, experiment, finder.temperature
        self.label = finder.label
        self.in_time = experiment.kind not in ("isotherm", "batch_equilibrium")
        inputs = list(experiment.columns.values())[:-1]
        self.axes = [values_of(self.table, own[0]) for own in (inputs if self.is_flask else inputs[:1])]
        self.used = {each.place for own in experiment.columns.values() for each in own} | finder.spent
        known = {each.place: each for each in finder.free}
        self.columns = [known.get(place, Column(place, e, None)) for place, e in enumerate(self.table.headers)]

    @property
    def is_flask(self) -> bool:
        return self.experiment.kind == "batch_equilibrium"

    @property
    def x(self) -> np.ndarray:
        """Of a flask's inputs, the one with most values."""
        return max(self.axes, key=lambda each: _levels(each, 0.0))

    def is_temperature(self, column: Column) -> bool:
        return self.temperature is not None and column.place == self.temperature.place

    def differs(self, column: Column, within: Sequence[Column]) -> bool:
        cells, values, labels = cells_of(self.table, column), values_of(self.table, column), _labels(self.table, within)
        for rows in (np.flatnonzero(labels == each) for each in range(labels.max() + 1)):
            own = values[rows]
            if not np.isfinite(own).all():
                if len({cells[row] for row in rows} - {""}) > 1:
                    return True
            elif np.ptp(own) > (_STEADY_KELVIN if self.is_temperature(column) else _STEADY * np.abs(own).max()):
                return True
        return False

    def makes_curves(self, by: Sequence[Column], axes: Sequence[np.ndarray] | None = None) -> bool:
        labels = _labels(self.table, by)
        if labels.max() >= _MOST_GROUPS or not all(all(cells_of(self.table, each)) for each in by):
            return False
        apart = 0.0 if axes or self.in_time else 0.1
        counts = [
            max((_levels(x[labels == each], apart) for x in axes or self.axes), default=0)
            for each in range(labels.max() + 1)
        ]
        return 2 * sum(each >= _FEWEST for each in counts) > len(counts)

    def settings(self, with_inputs: bool) -> list[Column]:
        """The columns whose names say that the runs were made differently."""

        def counts(each: Column) -> bool:
            if self.is_temperature(each) or each.place == self.label:
                return True
            if each.meaning:
                is_axis = each.place == next(iter(self.experiment.columns.values()))[0].place and self.in_time
                return with_inputs and each.meaning.quantity in _INPUTS and not is_axis
            return each.place not in self.used and is_setting(each.header) and not worked_out(each.header)

        return [e for e in self.columns if counts(e) and e.header and self.table.headers.count(e.header) == 1]

    def split(
        self, candidates: Sequence[Column], axes: Sequence[np.ndarray] | None = None, by: Sequence[Column] = ()
    ) -> list[Column]:
        by = list(by)
        for each in sorted(candidates, key=lambda each: not self.is_temperature(each)):
            if self.is_temperature(each) and not self.has_set_points():
                continue
            by += [each] if self.differs(each, by) and self.makes_curves([*by, each], axes) else []
        return sorted(by)

    def has_set_points(self) -> bool:
        kelvin = np.unique(values_of(self.table, self.temperature)) if self.temperature else np.zeros(0)
        return len(kelvin) > 1 and bool(np.diff(kelvin).min() >= _STEADY_KELVIN)

    def along_temperature(self, by: list[Column] | None) -> list[Column] | None:
        """The groups of a table with one flask at each temperature; None if it is no such table."""
        if self.in_time or self.temperature is None or not self.has_set_points() or self.experiment.components:
            return None
        others = [each for each in self.settings(with_inputs=True) if not self.is_temperature(each)]
        by = self.split(others, [values_of(self.table, self.temperature)]) if by is None else by
        if any(self.differs(each, by) for each in others) or not self.differs(self.temperature, by):
            return None
        labels = _labels(self.table, [*by, self.temperature])
        several = any(_levels(x[labels == each], 0.3) > 1 for x in self.axes for each in range(labels.max() + 1))
        return None if several else by

    def overlap(self, column: Column, by: Sequence[Column]) -> bool:
        """Whether it parts the rows into several curves over one range."""
        if not self.makes_curves([*by, column]):
            return False
        labels, x = _labels(self.table, [column]), self.x
        curves = sorted(np.unique(x[(labels == e) & np.isfinite(x)]).tolist() for e in range(labels.max() + 1))
        return any(len(b) > 1 and a and a[-1] > b[1] for a, b in pairwise(curves))

    def are_unlike(self, column: Column, by: Sequence[Column]) -> bool:
        """Whether the curves that a counter such as Run numbers lie too far apart to be replicates."""
        if not self.axes or not self.overlap(column, by):
            return False
        x, y = self.x, values_of(self.table, list(self.experiment.columns.values())[-1][0])
        groups, labels, order = _labels(self.table, by), _labels(self.table, [*by, column]), np.argsort(self.x)
        curves = [order[(labels[order] == each) & np.isfinite(x + y)[order]] for each in range(labels.max() + 1)]
        for first, second in (each for each in pairwise(filter(len, curves)) if len({*groups[np.hstack(each)]}) == 1):
            inside = second[(x[second] >= x[first[0]]) & (x[second] <= x[first[-1]])]
            if differ_steadily(np.interp(x[inside], x[first], y[first]), y[inside]):
                return True
        return False

    def follows_from_the_fit(self, column: Column) -> bool:
        """As a removal does, or the same quantity in another unit."""
        if column.meaning or worked_out(column.header) or _RESULT.search(column.header):
            return not (column.meaning and column.meaning.quantity in ("dilution", "time"))
        values = values_of(self.table, column)
        fitted = (values_of(self.table, each) for own in self.experiment.columns.values() for each in own)
        return any(
            abs(trend(each, values)) > 0.999 and np.corrcoef(each, values)[0, 1] ** 2 > 0.9999 for each in fitted
        )


def _by(headers: Sequence[str]) -> str:
    return " ".join(f'--by "{each}"' for each in headers)


def _warnings(rows: _Rows, by: list[Column], one_point_each: bool) -> Iterator[Notice]:
    table, named, ignored = rows.table, rows.settings(rows.in_time), []
    for column in (each for each in rows.columns if each not in by):
        is_named = column in named
        if (one_point_each and rows.is_temperature(column)) or (not is_named and column.place in rows.used):
            continue
        if not is_named and is_counter(column.header):
            if not rows.are_unlike(column, by):
                continue
        elif not rows.differs(column, by) or (not is_named and rows.follows_from_the_fit(column)):
            continue
        cells = cells_of(table, column)
        labels = list(dict.fromkeys(filter(None, cells)))
        is_unique = table.headers.count(column.header) == 1
        if is_unique and rows.axes and (rows.makes_curves([*by, column]) if is_named else rows.overlap(column, by)):
            message = (
                f"The rows seem to be {len(labels)} curves, told apart by {column.shown} ({listing(labels, 6)}), but "
                f"are fitted as one. Fit each with {_by([*(e.header for e in by), column.header])}, or keep one with "
                f'--where "{column.header}={labels[0]}".'
            )
            yield Notice("series_mixed", message)
        elif is_named and (column.place not in rows.used or len(labels) < len(cells) / 2):
            remedy = (
                "Fill in that column on every row, and each value is fitted on its own."
                if "" in cells
                else "If it only drifted about a few set values, write those instead, and each is fitted on its own. "
                f"That takes {_FEWEST} different points at each."
                if len(labels) > len(cells) / 2 and any(_levels(x, 0.1) >= _FEWEST for x in rows.axes)
                else f"To fit each on its own, measure at least {_FEWEST} different points at each value."
            )
            message = (
                f"The rows differ in {column.shown} ({listing(labels, 6)}), so they are neither replicates nor one "
                f"curve, but are fitted as if they were. The result holds only if it has no effect. {remedy}"
            )
            yield Notice("series_mixed", message)
        elif not is_named and all(cells) and (len(labels) < len(cells) or all(map(is_number, cells))):
            ignored.append(column.shown)
    if ignored:
        message = (
            f"The fit takes no account of {listing(ignored, 30)}, in which the rows differ. If that is a condition of "
            "the runs, and no result or label, they are not one curve."
        )
        yield Notice("column_ignored", message)


def find_series(finder: Finder, experiment: Experiment, asked: Sequence[str] | None, may_be_points: bool) -> Series:
    """`asked` are the user's own groups. With None, the columns that name a setting make them."""
    rows, notices = _Rows(finder, experiment), list[Notice]()
    own = None if asked is None else [rows.columns[finder.table.headers.index(each)] for each in asked]
    apart = [] if finder.label is None else [rows.columns[finder.label]]
    own = own and sorted({*apart, *own}, key=[*own, *apart].index)
    by = rows.split(rows.settings(rows.in_time), by=apart) if own is None else own
    points = None
    if may_be_points and own != [] and not apart and not any(map(rows.is_temperature, by)):
        points = rows.along_temperature(own)
    by = by if points is None else points
    if own is None and (told := [e for e in by if not rows.is_temperature(e) and e.place != finder.label]):
        labels = listing(dict.fromkeys(map(" / ".join, zip(*(cells_of(rows.table, e) for e in told), strict=True))), 6)
        message = (
            f"The rows differ in {' and '.join(each.shown for each in told)} ({labels}), so each group is fitted on "
            f"its own, as with {_by([each.header for each in by])}. To fit them as one, give --by none."
        )
        notices.append(Notice("series_mixed", message))
    return Series([e.header for e in by], points is not None, [*notices, *_warnings(rows, by, points is not None)])
