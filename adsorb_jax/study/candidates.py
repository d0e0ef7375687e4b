"""Runs that a user lists in a table: candidates, a design in hand, or the start of a campaign."""

import dataclasses
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from adsorb_jax.data.reading import read_table
from adsorb_jax.data.table import Table
from adsorb_jax.errors import InputError, listing
from adsorb_jax.model import units
from adsorb_jax.model.base import AbstractModel
from adsorb_jax.model.quantity import Role
from adsorb_jax.planning import space
from adsorb_jax.planning.levels import Computed, Levels
from adsorb_jax.study.schema.design import SpaceEntry
from adsorb_jax.study.schema.sections import StudyFile
from adsorb_jax.study.schema.validation import at
from adsorb_jax.study.schema.values import Amount
from adsorb_jax.study.sheet import header_with_unit, note_in_header, unit_of_column
from adsorb_jax.study.units import QuantityUnits

if TYPE_CHECKING:
    from adsorb_jax.data.parquet import ParquetColumn


class ListedColumn(NamedTuple):
    """Of a column too long to hold, `numbers` are its least and greatest, and `streamed` has them all."""

    table: Table
    header: str
    unit: str | None
    numbers: np.ndarray
    streamed: "ParquetColumn | None" = None

    @property
    def fingerprint(self) -> bytes:
        return self.streamed.digest if self.streamed else self.numbers.tobytes()

    def planned(self, scale: QuantityUnits) -> Levels:
        """In the unit of a recipe, refused where the quantity cannot take it."""
        unit, quantity = self.unit or scale.bare, scale.quantity
        allowed = quantity.domain.holds(units.conversion(unit, quantity.unit)(self.numbers))
        for row in np.flatnonzero(~allowed).tolist():
            place = self.table.place(row, self.header)
            raise InputError(f"{place}: {quantity.name} must be {quantity.domain.value}. Correct the cell.")
        converted, streamed = units.conversion(unit, scale.planned), self.streamed
        if streamed is None:
            return converted(self.numbers)
        levels = Computed(len(streamed), lambda start, stop: converted(streamed[start:stop]))
        return levels if len(levels) > space.MOST_LEVELS_HELD else levels[:]


Listed = Mapping[str, ListedColumn]


def read_runs(spec: StudyFile, path: Path, names: Collection[str]) -> Table:
    mapped = [entry.column for entry in spec.data.columns.values() if entry.column]
    return read_table(path, {*names, *mapped}, spec.data.decimal)


def _headers(spec: StudyFile, table: Table, names: Collection[str]) -> Iterator[tuple[str, str, str | None]]:
    """A header is a quantity's name, with or without a unit, or the one that [data.columns] gives it."""
    for name in names:
        entry = spec.data.columns.get(name)
        if entry and entry.formula is None and (header := table.find(entry.column or name)):
            yield name, header, entry.unit or unit_of_column(table, header)
        elif header := header_with_unit(table, name) or table.find(name):
            if header == name or header not in names:
                yield name, header, unit_of_column(table, header)
        else:
            for header in (each for each in table.headers if each.startswith(f"{name} ") and note_in_header(each)):
                raise InputError(f"{table.source}, column '{header}': write it once, as {name} or {name} (UNIT).")


def listed_columns(spec: StudyFile, table: Table, names: Collection[str]) -> Listed:
    if not table.rows:
        raise InputError(f"{table.source} has no rows under its headers. Add the runs.")
    found = {}
    for name, header, unit in _headers(spec, table, names):
        found[name] = ListedColumn(table, header, unit, table.numbers(header))
        for row in np.flatnonzero(np.isnan(found[name].numbers)).tolist():
            raise InputError(f"{table.place(row, header)}: the cell is empty. Fill it, or delete the row.")
    return found


def _streamed_columns(spec: StudyFile, path: Path, names: Collection[str]) -> Listed:
    from adsorb_jax.data.parquet import ParquetColumn, headers_of

    table, found = Table(str(path), headers_of(path), [], np.zeros(0, dtype=int)), {}
    for name, header, unit in _headers(spec, table, names):
        column = ParquetColumn(path, header)
        ends = dataclasses.replace(table, row_numbers=np.array(list(column.ends)) + 1)
        found[name] = ListedColumn(ends, header, unit, np.array(list(column.ends.values())), column)
    return found


def with_candidates(
    spec: StudyFile, study: str, folder: Path, given: Mapping[str, Any] | None, models: Sequence[AbstractModel]
) -> tuple[StudyFile, Listed]:
    """The study with the table's columns leading its design space, where their ends stand for them."""
    section = spec.design
    if given is None and section.candidates is None:
        return spec, {}
    estimated = {name for each in spec.models.values() for name in each.parameters}
    names = {n: None for m in models for n, q in m.inputs.items() if q.role is Role.CONDITION and n not in estimated}
    with at(study, "design.candidates"):
        path = folder / str(section.candidates)
        source = str(path) if given is None else "candidates"
        if given is None and path.suffix.lower() == ".parquet":
            columns = _streamed_columns(spec, path, names)
        else:
            table = read_runs(spec, path, names) if given is None else Table.from_columns(given, source)
            columns = listed_columns(spec, table, names)
        if not columns:
            raise InputError(f"{source} has no column named for an input. Use any of: {listing(names)}.")
        for name in (name for name in columns if name in section.space):
            raise InputError(f"'{name}' is a column of {source}, and in [design.space] too. Remove one.")
    ends = {name: [Amount(float(each.numbers.max()), each.unit)] for name, each in columns.items()}
    entries = {name: SpaceEntry.model_construct(values=each) for name, each in ends.items()} | section.space
    return spec.model_copy(update={"design": section.model_copy(update={"space": entries})}), columns
