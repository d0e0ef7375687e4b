import numpy as np
import pytest
from pytest import approx
from scipy import optimize, stats

import adsorb_jax as aj
from tests import kober, oracle

X = np.repeat([1.0, 2, 4, 7, 11, 16], 3)
JITTER = np.random.default_rng(4).standard_normal(18)
Y = 2 + 0.5 * X + 0.01 * X**2 + 0.3 * JITTER
DESIGN = np.vander(X, 2, increasing=True)
LINE, SQUARES = np.linalg.lstsq(DESIGN, Y)[:2]
COVARIANCE = np.linalg.inv(DESIGN.T @ DESIGN) * SQUARES[0] / 16
LANGMUIR = {"kind": "isotherm", "isotherm": "langmuir"}


def formula(text, *names, **more):
    return {"kind": "formula", "responses": {"y": text}, "parameters": {name: {} for name in names}, **more}


def study(model=None, x=X, y=Y, **sections):
    models = sections.pop("models", {"m": model or formula("a + b*x", "a", "b")})
    return aj.load_study({"models": models, **sections}, data={"x": x, "y": y})


def codes(model):
    return {each.code for each in model.warnings}


def test_for_a_straight_line_profiles_regions_and_ellipsoid_coincide():
    model = aj.fit(study(), profile=True, regions=True).models["m"]
    for each in model.parameters.values():
        assert (each.profile_low, each.profile_high) == approx((each.low, each.high), rel=1e-6)
    rise, region = 2 * stats.f.ppf(0.95, 2, 16), model.regions.likelihood
    assert region.objective_limit == approx(SQUARES[0] * (1 + rise / 16))
    assert [each.high for each in region.extents.values()] == approx(LINE + np.sqrt(rise * np.diag(COVARIANCE)), 1e-6)
    lengths, directions = np.linalg.eigh(COVARIANCE)
    assert [each.half_length for each in model.regions.ellipsoid] == approx(np.sqrt(rise * lengths[::-1]))
    assert np.abs(model.regions.ellipsoid[0].direction) == approx(np.abs(directions[:, 1]))
    offsets = np.array(region.cloud) - LINE
    shares = np.einsum("pi,ij,pj->p", offsets, np.linalg.inv(COVARIANCE), offsets) / rise
    assert (shares.max() <= 1, shares.mean()) == (True, approx(0.5, abs=0.05))  # uniform in an ellipse
    assert region.correlation[0][1] == approx(model.correlation[0][1], abs=0.02)
    assert model.regions.adequacy is None


def test_the_adequacy_region_ends_where_the_two_sided_test_does():
    region = aj.fit(study(noise={"kind": "known", "sd": {"y": 0.4}}), regions=True).models["m"].regions.adequacy
    points = np.array([point for each in region.extents.values() for point in each.points])
    limit = stats.chi2.ppf(0.975, 16)
    assert np.sum((points @ DESIGN.T - Y) ** 2, axis=1) / 0.16 == approx([limit] * 4, rel=1e-6)
    assert region.objective_limit == approx(limit)


def test_ridges_make_regions_and_profiles_unbounded():
    found = aj.fit(kober.study("C", rivals=["toth"]), profile=True, regions=True).models["toth"]
    assert (found.regions.likelihood.bounded, found.regions.likelihood.correlation) == (False, None)
    assert found.parameters["q_max"].profile_ends == ["limit", "unbounded"]
    assert {"unbounded_region", "unbounded_profile"} <= codes(found)


def test_profile_keys_appear_only_on_request():
    assert "profile_low" not in aj.fit(study()).to_dict()["models"]["m"]["parameters"]["a"]
    assert aj.fit(study(), profile=True).to_dict()["models"]["m"]["parameters"]["a"]["profile_low"] > 0


def test_normal_intervals_at_another_confidence():
    b = aj.fit(study(fit={"interval": "normal", "confidence": 0.8})).models["m"].parameters["b"]
    assert (b.low, b.high) == approx(stats.norm.interval(0.8, LINE[1], COVARIANCE[1, 1] ** 0.5))


