"""Continuous designs: the core's optimal weights on the candidates, then moved along the ranges and certified."""

from functools import lru_cache
from operator import itemgetter
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Int

from adsorb_jax.core.criteria.inputs import LEAST_SMOOTHING
from adsorb_jax.core.weights import Evaluate, Support, efficiency_bound, exchange, support_size
from adsorb_jax.execution.chunks import pad
from adsorb_jax.numerics.slsqp import Point, maximise
from adsorb_jax.planning.constrained_search import assess, climb_derivative, filled, refine, slots
from adsorb_jax.planning.evaluation import Design, Measured, Proposal
from adsorb_jax.planning.exchange_scores import ExchangeScores, Values

Rows = Int[np.ndarray, " points"]  # of the candidates

ENOUGH = 0.9999

_AIM = 2e-6  # the gap at which there is no more to gain
_SHORTLIST = 8192
_MOST_ROUNDS, _STEPS = 10, 200
_PEAKS = 8
_LEAST_SHARE = 1e-7
_SAME_TELLING = 1e-4  # of a sensitivity's largest size
_NEIGHBOURS, _TWINS = 0.02, 1e-3  # of each range


class Certificate(NamedTuple):
    gap: float
    smoothed: float  # the design's ln efficiency
    wanted: list[np.ndarray]  # runs that are worth more than the design's own


def directional_derivatives(
    scores: ExchangeScores, design: Design, inverse_smoothing: float, among: np.ndarray | None
) -> tuple[Values, float]:
    """Of the candidates, and the mean over the design's own runs; both for the whole of its weight."""
    evaluator = scores.evaluator
    held = evaluator.measure_one(design.model_set, design.runs)
    mean = float(assess(evaluator, design, held, inverse_smoothing).by_weight @ design.weights)
    padded, weights = filled(held, design.weights)
    return scores.directional_derivative(
        jax.tree.map(itemgetter(0), padded.predictions), weights, inverse_smoothing, among
    ) * evaluator.total, mean


def certify(scores: ExchangeScores, design: Design, inverse_smoothing: float = LEAST_SMOOTHING) -> Certificate:
    """The gap over all the candidates and, along ranges, at the top of each peak among them."""
    evaluator, points = scores.evaluator, scores.candidate_set.points
    rates, mean = directional_derivatives(scores, design, inverse_smoothing, None)
    held = evaluator.measure_one(design.model_set, design.runs)
    found = [(points[np.argmax(rates)], rates.max())]
    if evaluator.space.ranges:
        peaks = [points[each] for each in scores.peaks(rates, _PEAKS + len(design.runs)) if rates[each] > 0.5 * mean]
        climbed = [
            climb_derivative(evaluator, design, held, each, inverse_smoothing) for each in [*design.runs, *peaks]
        ]
        found = [(run, each * evaluator.total) for run, each in climbed]
    gap = max(max(each for _, each in found) - mean, 0.0)
    smoothed = float(assess(evaluator, design, held, inverse_smoothing).smoothed)
    return Certificate(gap, smoothed, [run for run, each in found if each > mean + max(_AIM, gap / 10)])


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


def _without_copies(scores: ExchangeScores, design: Design) -> Design:
    """On a plateau, runs far apart tell the same. The one that tells most takes their weight."""
    measured = scores.evaluator.measure_one(design.model_set, design.runs)
    told = [(each.prediction, each.sensitivity, each.cost) for each in measured.predictions]
    rows = np.hstack([each.reshape(len(design.runs), -1) for each in jax.tree.leaves(told)])
    rows = rows / (np.abs(rows).max(axis=0) + 1e-300)
    order = np.argsort(-np.sum(rows**2, axis=1), kind="stable")
    owners = order[np.argmax(np.abs(rows[:, None] - rows[order]).max(axis=-1) < _SAME_TELLING, axis=1)]
    kept, places = np.unique(owners, return_inverse=True)
    return Design(design.model_set, design.runs[kept], np.bincount(places, design.weights))


def _by_slsqp(evaluate: Evaluate, support: Support, enough: float) -> Support:
    """The best weights. SLSQP cannot be traced, but on a fine grid takes a seventh of the core's evaluations."""

    def at(weights: np.ndarray) -> Point:
        value, gradient = evaluate(Support(support.rows, weights))
        return Point(float(value), gradient - gradient @ weights, np.zeros(0), np.zeros((0, len(weights))))

    weights = maximise(at, support.weights, np.ones(len(support.rows), dtype=bool), _STEPS, 1e-3 * enough**2)[0]
    return Support(support.rows, weights)


