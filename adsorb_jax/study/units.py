"""The three units of each quantity: of a bare number, of the equations, and of the results."""

import dataclasses
from dataclasses import dataclass

from adsorb_jax.errors import InputError
from adsorb_jax.model import units
from adsorb_jax.model.base import AbstractModel
from adsorb_jax.model.quantity import Quantity
from adsorb_jax.study.schema.sections import StudyFile
from adsorb_jax.study.schema.validation import at
from adsorb_jax.study.schema.values import Amount
from adsorb_jax.study.sheet import Sheet

UNKNOWN = "unknown"  # as a column's unit: its numbers are used as they are, and no unit is claimed for them
PURE = "1"  # as a column's unit: it has none, like p/p0

_OTHER_UNITS = {"mg/L": "mmol/L", "mg/g": "mmol/kg", "min": "s", "mL": "L"}


@dataclass(frozen=True)
class QuantityUnits:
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

    @classmethod
    def unconverted(cls, quantity: Quantity) -> "QuantityUnits":
        return cls(quantity, quantity.unit, quantity.unit, quantity.unit, quantity.unit)

    @property
    def to_reported(self) -> units.Conversion:
        return units.conversion(self.quantity.unit, self.reported)


def _first_unit(amounts: Amount | list[Amount] | None) -> str | None:
    listed = amounts if isinstance(amounts, list) else [amounts]
    return next((each.unit for each in listed if each and each.unit), None)


def _given_units(spec: StudyFile, label: str, sheet: Sheet | None, name: str) -> dict[str, str]:
    """The units that the study gives for a quantity, by key, in the order that results prefer them."""
    section = spec.models[label]
    given = {}
    if entry := section.parameters.get(name):
        given[f"models.{label}.parameters.{name}"] = entry.unit or _first_unit(entry.amounts)
    given[f"models.{label}.conditions.{name}"] = _first_unit(section.conditions.get(name))
    given[f"data.columns.{name}"] = sheet.unit(name) if sheet else None
    given[f"conditions.{name}"] = _first_unit(spec.conditions.get(name))
    if name in spec.design.space:
        given[f"design.space.{name}"] = _first_unit(spec.design.space[name].amounts)
    for key, sds in (("sd", spec.noise.sd), ("input_sd", spec.noise.input_sd)):
        if sd := sds.get(name):
            given[f"noise.{key}.{name}"] = sd.unit or _first_unit(sd.value)
    return {key: unit * (unit != PURE) for key, unit in given.items() if unit and unit != UNKNOWN}


def _unitless(model: AbstractModel, followed: dict[str, str], unknown: list[str]) -> set[str]:
    """The columns of unknown unit, and each quantity whose unit would be another if theirs were."""
    usual = {each.name: each.unit for each in model.quantities}
    other = model.in_units(
        followed | {name: _OTHER_UNITS[usual[name]] for name in unknown if usual[name] in _OTHER_UNITS}
    )
    return {*unknown, *(each.name for each in other.quantities if each.unit != usual[each.name])}


def adopt_units(
    model: AbstractModel, spec: StudyFile, label: str, sheet: Sheet | None, study: str
) -> tuple[AbstractModel, dict[str, QuantityUnits]]:
    """The model in the units of the data, and the scale of each of its quantities."""
    declared = {each.name: each for each in model.quantities}
    given = {name: _given_units(spec, label, sheet, name) for name in declared}
    followed: dict[str, str] = {}
    for name, quantity in declared.items():
        if quantity.follows_data:
            continue
        if quantity.any_unit:
            key, unit = next(iter(given[name].items()), ("", ""))
        elif sheet and (sheet.has(name) or sheet.unit(name)):
            key, unit = f"data.columns.{name}", given[name].get(f"data.columns.{name}", quantity.unit)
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
    unknown = [name for name in declared if sheet and sheet.unit(name) == UNKNOWN]
    unitless = _unitless(model, followed, unknown) if unknown else set()
    for quantity in model.quantities:
        name = quantity.name
        if name in unitless:
            for key, unit in given[name].items():
                raise InputError(
                    f"{study}, {key}: '{unit}' cannot be used while a column's unit is unknown. State both."
                )
            scales[name] = QuantityUnits.unconverted(dataclasses.replace(quantity, unit=""))
            continue
        usual = declared[name].unit
        adopted = quantity.follows_data or quantity.any_unit or not units.compatible(usual, quantity.unit)
        bare = quantity.unit if adopted else usual
        for key, unit in given[name].items():
            with at(study, key):
                units.conversion(unit, quantity.unit)
        column = given[name].get(f"data.columns.{name}", bare)
        preferred = [unit for key, unit in given[name].items() if not key.startswith("noise.")]
        for_recipe = [given[name].get(f"{key}.{name}") for key in ("design.space", "conditions")]
        from_column = sheet and sheet.has(name) and not quantity.follows_data and name not in estimated
        reported = column if from_column else next(iter(preferred), bare)
        scales[name] = QuantityUnits(
            quantity, bare, column, reported, next(filter(None, [*for_recipe, reported]), bare)
        )
    return model, scales
