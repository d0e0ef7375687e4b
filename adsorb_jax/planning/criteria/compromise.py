"""Discrimination and precision at once."""

import dataclasses
from collections.abc import Sequence
from typing import Self

from jaxtyping import ArrayLike

from adsorb_jax.planning.criteria.base import AbstractCriterion, DesignWeights, ModelSet, Scalar, Score
from adsorb_jax.planning.predictor import Predictor, PriorInformation, RunPrediction


class Compromise(AbstractCriterion):
    """The weighted mean of the two ln efficiencies, less a constant, so neither one's units matter.

    A contest seats the model to sharpen, and then the rivals to tell apart.
    """

    discrimination: AbstractCriterion
    precision: AbstractCriterion
    weight: ArrayLike  # of discrimination

    def __call__(
        self, forecasts: Sequence[RunPrediction], priors: Sequence[PriorInformation], design_weights: DesignWeights
    ) -> Score:
        apart = self.discrimination(forecasts[1:], priors[1:], design_weights)
        sharp = self.precision(forecasts[:1], priors[:1], design_weights)

        def blend(first: Scalar, second: Scalar) -> Scalar:
            return self.weight * self.discrimination.log_efficiency(first) + (
                1 - self.weight
            ) * self.precision.log_efficiency(second)

        value, smoothed = blend(apart.value, sharp.value), blend(apart.smoothed, sharp.smoothed)
        return Score(value, smoothed, apart.regular & sharp.regular, (apart.value, sharp.value))

    def log_efficiency(self, value: Scalar) -> Scalar:
        return value

    def model_sets(self, models: int) -> list[ModelSet]:
        return [(0, *each) for each in self.discrimination.model_sets(models)]

    def aimed(self, predictors: Sequence[Predictor]) -> Self:
        return dataclasses.replace(self, precision=self.precision.aimed(predictors))

    @property
    def concave(self) -> bool:
        return self.discrimination.concave

    @property
    def kinked(self) -> bool:
        return self.precision.kinked

    @property
    def partial(self) -> bool:
        return self.precision.partial
