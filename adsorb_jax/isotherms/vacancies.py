"""How totals divide between the liquid and Langmuir sites of several kinds.

Given the vacant share of each kind of site, every concentration is explicit. So there is one unknown for each kind,
however many the components, and no logarithm to take.
"""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax.nn import logsumexp, softplus
from jaxtyping import Array, Float

from adsorb_jax.isotherms.mixture import Amounts, magnitude
from adsorb_jax.isotherms.power_law import log_share
from adsorb_jax.numerics.newton import as_root, damped_root, eliminate
from adsorb_jax.numerics.quadratic import upper_root

Vacancies = Float[Array, "sites *cells"]
Table = Sequence[Sequence[Array]]  # by site and then by component
_Contents = tuple[Amounts, Table, Table]

_MOST_STEPS = 200
_DEEPEST_FALL = 0.1  # of a vacancy in one step
_ROUNDING = 1e-15
_ROUGH = 1e-2
_LAST_STEP = 1e-6  # relative; it leaves an error of about its square


def _dot(one: Sequence[Array] | Array, other: Sequence[Array] | Array) -> Array:
    first, *rest = (a * b for a, b in zip(one, other, strict=True))
    return sum(rest, first)


def _shares(vacant: Vacancies, strengths: Table) -> Amounts:
    """Of each component's total, what stays in the liquid."""
    return jnp.stack([1 / (1 + _dot(own, vacant)) for own in zip(*strengths, strict=True)])


def _crowding(c: Amounts, affinities: Table) -> Vacancies:
    return jnp.stack([1 + _dot(site, c) for site in affinities])


def _excess(vacant: Vacancies, contents: _Contents) -> Vacancies:
    total, strengths, affinities = contents
    return vacant * _crowding(total * _shares(vacant, strengths), affinities) - 1


def _vacancies(contents: _Contents, hint: Amounts, tolerance: float) -> Vacancies:
    total, strengths, affinities = contents
    fewest = 1 / _crowding(total, affinities)

    def advance(search: tuple[Vacancies, Array, int]) -> tuple[Vacancies, Array, int]:
        vacant, _, count = search
        shares = jax.lax.optimization_barrier(_shares(vacant, strengths))
        crowding, pull = _crowding(total * shares, affinities), total * shares * shares
        rows = [
            [(s == t) * crowding[s] - vacant[s] * _dot([k * a for k, a in zip(site, other, strict=True)], pull)
             for t, other in enumerate(strengths)]
            for s, site in enumerate(affinities)
        ]  # fmt: skip
        excess = vacant * crowding - 1
        step = jax.lax.optimization_barrier(eliminate(jnp.array(rows), excess))
        moving = (jnp.abs(step) > tolerance * vacant).any(0) & (jnp.abs(excess) > _ROUNDING).any(0)
        return jnp.clip(vacant - step, jnp.maximum(fewest, _DEEPEST_FALL * vacant), 1.0), moving, count + 1

    start = 1 / _crowding(total * jnp.where(hint > 0, hint, 1.0), affinities)
    first = start, jnp.ones(total.shape[1:], bool), 0
    vacant, moving, _ = jax.lax.while_loop(lambda search: search[1].any() & (search[2] < _MOST_STEPS), advance, first)
    return jnp.where(moving[None], jnp.nan, vacant)


def langmuir_dissolved(
    total: Amounts, strengths: Table, affinities: Table, hint: Amounts, tolerance: float
) -> tuple[Amounts, Amounts]:
    """The concentrations, and the hint for the next call. A strength is dose q_max k."""
    contents = (magnitude(total), strengths, affinities)
    vacant = as_root(_excess, contents, _vacancies(*jax.lax.stop_gradient((contents, hint)), tolerance))
    shares = _shares(vacant, strengths)
    return total * shares, jax.lax.stop_gradient(shares)


def _surplus(c: Amounts, contents: tuple[Array, Sequence[Array], Sequence[Array]]) -> Amounts:
    total, rooms, affinities = contents
    return sum((room * k * c[0] / (1 + k * c[0]) for room, k in zip(rooms, affinities, strict=True)), c[0] - total)[
        None
    ]


def lone_dissolved(total: Array, rooms: Sequence[Array], affinities: Sequence[Array]) -> Array:
    """The c of one solute, odd in its total. A room is dose q_max.

    One site with the same room and initial slope would hold more, and from its c Newton's method climbs to the root.
    """
    contents = (magnitude(total), rooms, affinities)
    size, rooms, affinities = fixed = jax.lax.stop_gradient(contents)
    slope = _dot(rooms, affinities)
    k = (slope + 1e-300) / (sum(rooms) + 1e-300)

    def advance(search: tuple[Amounts, Array, int]) -> tuple[Amounts, Array, int]:
        c, _, count = search
        surplus, rise = jax.jvp(lambda c: _surplus(c, fixed), (c,), (jnp.ones_like(c),))
        step = jax.lax.optimization_barrier(surplus / rise)
        return c - step, (-step > _LAST_STEP * c).any(), count + 1

    first = upper_root(k, 1 + slope - k * size, size)[0][None], jnp.asarray(True), 0
    c = jax.lax.while_loop(lambda search: search[1] & (search[2] < _MOST_STEPS), advance, first)[0]
    return jnp.where(total < 0, -1.0, 1.0) * as_root(_surplus, contents, c)[0]


def power_shares(total: Amounts, room: Amounts, log_k: Amounts, n: Amounts, hint: Amounts) -> Amounts:
    """Roughly, ln(c/total) on Langmuir-Freundlich sites. At a given vacancy, each component follows a power law."""
    log_total = jnp.log(total)

    def shares(log_vacant: Vacancies) -> Amounts:
        return log_share(log_total, jnp.log(jnp.maximum(room, 1e-300)) + log_k + log_vacant, n + 0 * total)

    def log_crowding(log_shares: Amounts) -> Vacancies:
        return softplus(logsumexp(log_k + n * (log_total + log_shares), axis=0, keepdims=True))

    return shares(damped_root(lambda x, _: x + log_crowding(shares(x)), _ROUGH, (), -log_crowding(hint)))
