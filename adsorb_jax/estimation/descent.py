"""Weighted least squares from many starts at once: the one compiled program of a fit."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from adsorb_jax.data.dataset import Grid
from adsorb_jax.estimation.problem import Problem, Vector
from adsorb_jax.execution.chunks import pad
from adsorb_jax.execution.programs import Effort, Program, program
from adsorb_jax.model.base import Values
from adsorb_jax.model.bound import BoundModel
from adsorb_jax.numerics.least_squares import Box, Minimum, minimise
from adsorb_jax.numerics.status import Accuracy, Status

STARTS = 16
_MOST_RUNS_COMPILED_QUICKLY = 256


class _Target(NamedTuple):
    conditions: Values
    observed: Float[Array, "runs measurements"]
    weight: Float[Array, "runs measurements"]
    prior_mean: Float[Array, " parameters"]
    prior_weight: Float[Array, " parameters"]


def _descend_all(
    model: BoundModel,
    target: _Target,
    box: Box,
    starts: Float[Array, "starts parameters"],
    max_steps: ArrayLike,
) -> Minimum:
    def linearise(coordinates: Array) -> tuple[Array, Array, tuple[Array, Array]]:
        values = jnp.where(box.alike, jnp.exp(coordinates), coordinates)
        scale = jnp.where(box.alike, values, 1.0)
        prediction, sensitivity, status = jax.vmap(
            lambda conditions: model.linearise(values, scale, conditions, Accuracy.FULL)
        )(target.conditions)
        solved = (status == Status.OK.value)[:, None]
        misfit = jnp.where(solved, (prediction - target.observed) * target.weight, jnp.nan)
        jacobian = (sensitivity * target.weight[:, :, None]).reshape(-1, len(scale))
        return (
            jnp.concatenate([misfit.ravel(), (values - target.prior_mean) * target.prior_weight]),
            jnp.concatenate([jacobian, jnp.diag(scale * target.prior_weight)]),
            (prediction, status),
        )

    blank = (jnp.zeros_like(target.observed), jnp.zeros(len(target.observed), dtype=jnp.int32))
    return jax.vmap(lambda start: minimise(linearise, start, box, max_steps, blank))(starts)


@dataclass(frozen=True)
class Descent:
    """Where the best start ended. `cost` includes priors, but not the scatter within summarised rows."""

    coordinates: Vector
    cost: float
    factor: Float[np.ndarray, "parameters+1 parameters+1"]  # of the whitened [Jacobian | residuals]
    prediction: Grid
    status: Int[np.ndarray, " rows"]
    converged: bool
    variance: Grid  # that weighted the rows

    @property
    def failed(self) -> bool:
        return not np.isfinite(self.cost)


def _call(
    problem: Problem, variance: Grid, starts: np.ndarray, max_steps: int
) -> tuple[Program[Minimum], tuple[Any, ...]]:
    runs, data, coordinates = problem.runs, problem.data, problem.coordinates
    observed, weight = runs.pack(data.mean), runs.pack(np.sqrt(data.count / variance))
    target = _Target._make((runs.conditions, observed, weight, coordinates.prior_mean, coordinates.prior_weight))
    box = Box._make((coordinates.low, coordinates.high, coordinates.logarithmic))
    small = problem.model.model.axis is None and runs.shape[0] <= _MOST_RUNS_COMPILED_QUICKLY
    descend_all = program(_descend_all, Effort.QUICK if small else Effort.THOROUGH)
    return descend_all, (problem.model, target, box, pad(starts, STARTS), max_steps)


def prepare(problem: Problem) -> None:
    """Start compiling the problem's descent, without waiting."""
    descend_all, arguments = _call(problem, np.ones_like(problem.data.mean), problem.coordinates.low[None], 0)
    descend_all.prepare(*arguments)


def descend(
    problem: Problem, variance: Grid, starts: Float[np.ndarray, "starts parameters"], max_steps: int
) -> Descent:
    """Minimise from up to `STARTS` starts. Among equal minima, the earliest start wins."""
    runs = problem.runs
    descend_all, arguments = _call(problem, variance, starts, max_steps)
    minima = jax.device_get(descend_all(*arguments))
    equal_best = minima.cost <= minima.cost.min() * (1 + 1e-10)
    best = np.argmax(equal_best.astype(int) + (equal_best & minima.converged))
    prediction, status = minima.extra
    return Descent(
        minima.x[best],
        float(minima.cost[best]),
        minima.factor[best],
        runs.unpack(prediction[best]),
        status[best][runs.run_of_row],
        bool(minima.converged[best]),
        variance,
    )
