"""Continuous designs, and the proof of how near the best they are.

A concave criterion lies below its tangent. So no design beats this one by more than the gap between
the most that any run is worth and the mean worth of its own runs: the equivalence theorem.
"""

from operator import itemgetter
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Int

from adsorb_jax.planning.constrained_search import assess, climb_worth, filled, refine, slots
from adsorb_jax.planning.evaluation import SHARPEST, Design, Proposal
from adsorb_jax.planning.exchange_scores import Menu, Values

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


def sensitivity(menu: Menu, design: Design, sharpness: float, among: np.ndarray | None) -> tuple[Values, float]:
    """Of the candidates, and the mean over the design's own runs; both for the whole of its weight."""
    judge = menu.judge
    held = judge.measure_one(design.contest, design.runs)
    mean = float(assess(judge, design, held, sharpness).by_weight @ design.weights)
    padded, weights = filled(held, design.weights)
    return menu.worth(jax.tree.map(itemgetter(0), padded.forecasts), weights, sharpness, among) * judge.total, mean


def certify(menu: Menu, design: Design, sharpness: float = SHARPEST) -> Certificate:
    """The gap over all the candidates and, along ranges, at the top of each peak among them."""
    judge, points = menu.judge, menu.survey.points
    worth, mean = sensitivity(menu, design, sharpness, None)
    held = judge.measure_one(design.contest, design.runs)
    found = [(points[np.argmax(worth)], worth.max())]
    if judge.space.ranges:
        peaks = [points[each] for each in menu.peaks(worth, _PEAKS + len(design.runs)) if worth[each] > 0.5 * mean]
        climbed = [climb_worth(judge, design, held, each, sharpness) for each in [*design.runs, *peaks]]
        found = [(run, each * judge.total) for run, each in climbed]
    gap = max(max(each for _, each in found) - mean, 0.0)
    ceiling = float(assess(judge, design, held, sharpness).guide) - np.log(max(1 - gap, 1e-300))
    return Certificate(gap, ceiling, [run for run, each in found if each > mean + max(_AIM, gap / 10)])


def _with(design: Design, runs: np.ndarray, gap: float) -> Design:
    """Far from the optimum the new runs get a fair share at once, since the design may be singular without."""
    share = design.weights.sum() / len(design.runs) if gap > 1 else 0.0
    weights = np.append(design.weights, np.full(len(runs), share))
    return Design(design.contest, np.vstack([design.runs, runs]), weights * design.weights.sum() / weights.sum())


def _pruned(design: Design, least: float = _LEAST_SHARE) -> Design:
    kept, total = design.weights > least * design.weights.sum(), design.weights.sum()
    return Design(design.contest, design.runs[kept], design.weights[kept] * total / design.weights[kept].sum())


def _merged(menu: Menu, design: Design, distance: float) -> Design:
    """Runs that lie together become one at their centre, unless that one would not be allowed."""
    space, runs, weights = menu.judge.space, [], []
    near, left = space.near(design.runs, design.runs, distance), np.ones(len(design.runs), dtype=bool)
    for first in np.argsort(-design.weights):
        if left[first]:
            group = near[first] & left
            left &= ~group
            weights.append(design.weights[group].sum())
            centre = design.weights[group] @ space.to_unit(design.runs[group]) / (weights[-1] or 1.0)
            run = space.from_unit(centre, design.runs[first])[0]
            sound = group.sum() > 1 and menu.judge.measure_one(design.contest, run[None]).usable.all()
            runs.append(run if sound else design.runs[first])
    return Design(design.contest, np.array(runs), np.array(weights))


