"""A model's one compiled kernel: runs in; predictions, sensitivities and statuses out.

Fits, profiles, searches and plots all call `linearise_runs` with NumPy arrays, and hold no model code themselves. The
kernel has fixed shapes, so runs go through it a few at a time, their samples padded. Called with JAX's arrays, the same
function traces the model into the caller's program instead, as sweeps, rehearsals, bootstraps and NUTS do.
"""

import dataclasses
import logging
from collections.abc import Callable, Hashable, Mapping
from functools import cache, partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from adsorb_jax.execution import devices
from adsorb_jax.execution.chunks import map_rows, padded_size
from adsorb_jax.execution.programs import Effort, Program, is_from_a_callback, program
from adsorb_jax.execution.progress import labels, name_model
from adsorb_jax.execution.spreading import map_wide
from adsorb_jax.model.base import AbstractModel
from adsorb_jax.model.bound import BoundModel, Linearisation
from adsorb_jax.numerics.arrays import library_of
from adsorb_jax.numerics.lanes import in_lanes
from adsorb_jax.numerics.status import USE_FORM, Accuracy, RuntimeAccuracy, Status

ByRun = Float[Any, "*runs parameters"]
Conditions = Mapping[str, Float[Any, "*runs_and_samples"]]
Table = Float[np.ndarray, "runs columns"]  # the parameters, their scales, each condition, and last the sample times

# So many runs in one call repay a second kernel, in the form and with the effort that a sweep has.
_MANY_RUNS, _MANY_INTEGRATIONS = 50_000, 20_000

_FEW_RUNS = 8
_FEWEST_SAMPLES = 16
_MOST_PADDING = 8  # times the samples needed, up to which a kernel at hand is used
_STATIC_LANES, _WIDE_LANES, COMPACT_LANES = 64, 4096, 64

_SAMPLES_AT_HAND: dict[Hashable, set[int]] = {}


class _Layout(eqx.Module):
    names: tuple[str, ...] = eqx.field(static=True)  # of the conditions, less the axis
    accuracy: str | None = eqx.field(static=True)  # None where it is an argument
    is_full: Any


_known_layout = cache(_Layout)  # making a module costs as much as a small solve


def _model_kernel(model: BoundModel, layout: _Layout, table: Array) -> Array:
    """One array goes in and one comes out, since each costs a call more than a small model's work does."""
    count, axis = len(model.estimated), model.model.axis
    accuracy = Accuracy(layout.accuracy) if layout.accuracy else RuntimeAccuracy(layout.is_full)

    def one(row: Array) -> Array:
        conditions = {name: row[2 * count + place] for place, name in enumerate(layout.names)}
        conditions |= {axis: row[2 * count + len(layout.names) :]} if axis else {}
        prediction, *slopes, status = model.linearise(row[:count], row[count : 2 * count], conditions, accuracy)
        return jnp.column_stack([jnp.full(len(prediction), status, float), prediction, *slopes])

    if model.model.compact:
        return in_lanes(one, table)
    return one(table[0])[None] if len(table) == 1 else jax.vmap(one)(table)  # batching would double the time to trace


def is_dear(model: AbstractModel) -> bool:
    """Whether a run costs more than the code that calls for it."""
    return bool(model.integrates or model.iterative or model.solver_noise)


def _program(model: BoundModel, runs: int) -> tuple[Program[Array], int]:
    """With its number of lanes."""
    own = model.model
    if own.may_raise:  # an error ends the whole call, so each run has its own
        return program(_model_kernel, Effort.MODERATE), 1
    if own.solver_noise and not (own.iterative or model.estimated) and runs <= _FEW_RUNS:
        return program(
            _model_kernel, Effort.QUICK
        ), 1  # as for a mesh's check, which takes longer to optimise than to do
    lanes = own.kernel_lanes or (4 if own.integrates else 32 if is_dear(own) else _STATIC_LANES)
    return program(_model_kernel, Effort.MODERATE), lanes


def _layout(model: BoundModel, conditions: Conditions, accuracy: Accuracy) -> _Layout:
    """A model that cannot take its accuracy as an argument is screened at full accuracy, by the same kernel."""
    names = tuple(sorted(set(conditions) - {model.model.axis}))
    return _known_layout(
        names, None if model.model.runtime_accuracy else Accuracy.FULL.value, accuracy is Accuracy.FULL
    )


