"""The root of a quadratic, with derivatives that need no division: those were a fifth of a diffusion sweep."""

import jax
import jax.numpy as jnp
from jaxtyping import Array


@jax.custom_jvp
def upper_root(a: Array, b: Array, right: Array) -> tuple[Array, Array]:
    """The larger x at which a x² + b x = right, for positive a, and its derivative by `right`."""
    slope = jnp.sqrt(b * b + 4 * a * right)
    # Of the two forms, this takes the one that does not cancel.
    x = jnp.where(b > 0, 2 * right, slope - b) / jnp.where(b > 0, slope + b, 2 * a)
    return jax.lax.optimization_barrier((x, 1 / slope))


@upper_root.defjvp
def _implicit_derivative(
    primals: tuple[Array, ...], tangents: tuple[Array, ...]
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    (x, ease), (da, db, dright) = upper_root(*primals), tangents
    dx = (dright - x * (db + x * da)) * ease
    return (x, ease), (dx, -(2 * (da * x + primals[0] * dx) + db) * ease**2)
