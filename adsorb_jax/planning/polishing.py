"""The second half of a search: move the finalists uphill by gradient, at full accuracy."""

from collections.abc import Sequence
from functools import partial
from operator import itemgetter
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from adsorb_jax.execution.chunks import map_chunks
from adsorb_jax.execution.programs import Effort, program
from adsorb_jax.execution.progress import Progress
from adsorb_jax.numerics import ascent
from adsorb_jax.numerics.status import Status
from adsorb_jax.planning.batches import Batches
from adsorb_jax.planning.criteria import AbstractCriterion, Score
from adsorb_jax.planning.forecast import Belief, Forecast
from adsorb_jax.planning.screening import Finalist
from adsorb_jax.planning.space import Points

_MOST_STEPS = 200
_FINALISTS_AT_ONCE = 64


class Proposal(NamedTuple):
    contest: tuple[int, ...]
    runs: Float[np.ndarray, "runs variables"]
    value: float
    regular: bool
    steepness: float  # of the criterion there, across the unit box; near zero at a true maximum
    forecasts: list[Forecast]  # of each model in the contest, with the runs on the first axis


class _Entry(NamedTuple):
    """One finalist, with a list item for each model in its contest."""

    beliefs: list[Belief]
    forecasts: list[Forecast]
    slopes: list[Forecast]


def _score_with_gradient_all(criterion: AbstractCriterion, entries: _Entry) -> tuple[Score, Array]:
    def one(entry: _Entry) -> tuple[Score, Array]:
        def score(by_run: list[Forecast]) -> tuple[Array, Score]:
            found = criterion(jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:]), by_run), entry.beliefs)
            return found.value, found

        def chain(pull: Array, slope: Array) -> Array:
            return (pull[:, None] * slope).reshape(*slope.shape[:2], -1).sum(axis=-1)

        pulls, found = jax.grad(score, has_aux=True)(entry.forecasts)
        return found, jnp.ravel(sum(jax.tree.leaves(jax.tree.map(chain, pulls, entry.slopes))))

    return jax.vmap(one)(entries)


def _begin_all(points: Array) -> ascent.Climb:
    return jax.vmap(ascent.begin)(points)


def _advance_all(batch: tuple[ascent.Climb, Array, Array]) -> ascent.Climb:
    return jax.vmap(ascent.advance)(*batch)


def _evaluate(
    batches: Batches, contests: Int[np.ndarray, "finalists seats"], points: Points, stretch: Points
) -> tuple[Score, np.ndarray, list[Forecast]]:
    """Scores (minus infinity where a model fails), gradients in the unit box, and forecasts."""
    _, runs, variables = points.shape
    by_model = []
    for model in np.unique(contests):
        rows = np.nonzero(contests == model)[0]
        by_model.append(batches.with_slopes(model, *(each[rows].reshape(-1, variables) for each in (points, stretch))))
    position = np.argsort(np.argsort(contests.ravel(), kind="stable")).reshape(contests.shape)
    forecasts, slopes, status = jax.tree.map(
        lambda *parts: np.concatenate(parts).reshape(-1, runs, *parts[0].shape[1:])[position], *by_model
    )
    beliefs = jax.tree.map(lambda *leaves: np.stack(leaves)[contests], *batches.beliefs)
    seats = [itemgetter(np.s_[:, seat]) for seat in range(contests.shape[1])]
    entries = _Entry(*([jax.tree.map(seat, part) for seat in seats] for part in (beliefs, forecasts, slopes)))
    score_all = partial(program(_score_with_gradient_all, batches.effort), batches.plan.criterion)
    score, gradient = map_chunks(score_all, entries, _FINALISTS_AT_ONCE)
    usable = (status == Status.OK).all(axis=(1, 2)) & np.isfinite(score.value)
    return score._replace(value=np.where(usable, score.value, -np.inf)), gradient, entries.forecasts


def polish(batches: Batches, finalists: Sequence[Finalist], progress: Progress) -> list[Proposal]:
    """Every finalist that can be scored, at its local maximum, best first."""
    space = batches.space
    contests = np.array([each.contest for each in finalists])
    starts = np.stack([each.runs for each in finalists])
    unit = space.to_unit(starts).reshape(len(starts), -1)
    climbs = map_chunks(program(_begin_all, Effort.QUICK), unit, _FINALISTS_AT_ONCE)
    for _ in range(_MOST_STEPS):
        progress("Polishing", int(climbs.done.sum()), len(starts))
        if climbs.done.all():
            break
        score, gradient, _ = _evaluate(batches, contests, *space.from_unit(climbs.trial.reshape(starts.shape), starts))
        climbs = map_chunks(program(_advance_all, Effort.QUICK), (climbs, score.value, gradient), _FINALISTS_AT_ONCE)
    progress("Polishing", len(starts), len(starts))

    points, stretch = space.from_unit(climbs.x.reshape(starts.shape), starts)
    score, _, forecasts = _evaluate(batches, contests, points, stretch)
    return [
        Proposal(
            finalists[row].contest,
            points[row],
            float(score.value[row]),
            bool(score.regular[row]),
            float(np.abs(climbs.uphill[row]).max()),
            jax.tree.map(itemgetter(row), forecasts),
        )
        for row in np.argsort(-score.value, kind="stable")
        if np.isfinite(score.value[row])
    ]
