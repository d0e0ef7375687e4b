"""Fits from no guess in awkward units, several minima, and error models that would mislead."""

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.integrate import odeint
from scipy.optimize import curve_fit, least_squares

import adsorb_jax as aj

NOISE = np.random.default_rng(1).standard_normal(40)


def fit(model, data, **sections):
    return aj.fit(aj.load_study({"models": {"m": model}, **sections}, data=data)).models["m"]


def formula(text, **parameters):
    return {"kind": "formula", "responses": {"y": text}, "parameters": parameters}


def values(model):
    return [each.value for each in model.parameters.values()]


@settings(max_examples=10)
@given(st.floats(-15, 15), st.floats(-15, 15))
def test_a_formula_is_fitted_alike_at_any_scale(of_x, of_y):
    x = np.linspace(0.2, 4, 12)
    y = 2 / (1 + 1.4 * x) + 0.01 * NOISE[:12]
    a, k = curve_fit(lambda x, a, k: a / (1 + k * a * x), x, y, [2, 0.7])[0]
    found = fit(formula("a/(1 + k*a*x)", a={}, k={}), {"x": x * 10**of_x, "y": y * 10**of_y})
    assert values(found) == approx([a * 10**of_y, k / 10 ** (of_x + of_y)], rel=1e-5, abs=0)


def test_so_is_a_function():
    x = np.linspace(0.2, 4, 12)
    model = {"kind": "python", "function": lambda x, a, k: a * jnp.exp(-k * x), "parameters": {"a": {}, "k": {}}}
    assert values(fit(model, {"x": 1e14 * x, "y": 3e-9 * np.exp(-x)})) == approx([3e-9, 1e-14], rel=1e-6, abs=0)


@pytest.mark.parametrize("k", [{"min": 0}, {"value": 0.001, "min": 0, "max": 0.1}], ids=["no guess", "a poor guess"])
def test_a_rate_constant_of_1e_minus_10(k):
    time = np.arange(0, 33.0, 3)
    x = 5e9 * odeint(lambda y, _: [-0.9 * y[0] * y[1], (0.9 * y[0] - 0.25) * y[1]], [1, 4e-5], time, atol=1e-14)[:, 1]
    rates = {"s": "-k*s*x", "x": "k*s*x - d*x"}
    model = {"kind": "ode", "initial": {"s": 5e9, "x": 2e5}, "rates": rates, "parameters": {"k": k, "d": {"min": 0}}}
    assert values(fit(model, {"time": time, "x": x})) == approx([1.8e-10, 0.25], rel=1e-4, abs=0)


def test_an_error_of_1e50_is_no_error_bar_and_an_intercept_near_zero_has_one():
    x = np.arange(1.0, 9)
    dead = fit(formula("a + exp(-k*x)", a=1, k=120), {"x": x, "y": 1 + 0.01 * NOISE[:8]}, fit={"search": "local"})
    assert [each.status for each in dead.parameters.values()] == ["ok", "not_identifiable"]
    y = 2 * x + NOISE[:8] - np.polyval(np.polyfit(x, NOISE[:8], 1), x)
    assert fit(formula("a + b*x", a={}, b={}), {"x": x, "y": y}).parameters["a"].status == "ok"


def test_two_sites_in_pascals():
    def curve(c, *logarithms):
        q1, k1, n1, q2, k2, n2 = np.exp(logarithms)
        return q1 / (1 + (k1 * c) ** -n1) + q2 / (1 + (k2 * c) ** -n2)

    c, truth = np.geomspace(100, 1e7, 12), np.log([3.12, 4.8e-7, 1.01, 1.06, 3.5e-7, 1.64])
    q = curve(c, *truth) + 2e-5 * NOISE[:12]
    least = 2 * least_squares(lambda p: 1e5 * (curve(c, *p) - q), truth).cost / 1e10
    found = fit({"kind": "isotherm", "isotherm": "langmuir_freundlich + langmuir_freundlich"}, {"c": c, "q": q})
    assert found.objective < 1.001 * least


