"""A logarithm that vectorises, and an exponential with no division.

On a CPU, XLA calls the C library once for each 64-bit logarithm. That was a third of an isotherm sweep. Its own
exponential was a fifth of a diffusion sweep with Freundlich's isotherm.
"""

import math

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

_MANTISSA_BITS = 52
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
_TERMS = 10  # of the series for artanh, whose argument is below 0.172
_DEGREE = 12  # of the series for exp, whose argument is within ln 2 / 2
_LOG_2 = (0.6931471803691238, 1.9082149292705877e-10)  # in two parts, so that multiples of the first are exact
_BIAS = 1023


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


@jax.jit
def exp(x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """e^x to within three units in the last place, for 64-bit x from -708 to 709. It is not to be differentiated."""
    x = jnp.where(x < -709.1, -709.1, jnp.where(x > 710, 710.0, x))  # where the power of two is 0 and infinity
    exponent = jax.lax.round(x * (1 / math.log(2)), jax.lax.RoundingMethod.TO_NEAREST_EVEN)
    rest = x - exponent * _LOG_2[0] - exponent * _LOG_2[1]
    series = jnp.full_like(x, 1 / math.factorial(_DEGREE))
    for power in reversed(range(_DEGREE)):
        series = series * rest + 1 / math.factorial(power)
    # Added to 2^52, a whole number lands in the lowest bits.
    bits = jax.lax.bitcast_convert_type(exponent + (2.0**_MANTISSA_BITS + _BIAS), jnp.int64)
    return series * jax.lax.bitcast_convert_type(bits << _MANTISSA_BITS, jnp.float64)
