"""Checks of the keys that every kind takes: `temperature_laws`, `reference_temperature`, `computed` and `profiles`."""

import dataclasses
import re
from collections.abc import Mapping
from typing import Any

from adsorb_jax.errors import InputError, listing, suggest
from adsorb_jax.model import registry, units
from adsorb_jax.model.base import AbstractModel
from adsorb_jax.model.extended import Extended
from adsorb_jax.model.formula import Formula
from adsorb_jax.model.profiles import ProfileForm
from adsorb_jax.model.temperature import TEMPERATURE

_USUAL_REFERENCE = 298.15
_NUMBER_AND_UNIT = re.compile(r"\s*([-+]?[0-9]+\.?[0-9]*)\s*([^\d\s,.].*?)?\s*")


def _kelvin(given: Any) -> float:
    parts = None if isinstance(given, bool) else _NUMBER_AND_UNIT.fullmatch(str(given))
    value = units.as_typed(units.conversion(parts[2] or "K", "K")(float(parts[1]))) if parts else 0.0
    if value <= 0:
        raise InputError(f'`reference_temperature` must be above 0 K, such as 573.15 or "300 degC", not {given!r}.')
    return value


def _table(key: str, given: Any, example: str) -> Mapping[str, Any]:
    if not isinstance(given, Mapping):
        raise InputError(f"`{key}` must be a table, such as {key} = {{ {example} }}, not {given!r}.")
    return given


def _needed(model: AbstractModel, offered: Mapping[str, Any]) -> dict[str, str]:
    """The formulas that the model's inputs lead to."""
    found: dict[str, str] = {}

    def visit(name: str, path: tuple[str, ...]) -> None:
        if name in path:
            raise InputError(f"`computed` goes in a circle: {' needs '.join((*path, name))}. Give one of them a value.")
        if path and name in model.responses:
            raise InputError(f"computed.{path[-1]} uses the response '{name}'. It may use inputs only.")
        if name == model.axis and (path or name in offered):
            raise InputError(f"'{name}' is this model's axis, so `computed` can neither set it nor use it.")
        if name not in offered or name in found:
            return
        if isinstance(offered[name], bool) or not isinstance(offered[name], str | int | float):
            raise InputError(f"computed.{name} must be a formula in quotation marks, not {offered[name]!r}.")
        for used in Formula.parse(str(offered[name])).names:
            visit(used, (*path, name))
        found[name] = str(offered[name])

    for name in model.inputs:
        visit(name, ())
    return found


def _with_profiles(model: Extended, given: Mapping[str, Any]) -> Extended:
    forms = tuple(ProfileForm.of(name, each) for name, each in given.items())
    choices = [name for name in model.inputs if name in model.named and name != model.time_input]
    shapes: dict[str, str] = {}
    for form in forms:
        if form.name not in choices:
            raise InputError(
                f"profiles.{form.name}: the model has no such input to vary. {suggest(form.name, choices)}"
            )
        if form.name in model.followed:
            raise InputError(f"profiles.{form.name}: the model solves for it. Remove the profile.")
        for name in (name for name in form.levels if name in {*model.named, *model.inputs, *model.responses}):
            raise InputError(f"profiles.{form.name}: a level needs the name '{name}', which is in use. Rename that.")
        for name in (name for name in form.time_names if name and name in {*given, *model.responses, model.time_input}):
            raise InputError(f"profiles.{form.name}.times: '{name}' changes within a run. Use another name.")
        for name in model.made_from(form.name):
            curves = name != form.name and (form.linear or shapes.get(name) == "curved")
            shapes[name] = "curved" if curves else form.shape
    try:
        return dataclasses.replace(model, inner=model.inner.following(shapes), profiles=forms)
    except InputError as error:
        raise InputError(f"profiles.{listing(given)}: {error} Remove the profile, or write an `ode`.") from None


def extend(
    model: AbstractModel,
    shared: Mapping[str, str],
    temperature_laws: Any = None,
    reference_temperature: Any = None,
    computed: Any = None,
    profiles: Any = None,
    shared_profiles: Mapping[str, Any] | None = None,
) -> AbstractModel:
    """Shared formulas and profiles are for whichever models have a use for them; the model's own must all be used."""
    laws = _table("temperature_laws", {} if temperature_laws is None else temperature_laws, 'k = "arrhenius"')
    own = _table("computed", {} if computed is None else computed, 'mass = "dose*volume"')
    formulas = _needed(model, {**{name: text for name, text in shared.items() if name not in laws}, **own})
    plain = Extended(model, computed=tuple(formulas.items()))
    for name in (name for name in own if name not in formulas):
        raise InputError(f"computed.{name}: the model has no such input. {suggest(name, model.inputs)}")
    choices = [name for name in plain.inputs if name not in (TEMPERATURE.name, model.axis)]
    for name in (name for name in laws if name not in choices):
        raise InputError(f"temperature_laws.{name}: the model has no such constant. {suggest(name, choices)}")

    if reference_temperature is not None and not laws:
        raise InputError('`reference_temperature` goes with `temperature_laws`, such as { k = "arrhenius" }.')
    references = dict.fromkeys(laws, _USUAL_REFERENCE if reference_temperature is None else reference_temperature)
    if isinstance(reference_temperature, Mapping):
        references = dict(reference_temperature)
        if set(references) != set(laws):
            raise InputError(f"`reference_temperature` must name each constant that has a law: {listing(laws)}.")
    made = tuple(registry.load("temperature_laws", str(law))(_kelvin(references[name])) for name, law in laws.items())
    extended = plain.with_laws(dict(zip(laws, made, strict=True)))
    names = [each.name for each in extended.quantities]
    for name in (name for name in names if names.count(name) > 1):
        raise InputError(f"a temperature law needs the name '{name}', which the model already uses. Rename that.")
    varied = {name: each for name, each in (shared_profiles or {}).items() if name in extended.inputs}
    varied |= _table("profiles", {} if profiles is None else profiles, "T = { times = [0, 10] }")
    return _with_profiles(extended, varied) if varied else extended if laws or formulas else model
