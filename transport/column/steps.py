"""One time step of a stretch of cells. The flow is explicit, and each of its four stages spoils the stretch's ends."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from transport.column.fluxes import AHEAD, BEHIND
from transport.column.partition import Amounts, Partition

STAGES = 4
State = Float[Array, "rows components cells"]  # solute per volume of the column's liquid; the last row is what flows


class Stretch(NamedTuple):
    state: State
    hint: Array  # for the next partition; it has no derivative


class Flow(NamedTuple):
    """What a step's flow adds to each cell, from the concentrations around it and from the feed."""

    weights: Float[Array, "width+2 components cells"]
    feeds: Float[Array, "stages components"]

    def gain(self, c: Amounts, stage: Array | int, spoilt: int = 0) -> Amounts:
        """`c` lacks the ends that `spoilt` stages have spoilt, and the result those of one more."""
        c, weights = jax.lax.optimization_barrier(c), trimmed(self.weights, spoilt + 1)
        gain = weights[-1] * self.feeds[stage][:, None]
        for place, weight in enumerate(weights[:-1]):
            gain += weight * c[:, place : place + weight.shape[-1]]
        return gain


def trimmed(array: Array, stages: int) -> Array:
    return array[..., stages * BEHIND : array.shape[-1] - stages * AHEAD]


class Scheme(NamedTuple):
    """A step is stable while speed × step/cell × (`by_flow` + `by_dispersion`/the cell's Péclet number) is below 1.

    A Gaussian peak of width σ, in units of its retention time, errs by `error` step^order/σ^(order + 1).
    """

    moments: tuple[float, ...]  # of the stages, in steps
    by_flow: float
    by_dispersion: float
    order: int
    error: float


RUNGE_KUTTA = Scheme((0, 1 / 2, 1 / 2, 1), 0.65, 2.4, 4, 0.05)
IMPLICIT_EXPLICIT = Scheme((0, 1 / 2, 2 / 3, 1 / 2), 1.0, 3.1, 3, 0.2)


def runge_kutta(dissolved: Partition, flow: Flow, start: Stretch) -> Stretch:
    """The classical method, for cells at equilibrium."""
    totals, hint = [start.state[0]], start.hint
    for stage, reach in enumerate((1 / 2, 1 / 2, 1, 1 / 6)):
        c, hint = dissolved(totals[-1], hint)
        totals, hint = [trimmed(each, 1) for each in totals], trimmed(hint, 1)
        base = totals[0] if stage < STAGES - 1 else (totals[1] + 2 * totals[2] + totals[3] - totals[0]) * (1 / 3)
        totals.append(jax.lax.optimization_barrier(base + reach * flow.gain(c, stage, stage)))
    return Stretch(totals[-1][None], hint)


IMPLICIT_SHARE = 1 / 2  # of a step, over which each stage's exchange is solved for
_EXPLICIT = np.array(
    [[1 / 2, 0, 0, 0], [11 / 18, 1 / 18, 0, 0], [5 / 6, -5 / 6, 1 / 2, 0], [1 / 4, 7 / 4, 3 / 4, -7 / 4]]
)
_IMPLICIT = np.array([[1, 0, 0, 0], [1 / 3, 1, 0, 0], [-1, 1, 1, 0], [3, -3, 1, 1]])  # in units of that share

Exchange = Callable[[State, Array], tuple[State, Amounts, Array]]  # a state and a hint, to the same with c between


def implicit_explicit(exchange: Exchange, flow: Flow, start: Stretch, c: Amounts) -> Stretch:
    """ARS(4,4,3), of Ascher, Ruuth and Spiteri. It tends to equilibrium's solution however fast the exchange."""
    flows = (np.arange(len(start.state)) == len(start.state) - 1)[None, :, None, None]

    def stage(index: Array, carried: tuple[Array, Amounts, Array]) -> tuple[Array, Amounts, Array]:
        coming, c, hint = carried
        explicit, implicit = (jnp.asarray(each.T)[index][:, None, None, None] for each in (_EXPLICIT, _IMPLICIT))
        gain = jnp.pad(jax.lax.optimization_barrier(flow.gain(c, index)), ((0, 0), (BEHIND, AHEAD)))
        coming = jax.lax.optimization_barrier(
            coming + flows * explicit * jax.lax.optimization_barrier(gain)[None, None]
        )
        before = jax.lax.optimization_barrier(coming[index])
        after, c, hint = exchange(before, hint)
        return coming + implicit * jax.lax.optimization_barrier(after - before)[None], c, hint

    coming, _, hint = jax.lax.fori_loop(0, STAGES, stage, (jnp.stack([start.state] * STAGES), c, start.hint))
    return Stretch(trimmed(coming[-1], STAGES), trimmed(hint, STAGES))
