"""Giving each quantity of one model its role: estimated, fixed, read from the data or chosen."""

import dataclasses
import enum
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from adsorb_jax.errors import InputError, listing, suggest
from adsorb_jax.estimation.problem import Parameter
from adsorb_jax.execution.progress import name_model
from adsorb_jax.model import units
from adsorb_jax.model.base import AbstractModel
from adsorb_jax.model.extended import profiles_of, with_profiles
from adsorb_jax.model.quantity import Role
from adsorb_jax.study.profiles import with_level_columns
from adsorb_jax.study.schema.sections import ParameterEntry, StudyFile
from adsorb_jax.study.schema.validation import at
from adsorb_jax.study.schema.values import Amount
from adsorb_jax.study.sheet import Sheet
from adsorb_jax.study.units import UNKNOWN, QuantityUnits, adopt_units

Fixed = float | tuple[float, ...]  # a tuple lists a dynamic model's sample times


class Source(enum.IntEnum):
    """Where an input's value comes from, the strongest claim first."""

    ESTIMATED = 0
    OWN_CONDITIONS = 1
    SPACE = 2
    MAPPED_COLUMN = 3
    HEADER = 4
    CONDITIONS = 5


@dataclass(frozen=True)
class Binding:
    """One `[models.LABEL]` of a study, with its numbers in the model's working units."""

    study: str
    spec: StudyFile  # as this model sees it: a part of a joint model has its own data and noise
    label: str
    kind: str
    model: AbstractModel
    scales: Mapping[str, QuantityUnits]
    parameters: tuple[Parameter, ...]
    fixed: Mapping[str, Fixed]
    claims: Mapping[str, list[Source]]
    sheet: Sheet | None
    logged_runs: tuple[str, ...] = ()  # the label of each run whose logs the model holds
    bare_times: tuple[str, ...] = ()  # the profiles that have a time with no unit

    @property
    def estimated(self) -> tuple[str, ...]:
        return tuple(each.name for each in self.parameters)

    @property
    def has_unknown_units(self) -> bool:
        return any(each.unit == UNKNOWN for name, each in self.spec.data.columns.items() if name in self.scales)

    def available(self, planned: bool) -> dict[str, Source]:
        """The source of every input that has one, for runs planned or for runs made."""
        barred = (Source.MAPPED_COLUMN, Source.HEADER) if planned else (Source.SPACE,)
        usable = {name: [each for each in claims if each not in barred] for name, claims in self.claims.items()}
        return {name: min(claims) for name, claims in usable.items() if claims}

    def sources(self, planned: bool) -> dict[str, Source]:
        """The source of each condition that the model needs; it is an error if one has none."""
        found, alternatives = self.available(planned), self.model.alternatives
        if not planned and self.sheet:
            # A header that differs in case counts only where the study would otherwise be refused.
            complete = any(set(names) <= set(found) for names in alternatives)
            for name in self.model.inputs:
                spare = complete and any(name in names for names in alternatives)
                if name not in found and not spare and self.sheet.has(name):
                    found[name] = Source.HEADER

        def weakness(names: tuple[str, ...]) -> tuple[float, ...]:
            ranks = [found.get(name, math.inf) for name in names]
            return (ranks.count(math.inf), max(ranks), min(ranks))

        chosen = min(alternatives, key=weakness, default=())
        if not any(name in found for name in chosen):
            chosen = alternatives[0] if alternatives else ()
        optional = {name for names in alternatives for name in names}
        optional |= {name for name, each in self.model.inputs.items() if each.optional and not self.claims[name]}
        needed = [name for name in self.model.inputs if name in chosen or name not in optional]
        for name in (name for name in needed if name not in found):
            others = [names for names in alternatives if name in chosen and name not in names]
            raise InputError(self._no_value(name, planned, others))
        return {name: found[name] for name in needed if found[name] is not Source.ESTIMATED}

    def spare_inputs(self) -> tuple[dict[str, Any], list[str]]:
        """A stated input that a planned run's model does without, and the names that then follow.

        With a dose to choose, a stated volume is enough to tell the chemist what to weigh.
        """
        sources = self.sources(planned=True)
        for name in reversed([name for name in self.fixed if name not in sources]):
            if implied := self.model.implied(dict.fromkeys([*sources, name], 1.0)):
                return {name: self.fixed[name]}, list(implied)
        return {}, []

    def recipe_names(self) -> list[str]:
        """Every input that a planned run has a value of."""
        spare, implied = self.spare_inputs()
        return [*self.sources(planned=True), *spare, *implied]

    def _no_value(self, name: str, planned: bool, others: list[tuple[str, ...]]) -> str:
        where = f"{self.study}, models.{self.label}"
        name = next((form.name for form in profiles_of(self.model) if name == form.levels[0]), name)
        instead = f" It can do with {' or '.join(map(' and '.join, others))} instead." if others else ""
        if planned:
            return f"{where}: a planned run has no '{name}'. Give it under [design.space] or [conditions].{instead}"
        if self.sheet is None:
            return f"{where}: '{name}' has no value. Give it under [conditions], or in a data file.{instead}"
        table = self.sheet.table
        return (
            f"{where}: {table.source} has no column '{name}' (it has {listing(filter(None, table.headers))}). "
            f"Name the column under [data.columns], give a value under [conditions], or list it in the model's "
            f"`parameters` to estimate it.{instead}"
        )

    def given_values(self, purpose: str) -> list[float]:
        missing = [each.name for each in self.parameters if each.value is None]
        if missing:
            raise InputError(
                f"{self.study}, models.{self.label}.parameters: {purpose} needs a value for "
                f"{listing(missing)}. Write parameters = {{ {' = …, '.join(self.estimated)} = … }}."
            )
        return [each.value for each in self.parameters if each.value is not None]


