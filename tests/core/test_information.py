"""The core on plain arrays, against dense NumPy and closed forms."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import stats

import adsorb_jax as aj
from adsorb_jax import core

PARAMS, C = {"q_max": 50.0, "k": 0.1}, np.array([2.0, 10, 40, 150])


def langmuir(p, c):
    return p["q_max"] * p["k"] * c / (1 + p["k"] * c)


def by_hand(c, q_max=50.0, k=0.1):
    """In the order (k, q_max)."""
    return np.column_stack([q_max * c / (1 + k * c) ** 2, k * c / (1 + k * c)])


def test_candidates_after_some_runs():
    def after(params, c):
        return core.fisher_information(langmuir, params, C) + core.fisher_information(langmuir, params, c)

    candidates = jnp.array([10.0, 300.0])
    own = jax.jit(jax.vmap(lambda c: core.fisher_information(langmuir, PARAMS, c)))(candidates)
    assert own.matrix[0] == approx(np.array([[15625, 62.5], [62.5, 0.25]]))
    assert own.logdet.tolist() == [-np.inf, -np.inf]
    assert np.isnan(core.posterior_covariance(own)).all()
    total = jax.vmap(after, (None, 0))(PARAMS, candidates)
    assert core.DOptimality()(total) == approx([10.510051, 10.686454])
    assert core.posterior_covariance(total)[1] == approx(
        np.array([[6.2460391e-05, -0.0041281759], [-0.0041281759, 0.63871266]])
    )
    slopes = jax.jit(jax.vmap(jax.grad(lambda *both: after(*both).logdet), (None, 0)))(PARAMS, candidates)
    assert (slopes["q_max"], slopes["k"]) == (approx([0.04, 0.04]), approx([-14.73244, -16.319349]))


@given(seed=st.integers(0, 10**6), library=st.sampled_from([np, jnp]))
def test_the_algebra_in_any_units(seed, library):
    random = np.random.default_rng(seed)
    units, (first, second) = 10.0 ** random.integers(-12, 12, 3), random.normal(size=(2, 5, 3))
    a, b = (core.Information.from_sensitivity(library.asarray(each * units)) for each in (first, second[:1]))
    dense = first.T @ first + 2.5 * second[:1].T @ second[:1]
    for total in (a + 2.5 * b, sum([b * np.float64(2.5), a]), library.asarray(2.5) * b + a):
        assert isinstance(total.factor, np.ndarray) == (library is np)
        assert total.matrix / np.outer(units, units) == approx(dense)
        assert total.logdet == approx(np.linalg.slogdet(dense)[1] + 2 * np.log(units).sum(), abs=1e-9)
        assert core.posterior_covariance(total) * np.outer(units, units) == approx(np.linalg.inv(dense))
    assert core.Information.from_covariance(np.linalg.inv(dense)).matrix == approx(dense)


@pytest.mark.parametrize("c", [0.0, 7.0])
def test_a_singular_matrix_has_the_right_derivatives(c):
    def matrix(c, weight):
        return (weight * core.fisher_information(lambda p, c: p[0] * c + p[1], jnp.ones(2), c)).matrix

    assert jax.jacrev(matrix)(c, 1.0) == approx(np.array([[2 * c, 1], [1, 0]]), abs=1e-8)
    assert jax.jacfwd(matrix, 1)(c, 0.0) == approx(np.array([[c**2, c], [c, 1]]), abs=1e-8)


class Curve(eqx.Module):
    weights: jax.Array
    rate: float
    power: int


def test_pytrees_of_parameters_and_of_measurements():
    def fn(curve, x):
        return {"b": curve.weights * x**curve.power, "a": curve.rate * x}

    curve = Curve(jnp.array([1.0, 2.0], jnp.float32), 3.0, 2)
    assert core.sensitivity(fn, curve, 3.0).tolist() == [[0, 0, 3], [9, 0, 0], [0, 9, 0]]
    found = core.fisher_information(fn, curve, 3.0, sd={"a": 3.0, "b": jnp.array([1.0, 9.0])})
    assert found.matrix == approx(np.diag([81.0, 1, 1]))


def test_relative_correlated_and_propagated_errors():
    correlation, q = 0.5 ** np.abs(np.subtract.outer(range(4), range(4))), langmuir(PARAMS, C)
    noise, sd = core.Noise(0.3, 0.02, correlation, input_sd=0.01 * C), np.hypot(0.3, 0.02 * q)
    covariance = correlation * np.outer(sd, sd) + np.diag((0.01 * C * 5 / (1 + 0.1 * C) ** 2) ** 2)
    expected = by_hand(C).T @ np.linalg.solve(covariance, by_hand(C))
    assert core.fisher_information(langmuir, PARAMS, C, noise).matrix == approx(expected)
    y = q + np.array([0.3, -0.5, 1.0, 0.2])
    assert core.log_likelihood(langmuir, PARAMS, C, y, noise) == approx(
        stats.multivariate_normal(q, covariance).logpdf(y)
    )
    assert core.log_likelihood(langmuir, PARAMS, C, y, sd) == approx(stats.norm(q, sd).logpdf(y).sum())


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: core.fisher_information(langmuir, PARAMS, C, sd=np.ones(3)), "`sd` must be shaped"),
        (lambda: core.log_likelihood(langmuir, PARAMS, C, np.ones((4, 1))), "`y` must be shaped"),
        (lambda: core.sensitivity(langmuir, {"q_max": 50, "k": 1}, C), "Write 1.0 for 1"),
        (lambda: core.Information.from_covariance(np.ones(2)), "square matrix"),
        (lambda: core.AOptimality(np.ones(3))(core.Information(np.eye(2))), "3 columns"),
    ],
)
def test_a_wrong_shape_is_named(call, words):
    with pytest.raises(aj.InputError, match=words):
        call()


def test_single_precision_is_promoted_or_refused():
    flask = aj.make_model("batch_equilibrium", isotherm="sips")
    run = {"c0": np.float32(100), "dose": 1.0, "q_max": 80.0, "k": 0.02, "n": 0.4}
    assert flask(**run)["ce"] == approx(58.71506)
    with jax.enable_x64(False):
        for call in (lambda: flask(**run), lambda: core.fisher_information(langmuir, PARAMS, C)):
            with pytest.raises(aj.ComputationError, match="64-bit"):
                call()
