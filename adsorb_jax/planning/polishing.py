"""The second half of a search: move the finalists uphill by gradient, at full accuracy."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from adsorb_jax.execution.chunks import map_chunks
from adsorb_jax.execution.programs import Effort, program
from adsorb_jax.execution.progress import Progress
from adsorb_jax.numerics import ascent
from adsorb_jax.numerics.status import Accuracy, Status
from adsorb_jax.planning.criteria import AbstractCriterion, Score
from adsorb_jax.planning.forecast import Belief, Forecast, Forecaster
from adsorb_jax.planning.plan import Plan
from adsorb_jax.planning.screening import Finalist, effort, widened
from adsorb_jax.planning.space import Points, Space

_MOST_STEPS = 200
_FINALISTS_AT_ONCE = 64


class Proposal(NamedTuple):
    contest: tuple[int, ...]
    runs: Float[np.ndarray, "runs variables"]
    value: float
    regular: bool
    forecasts: list[Forecast]  # of each model in the contest, with the runs on the first axis


def _forecast_with_slopes(
    forecaster: Forecaster, candidates: Mapping[str, Array], directions: Mapping[str, Array]
) -> tuple[Forecast, Forecast, Array]:
    """Forecasts, and their derivatives along each of a candidate's directions."""

    def one(candidate: Mapping[str, Array], own: Mapping[str, Array]) -> tuple[Forecast, Forecast, Array]:
        def along(direction: Mapping[str, Array]) -> tuple[Forecast, Forecast, Array]:
            return jax.jvp(lambda x: forecaster(x, Accuracy.FULL), (candidate,), (direction,), has_aux=True)

        return jax.vmap(along, out_axes=(None, 0, None))(own)

    return jax.vmap(one)(candidates, directions)


def _score_with_gradient(
    criterion: AbstractCriterion, batch: tuple[Sequence[Belief], Sequence[Forecast], Sequence[Forecast]]
) -> tuple[Score, Array]:
    def one(
        beliefs: Sequence[Belief], forecasts: Sequence[Forecast], slopes: Sequence[Forecast]
    ) -> tuple[Score, Array]:
        def score(by_run: Sequence[Forecast]) -> tuple[Array, Score]:
            found = criterion(jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:]), by_run), beliefs)
            return found.value, found

        pull, found = jax.grad(score, has_aux=True)(forecasts)
        chained = jax.tree.map(
            lambda a, b: (a[:, None] * b).reshape(*b.shape[:2], -1).sum(axis=-1), pull, slopes
        )
        return found, jnp.ravel(sum(jax.tree.leaves(chained)))

    return jax.vmap(one)(*batch)


def _begin_all(points: Array) -> ascent.Climb:
    return jax.vmap(ascent.begin)(points)


def _advance_all(batch: tuple[ascent.Climb, Array, Array]) -> ascent.Climb:
    return jax.vmap(ascent.advance)(*batch)


def _evaluate(
    plan: Plan, space: Space, contests: np.ndarray, points: Points, stretch: Points
) -> tuple[Score, np.ndarray, list[Forecast]]:
    """Scores (minus infinity where a model fails), gradients in the unit box, and forecasts."""
    finalists, runs, variables = points.shape
    size = len(np.asarray(plan.beliefs[0].factor))
    ok = np.ones(finalists, dtype=bool)
    seated = None  # forecasts and slopes, by finalist and by seat in its contest
    for model in np.unique(contests):
        rows, seats = np.nonzero(contests == model)
        flat = points[rows].reshape(-1, variables)
        directions = stretch[rows].reshape(-1, variables, 1) * np.eye(variables)
        inputs = [dict(zip(space.variables, each.swapaxes(0, 1), strict=True)) for each in (flat, directions)]
        forecast_all = partial(program(_forecast_with_slopes, effort(plan)), plan.forecasters[model])
        *found, status = map_chunks(lambda both, f=forecast_all: f(*both), inputs, 4 if plan.dynamic else 32)
        ok[rows] &= (status.reshape(-1, runs) == Status.OK).all(axis=1)
        by_finalist = jax.tree.map(
            lambda leaf: leaf.reshape(-1, runs, *leaf.shape[1:]), [widened(f, size) for f in found]
        )
        if seated is None:
            seated = jax.tree.map(lambda leaf: np.zeros((*contests.shape, *leaf.shape[1:])), by_finalist)
        for target, leaf in zip(jax.tree.leaves(seated), jax.tree.leaves(by_finalist), strict=True):
            target[rows, seats] = leaf

    beliefs = jax.tree.map(lambda *leaves: np.stack(leaves)[contests], *plan.beliefs)
    batch = [
        [jax.tree.map(lambda leaf, seat=seat: leaf[:, seat], part) for seat in range(contests.shape[1])]
        for part in (beliefs, *(seated or ()))
    ]
    score_all = partial(program(_score_with_gradient, effort(plan)), plan.criterion)
    score, gradient = map_chunks(score_all, batch, _FINALISTS_AT_ONCE)
    value = np.where(ok & np.isfinite(score.value), score.value, -np.inf)
    return score._replace(value=value), gradient, batch[1]


def polish(plan: Plan, space: Space, finalists: Sequence[Finalist], progress: Progress) -> list[Proposal]:
    """Every finalist that can be scored, at its local maximum, best first."""
    contests = np.array([each.contest for each in finalists])
    starts = np.stack([each.runs for each in finalists])
    unit = space.to_unit(starts).reshape(len(starts), -1)
    climbs = map_chunks(program(_begin_all, Effort.QUICK), unit, _FINALISTS_AT_ONCE)
    for _ in range(_MOST_STEPS):
        progress("Polishing", int(climbs.done.sum()), len(starts))
        if climbs.done.all():
            break
        score, gradient, _ = _evaluate(
            plan, space, contests, *space.from_unit(climbs.trial.reshape(starts.shape), starts)
        )
        climbs = map_chunks(
            program(_advance_all, Effort.QUICK), (climbs, score.value, gradient), _FINALISTS_AT_ONCE
        )
    progress("Polishing", len(starts), len(starts))

    points, stretch = space.from_unit(climbs.x.reshape(starts.shape), starts)
    score, _, forecasts = _evaluate(plan, space, contests, points, stretch)
    return [
        Proposal(
            finalists[row].contest,
            points[row],
            float(score.value[row]),
            bool(score.regular[row]),
            jax.tree.map(lambda leaf, row=row: leaf[row], forecasts),
        )
        for row in np.argsort(-score.value, kind="stable")
        if np.isfinite(score.value[row])
    ]
