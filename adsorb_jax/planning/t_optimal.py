"""T-optimality, whose rival is fitted anew to each design.

The rival is linearised about its best fit to the design in hand, the linear problem is solved by
the ordinary search, and the two alternate until they agree (Dette, Melas and Guchenko 2015).
"""

import dataclasses
from collections.abc import Callable

import numpy as np

from adsorb_jax.core.criteria.discrimination import TOptimality
from adsorb_jax.numerics.qr_update import triangular
from adsorb_jax.numerics.status import Accuracy
from adsorb_jax.planning.candidates import CandidateSet
from adsorb_jax.planning.evaluation import Design, Proposal
from adsorb_jax.planning.refit import SimulatedData, scattered

_STARTS = 8
_FIRST_RUNS = 32
_MOST_ROUNDS = 20
_AGREED = 1e-8


def linearised(
    candidate_set: CandidateSet, design: Design, per_cost: bool = False, near: np.ndarray | None = None
) -> tuple[CandidateSet, np.ndarray]:
    """The candidate set with the model set's rival at its best fit to the design, and that fit's coordinates."""
    plan, seat = candidate_set.plan, design.model_set[1]
    rival, runs, weights = plan.rivals[seat - 1], design.runs, design.weights
    truth, _ = candidate_set.batches.plain(0, runs, Accuracy.FULL)
    weights = weights / np.asarray(truth.cost) if per_cost else weights * plan.replicates
    simulated = SimulatedData(candidate_set.space.named(runs), truth.prediction, truth.noise_cholesky, weights)
    starts = scattered(rival, np.asarray(rival.nominal) if near is None else near, _STARTS, np.random.default_rng(0))
    found, costs = rival.fit(simulated, starts, 200, 1e-16)[:2]
    best = int(np.argmax(costs <= costs.min() * (1 + 1e-9)))

    # A parameter that rests on a bound is not the rival's to adjust.
    free = (found[best] > rival.past.transform.low) & (found[best] < rival.past.transform.high)
    values, scale = rival.values(found[best])
    there = rival.past.linearise(found[best])
    past = np.nan_to_num(np.column_stack([there.jacobian, there.residuals])) * np.append(free, True)
    assert isinstance(plan.criterion, TOptimality)
    criterion = dataclasses.replace(plan.criterion, past=triangular(past))
    predictors = list(plan.predictors)
    predictors[seat] = predictors[seat].at(values, scale * free)
    return candidate_set.under(dataclasses.replace(plan, criterion=criterion, predictors=tuple(predictors))), found[
        best
    ]


def against(
    candidate_set: CandidateSet,
    rival: int,
    improve: Callable[[CandidateSet, Design | None], Proposal | None],
    appraise: Callable[[CandidateSet, Design], Proposal],
    total: float,
    per_cost: bool = False,
) -> Proposal | None:
    """The best design against one rival, each being appraised with the rival refitted to it."""
    usable = np.flatnonzero(candidate_set.usable([0]))
    spread = candidate_set.points[usable[np.linspace(0, len(usable) - 1, _FIRST_RUNS).astype(int)]]
    candidate_set, near = linearised(
        candidate_set, Design((0, rival), spread, np.full(len(spread), total / len(spread))), per_cost
    )
    best = start = None
    for _ in range(_MOST_ROUNDS):
        promised = improve(candidate_set, start)
        if promised is None:
            break
        candidate_set, near = linearised(candidate_set, promised.design, per_cost, near)
        found, start = appraise(candidate_set, promised.design), promised.design
        if found.regular and (best is None or found.log_efficiency > best.log_efficiency - _AGREED):
            best = found
        if abs(found.log_efficiency - promised.log_efficiency) < _AGREED and (
            found.bound is None or found.bound >= (promised.bound or 0) - 1e-6
        ):
            break
    return best
