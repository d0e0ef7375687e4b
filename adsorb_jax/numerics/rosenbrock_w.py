"""Adaptive steps of a stiff banded system, in many lanes at once, each at its own pace.

The method is ROS34PW2 (Rang and Angermann, 2005): four stages, order 3, L-stable. It is a W-method, which keeps
its order with any matrix in place of the Jacobian, so the state and all its derivatives share one factorisation.
"""

import abc
from collections.abc import Sequence
from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from adsorb_jax.numerics import banded
from adsorb_jax.numerics.banded import Columns, Rows
from adsorb_jax.numerics.kernels import for_cards, for_wide_work
from adsorb_jax.numerics.step_control import StepController

Lanes = Float[Array, " lanes"]

_GAMMA = 0.435866521508459
_ALPHAS = np.array(
    [[0, 0, 0, 0], [2 * _GAMMA, 0, 0, 0], [0.84457060015369423, -0.11299064236484185, 0, 0], [0, 0, 1, 0]]
)
_GAMMAS = np.array(
    [
        [_GAMMA, 0, 0, 0],
        [-2 * _GAMMA, _GAMMA, 0, 0],
        [-0.90338057013044082, 0.054180672388095326, _GAMMA, 0],
        [0.24212380706095346, -1.2232505839045147, 0.54526025533510214, _GAMMA],
    ]
)
_EMBEDDED = np.array([0.37810903145369372, -0.096042292212423178, 0.5, _GAMMA / 2])
# In these variables a stage needs no product with the matrix.
_INVERSE = np.linalg.inv(_GAMMAS)
_ARGUMENTS, _COUPLINGS = _ALPHAS @ _INVERSE, -np.tril(_INVERSE, -1)
_SOLUTION = (_ALPHAS[-1] + _GAMMAS[-1]) @ _INVERSE
_ERROR = _SOLUTION - _EMBEDDED @ _INVERSE

# The shared matrix ignores how a derivative depends on the state, which at a front can make it unstable unless its
# error is watched too.
_DERIVATIVE_WEIGHT = 0.1
_LOOK_AHEAD = 0.45  # of a step, to where the matrix is taken, which saves steps at a steepening front
_CONTROLLER = StepController(0.9, 0.27, 0.3)  # the usual exponent of 1/3 is rejected more often there


class InitialState(NamedTuple):
    """How one solve begins. A step's error is the sum of its rows' errors, each times its weight."""

    state: Float[Array, " rows"]
    weights: Float[Array, " rows"]
    constants: Any  # a pytree of scalars and vectors, worked out once
    hint: Any = ()  # whatever `rates` wants back at its next call, such as a start for Newton's method


class AbstractStack(abc.ABC):
    """A system's state in the first column, and its derivatives in any others."""

    @property
    @abc.abstractmethod
    def bands(self) -> tuple[int, int]: ...

    @abc.abstractmethod
    def start(self, inputs: Any) -> InitialState: ...

    @abc.abstractmethod
    def rates(self, state: Columns, constants: Any, hint: Any) -> tuple[Columns, Any]: ...

    @abc.abstractmethod
    def first_rates(self, state: Rows, constants: Any, hint: Any) -> tuple[Rows, Any]:
        """Of the first column alone."""

    @abc.abstractmethod
    def record(self, state: Columns, constants: Any) -> Float[Array, "columns kept lanes"]: ...


class _March(NamedTuple):
    time: Lanes
    size: Lanes
    state: Columns
    drift: Rows  # the first column's mean rate over the last step
    hint: Any
    records: Float[Array, "samples columns kept lanes"]
    attempts: Int[Array, " lanes"]
    accepted: Bool[Array, " lanes"]  # the last attempt
    going: Bool[Array, " lanes"]


def _combined(weights: np.ndarray, increments: Sequence[Columns]) -> Columns:
    first, *others = (weight * each for weight, each in zip(weights, increments, strict=False))
    return sum(others, start=first)


def _step(stack: AbstractStack, constants: Any, now: _March, size: Lanes) -> tuple[Columns, list[Columns], Any]:
    """The last stage's argument, the stages' increments, and the latest hint."""
    (below, above), state = stack.bands, now.state
    ahead = state[0] + _LOOK_AHEAD * size[None, :] * now.drift
    _, product, hint = jax.linearize(lambda first: stack.first_rates(first, constants, now.hint), ahead, has_aux=True)
    band = [-each for each in banded.diagonals(product, state.shape[1:], below, above)]
    per_time = 1 / size[None, :]
    band[below] += per_time / _GAMMA
    factors = banded.factorise(band, below)

    increments: list[Columns] = []
    for stage, (arguments, couplings) in enumerate(zip(_ARGUMENTS, _COUPLINGS, strict=True)):
        # Without the barrier, XLA works the stage out again inside each of its uses.
        moved = jax.lax.optimization_barrier(state + _combined(arguments, increments)) if stage else state
        rates, hint = stack.rates(moved, constants, hint)
        earlier = [(weight * per_time, each) for weight, each in zip(couplings, increments, strict=False)]
        increments.append(banded.solve(factors, rates, earlier))
    return moved, increments, hint