def _sample_slots(model: BoundModel, layout: _Layout, needed: int) -> int:
    if not model.model.axis:
        return 0
    at_hand = _SAMPLES_AT_HAND.setdefault(jax.tree.structure((model, layout)), set())
    slots = padded_size(needed, _FEWEST_SAMPLES)
    slots = min((each for each in at_hand if slots <= each <= _MOST_PADDING * slots), default=slots)
    at_hand.add(slots)
    return slots


def prepare_kernel(model: BoundModel, conditions: Conditions) -> None:
    """Start compiling for runs like these, without waiting."""
    model = _in_form(model, 0)
    layout, axis = _layout(model, conditions, Accuracy.FULL), model.model.axis
    slots = _sample_slots(model, layout, np.shape(conditions[axis])[-1] if axis else 0)
    kernel, lanes = _program(model, len(next(iter(conditions.values()), ())))
    kernel.prepare(model, layout, np.zeros((lanes, 2 * len(model.estimated) + len(layout.names) + slots)))


def _guarded(kernel: Callable[[Table], Array], shape: tuple[int, ...], table: Table) -> np.ndarray:
    """A solve that raises an error has failed, like any other. JAX would also log each one's traceback."""
    logger = logging.getLogger("jax._src.callback")
    was_disabled, logger.disabled = logger.disabled, True
    try:
        return np.asarray(kernel(table))
    except (jax.errors.JaxRuntimeError, ValueError) as error:
        if not is_from_a_callback(error):
            raise
        return np.where(np.arange(shape[-1]) == 0, Status.SOLVER_FAILED.value, np.full(shape, np.nan))
    finally:
        logger.disabled = was_disabled


def _differ_from_the_last(table: Table) -> np.ndarray:
    # `any` along so short an axis takes five times as long as this product.
    return np.append(True, (table[1:] != table[:-1]) @ np.ones(table.shape[1], dtype=bool))


def _solved_in_one_form(
    model: BoundModel, layout: _Layout, table: Table, samples: int
) -> Float[np.ndarray, "runs measurements _"]:
    """For each measurement its run's status, its value and its derivatives."""
    places = None
    if is_dear(model.model) and len(table) > 1:  # replicates and padding are solved once
        rows = np.ascontiguousarray(table).view(f"V{table.shape[1] * table.itemsize}").ravel()
        _, first, places = np.unique(rows, return_index=True, return_inverse=True)
        table, places = table[np.sort(first)], np.argsort(np.argsort(first))[places]
    elif len(table) > _STATIC_LANES and not (fresh := _differ_from_the_last(table)).all():
        table, places = table.compress(fresh, axis=0), np.cumsum(fresh) - 1  # sorting would cost more than it saves
    found = _solved_once_each(model, layout, table, samples)
    return found if places is None else found.take(places, axis=0)


def _solved_once_each(model: BoundModel, layout: _Layout, table: Table, samples: int) -> np.ndarray:
    own, responses = model.model, len(model.measured)
    if len(table) >= (_MANY_INTEGRATIONS if own.integrates else _MANY_RUNS) and not own.may_raise:
        model = dataclasses.replace(model, model=own if devices.place(wide=True).on_cards else own.for_sweeps())
        layout = _Layout(layout.names, (Accuracy.FULL if layout.is_full else Accuracy.SCREEN).value, False)
        lanes = COMPACT_LANES if model.model.compact else own.chunk or (COMPACT_LANES if own.axis else _WIDE_LANES)
        return map_wide(_model_kernel, model, layout, batch=table, chunk=lanes)
    (compiled, lanes), slots = _program(model, len(table)), _sample_slots(model, layout, samples)
    if slots > samples:
        table = np.concatenate([table, np.repeat(table[:, -1:], slots - samples, axis=1)], axis=1)
    kernel: Any = compiled.given(model, layout, np.zeros((lanes, table.shape[1])))
    if model.model.may_raise:
        kernel = partial(_guarded, kernel, (1, max(slots, 1) * responses, 2 + len(model.estimated) + len(model.erring)))
    return map_rows(kernel, table, lanes)[:, : max(samples, 1) * responses]