def _on_candidates(
    scores: ExchangeScores, rows: Rows, inverse_smoothing: float, aim: float, random: np.random.Generator
) -> tuple[Rows, Design]:
    """The optimal weights on the candidates, starting from `rows` of them. Of very many, a shortlist is tried first."""
    evaluator, usable, points = scores.evaluator, np.flatnonzero(scores.usable), scores.candidate_set.points
    size, total = min(support_size(evaluator.plan.width * len(scores.model_set)), len(usable)), evaluator.total

    def derivatives(held: Rows, weights: np.ndarray, among: Rows | None) -> Values:
        padded = pad(held, slots(size)), np.pad(weights, (0, slots(size) - size)) * total
        return scores.directional_derivative(scores.rows(padded[0]), padded[1], inverse_smoothing, among) * total

    def solved(shortlist: Rows, start: np.ndarray) -> Support:
        @lru_cache(maxsize=1)
        def measured(rows: bytes) -> Measured:
            return scores.measured(pad(shortlist[np.frombuffer(rows, int)], slots(size)))

        def evaluate(support: Support) -> tuple[np.ndarray, np.ndarray]:
            design = Design(scores.model_set, points[shortlist[support.rows]], support.weights * total)
            found = assess(evaluator, design, measured(support.rows.tobytes()), inverse_smoothing)
            return found.smoothed, found.by_weight * total

        first = Support(np.arange(size), start)
        found = exchange(
            evaluate, lambda own: derivatives(shortlist[own.rows], own.weights, shortlist), first, aim, _by_slsqp
        )
        return Support(shortlist[found.rows], found.weights)

    others = usable if len(usable) <= 2 * _SHORTLIST else random.choice(usable, _SHORTLIST)
    support = Support(np.append(rows, random.choice(usable, size, replace=False))[:size], np.full(size, 1 / size))
    for _ in range(_MOST_ROUNDS):
        start = support.weights + 1e-4 / size
        support = solved(np.append(support.rows, others), start / start.sum())
        if len(others) == len(usable):
            break
        everywhere = derivatives(*support, None)
        if everywhere.max() - everywhere[support.rows] @ support.weights <= aim:
            break
        others = np.append(others[: _SHORTLIST // 8], np.argpartition(-everywhere, _SHORTLIST)[:_SHORTLIST])
    rows, places = np.unique(support.rows[support.weights > 0], return_inverse=True)
    return rows, Design(
        scores.model_set, points[rows], np.bincount(places, support.weights[support.weights > 0]) * total
    )


def _settled(scores: ExchangeScores, design: Design, inverse_smoothing: float, distance: float) -> Design:
    design = _pruned(refine(scores.evaluator, _merged(scores, design, distance), inverse_smoothing, weights=True))
    merged = _without_copies(scores, _merged(scores, design, _TWINS))
    return design if len(merged.runs) == len(design.runs) else _settled(scores, merged, inverse_smoothing, _TWINS)


def appraise(scores: ExchangeScores, design: Design) -> tuple[Proposal, Certificate]:
    (proposal,), certificate = (
        scores.evaluator.proposals([design], slots(len(design.runs))),
        certify(scores, design),
    )
    bound = (
        float(efficiency_bound(proposal.log_efficiency, certificate.smoothed, certificate.gap))
        if proposal.regular
        else 0.0
    )
    return proposal._replace(bound=bound), certificate


def optimise(scores: ExchangeScores, random: np.random.Generator, start: Design | None = None) -> Proposal:
    """The best weights and runs for one model set. `bound` holds only for a concave criterion."""
    evaluator, ranges, design, rows = scores.evaluator, bool(scores.evaluator.space.ranges), start, np.zeros(0, int)
    for stage, inverse_smoothing in enumerate(evaluator.stages):
        if design is None or not ranges:
            aim = 3e-3 if ranges else max(_AIM, 1 / inverse_smoothing)
            rows, design = _on_candidates(scores, rows, inverse_smoothing, aim, random)
        if ranges:
            design = _settled(scores, design, inverse_smoothing, _TWINS if stage else _NEIGHBOURS)

    assert design is not None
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
