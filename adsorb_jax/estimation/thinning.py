"""A first survey on a sample of a long table, which has the same basins as the whole at a fraction of the cost."""

import dataclasses
from collections.abc import Sequence

import jax
import numpy as np

from adsorb_jax.estimation.assembly import assemble, objective_of, term
from adsorb_jax.estimation.local_fit import Starts
from adsorb_jax.estimation.objective import Term
from adsorb_jax.estimation.problem import Part, Problem
from adsorb_jax.estimation.race import Race
from adsorb_jax.estimation.residuals import Weighting

_SAMPLE = 1024  # runs
_WORTH_A_LOOK = 2.0  # times the least cost; in so many runs, chance moves a cost by a few per cent
_MOST_KEPT = 8


def _runs(part: Part) -> int:
    return int(part.runs.run_of_row.max()) + 1


def _is_long(part: Part) -> bool:
    """A sample might leave out a small group, or the rows that settle a variance law."""
    return _runs(part) > 2 * _SAMPLE and not part.noise_index and bool((part.index == part.index[0]).all())


def _sampled(problem: Problem, part: Part, weighting: Weighting, random: np.random.Generator) -> Term:
    whole = term(problem, part, weighting)
    if not _is_long(part):
        return whole
    kept = np.sort(random.choice(_runs(part), _SAMPLE, replace=False))
    blocks = whole.whitener.reshape(len(whole.observed), -1, *whole.whitener.shape[1:])
    by_run = {name: getattr(whole, name) for name in ("conditions", "observed", "index", "input_errors")}
    # Each run stands for those left out, so that priors and other parts keep their share.
    whitener = blocks[kept].reshape(-1, *blocks.shape[2:]) * np.sqrt(_runs(part) / _SAMPLE)
    return dataclasses.replace(whole, whitener=whitener, **jax.tree.map(lambda leaf: leaf[kept], by_run))


def shortlisted(problem: Problem, weights: Sequence[Weighting], starts: Starts, steps: int, seed: int) -> Starts:
    """The distinct good minima that the starts reach on a sample. For a short table, the starts themselves."""
    if not any(_is_long(part) for part in problem.parts):
        return starts
    random, logarithmic = np.random.default_rng([seed, 2]), problem.transform.logarithmic
    terms = [_sampled(problem, *both, random) for both in zip(problem.parts, weights, strict=True)]
    one_heat = np.zeros(len(starts))
    ends = objective_of(problem.parameters, terms).minimise(
        starts, steps, prune=Race(logarithmic, problem.is_dear, one_heat)
    )
    good = ~Race(logarithmic, False, one_heat)(ends.x, ends.cost) & (ends.cost <= _WORTH_A_LOOK * ends.cost.min())
    kept = ends.x[good][np.argsort(ends.cost[good])[:_MOST_KEPT]]
    # A row that was left out may rule a minimum out, and then the sample is no guide.
    return kept if np.isfinite(assemble(problem, weights).costs(kept)).all() else starts
