"""Designs over draws of the parameters."""

import numpy as np
import pytest
from pytest import approx
from scipy import optimize, stats

import adsorb_jax as aj
from tests.designs import codes, formula, support


def decay(k, **design):
    return {"models": {"m": formula("exp(-k*x)", k=k)}, "design": {"space": {"x": {"min": 0.05, "max": 20}}, **design}}


RATES = 0.2 * 25 ** ((np.arange(4000) + 0.5) / 4000)  # uniform in logarithms from 0.2 to 5
WIDE = {"value": 1, "min": 0.2, "max": 5}


@pytest.mark.parametrize(
    ("statistic", "summary", "tolerance"),
    [("mean", np.mean, 2e-3), ("worst", np.min, 2e-2), ("cvar", lambda values: np.sort(values)[:1000].mean(), 2e-3)],
)
def test_one_run_is_best_for_the_statistic_of_ln_det(statistic, summary, tolerance):
    best = optimize.minimize_scalar(lambda x: -summary(2 * (np.log(x) - RATES * x)), bounds=(0.05, 20))
    result = aj.design(decay(WIDE, uncertainty={"statistic": statistic, "tail": 0.25, "draws": 256}))
    assert (support(result)[0], result.value) == (approx([best.x], rel=tolerance), approx(-best.fun, rel=tolerance))


@pytest.mark.parametrize("statistic", ["mean", "worst", "cvar"])
def test_a_wide_prior_spreads_a_continuous_design_and_the_bound_still_holds(statistic):
    uncertainty = {"statistic": statistic, "tail": 0.5, "draws": 256}
    result = aj.design(decay(WIDE, relative=True, runs="continuous", uncertainty=uncertainty))
    x, weights = map(np.array, support(result))
    values = np.sort(np.log((RATES[:, None] * x * np.exp(-RATES[:, None] * x)) ** 2 @ weights))
    assert len(x) > 1
    assert result.efficiency_bound >= 0.9999
    assert result.value == approx(
        {"mean": values.mean(), "worst": values[0], "cvar": values[:2000].mean()}[statistic], rel=5e-3
    )


def line(**design):
    model = formula("a+b*x", a={"value": 0, "sd": 1}, b={"value": 0, "sd": 0.5})
    return {"models": {"m": model}, "design": {"criterion": "eig", "space": {"x": {"min": -2, "max": 2}}, **design}}


def test_the_information_gain_of_a_line_has_its_closed_form():
    result = aj.design(line(runs=2, uncertainty={"draws": 256}))
    assert support(result)[0] == [-2, 2]
    assert result.value == approx(np.log(3), abs=0.06)
    assert codes(result) == []


def test_a_gain_beyond_what_the_draws_can_show_is_warned_of():
    study = line(runs=2, uncertainty={"draws": 256}) | {"noise": {"kind": "known", "sd": {"y": 0.01}}}
    assert codes(aj.design(study)) == ["gain_saturated"]


@pytest.mark.parametrize("source", ["laplace", "posterior"])
def test_posterior_draws_carry_the_datas_information_at_each_draw(source):
    x = np.array([0.5, 1.0, 1.5, 2.0])
    y = np.exp(-x) + np.array([0.03, -0.04, 0.02, -0.01])
    study = decay({"value": 1}, uncertainty={"source": source, "draws": 256}) | {
        "noise": {"kind": "known", "sd": {"y": 0.05}}
    }
    study = aj.load_study(study, data={"x": x, "y": y})
    fitted, k = aj.fit(study).models["m"].parameters["k"], np.linspace(0.5, 1.7, 600)
    exact = np.exp(-np.sum((np.exp(-k[:, None] * x) - y) ** 2, axis=1) / (2 * 0.05**2))
    density = exact if source == "posterior" else stats.norm.pdf(k, fitted.value, fitted.stderr)
    result = aj.design(study)
    runs = np.append(x, support(result)[0])
    values = np.log(np.sum((runs * np.exp(-k[:, None] * runs) / 0.05) ** 2, axis=1))
    assert result.value == approx(density @ values / density.sum(), abs=0.035)  # three errors of a mean of 256
    assert runs[-1] == approx(1 / fitted.value, rel=0.03)


def test_a_prior_with_nothing_to_draw_is_refused():
    with pytest.raises(aj.InputError, match=r"no prior to draw from.* k"):
        aj.design(decay(1, uncertainty={}))
