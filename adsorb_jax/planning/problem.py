"""A design problem, and the pure function that scores one candidate run."""

from collections.abc import Mapping
from typing import Any, NamedTuple, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from adsorb_jax.core.criteria.base import AbstractCriterion, ModelSet, Score
from adsorb_jax.core.criteria.discrimination import TOptimality
from adsorb_jax.core.criteria.inputs import DesignWeights, PriorInformation, RunPrediction
from adsorb_jax.model.base import AbstractModel
from adsorb_jax.numerics.status import Accuracy, Status, require
from adsorb_jax.planning.constraints import TOLERANCE
from adsorb_jax.planning.predictor import Predictor
from adsorb_jax.planning.refit import Refitter, SimulatedData
from adsorb_jax.planning.targets import Target

_MOST_UNROLLED = 16  # parameters


class CandidateScore(NamedTuple):
    value: Float[Array, ""]  # NaN unless the status is OK
    status: Int[Array, ""]
    model_set: Int[Array, ""]  # which of `DesignProblem.model_sets` gave the value


class DesignProblem(eqx.Module):
    """The models in play and the criterion that judges runs for them."""

    criterion: AbstractCriterion
    predictors: tuple[Predictor, ...]
    priors: tuple[PriorInformation, ...]
    width: int = eqx.field(static=True)  # the most parameters of any model that could come into play
    replicates: ArrayLike = 1.0
    budget: ArrayLike | None = None  # for all the runs and their replicates
    rivals: tuple[Refitter, ...] = ()  # of the first model, where the criterion refits them
    target: Target | None = None  # of the precision criterion, where the estimates are still to move

    @property
    def model_sets(self) -> list[ModelSet]:
        return self.criterion.model_sets(len(self.predictors))

    @property
    def dynamic(self) -> bool:
        return any(each.model.model.axis for each in self.predictors)

    @property
    def draws(self) -> int:
        """Of the parameters; 1 for a local design."""
        return int(np.prod(np.shape(self.predictors[0].parameters)[:-1]))

    @property
    def heavy(self) -> bool:
        """Whether a candidate costs an integration, or a solve for each draw."""
        return self.dynamic or self.draws > 1

    @property
    def chunk(self) -> int:
        """How many candidates to score at once: as many as keep a CPU's working set in its cache."""
        models = [each.model.model for each in self.predictors]
        return max(min(each.chunk or (64 if each.axis else 16384) for each in models) // self.draws, 1)

    def for_sweeps(self) -> "DesignProblem":
        def models(plan: "DesignProblem") -> list[AbstractModel]:
            return [each.model.model for each in plan.predictors]

        tuned: DesignProblem = eqx.tree_at(models, self, [each.for_sweeps() for each in models(self)])
        return tuned

    def _scored(
        self, members: ModelSet, candidate: Mapping[str, Any], predictions: list[RunPrediction], unrolled: bool
    ) -> Score:
        width = max(self.predictors[m].size for m in members)
        runs = [jax.tree.map(lambda leaf: leaf[None], predictions[m].widened(width)) for m in members]
        if self.rivals:
            one = {name: jnp.asarray(value)[None] for name, value in candidate.items()}
            simulated = SimulatedData(one, runs[0].prediction, runs[0].noise_cholesky, self.replicates * jnp.ones(1))
            return Score.smooth(
                self.rivals[members[1] - 1].lack_of_fit(simulated) * cast(TOptimality, self.criterion).variance
            )
        return self.criterion.score(
            runs,
            [self.priors[m].widened(width) for m in members],
            DesignWeights(np.ones(1), self.replicates, unrolled=unrolled),
        )

    def _status(self, predicted: RunPrediction, status: Array) -> Array:
        allowed = jnp.bool_(True) if predicted.slack is None else jnp.all(predicted.slack >= -TOLERANCE)
        if predicted.cost is not None and self.budget is not None:
            allowed &= jnp.all(predicted.cost * self.replicates <= self.budget * (1 + TOLERANCE))
        return require(allowed, Status.INFEASIBLE, status)

    def score(self, candidate: Mapping[str, ArrayLike], accuracy: Accuracy) -> CandidateScore:
        """The best value over the model sets that can be computed. A pair needs both its models in play."""
        predictions, statuses = zip(*(each(candidate, accuracy) for each in self.predictors), strict=True)
        # Without barriers, XLA works these out again for each of their uses.
        predictions, statuses = jax.lax.optimization_barrier(
            (predictions, tuple(map(self._status, predictions, statuses)))
        )
        best, unrolled = None, self.width <= _MOST_UNROLLED
        for index, members in enumerate(self.model_sets):
            score = self._scored(members, candidate, list(predictions), unrolled)
            value, regular = jax.lax.optimization_barrier((score.value, score.regular))
            playing = jnp.stack([jnp.all(self.priors[m].in_play) for m in members])
            status = jnp.max(jnp.stack([jnp.where(on, statuses[m], 0) for m, on in zip(members, playing, strict=True)]))
            regular &= playing.all() | (len(self.model_sets) == 1)
            status = require(regular, Status.SINGULAR, require(jnp.isfinite(value), Status.NOT_FINITE, status))
            ok = status == Status.OK.value
            verdict = CandidateScore(jnp.where(ok, value, jnp.nan), status, jnp.int32(index))
            if best is not None:
                wins = ok & ~(best.value >= verdict.value)
                verdict = CandidateScore(*(jnp.where(wins, new, old) for new, old in zip(verdict, best, strict=True)))
            best = verdict
        assert best is not None
        return best
