"""How a total divides between liquid and solid when q = k c^n.

In logarithms the balance is convex, so Newton's method needs no safeguard from an upper bound. The general, bracketed
solve made a diffusion sweep twice as slow.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from adsorb_jax.numerics.elementary import log

_LAST_STEP = 1e-4  # in ln c; it leaves an error of about its square
_MOST_STEPS = 50


@jax.custom_jvp
def log_share(log_total: Array, log_strength: Array, n: Array) -> Array:
    """ln(c/total), where c + strength c^n = total."""
    lead = log_strength + (n - 1) * log_total  # so that share + exp(lead) share^n = 1

    def advance(search: tuple[Array, Array, int]) -> tuple[Array, Array, int]:
        x, _, count = search
        liquid, solid = jax.lax.optimization_barrier((jnp.exp(x), jnp.exp(lead + n * x)))
        step = jax.lax.optimization_barrier(log(liquid + solid) * (liquid + solid) / (liquid + n * solid))
        return x - step, (jnp.abs(step) > _LAST_STEP).any(), count + 1

    first = jnp.minimum(-lead / n, 0.0), jnp.asarray(True), 0
    return jax.lax.while_loop(lambda search: search[1] & (search[2] < _MOST_STEPS), advance, first)[0]


@log_share.defjvp
def _implicit_derivative(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    (log_total, log_strength, n), x = primals, log_share(*primals)
    solid = jnp.exp(log_strength + (n - 1) * log_total + n * x)
    pull = -solid / (jnp.exp(x) + n * solid)
    slopes = jax.lax.optimization_barrier((pull * (n - 1), pull, pull * (log_total + x)))
    return x, slopes[0] * tangents[0] + slopes[1] * tangents[1] + slopes[2] * tangents[2]


def power_law_dissolved(total: Array, strength: Array, n: Array, least: Array) -> Array:
    """The c at which c + strength c^n = total. It is odd in the total, and linear where that is below `least`."""
    size = jnp.where(total > least, total, jnp.where(total < -least, -total, least))
    log_of_share = log_share(log(size), log(jnp.where(strength > 0, strength, 1e-300)), n)
    return total * jnp.exp(log_of_share)
