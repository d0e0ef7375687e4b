"""Severo Júnior's (2011) dyes on carbon, against values recomputed independently with SciPy."""

import numpy as np
import pytest
from pytest import approx

import adsorb_jax as aj
from tests.severo import BLUE, VIOLET, check, flasks

SIMPLE = ("langmuir", "jovanovic", "freundlich", "henry")


@pytest.mark.parametrize(
    ("runs", "isotherm", "values", "errors", "objective"),
    [
        pytest.param(VIOLET, "langmuir", [396.54, 15.551], [0.481, 0.166], 10.11, id="R1"),
        pytest.param(VIOLET, "jovanovic", [359.78, 15.025], [0.147, 0.145], 741.68, id="R2"),
        pytest.param(VIOLET, "henry", [1067.48], [2.532], 372970, id="R3"),
        pytest.param(VIOLET[:4], "freundlich", [282.79, 0.27046], [0.716, 0.00087], 415.14, id="R4"),
        pytest.param(VIOLET[:3], "langmuir", [397.86, 15.490], [93.17, 4.845], 6.08, id="R5"),
        pytest.param(BLUE, "langmuir", [375.31, 303.83], [3.565, 11.78], 15.24, id="R6"),
    ],
)
def test_the_fits(runs, isotherm, values, errors, objective):
    found = aj.fit(flasks(runs, isotherm)).models[isotherm]
    check(found, values, errors, objective)
    assert found.dof == 3 * len(runs) - len(values)


def test_bromophenol_blue_does_not_single_out_langmuir():
    """The thesis rejects Jovanovic and Langmuir-Freundlich, at points that are not their minima."""
    found = aj.fit(flasks(BLUE, *SIMPLE, "langmuir_freundlich", "toth")).models
    assert {name for name, each in found.items() if not each.adequate} == {"freundlich", "henry"}
    check(found["jovanovic"], [292.89, 350.47], None, 13.59)
    assert (found["jovanovic"].adequacy, found["langmuir"].adequacy) == approx((0.19, 0.123), abs=3e-3)
    assert found["freundlich"].objective == approx(29.59, abs=0.05)
    assert found["langmuir_freundlich"].objective < 9.11
    assert found["toth"].objective < found["langmuir"].objective


def test_three_blue_flasks_are_all_in_the_henry_range():
    found = aj.fit(flasks(BLUE[:3], *SIMPLE)).models
    check(found["henry"], [84378], [2203], None)
    assert [found[name].collapsed_to.model for name in SIMPLE[:2]] == ["henry", "henry"]
    assert (found["freundlich"].objective, found["freundlich"].parameters["n"].value) == approx((6.96, 1.96), abs=0.01)


def test_the_example_proposes_the_run_that_then_rejects_jovanovic(tmp_path):
    study = aj.example("crystal_violet", tmp_path / "violet")
    result = aj.design(study)
    conditions = result.runs[0].conditions
    assert (result.pair, result.value) == (["langmuir", "jovanovic"], approx(81.7, rel=0.02))  # R12
    assert (conditions["c0"], conditions["mass"]) == (5, approx(0.70, abs=0.025))
    assert aj.fit(study).models["jovanovic"].adequacy == approx(0.375, abs=2e-3)

    study.write_text(study.read_text("utf-8").replace("exclude = { run = 5 }", ""), "utf-8")
    found = aj.fit(study).models
    assert {name for name, each in found.items() if each.adequate} == {"langmuir", "langmuir_freundlich", "toth"}
    assert [found[name].parameters["n"].value for name in ("langmuir_freundlich", "toth")] == approx([1, 1], abs=0.01)


def test_the_design_after_three_runs():
    result = aj.design(flasks(VIOLET[:3], *SIMPLE))
    conditions = result.runs[0].conditions
    assert (result.pair, conditions["c0"], conditions["mass"]) == (["jovanovic", "freundlich"], 5, 0.2)  # R13


# Tables 6.51 and 6.52: the masses, and the variance of Ce at the least mass, over that at each other.
RATIOS = {
    "blue": (
        [0.01, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4, 0.45, 0.5],
        [1, 0.8, 3.36, 8.82, 882.94, 493.58, 7533.43, 7031.9, 7533.43, 17422.68, 3005.33],
    ),
    "violet": (
        [0.01, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4, 0.45, 0.5],
        [1, 16.9, 37.27, 97.98, 12975.43, 2563.05, 1412.97, 760.67, 5751.27, 14367.88, 25850.41],
    ),
}


@pytest.mark.parametrize(
    ("dye", "power", "k2"), [("blue", 2, 47), ("violet", 2, 667), ("blue", 1, 15), ("violet", 1, 98)]
)
def test_the_variance_of_ce_against_mass(dye, power, k2):
    masses, ratios = RATIOS[dye]
    spec = {
        "data": {"columns": {"ce": {"variance": "variance", "count": 3}}},
        "conditions": {"c0": 750, "volume": 0.03},
        "models": {"m": {"kind": "batch_equilibrium", "isotherm": "henry"}},
        "analysis": {"flask_variance": {"power": power, "method": "least_squares"}},
    }
    data = {"mass": masses, "ce": np.ones(len(masses)), "variance": 1 / np.array(ratios)}
    (law,) = aj.analyze("flask_variance", aj.load_study(spec, data=data)).tables["laws"].rows
    assert law["k2"] == approx(k2, rel=0.03)
