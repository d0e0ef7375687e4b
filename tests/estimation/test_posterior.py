import warnings

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import adsorb_jax as aj
from adsorb_jax.results.netcdf import check
from tests.oracle import FORMS

C = np.array([1.0, 2, 4, 6, 9, 13])
Q = np.array([5.6, 7.3, 15.4, 17.6, 24.9, 27.2])
X = np.linspace(0, 5, 14)
Y = 1.5 + 2 * X + 0.5 * np.random.default_rng(8).standard_normal(14)


def opened(path):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import arviz

        return arviz.from_netcdf(path)


def codes(model):
    return {each.code for each in model.warnings}


def test_nuts_agrees_with_quadrature_on_a_skewed_posterior(tmp_path):
    priors = {"q_max": {"value": 60, "sd": 50}, "k": {"value": 0.1, "sd": 0.2, "max": 0.2}}
    spec = {
        "noise": {"kind": "known", "sd": {"q": 1.5}},
        "models": {"m": {"kind": "isotherm", "isotherm": "langmuir", "parameters": priors}},
    }
    found = aj.sample(aj.load_study(spec, data={"c": C, "q": Q}), tmp_path, draws=5000).models["m"]
    q_max, k = np.meshgrid(np.linspace(20, 260, 900), np.linspace(1e-4, 0.2, 900), indexing="ij")
    squares = (((FORMS["langmuir"](C, q_max[..., None], k[..., None]) - Q) / 1.5) ** 2).sum(axis=-1)
    density = np.exp(-squares / 2) * stats.norm.pdf(q_max, 60, 50) * stats.norm.pdf(k, 0.1, 0.2)
    for axis, (grid, marginal) in enumerate(zip((q_max[:, 0], k[0]), found.parameters.values(), strict=True)):
        mass = density.sum(axis=1 - axis) / density.sum()
        mean = mass @ grid
        sd = np.sqrt(mass @ (grid - mean) ** 2)
        assert (marginal.mean, marginal.sd) == approx((mean, sd), abs=0.07 * sd)
        assert np.interp([marginal.low, marginal.median, marginal.high], grid, mass.cumsum() - mass / 2) == approx(
            [0.025, 0.5, 0.975], abs=0.015
        )
        assert axis or mass @ (grid - mean) ** 3 / sd**3 > 1
    assert not codes(found) & {"chains_disagree", "few_effective_draws", "leans_on_prior"}


def line(text, *names):
    return {"kind": "formula", "responses": {"y": text}, "parameters": {name: {} for name in names}}


def test_unknown_noise_gives_students_t_and_a_file_that_arviz_opens(tmp_path):
    study = aj.load_study({"models": {"line": line("a + b*x", "a", "b")}}, data={"x": X, "y": Y})
    found, fitted = aj.sample(study, tmp_path, draws=3000).models["line"], aj.fit(study).models["line"]
    for name, each in fitted.parameters.items():
        marginal = found.parameters[name]
        assert (marginal.low, marginal.high) == approx((each.low, each.high), abs=0.15 * each.stderr)
        assert marginal.prior.startswith("wide: normal")
    assert found.parameters["sigma"].median == approx(np.sqrt(fitted.objective / stats.chi2.median(12)), rel=0.02)

    data = opened(tmp_path / "line.nc")
    a, b, sigma = (data.posterior[name].to_numpy()[..., None] for name in ("a", "b", "sigma"))
    assert data.log_likelihood["y"].to_numpy() == approx(stats.norm.logpdf(Y, a + b * X, sigma))
    assert ((data.posterior_predictive["y"].to_numpy() - a - b * X) / sigma).std() == approx(1, abs=0.01)
    assert data.observed_data["y"].to_numpy() == approx(Y)
    assert int(data.sample_stats["diverging"].sum()) == found.divergences == 0


def test_laplace_and_leave_one_out_against_the_closed_form(tmp_path):
    models = {"line": line("a + b*x", "a", "b"), "origin": line("b*x", "b")}
    study = aj.load_study({"noise": {"kind": "known", "sd": {"y": 0.5}}, "models": models}, data={"x": X, "y": Y})
    found = aj.sample(study, tmp_path, method="laplace", draws=5000).models

    def exact(design):
        hat = design @ np.linalg.pinv(design)
        left = 1 - np.diag(hat)
        return stats.norm.logpdf((Y - hat @ Y) / left, scale=0.5 / np.sqrt(left)).sum()

    best, other = exact(np.vander(X, 2)), exact(X[:, None])
    assert (found["line"].loo.elpd, found["line"].loo.difference) == (approx(best, abs=0.1), 0)
    assert found["origin"].loo.difference == approx(other - best, abs=0.15)
    assert found["line"].parameters["b"].sd == approx(aj.fit(study).models["line"].parameters["b"].stderr, rel=0.02)


def test_leave_one_out_with_a_row_that_no_parameter_affects_and_a_stuck_chain():
    draws = np.random.default_rng(0).normal(size=(2, 500))
    fixed = np.full_like(draws, -1.5)
    checked = check({"a": draws}, np.stack([fixed, -((0.1 * draws - 1) ** 2)], axis=-1))
    assert (checked.pointwise_elpd[0], checked.pareto_k.max() < 0.7) == (-1.5, True)
    draws[0] = -5
    checked = check({"a": draws}, np.stack([fixed, draws], axis=-1))
    assert checked.pointwise_elpd == approx([-1.5, -np.log(np.exp(-draws).mean())])
    assert (checked.pareto_k > 0.7).tolist() == [False, True]


def test_a_share_of_the_prediction_enters_the_likelihood(tmp_path):
    spec = {"noise": {"kind": "known", "relative": 0.1}, "models": {"m": {"kind": "isotherm", "isotherm": "henry"}}}
    aj.sample(aj.load_study(spec, data={"c": C, "q": Q}), tmp_path, method="laplace")
    data = opened(tmp_path / "m.nc")
    mean = data.posterior["k"].to_numpy()[..., None] * C
    assert data.log_likelihood["q"].to_numpy() == approx(stats.norm.logpdf(Q, mean, 0.1 * mean))


def test_a_posterior_that_the_data_do_not_hold_is_warned_of(tmp_path):
    spec = {"noise": {"kind": "known", "sd": {"q": 1}}, "models": {"m": {"kind": "isotherm", "isotherm": "langmuir"}}}
    study = aj.load_study(spec, data={"c": C, "q": [50.9, 49.2, 50.3, 49.8, 50.1, 49.5]})
    found = aj.sample(study, tmp_path, draws=100, warmup=100, chains=2).models["m"]
    assert {"leans_on_prior", "few_effective_draws"} <= codes(found)
    assert "of k leans" in next(each.message for each in found.warnings if each.code == "leans_on_prior")


def test_adjusted_inputs_are_refused(tmp_path):
    spec = {"noise": {"kind": "known", "sd": {"y": 1}, "input_sd": {"x": 1}}, "models": {"m": line("b*x", "b")}}
    with pytest.raises(aj.InputError, match="propagated"):
        aj.sample(aj.load_study(spec, data={"x": X, "y": Y}), tmp_path)
