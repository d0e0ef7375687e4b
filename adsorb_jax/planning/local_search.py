"""The second half of a search for a count of runs: move all the finalists uphill at once, at full accuracy."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from adsorb_jax.execution.progress import Progress
from adsorb_jax.numerics import bfgs
from adsorb_jax.planning.evaluation import Design, DesignEvaluator

_MOST_STEPS = 200


def polish(
    evaluator: DesignEvaluator, finalists: Sequence[Design], progress: Progress
) -> tuple[list[Design], Float[np.ndarray, " finalists"]]:
    """Each finalist at its local maximum or against a constraint, and how steep the ln efficiency still is there."""
    space = evaluator.space
    model_sets, starts, weights = (np.array(each) for each in zip(*finalists, strict=True))
    unit = space.to_unit(starts).reshape(len(starts), -1)
    climbs, is_wide = bfgs.begin(unit), evaluator.candidate_set.is_scattered
    advance = bfgs.advance_in_many if is_wide else bfgs.advance
    for _ in range(_MOST_STEPS):
        progress("Polishing", int(climbs.done.sum()), len(starts))
        if climbs.done.all():
            break
        # A finished climb costs as much as any other where a run is dear, so it is left out.
        going = np.flatnonzero(~climbs.done)
        points, stretch = space.from_unit(climbs.trial.reshape(starts.shape)[going], starts[going])
        measured = evaluator.measure(model_sets[going], points, stretch)
        found = evaluator.assess(model_sets[going], measured, weights[going], evaluator.stages[0])
        log_efficiency, gradient = np.full(len(starts), -np.inf), np.zeros_like(unit)
        allowed = measured.usable.all(axis=1) & evaluator.affordable(measured, weights[going])
        log_efficiency[going], gradient[going] = (
            np.where(allowed, found.smoothed, -np.inf),
            found.by_run.reshape(len(going), -1),
        )
        climbs = advance(climbs, log_efficiency, gradient, evaluator.candidate_set.batches.resolution)
    progress("Polishing", len(starts), len(starts))
    points, _ = space.from_unit(climbs.x.reshape(starts.shape), starts)
    moved = (climbs.x != unit).reshape(starts.shape)
    polished = [each._replace(runs=runs) for each, runs in zip(finalists, np.where(moved, points, starts), strict=True)]
    return polished, np.abs(climbs.uphill).max(axis=1)
