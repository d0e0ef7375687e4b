"""A column marched through time, on a mesh whose size is a value and not a shape.

The cells lie at the start of a long array, and a step passes over them in stretches. So one compiled program serves
every mesh, a run pays only for the cells that it needs, and a stretch stays in the processor's nearest cache.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from transport.column import fluxes
from transport.column.signals import KEPT, LEAD, switched
from transport.column.steps import STAGES, Flow, Scheme, State, Stretch

Arrays = TypeVar("Arrays")

STRETCH = 133  # with the cells that the stages spoil, a multiple of the vector width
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
    """What fills the column: one cell as it starts, and how a stretch of cells takes an explicit step.

    For implicit steps, `exchange_rates` gives the rate at which a state changes where nothing flows, and the c that
    would flow. `full` is the state at the highest concentrations expected.
    """

    start: Stretch
    advance: Callable[[Flow, Stretch], Stretch]
    exchange_rates: Callable[[State, Any], tuple[State, Array]]
    full: State


class _March(NamedTuple):
    steps: Array
    column: Stretch
    spare: Stretch  # a loop that read and wrote one array would make XLA copy all of it at each pass
    effluent: Float[Array, "kept components"]


def _cut(arrays: Arrays, first: Array, width: int) -> Arrays:
    cut = partial(jax.lax.dynamic_slice_in_dim, allow_negative_indices=False)
    return jax.tree.map(lambda each: cut(each, first, width, axis=each.ndim - 1), arrays)


def _pasted(arrays: Arrays, pieces: Arrays, first: Array) -> Arrays:
    paste = partial(jax.lax.dynamic_update_slice_in_dim, allow_negative_indices=False)
    return jax.tree.map(lambda each, piece: paste(each, piece, first, axis=each.ndim - 1), arrays, pieces)


def _filled(column: Stretch, piece: Callable[[Array], Stretch], stretches: Array) -> Stretch:
    def one(index: Array, column: Stretch) -> Stretch:
        return _pasted(column, piece(index * STRETCH), _BEFORE + index * STRETCH)

    return jax.lax.fori_loop(0, stretches, one, column)


def march(
    packing: Packing, scheme: Scheme, elution: Elution, grid: Grid, most_cells: int
) -> Float[Array, "samples kept components"]:
    """For each sample, the mean concentration of the effluent in the steps around it."""
    width, length = _BEFORE + STRETCH + _AFTER, _BEFORE + most_cells + STRETCH + _AFTER
    turnover = grid.cells * grid.step / elution.hold_up  # the cells' worth of liquid that passes in a step
    places = jnp.arange(length) - _BEFORE
    weights = jax.vmap(lambda own: fluxes.gains(own / grid.cells, grid.cells, places, turnover), out_axes=1)(
        elution.peclet
    )
    weights = jax.lax.optimization_barrier(weights)
    collector = _BEFORE + grid.cells
    stretches = grid.cells // STRETCH + 1

    def step(now: _March) -> _March:
        feeds = elution.feeds(np.array(scheme.moments) + (now.steps - LEAD), grid.step)

        def advanced(first: Array) -> Stretch:
            flow, old = (
                Flow(_cut(weights, first + fluxes.BEHIND, width - fluxes.WIDTH), feeds),
                _cut(now.column, first, width),
            )
            return packing.advance(flow, old)

        spare = _filled(now.spare, advanced, stretches)
        column = _filled(now.column, lambda first: _cut(spare, _BEFORE + first, STRETCH), stretches)
        collected = _cut(spare.state, collector, 1)
        column = column._replace(state=_pasted(column.state, 0 * collected, collector))
        effluent = jnp.concatenate([now.effluent[1:], collected.sum(axis=(0, 2))[None] / turnover])
        return _March(now.steps + 1, column, spare, effluent)

    def sample(before: _March, due: Array) -> tuple[_March, Array]:
        after = jax.lax.while_loop(lambda now: now.steps < due, step, before)
        return after, after.effluent

    column = jax.tree.map(lambda each: jnp.broadcast_to(each, (*each.shape[:-1], length)), packing.start)
    column = column._replace(state=jnp.where((places == grid.cells)[None, None], 0.0, column.state))
    first = _March(jnp.zeros((), int), column, column, jnp.tile(elution.levels[:1], (KEPT, 1)))
    return jax.lax.scan(sample, first, grid.due)[1]
