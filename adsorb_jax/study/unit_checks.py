"""Warnings where a study is valid, but probably does not mean what it says."""

import re
from collections.abc import Iterator

import numpy as np

from adsorb_jax.errors import InputError, Notice
from adsorb_jax.model import units
from adsorb_jax.model.temperature import COLDEST
from adsorb_jax.study.roles import Binding, Source
from adsorb_jax.study.schema.values import Amount
from adsorb_jax.study.sheet import Sheet, note_in_header, unit_of_column
from adsorb_jax.study.units import UNKNOWN

_SUFFIX = re.compile(r".*?[_ ]([muµnk]?(?:g|l|mol))(?:(?:[_ ]per[_ ]|[_ /])([muµk]?[gl]))?")

_Doubt = tuple[str, str, str, str]  # the key, the unit that it is read in, the unit suspected, and why


def _unit_suffix(header: str) -> str | None:
    """The unit that a header such as volume_ml or c0_g_per_l hints at."""
    found = _SUFFIX.fullmatch(header.lower())
    return "/".join(re.sub(r"(?<!mo)l$", "L", part) for part in found.groups() if part) if found else None


def _bare_numbers(binding: Binding, name: str) -> Iterator[_Doubt]:
    spec, scale, own = binding.spec, binding.scales[name], binding.spec.models[binding.label]
    space, entry = spec.design.space.get(name), own.parameters.get(name)
    written: dict[str, Amount | list[Amount] | None] = {
        f"conditions.{name}": spec.conditions.get(name),
        f"models.{binding.label}.conditions.{name}": own.conditions.get(name),
        f"models.{binding.label}.parameters.{name}": entry.amounts if entry else None,
        f"design.space.{name}": space.amounts if space else None,
    }
    for key, sds in (("sd", spec.noise.sd), ("input_sd", spec.noise.input_sd)):
        written[f"noise.{key}.{name}"] = sds[name].value if name in sds and not sds[name].unit else None
    for key, amounts in written.items():
        listed = [each for each in (amounts if isinstance(amounts, list) else [amounts]) if each]
        if any(each.number and not each.unit for each in listed):
            yield key, scale.bare, scale.column, f"the data's {name} is in {scale.column}"
            for unit in {each.unit for each in listed if each.unit}:
                yield key, scale.bare, unit, f"another number there is in {unit}"


def _times(binding: Binding) -> Iterator[Notice]:
    """Of the user's own formulas, which convert nothing."""
    own = {name: each.quantity.unit for name, each in binding.scales.items() if each.quantity.any_unit}
    unit = binding.scales["time"].quantity.unit if "time" in binding.scales else ""
    for name, other in own.items():
        if unit and other and units.compatible(other, unit) and units.conversion(other, unit).scale != 1:
            message = f"{name} is in {other} and time in {unit}, and a formula converts no units. Give it in {unit}."
            yield Notice("doubtful_unit", message)


def _cold_runs(binding: Binding) -> Iterator[Notice]:
    for name, scale in binding.scales.items():
        given = binding.spec.models[binding.label].conditions.get(name) or binding.spec.conditions.get(name)
        in_kelvin = binding.model.axis and scale.bare == "K" and "temperature" in name
        if in_kelvin and isinstance(given, Amount) and not given.unit and given.number < COLDEST:
            yield Notice("doubtful_unit", f'{name} is read as {given.number:g} K. If it is in °C, add the unit "degC".')


def _column(binding: Binding, sheet: Sheet, name: str) -> Iterator[_Doubt]:
    key, header, scale = f"data.columns.{name}", sheet.header(name) or "", binding.scales[name]
    if sheet.unit(name):
        yield key, scale.column, unit_of_column(sheet.table, header, name) or scale.column, f"its header is '{header}'"
        return
    suffix = _unit_suffix(header) if header != name else None  # the species in c_MG is no milligram
    if hint := note_in_header(header) or sheet.table.stated_unit(header) or suffix:
        yield key, scale.bare, hint, f"its header is '{header}'"
    for other, alike in binding.scales.items():
        if alike.bare == scale.bare and sheet.unit(other):
            yield key, scale.bare, alike.column, f"the data's {other} is in {alike.column}"
    if formula := sheet.entry(name).formula:
        for other in sheet.section.columns:
            default = other in binding.scales and sheet.unit(other) in ("mg/L", "g", "L")
            if sheet.unit(other) and not default and (sheet.header(other) or other) in formula:
                yield key, scale.bare, "?", f"its formula uses {other}, which is in {sheet.unit(other)}"
    planned = binding.spec.conditions.get(name)
    if isinstance(planned, Amount) and planned.unit and planned.number:
        # Volumes of about 50 beside volume = "50 mL" are not litres.
        typical = np.fmax.reduce(sheet.values(name))
        if 0.1 < typical / planned.number < 10:
            yield key, scale.bare, planned.unit, f"its values look like the {planned} under [conditions]"


def _ignored_columns(binding: Binding, sheet: Sheet) -> Iterator[Notice]:
    found = binding.available(planned=False)
    used = {sheet.header(name) for name in sheet.section.columns} | set(binding.scales)
    try:
        constants = [name for name, source in binding.sources(planned=False).items() if source is Source.CONDITIONS]
    except InputError:
        return
    for name in constants:
        related = [name, *(each for names in binding.model.alternatives if len(names) == 1 for each in names)]
        stems = "|".join(re.escape(each) for each in related if each == name or each not in found)
        for header in sheet.table.headers:
            if header not in used and re.match(rf"({stems})(\W|_|$)", header, re.IGNORECASE) and not sheet.case_matters:
                first, *others = sheet.table.readings_at(sheet.table.headers.index(header))
                given = binding.spec.conditions[name]
                if isinstance(given, Amount) and first == [given.number] and not any(others):  # it was written once
                    continue
                yield Notice(
                    "column_ignored",
                    f"Every row takes {name} from [conditions], and the column '{header}' is not used. "
                    "If it holds the measured values, name it under [data.columns].",
                )


def check_data(binding: Binding) -> list[Notice]:
    sheet = binding.sheet
    found: list[_Doubt] = []
    for name, scale in binding.scales.items():
        if scale.quantity.any_unit or (sheet and sheet.unit(name) == UNKNOWN):
            continue
        found += _bare_numbers(binding, name)
        if sheet and sheet.has(name) and not scale.quantity.follows_data:
            found += _column(binding, sheet, name)
    for name, time in ((name, binding.scales[str(binding.model.axis)]) for name in binding.bare_times):
        found.append((f"profiles.{name}.times", time.bare, time.reported, f"the samples' times are in {time.reported}"))
    by_key = {
        key: Notice("doubtful_unit", f"{key} is read in {read or 'no unit'}, but {why}. State its unit.")
        for key, read, suspected, why in reversed(found)
        if not (units.compatible(suspected, read) and units.conversion(suspected, read).scale == 1)
    }
    return [
        *by_key.values(),
        *_times(binding),
        *_cold_runs(binding),
        *(_ignored_columns(binding, sheet) if sheet else ()),
    ]
