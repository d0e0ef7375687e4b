"""Adaptive integration by extrapolating a stable first-order step to a step of no length."""

import math
from collections.abc import Callable
from typing import Any, Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from kinetics.polymerization.steps import Scalar

State = TypeVar("State")


class Control(NamedTuple):
    order: int
    tolerance: float
    most_steps: int  # beside those that land on a sample
    unrolled: bool = False  # runs sooner and compiles later


class _March(NamedTuple, Generic[State]):
    time: Scalar
    state: State
    size: Scalar
    steps: Int[Array, ""]  # still allowed
    arrived: Bool[Array, ""]


def _weights(counts: range) -> list[float]:
    """Of results from these numbers of substeps, in the polynomial through them at a substep of zero."""
    return [math.prod(n / (n - other) for other in counts if other != n) for n in counts]


def _extrapolated(advance: Callable[[State, Scalar], State], state: State, size: Scalar, control: Control) -> Any:
    """The state after `size`, and its difference from the result of the next lower order."""
    counts = range(1, control.order + 1)
    weights = _weights(counts)
    gaps = [high - low for high, low in zip(weights, [0.0, *_weights(counts[1:])], strict=True)]

    def add(sums: Any, row: Any) -> tuple[Any, None]:
        count, weight, gap = row
        part = size / count
        end = jax.lax.fori_loop(
            0, count, lambda _, each: jax.lax.optimization_barrier(advance(each, part)), state, unroll=control.unrolled
        )
        change = jax.tree.map(jnp.subtract, end, state)
        return (
            jax.tree.map(lambda total, each: total + weight * each, sums[0], change),
            jax.tree.map(lambda total, each: total + gap * each, sums[1], jax.lax.stop_gradient(change)),
        ), None

    sums = (state, jax.tree.map(jnp.zeros_like, state))
    if not control.unrolled:
        rows = (jnp.array(counts), jnp.array(weights, size.dtype), jnp.array(gaps, size.dtype))
        return jax.lax.scan(add, sums, rows)[0]
    for row in zip(counts, weights, gaps, strict=True):
        sums, _ = add(sums, row)
    return sums


def march(
    advance: Callable[[State, Scalar], State],
    relative_error: Callable[[State, State], Scalar],
    initial: State,
    times: Float[Array, " samples"],
    control: Control,
) -> tuple[State, Bool[Array, ""]]:
    """The states at ascending `times`, from `initial` at time 0, and whether every one was reached.

    `advance` takes a state and a step of time. `relative_error` takes a state and the error in it.
    """
    advance = jax.jit(advance)  # traced once, not once for each substep

    def attempt(now: _March[State], target: Scalar) -> _March[State]:
        # Derivatives are those of the steps taken, not of their choice.
        left = target - now.time
        pieces = jnp.maximum(jnp.ceil(jax.lax.stop_gradient(left) / now.size - 0.1), 1)
        size, lands = left / pieces, pieces == 1
        state, error = _extrapolated(advance, now.state, size, control)
        excess = relative_error(*jax.lax.stop_gradient((state, error))) / control.tolerance
        excess = jax.lax.optimization_barrier(jnp.where(excess < jnp.inf, excess, jnp.inf))
        accept = excess <= 1
        proposed = jax.lax.stop_gradient(size) * jnp.clip(0.8 * jax.lax.rsqrt(jnp.sqrt(excess)) , 0.1, 6.0)
        onward = (jnp.where(lands, target, now.time + size), state)
        time, state = jax.tree.map(lambda new, old: jnp.where(accept, new, old), onward, now[:2])
        arrived = accept & lands
        # A step cut short to land on a sample says nothing against a longer one.
        size = jnp.where(arrived & (size < 0.5 * now.size), jnp.maximum(proposed, now.size), proposed)
        return _March(time, state, size, now.steps - ~arrived, arrived)

    def to_sample(now: _March[State], target: Scalar) -> tuple[_March[State], State]:
        now = jax.lax.while_loop(
            lambda each: ~each.arrived & (each.steps > 0),
            lambda each: attempt(each, target),
            now._replace(arrived=jnp.bool_(False)),
        )
        return now, now.state

    start = _March(jnp.zeros_like(times[0]), initial, first_sample(times) / 2, jnp.int32(control.most_steps), jnp.bool_(False))
    last, states = jax.lax.scan(to_sample, start, times)
    return states, last.arrived


def first_sample(times: Float[Array, " samples"]) -> Scalar:
    """The earliest time after the start."""
    return jax.lax.stop_gradient(jnp.min(jnp.where(times > 0, times, jnp.maximum(times[-1], 1e-30))))
