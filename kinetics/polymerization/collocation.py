"""The population balances by adaptive orthogonal collocation, as in Brandão (2014), section 3.5.

Living and dead chains are each a Flory distribution times a polynomial, held as values at a few nodes. The nodes
stay put for an interval, and then follow the moments. With branching the method can go far wrong, so each result is
checked against the moment equations and for negative amounts.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from kinetics.polymerization import moments as by_moments
from kinetics.polymerization.curves import Distribution, gpc_height
from kinetics.polymerization.moments import Moments, Triple, ratio
from kinetics.polymerization.stepping import Control, System, integrate_onto_samples
from kinetics.polymerization.steps import BRANCHING, Batch, Scalar, events

MOST_MISMATCH = 0.01  # between a moment of the curve and that of the moment equations
LOWEST_HEIGHT = -0.005  # of the GPC curve, whose peak is about 1
_INTERVALS = 30
_LEAST_MEAN = 1.5
_JOINING_POINTS = 24

Nodal = Float[Array, " nodes"]


class _Basis(NamedTuple):
    """Amounts are exp(-decay (length - 1)) times the polynomial through the values at `nodes`."""

    decay: Scalar
    nodes: Nodal

    def weight(self, lengths: Array) -> Array:
        return jnp.exp(-self.decay * (lengths - 1))

    def lagrange(self, lengths: Float[Array, "*shape"]) -> Float[Array, "*shape nodes"]:
        own = np.eye(len(self.nodes), dtype=bool)
        gaps = jnp.where(own, 1.0, self.nodes[:, None] - self.nodes[None, :])
        factors = (lengths.reshape(-1, 1, 1) - self.nodes[None, None, :]) / gaps[None]
        return jnp.prod(jnp.where(own[None], 1.0, factors), axis=-1).reshape(*lengths.shape, -1)

    def amounts(self, lengths: Float[Array, "*shape"]) -> Float[Array, "*shape nodes"]:
        """The matrix from nodal values to the amounts at `lengths`."""
        return self.weight(lengths)[..., None] * self.lagrange(lengths)

    def onto(self, other: "_Basis") -> Float[Array, "nodes nodes"]:
        """The matrix from nodal values to those of another basis."""
        return jnp.exp((other.decay - self.decay) * (other.nodes - 1))[:, None] * self.lagrange(other.nodes)

    def totals(self, values: Nodal) -> Triple:
        """Exactly, by Gauss's rule for the weight."""
        points, shares = flory_rule(self.decay, len(self.nodes) + 1)
        amounts = shares * (self.lagrange(points) @ values) / -jnp.expm1(-self.decay)
        return amounts.sum(), amounts @ points, amounts @ points**2


class _Chains(NamedTuple):
    moments: Moments
    living: Nodal
    dead: Nodal


def flory_rule(decay: Scalar, count: int) -> tuple[Nodal, Nodal]:
    """Gauss's points and weights for the Flory distribution with q = exp(-decay) on lengths 1, 2, …"""
    q, rest, j = jnp.exp(-decay), -jnp.expm1(-decay), jnp.arange(count)
    beside = jnp.diag(j[1:] * jnp.sqrt(q) / rest, 1)
    points, vectors = jnp.linalg.eigh(jnp.diag(1 + (j + (j + 1) * q) / rest) + beside + beside.T)
    return points, vectors[0] ** 2


def _bases(means: Float[Array, " 2"], count: int) -> tuple[_Basis, _Basis]:
    """Of the living and the dead chains, from their mean lengths. The first living node is where chains are born."""
    living, dead = -jnp.log1p(-1 / jnp.maximum(means, _LEAST_MEAN))
    nodes = jnp.concatenate([jnp.ones(1), flory_rule(living, count - 1)[0]])
    return _Basis(living, nodes), _Basis(dead, flory_rule(dead, count)[0])


def _joining(living: _Basis, dead: _Basis, batch: Batch) -> Float[Array, "nodes nodes nodes"]:
    """The rate at which chains of each living node's length form, for each pair of living and dead values."""
    places, shares = np.polynomial.legendre.leggauss(_JOINING_POINTS)
    span = living.nodes[:, None] - 1
    taken = 0.5 + span * (places[None, :] + 1) / 2
    constant = batch.total("reincorporation") * taken + batch.total("terminal_double_bond")
    weights = span * shares[None, :] / 2 * constant * jnp.exp(living.decay * taken)
    return jnp.einsum("ng,ngp,ngq->npq", weights, living.lagrange(span + 1 - taken), dead.amounts(taken))


