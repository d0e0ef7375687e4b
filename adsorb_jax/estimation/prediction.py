"""A model's predictions for rows of conditions, and the error of the mesh that they were solved on."""

import dataclasses
from collections.abc import Sequence

import jax
import numpy as np
from jaxtyping import Array, Float, Int

from adsorb_jax.data.dataset import Dataset, Grid
from adsorb_jax.data.runs import Runs
from adsorb_jax.errors import Notice
from adsorb_jax.execution.programs import Effort, Program, program
from adsorb_jax.model.base import Values
from adsorb_jax.model.bound import BoundModel
from adsorb_jax.numerics.status import Accuracy, Status

ByRow = Float[np.ndarray, "rows estimated"]

_MOST_RUNS_COMPILED_QUICKLY = 4


def _predict_all(model: BoundModel, parameters: Array, conditions: Values) -> tuple[Array, Array]:
    return jax.vmap(lambda own, run: model.predict(own, run, Accuracy.FULL))(parameters, conditions)


def _job(
    model: BoundModel, values: ByRow, data: Dataset
) -> tuple[Program[tuple[Array, Array]], Runs, Sequence[object]]:
    runs = Runs.of(data, model.model.axis)
    # A few runs on a mesh take longer to optimise than to solve.
    few = model.model.solver_noise and not model.model.iterative and runs.shape[0] <= _MOST_RUNS_COMPILED_QUICKLY
    effort = Effort.THOROUGH if model.model.axis and not few else Effort.QUICK
    return program(_predict_all, effort), runs, (model, runs.by_run(values), runs.conditions(data))


def evaluate(model: BoundModel, values: ByRow, data: Dataset) -> tuple[Grid, Int[np.ndarray, " rows"]]:
    """Each row's responses, NaN where its run fails, and its status."""
    predict_all, runs, arguments = _job(model, values, data)
    prediction, status = jax.device_get(predict_all(*arguments))
    status = status[runs.run_of_row]
    return np.where(status[:, None] == Status.OK, runs.unpack(prediction), np.nan), status


def prepare_mesh_check(model: BoundModel, values: ByRow, data: Dataset) -> None:
    """Start compiling the finer model, without waiting."""
    if refinement := model.model.refinement:
        predict_all, _, arguments = _job(dataclasses.replace(model, model=refinement.model), values, data)
        predict_all.prepare(*arguments)


def mesh_notices(model: BoundModel, values: ByRow, data: Dataset, predicted: Grid) -> list[Notice]:
    """Solve again on the model's finer mesh, and name the row that moves most if any moves too far."""
    refinement = model.model.refinement
    if refinement is None:
        return []
    finer, _ = evaluate(dataclasses.replace(model, model=refinement.model), values, data)
    own = zip((*model.estimated, *model.measured), (*values.T, *predicted.T), strict=True)
    allowed = refinement.allowed({**data.conditions, **dict(own)})
    gap = np.where(np.isnan(predicted), 0.0, np.abs(finer - predicted))
    for row in np.flatnonzero(np.isnan(gap).any(axis=1)).tolist():
        return [Notice("mesh_error", f"{data.place(row)}: the solve fails on a finer mesh, so its error is unknown.")]
    excess = gap / (np.column_stack([allowed[name] for name in model.measured]) + 1e-300)
    if not excess.max() > 1:
        return []
    worst, column = np.unravel_index(np.nanargmax(excess), excess.shape)
    name = model.measured[column]
    message = (
        f"{data.place(int(worst))}: the mesh is too coarse, since a finer one moves {name} by "
        f"{gap[worst, column]:.2g} {model.model.responses[name].unit}. {refinement.remedy}"
    )
    return [Notice("mesh_error", message)]
