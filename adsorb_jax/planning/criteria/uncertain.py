"""Criteria over draws of the parameters. Forecasts have the draws on their second axis, beliefs on their first."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Literal, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from adsorb_jax.planning.criteria.base import AbstractCriterion, DesignWeights, ModelSet, Scalar, Score, soft_minimum
from adsorb_jax.planning.predictor import Predictor, PriorInformation, RunPrediction, coloured, whitened

_BISECTIONS = 60
_LEAST_WEIGHT = 1e-12  # keeps the derivative in a weight of zero clear of rounding


def _tail_mean(values: Float[Array, " draws"], share: ArrayLike) -> Scalar:
    """The mean of the lowest `share` of the values."""
    count = share * len(values)
    return jnp.sort(values) @ jnp.clip(count - jnp.arange(len(values)), 0, 1) / count


def _soft_tail_mean(values: Float[Array, " draws"], share: ArrayLike, width: Scalar) -> Scalar:
    """Rockafellar and Uryasev's maximum over a threshold, with the hinge rounded. It is never below `_tail_mean`."""
    frozen, width = jax.lax.stop_gradient((values, width))

    def halve(_: int, ends: tuple[Scalar, Scalar]) -> tuple[Scalar, Scalar]:
        middle = (ends[0] + ends[1]) / 2
        short = jax.nn.sigmoid((middle - frozen) / width).mean() < share
        return jnp.where(short, middle, ends[0]), jnp.where(short, ends[1], middle)

    threshold, _ = jax.lax.fori_loop(0, _BISECTIONS, halve, (frozen.min() - 40 * width, frozen.max() + 40 * width))
    entropy = jax.scipy.special.entr(share) + jax.scipy.special.entr(1 - share)
    return threshold + width * (entropy - jax.nn.softplus((threshold - values) / width).mean()) / share


class Robust(AbstractCriterion):
    """The mean, the least, or the mean of the lowest `tail`, of a criterion's values over the draws."""

    inner: AbstractCriterion  # once aimed, with a copy for each draw
    statistic: Literal["mean", "worst", "cvar"] = eqx.field(static=True)
    tail: ArrayLike

    def __call__(
        self, forecasts: Sequence[RunPrediction], priors: Sequence[PriorInformation], design_weights: DesignWeights
    ) -> Score:
        def one(
            inner: AbstractCriterion, own: Sequence[RunPrediction], held: Sequence[PriorInformation], _: ArrayLike
        ) -> Score:
            return inner(own, held, design_weights)

        scores = jax.vmap(one, in_axes=(0, 1, 0, 0))(self.inner, forecasts, priors, priors[0].probability)
        regular, parts = scores.regular.all(), tuple(each.mean() for each in scores.parts)
        if self.statistic == "mean":
            return Score(scores.value.mean(), scores.smoothed.mean(), regular, parts)
        value = scores.value.min() if self.statistic == "worst" else _tail_mean(scores.value, self.tail)
        width = 1 / (jax.grad(self.log_efficiency)(jax.lax.stop_gradient(value)) * design_weights.inverse_smoothing)
        if self.statistic == "worst":
            return Score(value, soft_minimum(scores.smoothed, width), regular, parts)
        return Score(value, _soft_tail_mean(scores.smoothed, self.tail, width), regular, parts)

    def log_efficiency(self, value: Scalar) -> Scalar:
        return self.inner.log_efficiency(value)

    def model_sets(self, models: int) -> list[ModelSet]:
        return self.inner.model_sets(models)

    def aimed(self, predictors: Sequence[Predictor]) -> Self:
        def one(draws: list[tuple[ArrayLike, ArrayLike]]) -> AbstractCriterion:
            return self.inner.aimed([each.at(*draw) for each, draw in zip(predictors, draws, strict=True)])

        return dataclasses.replace(self, inner=jax.vmap(one)([(each.parameters, each.scale) for each in predictors]))

    @property
    def concave(self) -> bool:
        return self.inner.concave

    @property
    def kinked(self) -> bool:
        return self.statistic != "mean" or self.inner.kinked

    @property
    def additive(self) -> bool:
        return self.inner.additive

    @property
    def partial(self) -> bool:
        return self.inner.partial


class InformationGain(AbstractCriterion):
    """The expected information gain in nats, by nested Monte Carlo over the draws.

    Each draw's simulated measurements are judged against all the draws, its own included. That makes
    the estimate a lower bound in expectation, which cannot exceed ln(draws) (Foster and others 2020).
    """

    seed: ArrayLike

    def __call__(
        self, forecasts: Sequence[RunPrediction], priors: Sequence[PriorInformation], design_weights: DesignWeights
    ) -> Score:
        prediction, root = (each.swapaxes(0, 1) for each in (forecasts[0].prediction, forecasts[0].noise_cholesky))
        weights = jnp.asarray(design_weights.weights) * design_weights.replicates + _LEAST_WEIGHT
        reach = jnp.sqrt(weights)[None, :, None, None]
        errors = coloured(root, jax.random.normal(jax.random.key(self.seed), (*prediction.shape, 1)))[..., 0]
        diagonal = root[..., 0] if root.shape[-1] == 1 else jnp.diagonal(root, axis1=-2, axis2=-1)
        log_size = jnp.log(diagonal).sum(axis=(1, 2))

        def gain(sign: Scalar) -> Scalar:
            # Axes: the draw that explains, runs, measurements, the draw that made them.
            made, noise = (jnp.moveaxis(each, 0, -1)[None] for each in (prediction, errors))
            misfit = whitened(root, reach * (made - prediction[..., None]) + sign * noise)
            density = -jnp.sum(misfit**2, axis=(1, 2)) / 2 - log_size[:, None]
            return jnp.mean(jnp.diag(density) - jax.nn.logsumexp(density, axis=0))

        return Score.smooth(jax.vmap(gain)(jnp.array([1.0, -1.0])).mean() + math.log(len(prediction)))

    def log_efficiency(self, value: Scalar) -> Scalar:
        return jnp.log(jnp.maximum(value, 1e-12))

    def model_sets(self, models: int) -> list[ModelSet]:
        return [(0,)]