SERIES = {
    "formula": {"kind": "formula", "responses": {"b": "a0*k1/(k2 - k1)*(exp(-k1*time) - exp(-k2*time))"}},
    "ode": {"kind": "ode", "initial": {"a": "a0", "b": 0}, "rates": {"a": "-k1*a", "b": "k1*a - k2*b"}},
}


@pytest.mark.parametrize("kind", SERIES)
def test_rate_constants_that_can_swap_are_both_listed(kind):
    time = np.array([0.25, 0.5, 0.75, 1, 1.5, 2, 3, 4])
    data = {"time": time, "b": 2 * (np.exp(-time) - np.exp(-2 * time)) + 0.002 * NOISE[:8]}
    found = fit(SERIES[kind] | {"parameters": {"a0": 1, "k1": 2.1, "k2": 0.9}}, data)
    (a0, k1, k2), (other,) = (found.parameters[name].value for name in ("a0", "k1", "k2")), found.other_minima
    assert k1 > k2 and [each.code for each in found.warnings] == ["other_minimum"]
    assert other.parameters == approx({"a0": a0 * k1 / k2, "k1": k2, "k2": k1}, rel=1e-4)


def test_large_propagated_errors_do_not_attenuate_a_slope(tmp_path):
    true = np.linspace(0, 10, 40)
    x, y = true + 1.5 * NOISE, 1 + 2 * true + 0.3 * NOISE[::-1]
    wanted = least_squares(lambda p: (y - p[0] - p[1] * x) / np.hypot(0.3, 1.5 * p[1]), [1, 2]).x
    noise = {"kind": "known", "sd": {"y": 0.3}, "input_sd": {"x": 1.5}, "input_errors": "propagated"}
    line, data = formula("a + b*x", a={}, b={}), {"x": x, "y": y}
    assert values(fit(line, data, noise=noise)) == approx(wanted, rel=1e-4)
    held = fit(line, data, noise=noise, fit={"covariance": "hessian"})
    assert values(held) == approx(np.polyfit(x, y, 1)[::-1]) and "input_error_bias" in [e.code for e in held.warnings]


def test_responses_in_one_unit_get_a_variance_each_when_their_scatter_differs():
    x = np.arange(1.0, 11)
    model = {"kind": "formula", "responses": {"y": "a*x", "z": "b*x"}, "parameters": {"a": {}, "b": {}}}
    for size in (0.01, 1.0):
        data = {"x": x, "y": 5 * x + NOISE[:10], "z": x + size * NOISE[10:20]}
        errors = [each.stderr for each in fit(model, data).parameters.values()]
        apart = [curve_fit(lambda x, a: a * x, x, data[name])[1][0, 0] ** 0.5 for name in "yz"]
        assert errors == approx(apart if size < 1 else [np.mean(np.square(apart)) ** 0.5] * 2, rel=1e-5)


def test_a_peak_on_an_axis_with_a_large_offset():
    x = np.linspace(0, 100, 16)
    model = formula("a*exp(-(x - m)^2/(2*s^2)) + b", a={}, m={}, s={"min": 0}, b={})
    a, m, s, b = values(fit(model, {"x": 1.7e9 + x, "y": 3 * np.exp(-((x - 40) ** 2) / 162) + 1}))
    assert [a, m - 1.7e9, s, b] == approx([3, 40, 9, 1], rel=1e-5)


def test_equivalents_are_units_of_both_columns():
    table = {"Ce (meq/L)": [2, 10, 40, 150], "qe (meq/g)": [8.9, 24.1, 40.6, 46.5]}
    found = aj.fit(aj.load_table(table, models=["langmuir"])).models["langmuir"].parameters
    assert [each.unit for each in found.values()] == ["meq/g", "L/meq"]