def _error(increments: list[Columns], weights: Rows) -> Lanes:
    by_column = banded.sum_of_rows(
        lambda own, *each: own[None] * jnp.abs(_combined(_ERROR, each)), weights, *increments
    )
    return reduce(jnp.maximum, _DERIVATIVE_WEIGHT * by_column[1:], by_column[0])


def _recorded(
    stack: AbstractStack, constants: Any, state: Columns, due: Bool[Array, "samples lanes"], records: Array
) -> Array:
    def updated() -> Array:
        record = jax.lax.optimization_barrier(stack.record(state, constants))
        return jnp.where(due[:, None, None, :], record[None], records)

    if for_cards.value or not for_wide_work.value:  # a card would wait for the host to choose
        return updated()
    kept: Array = jax.lax.cond(due.any(), updated, lambda: records)
    return kept


def march(
    stack: AbstractStack, tolerance: float, max_steps: int, inputs: Any, times: Float[Array, "lanes samples"]
) -> tuple[Float[Array, "lanes samples columns kept"], Bool[Array, " lanes"], Int[Array, " lanes"]]:
    """The records at `times`, whether each lane reached them all, and the steps that it attempted."""

    def start(inputs: Any) -> InitialState:
        return jax.tree.map(lambda each: jnp.atleast_1d(jnp.asarray(each, float)), stack.start(inputs))

    state, weights, constants, hint = jax.lax.optimization_barrier(jax.vmap(start, out_axes=-1)(inputs))
    times, end = times.T, jnp.max(times, axis=1)

    def attempt(now: _March) -> _March:
        target = jnp.min(jnp.where(times > now.time[None, :], times, jnp.inf), axis=0)
        left = target - now.time
        lands = 1.1 * now.size >= left
        # Two even steps reach a sample as soon as a long and a short one, and err less.
        size = jnp.where(now.going, jnp.where(lands, left, jnp.minimum(now.size, left / 2)), 1.0)
        moved, increments, hint = _step(stack, constants, now, size)
        excess = _error(increments, weights) / tolerance
        excess = jax.lax.optimization_barrier(jnp.where(excess < jnp.inf, excess, jnp.inf))
        accept = now.going & (excess <= 1)
        controller = _CONTROLLER._replace(most=jnp.where(now.accepted, 4.0, 1.0))
        proposed = controller(excess, size, now.size, accept & (size < 0.5 * now.size))
        time = jnp.where(accept, jnp.where(lands, target, now.time + size), now.time)
        # The method is stiffly accurate: its solution is the last stage's argument plus that stage's increment.
        change = moved[0] + increments[-1][0] - now.state[0]
        drift = jnp.where(accept[None, :], change * (1 / size)[None, :], now.drift)
        # The drift is taken first, so that the state can be overwritten in place.
        drift, old = jax.lax.optimization_barrier((drift, now.state))
        state = jnp.where(accept[None, None, :], moved + increments[-1], old)
        records = _recorded(stack, constants, state, times == time[None, :], now.records)
        attempts = now.attempts + now.going
        going = now.going & (time < end) & (attempts < max_steps) & (time + proposed > time)
        hint = jax.tree.map(lambda new, old: jnp.where(accept[None, :], new, old), hint, now.hint)
        return _March(time, proposed, state, drift, hint, records, attempts, accept, going)

    speed = jnp.sum(jnp.abs(stack.first_rates(state[0], constants, hint)[0]) * weights, axis=0)
    size, at_start = jnp.minimum(tolerance / speed, end), stack.record(state, constants)
    records = jnp.broadcast_to(at_start, (len(times), *at_start.shape))
    zero, going = jnp.zeros_like(end), size > 0
    first = _March(zero, size, state, jnp.zeros_like(state[0]), hint, records, zero.astype(jnp.int32), going, going)
    last = jax.lax.while_loop(lambda now: now.going.any(), attempt, first)
    return jnp.moveaxis(last.records, -1, 0), (last.time == end) & (times >= 0).all(axis=0), last.attempts
