"""The first half of a search: score a grid loosely, and pick the designs worth polishing.

Each model and the criterion are programs of their own, so a change in which models are adequate
reuses them all.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from adsorb_jax.errors import ComputationError
from adsorb_jax.execution.chunks import map_chunks
from adsorb_jax.execution.programs import Effort, program
from adsorb_jax.execution.progress import Progress
from adsorb_jax.numerics.status import Accuracy, Status
from adsorb_jax.planning.criteria import AbstractCriterion
from adsorb_jax.planning.forecast import Belief, Forecast, Forecaster
from adsorb_jax.planning.plan import Plan
from adsorb_jax.planning.space import Grid, Space

_PEAKS_FOR_EACH_CONTEST = 4
_EXCHANGE_STARTS = 4
_MOST_EXCHANGE_PASSES = 8


class Finalist(NamedTuple):
    contest: tuple[int, ...]
    runs: Float[np.ndarray, "runs variables"]


def effort(plan: Plan) -> Effort:
    return Effort.THOROUGH if plan.dynamic else Effort.QUICK


def widened(forecast: Forecast, size: int) -> Forecast:
    """Batched forecasts with the idle parameters of `Belief.widened`, which no run is sensitive to."""
    *batch, own = forecast.sensitivity.shape
    return forecast._replace(
        sensitivity=np.concatenate([forecast.sensitivity, np.zeros((*batch, size - own))], -1)
    )


def _forecast_all(forecaster: Forecaster, candidates: Mapping[str, Array]) -> tuple[Forecast, Array]:
    return jax.vmap(lambda candidate: forecaster(candidate, Accuracy.SCREEN))(candidates)


def _score_all(
    criterion: AbstractCriterion,
    beliefs: Sequence[Belief],
    held: Sequence[Forecast],
    tried: Sequence[Forecast],
) -> Array:
    def score(added: Sequence[Forecast]) -> Array:
        return criterion(jax.tree.map(lambda a, b: jnp.concatenate([a, b]), held, added), beliefs).value

    return jax.vmap(score)(tried)


class _Screen:
    """One contest's forecasts over the whole grid."""

    def __init__(
        self, plan: Plan, beliefs: list[Belief], forecasts: list[Forecast], ok: np.ndarray, chunk: int
    ):
        self.plan, self.beliefs, self.forecasts, self.ok, self.chunk = plan, beliefs, forecasts, ok, chunk

    def scores(self, held: Sequence[int | None]) -> Float[np.ndarray, " candidates"]:
        """Each candidate's score when added to the `held` ones. None is a place not yet filled."""
        rows = np.array([each or 0 for each in held], dtype=int)
        filled = np.array([each is not None for each in held], dtype=bool)[:, None]
        fixed = [
            Forecast(
                np.where(filled, each.prediction[rows], 0.0).ravel(),
                np.where(filled, each.sd[rows], 1.0).ravel(),
                np.where(filled[..., None], each.sensitivity[rows], 0.0).reshape(
                    -1, each.sensitivity.shape[-1]
                ),
            )
            for each in self.forecasts
        ]
        score = program(_score_all, effort(self.plan))
        values = map_chunks(
            lambda tried: score(self.plan.criterion, self.beliefs, fixed, tried), self.forecasts, self.chunk
        )
        return np.where(self.ok & np.isfinite(values), values, -np.inf)

    def exchange(self, design: list[int | None]) -> tuple[int, ...]:
        """Replace each run in turn by the best candidate, until none changes."""
        for _ in range(_MOST_EXCHANGE_PASSES):
            before = list(design)
            for place in range(len(design)):
                design[place] = int(np.argmax(self.scores(design[:place] + design[place + 1 :])))
            if design == before:
                break
        return tuple(sorted(each for each in design if each is not None))


def _peaks(scores: np.ndarray, grid: Grid, space: Space) -> Int[np.ndarray, " peaks"]:
    """The highest local maxima. A plateau counts once."""
    surface = scores.reshape(grid.shape)
    is_peak = np.isfinite(surface)
    for axis in space.ranges:
        along, flags = np.moveaxis(surface, axis, 0), np.moveaxis(is_peak, axis, 0)
        flags[1:] &= along[1:] > along[:-1]
        flags[:-1] &= along[:-1] >= along[1:]
    found = np.flatnonzero(is_peak)
    return found[np.argsort(-scores[found], kind="stable")[:_PEAKS_FOR_EACH_CONTEST]]


def screen(plan: Plan, space: Space, grid: Grid, runs: int, seed: int, progress: Progress) -> list[Finalist]:
    chunk = 64 if plan.dynamic else 2048
    columns = grid.columns(range(grid.size))
    points = np.stack(list(columns.values()), axis=-1)
    size = len(np.asarray(plan.beliefs[0].factor))
    forecasts, statuses = [], []
    for done, forecaster in enumerate(plan.forecasters):
        progress("Screening", done, len(plan.forecasters) + 1)
        forecast_all = partial(program(_forecast_all, effort(plan)), forecaster)
        forecast, status = map_chunks(forecast_all, columns, chunk)
        forecasts.append(widened(forecast, size))
        statuses.append(status)

    random = np.random.default_rng(seed)
    finalists = []
    for contest in plan.contests:
        ok = np.all([statuses[m] == Status.OK for m in contest], axis=0)
        if not ok.any():
            continue
        grid_screen = _Screen(
            plan, [plan.beliefs[m] for m in contest], [forecasts[m] for m in contest], ok, chunk
        )
        if runs == 1:
            designs: list[tuple[int, ...]] = [
                (int(peak),) for peak in _peaks(grid_screen.scores([]), grid, space)
            ]
        else:
            drawn = random.choice(np.flatnonzero(ok), (_EXCHANGE_STARTS - 1, runs)).tolist()
            designs = list(dict.fromkeys(grid_screen.exchange(start) for start in [[None] * runs, *drawn]))
        finalists += [Finalist(contest, points[list(design)]) for design in designs]
    progress("Screening", len(plan.forecasters) + 1, len(plan.forecasters) + 1)
    if not finalists:
        commonest = Status(int(np.bincount(np.max(statuses, axis=0)).argmax()) or Status.NOT_FINITE)
        raise ComputationError(
            f"No candidate in [design.space] could be scored: {commonest.meaning}. "
            "Check the ranges and the parameter values."
        )
    return finalists
