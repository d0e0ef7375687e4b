"""Discrimination and precision at once."""

import dataclasses
from collections.abc import Sequence
from typing import Self

from jaxtyping import ArrayLike

from adsorb_jax.planning.criteria.base import AbstractCriterion, Contest, Scalar, Score, Trial
from adsorb_jax.planning.predictor import Belief, Forecast, Forecaster


class Compromise(AbstractCriterion):
    """The weighted mean of the two ln efficiencies, less a constant, so neither one's units matter.

    A contest seats the model to sharpen, and then the rivals to tell apart.
    """

    discrimination: AbstractCriterion
    precision: AbstractCriterion
    weight: ArrayLike  # of discrimination

    def __call__(self, forecasts: Sequence[Forecast], beliefs: Sequence[Belief], trial: Trial) -> Score:
        apart = self.discrimination(forecasts[1:], beliefs[1:], trial)
        sharp = self.precision(forecasts[:1], beliefs[:1], trial)

        def blend(first: Scalar, second: Scalar) -> Scalar:
            return self.weight * self.discrimination.merit(first) + (1 - self.weight) * self.precision.merit(second)

        value, guide = blend(apart.value, sharp.value), blend(apart.guide, sharp.guide)
        return Score(value, guide, apart.regular & sharp.regular, (apart.value, sharp.value))

    def merit(self, value: Scalar) -> Scalar:
        return value

    def contests(self, models: int) -> list[Contest]:
        return [(0, *each) for each in self.discrimination.contests(models)]

    def aimed(self, forecasters: Sequence[Forecaster]) -> Self:
        return dataclasses.replace(self, precision=self.precision.aimed(forecasters))

    @property
    def concave(self) -> bool:
        return self.discrimination.concave

    @property
    def kinked(self) -> bool:
        return self.precision.kinked

    @property
    def partial(self) -> bool:
        return self.precision.partial
