"""Inputs that the data show to change within a run: followed where they are logged, and refused elsewhere."""

import dataclasses
from collections.abc import Mapping

import numpy as np

from adsorb_jax.data.dataset import Dataset, group_rows
from adsorb_jax.errors import InputError, Notice, listing
from adsorb_jax.execution.chunks import padded_size
from adsorb_jax.execution.progress import name_model
from adsorb_jax.model import units
from adsorb_jax.model.extended import profiles_of, with_profiles
from adsorb_jax.model.profiles import LOGGED_RUN, ProfileForm
from adsorb_jax.numerics.events import NEVER
from adsorb_jax.study.roles import Binding
from adsorb_jax.study.sheet import Sheet

_FEWEST_POINTS = 8
_FEWEST_IN_A_LOG = 4
_JUMP = 0.1  # of a log's range: readings at one time that are so far from their mean are no replicates


def _run_labels(binding: Binding, sheet: Sheet) -> list[str]:
    """A label may be used again in another group."""
    headers = [
        sheet.section.run,
        binding.spec.fit.by,
        *(e.per for e in binding.spec.models[binding.label].parameters.values()),
    ]
    flat = [each for own in headers for each in (own if isinstance(own, list) else [own]) if each]
    columns = [sheet.table.text(each) for each in dict.fromkeys(flat)] or [[""] * len(sheet.table.rows)]
    return [", ".join(cells) for cells in zip(*columns, strict=True)]


def _column(binding: Binding, sheet: Sheet, name: str) -> np.ndarray:
    scale, written = binding.scales[name], sheet.values(name)
    values = units.conversion(scale.column, scale.quantity.unit)(written)
    for row in np.flatnonzero(~scale.quantity.domain.holds(values) & ~np.isnan(values)).tolist():
        rule = f"must be {scale.quantity.domain.value}, but it is {written[row]:g}"
        raise InputError(f"{sheet.place(row, name)}: the cell {rule}. Correct it or exclude the row.")
    return values


def _from_the_start(times: np.ndarray, levels: np.ndarray, linear: bool) -> tuple[np.ndarray, np.ndarray]:
    """A line is drawn back to time 0 over no more than its own length, and never through zero. Else it is held."""
    first = levels[0]
    if linear and len(times) > 1 and times[0] <= 1.001 * (times[1] - times[0]):
        drawn = levels[0] - times[0] * (levels[1] - levels[0]) / (times[1] - times[0])
        first = drawn if drawn * levels[0] > 0 else first
    return np.append(0.0, times), np.append(first, levels)


def _logs(
    binding: Binding, sheet: Sheet, form: ProfileForm, rows_of: Mapping[str, np.ndarray]
) -> tuple[ProfileForm, list[Notice]]:
    time, values = (_column(binding, sheet, name) for name in (str(binding.model.axis), form.levels[0]))
    logs, late, jumps = [], [], []
    for label, rows in rows_of.items():
        rows = (
            rows[np.isfinite(time[rows] + values[rows])] if np.isfinite(time[rows] + values[rows]).any() else rows[:1]
        )
        if not np.isfinite(time[rows] + values[rows]).all():
            place = sheet.place(int(rows[0]), form.levels[0])
            raise InputError(f"{place}: {form.name} is logged in no row of this run. Fill in at least one.")
        times, place_of = np.unique(time[rows], return_inverse=True)
        levels = np.bincount(place_of, values[rows]) / np.bincount(place_of)
        apart = np.abs(values[rows] - levels[place_of]) > _JUMP * np.ptp(values[rows]) + 1e-12 * np.abs(values[rows])
        jumps += rows[apart][:1].tolist()
        if times[0] > 0:
            times, levels = _from_the_start(times, levels, form.linear)
            start = binding.scales[form.levels[0]].to_reported(levels[0])
            late += [f"{start:.6g}{label and ' in '}{label}"] if np.ptp(levels) else []
        logs.append((times, levels))
    size = padded_size(max(len(form.levels), *(len(times) for times, _ in logs)), _FEWEST_POINTS)
    padded = [
        (np.pad(times, (0, size - len(times)), constant_values=NEVER), np.pad(levels, (0, size - len(times)), "edge"))
        for times, levels in logs
    ]
    message = (
        f"{sheet.table.source}: {form.name} is not logged at time 0, and is taken to start from {listing(late)}. "
        "Add a row for the start."
    )
    notices = [Notice("log_starts_late", message)] * bool(late)
    for row in jumps[:1]:
        message = (
            f"{sheet.place(row, form.levels[0])}: readings of {form.name} at this time differ, and are averaged. "
            "If it jumps there, give the reading after the jump a slightly later time."
        )
        notices.append(Notice("log_averaged", message))
    return dataclasses.replace(form, logs=np.swapaxes(padded, 0, 1)), notices


