"""Replicates or curves in neighbouring columns, stacked into rows of their own."""

import dataclasses

import numpy as np

from adsorb_jax.data.recognition.columns import locate
from adsorb_jax.data.table import Table
from adsorb_jax.errors import InputError, listing
from adsorb_jax.study.schema.sections import AbstractDataSection, CurvesSection
from adsorb_jax.study.schema.validation import at


def _header(name: str, written: list[str | int]) -> str:
    return " | ".join(each if isinstance(each, str) else f"{name} in column {each}" for each in written)


def stack_curves(curves: CurvesSection, table: Table, study: str) -> Table:
    """The stacked columns take the place of the first curve's, and the labels come last."""
    if curves.header in table.headers and set(curves.columns) <= set(table.headers):  # as in a run sheet
        return table
    with at(study, "data.curves"):
        places = {header: [locate(table, each) for each in own] for header, own in curves.columns.items()}
    moved = {each for own in places.values() for each in own}
    shared = {place: [place] * len(curves.labels) for place in range(len(table.headers)) if place not in moved}
    layout = sorted([*((table.headers[p], own) for p, own in shared.items()), *places.items()], key=lambda e: e[1][0])
    rows, numbers, last = [], [], list(places.values())[-1]
    for curve, label in enumerate(curves.labels):
        for row, number in zip(table.rows, table.row_numbers, strict=True):
            if row[last[curve]]:  # curves need not be equally long
                rows.append([*(row[own[curve]] for _, own in layout), label])
                numbers.append(number)
    stated = [{table.stated_unit_at(each) for each in own} - {None} for _, own in layout]
    for (header, _), found in zip(layout, stated, strict=True):
        if len(found) > 1:
            raise InputError(f"{table.source}: the curves' '{header}' are in {listing(found)}. Give them one unit.")
    return dataclasses.replace(
        table,
        headers=(*(header for header, _ in layout), curves.header),
        rows=rows,
        row_numbers=np.array(numbers, dtype=int),
        stated_units=(*(each.pop() or "" if each else "" for each in stated), ""),
        captions=(),
    ).with_units_of_cells()


def stack(section: AbstractDataSection, table: Table, study: str) -> tuple[AbstractDataSection, Table]:
    """Each entry with `columns` becomes an ordinary one, of a new column that takes their place."""
    listed = {name: each.columns for name, each in section.columns.items() if each.columns}
    headers = {name: _header(name, each) for name, each in listed.items()}
    plain = {n: section.columns[n].model_copy(update={"column": h, "columns": None}) for n, h in headers.items()}
    section = section.model_copy(update={"columns": section.columns | plain}) if plain else section
    if set(headers.values()) <= set(table.headers):  # as in a run sheet, which is stacked already
        return section, table
    places, stated = {}, table.stated_units or ("",) * len(table.headers)
    for name, written in listed.items():
        with at(study, f"data.columns.{name}"):
            places[name] = [locate(table, each) for each in written]
            if len(found := {stated[each] for each in places[name]} - {""}) > 1:
                raise InputError(f"its columns are in {listing(sorted(found))}. Give them one unit.")
    copies = max(map(len, places.values()))
    if {len(each) for each in places.values()} - {1, copies}:
        counts = listing(f"{name} has {len(each)}" for name, each in places.items())
        raise InputError(f"{study}, data.columns: replicates side by side need as many columns each, but {counts}.")
    kept = [index for index in range(len(table.headers)) if not any(index in each for each in places.values())]
    rows, numbers = [], []
    for row, number in zip(table.rows, table.row_numbers, strict=True):
        own = [[row[each[copy % len(each)]] for each in places.values()] for copy in range(copies)]
        # A replicate that was not made is no row; a row with none stays, to be listed as left out.
        made = [e for e in own if any(c for c, p in zip(e, places.values(), strict=True) if len(p) == copies)]
        rows += [[*(row[index] for index in kept), *cells] for cells in made or own[:1]]
        numbers += [number] * (len(made) or 1)
    units = (*(stated[index] for index in kept), *(max(stated[i] for i in each) for each in places.values()))
    return section, dataclasses.replace(
        table,
        headers=(*(table.headers[index] for index in kept), *headers.values()),
        rows=rows,
        row_numbers=np.array(numbers, dtype=int),
        stated_units=units if any(units) else (),
    )
