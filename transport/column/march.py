"""A column marched through time, on a mesh whose size is a value and not a shape.

The cells lie at the start of a long array, and a step passes over them in stretches. So one compiled program serves
every mesh, a run pays only for the cells that it needs, and a stretch stays in the processor's nearest cache.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from transport.column import fluxes
from transport.column.signals import KEPT, LEAD, switched
from transport.column.steps import STAGES, Flow, Scheme, Stretch

STRETCH = 128
_BEFORE, _AFTER = STAGES * fluxes.BEHIND, STAGES * fluxes.AHEAD


class Grid(NamedTuple):
    cells: Int[Array, ""]
    step: Float[Array, ""]  # min
    due: Int[Array, " samples"]  # the steps made when each sample is read, ascending


class Elution(NamedTuple):
    """How a column is run. The feed is `levels[0]` until the first of `switches`, and so on."""

    hold_up: Float[Array, ""]  # t0, min
    peclet: Float[Array, " components"]
    levels: Float[Array, "switches+1 components"]
    switches: Float[Array, " switches"]  # min

    def feeds(self, steps: Float[np.ndarray, " stages"] | Array, step: Array) -> Float[Array, "stages components"]:
        done = switched(steps[:, None] - (self.switches / step)[None])
        return self.levels[:1] + jnp.sum(done[..., None] * jnp.diff(self.levels, axis=0)[None], axis=1)


class Packing(NamedTuple):
    """What fills the column: one cell as it starts, and how a stretch of cells takes a step."""

    start: Stretch
    advance: Callable[[Flow, Stretch], Stretch]


def _cut(array: Array, first: Array, width: int) -> Array:
    return jax.lax.dynamic_slice_in_dim(array, first, width, axis=array.ndim - 1, allow_negative_indices=False)


def _pasted(array: Array, piece: Array, first: Array) -> Array:
    return jax.lax.dynamic_update_slice_in_dim(array, piece, first, axis=array.ndim - 1, allow_negative_indices=False)


def march(
    packing: Packing, scheme: Scheme, elution: Elution, grid: Grid, most_cells: int
) -> Float[Array, "samples kept components"]:
    """For each sample, the mean concentration of the effluent in the steps around it."""
    width, length = _BEFORE + STRETCH + _AFTER, _BEFORE + most_cells + 2 * STRETCH + _AFTER
    turnover = grid.cells * grid.step / elution.hold_up  # the cells' worth of liquid that passes in a step
    places = jnp.arange(length) - _BEFORE
    weights = jax.vmap(lambda own: fluxes.gains(own / grid.cells, grid.cells, places, turnover), out_axes=1)(elution.peclet)
    weights = jax.lax.optimization_barrier(weights)
    collector = _BEFORE + grid.cells

    def step(carried: tuple[Array, Stretch, Array]) -> tuple[Array, Stretch, Array]:
        count, column, effluent = carried
        feeds = elution.feeds(np.array(scheme.moments) + (count - LEAD), grid.step)

        def stretch(index: Array, passing: tuple[Stretch, Stretch]) -> tuple[Stretch, Stretch]:
            column, old = passing
            flow = jax.lax.optimization_barrier(Flow(_cut(weights, index * STRETCH, width), feeds))
            new = packing.advance(flow, old)
            # The next stretch overlaps this one, so it is read before this one is written.
            following = jax.tree.map(lambda each: _cut(each, (index + 1) * STRETCH, width), column)
            new, following, first = jax.lax.optimization_barrier((new, following, _BEFORE + index * STRETCH))
            return jax.tree.map(lambda whole, piece: _pasted(whole, piece, first), column, new), following

        opening = jax.tree.map(lambda each: each[..., :width], column)
        column, _ = jax.lax.fori_loop(0, grid.cells // STRETCH + 1, stretch, (column, opening))
        collected = jax.lax.optimization_barrier(_cut(column.state, collector, 1))
        column = column._replace(state=_pasted(column.state, 0 * collected, collector))
        return count + 1, column, jnp.concatenate([effluent[1:], collected.sum(axis=(0, 2))[None] / turnover])

    def sample(carried: tuple[Array, Stretch, Array], due: Array) -> tuple[tuple[Array, Stretch, Array], Array]:
        carried = jax.lax.while_loop(lambda now: now[0] < due, step, carried)
        return carried, carried[2]

    column = jax.tree.map(lambda each: jnp.broadcast_to(each, (*each.shape[:-1], length)), packing.start)
    column = column._replace(state=jnp.where((places == grid.cells)[None, None], 0.0, column.state))
    return jax.lax.scan(sample, (jnp.zeros((), int), column, jnp.tile(elution.levels[:1], (KEPT, 1))), grid.due)[1]
