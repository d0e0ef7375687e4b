"""Forecasts of many candidates, in chunks of a fixed size.

Each model is a program of its own, apart from the criterion, so a change in which models are
adequate reuses them all.
"""

from collections.abc import Mapping, Sequence
from functools import partial

import jax
import numpy as np
from jaxtyping import Array, Int

from adsorb_jax.execution.chunks import map_chunks
from adsorb_jax.execution.programs import Effort, program
from adsorb_jax.numerics.status import Accuracy
from adsorb_jax.planning.predictor import Predictor, RunPrediction
from adsorb_jax.planning.problem import DesignProblem
from adsorb_jax.planning.space import Points, Space

Statuses = Int[np.ndarray, " candidates"]

_WORTH_A_PROGRAM = 50_000  # static candidates; fewer are done sooner than it would compile


def _loosely_all(predictor: Predictor, candidates: Mapping[str, Array]) -> tuple[RunPrediction, Array]:
    return jax.vmap(lambda candidate: predictor(candidate, Accuracy.SCREEN))(candidates)


def _exactly_all(predictor: Predictor, candidates: Mapping[str, Array]) -> tuple[RunPrediction, Array]:
    return jax.vmap(lambda candidate: predictor(candidate, Accuracy.FULL))(candidates)


def _with_slopes_all(
    predictor: Predictor, batch: Sequence[Mapping[str, Array]]
) -> tuple[RunPrediction, RunPrediction, Array]:
    def one(
        candidate: Mapping[str, Array], directions: Mapping[str, Array]
    ) -> tuple[RunPrediction, RunPrediction, Array]:
        def along(direction: Mapping[str, Array]) -> tuple[RunPrediction, RunPrediction, Array]:
            return jax.jvp(lambda x: predictor(x, Accuracy.FULL), (candidate,), (direction,), has_aux=True)

        return jax.vmap(along, out_axes=(None, 0, None))(directions)

    return jax.vmap(one)(*batch)


class Batches:
    def __init__(self, plan: DesignProblem, space: Space) -> None:
        self.plan, self.space = plan, space
        laborious = plan.draws > 1 or any(each.model.model.iterative for each in plan.predictors)
        self.effort = Effort.QUICK if not plan.heavy else Effort.THOROUGH if laborious else Effort.MODERATE
        self._chunk = 4 if plan.heavy else 128
        self._with_slopes = program(_with_slopes_all, self.effort)
        blank = np.zeros((self._chunk, len(space.variables)))
        # With lists alone every slope is zero, and a dear model's would take longer to compile than the search.
        self._rigid = plan.heavy and not space.ranges
        for predictor in () if self._rigid else plan.predictors:
            self._with_slopes.prepare(predictor, self._inputs(blank, blank))

    def _inputs(self, points: Points, stretch: Points) -> list[dict[str, np.ndarray]]:
        return [self.space.named(points), self.space.named(stretch[:, :, None] * np.eye(points.shape[1]))]

    def with_slopes(self, model: int, points: Points, stretch: Points) -> tuple[RunPrediction, RunPrediction, Statuses]:
        """At full accuracy, with derivatives along each variable, multiplied by its `stretch`."""
        if self._rigid:
            forecast, status = self.plain(model, points, Accuracy.FULL)
            still = jax.tree.map(lambda each: np.zeros((*points.shape, *each.shape[1:])), forecast)
            return forecast, still, status
        forecast_all = partial(self._with_slopes, self.plan.predictors[model])
        forecast, slopes, status = map_chunks(forecast_all, self._inputs(points, stretch), self._chunk)
        return forecast.widened(self.plan.width), slopes.widened(self.plan.width), status

    def plain(self, model: int, points: Points, accuracy: Accuracy) -> tuple[RunPrediction, Statuses]:
        """At `accuracy` or better."""
        if not self.plan.heavy and len(points) < _WORTH_A_PROGRAM:
            forecast, _, status = self.with_slopes(model, points, np.zeros_like(points))
            return forecast, status
        effort = self.effort if len(points) < _WORTH_A_PROGRAM else Effort.THOROUGH
        kernel = program(_loosely_all if accuracy is Accuracy.SCREEN else _exactly_all, effort)
        forecast_all = partial(kernel, jax.device_put(self.plan.predictors[model]))
        forecast, status = map_chunks(forecast_all, self.space.named(points), self.plan.chunk)
        return forecast.widened(self.plan.width), status
