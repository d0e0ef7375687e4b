from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from pytest import approx
from scipy.optimize import least_squares

from adsorb_jax.numerics.least_squares import Bounds, GaussNewtonModel, Termination, minimise

pytestmark = pytest.mark.parametrize("unrolled", [False, True])


def rosenbrock(x):
    return jnp.stack([10 * (x[1] - x[0] ** 2), 1 - x[0], 0 * jnp.sqrt(x[0] + 5)])


@partial(jax.jit, static_argnames="unrolled")
def solve(starts, low, high, steps, unrolled):
    box = Bounds(low, high, jnp.array([False, False]))
    linearise = lambda x, _: GaussNewtonModel(jnp.sum(rosenbrock(x) ** 2), rosenbrock(x), jax.jacfwd(rosenbrock)(x), ())  # noqa: E731
    return jax.vmap(lambda start: minimise(linearise, start, box, Termination(steps), unrolled=unrolled))(starts)


@pytest.mark.parametrize(("low", "high"), [([-3, -3], [3, 3]), ([-3, -3], [0.5, 3]), ([-1.3, 1.5], [0, 3])])
def test_against_scipy_with_bounds(low, high, unrolled):
    start = np.array([-1.2, 2.0])
    expected = least_squares(rosenbrock, start, bounds=(low, high), xtol=1e-15, ftol=1e-15, gtol=1e-15)
    found = solve(start[None], np.array(low, float), np.array(high, float), 200, unrolled)
    assert found.converged[0]
    assert found.x[0] == approx(expected.x, abs=1e-7)


def test_a_failed_start_and_a_step_limit_are_reported(unrolled):
    starts, wide = np.array([[-9.0, 0.0], [-1.2, 1.0]]), np.full(2, 10.0)
    found = solve(starts, -wide, wide, 200, unrolled)
    assert (found.cost[0], found.converged.tolist()) == (np.inf, [False, True])
    assert not solve(starts, -wide, wide, 3, unrolled).converged[1]
