import jax
import numpy as np

from adsorb_jax.numerics.elementary import exp, log


def test_log_against_the_c_library():
    random = np.random.default_rng(0)
    x = np.concatenate(
        [10 ** random.uniform(-307, 308, 10**5), random.uniform(0.5, 2, 10**5), 1 + np.arange(9) * 1e-15]
    )
    np.testing.assert_array_max_ulp(np.asarray(log(x)), np.log(x), maxulp=2)


def test_log_at_the_edges_and_its_slope():
    np.testing.assert_array_equal(log(np.array([0, -1, np.inf, np.nan])), [-np.inf, np.nan, np.inf, np.nan])
    assert jax.grad(jax.grad(log))(4.0) == -1 / 16


def test_exp_against_the_c_library_and_at_the_edges():
    random = np.random.default_rng(0)
    x = np.concatenate([random.uniform(-708, 709, 10**5), random.uniform(-1, 1, 10**5)])
    np.testing.assert_array_max_ulp(np.asarray(exp(x)), np.exp(x), maxulp=3)
    edges = np.array([-np.inf, -1e5, 0, 1e5, np.inf, np.nan])
    np.testing.assert_array_equal(exp(edges), [0, 0, 1, np.inf, np.inf, np.nan])
