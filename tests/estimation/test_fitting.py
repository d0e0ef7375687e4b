import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import stats

import adsorb_jax as aj
from adsorb_jax.estimation.model_selection import log_adequacy
from tests import oracle
from tests.oracle import FORMS, TYPICAL

C = np.geomspace(0.5, 300, 12)
JITTER = np.random.default_rng(7).standard_normal(12)
Q = FORMS["langmuir"](C, 50, 0.1) + JITTER


def fit(isotherm="langmuir", c=C, q=Q, noise=None, columns=None, extra=None, **model):
    study = {
        "data": {"columns": columns or {}},
        "noise": noise or {},
        "models": {"m": {"kind": "isotherm", "isotherm": isotherm, **model}},
    }
    return aj.fit(aj.load_study(study, data={"c": c, "q": q, **(extra or {})})).models["m"]


def values(model):
    return np.array([each.value for each in model.parameters.values()])


def codes(model):
    return {each.code for each in model.warnings}


def langmuir_misfit(p):
    return FORMS["langmuir"](C, *p) - Q


@pytest.mark.parametrize("name", FORMS)
def test_every_isotherm_recovers_its_own_curve_from_no_guess(name):
    model = fit(name, q=FORMS[name](C, **TYPICAL[name]))
    assert values(model) == approx(list(TYPICAL[name].values()), rel=1e-8)
    assert model.converged
    assert codes(model) == set()


def test_unknown_noise_scales_the_covariance_and_uses_t():
    model = fit()
    expected, covariance = oracle.fit(langmuir_misfit, [40, 0.2])
    objective = np.sum(langmuir_misfit(expected) ** 2)
    assert values(model) == approx(expected, rel=1e-8)
    assert model.objective == approx(objective, rel=1e-12)
    assert np.array(model.covariance) == approx(covariance * objective / 10, rel=1e-6)
    k = model.parameters["k"]
    assert (k.low, k.high) == approx(stats.t.interval(0.95, 10, k.value, k.stderr))
    deviance = -2 * stats.norm.logpdf(langmuir_misfit(expected), scale=np.sqrt(objective / 12)).sum()
    assert (model.aicc, model.bic) == approx((deviance + 6 + 24 / 8, deviance + 3 * np.log(12)))
    assert (model.adequacy, model.probability) == (None, 1)


def test_known_noise_does_not_scale_unless_asked():
    known = {"kind": "known", "sd": {"q": 2}}
    model, rescaled = fit(noise=known), fit(noise={**known, "rescale": True})
    expected, covariance = oracle.fit(lambda p: langmuir_misfit(p) / 2, [40, 0.2])
    assert np.array(model.covariance) == approx(covariance, rel=1e-6)
    assert np.array(rescaled.covariance) == approx(covariance * model.objective / 10, rel=1e-6)
    assert rescaled.adequacy == approx(stats.chi2.sf(model.objective, 10))
    assert (model.chi2_low, model.chi2_high) == approx(stats.chi2.interval(0.95, 10))
    k = model.parameters["k"]
    assert (k.low, k.high) == approx(stats.norm.interval(0.95, k.value, k.stderr))
    assert model.aicc == approx(-2 * stats.norm.logpdf(langmuir_misfit(expected), scale=2).sum() + 4 + 12 / 9)


def test_overstated_noise_fails_the_two_sided_test_only():
    model = fit(noise={"kind": "known", "sd": {"q": 20}})
    assert (model.adequate, model.adequate_two_sided) == (True, False)
    assert "fits_too_well" in codes(model)


def test_sd_from_a_column_and_a_share_of_the_observed_add_in_variance():
    sd = np.linspace(0.5, 2, 12)
    noise = {"kind": "known", "sd": {"q": {"column": "s"}}, "relative": 0.05, "relative_to": "observed"}
    expected, covariance = oracle.fit(lambda p: langmuir_misfit(p) / np.hypot(sd, 0.05 * Q), [40, 0.2])
    model = fit(noise=noise, extra={"s": sd})
    assert values(model) == approx(expected, rel=1e-7)
    assert np.array(model.covariance) == approx(covariance, rel=1e-6)


def test_a_share_of_the_prediction_is_the_fixed_point_of_its_weights():
    model = fit(noise={"kind": "known", "relative": 0.1})
    sd = 0.1 * FORMS["langmuir"](C, *values(model))
    expected, covariance = oracle.fit(lambda p: langmuir_misfit(p) / sd, [40, 0.2])
    assert values(model) == approx(expected, rel=1e-6)
    assert np.array(model.covariance) == approx(covariance, rel=1e-5)
    assert model.objective == approx(np.sum((langmuir_misfit(expected) / sd) ** 2), rel=1e-6)


@pytest.mark.parametrize("noise", [{"kind": "known", "sd": {"q": 2}}, {"kind": "unknown"}])
def test_a_prior_counts_in_the_fit_but_not_in_s_or_dof(noise):
    model = fit(noise=noise, parameters={"q_max": {"value": 45, "sd": 1}})
    sd = 2 if noise["kind"] == "known" else np.sqrt(model.objective / 10)
    expected, covariance = oracle.fit(lambda p: np.append(langmuir_misfit(p) / sd, p[0] - 45), [40, 0.2])
    assert values(model) == approx(expected, rel=1e-6)
    assert np.array(model.covariance) == approx(covariance, rel=1e-5)
    stated = 2 if noise["kind"] == "known" else 1
    assert (model.objective, model.dof) == (approx(np.sum(langmuir_misfit(expected) ** 2) / stated**2, rel=1e-6), 10)


