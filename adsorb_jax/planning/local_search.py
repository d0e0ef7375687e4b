"""The second half of a search for a count of runs: move all the finalists uphill at once, at full accuracy."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Float

from adsorb_jax.execution.progress import Progress
from adsorb_jax.numerics import bfgs
from adsorb_jax.numerics.arrays import select
from adsorb_jax.planning.evaluation import Design, DesignEvaluator

SAME_DESIGN = 1e-2  # of each range

_MOST_STEPS = 200
_STALE_AFTER = 0.3  # of a range: how far a climb goes before it asks again whether to leave a bound

Unit = Float[np.ndarray, "finalists coordinates"]
Flags = Bool[np.ndarray, " finalists"]


class _Surface:
    """The ln efficiency around each finalist, in the unit box."""

    def __init__(self, evaluator: DesignEvaluator, finalists: Sequence[Design]) -> None:
        self.evaluator, self.smoothing = evaluator, evaluator.stages[0]
        self.model_sets, self.starts, self.weights = (np.array(each) for each in zip(*finalists, strict=True))
        self.resolution = evaluator.candidate_set.batches.resolution

    def __call__(self, unit: Unit, going: Flags, along: np.ndarray | None = None) -> tuple[np.ndarray, Unit]:
        """Of the climbs that are `going`, with the gradient `along` some coordinates or all. No more is solved."""
        evaluator, model_sets, weights = self.evaluator, self.model_sets[going], self.weights[going]
        points, stretch = evaluator.space.from_unit(unit.reshape(self.starts.shape)[going], self.starts[going])
        stretch = stretch if along is None else stretch * along[going].reshape(stretch.shape)
        measured = evaluator.measure(model_sets, points, stretch)
        found = evaluator.assess(model_sets, measured, weights, self.smoothing)
        allowed = measured.usable.all(axis=1) & evaluator.affordable(measured, weights)
        log_efficiency, gradient = np.full(len(unit), -np.inf), np.zeros_like(unit)
        log_efficiency[going] = np.where(allowed, found.smoothed, -np.inf)
        gradient[going] = found.by_run.reshape(len(points), -1)
        return log_efficiency, gradient

    def alike(self) -> Bool[np.ndarray, "finalists finalists"]:
        """Which differ only in what a climb can change."""
        listed = self.starts[..., self.evaluator.space.listed].reshape(len(self.starts), -1)
        fixed = np.hstack([self.model_sets, self.weights, listed])
        return (fixed[:, None] == fixed).all(axis=-1)


def _climb(surface: _Surface, climbs: bfgs.Climb, progress: Progress) -> tuple[bfgs.Climb, Flags]:
    """The climbs at their ends, and which of them are kept."""
    for _ in range(_MOST_STEPS):
        progress("Polishing", int(climbs.done.sum()), len(climbs.x))
        if climbs.done.all():
            break
        climbs = bfgs.advance(climbs, *surface(climbs.trial, ~climbs.done), surface.resolution)
    return climbs, np.ones(len(climbs.x), bool)


def _overtaken(climbs: bfgs.Climb, leaders: Bool[np.ndarray, "finalists finalists"]) -> Flags:
    """Which climbs have met a higher one among their `leaders`, and would only follow it."""
    met = np.abs(climbs.x[:, None] - climbs.x).max(axis=-1) < SAME_DESIGN
    return (met & leaders & (climbs.value > climbs.value[:, None])).any(axis=1)


def _climb_in_many(surface: _Surface, climbs: bfgs.Climb, progress: Progress) -> tuple[bfgs.Climb, Flags]:
    """Most variables are soon held at a bound. Their slopes are taken again now and then, and always at the end."""
    count, alike = len(climbs.x), surface.alike()
    kept, held = np.ones(count, bool), np.zeros(climbs.x.shape, bool)
    checked = climbs.x  # where every slope was last taken
    for _ in range(_MOST_STEPS):
        ending = climbs.done & held.any(axis=1) & (checked != climbs.x).any(axis=1)
        going = kept & (ending | ~climbs.done)
        progress("Polishing", int(count - going.sum()), count)
        if not going.any():
            break
        trial = select(ending, climbs.x, climbs.trial)
        along = ~held | (ending | (np.abs(trial - checked).max(axis=1) > _STALE_AFTER))[:, None]
        value, gradient = surface(trial, going, along)
        checked = np.where((along.all(axis=1) & (ending | (value > climbs.value)))[:, None], trial, checked)
        freed = ending & bfgs.is_held(trial, np.where(held, -gradient, 0.0)).any(axis=1)
        climbs = climbs._replace(trial=trial, value=np.where(freed, -np.inf, climbs.value), done=climbs.done & ~freed)
        climbs = bfgs.advance_in_many(climbs, value, np.where(along, gradient, climbs.uphill), surface.resolution)
        held = bfgs.is_held(climbs.x, climbs.uphill)
        kept &= ~_overtaken(climbs, alike & kept)
    return climbs._replace(uphill=climbs.uphill * ~held), kept


def polish(
    evaluator: DesignEvaluator, finalists: Sequence[Design], progress: Progress
) -> tuple[list[Design], Float[np.ndarray, " polished"]]:
    """The finalists at their local maxima or against a constraint, and how steep the ln efficiency still is there.

    Of those that meet on the way, only one may come back.
    """
    space, surface = evaluator.space, _Surface(evaluator, finalists)
    starts, climb = surface.starts, _climb_in_many if evaluator.candidate_set.is_scattered else _climb
    unit = space.to_unit(starts).reshape(len(starts), -1)
    climbs, kept = climb(surface, bfgs.begin(unit), progress)
    progress("Polishing", len(starts), len(starts))
    points, _ = space.from_unit(climbs.x.reshape(starts.shape), starts)
    points = np.where((climbs.x != unit).reshape(starts.shape), points, starts)
    polished = [finalists[each]._replace(runs=points[each]) for each in np.flatnonzero(kept).tolist()]
    return polished, np.abs(climbs.uphill[kept]).max(axis=1)