def _leaders(menu: Menu, design: Design, rows: np.ndarray, excess: Values) -> Int[np.ndarray, " leaders"]:
    """The worthiest candidate near each run of the design, so that all its points move at once."""
    rows, excess = rows[excess > excess.max() / 10], excess[excess > excess.max() / 10]
    points = menu.survey.points[rows]
    apart = (np.abs(points[:, None] - design.runs[None]) / (np.abs(design.runs).max(axis=0) + 1e-300)).sum(axis=-1)
    order = np.argsort(-excess)
    return rows[order[np.unique(apart.argmin(axis=1)[order], return_index=True)[1]]]


def _on_candidates(menu: Menu, design: Design, sharpness: float, aim: float, random: np.random.Generator) -> Design:
    """Add the worthiest candidates and weigh again, until none is worth more. Of very many, a shortlist is tried."""
    usable = np.flatnonzero(menu.usable)
    shortlist = usable if len(usable) <= 2 * _SHORTLIST else random.choice(usable, _SHORTLIST)
    reached = -np.inf
    for _ in range(_MOST_ADDITIONS):
        design = _pruned(refine(menu.judge, design, sharpness, runs=False, weights=True))
        worth, mean = sensitivity(menu, design, sharpness, shortlist)
        if worth.max() - mean <= aim and len(shortlist) < len(usable):
            everywhere, _ = sensitivity(menu, design, sharpness, None)
            worthiest = np.flatnonzero(everywhere > mean * (1 - 1e-3))
            worthiest = worthiest[np.argpartition(-everywhere[worthiest], min(_SHORTLIST, len(worthiest) - 1))]
            shortlist = np.append(shortlist[: _SHORTLIST // 8], worthiest[:_SHORTLIST])
            worth = everywhere[shortlist]
        gap = worth.max() - mean
        # Loose forecasts can promise a gain that exact ones deny.
        if not gap > aim or abs(gap - reached) < 1e-3 * aim:
            break
        design, reached = _with(design, menu.survey.points[_leaders(menu, design, shortlist, worth - mean)], gap), gap
    return _pruned(design)


def _settled(menu: Menu, design: Design, sharpness: float, distance: float) -> Design:
    design = _pruned(refine(menu.judge, _merged(menu, design, distance), sharpness, weights=True))
    merged = _merged(menu, design, _TWINS)
    return design if len(merged.runs) == len(design.runs) else _settled(menu, merged, sharpness, _TWINS)


def appraise(menu: Menu, design: Design) -> tuple[Proposal, Certificate]:
    (proposal,), certificate = menu.judge.proposals([design], True, slots(len(design.runs))), certify(menu, design)
    bound = min(float(np.exp(proposal.merit - certificate.ceiling)), 1.0) if proposal.regular else 0.0
    return proposal._replace(bound=bound), certificate


def optimise(menu: Menu, random: np.random.Generator, start: Design | None = None) -> Proposal:
    """The best weights and runs for one contest. `bound` holds only for a concave criterion."""
    judge, ranges, design = menu.judge, bool(menu.judge.space.ranges), start
    if design is None:
        usable = np.flatnonzero(menu.usable)
        first = menu.survey.points[random.choice(usable, min(_FIRST_POINTS, len(usable)), replace=False)]
        design = Design(menu.contest, first, np.full(len(first), judge.total / len(first)))
    for stage, sharpness in enumerate(judge.stages):
        if not ranges or not stage:
            design = _on_candidates(menu, design, sharpness, 3e-3 if ranges else max(_AIM, 1 / sharpness), random)
        if ranges:
            design = _settled(menu, design, sharpness, _TWINS if stage else _NEIGHBOURS)

    best = None
    for _ in range(_MOST_ROUNDS):
        found, certificate = appraise(menu, design)
        if best is None or (found.bound or 0) > (best.bound or 0):
            best = found
        if (best.bound or 0) >= ENOUGH or not certificate.wanted:
            break
        design = _with(design, np.array(certificate.wanted), certificate.gap)
        for sharpness in judge.stages:
            design = _pruned(refine(judge, design, sharpness, weights=True))
        design = _settled(menu, design, SHARPEST, _TWINS)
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