def test_bands_and_derived_quantities_of_a_straight_line():
    loaded = study(formula("a + b*x", "a", "b", derived={"root": "abs(-a/b)"}))
    band = aj.predict(loaded, {"x": [20]}).models["m"].rows[0].responses["y"]
    value, variance = LINE @ [1, 20], [1, 20] @ COVARIANCE @ [1, 20]
    assert (band.low, band.high) == approx(stats.t.interval(0.95, 16, value, np.sqrt(variance)))
    assert (band.new_low, band.new_high) == approx(
        stats.t.interval(0.95, 16, value, np.sqrt(variance + SQUARES[0] / 16))
    )
    root, gradient = aj.fit(loaded).models["m"].derived["root"], np.array([1, -LINE[0] / LINE[1]]) / LINE[1]
    assert (root.value, root.stderr) == approx((LINE[0] / LINE[1], np.sqrt(gradient @ COVARIANCE @ gradient)))


@pytest.mark.parametrize(
    ("text", "combination"), [("b*c", "b*c"), ("b/c", "b/c"), ("(b + c)", "b + c"), ("b*c^2", None)]
)
def test_the_verdict_names_what_the_data_do_fix(text, combination):
    model = formula(f"a + {text}*x", "a", derived={"slope": text, "lost": "2*b"})
    model["parameters"] |= {"b": 1.0, "c": 2.0}
    found = aj.fit(study(model)).models["m"]
    assert [each.stderr is None for each in found.parameters.values()] == [False, True, True]
    assert (found.identifiability.verdict, found.identifiability.entangled) == ("not_identifiable", ["b", "c"])
    (fixed,) = found.identifiability.combinations
    assert fixed.formula == (combination or "b^0.5*c")
    assert fixed.formula in found.warnings[0].message
    slope = found.derived["slope"]
    assert (slope.value, slope.stderr) == approx((LINE[1], np.sqrt(COVARIANCE[1, 1] * 16 / 15)), rel=1e-6)
    assert found.derived["lost"].value is None


def replicated(noise, count, seed=0):
    c = np.repeat([1.0, 2, 5, 10, 20, 40, 80, 200], count)
    q = oracle.FORMS["langmuir"](c, 50, 0.1) + 0.5 * np.random.default_rng(seed).standard_normal(len(c))
    return aj.load_study({"noise": noise, "models": {"m": LANGMUIR}}, data={"c": c, "q": q})


@pytest.mark.parametrize("noise", [{"kind": "known", "sd": {"q": 0.5}}, {"kind": "unknown"}, {"kind": "pooled"}])
def test_intervals_cover_the_truth_in_a_thousand_simulated_data_sets(noise):
    for each in aj.fit(replicated(noise, 3), bootstrap=1000).models["m"].parameters.values():
        assert each.bootstrap.refits == 1000
        assert 0.93 <= each.bootstrap.coverage <= 0.97
        assert each.bootstrap.sd == approx(each.stderr, rel=0.08)
        assert (each.bootstrap.low, each.bootstrap.high) == approx((each.low, each.high), abs=0.35 * each.stderr)


def test_weights_from_few_replicates_cover_too_little_and_the_bootstrap_does_better():
    linear, resampled = [], []
    for seed in range(150):
        model = aj.fit(replicated({"kind": "replicates"}, 3, seed), bootstrap=200).models["m"]
        for each, truth in zip(model.parameters.values(), (50, 0.1), strict=True):
            linear.append(each.low <= truth <= each.high)
            resampled.append(each.bootstrap.low <= truth <= each.bootstrap.high)
    assert np.mean(linear) < 0.87 < 0.9 < np.mean(resampled)
    assert "rough_weights" in codes(model)


