"""The best runs in a design space: screen loosely, then decide tightly."""

from collections.abc import Sequence

import numpy as np

from adsorb_jax.execution.progress import Progress, silent
from adsorb_jax.planning import continuous, t_optimal
from adsorb_jax.planning.candidates import Survey
from adsorb_jax.planning.constrained_search import refine, slots
from adsorb_jax.planning.criteria.base import Contest
from adsorb_jax.planning.evaluation import Design, Judge, Proposal
from adsorb_jax.planning.exchange import screen
from adsorb_jax.planning.exchange_scores import Menu
from adsorb_jax.planning.local_search import polish
from adsorb_jax.planning.space import Space

_SAME_DESIGN = 1e-2  # of each range
_REFINED = 8


def _same(space: Space, first: Design, second: Design) -> bool:
    near = space.near(first.runs, second.runs, _SAME_DESIGN)
    return first.contest == second.contest and bool(near.any(axis=0).all() and near.any(axis=1).all())


def _distinct(space: Space, proposals: Sequence[Proposal]) -> list[Proposal]:
    kept: list[Proposal] = []
    for proposal in sorted(proposals, key=lambda each: -each.merit):
        if np.isfinite(proposal.merit) and not any(_same(space, proposal.design, each.design) for each in kept):
            kept.append(proposal)
    return kept


def _finished(judge: Judge, proposals: list[Proposal]) -> list[Proposal]:
    """Polishing stops at a constraint or a kink. The best designs are taken on from there."""
    limits = judge.plan.forecasters[0].limits
    if not judge.space.ranges or not (len(judge.stages) > 1 or limits):
        return proposals
    designs = [each.design for each in proposals[:_REFINED]]
    for sharpness in judge.stages:
        designs = [refine(judge, each, sharpness) for each in designs]
    return _distinct(judge.space, [*judge.proposals(designs), *(each._replace(steepness=0.0) for each in proposals)])


def _exact(judge: Judge, finalists: Sequence[Design], progress: Progress) -> list[Proposal]:
    if not finalists:
        return []
    designs, steepness = polish(judge, finalists, progress)
    found = [
        each._replace(steepness=float(steep)) for each, steep in zip(judge.proposals(designs), steepness, strict=True)
    ]
    kept = []
    for proposal in _finished(judge, _distinct(judge.space, found)):
        design, allowed = proposal.design, True
        if judge.plan.forecasters[0].limits:
            measured = judge.measure_one(design.contest, design.runs)
            allowed = bool(measured.usable.all() and judge.affordable(measured, design.weights[None]).all())
        kept += [proposal] if allowed and proposal.regular else []
    return kept


def _open(survey: Survey, progress: Progress) -> list[Contest]:
    """The contests that have a candidate."""
    models = len(survey.plan.forecasters)
    for model in range(models):
        progress("Screening", model, models + 1)
        survey.forecast(model)
    return [each for each in survey.plan.contests if survey.usable(each[:1] if survey.plan.rivals else each).any()]


def exact_designs(
    survey: Survey, runs: int, seed: int, progress: Progress, starts: Sequence[Design] = ()
) -> list[Proposal]:
    """The distinct local maxima found for every contest, best first. Those that cannot be used are left out."""
    random, contests, space = np.random.default_rng(seed), _open(survey, progress), survey.space

    def finalists(judge: Judge, contest: Contest) -> list[Design]:
        menu = Menu(judge, contest)
        if not menu.usable.any():
            return []
        unit, seeds = space.to_unit(survey.points), []
        for start in (each for each in starts if each.contest == contest):
            alike = menu.usable & (start.runs[:, None, space.listed] == survey.points[None, :, space.listed]).all(-1)
            apart = np.abs(space.to_unit(start.runs)[:, None] - unit[None]).sum(axis=-1)
            seeds.append(np.where(alike, apart, np.inf).argmin(axis=1).tolist())
        return screen(menu, runs, random, seeds)

    if not survey.plan.rivals:
        judge = Judge(survey, runs)
        designs = [each for contest in contests for each in finalists(judge, contest)]
        progress("Screening", 1, 1)
        return _exact(judge, designs, progress)

    found = []
    for contest in contests:

        def improve(linear: Survey, start: Design | None, contest: Contest = contest) -> Proposal | None:
            judge = Judge(linear, runs)
            return next(iter(_exact(judge, [*finalists(judge, contest), *filter(None, [start])], silent)), None)

        found.append(
            t_optimal.against(survey, contest[1], improve, lambda s, d: Judge(s, runs).proposals([d])[0], runs)
        )
    progress("Screening", 1, 1)
    return _distinct(space, list(filter(None, found)))


def continuous_designs(survey: Survey, total: float, per_cost: bool, seed: int, progress: Progress) -> list[Proposal]:
    """The best of each contest, best first. The first one's bound holds against every contest's designs."""
    random, contests, found = np.random.default_rng(seed), _open(survey, progress), []
    progress("Screening", 1, 1)
    for done, contest in enumerate(contests):
        progress("Weighing", done, len(contests))

        def improve(linear: Survey, start: Design | None, contest: Contest = contest) -> Proposal | None:
            menu = Menu(Judge(linear, total, per_cost), contest)
            return continuous.optimise(menu, random, start) if menu.usable.any() else None

        def appraise(linear: Survey, design: Design) -> Proposal:
            return continuous.appraise(Menu(Judge(linear, total, per_cost), design.contest), design)[0]

        if survey.plan.rivals:
            found.append(t_optimal.against(survey, contest[1], improve, appraise, total, per_cost))
        else:
            found.append(improve(survey, None))
    progress("Weighing", len(contests), len(contests))
    ranked = sorted((each for each in found if each and each.regular), key=lambda each: -each.merit)
    if not ranked or not survey.plan.criterion.concave:
        return [each._replace(bound=None) for each in ranked]
    bound = min((each.bound or 0.0) * float(np.exp(min(ranked[0].merit - each.merit, 700))) for each in ranked)
    return [ranked[0]._replace(bound=bound), *ranked[1:]]


def judged(survey: Survey, runs: np.ndarray, weights: np.ndarray, contests: Sequence[Contest]) -> Proposal:
    """A given design, in the contest that suits it best."""
    found = []
    for design in (Design(contest, runs, weights) for contest in contests):
        own = t_optimal.linearised(survey, design)[0] if survey.plan.rivals else survey
        found += Judge(own, weights.sum()).proposals([design], True, slots(len(runs)))
    return max(found, key=lambda each: (each.regular, each.merit))