def with_logs(binding: Binding) -> Binding:
    """With each logged profile read from every row of its run, whether or not anything else was measured there."""
    sheet, forms, axis = binding.sheet, list(profiles_of(binding.model)), str(binding.model.axis)
    if sheet is None or all(form.logs is None for form in forms):
        return binding
    binding.sources(planned=False)  # a missing column is reported as for any model
    if sheet.section.run is None and not (sheet.has(axis) and (np.diff(sheet.values(axis)) >= 0).all()):
        raise InputError(
            f"{binding.study}, data: a logged profile needs to know each row's run, and the times of "
            f'{sheet.table.source} are not those of one. Name the column of labels, as in run = "batch".'
        )
    if sheet.section.run is not None:
        sheet.groups(sheet.section.run, "data.run")
    labels, notices = np.array(_run_labels(binding, sheet)), list(sheet.notices)
    rows_of = {label: np.flatnonzero(labels == label) for label in dict.fromkeys(labels.tolist())}
    for place, form in ((place, form) for place, form in enumerate(forms) if form.logs is not None):
        forms[place], found = _logs(binding, sheet, form, rows_of)
        notices += found
    name_model(model := with_profiles(binding.model, forms), binding.label.replace(".parts.", "."))
    sheet = dataclasses.replace(sheet, notices=tuple(notices))
    return dataclasses.replace(binding, model=model, sheet=sheet, logged_runs=tuple(rows_of))


def logged_conditions(binding: Binding, sheet: Sheet) -> dict[str, np.ndarray]:
    """Each row's log. The levels, which only a planned run follows, are given its first value."""
    if not binding.logged_runs:
        return {}
    places = {label: place for place, label in enumerate(binding.logged_runs)}
    run = np.array([places[label] for label in _run_labels(binding, sheet)])
    forms = [(form, form.logs) for form in profiles_of(binding.model) if form.logs is not None]
    return {name: logs[1, run, 0] for form, logs in forms for name in form.levels} | {LOGGED_RUN.name: run + 1.0}


def unlabelled_changes(binding: Binding, data: Dataset) -> list[Notice]:
    """Rows with no labels are separate runs, unless these are one run with an input that was logged."""
    model = binding.model
    if data.run_labels is not None or profiles_of(model) or model.axis not in data.conditions:
        return []
    time = data.conditions[str(model.axis)]
    if len(time) < _FEWEST_IN_A_LOG or not (np.diff(time) > 0).all():
        return []
    message = (
        "{0}: {1} changes as time goes on, and each row is solved as a run of its own at a constant {1}. If this is "
        "one run, write [profiles.{1}] with logged = true. If not, label the rows, with `run` under [data]."
    )
    return [
        Notice("input_changes", message.format(data.source, name))
        for name, each in data.conditions.items()
        if name != model.axis and np.ptp(each) > 0 and (model.inputs[name].any_unit or name == "temperature")
    ]


def refuse_unfollowed(binding: Binding, sheet: Sheet, data: Dataset) -> None:
    """Each row would be solved as a run of its own, held at that row's conditions from time 0."""
    model = binding.model
    axis = model.axis or next((n for n, each in model.inputs.items() if n == "time" and not each.any_unit), None)
    whole = {
        name: form.name
        for form in profiles_of(model)
        for name in form.levels
        if sheet.has(form.name) and sheet.header(name) == sheet.header(form.name)
    }
    if axis not in data.conditions or (data.run_labels is None and not whole and not binding.logged_runs):
        return
    watched = {
        n: e
        for n, e in data.conditions.items()
        if n != axis and (data.run_labels is not None or binding.logged_runs or n in whole)
    }
    labels, time = np.array(_run_labels(binding, sheet)), data.conditions[str(axis)]
    for label in dict.fromkeys(labels.tolist()):
        rows = np.flatnonzero(labels == label)
        varied = [name for name, each in watched.items() if np.ptp(each[rows]) > 0]
        if not varied or (data.run_labels is not None and not data.run_labels[rows[0]]) or not np.ptp(time[rows]):
            continue
        # A label that is used again for whole curves, as a replicate's number is, does not mean one vessel.
        curve = group_rows([watched[name][rows] for name in varied], len(rows))
        overlap = len(set(zip(curve.tolist(), time[rows].tolist(), strict=True))) > len(set(time[rows].tolist()))
        if not binding.logged_runs and np.median(np.bincount(curve)) > 1 and (overlap or data.run_labels is None):
            continue
        name, values = whole.get(varied[0], varied[0]), watched[varied[0]][rows]
        row = int(rows[np.argmax(values != values[0])])
        which = f"run {label}" if label else "the run"
        apart = (
            "remove `run` from [data]"
            if data.run_labels is not None
            else "give each its own label, with `run` under [data]"
        )
        raise InputError(
            f"{sheet.place(row, varied[0])}: {name} changes within {which}. To follow it, "
            f"write [profiles.{name}] with logged = true. If each row is a vessel of its own, {apart}."
        )
