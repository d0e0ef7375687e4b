"""Discrimination and precision at once."""

import dataclasses
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np
from jaxtyping import ArrayLike

from adsorb_jax.core.criteria.base import AbstractCriterion, ModelSet, Priors, Runs, Scalar, Score
from adsorb_jax.core.criteria.discrimination import AbstractDiscrimination
from adsorb_jax.core.criteria.inputs import DesignWeights
from adsorb_jax.core.criteria.precision import AbstractPrecision
from adsorb_jax.core.information import Information
from adsorb_jax.core.noise import as_noise, whitened


class Compromise(AbstractCriterion):
    """The weighted mean of the ln efficiencies for discrimination and for precision, so neither one's unit matters.

    It is a compound criterion in the manner of Atkinson (2008). A model set holds the model whose estimates are to
    improve, and then the rivals to tell apart.

    Attributes:
        discrimination: The criterion that tells the rivals apart.
        precision: The criterion for the first rival's parameters.
        weight: That of discrimination, from 0 to 1.
    """

    discriminates: ClassVar[bool] = True
    improves_one_model: ClassVar[bool] = True

    discrimination: AbstractDiscrimination
    precision: AbstractPrecision
    weight: ArrayLike = 0.5

    def __call__(
        self,
        predictions: Sequence[Any],
        sensitivities: Sequence[Any],
        informations: Sequence[Information],
        sd: Any = 1.0,
        probabilities: Any = None,
    ) -> Scalar:
        """The criterion's value. The arguments are those of a discrimination criterion."""
        apart = self.discrimination(predictions, sensitivities, informations, sd, probabilities)
        cholesky = as_noise(sd).cholesky(lambda *_: None, None, None, predictions[0])
        after = informations[0] + Information.from_sensitivity(whitened(cholesky, sensitivities[0]))
        return self.with_targets(np.eye(after.factor.shape[-1]))._blend(apart, self.precision(after))

    def _blend(self, apart: Scalar, precise: Scalar) -> Scalar:
        first, second = self.discrimination.log_efficiency(apart), self.precision.log_efficiency(precise)
        return self.weight * first + (1 - self.weight) * second

    def score(self, runs: Runs, priors: Priors, design: DesignWeights) -> Score:
        apart = self.discrimination.score(runs[1:], priors[1:], design)
        precise = self.precision.score(runs[:1], priors[:1], design)
        value, smoothed = self._blend(apart.value, precise.value), self._blend(apart.smoothed, precise.smoothed)
        return Score(value, smoothed, apart.regular & precise.regular, (apart.value, precise.value))

    def log_efficiency(self, value: Scalar) -> Scalar:
        return value

    def model_sets(self, models: int) -> list[ModelSet]:
        return [(0, *each) for each in self.discrimination.model_sets(models)]

    def rivals(self, model_set: ModelSet) -> ModelSet:
        return model_set[1:]

    @property
    def precision_criterion(self) -> AbstractPrecision:
        return self.precision

    def with_targets(self, jacobian: Any) -> Self:
        return dataclasses.replace(self, precision=self.precision.with_targets(jacobian))

    def for_responses(self, in_one_unit: bool, variance: float | None) -> Self:
        return dataclasses.replace(self, discrimination=self.discrimination.for_responses(in_one_unit, variance))

    @property
    def needs_covariances(self) -> bool:  # type: ignore[override]
        return self.discrimination.needs_covariances

    @property
    def concave(self) -> bool:
        return self.discrimination.concave and self.precision.concave

    @property
    def kinked(self) -> bool:
        return self.precision.kinked

    @property
    def partial(self) -> bool:
        return self.precision.partial
