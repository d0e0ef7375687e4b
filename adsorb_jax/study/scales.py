"""The three units of each quantity: of a bare number, of the equations, and of the results."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from adsorb_jax.errors import InputError, Notice
from adsorb_jax.model import units
from adsorb_jax.model.base import AbstractModel
from adsorb_jax.model.quantity import Quantity
from adsorb_jax.study.schema import Amount, ModelSection, StudyFile
from adsorb_jax.study.sheet import Sheet
from adsorb_jax.study.validation import at

_SUFFIX = re.compile(r".*?_([muµnk]?(?:g|l|mol))(?:_(?:per_)?([muµk]?[gl]))?")


@dataclass(frozen=True)
class Scale:
    quantity: Quantity  # in the unit that the equations work in
    bare: str
    column: str  # of the data
    reported: str  # beside data and estimates
    planned: str  # in a recipe

    def working(self, amount: Amount, unit: str | None = None) -> float:
        """An amount in the model's unit, refused if the quantity cannot take it."""
        value = units.conversion(amount.unit or unit or self.bare, self.quantity.unit)(amount.number)
        if not self.quantity.domain.holds(value):
            raise InputError(f"{self.quantity.name} must be {self.quantity.domain.value}, not {amount}.")
        return value

    def spread(self, amount: Amount, unit: str | None = None) -> float:
        """A standard deviation in the model's unit."""
        if amount.number <= 0:
            raise InputError(f"a standard deviation must be above zero, not {amount}.")
        return units.conversion(amount.unit or unit or self.bare, self.quantity.unit).scale * amount.number

    @property
    def to_reported(self) -> units.Conversion:
        return units.conversion(self.quantity.unit, self.reported)


def _first_unit(amounts: Amount | list[Amount] | None) -> str | None:
    listed = amounts if isinstance(amounts, list) else [amounts]
    return next((each.unit for each in listed if each and each.unit), None)


def _given_units(spec: StudyFile, label: str, sheet: Sheet | None, name: str) -> dict[str, str]:
    """The units that the study gives for a quantity, by key, in the order that results prefer them."""
    section: ModelSection = spec.models[label]
    given = {}
    if entry := section.parameters.get(name):
        amounts = [each for each in (entry.value, entry.min, entry.max, entry.sd) if each]
        given[f"models.{label}.parameters.{name}"] = entry.unit or _first_unit(amounts)
    given[f"models.{label}.conditions.{name}"] = _first_unit(section.conditions.get(name))
    given[f"data.columns.{name}"] = sheet.unit(name) if sheet else None
    given[f"conditions.{name}"] = _first_unit(spec.conditions.get(name))
    if name in spec.design.space:
        given[f"design.space.{name}"] = _first_unit(spec.design.space[name].amounts)
    if sd := spec.noise.sd.get(name):
        given[f"noise.sd.{name}"] = sd.unit or _first_unit(sd.value)
    return {key: unit for key, unit in given.items() if unit}


def adopt_units(
    model: AbstractModel, spec: StudyFile, label: str, sheet: Sheet | None, study: str
) -> tuple[AbstractModel, dict[str, Scale]]:
    """The model in the units of the data, and the scale of each of its quantities."""
    declared = {each.name: each for each in model.quantities}
    given = {name: _given_units(spec, label, sheet, name) for name in declared}
    followed: dict[str, str] = {}
    for name, quantity in declared.items():
        if quantity.follows_data:
            continue
        if sheet and (sheet.has(name) or sheet.unit(name)):
            key, unit = f"data.columns.{name}", sheet.unit(name) or quantity.unit
        else:
            # Outside the data, only a unit of another dimension (moles, pressure) changes the model's.
            foreign = (each for each in given[name].items() if not units.compatible(each[1], quantity.unit))
            key, unit = next(foreign, ("", ""))
        if key:
            followed[name] = unit
            with at(study, key):
                model.in_units({name: unit})
    model = model.in_units(followed)

    scales, estimated = {}, spec.models[label].parameters
    for quantity in model.quantities:
        name = quantity.name
        usual = declared[name].unit
        bare = usual if not quantity.follows_data and units.compatible(usual, quantity.unit) else quantity.unit
        for key, unit in given[name].items():
            with at(study, key):
                units.conversion(unit, quantity.unit)
        column = given[name].get(f"data.columns.{name}", bare)
        preferred = [unit for key, unit in given[name].items() if not key.startswith("noise.")]
        for_recipe = [given[name].get(f"{key}.{name}") for key in ("design.space", "conditions")]
        from_column = sheet and sheet.has(name) and not quantity.follows_data and name not in estimated
        reported = column if from_column else next(iter(preferred), bare)
        scales[name] = Scale(quantity, bare, column, reported, next(filter(None, [*for_recipe, reported]), bare))
    return model, scales


def _unit_suffix(header: str) -> str | None:
    """The unit that a header such as volume_ml or c0_g_per_l hints at."""
    found = _SUFFIX.fullmatch(header.lower())
    return "/".join(re.sub(r"(?<!mo)l$", "L", part) for part in found.groups() if part) if found else None


def doubtful_units(spec: StudyFile, label: str, sheet: Sheet | None, scales: Mapping[str, Scale]) -> list[Notice]:
    """Warn where a number without a unit is read in the default, but the study suggests another."""
    if sheet is None:
        return []
    doubts = []
    for name, scale in scales.items():
        space, sd = spec.design.space.get(name), spec.noise.sd.get(name)
        written = {
            f"conditions.{name}": spec.conditions.get(name),
            f"models.{label}.conditions.{name}": spec.models[label].conditions.get(name),
            f"design.space.{name}": space.amounts if space else None,
            f"noise.sd.{name}": sd.value if sd and not sd.unit else None,
        }
        for key, amounts in written.items():
            listed = amounts if isinstance(amounts, list) else [amounts]
            if any(each and each.number and not each.unit for each in listed):
                doubts.append((key, scale, scale.column, f"the data's {name} is in {scale.column}"))
        if sheet.has(name) and not sheet.unit(name) and not scale.quantity.follows_data:
            key, header = f"data.columns.{name}", sheet.header(name) or ""
            if hint := _unit_suffix(header):
                doubts.append((key, scale, hint, f"the header '{header}' suggests {hint}"))
            for other, alike in scales.items():
                if alike.bare == scale.bare and sheet.unit(other):
                    doubts.append((key, scale, alike.column, f"the data's {other} is in {alike.column}"))
    return [
        Notice("doubtful_unit", f"{key} has no unit and is read in {scale.bare}, but {why}. State its unit.")
        for key, scale, suspected, why in doubts
        if suspected != scale.bare
        and not (units.compatible(suspected, scale.bare) and units.conversion(suspected, scale.bare).scale == 1)
    ]
