"""Public ODE problems, whose least S is published: COPS 3.0, Boehm and others (2014), Crauste and others (2017)."""

import tomllib

import pytest
from pytest import approx

import adsorb_jax as aj

LEAST = {"gasoil": 5.23660e-3, "methanol": 9.02229e-3, "marine": 1.974653e7, "boehm": 47.9765, "crauste": 19.66593}


@pytest.mark.parametrize("name", LEAST)
def test_the_least_sum_of_squares(public_data, name):
    (found,) = aj.fit(public_data / "ode_suite" / f"{name}.toml").models.values()
    assert (found.converged, found.objective) == (True, approx(LEAST[name], rel=2e-6))


def test_a_descent_reaches_the_end_of_a_flat_valley(public_data):
    """A thousand plain steps from here end at S = 47.986."""
    folder = public_data / "ode_suite"
    study = tomllib.loads((folder / "boehm.toml").read_text())
    study["data"]["file"] = str(folder / "boehm.csv")
    for name, value in {"k_exp_hetero": 3e-5, "k_imp_homo": 25.0}.items():
        study["models"]["boehm"]["parameters"][name]["value"] = value
    (found,) = aj.fit(study).models.values()
    assert (found.converged, found.objective) == (True, approx(LEAST["boehm"], rel=2e-6))
