"""Criteria that tell models apart. Δ is a difference of predictions, V a noise's covariance, Vm a prediction's."""

from collections.abc import Callable, Sequence
from itertools import combinations, permutations
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from adsorb_jax.numerics.qr_update import absorb
from adsorb_jax.planning.criteria.base import AbstractCriterion, Contest, Scalar, Score, Trial
from adsorb_jax.planning.predictor import Belief, Forecast, Root, summed, whitened

_LEAST_WEIGHT = 1e-100  # a pair whose probabilities underflow still has a best run
_ROUNDING = 1e-14  # a lack of fit below this share of the squared predictions is none

Rows = Float[Array, "rows columns"]


class AbstractDiscrimination(AbstractCriterion):
    def merit(self, value: Scalar) -> Scalar:
        return jnp.log(value + 1e-300)

    def contests(self, models: int) -> list[Contest]:
        return [tuple(range(models))]


def _gap(first: Forecast, second: Forecast) -> Float[Array, "runs measurements 1"]:
    return (first.prediction - second.prediction)[..., None]


def _spread(forecast: Forecast, belief: Belief, noise: Root, trial: Trial, posterior: bool = False) -> Rows:
    """U, with U Uᵀ the covariance of the predictions in units of `noise`: now, or after the runs."""
    rows = trial.information(forecast)
    information = absorb(jnp.asarray(belief.factor), rows if posterior else jnp.zeros_like(rows[:1]))
    return information.whiten(trial.weighted(whitened(noise, forecast.slopes)))


def _distance(gap: Float[Array, "rows 1"], spread: Rows) -> Scalar:
    """gapᵀ (I + U Uᵀ)⁻¹ gap, as what a ridge regression leaves unexplained, so that nothing cancels."""
    if len(gap) == 1:
        return gap[0, 0] ** 2 / (1 + jnp.sum(spread**2))
    ridge = jnp.diag(jnp.append(jnp.ones(spread.shape[1]), 0.0))
    return absorb(ridge, jnp.concatenate([spread, gap], axis=1)).upper[-1][0] ** 2


def _explained(spread: Rows, products: Rows) -> Scalar:
    """tr Xᵀ U (I + UᵀU)⁻¹ Uᵀ X, from `products` XᵀU."""
    return jnp.sum(absorb(jnp.eye(spread.shape[1]), spread).whiten(products) ** 2)


class BuzziFerraris(AbstractDiscrimination):
    """(Pm Pn)^z Δᵀ (2V + Vm + Vn)⁻¹ Δ for the best pair.

    z = 0 is Buzzi-Ferraris's criterion, and `with_trace` its form of 1990. Schwaab and others added
    the probabilities (2006), and then took the covariances as they will be after the runs (2008).
    """

    z: ArrayLike = 0.0
    posterior: bool = eqx.field(static=True, default=False)
    with_trace: bool = eqx.field(static=True, default=False)

    def __call__(self, forecasts: Sequence[Forecast], beliefs: Sequence[Belief], trial: Trial) -> Score:
        noise = summed([each.root for each in forecasts])
        gap = trial.weighted(whitened(noise, _gap(*forecasts)))
        both = zip(forecasts, beliefs, strict=True)
        spread = jnp.concatenate([_spread(*each, noise, trial, self.posterior) for each in both], axis=1)
        value = _distance(gap, spread)
        if self.with_trace:
            value += jnp.sum(jnp.asarray(trial.weights)) * noise.shape[1] - _explained(spread, spread)
        return Score.smooth(self.weight(beliefs) * value)

    def weight(self, beliefs: Sequence[Belief]) -> Any:
        first, second = beliefs
        weight: Any = (first.probability * second.probability) ** self.z
        return weight + _LEAST_WEIGHT * (weight < _LEAST_WEIGHT)

    def contests(self, models: int) -> list[Contest]:
        return list(combinations(range(models), 2))

    @property
    def concave(self) -> bool:
        return not self.posterior and not self.with_trace


def _by_pair(
    term: Callable[[Forecast, Belief, Forecast, Belief], Scalar],
    forecasts: Sequence[Forecast],
    beliefs: Sequence[Belief],
) -> Float[Array, "models others"]:
    """`term` of each model with each other one. It is traced once, however many models there are."""
    stacked = jax.tree.map(lambda *leaves: jnp.stack(leaves), *zip(forecasts, beliefs, strict=True))
    first, second = np.array(list(permutations(range(len(forecasts)), 2))).T
    sides = (jax.tree.map(lambda leaf, seats=seats: leaf[seats], stacked) for seats in (first, second))
    return jax.vmap(lambda one, other: term(*one, *other))(*sides).reshape(len(forecasts), -1)


def _both_in_play(first: Belief, second: Belief, term: ArrayLike, otherwise: float = 0.0) -> Scalar:
    return jnp.where(jnp.logical_and(first.in_play, second.in_play), term, otherwise)


