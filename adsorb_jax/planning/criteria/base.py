"""What every criterion is given, and what it gives."""

import abc
import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float

from adsorb_jax.planning.predictor import Predictor, PriorInformation, RunPrediction

Scalar = Float[Array, ""]
ModelSet = tuple[int, ...]  # models that are scored together


class DesignWeights(NamedTuple):
    """How a design is tried. A run of weight 2 counts as two; `replicates` count in the information alone."""

    weights: Float[ArrayLike, " runs"]
    replicates: ArrayLike = 1.0
    inverse_smoothing: ArrayLike = 1e6  # of the rounding of a kink: about the reciprocal of its relative error

    def weighted(self, columns: Float[Array, "runs measurements columns"], times: Any = 1.0) -> Array:
        """One row for each measurement."""
        scaled = jnp.sqrt(times * jnp.asarray(self.weights))[:, None, None] * columns
        return scaled.reshape(scaled.shape[0] * scaled.shape[1], scaled.shape[2])

    def information(self, forecast: RunPrediction) -> Float[Array, "rows parameters"]:
        return self.weighted(forecast.sensitivity, self.replicates)


class Score(NamedTuple):
    """`guide` is smooth, and never below `value`. A value that is not `regular` is never reported."""

    value: Scalar
    smoothed: Scalar
    regular: Bool[Array, ""]
    parts: tuple[Scalar, ...] = ()  # of a compromise

    @classmethod
    def smooth(cls, value: Scalar, regular: ArrayLike = True) -> "Score":
        return cls(value, value, jnp.asarray(regular))


class AbstractCriterion(eqx.Module):
    @abc.abstractmethod
    def __call__(
        self, forecasts: Sequence[RunPrediction], priors: Sequence[PriorInformation], design_weights: DesignWeights
    ) -> Score:
        """Score one design, from each model of a contest. Forecasts have the runs on their first axis."""

    @abc.abstractmethod
    def log_efficiency(self, value: Scalar) -> Scalar:
        """The value on the scale of ln efficiency: designs that differ by ln 2 differ like n and 2n runs."""

    @abc.abstractmethod
    def model_sets(self, models: int) -> list[ModelSet]: ...

    def aimed(self, predictors: Sequence[Predictor]) -> Self:
        """With whatever it needs of the models at their present estimates."""
        return self

    @property
    def concave(self) -> bool:
        """In the weights, so that the equivalence theorem holds."""
        return False

    @property
    def kinked(self) -> bool:
        """Whether `guide` differs from `value`."""
        return False

    @property
    def additive(self) -> bool:
        """Whether runs count only through their information, so that a belief can stand in for them."""
        return False

    @property
    def partial(self) -> bool:
        """Whether the best design may leave some parameters of its first model unidentifiable."""
        return False


def soft_minimum(values: Float[Array, " values"], width: Scalar) -> Scalar:
    """Concave and rising in each value, and above the least by at most `width` ln n."""
    least, width = jax.lax.stop_gradient((values.min(), width))
    return least - width * (jax.nn.logsumexp((least - values) / width) - math.log(len(values)))
