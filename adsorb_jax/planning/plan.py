"""A design problem, and the pure function that scores one candidate run."""

from collections.abc import Mapping
from itertools import combinations
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

from adsorb_jax.numerics.status import Accuracy, Status, require
from adsorb_jax.planning.criteria import AbstractCriterion, Score
from adsorb_jax.planning.forecast import Belief, Forecaster


class Verdict(NamedTuple):
    value: Float[Array, ""]  # NaN unless the status is OK
    status: Int[Array, ""]
    contest: Int[Array, ""]  # which of `Plan.contests` gave the value


def judged(score: Score, status: ArrayLike) -> Int[Array, ""]:
    """The status of a score whose forecasts had `status`."""
    return require(score.regular, Status.SINGULAR, require(jnp.isfinite(score.value), Status.NOT_FINITE, status))


class Plan(eqx.Module):
    """The models in play and the criterion that judges runs for them."""

    criterion: AbstractCriterion
    forecasters: tuple[Forecaster, ...]
    beliefs: tuple[Belief, ...]
    width: int = eqx.field(static=True)  # the most parameters of any model that could come into play

    @property
    def contests(self) -> list[tuple[int, ...]]:
        """The sets of models that are scored together: each model for precision, each pair to discriminate."""
        return list(combinations(range(len(self.forecasters)), self.criterion.models_compared))

    @property
    def dynamic(self) -> bool:
        return any(each.model.model.axis for each in self.forecasters)

    @property
    def chunk(self) -> int:
        """How many candidates to score at once: as many as keep a CPU's working set in its cache."""
        return min(each.model.model.chunk or (64 if each.model.model.axis else 16384) for each in self.forecasters)

    def score(self, candidate: Mapping[str, ArrayLike], accuracy: Accuracy) -> Verdict:
        """The best value over the contests that can be computed."""
        forecasts, statuses = zip(*(each(candidate, accuracy) for each in self.forecasters), strict=True)
        # Without barriers, XLA works these out again for each of their uses.
        forecasts, statuses = jax.lax.optimization_barrier((forecasts, statuses))
        best = None
        for index, members in enumerate(self.contests):
            score = self.criterion([forecasts[m] for m in members], [self.beliefs[m] for m in members])
            score = jax.lax.optimization_barrier(score)
            status = judged(score, jnp.max(jnp.stack([statuses[m] for m in members])))
            ok = status == Status.OK.value
            verdict = Verdict(jnp.where(ok, score.value, jnp.nan), status, jnp.int32(index))
            if best is not None:
                wins = ok & ~(best.value >= verdict.value)
                verdict = Verdict(*(jnp.where(wins, new, old) for new, old in zip(verdict, best, strict=True)))
            best = verdict
        assert best is not None
        return best
