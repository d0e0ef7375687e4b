import jax
import jax.numpy as jnp
import numpy as np
import pytest
from pytest import approx
from scipy.optimize import curve_fit

from adsorb_jax import Status, core

C = np.array([2, 5, 10, 20, 40, 80, 150, 300.0])
SETS = 5 * C / (1 + 0.1 * C) + np.random.default_rng(0).normal(size=(50, 8))
START, TIGHT = {"q_max": 40.0, "k": 0.05}, {"xtol": 1e-15, "ftol": 1e-15, "gtol": 1e-15}


def langmuir(p, c):
    return p["q_max"] * p["k"] * c / (1 + p["k"] * c)


def by_scipy(c, q, sd=None, high=np.inf):
    def curve(c, k, q_max):
        return langmuir({"k": k, "q_max": q_max}, c)

    return curve_fit(curve, c, q, [0.05, 40], sd, True, bounds=(0, [np.inf, high]), jac="3-point", **TIGHT)


def test_many_fits_at_once_and_a_failure_among_them():
    found = jax.jit(jax.vmap(lambda q: core.least_squares(langmuir, START, C, q)))(np.vstack([SETS, np.nan * C]))
    assert found.status.tolist() == [Status.OK] * len(SETS) + [Status.NOT_FINITE]
    assert np.isnan(found.params["k"][-1])
    for row, q in enumerate(SETS):
        values, covariance = by_scipy(C, q)
        assert [found.params[name][row] for name in ("k", "q_max")] == approx(values, rel=1e-7)
        assert core.posterior_covariance(found.information)[row] == approx(covariance, rel=1e-5)
        assert found.cost[row] == approx(np.sum((q - values[1] * values[0] * C / (1 + values[0] * C)) ** 2))


@pytest.mark.parametrize("high", [np.inf, 48.0])
def test_implicit_derivatives_against_refits(high):
    def fitted(data):
        found = core.least_squares(langmuir, START, *data, bounds=(0.0, {"k": np.inf, "q_max": high}))
        return jnp.stack([found.params["k"], found.params["q_max"]])

    data = np.stack([C, SETS[0], np.linspace(0.5, 2, 8)])
    direction = np.random.default_rng(1).normal(size=data.shape)
    ahead, behind = (by_scipy(*(data + step * direction), high)[0] for step in (1e-3, -1e-3))
    assert fitted(data) == approx((ahead + behind) / 2, rel=1e-5)
    for mode in (jax.jacfwd, jax.jacrev):
        assert np.tensordot(jax.jit(mode(fitted))(data), direction) == approx(
            (ahead - behind) / 2e-3, rel=2e-3, abs=1e-7
        )


def test_relative_noise_is_reweighted_until_it_settles():
    found = core.least_squares(langmuir, START, C, SETS[0], core.Noise(relative=0.05))
    values = by_scipy(C, SETS[0], 0.05 * langmuir(found.params, C))[0]
    assert [found.params["k"], found.params["q_max"]] == approx(values, rel=1e-6)


def test_what_is_no_estimate_says_so():
    def status(fn, **options):
        return core.least_squares(fn, jnp.ones(2), C, 3 * C, **options).status

    assert status(lambda p, c: p[0] * c + p[1]) == Status.OK
    assert status(lambda p, c: p[0] * p[1] * c) == Status.SINGULAR
    assert status(lambda p, c: p[0] * c + p[1], max_steps=2) == Status.SOLVER_FAILED
    assert status(lambda p, c: jnp.where(p[0] < 2, p[0] * c + p[1], jnp.nan)) == Status.SOLVER_FAILED
