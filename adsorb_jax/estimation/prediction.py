"""A model's predictions for rows of conditions, and the error of the mesh that they were solved on."""

import dataclasses

import numpy as np
from jaxtyping import Float, Int

from adsorb_jax.data.dataset import Dataset, Grid
from adsorb_jax.data.runs import Runs
from adsorb_jax.errors import Notice
from adsorb_jax.execution.progress import labels, name_model
from adsorb_jax.model.base import Refinement
from adsorb_jax.model.bound import BoundModel
from adsorb_jax.model.kernel import Conditions, linearise_runs, prepare_kernel, without_sensitivities
from adsorb_jax.numerics.status import Accuracy, Status

ByRow = Float[np.ndarray, "rows estimated"]


def _runs(model: BoundModel, values: ByRow, data: Dataset) -> tuple[Runs, BoundModel, Conditions]:
    runs = Runs.of(data, model.model.axis)
    return runs, *without_sensitivities(
        dataclasses.replace(model, erring=()), runs.by_run(values), runs.conditions(data)
    )


def evaluate(model: BoundModel, values: ByRow, data: Dataset) -> tuple[Grid, Int[np.ndarray, " rows"]]:
    """Each row's responses, NaN where its run fails, and its status."""
    runs, model, conditions = _runs(model, values, data)
    nothing = np.zeros((runs.shape[0], 0))
    found = linearise_runs(model, nothing, nothing, conditions, Accuracy.FULL)
    status = found.status[runs.run_of_row]
    return np.where(status[:, None] == Status.OK, runs.unpack(found.prediction), np.nan), status


def predicted_by_the_kernel(model: BoundModel, values: ByRow, data: Dataset) -> Grid:
    """As `evaluate`, where the kernel with sensitivities has been compiled already."""
    runs = Runs.of(data, model.model.axis)
    found = linearise_runs(model, runs.by_run(values), runs.by_run(values), runs.conditions(data), Accuracy.FULL)
    return np.where(found.status[runs.run_of_row, None] == Status.OK, runs.unpack(found.prediction), np.nan)


def finer_model(model: BoundModel, refinement: Refinement) -> BoundModel:
    name_model(
        refinement.model,
        f"{labels.get(id(model.model), 'the model').partition(',')[0]}, to check its {refinement.name}",
    )
    return dataclasses.replace(model, model=refinement.model)


def prepare_mesh_check(model: BoundModel, values: ByRow, data: Dataset) -> None:
    """Start compiling the finer model, without waiting."""
    if (refinement := model.model.refinement) and refinement.allowed:
        prepare_kernel(*_runs(finer_model(model, refinement), values, data)[1:])


def finer_gap(model: BoundModel, values: ByRow, data: Dataset, predicted: Grid) -> Grid | None:
    """How far the model's finer form moves each prediction; NaN where it fails, and None if there is no such form."""
    refinement = model.model.refinement
    if refinement is None:
        return None
    return np.where(np.isnan(predicted), 0.0, evaluate(finer_model(model, refinement), values, data)[0] - predicted)


def mesh_notices(
    model: BoundModel, values: ByRow, data: Dataset, predicted: Grid, gap: Grid | None = None
) -> list[Notice]:
    """Solve again on the model's finer mesh, and name the row that moves most if any moves too far."""
    refinement = model.model.refinement
    if gap is None and refinement and refinement.allowed:
        gap = finer_gap(model, values, data, predicted)
    if refinement is None or gap is None:
        return []
    gap, code = np.abs(gap), f"{refinement.name}_error"
    for row in np.flatnonzero(np.isnan(gap).any(axis=1)).tolist():
        return [Notice(code, f"{data.place(row)}: a finer solve fails, so the {refinement.name}'s error is unknown.")]
    if refinement.allowed is None:
        return []
    own = zip((*model.estimated, *model.measured), (*values.T, *predicted.T), strict=True)
    allowed = refinement.allowed({**data.conditions, **dict(own)})
    excess = gap / (np.column_stack([allowed[name] for name in model.measured]) + 1e-300)
    if not excess.max() > 1:
        return []
    worst, column = np.unravel_index(np.nanargmax(excess), excess.shape)
    name = model.measured[column]
    message = (
        f"{data.place(int(worst))}: the {refinement.name} is too coarse, since a finer solve moves {name} by "
        f"{gap[worst, column]:.2g} {model.model.responses[name].unit}. {refinement.remedy}"
    )
    return [Notice(code, message)]