def test_a_parameter_on_its_bound_has_no_error_bar():
    model, fixed = fit(parameters={"q_max": {"max": 45}}), fit(conditions={"q_max": 45})
    assert values(model) == approx([45, fixed.parameters["k"].value], rel=1e-8)
    assert (model.parameters["q_max"].stderr, model.parameters["q_max"].status) == (None, "at_bound")
    assert model.parameters["k"].stderr == approx(fixed.parameters["k"].stderr * np.sqrt(11 / 10), rel=1e-6)
    assert codes(model) == {"at_bound"}


def test_one_concentration_cannot_fix_two_parameters():
    model = fit("freundlich", c=np.full(12, 30.0), q=40 + JITTER)
    assert [each.stderr for each in model.parameters.values()] == [None, None]
    assert "not_identifiable" in codes(model)


def test_saturated_data_fix_the_capacity_alone():
    q = 50 + np.sort(JITTER)[::-1]
    model = fit(q=q)
    assert (model.parameters["k"].status, model.parameters["k"].stderr) == ("not_identifiable", None)
    assert model.parameters["q_max"].value == approx(q.mean(), rel=1e-7)
    assert model.parameters["q_max"].stderr >= q.std(ddof=1) / np.sqrt(12)


def test_convex_data_collapse_langmuir_to_henry():
    q = 0.01 * C**1.3
    model = fit(q=q)
    assert model.collapsed_to.model == "henry"
    assert model.collapsed_to.parameters["k"].value == approx(C @ q / (C @ C), rel=1e-9)
    assert model.objective == approx(model.collapsed_to.objective, rel=1e-9)


def test_a_bound_keeps_a_fit_off_its_ridge():
    model = fit(q=0.01 * C**1.3, parameters={"q_max": {"max": 1000}})
    assert (model.collapsed_to, model.parameters["q_max"].status) == (None, "at_bound")


def test_the_other_form_has_the_error_of_a_fit_in_that_form():
    model = fit("freundlich")
    expected, covariance = oracle.fit(lambda p: p[0] * C ** (1 / p[1]) - Q, [10, 3])
    inverse = model.derived["inverse_n"]
    assert (inverse.value, inverse.stderr) == approx(
        (expected[1], np.sqrt(covariance[1, 1] * model.objective / 10)), 1e-6
    )


def test_a_failed_model_names_its_row_and_spares_the_others():
    models = {name: {"kind": "isotherm", "isotherm": name} for name in ("temkin", "langmuir")}
    data = {"c": [5, 0, 10, 40, 90, 200], "q": [16, 0, 25, 41, 45, 47]}
    result = aj.fit(aj.load_study({"models": models}, data=data))
    failed = result.models["temkin"]
    assert (failed.converged, failed.objective, failed.parameters["k"].value) == (False, None, None)
    assert "row 2" in failed.warnings[0].message
    assert result.models["langmuir"].probability == 1
    with pytest.raises(aj.ComputationError, match="row 2"):
        fit("temkin", **data)


def test_akaike_weights_and_a_model_too_large_to_rank():
    models = {name: {"kind": "isotherm", "isotherm": name} for name in ("langmuir", "freundlich", "toth")}
    found = aj.fit(aj.load_study({"models": models}, data={"c": C[::2][:5], "q": Q[::2][:5]})).models
    odds = (found["freundlich"].objective / found["langmuir"].objective) ** 2.5
    assert found["langmuir"].probability == approx(odds / (1 + odds))
    assert (found["toth"].probability, found["toth"].adequate) == (None, None)
    assert "not_ranked" in codes(found["toth"])


def test_adequacy_ranks_beyond_underflow():
    assert log_adequacy(3000.0, 2) == approx(-1500)  # with 2 dof, φ = exp(-S/2)
    assert log_adequacy(3000.0, 4) == approx(-1500 + np.log(1501), abs=1e-5)


@given(order=st.permutations(range(12)))
def test_row_order_changes_nothing(order):
    model, shuffled = fit("sips"), fit("sips", c=C[order], q=Q[order])
    assert values(shuffled) == approx(values(model), rel=1e-7)
    assert np.array(shuffled.covariance) == approx(np.array(model.covariance), rel=1e-6)


@given(c_scale=st.integers(-9, 9), q_scale=st.integers(-9, 9))
def test_the_size_of_the_numbers_changes_nothing(c_scale, q_scale):
    model, scaled = fit("sips"), fit("sips", c=C * 10.0**c_scale, q=Q * 10.0**q_scale)
    factors = np.array([10.0**q_scale, 10.0**-c_scale, 1])
    assert values(scaled) / factors == approx(values(model), rel=1e-7)
    assert np.array(scaled.correlation) == approx(np.array(model.correlation), rel=1e-6)
