"""Every registered kind under `jit`, `vmap`, `jacfwd` and `grad`, as a model and inside a criterion."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from pytest import approx

import adsorb_jax as aj
from adsorb_jax import core
from adsorb_jax.model import registry
from tests.compiling import QUICKLY

TIME = np.array([2.0, 1.0])
REACTION = {"species": ["A", "B"], "reactions": ["A -> B"]}
BATH = {"c0": 100.0, "mass": 1.0, "volume": 1.0, "q_max": 80.0, "k": 0.05, "time": TIME}
GAS = {"p0_A": 0.2, "catalyst": 0.01, "flow": 100.0, "pressure": 1.0, "k": 0.05}

# The options, the inputs, a parameter, a condition and a response.
KINDS = {
    "isotherm": ({"isotherm": "toth"}, {"c": 5.0, "q_max": 50.0, "k": 0.1, "n": 0.7}, "k", "c", "q"),
    "batch_equilibrium": (
        {"isotherm": "sips"},
        {"c0": 100.0, "dose": 1.0, "q_max": 80.0, "k": 0.02, "n": 0.4},
        "k",
        "c0",
        "ce",
    ),
    "formula": ({"responses": {"y": "exp(-k*x)"}}, {"k": 0.3, "x": 2.0}, "k", "x", "y"),
    "ode": ({"initial": {"y": "x"}, "rates": {"y": "-k*y^2"}}, {"k": 0.3, "x": 2.0, "time": TIME}, "k", "x", "y"),
    "python": ({"function": lambda x, k: jnp.sin(k * x)}, {"k": 0.3, "x": 2.0}, "k", "x", "y"),
    "batch_diffusion": (
        {"isotherm": "langmuir", "mechanisms": ["pore"], "cells": 16},
        BATH | {"radius": 0.01, "particle_porosity": 0.5, "solid_density": 2.0, "d_pore": 1e-5},
        "d_pore",
        "mass",
        "c",
    ),
    "linear_diffusion": (
        {"form": "series", "bath": "infinite"},
        {"q_e": 50.0, "d_over_r2": 0.01, "time": TIME},
        "d_over_r2",
        "time",
        "q",
    ),
    "linear_driving_force": ({"isotherm": "langmuir"}, BATH | {"k_ldf": 0.3}, "k_ldf", "c0", "c"),
    "uptake": ({"law": "pseudo_second_order"}, {"q_e": 50.0, "k": 0.01, "time": 2.0}, "k", "time", "q"),
    "breakthrough": ({"law": "clark"}, {"c0": 5.0, "k": 1.0, "m": 0.6, "tau": 3.0, "time": 2.0}, "m", "time", "c"),
    "reaction_order": ({"law": "nth_order"}, {"c0": 5.0, "k": 0.3, "n": 1.0, "time": 2.0}, "n", "time", "c"),
    "polymerization": (
        {"branching": "none"},
        {"catalyst": 3.5e-4, "monomer": 0.65, "volume": 1.0, "monomer_molar_mass": 54.09, "time": 30 * TIME}
        | {"k_initiation": 0.005, "k_propagation": 2800.0, "k_transfer": 0.8},
        "k_transfer",
        "monomer",
        "mw",
    ),
    "branched_polymer": (
        {"detector": "radius"},
        {"molar_mass": 3e5, "monomer_molar_mass": 54.0, "linear_radius": 20.0, "branches_per_1000_units": 0.5},
        "branches_per_1000_units",
        "molar_mass",
        "radius",
    ),
    "batch_reactor": (
        {"species": ["A", "B", "C"], "reactions": ["A -> B", "2 B -> C"], "basis": "volume"},
        {"c0_A": 1.0, "k1": 1.0, "k2": 0.5, "time": TIME},
        "k1",
        "c0_A",
        "c_B",
    ),
    "fixed_bed": (REACTION, GAS, "k", "flow", "conversion"),
    "stirred_tank": (REACTION, {"c0_A": 1.0, "catalyst": 1.0, "flow": 100.0, "k": 0.05}, "k", "flow", "conversion"),
    "differential_reactor": (REACTION, GAS, "k", "flow", "conversion"),
    "response_surface": (
        {"response": "y", "factors": {"x": [0, 1], "z": [0, 1]}},
        {"x": 0.8, "z": 0.3} | dict.fromkeys(["b0", "b1", "b2", "b12", "b11", "b22"], 0.7),
        "b11",
        "x",
        "y",
    ),
    "column": (
        {"isotherm": "henry", "cells": 32},
        {"length": 10.0, "diameter": 1.0, "total_porosity": 0.5, "flow": 5.0, "peclet": 30.0, "feed": 1.0}
        | {"injection_volume": 1.0, "k": 1.0, "time": TIME},
        "k",
        "injection_volume",
        "c",
    ),
}


@pytest.mark.parametrize("kind", registry.names("models"))
def test_derivatives_in_both_modes_against_differences(kind):
    options, inputs, parameter, condition, response = KINDS[kind]
    model = aj.make_model(kind, **options)

    def measured(value, setting):
        return model(**{**inputs, parameter: value * inputs[parameter], condition: setting * inputs[condition]})[
            response
        ]

    def total(point):
        return jnp.sum(measured(*point))

    def criterion(point):
        return core.DOptimality()(core.fisher_information(measured, *point))

    def everything(points):
        return [
            (jax.vmap(each)(points), jax.jacfwd(each)(points[0]), jax.grad(each)(points[0]))
            for each in (total, criterion)
        ]

    # Where a mesh's steps shift, a difference must be long enough to hide that.
    step, tolerance = (0.02, 1e-2) if model.solver_noise else (1e-3, 1e-4)
    points = 1 + step * np.array([[0, 0], [1, 0], [0, 1], [-1, 0], [0, -1.0]])
    for values, forward, reverse in jax.device_get(jax.jit(everything, compiler_options=QUICKLY)(points)):
        differences = (values[1:3] - values[3:]) / (2 * step)
        assert np.abs(differences).max() > 0
        assert forward == approx(differences, rel=tolerance, abs=tolerance * np.abs(differences).max())
        assert reverse == approx(forward, rel=1e-7, abs=1e-12)


def test_the_scorer_of_an_ode_in_reverse_mode():
    series = {"kind": "ode", "initial": {"a": "a0", "b": 0}, "rates": {"a": "-k1*a", "b": "k1*a - k2*b"}}
    study = {"models": {"m": series | {"parameters": {"k1": 1, "k2": 0.5}}}, "conditions": {"time": [1, 2]}}
    score = aj.scorer(study | {"design": {"space": {"a0": {"min": 1, "max": 2}}}})
    assert jax.jit(jax.grad(lambda a0: score(a0=a0)), compiler_options=QUICKLY)(1.5) == approx(4 / 1.5)
