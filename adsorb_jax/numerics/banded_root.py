"""The root of a banded system in many lanes at once, differentiated implicitly: one implicit step of a mesh."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array

from adsorb_jax.numerics import banded
from adsorb_jax.numerics.banded import Rows

_MOST_STEPS = 40


def banded_root(residual: Callable[[Rows], Rows], start: Rows, reach: int, tolerance: Array) -> Rows:
    """By Newton's method, until no row moves by more than its `tolerance`; NaN if it never does.

    A row's residual depends on the rows within `reach` of it, and the Jacobian is diagonally dominant.
    """

    def inverse(product: Callable[[Rows], Rows], right: Rows) -> Rows:
        factors = banded.factorise(banded.diagonals(product, right.shape, reach, reach), reach)
        return banded.solve(factors, right[None])[0]

    def newton(residual: Callable[[Rows], Rows], start: Rows) -> Rows:
        def advance(search: tuple[Rows, Array, Array]) -> tuple[Rows, Array, Array]:
            x, _, count = search
            value, product = jax.linearize(residual, x)
            step = inverse(product, value)
            return x - step, (jnp.abs(step) > tolerance).any(), count + 1

        first = start, jnp.asarray(True), jnp.asarray(0)
        x, moving, _ = jax.lax.while_loop(lambda search: search[1] & (search[2] < _MOST_STEPS), advance, first)
        return jnp.where(moving, jnp.nan, x)

    return jax.lax.custom_root(residual, start, newton, inverse)
