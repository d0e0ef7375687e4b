"""The Pareto front of discrimination against precision."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import numpy as np

from adsorb_jax.core.criteria.inputs import LEAST_SMOOTHING
from adsorb_jax.core.criteria.robust import Robust
from adsorb_jax.execution.progress import Progress
from adsorb_jax.planning.candidates import CandidateSet
from adsorb_jax.planning.evaluation import Design, DesignEvaluator, Proposal
from adsorb_jax.planning.exchange_scores import ExchangeScores

# The ends stop just short of 0 and 1, so that a tie in one aim is broken by the other.
_WEIGHTS = (1e-6, 0.003, 0.01, 0.03, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.97, 1 - 1e-6)
_SINGLE_RUNS = 24
_SAME = 1e-5


def _undominated(parts: np.ndarray, tolerance: float = 0.0) -> list[int]:
    """Rows that nothing beats in both columns, by falling discrimination."""
    kept: list[int] = []
    for row in np.lexsort((-parts[:, 1], -parts[:, 0])).tolist():
        if not kept or parts[row, 1] > parts[kept[-1], 1] + tolerance * abs(parts[kept[-1], 1]):
            kept.append(row)
    return kept


def _weight(criterion: Any) -> Any:
    return _weight(criterion.inner) if isinstance(criterion, Robust) else criterion.weight


def _single_runs(candidate_set: CandidateSet) -> list[Proposal]:
    """Weighted sums reach only where the front bulges outward. Single runs can fill in the rest."""
    evaluator, designs, parts = DesignEvaluator(candidate_set, 1.0), [], []
    for model_set in candidate_set.plan.model_sets:
        log_efficiencies, both = ExchangeScores(evaluator, model_set).log_efficiencies([], LEAST_SMOOTHING)
        rows = np.flatnonzero(np.isfinite(log_efficiencies))
        for row in rows[_undominated(np.stack(both, axis=1)[rows])]:
            designs.append(Design.exact(model_set, candidate_set.points[row][None]))
            parts.append([each[row] for each in both])
    kept = _undominated(np.array(parts))
    chosen = np.unique(np.linspace(0, len(kept) - 1, _SINGLE_RUNS).astype(int))
    return [each for each in evaluator.proposals([designs[kept[index]] for index in chosen]) if each.regular]


def pareto_front(
    candidate_set: CandidateSet, search: Callable[[CandidateSet], Sequence[Proposal]], single: bool, progress: Progress
) -> list[Proposal]:
    """`single` says that a design is one run."""
    plan, found = (
        candidate_set.plan,
        _single_runs(candidate_set) if single and candidate_set.plan.budget is None else [],
    )
    for done, weight in enumerate(_WEIGHTS):
        progress("Tracing the front", done, len(_WEIGHTS))
        criterion = eqx.tree_at(_weight, plan.criterion, np.full_like(_weight(plan.criterion), weight))
        found += search(candidate_set.under(dataclasses.replace(plan, criterion=criterion)))[:1]
    progress("Tracing the front", len(_WEIGHTS), len(_WEIGHTS))
    return [found[row] for row in _undominated(np.array([each.parts for each in found]), _SAME)]
