"""A proposal as the chemist needs it: every input of each run, in the user's units."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from adsorb_jax.model import units
from adsorb_jax.model.extended import profiles_of
from adsorb_jax.model.quantity import Role
from adsorb_jax.planning.predictor import Predictor
from adsorb_jax.results.design import Reading, RunProfile
from adsorb_jax.study.roles import Binding, Source
from adsorb_jax.study.units import QuantityUnits


def recipe(
    binding: Binding, predictor: Predictor, scales: Mapping[str, QuantityUnits], chosen: Mapping[str, float]
) -> dict[str, Reading]:
    def working_unit(name: str) -> str:
        return binding.scales[name].quantity.unit

    given: dict[str, Any] = dict(chosen)
    if predictor.samples:
        given[str(binding.model.time_input)] = np.sort([chosen[name] for name in predictor.samples])
    working: dict[str, Any] = {}
    for name, source in binding.sources(planned=True).items():
        if source is Source.SPACE:
            working[name] = units.conversion(scales[name].planned, working_unit(name))(given[name])
        elif binding.scales[name].quantity.role is Role.CONDITION:
            working[name] = binding.fixed[name]
    spare, _ = binding.spare_inputs()
    if spare and (implied := binding.model.implied(working | spare)):
        working |= {**spare, **implied}
    return {
        name: units.as_typed(units.conversion(working_unit(name), scales[name].planned)(np.array(value)))
        for name, value in working.items()
    }


def planned_profiles(
    binding: Binding, predictor: Predictor, scales: Mapping[str, QuantityUnits], chosen: Mapping[str, float]
) -> dict[str, RunProfile]:
    """A level or a time that is estimated has its estimate."""
    if not profiles_of(binding.model):
        return {}
    estimates = np.median(np.atleast_2d(predictor.parameters), axis=0)
    own = estimates if predictor.index is None else estimates[np.asarray(predictor.index)]
    values = predictor.conditions(chosen) | dict(zip(binding.estimated, own, strict=True))

    def planned(name: str, working: Any) -> list[float]:
        return units.as_typed(units.conversion(binding.scales[name].quantity.unit, scales[name].planned)(working))

    found, axis = {}, str(binding.model.axis)
    for form in profiles_of(binding.model):
        course, first = form.profile(values), form.levels[0]
        times, levels = planned(axis, course.times), planned(first, course.levels)
        found[form.name] = RunProfile(times, levels, form.shape, scales[first].planned, scales[axis].planned)
    return found


def with_lists(conditions: Mapping[str, Reading], profiles: Mapping[str, RunProfile]) -> dict[str, Reading]:
    """Each profile as one list, in the place of its levels."""
    whole = {f"{name}_{place + 1}": name for name, each in profiles.items() for place in range(len(each.levels))}
    return {whole.get(n, n): profiles[whole[n]].levels if n in whole else each for n, each in conditions.items()}
