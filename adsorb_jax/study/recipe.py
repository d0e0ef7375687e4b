"""A proposal as the chemist needs it: every input of each run, in the user's units."""

from typing import Any

import numpy as np

from adsorb_jax.model import units
from adsorb_jax.model.quantity import Role
from adsorb_jax.planning.polishing import Proposal
from adsorb_jax.study.design_results import Reading, Run
from adsorb_jax.study.roles import Binding, Source
from adsorb_jax.study.setup import Setup


def _inputs(setup: Setup, binding: Binding, chosen: dict[str, float]) -> dict[str, Reading]:
    def working_unit(name: str) -> str:
        return binding.scales[name].quantity.unit

    sources = binding.sources(planned=True)
    working: dict[str, Any] = {}
    for name, source in sources.items():
        if source is Source.SPACE:
            working[name] = units.conversion(setup.scales[name].planned, working_unit(name))(chosen[name])
        elif binding.scales[name].quantity.role is Role.CONDITION:
            working[name] = binding.fixed[name]
    # With a dose to choose, a stated volume is enough to tell the chemist what to weigh.
    for spare in reversed([name for name in binding.fixed if name not in sources]):
        stated: dict[str, Any] = {spare: binding.fixed[spare]}
        if implied := binding.model.implied(working | stated):
            working |= {**stated, **implied}
            break
    return {
        name: units.as_typed(units.conversion(working_unit(name), setup.scales[name].planned)(np.array(value)))
        for name, value in working.items()
    }


def recipes(setup: Setup, proposal: Proposal) -> list[Run]:
    runs = []
    for row in np.lexsort(proposal.runs.T[::-1]):
        chosen = dict(zip(setup.space.variables, proposal.runs[row].tolist(), strict=True))
        conditions: dict[str, Reading] = {}
        predictions = {}
        for member, forecast in zip(proposal.contest, proposal.forecasts, strict=True):
            binding, model = setup.bindings[member], setup.plan.forecasters[member].model
            conditions = _inputs(setup, binding, chosen) | conditions
            by_response = forecast.prediction[row].reshape(-1, len(model.measured)).T
            if not isinstance(conditions.get(model.model.axis or ""), list):
                by_response = by_response[:, 0]
            predictions[binding.label] = dict(zip(model.measured, by_response.tolist(), strict=True))
        runs.append(Run(conditions, 1, predictions))
    return runs
