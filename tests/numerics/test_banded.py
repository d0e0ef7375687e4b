from dataclasses import dataclass

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import linalg

from adsorb_jax.numerics import banded, rosenbrock_w
from adsorb_jax.toolkit import AbstractBandedSystem, InitialState, integrate_banded
from tests.silva import quickly

ROWS = 7
TIMES = np.array([0.0, 0.01, 0.3, 0.3, 2.0])
STIFF = linalg.toeplitz([-7.0, 4, -1, 0, 0, 0, 0], [-7.0, 2, 0, 0, 0, 0, 0]) * np.geomspace(0.2, 1e4, ROWS)[:, None]


@dataclass(frozen=True)
class Chain(AbstractBandedSystem):
    """Two rows below and one above, with rate constants five decades apart, and a loss of second order."""

    bands = (2, 1)

    def start(self, inputs):
        return InitialState(inputs["first"] * jnp.ones(ROWS), jnp.ones(ROWS), {"loss": inputs["loss"]})

    def rates(self, state, constants, hint):
        return STIFF @ state - constants["loss"] * state**2, hint


def chain(first, loss, times=TIMES, tolerance=1e-7, max_steps=5000):
    return integrate_banded(Chain(), {"first": first, "loss": loss}, times, tolerance, max_steps)


@pytest.mark.parametrize(("below", "above"), [(1, 1), (2, 3), (1, 0), (0, 2)])
def test_a_banded_solve_is_the_dense_one(below, above):
    random = np.random.default_rng(below)
    matrices = np.triu(np.tril(random.normal(size=(3, 9, 9)), above), -below) + 6 * np.eye(9)
    right = random.normal(size=(2, 9, 3))

    def solve(right):
        band = banded.diagonals(lambda x: jnp.einsum("lij,jl->il", matrices, x), (9, 3), below, above)
        return banded.solve(banded.factorise(band, below), right)

    np.testing.assert_allclose(quickly(solve)(right), np.linalg.solve(matrices, right.T).T, rtol=1e-11)


@pytest.mark.parametrize("matrix", [-2.0, 0.0, -0.7])
def test_the_method_has_order_three_with_any_matrix(matrix):
    def error(steps):
        y, h = 1.0, 1 / steps
        for _ in range(steps):
            u = np.zeros(4)
            for i in range(4):
                right = -((y + rosenbrock_w._ARGUMENTS[i] @ u) ** 2) + rosenbrock_w._COUPLINGS[i] @ u / h
                u[i] = right / (1 / (rosenbrock_w._GAMMA * h) - matrix)
            y += rosenbrock_w._SOLUTION @ u
        return abs(y - 0.5)

    assert np.log2(error(200) / error(400)) == pytest.approx(3, abs=0.15)


def test_lanes_agree_with_diffrax_and_fail_alone():
    losses = np.array([[0.5, 40.0], [np.nan, -50.0]])  # the last blows up
    found = quickly(jax.vmap(jax.vmap(lambda loss: chain(2.0, loss))))(losses)
    assert found.reached.tolist() == [[True, True], [False, False]]

    def by_diffrax(loss):
        term = diffrax.ODETerm(lambda _, y, loss: STIFF @ y - loss * y**2)
        settings = {"saveat": diffrax.SaveAt(ts=TIMES), "stepsize_controller": diffrax.PIDController(1e-10, 1e-11)}
        return diffrax.diffeqsolve(term, diffrax.Kvaerno5(), 0, 2, 1e-8, np.full(ROWS, 2.0), loss, **settings).ys

    by_diffrax = quickly(by_diffrax)
    for lane in range(2):
        np.testing.assert_allclose(found.records[0, lane], by_diffrax(losses[0, lane]), atol=1e-6)


def test_derivatives_forward_in_reverse_and_twice_are_those_of_the_matrix_exponential():
    def last(first, time):
        return chain(first, 0.0, jnp.stack([time]), 1e-8).records[0, 0]

    reverse = jax.grad(last, argnums=(0, 1))
    both = quickly(lambda first, time: (reverse(first, time), jax.jacfwd(reverse, argnums=1)(first, time)))
    for time in (0.0, 0.4):
        state = linalg.expm(STIFF * time) @ np.ones(ROWS)
        value, slope, bend = (state[0], (STIFF @ state)[0], (STIFF @ STIFF @ state)[0])
        first_order, second_order = both(2.0, time)
        np.testing.assert_allclose(first_order, [value, 2 * slope], rtol=1e-5)
        np.testing.assert_allclose(second_order[0], slope, rtol=1e-5)
    np.testing.assert_allclose(second_order[1], 2 * bend, rtol=1e-4)


def test_too_few_steps_and_negative_times_are_failures():
    reached = quickly(lambda times: chain(2.0, 1.0, times, max_steps=20).reached)
    assert reached(np.array([0.0, 1e-7]))
    assert not reached(np.array([0.0, 2.0]))
    assert not reached(np.array([-1.0, 1e-7]))
