"""Criteria that tell models apart. Δ is a difference of predictions, V a noise's covariance, Vm a prediction's."""

from collections.abc import Callable, Sequence
from itertools import combinations, permutations
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from adsorb_jax.numerics.qr_update import qr_update
from adsorb_jax.planning.criteria.base import AbstractCriterion, DesignWeights, ModelSet, Scalar, Score
from adsorb_jax.planning.predictor import PriorInformation, Root, RunPrediction, summed, whitened

_LEAST_WEIGHT = 1e-100  # a pair whose probabilities underflow still has a best run
_ROUNDING = 1e-14  # a lack of fit below this share of the squared predictions is none

Rows = Float[Array, "rows columns"]


class AbstractDiscrimination(AbstractCriterion):
    def log_efficiency(self, value: Scalar) -> Scalar:
        return jnp.log(value + 1e-300)

    def model_sets(self, models: int) -> list[ModelSet]:
        return [tuple(range(models))]


def _gap(first: RunPrediction, second: RunPrediction) -> Float[Array, "runs measurements 1"]:
    return (first.prediction - second.prediction)[..., None]


def _spread(
    forecast: RunPrediction,
    prior: PriorInformation,
    noise: Root,
    design_weights: DesignWeights,
    posterior: bool = False,
) -> Rows:
    """U, with U Uᵀ the covariance of the predictions in units of `noise`: now, or after the runs."""
    rows = design_weights.information(forecast)
    information = qr_update(jnp.asarray(prior.factor), rows if posterior else jnp.zeros_like(rows[:1]))
    return information.whiten(design_weights.weighted(whitened(noise, forecast.slopes)))


def _distance(gap: Float[Array, "rows 1"], spread: Rows) -> Scalar:
    """gapᵀ (I + U Uᵀ)⁻¹ gap, as what a ridge regression leaves unexplained, so that nothing cancels."""
    if len(gap) == 1:
        return gap[0, 0] ** 2 / (1 + jnp.sum(spread**2))
    ridge = jnp.diag(jnp.append(jnp.ones(spread.shape[1]), 0.0))
    return qr_update(ridge, jnp.concatenate([spread, gap], axis=1)).upper[-1][0] ** 2


def _explained(spread: Rows, products: Rows) -> Scalar:
    """tr Xᵀ U (I + UᵀU)⁻¹ Uᵀ X, from `products` XᵀU."""
    return jnp.sum(qr_update(jnp.eye(spread.shape[1]), spread).whiten(products) ** 2)


class BuzziFerraris(AbstractDiscrimination):
    """(Pm Pn)^z Δᵀ (2V + Vm + Vn)⁻¹ Δ for the best pair.

    z = 0 is Buzzi-Ferraris's criterion, and `with_trace` its form of 1990. Schwaab and others added
    the probabilities (2006), and then took the covariances as they will be after the runs (2008).
    """

    z: ArrayLike = 0.0
    posterior: bool = eqx.field(static=True, default=False)
    with_trace: bool = eqx.field(static=True, default=False)

    def __call__(
        self, forecasts: Sequence[RunPrediction], priors: Sequence[PriorInformation], design_weights: DesignWeights
    ) -> Score:
        noise = summed([each.noise_cholesky for each in forecasts])
        gap = design_weights.weighted(whitened(noise, _gap(*forecasts)))
        both = zip(forecasts, priors, strict=True)
        spread = jnp.concatenate([_spread(*each, noise, design_weights, self.posterior) for each in both], axis=1)
        value = _distance(gap, spread)
        if self.with_trace:
            value += jnp.sum(jnp.asarray(design_weights.weights)) * noise.shape[1] - _explained(spread, spread)
        return Score.smooth(self.weight(priors) * value)

    def weight(self, priors: Sequence[PriorInformation]) -> Any:
        first, second = priors
        weight: Any = (first.probability * second.probability) ** self.z
        return weight + _LEAST_WEIGHT * (weight < _LEAST_WEIGHT)

    def model_sets(self, models: int) -> list[ModelSet]:
        return list(combinations(range(models), 2))

    @property
    def concave(self) -> bool:
        return not self.posterior and not self.with_trace


def _by_pair(
    term: Callable[[RunPrediction, PriorInformation, RunPrediction, PriorInformation], Scalar],
    forecasts: Sequence[RunPrediction],
    priors: Sequence[PriorInformation],
) -> Float[Array, "models others"]:
    """`term` of each model with each other one. It is traced once, however many models there are."""
    stacked = jax.tree.map(lambda *leaves: jnp.stack(leaves), *zip(forecasts, priors, strict=True))
    first, second = np.array(list(permutations(range(len(forecasts)), 2))).T
    sides = (jax.tree.map(lambda leaf, seats=seats: leaf[seats], stacked) for seats in (first, second))
    return jax.vmap(lambda one, other: term(*one, *other))(*sides).reshape(len(forecasts), -1)


def _both_in_play(first: PriorInformation, second: PriorInformation, term: ArrayLike, otherwise: float = 0.0) -> Scalar:
    return jnp.where(jnp.logical_and(first.in_play, second.in_play), term, otherwise)


def _squares(first: RunPrediction, second: RunPrediction, design_weights: DesignWeights, standardised: bool) -> Scalar:
    noise = summed([first.noise_cholesky, second.noise_cholesky]) / 2**0.5
    return jnp.sum(
        design_weights.weighted(whitened(noise, _gap(first, second)) if standardised else _gap(first, second)) ** 2
    )


