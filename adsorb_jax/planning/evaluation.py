"""Whole designs at full accuracy: their scores, and the gradients in their runs and weights."""

from collections.abc import Sequence
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from adsorb_jax.core.criteria.base import AbstractCriterion, ModelSet, Score
from adsorb_jax.core.criteria.inputs import LEAST_SMOOTHING, TRACE, DesignWeights, PriorInformation, RunPrediction
from adsorb_jax.core.weights import SMOOTHING_STAGES
from adsorb_jax.execution.chunks import map_chunks
from adsorb_jax.execution.programs import program
from adsorb_jax.numerics.qr_update import triangular
from adsorb_jax.numerics.status import Status
from adsorb_jax.planning.candidates import CandidateSet
from adsorb_jax.planning.constraints import TOLERANCE
from adsorb_jax.planning.space import Points

_DESIGNS_AT_ONCE = 4
_SAME_EFFICIENCY = 1e-4


class Design(NamedTuple):
    model_set: ModelSet
    runs: Float[np.ndarray, "runs variables"]
    weights: Float[np.ndarray, " runs"]

    @classmethod
    def exact(cls, model_set: ModelSet, runs: Points) -> "Design":
        return cls(model_set, runs, np.ones(len(runs)))


class Proposal(NamedTuple):
    design: Design
    value: float
    log_efficiency: float
    regular: bool
    singular: bool  # its targets can be estimated, but not all the parameters
    parts: tuple[float, ...]
    predictions: list[RunPrediction]  # of each model in the model set, with the runs on the first axis
    steepness: float = 0.0  # of the ln efficiency there, across the unit box; near zero at a true maximum
    bound: float | None = None  # on its efficiency


class Measured(NamedTuple):
    """Of each member of a model set. Axes are designs, runs and, in the slopes, variables."""

    predictions: list[RunPrediction]
    slopes: list[RunPrediction]
    solved: Bool[np.ndarray, "designs runs"]

    def _gathered(self, field: str) -> tuple[np.ndarray, np.ndarray]:
        shape, variables = self.solved.shape, self.slopes[0].prediction.shape[2]

        def gather(seats: list[RunPrediction], *leading: int) -> np.ndarray:
            held = [
                np.reshape(getattr(each, field), (*leading, -1)) for each in seats if getattr(each, field) is not None
            ]
            return np.concatenate([np.zeros((*leading, 0)), *held], axis=-1)

        return gather(self.predictions, *shape), gather(self.slopes, *shape, variables)

    @property
    def slack(self) -> tuple[Float[np.ndarray, "designs runs slacks"], np.ndarray]:
        """With its slopes."""
        return self._gathered("slack")

    @property
    def cost(self) -> tuple[Float[np.ndarray, "designs runs"], np.ndarray]:
        cost, slopes = self._gathered("cost")
        return cost[..., 0], slopes[..., 0]

    @property
    def usable(self) -> Bool[np.ndarray, "designs runs"]:
        return self.solved & (self.slack[0] >= -TOLERANCE).all(axis=-1)

    def padded(self, runs: int) -> "Measured":
        """With copies of the last run, until there are that many."""
        count = self.solved.shape[1]
        if count >= runs:
            return self
        rows = np.minimum(np.arange(runs), count - 1)
        return jax.tree.map(lambda leaf: leaf[:, rows], self)

    def joined(self, other: "Measured") -> "Measured":
        return jax.tree.map(lambda *leaves: np.concatenate(leaves, axis=1), self, other)


class Assessment(NamedTuple):
    """`smoothed` and the gradients are on the scale of ln efficiency."""

    score: Score
    log_efficiency: Float[np.ndarray, " designs"]
    smoothed: Float[np.ndarray, " designs"]
    by_run: Float[np.ndarray, "designs runs variables"]
    by_weight: Float[np.ndarray, "designs runs"]


class ScoringOptions(NamedTuple):
    """With `per_cost`, a weight is what is spent on a run, not how often it is made."""

    criterion: AbstractCriterion
    replicates: ArrayLike
    inverse_smoothing: ArrayLike
    per_cost: ArrayLike

    def design_weights(
        self, predictions: Sequence[RunPrediction], weights: Array, unrolled: bool = False
    ) -> DesignWeights:
        if (cost := predictions[0].cost) is not None:
            weights = weights / jnp.where(self.per_cost, cost.reshape(len(weights), -1)[:, 0] * self.replicates, 1.0)
        return DesignWeights(weights, self.replicates, self.inverse_smoothing, unrolled)


def _assess_all(rules: ScoringOptions, entries: tuple[Any, ...]) -> Assessment:
    def one(
        priors: list[PriorInformation], predictions: list[RunPrediction], slopes: list[RunPrediction], weights: Array
    ) -> Any:
        def smoothed(predictions: list[RunPrediction], weights: Array) -> tuple[Array, Score]:
            score = rules.criterion.score(predictions, priors, rules.design_weights(predictions, weights))
            return rules.criterion.log_efficiency(score.smoothed), score

        def chain(pull: Array, slope: Array) -> Array:
            return (pull[:, None] * slope).reshape(*slope.shape[:2], -1).sum(axis=-1)

        (found, score), (pulls, by_weight) = jax.value_and_grad(smoothed, (0, 1), has_aux=True)(predictions, weights)
        by_run = sum(jax.tree.leaves(jax.tree.map(chain, pulls, slopes)))
        return score, rules.criterion.log_efficiency(score.value), found, by_run, by_weight

    return Assessment(*jax.vmap(one)(*entries))


