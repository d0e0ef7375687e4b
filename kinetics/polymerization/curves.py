"""What the two solvers of the molar-mass distribution share."""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from kinetics.polymerization.moments import Moments, Triple, ratio
from kinetics.polymerization.steps import Scalar

_SPECK = 1e-7  # a share of the polymer too small to size a lattice by


class Distribution(NamedTuple):
    """The GPC curve at each time, and the moments of the distribution that it was drawn from."""

    heights: Float[Array, "samples points"]
    totals: Triple


def gpc_height(
    lengths: Float[Array, " points"], amounts: Float[Array, "samples points"], units: Float[Array, " samples"]
) -> Float[Array, "samples points"]:
    """dW/dlog10 M, from the mol of chains of each length and the mol of units in all chains."""
    return math.log(10) * ratio(lengths[None, :] ** 2 * amounts, units[:, None])


def longest_chain(moments: Moments) -> Scalar:
    """A length far out in the tail of the living and the dead chains at all times, were each a gamma distribution."""

    def far_out(chains: Array, units: Array, squares: Array) -> Array:
        mean = ratio(squares, units, 1.0)
        scale = jnp.maximum(mean - ratio(units, chains), 1.0)
        matters = units >= _SPECK * moments.totals[1]
        return jnp.max(jnp.where(matters, mean + 8 * scale + 6 * jnp.sqrt(mean * scale), 1.0))

    return jnp.maximum(far_out(*moments.living), far_out(*moments.dead))
