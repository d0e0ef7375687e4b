"""Predictions for rows of conditions, each with its own parameters."""

import dataclasses
from functools import partial
from typing import Any

import numpy as np

from adsorb_jax.data.planned_noise import PlannedNoise
from adsorb_jax.execution.chunks import map_chunks
from adsorb_jax.execution.programs import Effort, program
from adsorb_jax.model.base import Columns
from adsorb_jax.model.bound import BoundModel
from adsorb_jax.planning.campaigns.batch_fit import exactly_all
from adsorb_jax.planning.predictor import Predictor, RunPrediction

_ROWS_AT_ONCE = 64


def forecast_rows(
    model: BoundModel, noise: PlannedNoise, reported: Any, rows: tuple[np.ndarray, np.ndarray, Columns], how: Effort
) -> tuple[RunPrediction, np.ndarray]:
    """Each row has its own parameters, their scale, and its conditions."""
    # The floor lets a blank, which has no noise under a share of the prediction, have a sensitivity.
    noise = dataclasses.replace(noise, constant=np.maximum(noise.constant, 1e-200))
    predictor = Predictor(model, 0.0, 0.0, noise, {}, dict.fromkeys(rows[2], (1.0, 0.0)), reported)
    return map_chunks(partial(program(exactly_all, how), predictor), rows, _ROWS_AT_ONCE)
