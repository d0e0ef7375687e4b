"""`in_lanes` must give what `jax.vmap` does."""

import equinox.internal as eqxi
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from adsorb_jax.numerics.lanes import in_lanes

TABLE = np.arange(12.0).reshape(3, 4)


def ragged(x):
    def halve(carry):
        return carry[0] / 2, carry[1] + 1, carry[2]

    return lax.while_loop(lambda carry: carry[0].max() > 0.1, halve, (x, 0, TABLE))


def spreading_through_a_carry(x):
    def shift(carry, row):
        return (x.sum() * row[0], carry[0], carry[1], carry[3] + 1), (carry[2], row)

    return lax.scan(shift, (0.0, 0.0, 0.0, 0), TABLE, reverse=True)


def cut_and_paste(x):
    def one(index, array):
        return lax.dynamic_update_slice(array, lax.dynamic_slice(x, (index, index), (2, 2)) + 1, (index + 1, 0))

    shared = lax.fori_loop(0, 4, one, jnp.zeros((4, 3)))
    own = (3 * x[0, 0]).astype(int)
    return shared, x[own], x.at[own].set(-1.0), x.at[jnp.asarray(7)].set(0.0), x[:, np.array([2, 0])]


def shapes(x):
    joined = jnp.concatenate([x, TABLE]).T.reshape(2, -1)
    return jnp.pad(joined, 1)[::-1].cumsum(1), jnp.stack([x, TABLE], -1), jnp.where(x > 0.5, x, 2), x.argmax(), 1.0


FUNCTIONS = {
    "a ragged loop": ragged,
    "a scan": spreading_through_a_carry,
    "slices": cut_and_paste,
    "slices under an inner vmap": jax.jacfwd(lambda x: cut_and_paste(x)[0]),
    "shapes": shapes,
    "branches": lambda x: lax.cond(x[0, 0] > 0.5, jnp.sin, lambda x: x @ TABLE.T @ x, x),
    "linear algebra": lambda x: (jnp.linalg.solve(x @ x.T + np.eye(3), x), jnp.sort(x), jax.nn.relu(x - 0.5)),
    "equinox's view of all lanes": lambda x: eqxi.nonbatchable(eqxi.unvmap_any(x[0, 0] > 0.5)) * x,
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_against_vmap(name):
    batch, function = np.random.default_rng(0).random((5, 3, 4)), FUNCTIONS[name]
    found, expected = jax.jit(lambda each: (in_lanes(function, each), jax.vmap(function)(each)))(batch)
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, rtol=1e-12, strict=True), found, expected)


@pytest.mark.parametrize("name", ["a ragged loop", "a scan", "shapes", "equinox's view of all lanes"])
def test_a_few_lanes_at_a_time(name):
    def function(shared, x):
        scaled = x * jnp.exp(shared)[1]
        return FUNCTIONS[name](scaled), shared.sum(), jnp.all(x[None] > 0.05 * shared[:, None, None], axis=(0, 2))

    def both(shared, each):
        return in_lanes(lambda x: function(shared, x), each, 2), jax.vmap(function, (None, 0))(shared, each)

    batch = np.random.default_rng(0).random((6, 3, 4))
    batch[::2, 0, 0] = 0.9  # so that every pair of lanes answers equinox alike
    found, expected = jax.jit(both)(np.array([1.0, 0.0, 3.0]), batch)
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, rtol=1e-12, strict=True), found, expected)
