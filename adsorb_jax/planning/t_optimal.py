"""T-optimality, whose rival is fitted anew to each design.

The rival is linearised about its best fit to the design in hand, the linear problem is solved by
the ordinary search, and the two alternate until they agree (Dette, Melas and Guchenko 2015).
"""

import dataclasses
from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from adsorb_jax.execution.chunks import map_chunks, pad, padded_size
from adsorb_jax.execution.programs import program
from adsorb_jax.numerics.status import Accuracy
from adsorb_jax.planning.candidates import CandidateSet, triangular
from adsorb_jax.planning.criteria.discrimination import TOptimality
from adsorb_jax.planning.evaluation import Design, Proposal
from adsorb_jax.planning.refit import Refitter, SimulatedData, scattered

_STARTS = 8
_FIRST_RUNS = 32
_MOST_ROUNDS = 20
_AGREED = 1e-8


def _fit_all(rival: Refitter, simulated: SimulatedData, starts: Array) -> tuple[Array, Array, Array]:
    def one(start: Array) -> tuple[Array, Array, Array]:
        found = rival.fit(simulated, start, 200, 1e-16)
        past = rival.past.linearise(found.x)
        return found.x, found.cost, jnp.column_stack([past.jacobian, past.residuals])

    return jax.vmap(one)(starts)


def linearised(
    candidate_set: CandidateSet, design: Design, per_cost: bool = False, near: np.ndarray | None = None
) -> tuple[CandidateSet, np.ndarray]:
    """The survey with the contest's rival at its best fit to the design, and that fit's coordinates."""
    plan, seat = candidate_set.plan, design.model_set[1]
    rival, size = plan.rivals[seat - 1], padded_size(len(design.runs), _FIRST_RUNS)
    runs = pad(design.runs, size)
    truth, _ = candidate_set.batches.plain(0, runs, Accuracy.FULL)
    weights = np.pad(design.weights, (0, size - len(design.runs)))
    weights = weights / np.asarray(truth.cost) if per_cost else weights * plan.replicates
    simulated = SimulatedData(candidate_set.space.named(runs), truth.prediction, truth.noise_cholesky, weights)
    starts = scattered(rival, np.asarray(rival.nominal) if near is None else near, _STARTS, np.random.default_rng(0))
    fit_all = partial(program(_fit_all, candidate_set.batches.effort), rival, simulated)
    found, costs, pasts = map_chunks(fit_all, starts, _STARTS)
    best = int(np.argmax(costs <= costs.min() * (1 + 1e-9)))

    # A parameter that rests on a bound is not the rival's to adjust.
    free = (found[best] > np.asarray(rival.low)) & (found[best] < np.asarray(rival.high))
    values, scale = rival.values(found[best])
    past = np.nan_to_num(pasts[best]) * np.append(free, True)
    assert isinstance(plan.criterion, TOptimality)
    criterion = dataclasses.replace(plan.criterion, past=triangular([past, np.zeros((len(free) + 1,) * 2)]))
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
