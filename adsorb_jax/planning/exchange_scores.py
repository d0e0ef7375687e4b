"""What each candidate of a candidate set would add to a design."""

from collections.abc import Sequence
from functools import partial
from operator import itemgetter
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from adsorb_jax.core.criteria.base import ModelSet, Priors, Runs, one_more_run
from adsorb_jax.core.criteria.inputs import TRACE, RunPrediction
from adsorb_jax.core.weights import towards_each
from adsorb_jax.execution.chunks import map_chunks
from adsorb_jax.execution.programs import Effort, program
from adsorb_jax.planning.candidates import CandidateSet
from adsorb_jax.planning.evaluation import DesignEvaluator, Measured, ScoringOptions

_MANY_AT_ONCE = 8192
_MANY = 50_000  # candidates, which repay a thorough compilation
_LONG_RUN = 100  # measurements, whose scores repay a moderate one

Values = Float[np.ndarray, " candidates"]


def _with_run(rules: ScoringOptions, priors: Priors, held: Runs, weights: Array, tried: Runs) -> Any:
    unrolled = len(tried[0].prediction) == _MANY_AT_ONCE
    return one_more_run(rules.criterion, priors, held, weights, partial(rules.design_weights, unrolled=unrolled))


def _log_efficiency_all(rules: ScoringOptions, priors: Priors, held: Runs, weights: Array, tried: Runs) -> Any:
    score = _with_run(rules, priors, held, weights, tried)
    found = jax.vmap(lambda added: score(added, jnp.ones(())))(tried)
    return rules.criterion.log_efficiency(found.value), found.parts


def _derivative_all(rules: ScoringOptions, priors: Priors, held: Runs, weights: Array, tried: Runs) -> Array:
    return towards_each(rules.criterion, _with_run(rules, priors, held, weights, tried), tried)


class ExchangeScores:
    """One model set's candidates. Those that fail or break a constraint score minus infinity."""

    def __init__(
        self, evaluator: DesignEvaluator, model_set: ModelSet, candidate_set: CandidateSet | None = None
    ) -> None:
        self.evaluator, self.model_set, self.candidate_set = (
            evaluator,
            model_set,
            candidate_set or evaluator.candidate_set,
        )
        self.predictions = [self.candidate_set.predicted(model)[0] for model in model_set]
        self.usable = self.candidate_set.usable(model_set)

    def rows(self, chosen: Sequence[int] | np.ndarray) -> list[RunPrediction]:
        return jax.tree.map(itemgetter(np.asarray(chosen, dtype=int)), self.predictions)

    def measured(self, chosen: np.ndarray) -> Measured:
        """These candidates as one design that cannot move."""
        runs = jax.tree.map(itemgetter(None), self.rows(chosen))
        still = jax.tree.map(
            lambda leaf: np.zeros((*leaf.shape[:2], self.candidate_set.points.shape[1], *leaf.shape[2:])), runs
        )
        return Measured(runs, still, np.ones((1, len(chosen)), bool))

    def _map(
        self, kernel: Any, held: list[RunPrediction], weights: np.ndarray, inverse_smoothing: float, tried: Any
    ) -> Any:
        many, evaluator = len(self.usable) >= _MANY, self.evaluator
        priors = [evaluator.priors(inverse_smoothing)[model] for model in self.model_set]
        # The exchange among scattered candidates has many turns, and each fits in one call.
        in_turns = evaluator.candidate_set.is_scattered and evaluator.plan.heavy and evaluator.plan.draws == 1
        is_long = evaluator.plan.draws == 1 and self.predictions[0].prediction.shape[-1] >= _LONG_RUN
        moderate = in_turns or is_long
        effort = Effort.THOROUGH if many else Effort.MODERATE if moderate else self.candidate_set.batches.effort
        size = 64 if in_turns else 32 if evaluator.plan.heavy else _MANY_AT_ONCE if many else 1024
        shared = evaluator.rules(inverse_smoothing), priors, held, np.maximum(weights, TRACE)
        return map_chunks(partial(program(kernel, effort), *shared), tried, size)

    def log_efficiencies(
        self, held: Sequence[int | None], inverse_smoothing: float
    ) -> tuple[Values, tuple[Values, ...]]:
        """With the `held` candidates, where None is a place not yet filled; and the parts of a compromise."""
        filler = int(np.argmax(self.usable))
        rows, weights = [filler if each is None else each for each in held], [1.0 * (each is not None) for each in held]
        found, parts = self._map(
            _log_efficiency_all, self.rows(rows), np.array(weights), inverse_smoothing, self.predictions
        )
        return np.where(self.usable & np.isfinite(found), found, -np.inf), parts

    def directional_derivative(
        self, held: list[RunPrediction], weights: np.ndarray, inverse_smoothing: float, among: np.ndarray | None = None
    ) -> Values:
        """The smoothed value's derivative by each candidate's weight, which the equivalence theorem bounds."""
        found = self._map(
            _derivative_all, held, weights, inverse_smoothing, self.predictions if among is None else self.rows(among)
        )
        return np.where((self.usable if among is None else self.usable[among]) & np.isfinite(found), found, -np.inf)

    def peaks(self, values: Values, most: int) -> Int[np.ndarray, " peaks"]:
        """The highest local maxima along the ranges. A plateau counts once."""
        grid, space = self.candidate_set.grid, self.candidate_set.space
        assert grid is not None
        surface = values.reshape(grid.shape)
        is_peak = np.isfinite(surface)
        for axis in (each - max(space.tabled - 1, 0) for each in space.ranges if not grid.is_scattered):
            if axis < surface.ndim - bool(space.samples):
                along, flags = np.moveaxis(surface, axis, 0), np.moveaxis(is_peak, axis, 0)
                flags[1:] &= along[1:] > along[:-1]
                flags[:-1] &= along[:-1] >= along[1:]
        found = np.flatnonzero(is_peak)
        return found[np.argsort(-values[found], kind="stable")[:most]]
