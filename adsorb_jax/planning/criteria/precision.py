"""Criteria for precise estimates. Each judges C = H M⁻¹ Hᵀ, H being the gradients of its targets."""

import abc
import dataclasses
from collections.abc import Sequence
from typing import Self

import jax.numpy as jnp
from jaxtyping import Array, Float

from adsorb_jax.numerics.qr_update import TriangularFactor, qr_update
from adsorb_jax.planning.criteria.base import AbstractCriterion, DesignWeights, ModelSet, Scalar, Score, soft_minimum
from adsorb_jax.planning.predictor import Predictor, PriorInformation, RunPrediction
from adsorb_jax.planning.targets import Predictions, Quantities, TargetJacobian


class AbstractPrecision(AbstractCriterion):
    """It sharpens the first model."""

    target: Quantities | Predictions
    interest: TargetJacobian  # empty until it is aimed

    @abc.abstractmethod
    def judge(self, information: TriangularFactor, design_weights: DesignWeights) -> tuple[Scalar, Scalar]:
        """The value and the guide."""

    def __call__(
        self, forecasts: Sequence[RunPrediction], priors: Sequence[PriorInformation], design_weights: DesignWeights
    ) -> Score:
        own = self.interest.shape[1]
        information = qr_update(
            jnp.asarray(priors[0].factor)[:own, :own], design_weights.information(forecasts[0])[:, :own]
        )
        return Score(*self.judge(information, design_weights), information.full_rank)

    def log_efficiency(self, value: Scalar) -> Scalar:
        return -jnp.log(-value)

    def model_sets(self, models: int) -> list[ModelSet]:
        return [(0,)]

    def aimed(self, predictors: Sequence[Predictor]) -> Self:
        return dataclasses.replace(self, interest=self.target(predictors[0]))

    @property
    def concave(self) -> bool:
        return True

    @property
    def additive(self) -> bool:
        return True

    @property
    def partial(self) -> bool:
        return self.interest.shape[-2] < self.interest.shape[-1]


def _worst(variances: Float[Array, " targets"], design_weights: DesignWeights) -> tuple[Scalar, Scalar]:
    return -variances.max(), soft_minimum(-variances, variances.max() / design_weights.inverse_smoothing)


class DOptimality(AbstractPrecision):
    """ln det M. Its targets are the parameters themselves, so H is diagonal."""

    def judge(self, information: TriangularFactor, design_weights: DesignWeights) -> tuple[Scalar, Scalar]:
        value = information.log_determinant - 2 * jnp.sum(jnp.log(jnp.abs(jnp.diag(self.interest))))
        return value, value

    def log_efficiency(self, value: Scalar) -> Scalar:
        return value / self.interest.shape[-1]


class DsOptimality(AbstractPrecision):
    """-ln det C."""

    def judge(self, information: TriangularFactor, design_weights: DesignWeights) -> tuple[Scalar, Scalar]:
        targets = len(self.interest)
        value = -qr_update(jnp.zeros((targets, targets)), information.whiten(self.interest).T).log_determinant
        return value, value

    def log_efficiency(self, value: Scalar) -> Scalar:
        return value / self.interest.shape[-2]


class AOptimality(AbstractPrecision):
    """-trace C. With one target it is c-optimality."""

    def judge(self, information: TriangularFactor, design_weights: DesignWeights) -> tuple[Scalar, Scalar]:
        value = -jnp.sum(information.whiten(self.interest) ** 2)
        return value, value


class IOptimality(AbstractPrecision):
    """Minus the mean variance of the predictions."""

    def aimed(self, predictors: Sequence[Predictor]) -> Self:
        rows = self.target(predictors[0])
        return dataclasses.replace(self, interest=jnp.linalg.qr(rows, mode="r") / len(rows) ** 0.5)

    judge = AOptimality.judge


class EOptimality(AbstractPrecision):
    """Minus the largest eigenvalue of C."""

    def judge(self, information: TriangularFactor, design_weights: DesignWeights) -> tuple[Scalar, Scalar]:
        root = information.whiten(self.interest)
        return _worst(jnp.linalg.eigvalsh(root @ root.T), design_weights)

    @property
    def kinked(self) -> bool:
        return True


class GOptimality(AbstractPrecision):
    """Minus the largest variance of a prediction."""

    def judge(self, information: TriangularFactor, design_weights: DesignWeights) -> tuple[Scalar, Scalar]:
        return _worst(jnp.sum(information.whiten(self.interest) ** 2, axis=1), design_weights)

    @property
    def kinked(self) -> bool:
        return True