def _squares(first: Forecast, second: Forecast, trial: Trial, standardised: bool) -> Scalar:
    noise = summed([first.root, second.root]) / 2**0.5
    return jnp.sum(trial.weighted(whitened(noise, _gap(first, second)) if standardised else _gap(first, second)) ** 2)


class HunterReiner(AbstractDiscrimination):
    """Σ Δ² over the pairs. `standardised` is for responses whose units differ."""

    standardised: bool = eqx.field(static=True)

    def __call__(self, forecasts: Sequence[Forecast], beliefs: Sequence[Belief], trial: Trial) -> Score:
        def term(first: Forecast, one: Belief, second: Forecast, other: Belief) -> Scalar:
            return _both_in_play(one, other, _squares(first, second, trial, self.standardised))

        return Score.smooth(_by_pair(term, forecasts, beliefs).sum() / 2)

    @property
    def concave(self) -> bool:
        return True


class Roth(AbstractDiscrimination):
    """Σ Pm Π |Δ|, each product being over the other models."""

    standardised: bool = eqx.field(static=True)

    def __call__(self, forecasts: Sequence[Forecast], beliefs: Sequence[Belief], trial: Trial) -> Score:
        def term(first: Forecast, one: Belief, second: Forecast, other: Belief) -> Scalar:
            return _both_in_play(one, other, jnp.sqrt(_squares(first, second, trial, self.standardised) + 1e-300), 1.0)

        shares = jnp.stack([jnp.where(each.in_play, each.probability, 0.0) for each in beliefs])
        return Score.smooth(shares @ _by_pair(term, forecasts, beliefs).prod(axis=1))


class BoxHill(AbstractDiscrimination):
    """Σ Pm Pn {tr(Σm Σn⁻¹ + Σn Σm⁻¹ - 2I) + Δᵀ (Σm⁻¹ + Σn⁻¹) Δ} with Σm = V + Vm, which is Hill and Hunter's too."""

    def __call__(self, forecasts: Sequence[Forecast], beliefs: Sequence[Belief], trial: Trial) -> Score:
        def term(first: Forecast, one: Belief, second: Forecast, other: Belief) -> Scalar:
            noise = second.root
            own, rival = _spread(second, other, noise, trial), _spread(first, one, noise, trial)
            ratio, by_run = whitened(noise, first.root), own.reshape(*noise.shape[:2], -1)
            moved = ratio * by_run if ratio.shape[-1] == 1 else ratio.swapaxes(1, 2) @ by_run
            of_noise = jnp.asarray(trial.weights) @ (jnp.sum(ratio**2, axis=(1, 2)) - noise.shape[1])
            columns = jnp.concatenate([rival, trial.weighted(whitened(noise, _gap(first, second)))], axis=1)
            of_models = jax.vmap(lambda column: _distance(column[:, None], own))(columns.T).sum()
            divergence = of_noise - _explained(own, moved.reshape(own.shape)) + of_models
            return _both_in_play(one, other, one.probability * other.probability * divergence)

        return Score.smooth(_by_pair(term, forecasts, beliefs).sum())


class BuzziFerrarisAll(AbstractDiscrimination):
    """Σ Δᵀ (Σ (V + Vm))⁻¹ Δ / (M - 1) over the pairs of M models."""

    def __call__(self, forecasts: Sequence[Forecast], beliefs: Sequence[Belief], trial: Trial) -> Score:
        playing = [jnp.asarray(each.in_play) for each in beliefs]
        noise = summed([jnp.where(on, each.root, 0.0) for on, each in zip(playing, forecasts, strict=True)])
        each_model = zip(playing, forecasts, beliefs, strict=True)
        spread = jnp.hstack([jnp.where(on, _spread(own, held, noise, trial), 0.0) for on, own, held in each_model])
        pairs = combinations(zip(playing, forecasts, strict=True), 2)
        gaps = jnp.concatenate([jnp.where(a & b, _gap(first, second), 0.0) for (a, first), (b, second) in pairs], -1)
        gaps = trial.weighted(whitened(noise, gaps))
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

    def __call__(self, forecasts: Sequence[Forecast], beliefs: Sequence[Belief], trial: Trial) -> Score:
        truth, rival = forecasts
        past = jnp.pad(jnp.asarray(beliefs[1].factor), (0, 1)) if self.past is None else jnp.asarray(self.past)
        columns = jnp.concatenate([rival.slopes[..., : len(past) - 1], _gap(rival, truth)], axis=-1)
        misfit = absorb(past, trial.weighted(whitened(truth.root, columns), trial.replicates)).upper[-1][0] ** 2
        size = jnp.sum(trial.weighted(whitened(truth.root, truth.prediction[..., None])) ** 2)
        return Score.smooth(misfit * self.variance, misfit > _ROUNDING * size)

    def contests(self, models: int) -> list[Contest]:
        return [(0, rival) for rival in range(1, models)]

    @property
    def concave(self) -> bool:
        return True
