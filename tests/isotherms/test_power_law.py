"""The quick division of a total between liquid and solid, against the balance that it solves."""

import jax
import numpy as np
import pytest
from pytest import approx
from scipy.special import expit

from adsorb_jax.isotherms.power_law import power_law_dissolved
from adsorb_jax.numerics.kernels import for_wide_work

random = np.random.default_rng(0)
C, AMOUNT, AFFINITY = 10 ** random.uniform([[-25], [-4], [-8]], [[4], [6], [6]], (3, 20_000))
N = np.exp(random.uniform(np.log(0.08), np.log(6), 20_000))


def solid(c, amount, n, log_affinity):
    return amount * c**n if log_affinity is None else amount * expit(log_affinity + n * np.log(c))


@pytest.mark.parametrize("log_affinity", [None, np.log(AFFINITY)], ids=["freundlich", "sips"])
@pytest.mark.parametrize("wide", [False, True], ids=["fit", "sweep"])
def test_it_recovers_c_and_its_slopes_for_either_sign(log_affinity, wide):
    held = solid(C, AMOUNT, N, log_affinity)
    knee = held if log_affinity is None else held * expit(-log_affinity - N * np.log(C))
    ease = C / (C + N * knee)
    clear = ease * (C + held) / C < 1e6  # elsewhere the total's last bit leaves c in doubt

    @jax.jit
    def with_slopes(total):
        def solve(total, amount, n):
            return power_law_dissolved(total, amount, n, 1e-200, log_affinity)

        ways = [tuple(each * np.ones_like(C) for each in way) for way in np.eye(3)]
        return solve(total, AMOUNT, N), [jax.jvp(solve, (total, AMOUNT, N), way)[1] for way in ways]

    with for_wide_work(wide):
        (c, slopes), (opposite, _) = with_slopes(C + held), with_slopes(-C - held)
    assert np.isfinite(c).all() and clear.mean() > 0.8
    assert np.abs(c / C - 1)[clear].max() < 1e-7
    for found, exact in zip(slopes, [ease, -ease * held / AMOUNT, -ease * knee * np.log(C)], strict=True):
        assert np.abs(found / exact - 1)[clear & (knee > 1e-8 * held)].max() < 1e-5
    assert np.array_equal(opposite, -c)


def test_no_adsorbent_leaves_everything_dissolved():
    assert power_law_dissolved(np.array([0.0, 3.0]), np.zeros(()), np.array(0.5), 1e-12, np.zeros(())) == approx([0, 3])
