"""With no GPU at hand, what can be shown is that every kind's sweep lowers for one."""

import re

import jax
import numpy as np
import pytest

import adsorb_jax as aj
from adsorb_jax.execution.progress import silent
from adsorb_jax.model import registry
from adsorb_jax.planning.scoring import KERNELS
from adsorb_jax.study.design.problem import set_up
from adsorb_jax.study.loading import contents_of

REACTION = {"species": ["A", "B"], "reactions": ["A <=> B"]}
OPTIONS = {
    "isotherm": {"isotherm": "langmuir", "components": ["a", "b"], "competition": "iast"},
    "batch_equilibrium": {"isotherm": "sips"},
    "formula": {"responses": {"y": "k*x"}},
    "ode": {"initial": {"y": "x"}, "rates": {"y": "-k*y"}},
    "python": {"function": lambda x, k: k * x},
    "batch_diffusion": {"isotherm": "freundlich", "mechanisms": ["film", "pore"]},
    "linear_diffusion": {"form": "series"},
    "linear_driving_force": {"isotherm": "langmuir"},
    "breakthrough": {"law": "clark"},
    "reaction_order": {"law": "nth_order"},
    "uptake": {"law": "elovich"},
    "polymerization": {"branching": "reincorporation"},
    "branched_polymer": {"detector": "radius"},
    "batch_reactor": REACTION,
    "fixed_bed": REACTION,
    "stirred_tank": REACTION,
    "differential_reactor": REACTION,
    "response_surface": {"response": "y", "factors": {"x": [0, 1], "z": [0, 1]}},
    "column": {"isotherm": "langmuir"},
}


def study_of(kind):
    """Every input is 0.5: nothing is solved."""
    model = aj.make_model(kind, **OPTIONS[kind])
    spare = {name for names in model.alternatives[1:] for name in names}
    inputs = {name: each for name, each in model.inputs.items() if name not in spare}
    parameters = [name for name, each in inputs.items() if each.role is aj.Role.PARAMETER] or ["k"]
    first, *others = (name for name in inputs if name not in parameters)
    return {
        "conditions": dict.fromkeys(others, 0.5),
        "models": {
            "m": {"kind": kind, **OPTIONS[kind], "parameters": {n: {"value": 0.5, "sd": 1} for n in parameters}}
        },
        "design": {"space": {first: [0.4, 0.5]}},
    }


def plan_and_variables(kind):
    setup = set_up(contents_of(study_of(kind)), silent)
    return setup.plan, list(setup.space.variables)


def calls_to_the_host(plan, variables):
    kernel = jax.jit(lambda each: tuple(KERNELS[aj.Accuracy.SCREEN](plan, each)))
    exported = jax.export.export(kernel, platforms=["cuda"])(dict.fromkeys(variables, np.zeros(plan.chunk)))
    called = re.findall(r"custom_call @(\w+)", exported.mlir_module())
    return [each for each in called if "callback" in each or "lapack" in each]


@pytest.mark.parametrize("kind", registry.names("models"))
def test_the_sweep_kernel_exports_for_cuda_with_no_host_callback(kind):
    plan, variables = plan_and_variables(kind)
    assert calls_to_the_host(plan, variables) == []
    if plan.for_sweeps().predictors[0].model.model.compact:  # the form that a CPU runs
        assert calls_to_the_host(plan.for_sweeps(), variables) == []
