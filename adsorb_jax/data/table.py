"""A table of text cells that remembers where each came from."""

import dataclasses
import math
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from adsorb_jax.data import cells
from adsorb_jax.errors import InputError, Notice, suggest

_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200c\u200d\u2060\ufeff"))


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
        return cls(source, tuple(name for name, _ in texts), rows, np.arange(1, len(rows) + 1), decimal, shown)

    def find(self, header: str) -> str | None:
        """The header as the table spells it: the same, or else the only one that differs in case alone."""
        header = tidy(header)
        if header in self.headers:
            return header
        alike = [each for each in self.headers if each.casefold() == header.casefold()]
        return alike[0] if len(alike) == 1 else None

    def stated_unit(self, header: str) -> str | None:
        found = self.find(header)
        return self.stated_units[self.headers.index(found)] or None if found and self.stated_units else None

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

    def numbers(self, header: str) -> Float[np.ndarray, " rows"]:
        """A column's values, with NaN for an empty cell. Anything else that is no number is refused."""
        values = np.full(len(self.rows), np.nan)
        for row, cell in enumerate(self.text(header)):
            if not cell:
                continue
            meanings = self.readings(cell)
            if not meanings:
                raise InputError(
                    f"{self.place(row, header)}: '{cell}' is not a number. Correct it, leave it empty if "
                    "it was not measured, or drop the row with `exclude` under [data]."
                )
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

    def select(self, keep: Bool[np.ndarray, " rows"]) -> "Table":
        rows = [row for row, kept in zip(self.rows, keep, strict=True) if kept]
        return dataclasses.replace(self, rows=rows, row_numbers=self.row_numbers[keep])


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
