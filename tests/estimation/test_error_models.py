import numpy as np
import pytest
from pytest import approx
from scipy import optimize, stats

import adsorb_jax as aj
from tests import kober, oracle

T = np.arange(1.0, 11)
JITTER = np.random.default_rng(11).standard_normal((3, 10))
DECAY = {"kind": "formula", "responses": {"c": "c0*exp(-k*time)"}, "parameters": {"k": 0.3}}
BOTH = {**DECAY, "parameters": {"c0": 8, "k": 0.3}}
C = 10 * np.exp(-0.2 * T) + 0.2 * JITTER[0]


def fit(model, noise, data, **sections):
    return aj.fit(aj.load_study({"models": {"m": model}, "noise": noise, **sections}, data=data)).models["m"]


def values(model):
    return np.array([each.value for each in model.parameters.values()])


def agree(model, expected, covariance):
    assert values(model) == approx(expected, rel=1e-6)
    assert np.array(model.covariance) == approx(covariance, rel=1e-4)


def decay(p, time=T):
    return p[0] * np.exp(-p[1] * time)


@pytest.mark.parametrize(
    "model", [DECAY, {"kind": "ode", "initial": {"c": "c0"}, "rates": {"c": "-k*c"}, "parameters": {"k": 0.3}}]
)
@pytest.mark.parametrize(
    ("method", "covariance", "error"),
    [
        ("ignored", "gauss_newton", 5.096e-4),
        ("propagated", "gauss_newton", 9.535e-4),
        ("estimated", "gauss_newton", 9.535e-4),
        ("ignored", "sandwich", 1.517e-3),
    ],
)
def test_an_error_that_a_whole_run_shares(model, method, covariance, error):
    """Severo Júnior's (2011) first-order decay."""
    noise = {
        "kind": "known",
        "relative": 0.01,
        "input_sd": {"c0": {"value": 0.1, "shared": True}},
        "input_errors": method,
    }
    found = fit(model, noise, {"time": T, "c": decay([10, 0.5])}, conditions={"c0": 10}, fit={"covariance": covariance})
    assert found.parameters["k"].stderr == approx(error, rel=3e-4)


def test_errors_in_one_input_with_another_exact():
    z = np.tile([1.0, 2.0], 5)
    x, y = T + 0.2 * JITTER[1], z * decay([10, 0.2]) + 0.1 * JITTER[0]
    model = {**BOTH, "responses": {"c": "z*c0*exp(-k*time)"}}
    found = fit(model, {"kind": "known", "sd": {"c": 0.1}, "input_sd": {"time": 0.2}}, {"time": x, "z": z, "c": y})

    def residuals(p):
        return np.append((z * decay(p, p[2:]) - y) / 0.1, (p[2:] - x) / 0.2)

    expected, covariance = oracle.fit(residuals, [10, 0.2, *x])
    agree(found, expected[:2], covariance[:2, :2])
    assert (found.objective, found.dof) == (approx(np.sum(residuals(expected) ** 2)), 8)


def test_independent_input_errors_propagate_to_a_fixed_point():
    noise = {"kind": "known", "sd": {"c": 0.1}, "input_sd": {"time": 0.2}, "input_errors": "propagated"}
    found = fit(BOTH, noise, {"time": T, "c": C})
    sd = np.hypot(0.1, 0.2 * values(found)[1] * decay(values(found)))
    agree(found, *oracle.fit(lambda p: (decay(p) - C) / sd, [10, 0.2]))


def test_a_full_covariance_matrix(tmp_path):
    matrix = 0.04 * 0.7 ** np.abs(T[:, None] - T)
    np.savetxt(tmp_path / "v.csv", matrix, delimiter=",")
    found = fit(BOTH, {"kind": "known", "covariance": tmp_path / "v.csv"}, {"time": T, "c": C})
    expected, covariance = oracle.fit(lambda p: np.linalg.solve(np.linalg.cholesky(matrix), decay(p) - C), [10, 0.2])
    agree(found, expected, covariance)
    assert found.bic == approx(-2 * stats.multivariate_normal.logpdf(C, decay(expected), matrix) + 2 * np.log(10))
    np.savetxt(tmp_path / "v.csv", matrix - 0.02 * np.eye(10))
    with pytest.raises(aj.InputError, match="positive definite"):
        fit(BOTH, {"kind": "known", "covariance": tmp_path / "v.csv"}, {"time": T, "c": C})


TWO = {**BOTH, "responses": {"c": "c0*exp(-k*time)", "p": "c0 - c"}}
P = 10 - decay([10, 0.2]) + 0.3 * JITTER[1] - 0.1 * JITTER[0]


def test_responses_correlated_within_a_row_with_one_missing():
    noise = {"kind": "known", "sd": {"c": 0.2, "p": 0.3}, "correlation": {"c": {"p": -0.6}}}
    found = fit(TWO, noise, {"time": T, "c": C, "p": [None, *P[1:]]})
    root = np.linalg.cholesky([[0.04, -0.036], [-0.036, 0.09]])

    def residuals(p):
        return np.delete(np.linalg.solve(root, [decay(p) - C, p[0] - decay(p) - P]).ravel(), 10)

    agree(found, *oracle.fit(residuals, [10, 0.2]))


def test_the_determinant_criterion():
    def determinant(p):
        errors = np.array([decay(p) - C, p[0] - decay(p) - P])
        return np.linalg.det(errors @ errors.T)

    found = fit(TWO, {"kind": "determinant"}, {"time": T, "c": C, "p": P})
    expected = optimize.minimize(determinant, [10, 0.2], method="Nelder-Mead", options={"xatol": 1e-10, "fatol": 1e-14})
    assert (values(found), found.objective) == (approx(expected.x, rel=1e-6), approx(expected.fun))


