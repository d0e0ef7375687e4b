"""The reduced spreading pressure, ∫ q d(ln c) from zero, of an isotherm that has no closed form for it."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array

from adsorb_jax.model.base import Values

Loading = Callable[[Array, Values], Array]

_NODES = 32
_DEPTH = 350.0  # in ln c below the knee, where even c^0.06 has died away


def _sum(loading: Loading, c: Array, p: Values, knee: Array) -> Array:
    """Gauss-Legendre rules on each side of the knee, in asinh of the distance from it: the curve bends only there."""
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    places, centre = (nodes + 1) / 2, jnp.minimum(c, knee)
    down, up = np.arcsinh(_DEPTH), jnp.arcsinh(jnp.log(c / centre))

    def density(place: Any, factor: Any, stretch: Any) -> Array:
        grown = jnp.exp(place * up)
        above = up * (grown + 1 / grown) / 2 * loading(centre * jnp.exp((grown - 1 / grown) / 2), p)
        return stretch * loading(centre * factor, p) + above

    densities = jax.vmap(density)(places, np.exp(-np.sinh(places * down)), down * np.cosh(places * down))
    return (np.expand_dims(weights / 2, tuple(range(1, densities.ndim))) * densities).sum(0)


by_quadrature = jax.custom_jvp(_sum, nondiff_argnums=(0,))


@partial(by_quadrature.defjvp, symbolic_zeros=True)
def _slope(loading: Loading, primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    """The slope in c is the integrand, which spares a search for the pure concentrations a second sum."""
    (c, p, knee), (dc, dp, _) = primals, tangents
    value = by_quadrature(loading, c, p, knee)
    change = jnp.zeros_like(value) if isinstance(dc, SymbolicZero) else loading(c, p) / c * dc
    if moving := {name: each for name, each in dp.items() if not isinstance(each, SymbolicZero)}:
        at = {name: p[name] for name in moving}
        change += jax.jvp(lambda own: _sum(loading, c, {**p, **own}, knee), (at,), (moving,))[1]
    return value, change
