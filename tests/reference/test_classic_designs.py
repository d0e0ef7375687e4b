"""Designs with published answers, against values recomputed independently with SciPy."""

import itertools
import math

import numpy as np
import pytest
from pytest import approx

import adsorb_jax as aj
from tests.designs import formula, support


def continuous(model, low, high, **design):
    space = {"x": {"min": low, "max": high}}
    result = aj.design({"models": {"m": model}, "design": {"runs": "continuous", "space": space, **design}})
    assert 0.9999 <= result.efficiency_bound <= 1
    assert sum(run.weight for run in result.runs) == approx(1)
    return result


def test_box_and_lucas():
    result = continuous(formula("k1/(k1-k2)*(exp(-k2*x)-exp(-k1*x))", k1=0.7, k2=0.2), 0, 20)
    assert support(result) == (approx([1.229471, 6.857689], rel=1e-5), approx([0.5, 0.5], abs=1e-6))
    assert result.value == approx(-1.806710, abs=1e-6)


@pytest.mark.parametrize(
    ("model", "high", "low_point", "value"),
    [
        (formula("v*x/(k+x)", v=212.68, k=0.06412), 1.1, 0.06412 * 1.1 / (1.1 + 2 * 0.06412), 11.714761),
        (formula("q*b*x/(1+b*x)", q=100, b=0.5), 20, 20 / 12, 5.865891),
        (formula("q*(1-exp(-k*x))", q=1, k=0.1), 60, 10 - 60 / math.expm1(6), 1.162236),
    ],
)
def test_closed_forms(model, high, low_point, value):
    result = continuous(model, 0, high)
    assert support(result) == (approx([low_point, high], rel=1e-5), approx([0.5, 0.5], abs=1e-6))
    assert result.value == approx(value, abs=1e-6)


COMPARTMENTS = formula("c*(exp(-a*x)-exp(-b*x))", a=0.05884, b=4.298, c=21.80)


def test_the_compartments_of_atkinson_chaloner_herzberg_and_juritz():
    result = continuous(COMPARTMENTS, 0, 48)
    assert support(result) == (approx([0.228772, 1.388586, 18.41684], rel=1e-5), approx([1 / 3] * 3, abs=1e-6))
    assert result.value == approx(7.388692, abs=1e-6)


@pytest.mark.parametrize(
    ("target", "times", "weights", "variance"),
    [
        ("c*(1/a-1/b)", [0.2326, 17.63], [0.0135, 0.9865], 2193.88),
        ("log(b/a)/(b-a)", [0.1793, 3.566], [0.6061, 0.3939], 0.028138),
        ("c*(exp(-a*log(b/a)/(b-a))-exp(-b*log(b/a)/(b-a)))", [1.0122], [1], 1.0),
    ],
)
def test_its_singular_designs_for_one_quantity(target, times, weights, variance):
    result = continuous(COMPARTMENTS, 0, 48, criterion="c", target=target)
    assert support(result) == (approx(times, rel=2e-3), approx(weights, abs=2e-4))
    assert -result.value == approx(variance, rel=5e-5)
    assert [each.code for each in result.warnings] == ["singular_design"]


def atkinson_and_fedorov(**design):
    models = {"true": formula("4.5-1.5*exp(x)-2*exp(-x)"), "rival": formula("a0+a1*x+a2*x^2", a0={}, a1={}, a2={})}
    return aj.design({"models": models, "design": {"criterion": "t", "space": {"x": {"min": -1, "max": 1}}, **design}})


def test_the_t_optimal_design_of_atkinson_and_fedorov():
    result = atkinson_and_fedorov(runs="continuous")
    points, weights = support(result)
    assert points == approx([-1, -0.66929, 0.14384, 0.95698], abs=3e-4)
    assert weights == approx([0.2527, 0.4277, 0.2473, 0.0723], abs=2e-4)
    assert (result.value, result.pair) == (approx(1.086725e-3, rel=2e-6), ["true", "rival"])
    assert result.efficiency_bound >= 0.9999
    rival = [run.predictions["rival"]["y"] for run in result.runs]
    assert rival == approx(np.polyval([-1.92933, 0.55503, 1.02895], points), abs=1e-4)


def test_four_runs_against_the_quadratic_leave_what_numpy_leaves():
    result = atkinson_and_fedorov()
    x = np.array(support(result)[0])
    assert result.value == approx(np.polyfit(x, 4.5 - 1.5 * np.exp(x) - 2 * np.exp(-x), 2, full=True)[1][0], rel=1e-8)
    assert 0.75 * 4 * 1.086725e-3 < result.value < 4 * 1.086725e-3


RATE_LAWS = {
    "1": "(k1 + k2*x1 + k3*x2 + k4*x3)^2",
    "2": "(k1 + k2*x1 + k3*x2 + k4*x1*x2)",
    "3": "(x2^2*(k1 + k2*x3 + k3*x2) + k4*x2*x3)",
    "4": "(x2*(k1 + k2*x1 + k3*x3/x2 + k4*x3)^2)",
    "5": "(k1 + k2*x2 + k3*x1*x2 + k4*x3)^2",
}


def test_a_factorial_rejects_two_of_buzzi_ferraris_and_forzattis_laws_and_cannot_part_the_rest():
    x1, x2, x3 = np.array(list(itertools.product([15, 20, 25], [200, 225, 250], [5, 7.5, 10]))).T
    y = (x1 * x2**2 - x3 / 1.7e-5) / (1704 + 4.25 * x2 + 0.241 * x1 * x2 + 444.6 * x3) ** 2
    assert y[13] == approx(0.01140007, rel=1e-6)
    positive = {name: {"min": 0} for name in ("k1", "k2", "k3", "k4")} | {"keq": {"value": 2e-5, "min": 0}}
    spec = {
        "noise": {"kind": "known", "sd": {"y": 4e-7**0.5}},
        "models": {label: formula(f"(x1*x2^2 - x3/keq)/{text}", **positive) for label, text in RATE_LAWS.items()},
        "design": {"z": 0, "space": {"x1": [15, 20, 25], "x2": [200, 225, 250], "x3": [5, 7.5, 10]}},
    }
    study = aj.load_study(spec, data={"x1": x1, "x2": x2, "x3": x3, "y": y})
    fitted = aj.fit(study).models
    assert [each.objective for each in fitted.values()] == approx(
        [0.3902, 417.80, 71.270, 0.1002, 0], rel=1e-4, abs=1e-4
    )
    result = aj.design(study)
    assert result.models == ["1", "4", "5"]
    assert "discrimination_hopeless" in [each.code for each in result.warnings]
    assert (result.advice.action, result.advice.reason) == ("stop", "repeated_design")
