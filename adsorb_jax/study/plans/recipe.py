"""A proposal as the chemist needs it: every input of each run, in the user's units."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from adsorb_jax.model import units
from adsorb_jax.model.quantity import Role
from adsorb_jax.planning.forecast import Forecaster
from adsorb_jax.study.design_results import Reading
from adsorb_jax.study.roles import Binding, Source
from adsorb_jax.study.scales import Scale


def spare_inputs(binding: Binding) -> tuple[dict[str, Any], Sequence[str]]:
    """A stated input that the model does without, and the names that then follow.

    With a dose to choose, a stated volume is enough to tell the chemist what to weigh.
    """
    sources = binding.sources(planned=True)
    for name in reversed([name for name in binding.fixed if name not in sources]):
        if implied := binding.model.implied(dict.fromkeys([*sources, name], 1.0)):
            return {name: binding.fixed[name]}, list(implied)
    return {}, []


def recipe(
    binding: Binding, forecaster: Forecaster, scales: Mapping[str, Scale], chosen: Mapping[str, float]
) -> dict[str, Reading]:
    def working_unit(name: str) -> str:
        return binding.scales[name].quantity.unit

    given: dict[str, Any] = dict(chosen)
    if forecaster.samples:
        given[str(binding.model.axis)] = np.sort([chosen[name] for name in forecaster.samples])
    working: dict[str, Any] = {}
    for name, source in binding.sources(planned=True).items():
        if source is Source.SPACE:
            working[name] = units.conversion(scales[name].planned, working_unit(name))(given[name])
        elif binding.scales[name].quantity.role is Role.CONDITION:
            working[name] = binding.fixed[name]
    spare, _ = spare_inputs(binding)
    if spare and (implied := binding.model.implied(working | spare)):
        working |= {**spare, **implied}
    return {
        name: units.as_typed(units.conversion(working_unit(name), scales[name].planned)(np.array(value)))
        for name, value in working.items()
    }
