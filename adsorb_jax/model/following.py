"""Integrating a model's own rates while its inputs follow their profiles."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from adsorb_jax.model.base import Values
from adsorb_jax.model.profiles import VaryingValues
from adsorb_jax.numerics.events import AbstractEventSystem, integrate_with_events
from adsorb_jax.numerics.steppers import Scalar, State

Vector = Float[Array, " states"]
VaryingRates = Callable[[Vector, Callable[..., Mapping[str, Array]]], Vector]


@dataclass
class _Following(AbstractEventSystem):
    """The regime is the piece that each profile is on."""

    own: VaryingRates
    values: VaryingValues

    def rates(self, time: Scalar, state: State, regime: Array) -> State:
        return (self.own(state[0], partial(self.values.at, time, regime)),)

    def due(self, regime: Array) -> Array:
        return self.values.ends(regime)

    def happen(self, event: Array, gaps: Array, time: Scalar, state: State, regime: Array) -> tuple[State, Array]:
        return state, regime + (jnp.arange(len(regime)) == event)


def integrate_following(
    rates: VaryingRates, initial: Vector, values: Values, tolerance: Any, max_steps: Any
) -> tuple[Float[Array, "samples states"], Int[Array, ""]]:
    """Solve an initial-value problem, stiff or not, stopping wherever an input jumps or bends.

    Args:
        rates: It takes the state and a function that gives every input at that moment. That function's keywords
            replace inputs, so that `inputs(temperature=t)` gives the constants that laws make at the temperature t.
        initial: The state at time 0.
        values: What the model's `solve` was given, with the ascending sample times under "time".
        tolerance: The relative error allowed in a step.
        max_steps: After so many, the solve has failed.

    Returns:
        The state at each sample, and the status.
    """
    varying = VaryingValues.of(values)
    first = jnp.zeros(len(varying.profiles), int)
    (states,), _, status = integrate_with_events(
        _Following(rates, varying), (initial,), first, values["time"], tolerance, max_steps
    )
    return states, status
