"""A table of text cells that remembers where each came from."""

import dataclasses
import math
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from adsorb_jax.data import amounts, cells
from adsorb_jax.data.recognition.headers import unit_of
from adsorb_jax.errors import InputError, Notice, suggest
from adsorb_jax.model import units

_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200c\u200d\u2060\ufeff"))
_SEEN = 20


def tidy(text: str) -> str:
    """Text without what a reader cannot see."""
    if text.isascii():
        return text.strip()
    text = unicodedata.normalize("NFC", text.translate(_INVISIBLE)).strip()
    return cells.narrowed(text) if cells.is_number(cells.narrowed(text)) else text


@dataclass(frozen=True)
class Table:
    source: str
    headers: tuple[str, ...]
    rows: Sequence[Sequence[str]]
    row_numbers: Int[np.ndarray, " rows"]  # as a spreadsheet shows them
    decimal: cells.Mark | None = None  # as the user stated it
    marks_shown: frozenset[cells.Mark] = frozenset()  # as the whole file shows it
    stated_units: tuple[str, ...] = ()  # of each column, from a row of units
    notices: tuple[Notice, ...] = ()
    sheet: str | None = None  # where there was a choice
    digest: str | None = None  # the file's SHA-256
    captions: tuple[str, ...] = ()  # what stands over each header, other than a replicate's number
    rows_of_text: frozenset[int] = frozenset()  # that were left out
    is_grid: bool = False  # its rows are those of a sheet or a text, which `rows` can choose among
    adsorptive: str | None = None  # the gas, where the file names it
    clocks: tuple[tuple[str, str], ...] = ()  # the header of each column of clock times, and the one taken as zero

    @classmethod
    def from_columns(cls, columns: Mapping[str, Any], source: str, decimal: cells.Mark | None = ".") -> "Table":
        """From a mapping of header to values, or a pandas frame. None and NaN are empty cells."""
        try:
            texts = [(tidy(str(name)), list(map(_cell, _values(column)))) for name, column in columns.items()]
        except (TypeError, AttributeError):
            raise InputError(f"{source} must map each column's name to a sequence of values.") from None
        if len({len(column) for _, column in texts}) != 1:
            lengths = ", ".join(f"{name} has {len(column)}" for name, column in texts)
            raise InputError(f"{source} needs columns of one length: {lengths or 'it has none'}.")
        rows = list(zip(*(column for _, column in texts), strict=True))
        shown = cells.marks_shown(cell for row in rows for cell in row)
        numbers = np.arange(1, len(rows) + 1)
        return cls(source, tuple(name for name, _ in texts), rows, numbers, decimal, shown).with_units_of_cells()

    def with_units_of_cells(self) -> "Table":
        """A column of amounts such as 50 mL takes their unit, and one of durations or clock times becomes numbers."""
        table, stated = self, list(self.stated_units or [""] * len(self.headers))
        for place, header in enumerate(self.headers):
            if all(cells.is_number(row[place]) or not row[place] for row in self.rows[:_SEEN]):
                continue
            column = [row[place] for row in self.rows]
            if any(map(amounts.is_time, column[:_SEEN])):
                if found := amounts.elapsed(header, unit_of(header, stated[place] or None)[0], column):
                    column, stated[place], zero = found
                    clocks = (*table.clocks, (header, zero)) if zero else table.clocks
                    table = dataclasses.replace(table.with_column(place, column), clocks=clocks)
            elif not stated[place] and (unit := amounts.shared_unit(column)) and not unit_of(header, None)[0]:
                stated[place] = unit
        return dataclasses.replace(table, stated_units=tuple(stated)) if any(stated) else table

    def with_column(self, place: int, column: Sequence[str]) -> "Table":
        rows = [[*row[:place], cell, *row[place + 1 :]] for row, cell in zip(self.rows, column, strict=True)]
        return dataclasses.replace(self, rows=rows)

    def unmerged(self, header: str) -> "Table":
        """Labels that each stand once, at the head of their rows as a merged cell's do, are written on all of them."""
        if self.headers.count(found := self.find(header) or "") != 1 or not found:
            return self
        column = self.text(found)
        starts = [row for row, cell in enumerate(column) if cell]
        heads = starts[:1] == [0] and all(b - a > 1 for a, b in pairwise([*starts, len(column)]))
        if not heads or len(starts) < 2:
            return self
        heads_of_rows = np.maximum.accumulate([row * bool(cell) for row, cell in enumerate(column)])
        return self.with_column(self.headers.index(found), [column[row] for row in heads_of_rows])

    def find(self, header: str) -> str | None:
        """The header as the table spells it: the same, or else the only one that differs in case and spaces alone."""
        header = tidy(header)
        if header in self.headers:
            return header
        alike = [each for each in self.headers if each.casefold().split() == header.casefold().split()]
        return alike[0] if len(alike) == 1 else None

    def stated_unit(self, header: str) -> str | None:
        found = self.find(header)
        return self.stated_unit_at(self.headers.index(found)) if found else None

    def stated_unit_at(self, place: int) -> str | None:
        return self.stated_units[place] or None if self.stated_units else None

    def place(self, row: int, header: str) -> str:
        return f"{self.source}, row {self.row_numbers[row]}, column '{header}'"

    def text(self, header: str) -> list[str]:
        found = self.find(header)
        if found is None:
            raise InputError(f"{self.source} has no column '{header}'. {suggest(header, filter(None, self.headers))}")
        if self.headers.count(found) > 1:
            raise InputError(f"{self.source} has more than one column '{found}'. Rename all but one.")
        index = self.headers.index(found)
        return [row[index] for row in self.rows]

    def readings(self, cell: str) -> list[float]:
        if type(cell) is cells.Stored:
            return [float(cell)] if math.isfinite(float(cell)) else []
        if self.decimal is None:
            return cells.readings(cell, self.marks_shown)
        value = cells.read_number(cell, self.decimal)
        return [] if value is None else [value]

    def _of_amount(self, cell: str, place: int) -> list[float]:
        amount = amounts.split_amount(cell)
        unit = amount and unit_of(self.headers[place], self.stated_unit_at(place))[0]
        if not amount or not unit or not units.compatible(amount[1], unit):
            return []
        return [units.conversion(amount[1], unit)(each) for each in self.readings(amount[0])]

    def readings_at(self, place: int) -> list[list[float]]:
        """Of each cell of a column, in the column's unit."""
        return [self.readings(row[place]) or self._of_amount(row[place], place) for row in self.rows]

    @cached_property
    def _values(self) -> dict[int, np.ndarray]:
        return {}

    def values_at(self, place: int) -> Float[np.ndarray, " rows"]:
        """NaN for whatever is no number. Recognising a table asks for each column many times."""
        if place not in self._values:
            self._values[place] = np.array([each[0] if each else np.nan for each in self.readings_at(place)])
            self._values[place].flags.writeable = False
        return self._values[place]

    @cached_property
    def _checked(self) -> dict[str, np.ndarray]:
        return {}

    def numbers(self, header: str) -> Float[np.ndarray, " rows"]:
        """A column's values, with NaN for an empty cell or n/a. Anything else that is no number is refused."""
        if header not in self._checked:  # every model asks for the same columns
            self._checked[header] = self._numbers(header)
        return self._checked[header].copy()

    def _numbers(self, header: str) -> Float[np.ndarray, " rows"]:
        values, column = np.full(len(self.rows), np.nan), self.text(header)
        for row, meanings in enumerate(self.readings_at(self.headers.index(str(self.find(header))))):
            cell = column[row]
            if not meanings and (not cell or amounts.MISSING.fullmatch(cell)):
                continue
            if not meanings:
                remedy = (
                    "If it is a time, say in the header how it is written, as in 'Time (h:mm)' or 'Time (mm:ss)'."
                    if amounts.is_time(cell)
                    else "Correct it, or leave it empty if it was not measured."
                )
                raise InputError(f"{self.place(row, header)}: '{cell}' is not a number. {remedy}")
            if len(meanings) > 1:
                raise InputError(
                    f"{self.place(row, header)}: '{cell}' could be {meanings[0]:g} or {meanings[1]:g}. "
                    'Name the decimal mark: decimal = "," or decimal = "." under [data], '
                    "or --decimal with no study file."
                )
            values[row] = meanings[0]
        return values

    def matches(self, header: str, wanted: str | float | bool) -> Bool[np.ndarray, " rows"]:
        """The rows whose cell is `wanted`; a number matches however it is written."""
        column = self.text(header)
        if isinstance(wanted, bool):
            found = [cell.casefold() == str(wanted).casefold() for cell in column]
        elif isinstance(wanted, str):
            found = [cell == tidy(wanted) for cell in column]
        else:
            found = [self.readings(cell) == [wanted] for cell in column]
        return np.array(found, dtype=bool)

    def select(self, keep: Bool[np.ndarray, " rows"] | list[bool]) -> "Table":
        rows = [row for row, kept in zip(self.rows, keep, strict=True) if kept]
        return dataclasses.replace(self, rows=rows, row_numbers=self.row_numbers[np.asarray(keep, dtype=bool)])


def _values(column: Any) -> Any:
    if isinstance(column, str | bytes):
        raise TypeError
    return column.values() if isinstance(column, Mapping) else column


def _cell(value: Any) -> str:
    text = "" if value is None else str(value)
    if isinstance(value, str):
        return tidy(text)
    is_stored = isinstance(value, int | float | np.integer | np.floating) and not isinstance(value, bool)
    return "" if text in ("nan", "<NA>") else cells.Stored(text) if is_stored else tidy(text)
