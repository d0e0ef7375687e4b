"""A logarithm that vectorises.

On a CPU, XLA calls the C library once for each 64-bit logarithm. That was a third of an isotherm sweep.
"""

import math

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

_MANTISSA_BITS = 52
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
_TERMS = 10  # of the series for artanh, whose argument is below 0.172


@jax.custom_jvp
@jax.jit
def log(x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """ln x to within two units in the last place, for 64-bit x."""
    bits = jax.lax.bitcast_convert_type(x, jnp.int64)
    exponent = (bits - _ROOT_HALF_BITS) >> _MANTISSA_BITS
    mantissa = jax.lax.bitcast_convert_type(bits - (exponent << _MANTISSA_BITS), jnp.float64)
    ratio = (mantissa - 1) / (mantissa + 1)
    square, series = ratio * ratio, jnp.zeros_like(ratio)
    for term in reversed(range(1, _TERMS)):
        series = (series + 2 / (2 * term + 1)) * square
    regular = exponent.astype(jnp.int32) * math.log(2) + (2 * ratio + ratio * series)
    return jnp.where(x > 0, jnp.where(x < jnp.inf, regular, x), jnp.where(x == 0, -jnp.inf, jnp.nan))


log.defjvps(lambda change, _, x: change / x)