class HunterReiner(AbstractDiscrimination):
    """Σ Δ² over the pairs. `standardised` is for responses whose units differ."""

    standardised: bool = eqx.field(static=True)

    def __call__(
        self, forecasts: Sequence[RunPrediction], priors: Sequence[PriorInformation], design_weights: DesignWeights
    ) -> Score:
        def term(first: RunPrediction, one: PriorInformation, second: RunPrediction, other: PriorInformation) -> Scalar:
            return _both_in_play(one, other, _squares(first, second, design_weights, self.standardised))

        return Score.smooth(_by_pair(term, forecasts, priors).sum() / 2)

    @property
    def concave(self) -> bool:
        return True


class Roth(AbstractDiscrimination):
    """Σ Pm Π |Δ|, each product being over the other models."""

    standardised: bool = eqx.field(static=True)

    def __call__(
        self, forecasts: Sequence[RunPrediction], priors: Sequence[PriorInformation], design_weights: DesignWeights
    ) -> Score:
        def term(first: RunPrediction, one: PriorInformation, second: RunPrediction, other: PriorInformation) -> Scalar:
            return _both_in_play(
                one, other, jnp.sqrt(_squares(first, second, design_weights, self.standardised) + 1e-300), 1.0
            )

        shares = jnp.stack([jnp.where(each.in_play, each.probability, 0.0) for each in priors])
        return Score.smooth(shares @ _by_pair(term, forecasts, priors).prod(axis=1))


class BoxHill(AbstractDiscrimination):
    """Σ Pm Pn {tr(Σm Σn⁻¹ + Σn Σm⁻¹ - 2I) + Δᵀ (Σm⁻¹ + Σn⁻¹) Δ} with Σm = V + Vm, which is Hill and Hunter's too."""

    def __call__(
        self, forecasts: Sequence[RunPrediction], priors: Sequence[PriorInformation], design_weights: DesignWeights
    ) -> Score:
        def term(first: RunPrediction, one: PriorInformation, second: RunPrediction, other: PriorInformation) -> Scalar:
            noise = second.noise_cholesky
            own, rival = _spread(second, other, noise, design_weights), _spread(first, one, noise, design_weights)
            ratio, by_run = whitened(noise, first.noise_cholesky), own.reshape(*noise.shape[:2], -1)
            moved = ratio * by_run if ratio.shape[-1] == 1 else ratio.swapaxes(1, 2) @ by_run
            of_noise = jnp.asarray(design_weights.weights) @ (jnp.sum(ratio**2, axis=(1, 2)) - noise.shape[1])
            columns = jnp.concatenate([rival, design_weights.weighted(whitened(noise, _gap(first, second)))], axis=1)
            of_models = jax.vmap(lambda column: _distance(column[:, None], own))(columns.T).sum()
            divergence = of_noise - _explained(own, moved.reshape(own.shape)) + of_models
            return _both_in_play(one, other, one.probability * other.probability * divergence)

        return Score.smooth(_by_pair(term, forecasts, priors).sum())


class BuzziFerrarisAll(AbstractDiscrimination):
    """Σ Δᵀ (Σ (V + Vm))⁻¹ Δ / (M - 1) over the pairs of M models."""

    def __call__(
        self, forecasts: Sequence[RunPrediction], priors: Sequence[PriorInformation], design_weights: DesignWeights
    ) -> Score:
        playing = [jnp.asarray(each.in_play) for each in priors]
        noise = summed([jnp.where(on, each.noise_cholesky, 0.0) for on, each in zip(playing, forecasts, strict=True)])
        each_model = zip(playing, forecasts, priors, strict=True)
        spread = jnp.hstack(
            [jnp.where(on, _spread(own, held, noise, design_weights), 0.0) for on, own, held in each_model]
        )
        pairs = combinations(zip(playing, forecasts, strict=True), 2)
        gaps = jnp.concatenate([jnp.where(a & b, _gap(first, second), 0.0) for (a, first), (b, second) in pairs], -1)
        gaps = design_weights.weighted(whitened(noise, gaps))
        if len(gaps) == 1:
            return Score.smooth(jnp.sum(gaps**2) / (1 + jnp.sum(spread**2)) / (sum(playing) - 1))
        basis, _ = jnp.linalg.qr(jnp.vstack([spread, jnp.eye(spread.shape[1])]))
        padded = jnp.vstack([gaps, jnp.zeros((spread.shape[1], gaps.shape[1]))])
        return Score.smooth(jnp.sum((padded - basis @ (basis.T @ padded)) ** 2) / (sum(playing) - 1))

    @property
    def concave(self) -> bool:
        return True


class TOptimality(AbstractDiscrimination):
    """What a rival cannot explain of the first model's predictions, linearised about the rival's parameters.

    `past` is the factor of the rival's [Jacobian | residuals] on the runs already made; without it, the
    rival's belief stands in. `variance` takes the value from units of the noise to the response's.
    """

    variance: ArrayLike = 1.0
    past: Float[ArrayLike, "parameters+1 parameters+1"] | None = None

    def __call__(
        self, forecasts: Sequence[RunPrediction], priors: Sequence[PriorInformation], design_weights: DesignWeights
    ) -> Score:
        truth, rival = forecasts
        past = jnp.pad(jnp.asarray(priors[1].factor), (0, 1)) if self.past is None else jnp.asarray(self.past)
        columns = jnp.concatenate([rival.slopes[..., : len(past) - 1], _gap(rival, truth)], axis=-1)
        misfit = (
            qr_update(
                past, design_weights.weighted(whitened(truth.noise_cholesky, columns), design_weights.replicates)
            ).upper[-1][0]
            ** 2
        )
        size = jnp.sum(design_weights.weighted(whitened(truth.noise_cholesky, truth.prediction[..., None])) ** 2)
        return Score.smooth(misfit * self.variance, misfit > _ROUNDING * size)

    def model_sets(self, models: int) -> list[ModelSet]:
        return [(0, rival) for rival in range(1, models)]

    @property
    def concave(self) -> bool:
        return True
