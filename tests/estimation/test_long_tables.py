"""A long table is surveyed on a sample of its rows, and must still end at the minimum of them all."""

import numpy as np
from pytest import approx
from scipy.optimize import curve_fit

import adsorb_jax as aj

ROWS = 3000


def test_a_peak_is_found_from_no_guess_and_fitted_to_every_row():
    def peak(x, height, centre, width):
        return height * np.exp(-(((x - centre) / width) ** 2))

    random = np.random.default_rng(0)
    x, sd = np.sort(random.uniform(0, 100, ROWS)), random.uniform(0.1, 0.5, ROWS)
    y = peak(x, 5.0, 70.0, 4.0) + random.normal(0, sd)
    model = {"kind": "formula", "responses": {"y": "height*exp(-((x - centre)/width)**2)"}}
    parameters = {"height": {}, "centre": {}, "width": {"min": 0}}
    study = {
        "noise": {"kind": "known", "sd": {"y": {"column": "sd"}}},
        "models": {"m": model | {"parameters": parameters}},
    }
    found = aj.fit(aj.load_study({"format": 1, **study}, data={"x": x, "y": y, "sd": sd})).models["m"]
    expected, covariance = curve_fit(peak, x, y, (5.0, 70.0, 4.0), sd, absolute_sigma=True, xtol=1e-13, ftol=1e-13)
    assert [found.parameters[name].value for name in parameters] == approx(expected, rel=1e-6)
    assert [found.parameters[name].stderr for name in parameters] == approx(np.sqrt(np.diag(covariance)), rel=1e-4)


def test_one_row_that_limits_a_parameter_is_heeded_wherever_it_stands():
    random = np.random.default_rng(0)
    x = np.append(random.uniform(1, 20, ROWS - 1), 0.2)
    y = 2 * np.sqrt(np.maximum(x - 0.6, 0)) + random.normal(0, 0.05, ROWS)
    study = {
        "models": {"m": {"kind": "formula", "responses": {"y": "a*sqrt(x - b)"}, "parameters": {"a": {}, "b": {}}}}
    }
    slope = np.sqrt(x - 0.2) @ y / np.sum(x - 0.2)  # b cannot pass the least x
    for shift in range(3):
        data = {"x": np.roll(x, shift), "y": np.roll(y, shift)}
        found = aj.fit(aj.load_study({"format": 1, **study}, data=data)).models["m"]
        assert found.objective == approx(np.sum((slope * np.sqrt(x - 0.2) - y) ** 2), rel=1e-3)
