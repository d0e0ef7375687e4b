"""The liquid's share of a cell's solute, which a march asks for millions of times with the same constants."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from adsorb_jax.toolkit import AbstractMixture, Values

Amounts = Float[Array, "components *cells"]
Hint = Any  # where a mixture's next solve starts; a lone solute needs none, and has None
Partition = Callable[[Amounts, Hint], tuple[Amounts, Hint]]  # from totals to c

_TOLERANCE = 1e-4  # of Newton's last step, which leaves an error of about its square
_INTERVALS = 256
_BEYOND = 1 + 1e-4  # of the largest total: where the table's nodes would crowd without end
_LEAST = 1e-14
_ALGEBRAIC = ("Henry", "Langmuir")  # whose own solves are twice as quick as the table


def _position(share: Array) -> Array:
    """Nodes crowd at both ends: towards Freundlich's infinite slope, and towards the knee of a full adsorbent."""
    return jnp.sqrt(share) - jnp.sqrt(_BEYOND - share)


def _tabulated(mixture: AbstractMixture, dose: Array, p: Values, top: Array, full: Array) -> Callable[[Array], Array]:
    """c from the total, by cubics in their ratio. This is far quicker than the logarithms of a solve in each cell."""
    first, last = -np.sqrt(_BEYOND), 1 - np.sqrt(_BEYOND - 1)
    spacing = (last - first) / _INTERVALS
    nodes = first + spacing * np.arange(_INTERVALS + 1)
    totals = full * np.maximum((nodes + np.sqrt(2 * _BEYOND - nodes**2)) ** 2 / 4, _LEAST)[None]
    ratios = (mixture.dissolved(totals, dose, p, top, jnp.zeros_like(totals), 1e-7)[0] / totals)[0]
    starts = np.clip(np.arange(_INTERVALS) - 1, 0, _INTERVALS - 3)[:, None] + np.arange(4)
    places = starts - np.arange(_INTERVALS)[:, None]
    through = np.linalg.inv(places[..., None] ** np.arange(4)[None, None])
    table = jax.lax.optimization_barrier([jnp.sum(through[:, power] * ratios[starts], axis=1) for power in range(4)])

    scale = 1 / full

    def dissolved(total: Array) -> Array:
        share = jnp.where(total < 0, -total, total) * scale
        place = jax.lax.optimization_barrier((_position(jnp.where(share > _LEAST, share, _LEAST)) - first) / spacing)
        interval = jax.lax.optimization_barrier(jnp.clip(place.astype(jnp.int32), 0, _INTERVALS - 1))
        found = [each.at[interval].get(mode="promise_in_bounds", wrap_negative_indices=False) for each in table]
        a, b, c, d = jax.lax.optimization_barrier(found)  # or the arithmetic is fused in, and uses no vectors
        x = place - interval
        return total * (a + x * (b + x * (c + x * d)))

    return dissolved


def partition(mixture: AbstractMixture, dose: Array, p: Values, top: Float[Array, " components"]) -> Partition:
    """Gives the c at which c + dose q(c) = total. A lone solute's goes on straight above `top`, to bound its speed."""
    p = {name: p[name] for name in mixture.parameters}
    if len(mixture.components) > 1 and dose.ndim:  # only the general solve takes a dose for each component
        return lambda total, hint: AbstractMixture.dissolved(mixture, total, dose[:, None], p, top, hint, _TOLERANCE)
    if len(mixture.components) > 1:
        return lambda total, hint: mixture.dissolved(total, dose, p, top, hint, _TOLERANCE)
    dose = dose.reshape(())
    (full,), (rise,) = jax.jvp(lambda c: c + dose * mixture.loadings(c, p), (top,), (jnp.ones(1),))
    full, onward = jax.lax.stop_gradient(full), 1 / rise
    if type(getattr(mixture, "isotherm", None)).__name__ in _ALGEBRAIC:

        def within_range(total: Array, /) -> Array:
            return mixture.dissolved(total, dose, p, top, total, _TOLERANCE)[0]

    else:
        within_range = _tabulated(mixture, dose, p, top, full)

    def dissolved(total: Amounts, hint: Hint) -> tuple[Amounts, Hint]:
        within = jnp.where(total > full, full, jnp.where(total < -full, -full, total))
        return within_range(within) + (total - within) * onward, hint

    return dissolved