def parameter(entry: ParameterEntry, scale: QuantityUnits) -> Parameter:
    def bound(amount: Amount | None, default: float) -> float:
        if amount is None:
            return default
        return units.conversion(amount.unit or entry.unit or scale.bare, scale.quantity.unit)(amount.number)

    value = entry.value and scale.working(entry.value, entry.unit)
    low, high = bound(entry.min, -math.inf), bound(entry.max, math.inf)
    floor, ceiling = scale.quantity.domain.bounds
    if max(low, floor) >= min(high, ceiling):
        raise InputError(
            f"`min` and `max` leave no room for a value that is {scale.quantity.domain.value}. "
            "To fix a parameter, move it to the model's `conditions`."
        )
    if value is not None and not low <= value <= high:
        ends = f"{low:g} to {high:g} {scale.quantity.unit}".strip()
        raise InputError(f"the value {entry.value} lies outside `min` and `max` ({ends}). Move it or them.")
    if entry.sd is not None and value is None:
        raise InputError("`sd` makes a prior, which needs a `value` as its centre.")
    return Parameter(scale.quantity, value, low, high, entry.sd and scale.spread(entry.sd, entry.unit))


def _fixed(given: Amount | list[Amount], scale: QuantityUnits, axis: str | None) -> Fixed:
    if not isinstance(given, list):
        return scale.working(given)
    if scale.quantity.name != axis:
        raise InputError(
            "a list is for sample times, or for the levels of one of the [profiles]. Put choices under [design.space]."
        )
    return tuple(sorted(scale.working(each) for each in given))


def bind(model: AbstractModel, spec: StudyFile, label: str, sheet: Sheet | None, study: str) -> Binding:
    section, prefix = spec.models[label], f"models.{label}"
    for key, names in (("parameters", section.parameters), ("conditions", section.conditions)):
        for name in names:
            with at(study, f"{prefix}.{key}.{name}"):
                if name not in model.inputs:
                    raise InputError(f"this model has no input '{name}'. {suggest(name, model.inputs)}")
                if name in section.parameters and (name in section.conditions or name == model.axis):
                    raise InputError(f"'{name}' is a condition, so it cannot be estimated too. Remove one.")

    if sheet and any(each.any_unit for each in model.quantities):
        sheet = dataclasses.replace(sheet, case_matters=True)
    if sheet and profiles_of(model):
        sheet = with_level_columns(sheet, model)
        spec = spec.model_copy(update={"data": sheet.section})
    model, scales = adopt_units(model, spec, label, sheet, study)
    with at(study, prefix):
        timed = [(form, scales[str(model.axis)]) for form in profiles_of(model)]
        model = with_profiles(model, [form.in_unit(time.bare, time.quantity.unit) for form, time in timed])
    bare = tuple(e.name for e, _ in timed if any(n and not unit for n, unit in zip(e.times, e.time_units, strict=True)))
    name_model(model, label.replace(".parts.", "."))
    parameters, fixed, claims = [], {}, {}
    for name, quantity in model.inputs.items():
        is_parameter = quantity.role is Role.PARAMETER
        holds = {
            Source.ESTIMATED: name in section.parameters,
            Source.OWN_CONDITIONS: name in section.conditions,
            Source.SPACE: name in spec.design.space,
            Source.MAPPED_COLUMN: name in spec.data.columns,
            Source.HEADER: sheet is not None and name in sheet.table.headers and not is_parameter,
            Source.CONDITIONS: name in spec.conditions,
        }
        claims[name] = [source for source, held in holds.items() if held]
        if is_parameter and not claims[name]:
            claims[name] = [Source.ESTIMATED]
        if Source.ESTIMATED in claims[name]:
            with at(study, f"{prefix}.parameters.{name}"):
                parameters.append(parameter(section.parameters.get(name) or ParameterEntry(), scales[name]))
        elif given := section.conditions.get(name) or spec.conditions.get(name):
            with at(study, f"{prefix}.conditions.{name}" if name in section.conditions else f"conditions.{name}"):
                fixed[name] = _fixed(given, scales[name], model.time_input)
    return Binding(study, spec, label, section.kind, model, scales, tuple(parameters), fixed, claims, sheet, (), bare)
