"""Continuous designs, and the proof of how near the best they are.

A concave criterion lies below its tangent. So no design beats this one by more than the gap between
the most that any run is worth and the mean worth of its own runs: the equivalence theorem.
"""

from operator import itemgetter
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Int

from adsorb_jax.planning.constrained_search import assess, climb_derivative, filled, refine, slots
from adsorb_jax.planning.evaluation import LEAST_SMOOTHING, Design, Proposal
from adsorb_jax.planning.exchange_scores import ExchangeScores, Values

ENOUGH = 0.9999

_AIM = 2e-6  # the gap at which there is no more to gain
_FIRST_POINTS = 8
_SHORTLIST = 8192
_MOST_ADDITIONS = 60
_MOST_ROUNDS = 10
_PEAKS = 8
_LEAST_SHARE = 1e-7
_NEIGHBOURS, _TWINS = 0.02, 1e-3  # of each range


class Certificate(NamedTuple):
    gap: float
    ceiling: float  # the merit that no design exceeds
    wanted: list[np.ndarray]  # runs that are worth more than the design's own


def sensitivity(
    scores: ExchangeScores, design: Design, inverse_smoothing: float, among: np.ndarray | None
) -> tuple[Values, float]:
    """Of the candidates, and the mean over the design's own runs; both for the whole of its weight."""
    evaluator = scores.evaluator
    held = evaluator.measure_one(design.model_set, design.runs)
    mean = float(assess(evaluator, design, held, inverse_smoothing).by_weight @ design.weights)
    padded, weights = filled(held, design.weights)
    return scores.directional_derivative(
        jax.tree.map(itemgetter(0), padded.forecasts), weights, inverse_smoothing, among
    ) * evaluator.total, mean


def certify(scores: ExchangeScores, design: Design, inverse_smoothing: float = LEAST_SMOOTHING) -> Certificate:
    """The gap over all the candidates and, along ranges, at the top of each peak among them."""
    evaluator, points = scores.evaluator, scores.candidate_set.points
    directional_derivative, mean = sensitivity(scores, design, inverse_smoothing, None)
    held = evaluator.measure_one(design.model_set, design.runs)
    found = [(points[np.argmax(directional_derivative)], directional_derivative.max())]
    if evaluator.space.ranges:
        peaks = [
            points[each]
            for each in scores.peaks(directional_derivative, _PEAKS + len(design.runs))
            if directional_derivative[each] > 0.5 * mean
        ]
        climbed = [
            climb_derivative(evaluator, design, held, each, inverse_smoothing) for each in [*design.runs, *peaks]
        ]
        found = [(run, each * evaluator.total) for run, each in climbed]
    gap = max(max(each for _, each in found) - mean, 0.0)
    ceiling = float(assess(evaluator, design, held, inverse_smoothing).smoothed) - np.log(max(1 - gap, 1e-300))
    return Certificate(gap, ceiling, [run for run, each in found if each > mean + max(_AIM, gap / 10)])


def _with(design: Design, runs: np.ndarray, gap: float) -> Design:
    """Far from the optimum the new runs get a fair share at once, since the design may be singular without."""
    share = design.weights.sum() / len(design.runs) if gap > 1 else 0.0
    weights = np.append(design.weights, np.full(len(runs), share))
    return Design(design.model_set, np.vstack([design.runs, runs]), weights * design.weights.sum() / weights.sum())


def _pruned(design: Design, least: float = _LEAST_SHARE) -> Design:
    kept, total = design.weights > least * design.weights.sum(), design.weights.sum()
    return Design(design.model_set, design.runs[kept], design.weights[kept] * total / design.weights[kept].sum())


def _merged(scores: ExchangeScores, design: Design, distance: float) -> Design:
    """Runs that lie together become one at their centre, unless that one would not be allowed."""
    space, runs, weights = scores.evaluator.space, [], []
    near, left = space.near(design.runs, design.runs, distance), np.ones(len(design.runs), dtype=bool)
    for first in np.argsort(-design.weights):
        if left[first]:
            group = near[first] & left
            left &= ~group
            weights.append(design.weights[group].sum())
            centre = design.weights[group] @ space.to_unit(design.runs[group]) / (weights[-1] or 1.0)
            run = space.from_unit(centre, design.runs[first])[0]
            sound = group.sum() > 1 and scores.evaluator.measure_one(design.model_set, run[None]).usable.all()
            runs.append(run if sound else design.runs[first])
    return Design(design.model_set, np.array(runs), np.array(weights))


def _leaders(scores: ExchangeScores, design: Design, rows: np.ndarray, excess: Values) -> Int[np.ndarray, " leaders"]:
    """The worthiest candidate near each run of the design, so that all its points move at once."""
    rows, excess = rows[excess > excess.max() / 10], excess[excess > excess.max() / 10]
    points = scores.candidate_set.points[rows]
    apart = (np.abs(points[:, None] - design.runs[None]) / (np.abs(design.runs).max(axis=0) + 1e-300)).sum(axis=-1)
    order = np.argsort(-excess)
    return rows[order[np.unique(apart.argmin(axis=1)[order], return_index=True)[1]]]