def test_resampled_residuals_and_errors_in_variables_give_the_linear_spread():
    noise = {"kind": "known", "sd": {"y": 0.2}, "input_sd": {"x": 0.5}}
    for loaded, resample in ((study(), "residuals"), (study(noise=noise), "normal")):
        for each in aj.fit(loaded, bootstrap=1000, resample=resample).models["m"].parameters.values():
            assert each.bootstrap.sd == approx(each.stderr, rel=0.08)


def test_f_tables_likelihood_ratio_and_lack_of_fit():
    models = {
        "line": formula("a + b*x", "a", "b"),
        "parabola": formula("c0 + c1*x + c2*x^2", "c0", "c1", "c2"),
        "power": formula("a*x^n", "a", "n"),
    }
    result = aj.fit(study(models=models))
    tests = {each.models: each for each in result.comparisons}
    curved, power = np.polyfit(X, Y, 2, full=True)[1][0], result.models["power"].objective
    nested, f = tests["line", "parabola"], (SQUARES[0] - curved) / (curved / 15)
    assert (nested.nested, nested.f, nested.p) == (True, approx(f), approx(stats.f.sf(f, 1, 15)))
    assert nested.likelihood_ratio_p == approx(stats.chi2.sf(18 * np.log(SQUARES[0] / curved), 1))
    apart, f = tests["line", "power"], SQUARES[0] / power
    assert (apart.nested, apart.p) == (False, approx(2 * min(stats.f.sf(f, 16, 16), stats.f.cdf(f, 16, 16))))
    assert not tests["power", "parabola"].nested
    pure, test = 3 * Y.reshape(6, 3).var(axis=1).sum(), result.models["line"].lack_of_fit
    assert (test.f_dof, test.f) == ((4, 12), approx((SQUARES[0] - pure) / 4 / (pure / 12)))


def test_influence_equals_leaving_each_row_out_of_a_line():
    (found,) = aj.fit(study(), diagnostics=True).models["m"].diagnostics
    moves = np.array([np.linalg.lstsq(np.delete(DESIGN, row, 0), np.delete(Y, row))[0] - LINE for row in range(18)])
    leverage = np.diag(DESIGN @ np.linalg.pinv(DESIGN))
    studentised = (Y - DESIGN @ LINE) / np.sqrt(SQUARES[0] / 16 * (1 - leverage))
    distances = np.einsum("ri,ij,rj->r", moves, np.linalg.inv(COVARIANCE), moves) / 2
    assert [each.cooks_distance for each in found.rows] == approx(distances)
    assert [each.leverage for each in found.rows] == approx(leverage)
    assert [each.studentised["y"] for each in found.rows] == approx(studentised)
    assert found.residual_tests["y"].normality_p == approx(stats.shapiro(studentised).pvalue)


def test_a_trend_in_the_residuals_is_caught():
    x = np.linspace(-1, 1, 16)
    model = aj.fit(study(x=x, y=x**2), diagnostics=True).models["m"]
    # Six above and ten below in three runs: of the 8,008 orders, 2 have two runs and 14 have three.
    assert model.diagnostics[0].residual_tests["y"].runs_p == approx(16 / 8008)
    assert "residual_pattern" in codes(model)


def test_the_customary_statistics_come_only_on_request():
    c = np.geomspace(1, 200, 18)
    q = oracle.FORMS["langmuir"](c, 50, 0.1) + JITTER
    loaded = aj.load_study({"models": {"m": LANGMUIR}}, data={"c": c, "q": q})
    assert aj.fit(loaded).models["m"].classical is None
    model = aj.fit(loaded, classical=True).models["m"]
    found, total, line = model.classical, 18 * q.var(), stats.linregress(1 / c, 1 / q)
    assert found.r_squared["q"] == approx(1 - model.objective / total)
    assert found.fisher_parameter["q"] == approx(16 / 17 * total / model.objective)
    reciprocal = found.linearised["1/q against 1/c"]
    assert (reciprocal.r_squared, reciprocal.parameters["q_max"]) == approx((line.rvalue**2, 1 / line.intercept))
    assert reciprocal.bias["q_max"] == approx(1 / line.intercept / model.parameters["q_max"].value - 1)
    assert len(found.linearised) == 4
    assert all(each.objective > model.objective for each in found.linearised.values())
    exact = aj.load_study({"models": {"m": LANGMUIR}}, data={"c": c, "q": q - JITTER})
    for each in aj.fit(exact, classical=True).models["m"].classical.linearised.values():
        assert each.parameters == approx({"q_max": 50, "k": 0.1})


