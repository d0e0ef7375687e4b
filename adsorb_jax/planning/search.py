"""The best runs in a design space: screen loosely, then decide tightly."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from adsorb_jax.core.criteria.base import ModelSet
from adsorb_jax.execution.progress import Progress, silent
from adsorb_jax.planning import continuous, t_optimal
from adsorb_jax.planning.candidates import CandidateSet
from adsorb_jax.planning.constrained_search import refine, slots
from adsorb_jax.planning.evaluation import Design, DesignEvaluator, Proposal
from adsorb_jax.planning.exchange import screen
from adsorb_jax.planning.exchange_scores import ExchangeScores
from adsorb_jax.planning.local_search import SAME_DESIGN, polish
from adsorb_jax.planning.space import Points, Space

_REFINED = 8
_SHORT_PROFILE, _MOST_SHIFTS = 8, 4
_NEAR_A_CONSTRAINT = 0.05


def _distinct(space: Space, proposals: Sequence[Proposal]) -> list[Proposal]:
    ranked = sorted((e for e in proposals if np.isfinite(e.log_efficiency)), key=lambda each: -each.log_efficiency)
    kept: dict[ModelSet, list[Points]] = defaultdict(list)
    found = []
    for proposal in ranked:
        runs, others = proposal.design.runs, kept[proposal.design.model_set]
        near = space.near(np.concatenate([runs[:0], *others]), runs, SAME_DESIGN).reshape(-1, len(runs), len(runs))
        if not np.all(near.any(axis=1) & near.any(axis=2), axis=1).any():
            others.append(runs)
            found.append(proposal)
    return found


def _is_held(evaluator: DesignEvaluator, proposal: Proposal) -> bool:
    """Whether a constraint may be what stopped its climb."""
    slacks = [each.slack for each in proposal.predictions if each.slack is not None]
    return evaluator.plan.budget is not None or any(each.min() < _NEAR_A_CONSTRAINT for each in slacks)


def _finished(evaluator: DesignEvaluator, proposals: list[Proposal]) -> list[Proposal]:
    """Polishing stops at a constraint or a kink. The best designs are taken on from there."""
    limits = evaluator.plan.predictors[0].limits
    if not evaluator.space.ranges or not (len(evaluator.stages) > 1 or limits):
        return proposals
    designs = [each.design for each in proposals[:_REFINED] if len(evaluator.stages) > 1 or _is_held(evaluator, each)]
    for inverse_smoothing in evaluator.stages:
        designs = [refine(evaluator, each, inverse_smoothing) for each in designs]
    return _distinct(
        evaluator.space,
        [*(evaluator.proposals(designs) if designs else ()), *(each._replace(steepness=0.0) for each in proposals)],
    )


def _exact(evaluator: DesignEvaluator, finalists: Sequence[Design], progress: Progress) -> list[Proposal]:
    if not finalists:
        return []
    designs, steepness = polish(evaluator, finalists, progress)
    found = [
        each._replace(steepness=float(steep))
        for each, steep in zip(evaluator.proposals(designs), steepness, strict=True)
    ]
    kept = []
    for proposal in _finished(evaluator, _distinct(evaluator.space, found)):
        design, allowed = proposal.design, True
        if evaluator.plan.predictors[0].limits:
            measured = evaluator.measure_one(design.model_set, design.runs)
            allowed = bool(measured.usable.all() and evaluator.affordable(measured, design.weights[None]).all())
        kept += [proposal] if allowed and proposal.regular else []
    return kept


def _shifted(space: Space, design: Design) -> list[Design]:
    """With a long profile a little earlier or later. No gradient leads there from levels that are at their bounds."""
    names, found = list(space.variables), []
    for chain in (each for each in space.chains if each.step is not None and len(each.names) > _SHORT_PROFILE):
        places, count = np.array([names.index(name) for name in chain.names]), len(chain.names)
        for shift in {sign * max(count // parts, 1) for sign in (-1, 1) for parts in (count, 24, 12, 8)}:
            runs = design.runs.copy()
            runs[:, places] = runs[:, places[np.clip(np.arange(count) - shift, 0, count - 1)]]
            runs[:, places[: max(shift, 0)]] = (
                design.runs[:, places[-1:]] if chain.step == np.inf else runs[:, places[:1]]
            )
            found += [design._replace(runs=runs)] * space.holds(runs)
    return found


def _open(candidate_set: CandidateSet, progress: Progress) -> list[ModelSet]:
    """The model sets that have a candidate."""
    models = len(candidate_set.plan.predictors)
    for model in range(models):
        progress("Screening", model, models + 1)
        candidate_set.predicted(model)
    return [
        each
        for each in candidate_set.plan.model_sets
        if candidate_set.usable(each[:1] if candidate_set.plan.rivals else each).any()
    ]


def exact_designs(
    candidate_set: CandidateSet, runs: int, seed: int, progress: Progress, starts: Sequence[Design] = ()
) -> list[Proposal]:
    """The distinct local maxima found for every model set, best first. Those that cannot be used are left out."""
    random, model_sets, space = np.random.default_rng(seed), _open(candidate_set, progress), candidate_set.space

    def finalists(evaluator: DesignEvaluator, model_set: ModelSet) -> list[Design]:
        scores = ExchangeScores(evaluator, model_set)
        if not scores.usable.any():
            return []
        unit, seeds = space.to_unit(candidate_set.points), []
        for start in (each for each in starts if each.model_set == model_set):
            alike = scores.usable & (
                start.runs[:, None, space.listed] == candidate_set.points[None, :, space.listed]
            ).all(-1)
            apart = np.abs(space.to_unit(start.runs)[:, None] - unit[None]).sum(axis=-1)
            seeds.append(np.where(alike, apart, np.inf).argmin(axis=1).tolist())
        return screen(scores, runs, random, seeds)

    if not candidate_set.plan.rivals:
        evaluator = DesignEvaluator(candidate_set, runs)
        designs = [each for model_set in model_sets for each in finalists(evaluator, model_set)]
        progress("Screening", 1, 1)
        found = _exact(evaluator, designs, progress)
        for _ in range(_MOST_SHIFTS if found and candidate_set.is_scattered else 0):
            best, found = (
                found[0],
                _distinct(space, found + _exact(evaluator, _shifted(space, found[0].design), progress)),
            )
            if found[0].log_efficiency < best.log_efficiency + 1e-5:
                break
        return found

    against = []
    for model_set, searches in ((each, itertools.count()) for each in model_sets):

        def improve(
            linear: CandidateSet,
            start: Design | None,
            model_set: ModelSet = model_set,
            searches: Iterator[int] = searches,
        ) -> Proposal | None:
            evaluator = DesignEvaluator(linear, runs)
            # In many variables a fresh search is dear, and after two the rival has hardly moved.
            fresh = finalists(evaluator, model_set) if not linear.is_scattered or next(searches) < 2 else []
            return next(iter(_exact(evaluator, [*fresh, *filter(None, [start])], silent)), None)

        against.append(
            t_optimal.against(
                candidate_set, model_set[1], improve, lambda s, d: DesignEvaluator(s, runs).proposals([d])[0], runs
            )
        )
    progress("Screening", 1, 1)
    return _distinct(space, list(filter(None, against)))


def continuous_designs(
    candidate_set: CandidateSet, total: float, per_cost: bool, seed: int, progress: Progress
) -> list[Proposal]:
    """The best of each model set, best first. The first one's bound holds against every model set's designs."""
    random, model_sets, found = np.random.default_rng(seed), _open(candidate_set, progress), []
    progress("Screening", 1, 1)
    for done, model_set in enumerate(model_sets):
        progress("Weighing", done, len(model_sets))

        def improve(linear: CandidateSet, start: Design | None, model_set: ModelSet = model_set) -> Proposal | None:
            scores = ExchangeScores(DesignEvaluator(linear, total, per_cost), model_set)
            return continuous.optimise(scores, random, start) if scores.usable.any() else None

        def appraise(linear: CandidateSet, design: Design) -> Proposal:
            return continuous.appraise(
                ExchangeScores(DesignEvaluator(linear, total, per_cost), design.model_set), design
            )[0]

        if candidate_set.plan.rivals:
            found.append(t_optimal.against(candidate_set, model_set[1], improve, appraise, total, per_cost))
        else:
            found.append(improve(candidate_set, None))
    progress("Weighing", len(model_sets), len(model_sets))
    ranked = sorted((each for each in found if each and each.regular), key=lambda each: -each.log_efficiency)
    if not ranked or not candidate_set.plan.criterion.concave:
        return [each._replace(bound=None) for each in ranked]
    bound = min(
        (each.bound or 0.0) * float(np.exp(min(ranked[0].log_efficiency - each.log_efficiency, 700))) for each in ranked
    )
    return [ranked[0]._replace(bound=bound), *ranked[1:]]


def judged(
    candidate_set: CandidateSet, runs: np.ndarray, weights: np.ndarray, model_sets: Sequence[ModelSet]
) -> Proposal:
    """A given design, in the model set that suits it best."""
    found = []
    for design in (Design(model_set, runs, weights) for model_set in model_sets):
        own = t_optimal.linearised(candidate_set, design)[0] if candidate_set.plan.rivals else candidate_set
        found += DesignEvaluator(own, weights.sum()).proposals([design], slots(len(runs)))
    return max(found, key=lambda each: (each.regular, each.log_efficiency))
