"""One model's rows and noise, taken from the sheet and checked cell by cell."""

import dataclasses

import numpy as np
from jaxtyping import Bool

from adsorb_jax.data import noise as noises
from adsorb_jax.data.dataset import Dataset
from adsorb_jax.data.replicates import pooling_notices, summarise, unlike_input_notices
from adsorb_jax.errors import InputError, Notice, listing
from adsorb_jax.estimation.problem import Problem
from adsorb_jax.model import units
from adsorb_jax.model.bound import BoundModel
from adsorb_jax.study.roles import Binding, Source
from adsorb_jax.study.schema import NoiseSection
from adsorb_jax.study.sheet import Column, Sheet, rows_left_out, unit_in_header
from adsorb_jax.study.validation import at


def _refuse_first(sheet: Sheet, header: str, values: Column, bad: Bool[np.ndarray, " rows"], rule: str) -> None:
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
        _refuse_first(sheet, entry.count, count, present & ~whole, "a count must be a whole number from 1 up")
    elif entry.count < 2:
        raise InputError(f"{sheet.study}, {key}.count: a variance needs a count of 2 or more, not {entry.count}.")
    else:
        count = np.full(len(present), float(entry.count))
    repeated = present & (count > 1)
    _refuse_first(sheet, header, spread, repeated & ~(spread >= 0), "a mean needs a spread of zero or more")
    scale = binding.scales[name]
    variance = (spread if entry.variance else spread**2) * units.conversion(
        scale.column, scale.quantity.unit
    ).scale ** 2
    return np.where(present, count, 0.0), np.where(repeated, (count - 1) * variance, 0.0)


def unmeasured_rows(binding: Binding, sheet: Sheet | None) -> Dataset:
    """The conditions of every row. Without a sheet: one row, or one for each listed sample time."""
    sources = binding.sources(planned=False)
    axis = binding.model.axis or ""
    rows = len(sheet.table.rows) if sheet else np.size(binding.fixed.get(axis, 0.0))
    conditions = {}
    for name, source in sources.items():
        if sheet and source in (Source.MAPPED_COLUMN, Source.HEADER):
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
    return Dataset(sheet.table.source, sheet.table.row_numbers, conditions, (), nothing, nothing, nothing, *labels)


def _measured_rows(binding: Binding, sheet: Sheet) -> tuple[Sheet, tuple[str, ...], list[Notice]]:
    """The rows and responses that hold at least one measurement."""
    offered = [name for name in binding.model.responses if name in sheet.section.columns or sheet.has(name)]
    filled = {name: ~np.isnan(sheet.values(name)) for name in offered}
    responses = tuple(name for name in offered if filled[name].any())
    if not responses:
        table, wanted = sheet.table, "' or '".join(binding.model.responses)
        found = "it is empty" if offered else f"it has {listing(filter(None, table.headers))}"
        raise InputError(
            f"{binding.study}, models.{binding.label}: {table.source} has no column of measurements '{wanted}' "
            f"({found}). Name the column under [data.columns]."
        )
    keep = np.any([filled[name] for name in responses], axis=0)
    kept = dataclasses.replace(sheet, table=sheet.table.select(keep))
    return kept, responses, rows_left_out(sheet, ~keep, responses)


def _stated_sd(binding: Binding, spec: NoiseSection, name: str, sheet: Sheet | None, present: np.ndarray) -> Column:
    entry, scale, key = spec.sd.get(name), binding.scales[name], f"noise.sd.{name}"
    if entry is None:
        return np.zeros(len(present))
    with at(binding.study, key):
        if entry.value is not None:
            return np.full(len(present), scale.spread(entry.value, entry.unit))
        if sheet is None or entry.column is None:
            raise InputError("there is no data file to take the column from. Give a number.")
        to_working = units.conversion(entry.unit or unit_in_header(entry.column) or scale.column, scale.quantity.unit)
    sd = sheet.numbers(entry.column, key)
    _refuse_first(sheet, entry.column, sd, present & ~(sd >= 0), "a standard deviation must be above zero")
    return sd * to_working.scale


def noise_for(
    binding: Binding,
    spec: NoiseSection,
    responses: tuple[str, ...],
    sheet: Sheet | None,
    data: Dataset | None,
) -> noises.Noise:
    scales = [binding.scales[name] for name in responses]
    rows = len(data.row_numbers) if data else 0
    if spec.kind == "unknown":
        one_reported_unit = np.array([each.to_reported.scale**-2 for each in scales])
        return noises.unknown(rows, one_reported_unit, [each.reported for each in scales])
    if spec.kind == "known":
        shares = spec.relative if isinstance(spec.relative, dict) else dict.fromkeys(responses, spec.relative or 0.0)
        for name in (name for name in responses if name not in spec.sd and not shares.get(name)):
            raise InputError(f"{binding.study}, noise: there is no `sd` or `relative` for '{name}'. Add one.")
        present = data.count > 0 if data else np.ones((1, len(responses)), dtype=bool)
        sd = [_stated_sd(binding, spec, name, sheet, present[:, index]) for index, name in enumerate(responses)]
        relative = np.array([shares.get(name, 0.0) for name in responses], dtype=float)
        noise = noises.known(data, np.stack(sd, axis=1), relative, of_observed=spec.relative_to == "observed")
    elif data is None:
        raise InputError(f'{binding.study}, noise.kind: "{spec.kind}" needs data. Use "known" with an `sd`.')
    else:
        noise = noises.from_replicates(data, binding.model.axis, pool=spec.kind == "pooled")
    return dataclasses.replace(noise, factor_of_response=(0,) * len(responses)) if spec.rescale else noise


def _check_size(binding: Binding, problem: Problem) -> None:
    where, count = f"{binding.study}, models.{binding.label}", len(problem.parameters)
    if not count:
        raise InputError(f"{where}: every parameter is fixed, so there is nothing to fit. Use `simulate`.")
    # Priors can stand in for rows, but cannot say how large the noise is.
    priors = sum(each.prior_sd is not None for each in problem.parameters)
    if problem.dof + (priors if problem.noise.factor_of_response is None else 0) < 1:
        raise InputError(
            f"{where}: {problem.data.source} has too few rows: {problem.data.size} measurements for {count} "
            f"parameters ({listing(binding.estimated)}). A fit needs more measurements than parameters: add "
            "rows, fix a parameter under the model's `conditions`, or remove the model."
        )


def fitting_problem(binding: Binding, sheet: Sheet, spec: NoiseSection) -> tuple[Problem, list[Notice]]:
    binding.sources(planned=False)  # a missing input is reported before a missing response
    sheet, responses, notices = _measured_rows(binding, sheet)
    observed = np.stack([_working(binding, sheet, name, required=False) for name in responses], axis=1)
    summaries = [_summary(binding, sheet, name, ~np.isnan(observed[:, i])) for i, name in enumerate(responses)]
    count, scatter = np.stack(summaries, axis=-1)
    data = dataclasses.replace(
        unmeasured_rows(binding, sheet),
        responses=responses,
        mean=np.nan_to_num(observed),
        count=count,
        scatter=scatter,
    )
    model = BoundModel(binding.model, binding.estimated, responses)
    problem = Problem(model, binding.parameters, data, noise_for(binding, spec, responses, sheet, data))
    _check_size(binding, problem)
    if spec.kind in ("pooled", "replicates"):
        notices += unlike_input_notices(data, binding.model.axis)
    for index, name in enumerate(responses if spec.kind == "pooled" else ()):
        replicates = summarise(data, binding.model.axis, index)
        notices += pooling_notices(name, replicates) if replicates else []
    return problem, notices
