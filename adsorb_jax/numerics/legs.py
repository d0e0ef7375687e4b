"""A banded system marched in legs, between which its state may jump.

Each leg is one unit of time long, and the system scales its rates by the real length. So the time of an event is an
input like any other, and has its derivative.
"""

import abc
import dataclasses
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from adsorb_jax.numerics.banded import Columns, Rows
from adsorb_jax.numerics.rosenbrock_w import AbstractStack, InitialState, march


class AbstractLeggedStack(AbstractStack):
    @property
    @abc.abstractmethod
    def legs(self) -> int: ...

    @abc.abstractmethod
    def next_leg(self, state: Columns, constants: Any, leg: Array) -> tuple[Columns, Any]: ...


@dataclasses.dataclass(frozen=True)
class _Resumed(AbstractStack):
    """It starts where it is told to, and records the whole state."""

    inner: AbstractStack

    @property
    def bands(self) -> tuple[int, int]:
        return self.inner.bands

    def start(self, inputs: InitialState) -> InitialState:
        return inputs

    def rates(self, state: Columns, constants: Any, hint: Any) -> tuple[Columns, Any]:
        return self.inner.rates(state, constants, hint)

    def first_rates(self, state: Rows, constants: Any, hint: Any) -> tuple[Rows, Any]:
        return self.inner.first_rates(state, constants, hint)

    def record(self, state: Columns, constants: Any) -> Array:
        return state


def march_in_legs(
    stack: AbstractLeggedStack, tolerance: float, max_steps: int, inputs: Any, times: Array
) -> tuple[Array, Array, Array]:
    """As `march`, with a record at the end of each leg."""

    def start(inputs: Any) -> InitialState:
        return jax.tree.map(lambda each: jnp.atleast_1d(jnp.asarray(each, float)), stack.start(inputs))

    first, lanes_first = jax.vmap(start, out_axes=-1)(inputs), partial(jnp.moveaxis, source=-1, destination=0)

    def leg(before: tuple[Columns, Array], number: Array) -> tuple[tuple[Columns, Array], tuple[Array, Array]]:
        state, constants = stack.next_leg(before[0], first.constants, number)
        resumed = jax.tree.map(lanes_first, first._replace(state=state, constants=constants))
        # A lane that has failed takes no more steps.
        states, reached, steps = march(_Resumed(stack), tolerance, max_steps, resumed, 1.0 * before[1][:, None])
        state = jnp.moveaxis(states[:, 0], 0, -1)
        return (state, before[1] & reached), (stack.record(state, constants), steps)

    (_, reached), (records, steps) = jax.lax.scan(
        leg, (first.state, jnp.ones(len(times), bool)), jnp.arange(stack.legs)
    )
    return lanes_first(records), reached, steps.sum(axis=0)