def _interval(
    batch: Batch, bases: tuple[_Basis, _Basis], start: _Chains, span: Scalar, control: Control
) -> tuple[_Chains, Bool[Array, ""]]:
    living, dead = bases
    first = jnp.eye(len(living.nodes))[0]
    shorter = (1 - first[:, None]) * jnp.exp(living.decay) * living.lagrange(living.nodes - 1)
    to_dead, to_living, joining = living.onto(dead), dead.onto(living), _joining(living, dead, batch)

    def advance(old: _Chains, size: Scalar) -> _Chains:
        sites, born, growth, stops = events(batch, old.moments.sites, old.moments.totals[1], size)
        (chains, units, _), values, gains = old.moments.dead, old.dead, old.living + born * first
        losses = jnp.zeros(())
        coupling = growth * shorter
        if batch.has(*BRANCHING):
            by_unit, at_end = batch.total("reincorporation", "transfer_to_polymer"), batch.total("terminal_double_bond")
            values /= 1 + size * sites.living * (by_unit * dead.nodes + at_end)
            waking = size * batch.total("transfer_to_polymer")
            gains += waking * sites.living * living.nodes * (to_living @ values)
            stops += waking * units
            losses = size * (batch.total("reincorporation") * units + at_end * chains)
            coupling += size * joining @ values
        alive = jnp.linalg.solve((1 + growth + stops + losses) * jnp.eye(len(first)) - coupling, gains)
        return _Chains(by_moments.advance(batch, old.moments, size), alive, values + stops * (to_dead @ alive))

    def squares(chains: _Chains) -> Scalar:
        pairs = zip(bases, chains[1:], strict=True)
        return jnp.asarray(sum(jnp.abs(values) @ (e.nodes**2 * e.weight(e.nodes)) for e, values in pairs))

    soon = jax.lax.stop_gradient(advance(start, span / 2))

    def relative_error(state: _Chains, error: _Chains) -> Scalar:
        of_nodes = squares(error) / (jnp.maximum(squares(state), squares(soon)) + 1e-30)
        return jnp.maximum(of_nodes, by_moments.relative_error(soon.moments, state.moments, error.moments))

    end, reached = integrate_onto_samples(System(start, advance, relative_error), span[None], control)
    return jax.tree.map(lambda each: each[0], end), reached


class Check(NamedTuple):
    """At each time: the worst relative gap to the moment equations, and the lowest point of the GPC curve."""

    reached: Bool[Array, " samples"]
    mismatch: Float[Array, " samples"]
    lowest: Float[Array, " samples"]

    @property
    def passed(self) -> Bool[Array, " samples"]:
        return self.reached & (self.mismatch <= MOST_MISMATCH) & (self.lowest >= LOWEST_HEIGHT)


def collocate(
    batch: Batch, times: Float[Array, " samples"], lengths: Float[Array, " points"], nodes: int, control: Control
) -> tuple[Distribution, Check]:
    """The distribution at each time, and how far it can be trusted."""

    def to_end(carried: tuple[_Chains, Array, Array], span: Scalar) -> tuple[tuple[_Chains, Array, Array], Any]:
        state, means, reached = carried
        bases = _bases(means, nodes)
        state, arrived = _interval(batch, bases, state, span, control)
        formed = jnp.stack([ratio(units, chains) for chains, units, _ in (state.moments.living, state.moments.dead)])
        formed = jnp.where(formed > 0, formed, means)
        moved = (old.onto(new) @ each for old, new, each in zip(bases, _bases(formed, nodes), state[1:], strict=True))
        return (_Chains(state.moments, *moved), formed, reached & arrived), (bases, state, reached & arrived)

    def amounts(bases: tuple[_Basis, _Basis], state: _Chains, at: Array) -> Array:
        return bases[0].amounts(at) @ state.living + bases[1].amounts(at) @ state.dead

    ends = jnp.concatenate([times, times[-1] * jnp.arange(1, _INTERVALS) / _INTERVALS])
    order = jnp.argsort(ends)
    flory = 1 + batch.constants["propagation"] / batch.constants["transfer_to_monomer"]
    start = _Chains(Moments.empty(batch), jnp.zeros(nodes), jnp.zeros(nodes))
    _, path = jax.lax.scan(to_end, (start, jnp.full(2, flory), jnp.bool_(True)), jnp.diff(ends[order], prepend=0.0))
    bases, states, reached = jax.tree.map(lambda each: each[jnp.argsort(order)[: len(times)]], path)

    expected = states.moments.totals
    parts = (jax.vmap(_Basis.totals)(basis, values) for basis, values in zip(bases, states[1:], strict=True))
    chains, units, squares = map(jnp.add, *parts)
    gaps = [
        jnp.abs(ratio(ours, theirs, 1.0) - 1) for ours, theirs in zip((chains, units, squares), expected, strict=True)
    ]
    probes = jax.lax.stop_gradient(jnp.geomspace(1.0, 2 * jnp.maximum(bases[0].nodes.max(), bases[1].nodes.max()), 200))
    heights, probed = (
        gpc_height(at, jax.vmap(partial(amounts, at=at))(bases, states), expected[1]) for at in (lengths, probes)
    )
    check = Check(reached, jnp.max(jnp.stack(gaps), axis=0), probed.min(axis=1))
    return Distribution(heights, (chains, units, squares)), check
