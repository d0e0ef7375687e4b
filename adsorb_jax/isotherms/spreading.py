"""The reduced spreading pressure, ∫ q d(ln c) from zero, of an isotherm that has no closed form for it."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

_NODES = 40
_DEPTH = 350.0  # in ln c below the knee, where even c^0.06 has died away


def by_quadrature(loading: Callable[[Array], Array], c: Array, knee: Array) -> Array:
    """Gauss-Legendre rules on each side of the knee, in asinh of the distance from it: the curve bends only there."""
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    top = jnp.log(c)
    centre = jnp.where(c < knee, top, jnp.log(jax.lax.stop_gradient(knee)))

    def density(place: Array) -> Array:
        reach = jnp.where(place < 0, np.arcsinh(_DEPTH), jnp.arcsinh(top - centre))
        return reach * jnp.cosh(place * reach) * loading(jnp.exp(centre + jnp.sinh(place * reach)))

    places = np.concatenate([nodes - 1, nodes + 1]) / 2
    return jnp.tensordot(np.tile(weights, 2) / 2, jax.vmap(density)(places), 1)
