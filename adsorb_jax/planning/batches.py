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
from adsorb_jax.planning.forecast import Forecast, Forecaster
from adsorb_jax.planning.plan import Plan
from adsorb_jax.planning.space import Points, Space

Statuses = Int[np.ndarray, " candidates"]

_WORTH_A_LOOSE_PROGRAM = 50_000  # static candidates; fewer are done sooner than it would compile


def _loosely_all(forecaster: Forecaster, candidates: Mapping[str, Array]) -> tuple[Forecast, Array]:
    return jax.vmap(lambda candidate: forecaster(candidate, Accuracy.SCREEN))(candidates)


def _with_slopes_all(forecaster: Forecaster, batch: Sequence[Mapping[str, Array]]) -> tuple[Forecast, Forecast, Array]:
    def one(candidate: Mapping[str, Array], directions: Mapping[str, Array]) -> tuple[Forecast, Forecast, Array]:
        def along(direction: Mapping[str, Array]) -> tuple[Forecast, Forecast, Array]:
            return jax.jvp(lambda x: forecaster(x, Accuracy.FULL), (candidate,), (direction,), has_aux=True)

        return jax.vmap(along, out_axes=(None, 0, None))(directions)

    return jax.vmap(one)(*batch)


class Batches:
    def __init__(self, plan: Plan, space: Space) -> None:
        self.plan, self.space = plan, space
        self.beliefs = [each.widened(plan.width) for each in plan.beliefs]
        self.effort = Effort.THOROUGH if plan.dynamic else Effort.QUICK
        self._chunk = 4 if plan.dynamic else 128
        self._with_slopes = program(_with_slopes_all, self.effort)
        blank = np.zeros((self._chunk, len(space.variables)))
        for forecaster in plan.forecasters:
            self._with_slopes.prepare(forecaster, self._inputs(blank, blank))

    def _named(self, array: np.ndarray) -> dict[str, np.ndarray]:
        return dict(zip(self.space.variables, array.swapaxes(0, 1), strict=True))

    def _inputs(self, points: Points, stretch: Points) -> list[dict[str, np.ndarray]]:
        return [self._named(points), self._named(stretch[:, :, None] * np.eye(points.shape[1]))]

    def _widened(self, forecast: Forecast) -> Forecast:
        """With the idle parameters of `Belief.widened`, which no run is sensitive to."""
        *batch, own = forecast.sensitivity.shape
        idle = np.zeros((*batch, self.plan.width - own))
        return Forecast._make((forecast.prediction, forecast.sd, np.concatenate([forecast.sensitivity, idle], axis=-1)))

    def with_slopes(self, model: int, points: Points, stretch: Points) -> tuple[Forecast, Forecast, Statuses]:
        """At full accuracy, with derivatives along each variable, multiplied by its `stretch`."""
        forecast_all = partial(self._with_slopes, self.plan.forecasters[model])
        forecast, slopes, status = map_chunks(forecast_all, self._inputs(points, stretch), self._chunk)
        return self._widened(forecast), self._widened(slopes), status

    def screened(self, model: int, points: Points) -> tuple[Forecast, Statuses]:
        """At screening accuracy or better."""
        if not self.plan.dynamic and len(points) < _WORTH_A_LOOSE_PROGRAM:
            forecast, _, status = self.with_slopes(model, points, np.zeros_like(points))
            return forecast, status
        forecast_all = partial(program(_loosely_all, Effort.THOROUGH), self.plan.forecasters[model])
        forecast, status = map_chunks(forecast_all, self._named(points), self.plan.chunk)
        return self._widened(forecast), status
