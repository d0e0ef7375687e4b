"""Short-time forms for a linear isotherm in an infinite bath. tau is D t / R², as in the series."""

import math

import jax.numpy as jnp
from jax.scipy.special import erfc, erfcx
from jaxtyping import Array, ArrayLike, Float

import adsorb_jax as aj
from transport.geometry import Shape, dimensions

_IMAGES = range(1, 7)  # enough up to tau = 1
_ROOT_PI = math.sqrt(math.pi)


def _ierfc(x: Array) -> Array:
    return jnp.exp(-(x**2)) / _ROOT_PI - x * erfc(x)


def _root(tau: ArrayLike) -> Array:
    """Kept off zero, where its derivative is infinite."""
    return jnp.sqrt(jnp.where(jnp.asarray(tau) == 0, 1e-60, tau))


def short_time_uptake(tau: ArrayLike, shape: Shape = "sphere", biot: ArrayLike | None = None) -> Float[Array, "..."]:
    """The fractional uptake. With no film, slab and sphere hold up to tau = 1, and the cylinder to about 0.1.

    With `biot` it is that of a half-space behind a film, so only for a slab, and up to tau of about 0.1.
    """
    m, root = dimensions(shape), _root(tau)
    if biot is not None:
        if m != 1:
            raise aj.InputError(f"With a film, only a slab has a short-time uptake. For a {shape}, use series_uptake.")
        return 2 * root / _ROOT_PI - (1 - erfcx(biot * root)) / biot
    if m == 2:
        return 4 * root / _ROOT_PI - root**2 - root**3 / (3 * _ROOT_PI)
    images = sum((-1 if m == 1 else 1) ** k * _ierfc(k / root) for k in _IMAGES)
    return 2 * m * root * (1 / _ROOT_PI + 2 * images) - (3 * root**2 if m == 3 else 0.0)


def short_time_profile(
    tau: ArrayLike, position: ArrayLike, shape: Shape = "sphere", biot: ArrayLike | None = None
) -> Float[Array, "..."]:
    """c/c0 at r/R = `position`, away from the centre. With `biot` it is the leading term."""
    m, (root, eta) = dimensions(shape), jnp.broadcast_arrays(_root(tau), jnp.asarray(position, float))
    xi = (1 - eta) / (2 * root)
    if biot is not None:
        h = jnp.asarray(biot) - (m - 1) / 2
        flat = jnp.abs(h) < 1e-8
        behind_film = (erfc(xi) - jnp.exp(-(xi**2)) * erfcx(h * root + xi)) / jnp.where(flat, 1.0, h)
        return biot * eta ** ((1 - m) / 2) * jnp.where(flat, 2 * root * _ierfc(xi), behind_film)
    if m == 2:
        twice = (erfc(xi) - 2 * xi * _ierfc(xi)) / 4
        first, second = (1 - eta) * root / (4 * eta), (9 - 2 * eta - 7 * eta**2) * root**2 / (32 * eta**2)
        return (erfc(xi) + first * _ierfc(xi) + second * twice) / jnp.sqrt(eta)
    pairs = [(erfc((2 * k - 1 - eta) / (2 * root)), erfc((2 * k - 1 + eta) / (2 * root))) for k in _IMAGES]
    if m == 1:
        return jnp.asarray(sum((-1) ** k * (near + far) for k, (near, far) in enumerate(pairs)))
    return sum(near - far for near, far in pairs) / eta
