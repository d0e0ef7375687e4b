"""Which of a table's columns holds which quantity."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from adsorb_jax.data.cells import is_number
from adsorb_jax.data.recognition.headers import Meaning, could_be_a_concentration, meaning_of, unit_of
from adsorb_jax.data.table import Table
from adsorb_jax.errors import InputError, listing, suggest

QUANTITIES = ("c", "q", "c0", "ce", "volume", "mass", "dose", "time")


class Column(NamedTuple):
    place: int
    header: str
    meaning: Meaning | None

    @property
    def shown(self) -> str:
        return f"'{self.header}'" if self.header else f"column {self.place + 1}"


def cells_of(table: Table, column: Column) -> list[str]:
    return [row[column.place] for row in table.rows]


def values_of(table: Table, column: Column) -> np.ndarray:
    """NaN for whatever is no number. The study refuses such cells, if it uses the column."""
    return np.array([next(iter(table.readings(cell)), np.nan) for cell in cells_of(table, column)])


def varies(table: Table, column: Column) -> bool:
    values = values_of(table, column)
    return bool(np.fmax.reduce(values) > np.fmin.reduce(values))


def _stated(table: Table, index: int) -> str | None:
    return table.stated_units[index] or None if table.stated_units else None


def numeric_columns(table: Table) -> list[Column]:
    """With those that a header names but whose cells only begin as numbers, so that the study says what is wrong."""
    columns = [Column(place, each, meaning_of(each, _stated(table, place))) for place, each in enumerate(table.headers)]
    return [
        each
        for each in columns
        if any(is_number(cell) or (each.meaning and cell[:1].isdigit()) for cell in cells_of(table, each))
    ]


def locate(table: Table, written: str | int) -> int:
    """A header, or else a column's number from 1, or its letter."""
    text = str(written)
    if isinstance(written, str) and (found := table.find(text)) is not None:
        if table.headers.count(found) == 1:
            return table.headers.index(found)
        places = [index + 1 for index, each in enumerate(table.headers) if each == found]
        raise InputError(
            f"{table.source} has '{found}' in columns {listing(places)}. Give the column's number instead."
        )
    place = int(text) if re.fullmatch(r"[0-9]{1,6}", text) else ord(text) - 64 if re.fullmatch("[A-Z]", text) else 0
    if not 1 <= place <= len(table.headers):
        raise InputError(f"{table.source} has no column '{text}'. {suggest(text, filter(None, table.headers))}")
    return place - 1


def chosen_columns(table: Table, given: Mapping[str, Sequence[str | int]]) -> dict[str, list[Column]]:
    chosen: dict[str, list[Column]] = {}
    for name, headers in given.items():
        if name not in QUANTITIES:
            raise InputError(f"--column: '{name}' is not a quantity that it sets. {suggest(name, QUANTITIES)}")
        for index in (locate(table, each) for each in headers):
            header, stated = table.headers[index], _stated(table, index)
            own = meaning_of(header, stated)
            unit, note = (own.unit, own.note) if own else unit_of(header, stated)
            relative = own and own.quantity == "relative_p"
            chosen.setdefault(name, []).append(Column(index, header, own if relative else Meaning(name, unit, note)))
    places = [each.place for columns in chosen.values() for each in columns]
    for index in (each for each in places if places.count(each) > 1):
        raise InputError(f"--column: '{table.headers[index]}' is given twice. Each column holds one quantity.")
    return chosen


def _are_replicates(columns: Sequence[Column], of_a_response: bool) -> bool:
    tags = sorted(each.meaning.replicate or 0 for each in columns if each.meaning)
    numbered = tags[0] <= 1 and tags == list(range(tags[0], tags[0] + len(tags)))
    return numbered or (of_a_response and len({each.header for each in columns}) == 1)


def _ranks(meaning: Meaning) -> tuple[bool, ...]:
    return meaning.certain, meaning.note is None


class Finder:
    """The columns that the user chose come first, and then those that their headers name."""

    def __init__(self, table: Table, chosen: Mapping[str, list[Column]], filters: Sequence[str] = ()) -> None:
        taken = {each.place for columns in chosen.values() for each in columns}
        self.table, self.chosen = table, chosen
        self.free = [each for each in numeric_columns(table) if each.place not in taken]
        self.unknown = [each for each in self.free if each.meaning is None and each.header not in filters]

    def candidates(self, *quantities: str) -> Iterator[list[Column]]:
        for certain in (True, False):
            for quantity in quantities:
                meanings = {each: each.meaning for each in self.free if each.meaning}
                own = {c: m for c, m in meanings.items() if m.quantity == quantity and m.certain == certain}
                if own:
                    best = max(map(_ranks, own.values()))
                    yield [column for column, meaning in own.items() if _ranks(meaning) == best]

    def has(self, option: str, *quantities: str) -> bool:
        return option in self.chosen or any(self.candidates(*quantities))

    def find(self, option: str, *quantities: str, response: bool = False) -> list[Column]:
        """One column, or replicates side by side; none if there is none."""
        found = self.chosen.get(option) or next(self.candidates(*quantities), [])
        if option in self.chosen or not found:
            return found
        if found[0].meaning and found[0].meaning.quantity == "c":  # which does not say before or after
            stated = {each: _stated(self.table, each.place) for each in self.unknown}
            if others := [each for each in self.unknown if could_be_a_concentration(each.header, stated[each])]:
                raise self._refuse_doubt(option, [*found, *others])
        if len(found) == 1:
            return found
        tagged = [each for each in found if each.meaning and each.meaning.replicate]
        # Alike headers under captions such as two adsorbents, or Measured and Langmuir, are no replicates.
        captions = {"".join(self.table.captions[each.place : each.place + 1]) for each in found} - {""}
        response &= len(captions) < 2
        for columns in (found, tagged) if len(tagged) > 1 else (found,):
            # Beside replicates numbered from 1, a column with no number is their mean, unless pandas numbered them.
            mean_beside = len(columns) > len(tagged) > 1 and not all(re.search(r"\.\d+$", e.header) for e in tagged)
            if not mean_beside and _are_replicates(columns, response):
                return columns
        raise self._refuse_doubt(option, found)

    def _refuse_doubt(self, option: str, found: Sequence[Column]) -> InputError:
        first = found[0]
        name = first.header if self.table.headers.count(first.header) == 1 else first.place + 1
        return InputError(
            f"{self.table.source}: {option} could be any of "
            f"{listing(f'{each.shown} (column {each.place + 1})' for each in found)}. "
            f'Choose one, as in --column "{option}={name}", or repeat that for replicates side by side.'
        )
