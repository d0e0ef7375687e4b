"""Designs whose informative region is a speck of the range."""

import numpy as np
import pytest
from pytest import approx

import adsorb_jax as aj


def design(model, name, top, runs="continuous"):
    found = aj.design({"models": {"m": model}, "design": {"runs": runs, "space": {name: {"min": 0, "max": top}}}})
    assert found.warnings == []
    return found, [each.conditions[name] for each in found.runs]


@pytest.mark.parametrize(("k", "runs"), [(1e3, "continuous"), (1e7, "continuous"), (1e4, 2)])
def test_a_langmuir_isotherm_that_saturates_at_once(k, runs):
    model = {"kind": "isotherm", "isotherm": "langmuir", "parameters": {"q_max": 5, "k": k}}
    found, c = design(model, "c", 1000, runs)
    assert [c[0], *(1 - 1 / (1 + k * each) for each in c[1:])] == approx([1000 / (2 + 1000 * k), 1], rel=1e-4)
    assert runs == 2 or (found.efficiency_bound > 0.9999 and "points of the ranges" in found.bound_over)


def test_fast_and_slow_uptake_over_a_day():
    parameters = {"a": 10, "k1": 10, "b": 5, "k2": 0.005}
    text = "a*(1 - exp(-k1*time)) + b*(1 - exp(-k2*time))"
    found, times = design({"kind": "formula", "responses": {"q": text}, "parameters": parameters}, "time", 1440)
    assert [found.value, *times] == approx([4.2286, 0.09994, 0.9678, 199.9, 1440], rel=1e-3)  # by SciPy


@pytest.mark.parametrize("k", [1.3, 500])
def test_a_sharp_front_far_from_either_end(k):
    front = {"y": "1/(1 + exp(min(k*(tau - x), 300)))"}
    _, x = design({"kind": "formula", "responses": front, "parameters": {"k": k, "tau": 600}}, "x", 2000)
    assert k * (np.array(x) - 600) == approx([-1.0436, 1.0436], abs=2e-3)


@pytest.mark.parametrize(
    ("text", "parameters", "space", "least"),
    [
        ("a*x*exp(-k*x)", {"a": 1, "k": 100}, {"x": (0, 1e9)}, -33.109),
        ("a*exp(-(x - m)^2/(2*s^2))", {"a": 1, "m": 3, "s": 0.5}, {"x": (-1e3, 1e6)}, -0.921),
        ("a/(1 + exp((m - x)/s))", {"a": 1, "m": 5, "s": 1}, {"x": (-1e7, 1e7)}, -8.413),
        ("a*x*z/(1 + k*x + j*z)^2", {"a": 1, "k": 1e3, "j": 1e2}, {"x": (0, 1e9), "z": (0, 1e9)}, -107.267),
    ],
)
def test_a_feature_near_zero_that_leaves_no_trace_further_out(text, parameters, space, least):
    """The least values are those of the multiplicative algorithm, in NumPy, on a fine grid around the feature."""
    model = {"kind": "formula", "responses": {"y": text}, "parameters": parameters}
    ranges = {name: {"min": low, "max": high} for name, (low, high) in space.items()}
    assert aj.design({"models": {"m": model}, "design": {"runs": "continuous", "space": ranges}}).value > least
