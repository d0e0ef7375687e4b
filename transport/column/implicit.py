"""A column by implicit steps, whose number does not grow with the retention.

An explicit step cannot outlast the fastest ripple's passage through one cell, so a front that leaves after thousands of
hold-up times takes millions. Here the cells are finite volumes with third-order upwind fluxes, and the engine's banded
Rosenbrock method chooses the steps. The first row is the time, on which the feed depends.
"""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from adsorb_jax.toolkit import AbstractBandedSystem, AbstractMixture, InitialState, Values, integrate_banded
from transport.column.march import Elution, Packing
from transport.column.operation import Operation
from transport.column.transfer import AbstractTransfer, Filling

CELLS = (256, 1024, 4096)  # each is a program of its own

_TOLERANCE = 0.03  # of a step, beside the accuracy asked of the mesh
_MOST_STEPS = 20_000
_RAMP = 0.02  # of a hold-up time or of an injection, over which the feed changes


def _ramp(elution: Elution) -> Array:
    lengths = jnp.diff(elution.switches)
    return jax.lax.stop_gradient(_RAMP * jnp.append(jnp.where(lengths > 0, lengths, jnp.inf), elution.hold_up).min())


def _feed(elution: Elution, time: Array) -> Float[Array, " components"]:
    """A ramp has derivatives by the time of its switch, which a jump would not have."""

    def smoothed(since: Array) -> Array:
        return (share := jnp.clip(since, 0.0, 1.0)) ** 2 * (3 - 2 * share)

    def integral(since: Array) -> Array:
        return (share := jnp.clip(since, 0.0, 1.0)) ** 3 * (1 - share / 2) + since - jnp.minimum(since, 1.0)

    done = smoothed(since := (time - elution.switches) / _ramp(elution))
    if elution.ramps is not None:
        length = elution.ramps / _ramp(elution)
        mean = (integral(since + length) - integral(since)) / jnp.where(length > 0, length, 1.0)
        done = jnp.where(length > 0, mean, done)
    return elution.levels[0] + done @ jnp.diff(elution.levels, axis=0)


def _flow(elution: Elution, c: Float[Array, "components cells"], feed: Array) -> Array:
    """What each cell gains from its neighbours, with Danckwerts's conditions at the ends."""
    cells = c.shape[1]
    behind = jnp.concatenate([2 * c[:, :1] - c[:, 1:2], c[:, :-2]], axis=1)
    carried = (5 * c[:, :-1] + 2 * c[:, 1:] - behind) / 6
    inner = carried - (c[:, 1:] - c[:, :-1]) * (cells / elution.peclet)[:, None]
    return -jnp.diff(jnp.concatenate([feed[:, None], inner, c[:, -1:]], axis=1)) * (cells / elution.hold_up)


@dataclass(frozen=True)
class _Bed(AbstractBandedSystem):
    mixture: AbstractMixture
    transfer: AbstractTransfer
    operation: Operation
    cells: int
    block: int  # the rows of one cell

    @property
    def bands(self) -> tuple[int, int]:
        reach = len(self.mixture.components) - 1  # each component's c depends on the others' totals
        return 2 * self.block + reach, self.block + reach

    def _filled(self, inputs: Values) -> tuple[Elution, Packing]:
        elution, top = (
            self.operation.elution(inputs),
            jnp.stack([inputs[f"top {n}"] for n in range(len(self.mixture.components))]),
        )
        return elution, self.transfer.packing(Filling(self.mixture, inputs, elution.levels[0], top, elution.hold_up))

    def start(self, inputs: Values) -> InitialState:
        elution, packing = self._filled(inputs)
        # Errors are beside what the column will hold: all that it can, or else all that is injected.
        injected = (
            jnp.abs(elution.levels[:-1] - elution.levels[:1]).max(axis=0) * elution.switches[-1] / elution.hold_up
        )
        is_pulse = (elution.levels[-1] == elution.levels[0]) & (injected > 0)
        share = jnp.where(is_pulse, jnp.minimum(injected / packing.full.sum(axis=0)[:, 0], 1.0), 1.0)
        weights = 1 / (packing.full[..., 0] * share[None] * (self.cells * len(packing.full) * inputs["accuracy"]))
        state, weights = (
            jnp.append(0.0, jnp.tile(each.ravel(), self.cells)) for each in (packing.start.state, weights)
        )
        # Nothing changes until the feed does, so the first step is sized by the time's own weight.
        return InitialState(state, jax.lax.stop_gradient(weights.at[0].set(1 / _ramp(elution))), dict(inputs))

    def _by_cell(self, rows: Array, inputs: Values) -> tuple[Elution, Array, Array]:
        elution, packing = self._filled({name: each[0] for name, each in inputs.items()})
        state = jnp.moveaxis(rows.reshape(-1, *packing.full.shape[:2]), 0, -1)
        hint = jax.tree.map(
            lambda each: jnp.broadcast_to(each, (*each.shape[:-1], state.shape[-1])), packing.start.hint
        )
        return elution, *packing.exchange_rates(state, hint)

    def rates(self, state: Array, constants: Any, hint: Any) -> tuple[Array, Any]:
        def one(rows: Array, inputs: Values) -> Array:
            elution, gained, c = self._by_cell(rows[1:], inputs)
            flowing = gained[-1] + _flow(elution, c, _feed(elution, rows[0]))
            return jnp.append(1.0, jnp.moveaxis(jnp.concatenate([gained[:-1], flowing[None]]), -1, 0).ravel())

        return jax.vmap(one, in_axes=-1, out_axes=-1)(state, constants), hint

    def record(self, state: Array, constants: Any) -> Array:
        # Many cells, since XLA makes the loop over a few into one kernel, which can hold no barrier.
        last = state[-min(self.cells, 96) * self.block :]
        return jax.vmap(lambda *own: self._by_cell(*own)[2][:, -1], in_axes=-1, out_axes=-1)(last, constants)


def effluent(
    operation: Operation,
    transfer: AbstractTransfer,
    cells: int,
    values: Values,
    times: Array,
    top: Array,
    accuracy: Any,
) -> tuple[Float[Array, "samples components"], Bool[Array, ""], Array]:
    """The outlet's concentrations at `times`, whether they were all reached, and the steps attempted."""
    inputs = {**values, **{f"top {place}": each for place, each in enumerate(top)}, "accuracy": accuracy}
    elution, mixture = operation.elution(values), operation.mixture
    rows = jax.eval_shape(lambda own: _Bed(mixture, transfer, operation, cells, 0)._filled(own)[1].full, inputs)
    # Each ramp begins at its switch, and so delays the signal by half its length. Steps must land on both its ends.
    ramp, switches = _ramp(elution), jax.lax.stop_gradient(elution.switches)
    samples = jnp.maximum(times + ramp / 2, 0.0)
    landings = jnp.minimum(jnp.concatenate([switches, switches + ramp]), jax.lax.stop_gradient(samples.max()))
    bed = _Bed(mixture, transfer, operation, cells, int(np.prod(rows.shape)))
    found = integrate_banded(bed, inputs, jnp.concatenate([samples, landings]), _TOLERANCE, _MOST_STEPS)
    return found.records[: len(times)], found.reached, found.steps