def test_a_variance_formula_with_given_constants():
    noise = {"kind": "formula", "variance": {"c": "s*time + (0.02*c)^2"}, "constants": {"s": 0.01}}
    found = fit(BOTH, noise, {"time": T, "c": C})
    sd = np.sqrt(0.01 * T + (0.02 * decay(values(found))) ** 2)
    agree(found, *oracle.fit(lambda p: (decay(p) - C) / sd, [10, 0.2]))
    assert found.adequacy == approx(stats.chi2.sf(found.objective, 8))


def test_a_variance_formula_with_estimated_constants_is_maximum_likelihood():
    time = np.linspace(0, 20, 60)
    c = np.random.default_rng(2).normal(decay([10, 0.2], time), np.hypot(0.05, 0.1 * decay([10, 0.2], time)))
    noise = {"kind": "formula", "variance": {"c": "a^2 + (b*c)^2"}, "parameters": {"a": {}, "b": {}}}
    found = fit(BOTH, noise, {"time": time, "c": c})

    def sd(p):
        return np.hypot(p[2], p[3] * decay(p, time))

    def deviance(p):
        return -2 * stats.norm.logpdf(c, decay(p, time), sd(p)).sum()

    options = {"xatol": 1e-10, "fatol": 1e-13, "maxfev": 9000, "maxiter": 9000}
    expected = optimize.minimize(deviance, [10, 0.2, 0.05, 0.1], method="Nelder-Mead", options=options).x
    mean, spread = (oracle.jacobian(f, expected) / sd(expected)[:, None] for f in (lambda p: decay(p, time), sd))
    assert values(found) == approx(expected, rel=1e-6)
    assert np.diag(found.covariance) == approx(np.diag(np.linalg.inv(mean.T @ mean + 2 * spread.T @ spread)), rel=1e-4)
    assert (found.bic, found.adequacy) == (approx(deviance(expected) + 4 * np.log(60)), None)


def test_the_exact_hessian_and_the_empirical_sandwich():
    def covariance(kind):
        noise = {"kind": "known", "sd": {"c": 0.2}}
        return fit(BOTH, noise, {"time": T, "c": C + 0.1 * T}, fit={"covariance": kind})

    def residuals(p):
        return (decay(p) - C - 0.1 * T) / 0.2

    at, bread = oracle.fit(residuals, [10, 0.2])
    slopes = oracle.jacobian(residuals, at)
    inverse = np.linalg.inv(oracle.jacobian(lambda p: oracle.jacobian(residuals, p).T @ residuals(p), at, 1e-4))
    agree(covariance("hessian"), at, inverse @ slopes.T @ slopes @ inverse)
    scores = slopes * residuals(at)[:, None]
    agree(covariance("sandwich"), at, bread @ scores.T @ scores @ bread * 10 / 8)
    assert np.abs(inverse / bread - 1).max() > 0.01


def test_a_joint_fit_of_flasks_and_a_decay():
    c0 = np.array([5.0, 20, 50, 100, 200, 400])
    ce = oracle.flasks("langmuir", c0, 1.0, q_max=50, k=0.1) + 0.3 * JITTER[2, :6]
    q = 50 * (1 - np.exp(-0.3 * T)) + JITTER[0]
    parts = {
        "flasks": {"kind": "batch_equilibrium", "isotherm": "langmuir", "data": "flasks"},
        "uptake": {"kind": "formula", "responses": {"q": "q_max*(1 - exp(-k*t))"}, "parameters": {"k": {}}},
    }
    spec = {
        "noise": {"kind": "known", "sd": {"q": 1}},
        "datasets": {"flasks": {"noise": {"kind": "known", "sd": {"ce": 0.3}}, "conditions": {"dose": 1}}},
        "models": {"m": {"kind": "joint", "parts": parts, "parameters": {"q_max": {}}}},
    }
    study = aj.load_study(spec, data={"t": T, "q": q}, datasets={"flasks": {"c0": c0, "ce": ce}})
    found = aj.fit(study).models["m"]

    def residuals(p):
        flasks = (oracle.flasks("langmuir", c0, 1.0, q_max=p[0], k=p[1]) - ce) / 0.3
        return np.append(flasks, p[0] * (1 - np.exp(-p[2] * T)) - q)

    assert (list(found.parameters), found.dof) == (["q_max", "k", "uptake.k"], 13)
    agree(found, *oracle.fit(residuals, [50, 0.1, 0.3]))
    assert list(aj.predict(study).models) == ["m.flasks", "m.uptake"]
    with pytest.raises(aj.InputError, match=r"design\.part"):
        aj.design(study)


def test_kobers_propagated_variance():
    """Fits weighted by replicates; planned flasks with his errors in volume, mass and C0 (Tables 59 to 61)."""
    spec = kober.spec("replicates", ["freundlich", "khan"], space={"c0": [20.8433]})
    errors = {"volume": 1e-6, "mass": {"formula": "sqrt(2e-4*mass)"}, "c0": {"formula": "sqrt(c0/300)"}}
    spec["noise"]["planned"] = {"sd": {"ce": 0.05**0.5}, "input_sd": errors}
    study = aj.load_study(spec, data=kober.columns("C"))
    found = aj.predict(study, {"c0": [20.8433]}).models
    bands = [found[name].rows[0].responses["ce"] for name in ("freundlich", "khan")]
    assert [(each.value, each.noise_sd**2, each.stderr**2) for each in bands] == [
        approx((0.329126, 0.070974, 0.004708), rel=2e-4),
        approx((2.372096, 0.111282, 0.354259), rel=2e-4),
    ]
    assert aj.design(study).value == approx(15.3812, rel=1e-4)
