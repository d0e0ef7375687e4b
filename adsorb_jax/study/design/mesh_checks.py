"""Checking the mesh at proposed runs, which are often more extreme than any in the data."""

import numpy as np

from adsorb_jax.data.dataset import Dataset
from adsorb_jax.errors import Notice
from adsorb_jax.estimation.prediction import evaluate, mesh_notices, prepare_mesh_check
from adsorb_jax.planning.space import Points, Space
from adsorb_jax.study.design.models import Contender


def _as_rows(contender: Contender, space: Space, runs: Points) -> Dataset:
    """A row for each sample, numbered by its run."""
    forecaster = contender.forecaster
    by_run = [forecaster.conditions(dict(zip(space.variables, run, strict=True))) for run in runs]
    samples = forecaster.measurements // len(forecaster.model.measured)
    conditions = {name: np.concatenate([np.broadcast_to(run[name], samples) for run in by_run]) for name in by_run[0]}
    numbers = np.repeat(np.arange(1, len(runs) + 1), samples)
    nothing = np.zeros((len(numbers), 0))
    return Dataset(f"{contender.label} on the proposed runs", numbers, conditions, (), nothing, nothing, nothing)


def coarse_meshes(contender: Contender, space: Space, runs: Points) -> list[Notice]:
    """Over draws, it is checked at the median of each parameter."""
    forecaster = contender.forecaster
    if forecaster.model.model.refinement is None:
        return []
    data, values = _as_rows(contender, space, runs), np.median(np.atleast_2d(forecaster.parameters), axis=0)
    own = values if forecaster.index is None else values[np.asarray(forecaster.index)]
    values = np.tile(own, (len(data.row_numbers), 1))
    prepare_mesh_check(forecaster.model, values, data)
    return mesh_notices(forecaster.model, values, data, evaluate(forecaster.model, values, data)[0])
