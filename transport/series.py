"""The exact solution for a linear isotherm: any shape, any bath, any Biot number.

tau is D t / R², with D the apparent diffusivity. alpha is the bath's capacity over the particles', and infinite for
a bath that stays at c0; biot is infinite with no film. Both are scalars, and everything can be differentiated.
"""

import math
from functools import cache, partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

import adsorb_jax as aj
from adsorb_jax.toolkit import Bracket, newton_bisection
from transport.geometry import Shape, dimensions

_TERMS = 56
_SHORTEST = 1e-3  # the tau from which that many terms give 1e-12
_CONTOUR_POINTS = 20
_SMALL = 0.02


def _modes(m: int, x: Array, largest: float) -> tuple[Array, Array]:
    """The eigenfunction X that is 1 at the centre, and -X'(x)/x, for x up to `largest`."""
    if m == 1:
        return jnp.cos(x), jnp.sinc(x / math.pi)
    if m == 2:
        # JAX's Bessel functions overflow near zero. The midpoint rule on Poisson's integrals is exact to rounding.
        count = int(largest / 4) + 16
        angles = (np.arange(count) + 0.5) * math.pi / (2 * count)
        waves = jnp.cos(jnp.tensordot(x, np.cos(angles), axes=0))
        return waves.mean(axis=-1), waves @ (np.sin(angles) ** 2 / count)
    safe = jnp.where(x < _SMALL, 1.0, x)
    near_zero = 1 / 3 - x**2 / 30 + x**4 / 840
    return jnp.sinc(x / math.pi), jnp.where(x < _SMALL, near_zero, (jnp.sin(safe) - safe * jnp.cos(safe)) / safe**3)


@cache
def _fences(m: int, count: int) -> np.ndarray:
    """Zero and the next `count` zeros of X'. One root lies between each two."""
    multiples = math.pi * np.arange(1, count + 1)
    zeros = multiples
    if m == 2:
        from scipy.special import jn_zeros

        zeros = jn_zeros(1, count)
    for _ in range(20 if m == 3 else 0):
        zeros = multiples + np.arctan(zeros)
    return np.append(0.0, zeros)


def _reciprocals(alpha: ArrayLike, biot: ArrayLike) -> tuple[Array, Array]:
    a, rho = (jnp.where(jnp.asarray(each) > 0, 1 / jnp.asarray(each, float), jnp.nan) for each in (alpha, biot))
    if a.ndim or rho.ndim:
        raise aj.InputError("alpha and biot must each be one number. For several, use jax.vmap.")
    return a, rho


@partial(jax.jit, static_argnums=(0, 1))
def _terms(m: int, count: int, a: Array, rho: Array) -> tuple[Array, Array]:
    """The roots and their weights."""
    fences = _fences(m, count)

    def residual(log_root: Array, given: tuple[Array, Array, Array]) -> Array:
        sign, a, rho = given
        root = jnp.exp(log_root)
        mode, slope = _modes(m, root, fences[-1])
        return sign * (mode + (m * a - rho * root**2) * slope)

    def between(sign: Array, low: Array, high: Array) -> Array:
        return jnp.exp(
            newton_bisection(residual, 1e-9, (sign, a, rho), Bracket(low, high, jnp.logaddexp(low, high) - 0.69))
        )

    signs, logs = jnp.asarray((-1.0) ** np.arange(1, count + 1)), jnp.asarray(np.log(np.maximum(fences, 1e-100)))
    roots = jax.vmap(between)(signs, logs[:-1], logs[1:])
    w = m * a - rho * roots**2
    return roots, 2 * m * (1 + a) / (roots**2 + w**2 + (m - 2) * w + 2 * m * a)


def _by_laplace(m: int, tau: Array, a: Array, rho: Array) -> Array:
    """Talbot's inversion, for times so short that the series would need thousands of terms."""
    angles = np.arange(1, _CONTOUR_POINTS) * math.pi / _CONTOUR_POINTS
    cot = 1 / np.tan(angles)
    contour = 0.4 * _CONTOUR_POINTS * np.append(1.0, angles * (cot + 1j))
    weights = 0.4 * np.exp(contour) * np.append(0.5, 1 + 1j * (angles * (1 + cot**2) - cot)) / contour
    z = jnp.tensordot(1 / jnp.sqrt(tau), np.sqrt(contour), axes=0)
    # z times a ratio of Bessel functions, for large z.
    h = z - (m - 1) / 2 - ((1 + (1 + (25 / 16 + 13 / (4 * z)) / z) / z) / (8 * z) if m == 2 else 0.0)
    return jnp.real((1 + a) / (a + z**2 / m * (1 / h + rho)) @ weights)


def series_roots(
    count: int, shape: Shape = "sphere", alpha: ArrayLike = math.inf, biot: ArrayLike = math.inf
) -> Float[Array, " count"]:
    """The first roots γ of the series, whose terms decay as exp(-γ² tau)."""
    return _terms(dimensions(shape), count, *_reciprocals(alpha, biot))[0]


@partial(jax.jit, static_argnames="shape")
def _uptake(tau: Array, shape: Shape, alpha: ArrayLike, biot: ArrayLike) -> Array:
    m, (a, rho) = dimensions(shape), _reciprocals(alpha, biot)
    roots, weights = _terms(m, _TERMS, a, rho)
    late = 1 - jnp.exp(-jnp.tensordot(jnp.maximum(tau, 0.0), roots**2, axes=0)) @ weights
    early = _by_laplace(m, jnp.where((tau > 0) & (tau < _SHORTEST), tau, _SHORTEST), a, rho)
    return jnp.where(tau >= _SHORTEST, late, jnp.where(tau > 0, early, jnp.where(tau == 0, 0.0, jnp.nan)))


def series_uptake(
    tau: ArrayLike, shape: Shape = "sphere", alpha: ArrayLike = math.inf, biot: ArrayLike = math.inf
) -> Float[Array, "..."]:
    """The fractional uptake F = q/q_e, to 1e-10 at any tau. The bath is at c/c0 = 1 - F/(1 + alpha)."""
    return _uptake(jnp.asarray(tau, float), shape, alpha, biot)


def series_profile(
    tau: ArrayLike,
    position: ArrayLike,
    shape: Shape = "sphere",
    alpha: ArrayLike = math.inf,
    biot: ArrayLike = math.inf,
    terms: int = _TERMS,
) -> Float[Array, "..."]:
    """c/c0 at r/R = `position`. It is NaN where `terms` are too few, below tau = 3/terms²."""
    m, (a, rho) = dimensions(shape), _reciprocals(alpha, biot)
    tau, position = jnp.broadcast_arrays(jnp.asarray(tau, float), jnp.asarray(position, float))
    (roots, weights), largest = _terms(m, terms, a, rho), _fences(m, terms)[-1]
    # At a root X = -w slope. Whichever of the two is not near its own zero gives the slope without cancellation.
    (mode, slope), w = _modes(m, roots, largest), m * a - rho * roots**2
    steep = jnp.abs(w) > roots
    slope = jnp.where(steep, -mode / jnp.where(steep, w, 1.0), slope)
    decayed = jnp.exp(-jnp.tensordot(tau, roots**2, axes=0))
    inside = (_modes(m, jnp.tensordot(position, roots, axes=0), largest)[0] * decayed) @ (weights / (m * slope))
    return jnp.where((tau >= 3 / terms**2) & (position >= 0) & (position <= 1), (1 - inside) / (1 + a), jnp.nan)
