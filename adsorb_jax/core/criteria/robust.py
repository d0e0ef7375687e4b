"""Criteria over draws of the parameters. Runs have the draws on their second axis, and priors on their first."""

import dataclasses
import math
from typing import Any, ClassVar, Literal, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from adsorb_jax.core.criteria.base import AbstractCriterion, ModelSet, Priors, Runs, Scalar, Score, soft_minimum
from adsorb_jax.core.criteria.inputs import DesignWeights, RunPrediction
from adsorb_jax.core.noise import as_noise, coloured, pivots, whitened
from adsorb_jax.errors import InputError
from adsorb_jax.numerics.arrays import require_double_precision

_BISECTIONS = 60
_LEAST_WEIGHT = 1e-12  # keeps the derivative in a weight of zero clear of rounding


def _tail_mean(values: Float[Array, " draws"], share: ArrayLike) -> Scalar:
    """The mean of the lowest `share` of the values."""
    count = share * len(values)
    weights = jnp.clip(count - jnp.arange(len(values)), 0, 1)
    return jnp.where(weights > 0, jnp.sort(values), 0.0) @ weights / count + jnp.where(
        jnp.isnan(values).any(), jnp.nan, 0.0
    )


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
    """A criterion's mean, least value or conditional value at risk, over draws of the parameters.

    These are the Bayesian and maximin designs of Pronzato and Walter (1985, 1988), and the CVaR of Rockafellar and
    Uryasev (2000).

    Attributes:
        inner: The criterion for one draw.
        statistic: "mean", "worst", or "cvar" for the mean of the lowest values.
        tail: The share of the draws that "cvar" takes.
    """

    inner: AbstractCriterion
    statistic: Literal["mean", "worst", "cvar"] = eqx.field(static=True, default="mean")
    tail: ArrayLike = 0.1
    jacobians: Any = eqx.field(default=None, kw_only=True)  # of the targets, at each draw

    def __check_init__(self) -> None:
        if self.statistic not in ("mean", "worst", "cvar"):
            raise InputError(f'`statistic` must be "mean", "worst" or "cvar", not {self.statistic!r}.')

    def __call__(self, *arguments: Any, **shared: Any) -> Scalar:
        """The criterion's value. It takes what `inner` does: by position with the draws on a first axis, and by name
        whatever they share."""
        inner: Any = self.inner
        return self._statistic(jax.vmap(lambda *own: inner(*own, **shared))(*arguments))

    def _statistic(self, values: Float[Array, " draws"]) -> Scalar:
        if self.statistic == "cvar":
            return _tail_mean(values, self.tail)
        return values.mean() if self.statistic == "mean" else values.min()

    def score(self, runs: Runs, priors: Priors, design: DesignWeights) -> Score:
        def one(jacobian: Any, own: Runs, known: Priors) -> Score:
            return (self.inner if jacobian is None else self.inner.with_targets(jacobian)).score(own, known, design)

        scores = jax.vmap(one, in_axes=(0, 1, 0))(self.jacobians, runs, priors)
        value, regular, parts = (
            self._statistic(scores.value),
            scores.regular.all(),
            tuple(e.mean() for e in scores.parts),
        )
        if self.statistic == "mean":
            return Score(value, scores.smoothed.mean(), regular, parts)
        width = 1 / (jax.grad(self.log_efficiency)(jax.lax.stop_gradient(value)) * design.inverse_smoothing)
        if self.statistic == "worst":
            return Score(value, soft_minimum(scores.smoothed, width), regular, parts)
        return Score(value, _soft_tail_mean(scores.smoothed, self.tail, width), regular, parts)

    def log_efficiency(self, value: Scalar) -> Scalar:
        return self.inner.log_efficiency(value)

    def model_sets(self, models: int) -> list[ModelSet]:
        return self.inner.model_sets(models)

    def rivals(self, model_set: ModelSet) -> ModelSet:
        return self.inner.rivals(model_set)

    def with_targets(self, jacobian: Any) -> Self:
        if np.ndim(jacobian) == 2:
            return dataclasses.replace(self, inner=self.inner.with_targets(jacobian))
        return dataclasses.replace(self, inner=self.inner.with_targets(jacobian[0]), jacobians=jacobian)

    @property
    def precision_criterion(self) -> Any:
        return self.inner.precision_criterion

    @property
    def discriminates(self) -> bool:  # type: ignore[override]
        return self.inner.discriminates

    @property
    def improves_one_model(self) -> bool:  # type: ignore[override]
        return self.inner.improves_one_model

    @property
    def uses_sensitivities(self) -> bool:  # type: ignore[override]
        return self.inner.uses_sensitivities

    @property
    def has_efficiency(self) -> bool:
        return self.inner.has_efficiency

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

    Attributes:
        seed: Of the simulated errors.
    """

    improves_one_model: ClassVar[bool] = True
    needs_draws: ClassVar[bool] = True
    uses_sensitivities: ClassVar[bool] = False

    seed: ArrayLike = 0

    def __call__(self, predictions: Float[ArrayLike, "draws *measurements"], sd: Any = 1.0) -> Scalar:
        """The gain from measurements that are predicted so at each draw. `sd` is as for a discrimination criterion."""
        require_double_precision()
        predictions = jnp.asarray(predictions, float)
        cholesky = jax.vmap(lambda each: as_noise(sd).cholesky(lambda *_: None, None, None, each))(predictions)
        run = RunPrediction(predictions.reshape(1, len(predictions), -1), cholesky[None], None)
        return self.score([run], [], DesignWeights(np.ones(1))).value

    def score(self, runs: Runs, priors: Priors, design: DesignWeights) -> Score:
        prediction, root = (each.swapaxes(0, 1) for each in (runs[0].prediction, runs[0].noise_cholesky))
        weights = jnp.asarray(design.weights) * design.replicates + _LEAST_WEIGHT
        reach = jnp.sqrt(weights)[None, :, None, None]
        errors = coloured(root, jax.random.normal(jax.random.key(self.seed), (*prediction.shape, 1)))[..., 0]
        log_size = jnp.log(pivots(root)).sum(axis=(1, 2))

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