class DesignEvaluator:
    """`total` is the sum of a design's weights.

    Where the best design may be singular, a little of the candidate set's reference design is added to
    the first model's prior information. That only ever raises the smoothed value, and it shrinks with the smoothing.
    """

    def __init__(self, candidate_set: CandidateSet, total: float, per_cost: bool = False) -> None:
        self.candidate_set, self.plan, self.space = candidate_set, candidate_set.plan, candidate_set.space
        self.total, self.per_cost = total, per_cost
        self._priors = [each.widened(self.plan.width) for each in self.plan.priors]
        self._partial = self.plan.criterion.partial  # asking costs a third of an assessment

    @property
    def stages(self) -> list[float]:
        """The inverse smoothings to work through."""
        return list(SMOOTHING_STAGES[0 if self.plan.criterion.kinked or self.plan.criterion.partial else -1 :])

    def rules(self, inverse_smoothing: float) -> ScoringOptions:
        return ScoringOptions(
            self.plan.criterion, self.plan.replicates, np.float64(inverse_smoothing), np.bool_(self.per_cost)
        )

    def priors(self, inverse_smoothing: float) -> list[PriorInformation]:
        if not self._partial:
            return self._priors
        (first, *others), costs = self._priors, self.candidate_set.costs
        runs = self.total / np.nanmedian(costs) if self.per_cost and costs is not None else self.total
        ridge = self.candidate_set.reference * np.sqrt(runs * self.plan.replicates / inverse_smoothing)
        return [first._replace(factor=triangular(np.asarray(first.factor), ridge)), *others]

    def measure(self, model_sets: Int[np.ndarray, "designs seats"], points: Points, stretch: Points) -> Measured:
        _, runs, variables = points.shape
        by_model, first_row, position = [], 0, np.zeros_like(model_sets)
        for model in np.unique(model_sets):
            wanted = (model_sets == model).any(axis=1)
            position += (model_sets == model) * (first_row + np.cumsum(wanted)[:, None] - 1)
            first_row += wanted.sum()
            flat = (each[wanted].reshape(-1, variables) for each in (points, stretch))
            by_model.append(self.candidate_set.batches.with_slopes(model, *flat))
        predictions, slopes, status = jax.tree.map(
            lambda *parts: np.concatenate(parts).reshape(-1, runs, *parts[0].shape[1:])[position], *by_model
        )
        return Measured(_by_seat(predictions), _by_seat(slopes), (status == Status.OK).all(axis=1))

    def measure_one(self, model_set: ModelSet, runs: Points) -> Measured:
        return self.measure(
            np.array([model_set]), runs[None], self.space.from_unit(self.space.to_unit(runs), runs)[1][None]
        )

    def assess(
        self,
        model_sets: Int[np.ndarray, "designs seats"],
        measured: Measured,
        weights: Float[np.ndarray, "designs runs"],
        inverse_smoothing: float,
        ridge: float | None = None,
    ) -> Assessment:
        """Efficiencies are minus infinity where a model fails."""
        priors = jax.tree.map(lambda *leaves: np.array(leaves)[model_sets], *self.priors(ridge or inverse_smoothing))
        entries = (_by_seat(priors), measured.predictions, measured.slopes, np.maximum(weights, TRACE))
        assess_all = partial(program(_assess_all, self.candidate_set.batches.effort), self.rules(inverse_smoothing))
        found = map_chunks(assess_all, entries, 1 if self.plan.draws > 1 else _DESIGNS_AT_ONCE)
        usable = measured.solved.all(axis=1) & np.isfinite(found.log_efficiency + found.smoothed)
        return found._replace(
            log_efficiency=np.where(usable, found.log_efficiency, -np.inf),
            smoothed=np.where(usable, found.smoothed, -np.inf),
        )

    def affordable(self, measured: Measured, weights: np.ndarray) -> Bool[np.ndarray, " designs"]:
        if self.plan.budget is None or self.per_cost:
            return np.ones(len(weights), dtype=bool)
        return (measured.cost[0] * weights).sum(axis=1) * self.plan.replicates <= self.plan.budget * (1 + TOLERANCE)

    def proposals(self, designs: Sequence[Design], padded: int = 0) -> list[Proposal]:
        """The last word on designs of one size, whether or not they keep to the constraints."""
        model_sets, runs, weights = (np.array(each) for each in zip(*designs, strict=True))
        measured, count = self.measure(model_sets, runs, np.zeros_like(runs)), runs.shape[1]
        filled = measured.padded(padded)
        weights = np.pad(weights, [(0, 0), (0, max(padded - count, 0))])
        found = exact = self.assess(model_sets, filled, weights, LEAST_SMOOTHING, np.inf)
        regular = whole = np.asarray(exact.score.regular) & np.isfinite(exact.log_efficiency)
        if self.plan.criterion.partial:
            eased, firmer = (
                self.assess(model_sets, filled, weights, LEAST_SMOOTHING, k * LEAST_SMOOTHING) for k in (1, 4)
            )
            with np.errstate(invalid="ignore"):
                whole = whole & (np.abs(exact.log_efficiency - eased.log_efficiency) < _SAME_EFFICIENCY)
                regular = whole | (np.abs(eased.log_efficiency - firmer.log_efficiency) < _SAME_EFFICIENCY)
            found = jax.tree.map(lambda a, b: np.where(whole, a.T, b.T).T, exact, eased)
        return [
            Proposal(
                design,
                float(found.score.value[row]),
                float(found.log_efficiency[row]),
                bool(regular[row]),
                not whole[row],
                tuple(float(each[row]) for each in found.score.parts),
                jax.tree.map(itemgetter(row), measured.predictions),
            )
            for row, design in enumerate(designs)
        ]


def _by_seat(stacked: Any) -> list[Any]:
    return [jax.tree.map(itemgetter(np.s_[:, seat]), stacked) for seat in range(stacked[0].shape[1])]