WAVE_X = np.linspace(0, 10, 60)
WAVE_Y = 2 * np.sin(7.3 * WAVE_X) + 0.1 * np.random.default_rng(1).standard_normal(60)


def test_the_swarm_finds_what_a_local_fit_misses():
    model = formula("a*sin(w*x)")
    model["parameters"] = {"a": {"value": 1, "min": 0, "max": 5}, "w": {"value": 1, "min": 0.1, "max": 12}}
    local, swarm = (aj.fit(study(model, WAVE_X, WAVE_Y, fit={"search": s})).models["m"] for s in ("local", "swarm"))
    expected, _ = optimize.curve_fit(lambda x, a, w: a * np.sin(w * x), WAVE_X, WAVE_Y, [2, 7.3])
    assert [each.value for each in swarm.parameters.values()] == approx(expected, rel=1e-6)
    assert local.objective > 50 * swarm.objective


def test_a_larger_model_starts_from_the_one_nested_in_it():
    small, large = formula("a*sin(w*x)"), formula("p*sin(q*x) + r")
    small["parameters"], large["parameters"] = {"a": 2, "w": 7.3}, {"p": 1, "q": 1, "r": 1}
    alone = aj.fit(study(large, WAVE_X, WAVE_Y, fit={"search": "local"})).models["m"]
    found = aj.fit(study(None, WAVE_X, WAVE_Y, models={"large": large, "small": small}, fit={"search": "local"})).models
    assert found["large"].objective <= found["small"].objective < alone.objective / 50


def test_the_isotherms_that_nest():
    nested = {each.models for each in aj.fit(kober.study("C")).comparisons if each.nested}
    larger = ["sips", "redlich_peterson", "toth", "khan"]
    assert nested == {(small, large) for small in ("langmuir", "freundlich") for large in larger}


def test_what_a_bound_or_a_ridge_spoils_is_withheld(tmp_path):
    bounded = formula("a + b*x", "b")
    bounded["parameters"]["a"] = {"min": 3}
    for model in (bounded, formula("a + c + b*x", "a", "b", "c")):
        assert "no_bootstrap" in codes(aj.fit(study(model), bootstrap=50).models["m"])
        with pytest.raises(aj.ComputationError, match="Use NUTS"):
            aj.sample(study(model), tmp_path, method="laplace")


def test_ignored_input_errors_are_warned_of_where_no_sandwich_mends_them():
    noise = {"kind": "known", "sd": {"y": 0.3}, "input_sd": {"x": 0.5}, "input_errors": "ignored"}
    model = aj.fit(study(noise=noise, fit={"covariance": "sandwich"}), profile=True, bootstrap=400).models["m"]
    b = model.parameters["b"]
    assert "input_errors_ignored" in codes(model)
    assert (b.bootstrap.coverage, b.bootstrap.sd) == (None, approx(b.stderr, rel=0.12))


def test_exact_data_have_tight_profiles_and_no_residual_pattern():
    model = aj.fit(study(y=1 + 2 * X), profile=True, diagnostics=True).models["m"]
    assert (model.parameters["b"].profile_low, model.parameters["b"].profile_high) == approx((2, 2))
    assert model.warnings == []


def test_the_datas_own_rows_keep_their_noise_in_the_bands():
    spec = {"noise": {"kind": "known", "sd": {"y": {"column": "s"}}}, "models": {"m": formula("a + b*x", "a", "b")}}
    rows = aj.predict(aj.load_study(spec, data={"x": X, "y": Y, "s": 0.1 * X})).models["m"].rows
    assert [row.responses["y"].noise_sd for row in rows] == approx(0.1 * X)
