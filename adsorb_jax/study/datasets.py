"""One model's rows, taken from the sheet and checked cell by cell."""

import dataclasses

import numpy as np
from jaxtyping import Bool

from adsorb_jax.data.dataset import Dataset
from adsorb_jax.errors import InputError, Notice, listing
from adsorb_jax.model import units
from adsorb_jax.study.logs import logged_conditions, refuse_unfollowed, unlabelled_changes
from adsorb_jax.study.roles import Binding, Source
from adsorb_jax.study.sheet import Column, Sheet, rows_left_out


def refuse_first(sheet: Sheet, header: str, values: Column, bad: Bool[np.ndarray, " rows"], rule: str) -> None:
    for row in np.flatnonzero(bad).tolist():
        found = "it is empty" if np.isnan(values[row]) else f"it is {values[row]:g}"
        raise InputError(f"{sheet.table.place(row, header)}: {rule}, but {found}. Correct the cell or exclude the row.")


def _working(binding: Binding, sheet: Sheet, name: str, required: bool) -> Column:
    scale, written = binding.scales[name], sheet.values(name)
    values = units.conversion(scale.column, scale.quantity.unit)(written)
    domain = scale.quantity.domain
    for row in np.flatnonzero(~domain.holds(values) & (required | ~np.isnan(values))).tolist():
        found = "the cell is empty" if np.isnan(values[row]) else f"it is {written[row]:g}"
        raise InputError(
            f"{sheet.place(row, name)}: {name} must be {domain.value}, but {found}. Correct it or exclude the row."
        )
    return values


def _summary(binding: Binding, sheet: Sheet, name: str, present: Bool[np.ndarray, " rows"]) -> tuple[Column, Column]:
    """Each row's count and scatter. A row with neither count nor spread is one raw measurement."""
    entry, key = sheet.entry(name), f"data.columns.{name}"
    header = entry.variance or entry.sd
    if entry.count is None or header is None:
        return present.astype(float), np.zeros(len(present))
    spread = sheet.numbers(header, key)
    if isinstance(entry.count, str):
        count = sheet.numbers(entry.count, key)
        count = np.where(np.isnan(count) & np.isnan(spread), 1.0, count)
        whole = (count >= 1) & (count == np.round(count))
        refuse_first(sheet, entry.count, count, present & ~whole, "a count must be a whole number from 1 up")
    elif entry.count < 2:
        raise InputError(f"{sheet.study}, {key}.count: a variance needs a count of 2 or more, not {entry.count}.")
    else:
        count = np.full(len(present), float(entry.count))
    repeated = present & (count > 1)
    refuse_first(sheet, header, spread, repeated & ~(spread >= 0), "a mean needs a spread of zero or more")
    scale = binding.scales[name]
    variance = (spread if entry.variance else spread**2) * units.conversion(
        scale.column, scale.quantity.unit
    ).scale ** 2
    return np.where(present, count, 0.0), np.where(repeated, (count - 1) * variance, 0.0)


def unmeasured_rows(binding: Binding, sheet: Sheet | None) -> Dataset:
    """The conditions of every row. Without a sheet: one row, or one for each listed sample time."""
    sources = binding.sources(planned=False)
    axis, logged = binding.model.time_input or "", logged_conditions(binding, sheet) if sheet else {}
    rows = len(sheet.table.rows) if sheet else np.size(binding.fixed.get(axis, 0.0))
    conditions = {}
    for name, source in sources.items():
        if name in logged:
            conditions[name] = logged[name]
        elif sheet and source in (Source.MAPPED_COLUMN, Source.HEADER):
            conditions[name] = _working(binding, sheet, name, required=True)
        elif sheet and isinstance(binding.fixed[name], tuple):
            raise InputError(
                f"{sheet.table.source} has no column '{name}', and a list under [conditions] is only for "
                "planned runs. Name the column under [data.columns]."
            )
        else:
            conditions[name] = np.full(rows, binding.fixed[name])
    nothing = np.zeros((rows, 0))
    if sheet is None:
        return Dataset(binding.study, np.arange(1, rows + 1), conditions, (), nothing, nothing, nothing)
    labels = (
        sheet.labels(sheet.section.replicates, "data.replicates"),
        sheet.labels(sheet.section.run, "data.run"),
    )
    groups = {}
    for name, entry in binding.spec.models[binding.label].parameters.items():
        if entry.per is not None:
            groups[name] = sheet.groups(entry.per, f"models.{binding.label}.parameters.{name}.per")
    data = Dataset(
        sheet.table.source, sheet.table.row_numbers, conditions | logged, (), nothing, nothing, nothing, *labels, groups
    )
    refuse_unfollowed(binding, sheet, data)
    return data


def _measured_rows(binding: Binding, sheet: Sheet) -> tuple[Sheet, tuple[str, ...], list[Notice]]:
    """The rows and responses that hold at least one measurement."""
    offered = [name for name in binding.model.responses if name in sheet.section.columns or sheet.has(name)]
    filled = {name: ~np.isnan(sheet.values(name)) for name in offered}
    responses = tuple(name for name in offered if filled[name].any())
    if not responses:
        table, wanted = sheet.table, "' or '".join(binding.model.responses)
        if offered:
            raise InputError(
                f"{table.source}: every cell of '{sheet.header(offered[0]) or offered[0]}' is empty. "
                "Fill in the measurements or, to plan the first runs, remove [data] from the study."
            )
        found = f"it has {listing(filter(None, table.headers))}"
        raise InputError(
            f"{binding.study}, models.{binding.label}: {table.source} has no column of measurements '{wanted}' "
            f"({found}). Name the column under [data.columns]."
        )
    keep = np.any([filled[name] for name in responses], axis=0)
    kept = sheet.select(keep)
    return kept, responses, [] if binding.logged_runs else rows_left_out(sheet, ~keep, responses)  # they hold the log


def measured(binding: Binding, sheet: Sheet) -> tuple[Sheet, Dataset, list[Notice]]:
    """The rows that hold a measurement, as text and as numbers."""
    binding.sources(planned=False)  # a missing input is reported before a missing response
    sheet, responses, notices = _measured_rows(binding, sheet)
    observed = np.stack([_working(binding, sheet, name, required=False) for name in responses], axis=1)
    summaries = [_summary(binding, sheet, name, ~np.isnan(observed[:, i])) for i, name in enumerate(responses)]
    count, scatter = np.stack(summaries, axis=-1)
    conditions = unmeasured_rows(binding, sheet)
    data = dataclasses.replace(
        conditions, responses=responses, mean=np.nan_to_num(observed), count=count, scatter=scatter
    )
    return sheet, data, notices + unlabelled_changes(binding, data)
