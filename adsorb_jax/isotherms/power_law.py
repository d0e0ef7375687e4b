"""How a total divides between liquid and solid when q is a power of c, which may saturate.

In shares of the total, liquid + w/(1 + fill w) = 1, where w = exp(lead) liquid^n and `fill` is the total over the
capacity. Cleared of its fraction, that is convex in logarithms up to a fill of 1, and above it has a slope between 1
and 1 + n. So Newton's method needs no bracket, which made a diffusion sweep over twice as slow.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from adsorb_jax.numerics.elementary import exp, log
from adsorb_jax.numerics.kernels import for_cards, for_wide_work

_LAST_STEP = 1e-4  # in ln c; it leaves an error of about its square
_MOST_STEPS = 200
_LARGEST_LOG = 150.0
_SPECK = 1e-100  # of adsorbent, where there is none


class _Shares(NamedTuple):
    log_liquid: Array
    liquid: Array
    w: Array

    @classmethod
    def at(cls, log_liquid: Array, lead: Array, n: Array) -> "_Shares":
        logs = log_liquid, jnp.minimum(lead + n * log_liquid, _LARGEST_LOG)
        if for_cards.value or not for_wide_work.value:  # XLA's own compiles sooner
            return cls(log_liquid, *map(jnp.exp, logs))
        return cls(log_liquid, *jax.lax.optimization_barrier(tuple(map(exp, logs))))

    def newton_step(self, n: Array, fill: Array | None) -> Array:
        """For the logarithm of the two sides' ratio it takes their difference over their mean, which is never more."""
        if fill is None:
            left = self.liquid + self.w
            return 2 * (left - 1) * left / ((left + 1) * (self.liquid + n * self.w))
        solid, over = (fill * self.liquid + jnp.maximum(1 - fill, 0)) * self.w, jnp.maximum(fill - 1, 0) * self.w
        left, right = self.liquid + solid, 1 + over
        excess = 2 * (left - right) * left * right
        slope = (left + right) * ((self.liquid * (1 + fill * self.w) + n * solid) * right - n * over * left)
        # Where the slope has a hump, a long step takes the greatest slope, and so cannot overshoot.
        wary = (fill > 1) & (n > 1) & (2 * n * jnp.abs(excess) > slope)
        return excess / jnp.where(wary, (1 + n) * (left + right) * left * right, slope)


def _start(lead: Array, n: Array, fill: Array | None) -> Array:
    """The largest share that no single term rules out."""
    if fill is None:
        return jnp.minimum(-lead * (1 / n), 0.0)
    log_room, log_fill = (jnp.log(each.astype(jnp.float32)).astype(float) for each in (1 - fill, fill))
    bound = -jnp.maximum((lead + log_room) * (1 / n), (lead + log_fill) * (1 / (1 + n)))
    return jnp.where(fill < 1, jnp.minimum(bound, 0.0), 0.0)


@jax.custom_jvp
def _shares(lead: Array, n: Array, fill: Array | None) -> _Shares:
    def tried(log_liquid: Array, count: Array | int) -> tuple[_Shares, Array, Array | int]:
        shares = _Shares.at(log_liquid, lead, n)
        return shares, shares.newton_step(n, fill), count + 1

    def advance(search: tuple[_Shares, Array, Array | int]) -> tuple[_Shares, Array, Array | int]:
        # One that has arrived stays, so that its value does not depend on its neighbours.
        shares, step, count = search
        return tried(shares.log_liquid - jnp.where(jnp.abs(step) > _LAST_STEP, step, 0.0), count)

    def unfinished(search: tuple[_Shares, Array, Array | int]) -> Array:
        return (jnp.abs(search[1]) > _LAST_STEP).any() & (search[2] < _MOST_STEPS)

    lead = jax.lax.optimization_barrier(lead)
    first = tried(jax.lax.optimization_barrier(_start(lead, n, fill)), 0)
    (log_liquid, liquid, w), step, _ = jax.lax.while_loop(unfinished, advance, first)
    step = jnp.where(jnp.abs(step) > _LAST_STEP, jnp.nan, step)
    return _Shares(log_liquid - step, liquid * (1 - step * (1 - step / 2)), w * (1 - n * step))


@_shares.defjvp
def _implicit_derivative(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[_Shares, _Shares]:
    (_, n, fill), (by_lead, by_n, by_fill), found = primals, tangents, _shares(*primals)
    free = 1.0 if fill is None else 1 / (1 + fill * found.w)
    knee = found.w * free * free
    pull = -knee / (found.liquid + n * knee)
    raised = by_lead + found.log_liquid * by_n
    change = pull * (raised if fill is None else raised - found.w * by_fill)
    return found, _Shares(change, found.liquid * change, found.w * (raised + n * change))


def log_share(log_total: Array, log_strength: Array, n: Array) -> Array:
    """ln(c/total), where c + strength c^n = total."""
    return _shares(log_strength + (n - 1) * log_total, n, None).log_liquid


def _shares_of(total: Array, amount: Array, n: Array, log_affinity: Array | None, least: Array) -> tuple[Any, ...]:
    """With the fill, and the logarithm of the total that they are of."""
    size = jnp.where(total > least, total, jnp.where(total < -least, -total, least))
    log_size = jax.lax.optimization_barrier(log(size))
    lead = log(amount) + (n - 1) * log_size
    lead, fill = (lead, None) if log_affinity is None else (lead + log_affinity, size * (1 / amount))
    return _shares(lead, n, fill), fill, log_size


@jax.custom_jvp
def _dissolved(total: Array, amount: Array, n: Array, log_affinity: Array | None, least: Array) -> Array:
    return total * _shares_of(total, amount, n, log_affinity, least)[0].liquid


@_dissolved.defjvp
def _slopes(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    """What all the directions share is worked out once."""
    (total, amount, n, _, least), (by_total, by_amount, by_n, by_affinity, _) = primals, tangents
    (log_liquid, liquid, w), fill, log_size = _shares_of(*primals)
    crowding = 1.0 if fill is None else jax.lax.optimization_barrier(1 + fill * w)
    ease = jax.lax.optimization_barrier(liquid / (liquid * crowding**2 + n * w))
    own = jnp.where(jnp.abs(total) > least, ease * crowding**2, liquid)
    c, own, pull, log_c = jax.lax.optimization_barrier((total * liquid, own, -ease * w * total, log_size + log_liquid))
    raised = log_c * by_n + by_amount * (1 / amount) * crowding
    return c, own * by_total + pull * (raised if fill is None else raised + by_affinity)


def power_law_dissolved(
    total: Array, amount: Array, n: Array, least: Array, log_affinity: Array | None = None
) -> Array:
    """The c at which c + amount c^n = total or, with an affinity K, c + amount K c^n/(1 + K c^n) = total.

    It is odd in the total, and linear where that is below `least`.
    """
    return _dissolved(total, amount + _SPECK, n, log_affinity, least)
