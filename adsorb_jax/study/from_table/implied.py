"""The whole study that a table and a few options imply."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from adsorb_jax.data.cells import Mark, read_number
from adsorb_jax.data.reading import TablePart, read_table
from adsorb_jax.data.recognition import checks
from adsorb_jax.data.recognition.columns import Column, Finder, cells_of, chosen_columns, locate, values_of
from adsorb_jax.data.recognition.experiments import recognise
from adsorb_jax.data.recognition.headers import meaning_of
from adsorb_jax.data.table import Table
from adsorb_jax.errors import InputError, Notice, listing, suggest
from adsorb_jax.study.from_table.drafting import Draft
from adsorb_jax.study.schema.sections import FORMAT, span_of
from adsorb_jax.study.schema.validation import validate
from adsorb_jax.study.schema.values import Amount

_CONDITIONS = ("c0", "volume", "mass", "dose")


class Options(NamedTuple):
    sheet: str | None
    rows: str | None
    columns: Mapping[str, Sequence[str | int]]
    where: Mapping[str, Sequence[Any]]
    conditions: Mapping[str, Any]
    models: Sequence[str]
    by: str | None
    decimal: Mark | None


class Implied(NamedTuple):
    content: dict[str, Any]  # with no `file`
    table: Table
    assumptions: list[str]
    notices: list[Notice]


def _amounts(conditions: Mapping[str, Any]) -> dict[str, Amount]:
    for name in (name for name in conditions if name not in _CONDITIONS):
        raise InputError(f"--condition: '{name}' is not an input of a flask. {suggest(name, _CONDITIONS)}")
    checked = validate({"conditions": dict(conditions), "models": {"any": {"kind": ""}}}, "--condition").conditions
    for name in (name for name, each in checked.items() if isinstance(each, list) or each.number <= 0):
        raise InputError(f"--condition: {name} must be one amount above zero, not {conditions[name]!r}.")
    return {name: each for name, each in checked.items() if isinstance(each, Amount)}


def _filters(table: Table, where: Mapping[str, Sequence[Any]]) -> tuple[dict[str, list[Any]], np.ndarray]:
    """A number typed on the command line matches however the table writes it."""
    filters, keep = {}, np.ones(len(table.rows), dtype=bool)
    for written, labels in where.items():
        header, own = table.headers[locate(table, written)], []
        for label in labels:
            number = read_number(label, "," if "," in label else ".") if isinstance(label, str) else None
            own.append(number if number is not None and table.matches(header, number).any() else label)
            if not table.matches(header, own[-1]).any():
                remedy = suggest(str(label), dict.fromkeys(filter(None, table.text(header))))
                raise InputError(f"--where: no row of {table.source} has '{label}' under '{header}'. {remedy}")
        filters[header] = own
        keep &= np.any([table.matches(header, each) for each in own], axis=0)
    if not keep.any():
        raise InputError(f"--where: no row of {table.source} matches in all of {listing(filters)}. Loosen one.")
    return filters, keep


def _spans(numbers: np.ndarray) -> str:
    stretches = np.split(numbers, np.flatnonzero(np.diff(numbers) != 1) + 1)
    return listing((f"{each[0]} to {each[-1]}" if len(each) > 1 else each[0] for each in stretches), most=1000)


def _written_once(finder: Finder) -> dict[str, Column]:
    """A flask's inputs that stand in the first row alone."""
    found = {name: next(finder.candidates(name), []) for name in _CONDITIONS if name not in finder.chosen}
    cells = {name: cells_of(finder.table, own[0]) for name, own in found.items() if len(own) == 1}
    lone = (name for name, each in cells.items() if len(each) > 2 and not any(each[1:]))
    return {name: found[name][0] for name in lone if len(finder.table.readings(cells[name][0])) == 1}


