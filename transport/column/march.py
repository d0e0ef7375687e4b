"""A column marched through time, on a mesh whose size is a value and not a shape.

The cells lie at the start of a long array, and a step passes over them in stretches. So one compiled program serves
every mesh, a run pays only for the cells that it needs, and a stretch stays in the processor's nearest cache. The
runs of a group step together, as far as the longest needs.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from adsorb_jax.toolkit import Kernels
from transport.column import fluxes
from transport.column.batching import longest
from transport.column.signals import KEPT, LEAD, ramped, switched
from transport.column.steps import STAGES, Flow, Scheme, State, Stretch

Arrays = TypeVar("Arrays")

_BEFORE, _AFTER = STAGES * fluxes.BEHIND, STAGES * fluxes.AHEAD
# Multiples of the vector width.
STRETCH, STRETCH_ON_CARDS = 136, 360
_PASSES = 48  # between readings of the samples. Their count is fixed, so a card need not report back after each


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
    ramps: Float[Array, " switches"] | None = None  # how long before its switch each change begins

    def feeds(self, steps: Float[np.ndarray, " stages"] | Array, step: Array) -> Float[Array, "stages components"]:
        since = steps[:, None] - (self.switches / step)[None]
        done = switched(since) if self.ramps is None else ramped(since, (self.ramps / step)[None])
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
    passes: Array
    column: Stretch  # twice over: a step reads one half and writes the other
    effluent: Float[Array, "samples kept components"]


def _cut(arrays: Arrays, first: Array, width: int) -> Arrays:
    cut = partial(jax.lax.dynamic_slice_in_dim, allow_negative_indices=False)
    return jax.tree.map(lambda each: cut(each, first, width, axis=each.ndim - 1), arrays)


def _pasted(arrays: Arrays, pieces: Arrays, first: Array) -> Arrays:
    paste = partial(jax.lax.dynamic_update_slice_in_dim, allow_negative_indices=False)
    return jax.tree.map(lambda each, piece: paste(each, piece, first, axis=each.ndim - 1), arrays, pieces)


def march(
    packing: Packing, scheme: Scheme, elution: Elution, grid: Grid, most_cells: int
) -> Float[Array, "samples kept components"]:
    """For each sample, the mean concentration of the effluent in the steps around it."""
    stretch = STRETCH_ON_CARDS if Kernels.on_cards() else STRETCH
    width, length = _BEFORE + stretch + _AFTER, _BEFORE + most_cells + stretch + _AFTER
    turnover = grid.cells * grid.step / elution.hold_up  # the cells' worth of liquid that passes in a step
    places = jnp.arange(length) - _BEFORE
    weights = jax.vmap(lambda own: fluxes.gains(own / grid.cells, grid.cells, places, turnover), out_axes=1)(
        elution.peclet
    )
    weights = jax.lax.optimization_barrier(weights)
    # The cell after the last collects the effluent, and is emptied at every step.
    outlet, collector = jnp.divmod(grid.cells, stretch)
    stretches = longest(outlet) + 1
    passes = stretches * longest(grid.due.max())
    wanted = (grid.due[:, None] + np.arange(-KEPT, 0)[None]) * stretches + outlet

    def one_pass(column: Stretch, plan: tuple[Array, ...]) -> tuple[Stretch, Array]:
        first, read, written, feeds = plan
        flow = Flow(_cut(weights, first + fluxes.BEHIND, width - fluxes.WIDTH), feeds)
        new = packing.advance(*map(jax.lax.optimization_barrier, (flow, _cut(column, read, width))))
        collected = jax.lax.optimization_barrier(_cut(new.state, collector, 1).sum(axis=(0, 2)))
        emptied = jnp.where((jnp.arange(stretch) == grid.cells - first)[None, None], 0.0, new.state)
        return _pasted(column, jax.lax.optimization_barrier(new._replace(state=emptied)), written), collected

    def several_passes(now: _March) -> _March:
        steps, index = jnp.divmod(now.passes + np.arange(_PASSES), stretches)
        first, half = index * stretch, steps % 2 * length
        feeds = jax.vmap(lambda step: elution.feeds(np.array(scheme.moments) + (step - LEAD), grid.step))(steps)
        plans = first, half + first, length - half + _BEFORE + first, feeds
        column, collected = jax.lax.scan(one_pass, now.column, plans)
        place = wanted - now.passes
        found = (collected / turnover)[jnp.clip(place, 0, _PASSES - 1)]
        effluent = jnp.where(((place >= 0) & (place < _PASSES))[..., None], found, now.effluent)
        return _March(now.passes + _PASSES, column, effluent)

    column = jax.tree.map(lambda each: jnp.broadcast_to(each, (*each.shape[:-1], 2 * length)), packing.start)
    column = column._replace(state=jnp.where(jnp.tile(places == grid.cells, 2)[None, None], 0.0, column.state))
    at_first = jnp.broadcast_to(elution.levels[0], (*wanted.shape, elution.levels.shape[1]))
    first = _March(jnp.zeros((), int), column, at_first)
    return jax.lax.while_loop(lambda now: now.passes < passes, several_passes, first).effluent
