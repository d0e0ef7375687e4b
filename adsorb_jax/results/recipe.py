"""A proposal as the chemist needs it: every input of each run, in the user's units."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from adsorb_jax.model import units
from adsorb_jax.model.quantity import Role
from adsorb_jax.planning.predictor import Predictor
from adsorb_jax.results.design import Reading
from adsorb_jax.study.roles import Binding, Source
from adsorb_jax.study.units import QuantityUnits


def recipe(
    binding: Binding, predictor: Predictor, scales: Mapping[str, QuantityUnits], chosen: Mapping[str, float]
) -> dict[str, Reading]:
    def working_unit(name: str) -> str:
        return binding.scales[name].quantity.unit

    given: dict[str, Any] = dict(chosen)
    if predictor.samples:
        given[str(binding.model.axis)] = np.sort([chosen[name] for name in predictor.samples])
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