def _on_candidates(
    scores: ExchangeScores, design: Design, inverse_smoothing: float, aim: float, random: np.random.Generator
) -> Design:
    """Add the worthiest candidates and weigh again, until none is worth more. Of very many, a shortlist is tried."""
    usable = np.flatnonzero(scores.usable)
    shortlist = usable if len(usable) <= 2 * _SHORTLIST else random.choice(usable, _SHORTLIST)
    reached = -np.inf
    for _ in range(_MOST_ADDITIONS):
        design = _pruned(refine(scores.evaluator, design, inverse_smoothing, runs=False, weights=True))
        directional_derivative, mean = sensitivity(scores, design, inverse_smoothing, shortlist)
        if directional_derivative.max() - mean <= aim and len(shortlist) < len(usable):
            everywhere, _ = sensitivity(scores, design, inverse_smoothing, None)
            worthiest = np.flatnonzero(everywhere > mean * (1 - 1e-3))
            worthiest = worthiest[np.argpartition(-everywhere[worthiest], min(_SHORTLIST, len(worthiest) - 1))]
            shortlist = np.append(shortlist[: _SHORTLIST // 8], worthiest[:_SHORTLIST])
            directional_derivative = everywhere[shortlist]
        gap = directional_derivative.max() - mean
        # Loose forecasts can promise a gain that exact ones deny.
        if not gap > aim or abs(gap - reached) < 1e-3 * aim:
            break
        design, reached = (
            _with(
                design,
                scores.candidate_set.points[_leaders(scores, design, shortlist, directional_derivative - mean)],
                gap,
            ),
            gap,
        )
    return _pruned(design)


def _settled(scores: ExchangeScores, design: Design, inverse_smoothing: float, distance: float) -> Design:
    design = _pruned(refine(scores.evaluator, _merged(scores, design, distance), inverse_smoothing, weights=True))
    merged = _merged(scores, design, _TWINS)
    return design if len(merged.runs) == len(design.runs) else _settled(scores, merged, inverse_smoothing, _TWINS)


def appraise(scores: ExchangeScores, design: Design) -> tuple[Proposal, Certificate]:
    (proposal,), certificate = (
        scores.evaluator.proposals([design], True, slots(len(design.runs))),
        certify(scores, design),
    )
    bound = min(float(np.exp(proposal.log_efficiency - certificate.ceiling)), 1.0) if proposal.regular else 0.0
    return proposal._replace(bound=bound), certificate


def optimise(scores: ExchangeScores, random: np.random.Generator, start: Design | None = None) -> Proposal:
    """The best weights and runs for one contest. `bound` holds only for a concave criterion."""
    evaluator, ranges, design = scores.evaluator, bool(scores.evaluator.space.ranges), start
    if design is None:
        usable = np.flatnonzero(scores.usable)
        first = scores.candidate_set.points[random.choice(usable, min(_FIRST_POINTS, len(usable)), replace=False)]
        design = Design(scores.model_set, first, np.full(len(first), evaluator.total / len(first)))
    for stage, inverse_smoothing in enumerate(evaluator.stages):
        if not ranges or not stage:
            design = _on_candidates(
                scores, design, inverse_smoothing, 3e-3 if ranges else max(_AIM, 1 / inverse_smoothing), random
            )
        if ranges:
            design = _settled(scores, design, inverse_smoothing, _TWINS if stage else _NEIGHBOURS)

    best = None
    for _ in range(_MOST_ROUNDS):
        found, certificate = appraise(scores, design)
        if best is None or (found.bound or 0) > (best.bound or 0):
            best = found
        if (best.bound or 0) >= ENOUGH or not certificate.wanted:
            break
        design = _with(design, np.array(certificate.wanted), certificate.gap)
        for inverse_smoothing in evaluator.stages:
            design = _pruned(refine(evaluator, design, inverse_smoothing, weights=True))
        design = _settled(scores, design, LEAST_SMOOTHING, _TWINS)
    assert best is not None
    return best


def apportion(weights: np.ndarray, count: int) -> Int[np.ndarray, " runs"]:
    """Pukelsheim and Rieder's (1992) efficient rounding. With more points than runs, the lightest get none."""
    counts = np.zeros(len(weights), dtype=int)
    kept = np.argsort(-weights, kind="stable")[:count]
    shares = weights[kept] / weights[kept].sum()
    found = np.ceil((count - len(kept) / 2) * shares).astype(int)
    while found.sum() != count:
        if found.sum() < count:
            found[np.argmin(found / shares)] += 1
        else:
            found[np.argmax((found - 1) / shares)] -= 1
    counts[kept] = found
    return counts
