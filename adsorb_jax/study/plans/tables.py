"""Runs that a user lists in a table: candidates, a design in hand, or the start of a campaign."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from adsorb_jax.data.reading import read_table
from adsorb_jax.data.table import Table
from adsorb_jax.errors import InputError, listing
from adsorb_jax.model import units
from adsorb_jax.model.base import AbstractModel
from adsorb_jax.model.quantity import Role
from adsorb_jax.study.scales import Scale
from adsorb_jax.study.schema import Amount, SpaceEntry, StudyFile
from adsorb_jax.study.sheet import header_with_unit, note_in_header, unit_of_column
from adsorb_jax.study.validation import at


class ListedColumn(NamedTuple):
    table: Table
    header: str
    unit: str | None
    numbers: np.ndarray

    def planned(self, scale: Scale) -> np.ndarray:
        """In the unit of a recipe, refused where the quantity cannot take it."""
        unit, quantity = self.unit or scale.bare, scale.quantity
        allowed = quantity.domain.holds(units.conversion(unit, quantity.unit)(self.numbers))
        for row in np.flatnonzero(~allowed).tolist():
            place = self.table.place(row, self.header)
            raise InputError(f"{place}: {quantity.name} must be {quantity.domain.value}. Correct the cell.")
        return units.conversion(unit, scale.planned)(self.numbers)


Listed = Mapping[str, ListedColumn]


def read_runs(spec: StudyFile, path: Path, names: Collection[str]) -> Table:
    mapped = [entry.column for entry in spec.data.columns.values() if entry.column]
    return read_table(path, {*names, *mapped}, spec.data.decimal)


def listed_columns(spec: StudyFile, table: Table, names: Collection[str]) -> Listed:
    """A header is a quantity's name, with or without a unit, or the one that [data.columns] gives it."""
    if not table.rows:
        raise InputError(f"{table.source} has no rows under its headers. Add the runs.")
    found = {}
    for name in names:
        entry = spec.data.columns.get(name)
        if entry and entry.formula is None and (header := table.find(entry.column or name)):
            unit = entry.unit or unit_of_column(table, header)
        elif header := header_with_unit(table, name) or table.find(name):
            if header != name and header in names:
                continue
            unit = unit_of_column(table, header)
        else:
            for header in (each for each in table.headers if each.startswith(f"{name} ") and note_in_header(each)):
                raise InputError(f"{table.source}, column '{header}': write it once, as {name} or {name} (UNIT).")
            continue
        found[name] = ListedColumn(table, header, unit, table.numbers(header))
        for row in np.flatnonzero(np.isnan(found[name].numbers)).tolist():
            raise InputError(f"{table.place(row, header)}: the cell is empty. Fill it, or delete the row.")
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
        table = read_runs(spec, path, names) if given is None else Table.from_columns(given, "candidates")
        columns = listed_columns(spec, table, names)
        if not columns:
            raise InputError(f"{table.source} has no column named for an input. Use any of: {listing(names)}.")
        for name in (name for name in columns if name in section.space):
            raise InputError(f"'{name}' is a column of {table.source}, and in [design.space] too. Remove one.")
    ends = {name: [Amount(float(each.numbers.max()), each.unit)] for name, each in columns.items()}
    space = {name: SpaceEntry.model_construct(values=each) for name, each in ends.items()} | section.space
    return spec.model_copy(update={"design": section.model_copy(update={"space": space})}), columns
