"""The first three moments of the living and the dead chains' lengths."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from kinetics.polymerization.stepping import System, first_sample
from kinetics.polymerization.steps import BRANCHING, Batch, Scalar, Sites, events, reciprocal

Triple = tuple[Array, Array, Array]

_MOST_PER_DEAD_UNIT = 1e3  # branches


class Moments(NamedTuple):
    """Sums of length to the power 0, 1 and 2 over the chains, in mol. `sites.living` is the living chains' first."""

    sites: Sites
    living_units: Array
    living_squares: Array
    dead: Triple
    branches: Array

    @classmethod
    def empty(cls, batch: Batch) -> "Moments":
        zero = jnp.zeros_like(batch.monomer)
        return cls(Sites.fresh(batch, zero), zero, zero, (zero, zero, zero), zero)

    @property
    def living(self) -> Triple:
        return self.sites.living, self.living_units, self.living_squares

    @property
    def totals(self) -> Triple:
        chains, units, squares = map(jnp.add, self.living, self.dead)
        return chains, units, squares


def ratio(top: Array, bottom: Array, at_start: float = 0.0) -> Array:
    """A ratio of amounts that both start from zero. The guard comes before the division, or derivatives are NaN."""
    formed = bottom > 1e-30
    return jnp.where(formed, top * reciprocal(jnp.where(formed, bottom, 1.0)), at_start)


def advance(batch: Batch, old: Moments, size: Scalar) -> Moments:
    """A first-order step. Living and dead chains share each moment implicitly, however fast they trade."""
    chains, units, squares = old.dead
    sites, born, growth, stops = events(batch, old.sites, old.living_units + units, size)
    living, branches = sites.living, old.branches

    def constant(*steps: str) -> Scalar:
        return size * batch.total(*steps)

    # How often a dead chain, a dead unit and a dead square are taken up by living chains.
    takes = [0.0 * size] * 3
    if batch.has("reincorporation", "transfer_to_polymer"):
        by_number, by_weight = ratio(units, chains), ratio(squares, units)
        by_z = 2 * by_weight - by_number  # Hulburt and Katz's closure: the third moment of a gamma distribution
        of_unit = constant("reincorporation", "transfer_to_polymer") * living
        takes = [constant("reincorporation") * living * by_number, of_unit * by_weight, of_unit * by_z]
    if batch.has("terminal_double_bond"):
        takes = [each + constant("terminal_double_bond") * living for each in takes]
    chains += stops * living
    if batch.has("reincorporation", "terminal_double_bond"):
        chains *= reciprocal(1 + takes[0])
    if batch.has("transfer_to_polymer"):
        stops += constant("transfer_to_polymer") * units

    def shared(alive: Scalar, dead: Scalar, taken: Scalar) -> tuple[Scalar, Scalar]:
        if not batch.has(*BRANCHING):
            alive *= reciprocal(1 + stops)
            return alive, dead + stops * alive
        moved = (stops * alive - taken * dead) * reciprocal(1 + stops + taken)
        return alive - moved, dead + moved

    grown = born + growth * living
    living_units, units = shared(old.living_units + grown, units, takes[1])
    if batch.has("reincorporation"):
        growth += constant("reincorporation") * squares
        branches += 2 * constant("reincorporation") * living * units
    if batch.has("terminal_double_bond"):
        growth += constant("terminal_double_bond") * units
        branches += constant("terminal_double_bond") * living * chains
    if batch.has("transfer_to_polymer"):
        branches += constant("transfer_to_polymer") * living * units
    living_squares, squares = shared(old.living_squares + grown + 2 * growth * living_units, squares, takes[2])
    return Moments(sites, living_units, living_squares, (chains, units, squares), branches)


def relative_error(soon: Moments, state: Moments, error: Moments) -> Scalar:
    """Moments grow from zero as powers of time, so early errors are measured against what they will be `soon`."""
    sizes = [jnp.maximum(jnp.abs(now), later) + 1e-30 for now, later in zip(state.totals, soon.totals, strict=True)]
    errors = [jnp.abs(alive) + jnp.abs(dead) for alive, dead in zip(error.living, error.dead, strict=True)]
    return jnp.asarray(sum(each / size for each, size in zip(errors, sizes, strict=True))) / 3


def per_dead_unit(branches: Array, dead_units: Array) -> Array:
    """NaN once reincorporation has drained the dead chains, when the ratio means nothing."""
    return jnp.where(branches > _MOST_PER_DEAD_UNIT * dead_units + 1e-30, jnp.nan, ratio(branches, dead_units))


def moment_system(
    batch: Batch, times: Float[Array, " samples"], branch_weight: float = 0.0, watch_dead_units: bool = False
) -> System[Moments]:
    """Branches and dead units can be a speck of the totals, so they count in the error only where wanted."""
    empty = Moments.empty(batch)
    soon = advance(jax.lax.stop_gradient(batch), empty, first_sample(times) / 2)

    def worst_error(state: Moments, error: Moments) -> Scalar:
        worst = relative_error(soon, state, error)
        if branch_weight:
            size = jnp.abs(state.branches) + 1e-3 * soon.branches + 1e-30
            worst = jnp.maximum(worst, branch_weight * jnp.abs(error.branches) / size)
        if watch_dead_units:
            size = jnp.abs(state.dead[1]) + jnp.abs(state.branches) / _MOST_PER_DEAD_UNIT + 1e-9 * soon.dead[1] + 1e-30
            worst = jnp.maximum(worst, jnp.abs(error.dead[1]) / size)
        return worst

    return System(empty, partial(advance, batch), worst_error)
