"""Particles in a bath from which liquid is withdrawn, and to which solution is added."""

from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from adsorb_jax.toolkit import InitialState, Values, VaryingValues
from transport.particle import Constants, Particles, Rows

FOLLOWED = ("volume", "solute_added")


class Legs(NamedTuple):
    """From each sample or change to the next. Volumes are shares of the first, and what is added is a concentration."""

    duration: Float[Array, " legs"]
    volume: Float[Array, " legs"]
    withdrawn: Float[Array, " legs"]  # as the leg begins, and then the next two
    poured: Float[Array, " legs"]
    added: Float[Array, " legs"]

    @property
    def inputs(self) -> dict[str, Array]:
        return {
            f"{name} {leg}": one for name, each in self._asdict().items() for leg, one in enumerate(jnp.unstack(each))
        }


def legs_of(values: Values) -> tuple[Legs, Int[Array, " samples"], Float[Array, ""]]:
    """With the leg that ends at each sample, and a concentration that the bath cannot pass.

    A fall in the volume is liquid withdrawn, and a rise is solvent poured in. A sample at such a time comes after it.
    """
    varying, samples = VaryingValues.of(values), values["time"]
    knots, levels = varying.at_knots([name for name in FOLLOWED if name in values])
    volume = levels[:, 0] / levels[0, 0]
    added = levels[:, 1] / levels[0, 0] if "solute_added" in values else jnp.zeros(len(knots))
    ends = jnp.concatenate([knots[1:], samples])
    order = jnp.argsort(ends * np.repeat([1 - 1e-14, 1.0], [len(knots) - 1, len(samples)]), stable=True)
    piece = jnp.append(0, jnp.cumsum(order < len(knots) - 1)[:-1])
    duration = jnp.diff(jnp.minimum(ends, 2 * jax.lax.stop_gradient(samples.max()))[order], prepend=0.0)
    is_needed = jnp.arange(len(order)) <= jnp.argsort(order)[len(knots) - 1 :].max()
    change, doses = jnp.diff(volume[piece], prepend=1.0), jnp.diff(added[piece], prepend=0.0)
    highest = jax.lax.stop_gradient(values["c0"] + jnp.sum(jnp.where(is_needed, doses / volume[piece], 0.0)))
    highest = jnp.maximum(highest, 1e-30)
    legs = Legs(
        jnp.where(is_needed, duration, 0.0),
        volume[piece],
        jnp.where(change < 0, -change, 0.0),
        jnp.where(change < 0, 0.0, change),
        doses.at[0].add(values["c0"] - highest),
    )
    return legs, jnp.argsort(order)[len(knots) - 1 :], highest


@dataclass(frozen=True)
class ChangingBath(Particles):
    """Its c0 is the highest concentration, from which the first leg takes what the bath does not start with."""

    count: int = field(default=1, kw_only=True)

    @property
    def legs(self) -> int:
        return self.count

    def start(self, inputs: Values) -> InitialState:
        start = super().start(inputs)
        legs = Legs(*(jnp.stack([inputs[f"{name} {leg}"] for leg in range(self.count)]) for name in Legs._fields))
        return start._replace(constants=(start.constants, legs))

    def next_leg(self, state: Rows, constants: tuple[Constants, Legs], leg: Array) -> tuple[Rows, Constants]:
        k, now = constants[0], Legs(*(each[leg][None] for each in constants[1]))
        before = k._replace(capacity=k.capacity / (now.volume + now.withdrawn - now.poured))
        excess = self.contents(state, before, jnp.zeros_like(state)).c[-1:] / k.c0 - 1
        jump = (now.added / k.c0 - now.poured - now.withdrawn * excess) / k.capacity
        film, pore, surface = (each * now.duration for each in (k.film, k.pore, k.surface))
        own = k._replace(capacity=k.capacity / now.volume, film=film, pore=pore, surface=surface)
        return jnp.concatenate([state[:-1], state[-1:] + jump]), own
