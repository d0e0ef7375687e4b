"""Which of a table's columns holds which quantity."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from adsorb_jax.data.cells import is_number
from adsorb_jax.data.recognition.headers import Meaning, could_be_a_concentration, meaning_of, unit_of
from adsorb_jax.data.recognition.settings import is_setting, temperature_unit
from adsorb_jax.data.table import Table
from adsorb_jax.errors import InputError, listing, suggest

QUANTITIES = (
    *("c", "q", "c0", "ce", "volume", "mass", "dose", "time"),
    *("ratio", "absorbance", "dilution", "temperature", "p0", "flow", "length", "diameter"),
)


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
    return table.values_at(column.place)


def trend(x: np.ndarray, y: np.ndarray) -> float:
    """Spearman's correlation, and zero where there is none to tell."""
    known = np.isfinite(x + y)
    ranks = [np.unique(each[known], return_inverse=True)[1] for each in (x, y)]
    return float(np.corrcoef(ranks).flat[1]) if all(each.any() for each in ranks) else 0.0


def varies(table: Table, column: Column) -> bool:
    values = values_of(table, column)
    return bool(np.fmax.reduce(values) > np.fmin.reduce(values))


def numeric_columns(table: Table) -> list[Column]:
    """With those that a header names but whose cells only begin as numbers, so that the study says what is wrong."""
    columns = [Column(place, e, meaning_of(e, table.stated_unit_at(place))) for place, e in enumerate(table.headers)]
    return [
        each
        for each in columns
        for is_named in [each.meaning or table.stated_unit_at(each.place) or temperature_unit(each.header)]
        if any(is_number(cell) or (is_named and cell[:1].isdigit()) for cell in cells_of(table, each))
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


def _as_quantity(table: Table, place: int, name: str) -> Column:
    header, stated = table.headers[place], table.stated_unit_at(place)
    own = meaning_of(header, stated)
    if name == "temperature":
        return Column(place, header, Meaning(name, temperature_unit(header, stated) or unit_of(header, stated)[0]))
    if own and name == "c" and own.quantity in ("relative_p", "p", "outlet", "ratio"):  # which say more than c does
        return Column(place, header, own)
    return Column(place, header, Meaning(name, *((own.unit, own.note) if own else unit_of(header, stated))))


def chosen_columns(table: Table, given: Mapping[str, Sequence[str | int]]) -> dict[str, list[Column]]:
    chosen: dict[str, list[Column]] = {}
    for name, headers in given.items():
        if name not in QUANTITIES:
            raise InputError(f"--column: '{name}' is not a quantity that it sets. {suggest(name, QUANTITIES)}")
        for index in (locate(table, each) for each in headers):
            column = _as_quantity(table, index, name)
            is_ratio = name == "c" and column.meaning and column.meaning.quantity == "ratio"
            chosen.setdefault("ratio" if is_ratio else name, []).append(column)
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
        self.spent: set[int] = set()  # the places of columns that serve without being fitted
        self.dilution: Column | None = None
        self.label: int | None = None  # the place of the column that names curves which stood side by side
        self.overrides: Mapping[int, str] = {}  # the units that the user stated, by place

    def stand_in(self, option: str, columns: list[Column]) -> None:
        """Let these be the concentration in the liquid, in place of any other."""
        self.chosen = {name: own for name, own in self.chosen.items() if name != option}
        others = ("c", "ce", "ct", "outlet", "ratio", "absorbance", "q", "qe", "qt")
        self.free = [*columns, *(e for e in self.free if not (e.meaning and e.meaning.quantity in others))]

    @property
    def temperature(self) -> Column | None:
        if "temperature" in self.chosen:
            return self.chosen["temperature"][0]
        named = (e for e in self.free if temperature_unit(e.header, self.table.stated_unit_at(e.place)) is not None)
        return next((self.as_quantity(each, "temperature") for each in named), None)

    def as_quantity(self, column: Column, name: str) -> Column:
        return _as_quantity(self.table, column.place, name)

    @property
    def dilutions(self) -> np.ndarray:
        return np.nan_to_num(values_of(self.table, self.dilution), nan=1.0) if self.dilution else np.ones(1)

    def undiluted(self, column: Column) -> np.ndarray:
        return values_of(self.table, column) * self.dilutions

    def along(self, *quantities: str) -> list[Column]:
        """The likeliest of the columns that could be an axis, which a constant cannot."""
        varied = ([each for each in own if varies(self.table, each)] for own in self.candidates(*quantities))
        return next(filter(None, varied), [])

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

    def find(self, option: str, *quantities: str, response: bool = False, axis: bool = False) -> list[Column]:
        """One column, or replicates side by side; none if there is none."""
        varied = self.along(*quantities) if axis else []
        found = self.chosen.get(option) or varied or next(self.candidates(*quantities), [])
        if axis and found and len(self.table.rows) > 1 and not any(varies(self.table, each) for each in found):
            if np.isnan(values_of(self.table, found[0])).all():
                self.table.numbers(found[0].header)  # names the first cell that is no number
            raise InputError(
                f"{self.table.source}: {found[0].shown} is the same in every row, so no curve runs along it. "
                f"If another column holds {option}, name it with --column {option}=HEADER."
            )
        if option in self.chosen or not found:
            return found
        if found[0].meaning and found[0].meaning.quantity == "c":  # which does not say before or after
            vague = [e for e in self.free if e.meaning and e.meaning.quantity == "c" and e not in found]
            stated = {each: self.table.stated_unit_at(each.place) for each in (*self.unknown, *vague)}
            others = [e for e in stated if could_be_a_concentration(e.header, stated[e]) and not is_setting(e.header)]
            if others:
                raise self._refuse_doubt(option, [*found, *others])
        if len(found) == 1:
            return found
        first = values_of(self.table, found[0])
        if option == "time" and len({each.meaning for each in found}) == len(found):  # in seconds and in minutes
            scaled = (values_of(self.table, e) / np.nanmax(values_of(self.table, e)) for e in found[1:])
            if all(np.allclose(first / np.nanmax(first), each, atol=2e-3, equal_nan=True) for each in scaled):
                return found[:1]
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
            f'Choose one, as in --column "{option}={name}", or repeat that for replicates side by side. '
            "If they are different curves, write each one's temperature, concentration or name in the row above."
        )
