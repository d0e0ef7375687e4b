"""A model's copy for each group of rows."""

import dataclasses
from collections.abc import Mapping

from adsorb_jax.data.recognition.settings import temperature_unit
from adsorb_jax.errors import InputError, Notice, listing, suggest
from adsorb_jax.study.datasets import measured
from adsorb_jax.study.fit_problem import ModelEntry
from adsorb_jax.study.schema.sections import StudyFile
from adsorb_jax.study.sheet import Sheet


def temperature_header(sheet: Sheet, spec: StudyFile) -> str | None:
    """The column that the study names as the temperature, or else the one of `by` whose header says so."""
    if "temperature" in sheet.section.columns and (header := sheet.header("temperature")):
        return sheet.table.find(header)
    named = (each for each in spec.fit.group_headers if temperature_unit(each, sheet.table.stated_unit(each)))
    return next(map(sheet.table.find, named), None)


def other_headers(sheet: Sheet, spec: StudyFile) -> list[str]:
    """Those of `by` beside the temperature's."""
    return [each for each in spec.fit.group_headers if sheet.table.find(each) != temperature_header(sheet, spec)]


def _by_group(entry: ModelEntry, spec: StudyFile) -> dict[str, ModelEntry]:
    labels = {}
    for part, binding in entry.bindings.items():
        if binding.sheet is None:
            raise InputError(f"{entry.study}, fit.by: there are no data to split. Add [data], or remove the key.")
        headers = other_headers(binding.sheet, spec) if entry.key in spec.fit.across else spec.fit.group_headers
        if not headers:
            return {entry.key: entry}
        labels[part] = binding.sheet.groups(headers, "fit.by")
    entries = {}
    for group in dict.fromkeys(each for column in labels.values() for each in column.tolist()):
        own = {
            part: dataclasses.replace(binding, sheet=binding.sheet.select(labels[part] == group))
            for part, binding in entry.bindings.items()
            if binding.sheet and group in labels[part]
        }
        entries[f"{entry.key}[{group}]"] = dataclasses.replace(entry, bindings=own, group=group)
    return entries


def _is_too_small(entry: ModelEntry) -> bool:
    binding, *others = entry.bindings.values()
    if others or not binding.sheet or any(each.prior_sd is not None for each in binding.parameters):
        return False
    try:
        return measured(binding, binding.sheet)[1].size <= len(binding.parameters)
    except InputError:  # which a fit will report, and a simulation may not mind
        return False


def split(entries: Mapping[str, ModelEntry], spec: StudyFile, study: str) -> dict[str, ModelEntry]:
    for name in (name for name in spec.fit.across if name not in entries):
        raise InputError(f"{study}, fit.across: '{name}' is not the label of a model. {suggest(name, entries)}")
    if not spec.fit.group_headers:
        return dict(entries)
    found = {label: each for entry in entries.values() for label, each in _by_group(entry, spec).items()}
    kept = {label: each for label, each in found.items() if label not in spec.fit.skip}
    if not kept:
        raise InputError(f"{study}, fit.skip: no model is left to fit. Remove some labels.")
    return kept


def large_enough(entries: Mapping[str, ModelEntry]) -> tuple[dict[str, ModelEntry], list[Notice]]:
    """Without the models that a group has too few rows for, unless that leaves none."""
    small = [label for label, each in entries.items() if each.group is not None and _is_too_small(each)]
    if len(small) in (0, len(entries)):
        return dict(entries), []
    message = f"These are left out, since their groups have no more measurements than parameters: {listing(small, 30)}."
    return {label: each for label, each in entries.items() if label not in small}, [Notice("too_few_rows", message)]
