"""Checking the mesh at proposed runs, which are often more extreme than any in the data."""

import numpy as np

from adsorb_jax.data.dataset import Dataset
from adsorb_jax.errors import Notice
from adsorb_jax.estimation.prediction import evaluate, mesh_notices, predicted_by_the_kernel, prepare_mesh_check
from adsorb_jax.planning.space import Points, Space
from adsorb_jax.study.design.models import RivalModel


def _as_rows(rival_model: RivalModel, space: Space, runs: Points) -> Dataset:
    """A row for each sample, numbered by its run."""
    predictor = rival_model.predictor
    by_run = [predictor.conditions(dict(zip(space.variables, run, strict=True))) for run in runs]
    samples = predictor.measurements // len(predictor.model.measured)
    conditions = {name: np.concatenate([np.broadcast_to(run[name], samples) for run in by_run]) for name in by_run[0]}
    numbers = np.repeat(np.arange(1, len(runs) + 1), samples)
    nothing = np.zeros((len(numbers), 0))
    return Dataset(f"{rival_model.label} on the proposed runs", numbers, conditions, (), nothing, nothing, nothing)


def coarse_meshes(rival_model: RivalModel, space: Space, runs: Points, compiled: bool = True) -> list[Notice]:
    """Over draws, it is checked at the median of each parameter. `compiled` says that the model has its kernel."""
    predictor = rival_model.predictor
    if not ((refinement := predictor.model.model.refinement) and refinement.allowed):
        return []
    data, values = _as_rows(rival_model, space, runs), np.median(np.atleast_2d(predictor.parameters), axis=0)
    own = values if predictor.index is None else values[np.asarray(predictor.index)]
    values = np.tile(own, (len(data.row_numbers), 1))
    prepare_mesh_check(predictor.model, values, data)
    given = predictor.model, values, data
    return mesh_notices(*given, predicted_by_the_kernel(*given) if compiled else evaluate(*given)[0])
