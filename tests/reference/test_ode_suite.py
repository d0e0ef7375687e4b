"""Public ODE problems, whose least S is published: COPS 3.0, Boehm and others (2014), Crauste and others (2017)."""

import pytest
from pytest import approx

import adsorb_jax as aj

LEAST = {"gasoil": 5.23660e-3, "methanol": 9.02229e-3, "marine": 1.974653e7, "boehm": 47.9765, "crauste": 19.66593}


@pytest.mark.parametrize("name", LEAST)
def test_the_least_sum_of_squares(public_data, name):
    (found,) = aj.fit(public_data / "ode_suite" / f"{name}.toml").models.values()
    assert (found.converged, found.objective) == (True, approx(LEAST[name], rel=2e-6))
