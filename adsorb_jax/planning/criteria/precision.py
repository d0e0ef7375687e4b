"""Criteria for precise estimates. Each judges C = H M⁻¹ Hᵀ, H being the gradients of its targets."""

import abc
import dataclasses
from collections.abc import Sequence
from typing import Self

import jax.numpy as jnp
from jaxtyping import Array, Float

from adsorb_jax.numerics.qr_update import Update, absorb
from adsorb_jax.planning.criteria.base import AbstractCriterion, Contest, Scalar, Score, Trial, soft_minimum
from adsorb_jax.planning.predictor import Belief, Forecast, Forecaster
from adsorb_jax.planning.targets import Interest, Predictions, Quantities


class AbstractPrecision(AbstractCriterion):
    """It sharpens the first model."""

    target: Quantities | Predictions
    interest: Interest  # empty until it is aimed

    @abc.abstractmethod
    def judge(self, information: Update, trial: Trial) -> tuple[Scalar, Scalar]:
        """The value and the guide."""

    def __call__(self, forecasts: Sequence[Forecast], beliefs: Sequence[Belief], trial: Trial) -> Score:
        own = self.interest.shape[1]
        information = absorb(jnp.asarray(beliefs[0].factor)[:own, :own], trial.information(forecasts[0])[:, :own])
        return Score(*self.judge(information, trial), information.full_rank)

    def merit(self, value: Scalar) -> Scalar:
        return -jnp.log(-value)

    def contests(self, models: int) -> list[Contest]:
        return [(0,)]

    def aimed(self, forecasters: Sequence[Forecaster]) -> Self:
        return dataclasses.replace(self, interest=self.target(forecasters[0]))

    @property
    def concave(self) -> bool:
        return True

    @property
    def additive(self) -> bool:
        return True

    @property
    def partial(self) -> bool:
        return self.interest.shape[-2] < self.interest.shape[-1]


def _worst(variances: Float[Array, " targets"], trial: Trial) -> tuple[Scalar, Scalar]:
    return -variances.max(), soft_minimum(-variances, variances.max() / trial.sharpness)


class DOptimality(AbstractPrecision):
    """ln det M. Its targets are the parameters themselves, so H is diagonal."""

    def judge(self, information: Update, trial: Trial) -> tuple[Scalar, Scalar]:
        value = information.log_determinant - 2 * jnp.sum(jnp.log(jnp.abs(jnp.diag(self.interest))))
        return value, value

    def merit(self, value: Scalar) -> Scalar:
        return value / self.interest.shape[-1]


class DsOptimality(AbstractPrecision):
    """-ln det C."""

    def judge(self, information: Update, trial: Trial) -> tuple[Scalar, Scalar]:
        targets = len(self.interest)
        value = -absorb(jnp.zeros((targets, targets)), information.whiten(self.interest).T).log_determinant
        return value, value

    def merit(self, value: Scalar) -> Scalar:
        return value / self.interest.shape[-2]


class AOptimality(AbstractPrecision):
    """-trace C. With one target it is c-optimality."""

    def judge(self, information: Update, trial: Trial) -> tuple[Scalar, Scalar]:
        value = -jnp.sum(information.whiten(self.interest) ** 2)
        return value, value


class IOptimality(AbstractPrecision):
    """Minus the mean variance of the predictions."""

    def aimed(self, forecasters: Sequence[Forecaster]) -> Self:
        rows = self.target(forecasters[0])
        return dataclasses.replace(self, interest=jnp.linalg.qr(rows, mode="r") / len(rows) ** 0.5)

    judge = AOptimality.judge


class EOptimality(AbstractPrecision):
    """Minus the largest eigenvalue of C."""

    def judge(self, information: Update, trial: Trial) -> tuple[Scalar, Scalar]:
        root = information.whiten(self.interest)
        return _worst(jnp.linalg.eigvalsh(root @ root.T), trial)

    @property
    def kinked(self) -> bool:
        return True


class GOptimality(AbstractPrecision):
    """Minus the largest variance of a prediction."""

    def judge(self, information: Update, trial: Trial) -> tuple[Scalar, Scalar]:
        return _worst(jnp.sum(information.whiten(self.interest) ** 2, axis=1), trial)

    @property
    def kinked(self) -> bool:
        return True