def _draft(table: Table, options: Options) -> tuple[Draft, dict[str, list[Any]]]:
    if not table.rows:
        raise InputError(f"{table.source} has no rows under its headers. Add the measurements.")
    filters, keep = _filters(table, options.where)
    kept, conditions = table.select(keep), _amounts(options.conditions)
    finder = Finder(kept, chosen_columns(kept, options.columns), list(filters))
    once = {name: each for name, each in _written_once(finder).items() if name not in conditions}
    amounts = {name: Amount(float(values_of(kept, e)[0]), e.meaning and e.meaning.unit) for name, e in once.items()}
    experiment = recognise(finder, amounts | conditions)
    for name in (name for name, own in finder.chosen.items() if own not in experiment.columns.values()):
        raise InputError(f"--column: {name} has no use in a fit of {listing(experiment.columns)}. Leave it out.")
    if list(experiment.columns)[-1] == "q":
        if conditions:
            raise InputError(
                f"--condition: {listing(conditions)} has no use in a fit of {listing(experiment.columns)}."
            )
        once, amounts = {}, {}
    if options.rows is None and keep.all():
        checks.refuse_other_tables(kept, experiment)
    checks.refuse_summaries(kept)
    draft = Draft(kept, experiment, amounts | conditions)
    draft.assumptions += [f"{each.shown} is written once, and taken for every row." for each in once.values()]
    draft.note_unused([each.place for each in once.values()])
    draft.notices += [*checks.unlike_replicates(kept, experiment), *checks.gains(kept, experiment)]
    draft.notices += [] if options.by else checks.mixed_series(kept, experiment)
    if not keep.all():
        draft.assumptions.append(f"--where leaves out rows {_spans(table.row_numbers[~keep])}.")
    return draft, filters


def _is_a_header(cell: str) -> bool:
    meaning = meaning_of(cell)
    return meaning is not None and meaning.certain


def _table(source: Any, options: Options) -> Table:
    if not isinstance(source, str | os.PathLike):
        if options.sheet or options.rows:
            raise InputError("`sheet` and `rows` are for a file. Select the frame's rows instead.")
        return Table.from_columns(source, "data", options.decimal)

    def suits(table: Table) -> bool:
        """A sheet that needs an option is as much a candidate as one that needs none."""
        try:
            _draft(table, options)
        except InputError:
            return sum(each.meaning is not None for each in Finder(table, {}).free) > 1
        return True

    named = [*options.where, *(each for own in options.columns.values() for each in own)]
    expected = [each for each in named if isinstance(each, str) and len(each) > 1 and not each.isdigit()]
    try:
        part = TablePart(options.sheet, None if options.rows is None else span_of(options.rows))
    except ValueError as error:
        raise InputError(f"--rows: {error}.") from None
    return read_table(Path(source), expected, options.decimal, part, suits, _is_a_header)


def imply(source: Any, options: Options) -> Implied:
    table = _table(source, options)
    draft, filters = _draft(table, options)
    by = options.by and table.headers[locate(table, options.by)]
    data = {"sheet": table.sheet, "rows": options.rows, "decimal": options.decimal, "where": filters}
    data["columns"] = draft.columns()
    models, space = draft.models(options.models), draft.space()
    content = {
        "format": FORMAT,
        "data": {key: each for key, each in data.items() if each},
        "conditions": {name: each for name, each in draft.stated_conditions().items() if name not in space},
        "fit": {"by": by} if by else {},
        "models": models,
        "design": {"space": space} if space else {},
    }
    rows = f"{table.row_numbers[0]} to {table.row_numbers[-1]}"
    assumptions = [
        f"The data are rows {rows} of {table.source}.",
        *draft.assumptions,
        "The noise is taken to be the same for every row, and is estimated from the residuals.",
    ]
    return Implied({key: each for key, each in content.items() if each}, table, assumptions, draft.notices)


def as_toml(implied: Implied, file: str) -> str:
    import tomli_w

    content = implied.content | {"data": {"file": file} | implied.content["data"]}
    notes = "".join(f"# {''.join(c if c.isprintable() else ' ' for c in each)}\n" for each in implied.assumptions)
    advice = "# [design.space] is the range of the data. Set it to what you can make, and run `adsorb-jax design`.\n"
    return f"{notes}{advice * ('design' in content)}\n{tomli_w.dumps(content)}"