def _in_form(model: BoundModel, number: int) -> BoundModel:
    form = type(model.model).solver_form(
        model.model, number
    )  # binding a module's method costs as much as a small solve
    if form is model.model:
        return model
    name_model(form, labels.get(id(model.model), "the model"))
    return dataclasses.replace(model, model=form)


def _solved(model: BoundModel, layout: _Layout, table: Table, samples: int) -> np.ndarray:
    found = _solved_in_one_form(_in_form(model, 0), layout, table, samples)
    asked = found[:, 0, 0] - USE_FORM
    for number in np.unique(asked[asked > 0]) if asked.max() > 0 else ():
        found[asked == number] = _solved_in_one_form(
            _in_form(model, int(number)), layout, table[asked == number], samples
        )
    return found


def _solved_together(model: BoundModel, layout: _Layout, table: Table) -> np.ndarray:
    """Runs of one sample each. Those that differ only in its time share a solve."""
    slots = _sample_slots(model, layout, 1)
    order = np.lexsort(table.T[::-1])
    ranked, rows = table[order], np.arange(len(table))
    begins = np.append(True, (ranked[1:, :-1] != ranked[:-1, :-1]).any(axis=1))
    sample = (rows - np.maximum.accumulate(np.where(begins, rows, 0))) % slots
    run = np.cumsum(sample == 0) - 1
    times = np.full((run[-1] + 1, slots), -np.inf)
    times[run, sample] = ranked[:, -1]
    merged = np.column_stack([ranked[sample == 0, :-1], np.maximum.accumulate(times, axis=1)])
    found = _solved(model, layout, merged, slots)
    found = found.reshape(len(found), slots, -1, found.shape[-1])[run, sample][np.argsort(order)]
    # A run fails as a whole, though its earlier samples may be within reach.
    if (lost := (found[:, 0, 0] != Status.OK) & (np.bincount(run)[run] > 1)[np.argsort(order)]).any():
        found[lost] = _solved(model, layout, table[lost], 1)
    return found


def linearise_runs(
    model: BoundModel, parameters: ByRun, scale: ByRun, conditions: Conditions, accuracy: Accuracy
) -> Linearisation:
    """Each run at its own parameters. A condition has their leading axes, and one more if it varies within the run."""
    *batch, count = parameters.shape
    if library_of(parameters, *conditions.values()) is jnp:
        solve: Any = partial(model.linearise, accuracy=accuracy)
        for _ in batch:
            solve = jax.vmap(solve)
        return solve(*jax.tree.map(jnp.asarray, (parameters, scale, dict(conditions))))

    layout, axis = _layout(model, conditions, accuracy), model.model.axis
    samples = max((each.shape[-1] for each in conditions.values() if each.ndim > len(batch)), default=0)
    rows = 1 if axis else max(samples, 1)  # each row of a static model is solved on its own
    table = np.empty((*batch, rows, 2 * count + len(layout.names) + (samples if axis else 0)))
    table[..., :count], table[..., count : 2 * count] = parameters[..., None, :], scale[..., None, :]
    for place, name in enumerate(layout.names, start=2 * count):
        table[..., place] = conditions[name] if conditions[name].ndim > len(batch) else conditions[name][..., None]
    if axis:
        table[..., -samples:] = conditions[axis][..., None, :]
    table = table.reshape(-1, table.shape[-1])
    if axis and samples == 1 and model.model.integrates and len(table) > 1:
        found = _solved_together(model, layout, table)
    else:
        found = _solved(model, layout, table, samples if axis else 0)
    found = found.reshape(*batch, -1, found.shape[-1])
    status = found[..., 0].max(axis=-1).astype(np.int32)
    return Linearisation(found[..., 1], found[..., 2 : 2 + count], found[..., 2 + count :], status)


def without_sensitivities(
    model: BoundModel, parameters: ByRun, conditions: Conditions
) -> tuple[BoundModel, Conditions]:
    """The same runs with the parameters as conditions, for a model that is only to be evaluated."""
    named = {name: parameters[..., place] for place, name in enumerate(model.estimated)}
    return dataclasses.replace(model, estimated=()), {**conditions, **named}
