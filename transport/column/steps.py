"""One time step of a stretch of cells. The flow is explicit, and each of its four stages spoils the stretch's ends.

The stages are a loop that carries c. Written out, they compile slowly, and a plain `jit` fuses them into work that is
repeated forty-fold, so only a sweep has them so.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from transport.column.fluxes import AHEAD, BEHIND
from transport.column.partition import Amounts, Hint, Partition

STAGES = 4
State = Float[Array, "rows components cells"]  # solute per volume of the column's liquid; the last row is what flows


class Stretch(NamedTuple):
    state: State
    c: Amounts  # of the liquid that flows
    hint: Hint


class Flow(NamedTuple):
    """What a step's flow adds to each cell, from the concentrations around it and from the feed."""

    weights: Float[Array, "width+2 components cells"]
    feeds: Float[Array, "stages components"]

    def gain(self, c: Amounts, stage: Array | int) -> Amounts:
        """`c` has the ends that the weights and the result lack."""
        gain = self.weights[-1] * self.feeds[stage][:, None]
        for place, weight in enumerate(self.weights[:-1]):
            gain += weight * c[:, place : place + weight.shape[-1]]
        return jax.lax.optimization_barrier(gain)


def _trimmed(arrays: Any, stages: int) -> Any:
    return jax.tree.map(lambda each: each[..., stages * BEHIND : -stages * AHEAD or None], arrays)


def _renewed(c: Amounts, inner: Amounts) -> Amounts:
    return jax.lax.dynamic_update_slice_in_dim(c, jax.lax.optimization_barrier(inner), BEHIND, axis=1)


def _finished(state: State, c: Amounts, hint: Hint) -> Stretch:
    return Stretch(_trimmed(state, STAGES - 1), _trimmed(c, STAGES), _trimmed(hint, STAGES - 1))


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


_WEIGHTS, _REACHES = np.array([1, 2, 2, 1]) / 6, np.array([1 / 2, 1 / 2, 1, 0])


def runge_kutta(dissolved: Partition, flow: Flow, start: Stretch) -> Stretch:
    """The classical method, for cells at equilibrium."""
    (before,), hint = _trimmed((start.state, start.hint), 1)

    def stage(index: Array, carried: tuple[Amounts, Amounts, Hint]) -> tuple[Amounts, Amounts, Hint]:
        after, c, hint = carried
        weight, reach = jax.lax.optimization_barrier(jnp.asarray(np.stack([_WEIGHTS, _REACHES], axis=1))[index])
        gain = flow.gain(c, index)
        after += weight * gain
        inner, hint = dissolved(jax.lax.optimization_barrier(jnp.where(reach > 0, before + reach * gain, after)), hint)
        return after, _renewed(c, inner), hint

    after, c, hint = jax.lax.fori_loop(0, STAGES, stage, (before, start.c, hint))
    return _finished(after[None], c, hint)


def runge_kutta_written_out(dissolved: Partition, flow: Flow, start: Stretch) -> Stretch:
    """The same step, with each stage working only on the cells that it does not spoil."""
    before, c, hint, gains = start.state[0], start.c, start.hint, list[Amounts]()
    for stage, reach in enumerate(_REACHES):
        (before, hint), gains = _trimmed((before, hint), 1), _trimmed(gains, 1)
        gains.append(flow._replace(weights=_trimmed(flow.weights, stage)).gain(c, stage))
        total = before + (reach * gains[-1] if reach else sum(map(jnp.multiply, _WEIGHTS, gains)))
        total = total if reach else jax.lax.optimization_barrier(total)
        c, hint = jax.lax.optimization_barrier(dissolved(total, hint))
    return Stretch(total[None], c, hint)


IMPLICIT_SHARE = 1 / 2  # of a step, over which each stage's exchange is solved for
_EXPLICIT = np.array(
    [[1 / 2, 0, 0, 0], [11 / 18, 1 / 18, 0, 0], [5 / 6, -5 / 6, 1 / 2, 0], [1 / 4, 7 / 4, 3 / 4, -7 / 4]]
)
_IMPLICIT = np.array([[1, 0, 0, 0], [1 / 3, 1, 0, 0], [-1, 1, 1, 0], [3, -3, 1, 1]])  # in units of that share

Exchange = Callable[[State, Hint], Stretch]


def implicit_explicit(exchange: Exchange, flow: Flow, start: Stretch) -> Stretch:
    """ARS(4,4,3), of Ascher, Ruuth and Spiteri. It tends to equilibrium's solution however fast the exchange."""
    flows = (np.arange(len(start.state)) == len(start.state) - 1)[None, :, None, None]

    def stage(index: Array, carried: tuple[Array, Amounts, Hint]) -> tuple[Array, Amounts, Hint]:
        coming, c, hint = carried
        explicit, implicit = (jnp.asarray(each.T)[index][:, None, None, None] for each in (_EXPLICIT, _IMPLICIT))
        coming = jax.lax.optimization_barrier(coming + flows * explicit * flow.gain(c, index)[None, None])
        before = jax.lax.optimization_barrier(coming[index])
        after, inner, hint = exchange(before, hint)
        return coming + implicit * jax.lax.optimization_barrier(after - before)[None], _renewed(c, inner), hint

    state, hint = _trimmed((start.state, start.hint), 1)
    coming, c, hint = jax.lax.fori_loop(0, STAGES, stage, (jnp.stack([state] * STAGES), start.c, hint))
    return _finished(coming[-1], c, hint)
