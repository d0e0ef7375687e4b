"""The first half of a search: score a grid, and pick the designs worth polishing."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from adsorb_jax.errors import ComputationError
from adsorb_jax.execution.chunks import map_chunks
from adsorb_jax.execution.programs import program
from adsorb_jax.execution.progress import Progress
from adsorb_jax.numerics.status import Status
from adsorb_jax.planning.batches import Batches
from adsorb_jax.planning.criteria import AbstractCriterion
from adsorb_jax.planning.forecast import Belief, Forecast
from adsorb_jax.planning.space import Grid, Space

_PEAKS_FOR_EACH_CONTEST = 4
_EXCHANGE_STARTS = 4
_MOST_EXCHANGE_PASSES = 8
_SCORED_AT_ONCE = 1024


class Finalist(NamedTuple):
    contest: tuple[int, ...]
    runs: Float[np.ndarray, "runs variables"]


def _score_all(
    criterion: AbstractCriterion, beliefs: Sequence[Belief], held: Sequence[Forecast], tried: Sequence[Forecast]
) -> Array:
    def score(added: Sequence[Forecast]) -> Array:
        return criterion(jax.tree.map(lambda a, b: jnp.concatenate([a, b]), held, added), beliefs).value

    return jax.vmap(score)(tried)


@dataclass(frozen=True)
class _Contest:
    """One contest's forecasts over the whole grid."""

    batches: Batches
    beliefs: list[Belief]
    forecasts: list[Forecast]
    ok: Bool[np.ndarray, " candidates"]

    def scores(self, held: Sequence[int | None]) -> Float[np.ndarray, " candidates"]:
        """Each candidate's score when added to the `held` ones. None is a place not yet filled."""
        rows = np.array([each or 0 for each in held], dtype=int)
        filled = np.array([each is not None for each in held], dtype=bool)[:, None]
        fixed = [
            (
                np.where(filled, each.prediction[rows], 0.0).ravel(),
                np.where(filled, each.sd[rows], 1.0).ravel(),
                np.where(filled[..., None], each.sensitivity[rows], 0.0).reshape(-1, each.sensitivity.shape[-1]),
            )
            for each in self.forecasts
        ]
        score_all = program(_score_all, self.batches.effort)
        score = partial(score_all, self.batches.plan.criterion, self.beliefs, list(map(Forecast._make, fixed)))
        values = map_chunks(score, self.forecasts, _SCORED_AT_ONCE)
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


def _peaks(scores: np.ndarray, grid: Grid, space: Space) -> list[tuple[int, ...]]:
    """The highest local maxima, as designs of one run. A plateau counts once."""
    surface = scores.reshape(grid.shape)
    is_peak = np.isfinite(surface)
    for axis in space.ranges:
        along, flags = np.moveaxis(surface, axis, 0), np.moveaxis(is_peak, axis, 0)
        flags[1:] &= along[1:] > along[:-1]
        flags[:-1] &= along[:-1] >= along[1:]
    found = np.flatnonzero(is_peak)
    return [(int(peak),) for peak in found[np.argsort(-scores[found], kind="stable")[:_PEAKS_FOR_EACH_CONTEST]]]


def screen(batches: Batches, grid: Grid, runs: int, seed: int, progress: Progress) -> list[Finalist]:
    plan = batches.plan
    points = np.stack(list(grid.columns(range(grid.size)).values()), axis=-1)
    steps = len(plan.forecasters) + len(plan.contests)
    screened = []
    for model in range(len(plan.forecasters)):
        progress("Screening", model, steps)
        screened.append(batches.screened(model, points))
    forecasts, statuses = zip(*screened, strict=True)

    random = np.random.default_rng(seed)
    finalists = []
    for done, members in enumerate(plan.contests, start=len(screened)):
        progress("Screening", done, steps)
        ok = np.all([statuses[m] == Status.OK for m in members], axis=0)
        if not ok.any():
            continue
        contest = _Contest(batches, [batches.beliefs[m] for m in members], [forecasts[m] for m in members], ok)
        if runs == 1:
            designs = _peaks(contest.scores([]), grid, batches.space)
        else:
            starts = random.choice(np.flatnonzero(ok), (_EXCHANGE_STARTS, runs)).tolist()
            starts[0] = [None] * runs  # built up greedily
            designs = list(dict.fromkeys(map(contest.exchange, starts)))
        finalists += [Finalist(members, points[list(design)]) for design in designs]
    progress("Screening", steps, steps)
    if not finalists:
        commonest = Status(int(np.bincount(np.max(statuses, axis=0)).argmax()) or Status.NOT_FINITE)
        raise ComputationError(
            f"No candidate in [design.space] could be scored: {commonest.meaning}. "
            "Check the ranges and the parameter values."
        )
    return finalists
