"""Which models are dropped, and what is said when none will do."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import stats

import adsorb_jax as aj
from adsorb_jax.estimation.misfit import durbin_watson_p
from adsorb_jax.report.page.verdict import of_fit

FIVE = {"Ce (mg/L)": [5, 12, 25, 45, 70], "qe (mg/g)": [7.6, 15.1, 30.2, 43.9, 61.8]}
LAWS = {law: {"kind": "uptake", "law": law} for law in ("pseudo_first_order", "pseudo_second_order")}


def codes(result):
    return {each.code for each in result.warnings}


def isotherms(*names):
    return {name: {"kind": "isotherm", "isotherm": name} for name in names}


def test_five_bent_points_drop_the_line_and_not_the_curves():
    models = aj.fit(aj.load_table(FIVE)).models
    assert (models["henry"].objective, models["langmuir"].objective) == approx((86.4014, 5.3523), rel=1e-5)
    assert (models["henry"].adequate, models["henry"].beaten_by) == (False, "langmuir")
    assert all(models[name].adequate for name in ("langmuir", "freundlich", "jovanovic"))
    assert max(models, key=lambda name: models[name].probability) == "langmuir"


def test_a_larger_model_that_fits_no_better_stays_in_and_the_simpler_suffices():
    c = np.linspace(1, 10, 8)
    data = {"c": c, "q": 2 * c + 0.1 * np.array([1, -1, 1, 1, -1, -1, 1, -1])}
    result = aj.fit(aj.load_study({"models": isotherms("henry", "freundlich")}, data=data))
    assert [each.adequate for each in result.models.values()] == [True, True]
    assert "those of Henry" in next(of_fit(result)).text


@pytest.mark.parametrize(("levels", "replicates"), [(10, 3), (5, 3), (14, 1)])
def test_an_s_shaped_curve_is_described_by_no_law(levels, replicates):
    time = np.repeat(np.linspace(5, 120, levels), replicates)
    q = 30 * (1 - np.exp(-((0.025 * time) ** 2.6))) + np.random.default_rng(0).normal(0, 0.3, len(time))
    content = {"models": LAWS, "design": {"space": {"time": {"min": 1, "max": 200}}}}
    study = aj.load_study(content, data={"time": time, "q": q})
    result = aj.fit(study)
    assert all(each.adequate is False and "lack_of_fit" in codes(each) for each in result.models.values())
    assert next(of_fit(result)).text.startswith("No model describes the data")
    advice = aj.design(study).advice
    assert (advice.action, advice.reason) == ("stop", "lack_of_fit")


def test_the_pattern_test_is_as_likely_by_chance_as_it_says():
    random, line = np.random.default_rng(0), np.vander(np.linspace(0, 1, 12), 2)
    found = [durbin_watson_p(np.column_stack([line, random.normal(size=12)]), np.zeros(12)) for _ in range(3000)]
    assert np.mean(np.array(found) < 0.02) == approx(0.02, abs=0.008)


def test_a_variance_pooled_from_one_pair_rejects_only_by_the_f_test():
    c = np.array([2.0, 2, 5, 10, 20, 50, 100, 200])
    q = 50 * c / (20 + c) + np.array([0.05, -0.05, 0.4, -0.5, 0.3, -0.4, 0.5, -0.3])
    study = aj.load_study({"noise": {"kind": "pooled"}, "models": isotherms("langmuir")}, data={"c": c, "q": q})
    found = aj.fit(study).models["langmuir"]
    assert found.adequacy < 1e-6 < 0.05 < stats.f.sf((found.objective - 1) / 5, 5, 1)
    assert found.adequate


BLANK = np.array([0.9, -7.8, -3.9, -6.9, 2.3, 1.5, -4.0, -2.2])
BATH = {"c0": 100, "mass": 1, "volume": 1}


@pytest.mark.parametrize(
    ("models", "data", "conditions"),
    [
        (isotherms("temkin", "henry"), {"c": np.arange(1.0, 9), "q": BLANK}, {}),
        (LAWS, {"time": np.arange(1.0, 9), "q": BLANK}, {}),
        (
            {"m": {"kind": "batch_equilibrium", "isotherm": "henry"}},
            {"c0": np.arange(10.0, 90, 10), "ce": np.arange(10, 90, 10) - BLANK},
            {"dose": 1},
        ),
        (
            {"m": {"kind": "linear_driving_force", "isotherm": "henry"}},
            {"time": np.arange(1.0, 9), "c": 100 - BLANK},
            BATH,
        ),
        (
            {"m": {"kind": "linear_diffusion", "form": "series", "bath": "infinite"}},
            {"time": np.arange(1.0, 9), "q": BLANK},
            {},
        ),
    ],
)
def test_noise_about_zero_is_no_uptake_and_has_no_winner(models, data, conditions):
    result = aj.fit(aj.load_study({"models": models, "conditions": conditions}, data=data))
    assert "no_uptake" in codes(result)
    assert all(not each.adequate and each.probability is None for each in result.models.values())


def test_a_model_with_no_identifiable_parameter_is_not_the_winner():
    formulas = {"blind": ("a*b*x", "ab"), "line": ("a + b*x + c*x^2", "abc")}
    models = {
        n: {"kind": "formula", "responses": {"y": y}, "parameters": dict.fromkeys(p, 1)}
        for n, (y, p) in formulas.items()
    }
    x = np.arange(1.0, 9)
    found = aj.fit(aj.load_study({"models": models}, data={"x": x, "y": 2 * x + 0.02 * BLANK})).models
    assert (found["blind"].adequate, found["blind"].probability, found["line"].probability) == (None, None, 1)


@settings(max_examples=6)
@given(st.floats(-12, 12), st.floats(-12, 12), st.permutations(range(7)))
def test_units_and_row_order_change_no_fit_verdict_or_design(of_c, of_q, order):
    c, q = np.array([2, 5, 12, 25, 45, 70, 150.0]), np.array([3.4, 7.6, 15.1, 28.2, 39.9, 51.8, 70.2])

    def results(x, y, rows):
        content = {
            "models": isotherms("henry", "langmuir", "freundlich"),
            "design": {"space": {"c": {"min": 0, "max": 300 * x}}},
        }
        study = aj.load_study(content, data={"c": x * c[rows], "q": y * q[rows]})
        models, planned = aj.fit(study).models.values(), aj.design(study)
        numbers = [each.objective / y**2 for each in models] + [each.probability for each in models]
        return [each.adequate for each in models], [*numbers, planned.runs[0].conditions["c"] / x]

    (verdicts, numbers), (others, scaled) = results(1, 1, slice(None)), results(10**of_c, 10**of_q, list(order))
    assert (others, scaled) == (verdicts, approx(numbers, rel=1e-4))
