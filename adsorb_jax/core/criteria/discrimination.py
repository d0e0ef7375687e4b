"""Criteria that tell models apart. Δ is a difference of predictions, V a noise's covariance, Vm a prediction's."""

import dataclasses
from collections.abc import Callable, Sequence
from itertools import combinations, permutations
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from adsorb_jax.core.criteria.base import AbstractCriterion, ModelSet, Priors, Runs, Scalar, Score
from adsorb_jax.core.criteria.inputs import DesignWeights, PriorInformation, RunPrediction
from adsorb_jax.core.information import Information
from adsorb_jax.core.noise import Noise, NoiseCholesky, as_noise, summed, whitened
from adsorb_jax.core.transforms import ravel_measurements
from adsorb_jax.errors import InputError
from adsorb_jax.numerics.arrays import require_double_precision

_LEAST_WEIGHT = 1e-100  # a pair whose probabilities underflow still has a best run
_ROUNDING = 1e-14  # a lack of fit below this share of the squared predictions is none

Rows = Float[Array, "rows columns"]


def _rivals(
    predictions: Sequence[Any], sensitivities: Any, informations: Any, noise: Noise, probabilities: Any
) -> tuple[Runs, Priors]:
    require_double_precision()
    count, values = len(predictions), [ravel_measurements(each) for each in predictions]
    if (sensitivities is None) != (informations is None) or noise.input_sd is not None:
        raise InputError("Give the rivals' sensitivities and their information together, and a noise with no input_sd.")
    if sensitivities is None:
        sensitivities, informations = [jnp.zeros((len(e), 1)) for e in values], [Information(jnp.eye(1))] * count
    probabilities = [1 / count] * count if probabilities is None else probabilities
    if count < 2 or {len(sensitivities), len(informations), len(probabilities)} != {count}:
        raise InputError("A discrimination needs two rivals or more, and each argument an entry for each of them.")
    width, runs, priors = max(each.factor.shape[-1] for each in informations), [], []
    for place, (value, jacobian, known) in enumerate(zip(values, sensitivities, informations, strict=True)):
        if np.shape(jacobian) != (wanted := (len(values[0]), known.factor.shape[-1])) or len(value) != wanted[0]:
            raise InputError(
                f"Rival {place} needs {wanted[0]} predictions and a sensitivity matrix of shape {wanted}, but has "
                f"{len(value)} and {np.shape(jacobian)}."
            )
        cholesky = noise.cholesky(lambda *_: None, None, None, predictions[place])
        runs.append(
            RunPrediction(value[None], cholesky[None], whitened(cholesky, jnp.asarray(jacobian, float))[None]).widened(
                width
            )
        )
        priors.append(PriorInformation(known.factor, jnp.asarray(probabilities[place], float)).widened(width))
    return runs, priors


class AbstractDiscrimination(AbstractCriterion):
    """A function of what rival models expect of one experiment, to be maximised."""

    discriminates: ClassVar[bool] = True
    needs_covariances: ClassVar[bool] = True

    def __call__(
        self,
        predictions: Sequence[Any],
        sensitivities: Sequence[Float[ArrayLike, "measurements _"]] | None = None,
        informations: Sequence[Information] | None = None,
        sd: Any = 1.0,
        probabilities: Sequence[ArrayLike] | Float[ArrayLike, " rivals"] | None = None,
    ) -> Scalar:
        """The criterion's value: where it scores pairs of rivals, that of the best pair.

        Args:
            predictions: Each rival's prediction of the measurements: an array, or a pytree of them.
            sensitivities: Each rival's sensitivity matrix, of shape (measurements, its parameters). Without them, the
                parameters are taken as known.
            informations: Each rival's `Information` before the experiment.
            sd: The noise's standard deviation: a number, something shaped like a prediction, or a `Noise` with no
                `input_sd`.
            probabilities: Of the rivals; by default, equal.

        Returns:
            A scalar. It is NaN if it needs the covariance of a rival whose information is singular.
        """
        runs, priors = _rivals(predictions, sensitivities, informations, as_noise(sd), probabilities)

        def value(members: ModelSet) -> Scalar:
            own, known = [runs[each] for each in members], [priors[each] for each in members]
            found = self.score(own, known, DesignWeights(np.ones(1))).value
            regular = jnp.stack([Information(jnp.asarray(each.factor)).full_rank for each in known]).all()
            return jnp.where(regular | (not self.needs_covariances), found, jnp.nan)

        return jnp.stack([value(members) for members in self.model_sets(len(runs))]).max()

    def log_efficiency(self, value: Scalar) -> Scalar:
        return jnp.log(value + 1e-300)

    def model_sets(self, models: int) -> list[ModelSet]:
        return [tuple(range(models))]


def _gap(first: RunPrediction, second: RunPrediction) -> Float[Array, "runs measurements 1"]:
    return (first.prediction - second.prediction)[..., None]


def _spread(
    own: RunPrediction,
    prior: PriorInformation,
    noise: NoiseCholesky,
    design: DesignWeights,
    posterior: bool = False,
) -> Rows:
    """U, with U Uᵀ the covariance of the predictions in units of `noise`: now, or after the runs."""
    rows = design.weighted_sensitivity(own)
    information = design.updated(prior.factor, rows if posterior else jnp.zeros_like(rows[:1]))
    return information.whiten(design.weighted(whitened(noise, own.jacobian)))


def _distance(gap: Float[Array, "rows 1"], spread: Rows, design: DesignWeights) -> Scalar:
    """gapᵀ (I + U Uᵀ)⁻¹ gap, as what a ridge regression leaves unexplained, so that nothing cancels."""
    if len(gap) == 1:
        return gap[0, 0] ** 2 / (1 + jnp.sum(spread**2))
    ridge = jnp.diag(jnp.append(jnp.ones(spread.shape[1]), 0.0))
    return design.updated(ridge, jnp.concatenate([spread, gap], axis=1)).last_pivot ** 2


def _explained(spread: Rows, products: Rows, design: DesignWeights) -> Scalar:
    """tr Xᵀ U (I + UᵀU)⁻¹ Uᵀ X, from `products` XᵀU."""
    return jnp.sum(design.updated(jnp.eye(spread.shape[1]), spread).whiten(products) ** 2)


class BuzziFerraris(AbstractDiscrimination):
    """(Pm Pn)^z Δᵀ (2V + Vm + Vn)⁻¹ Δ for the best pair.

    z = 0 is Buzzi-Ferraris's criterion, and `with_trace` its form of 1990. Schwaab and others added
    the probabilities (2006), and then took the covariances as they will be after the runs (2008).

    Attributes:
        z: The power of the probabilities. At 0 every pair counts alike.
        posterior: Take each rival's covariance as it will be after the runs.
        with_trace: Add the trace of 2V (2V + Vm + Vn)⁻¹.
    """

    z: ArrayLike = 0.0
    posterior: bool = eqx.field(static=True, default=False)
    with_trace: bool = eqx.field(static=True, default=False)

    def score(self, runs: Runs, priors: Priors, design: DesignWeights) -> Score:
        noise = summed([each.noise_cholesky for each in runs])
        gap = design.weighted(whitened(noise, _gap(*runs)))
        both = zip(runs, priors, strict=True)
        spread = jnp.concatenate([_spread(*each, noise, design, self.posterior) for each in both], axis=1)
        value = _distance(gap, spread, design)
        if self.with_trace:
            value += jnp.sum(jnp.asarray(design.weights)) * noise.shape[1] - _explained(spread, spread, design)
        return Score.smooth(self.weight(priors) * value)

    @property
    def needs_covariances(self) -> bool:  # type: ignore[override]
        return not self.posterior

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
    runs: Sequence[RunPrediction],
    priors: Sequence[PriorInformation],
) -> Float[Array, "models others"]:
    """`term` of each model with each other one. It is traced once, however many models there are."""
    stacked = jax.tree.map(lambda *leaves: jnp.stack(leaves), *zip(runs, priors, strict=True))
    first, second = np.array(list(permutations(range(len(runs)), 2))).T
    sides = (jax.tree.map(lambda leaf, seats=seats: leaf[seats], stacked) for seats in (first, second))
    return jax.vmap(lambda one, other: term(*one, *other))(*sides).reshape(len(runs), -1)


def _both_in_play(first: PriorInformation, second: PriorInformation, term: ArrayLike, otherwise: float = 0.0) -> Scalar:
    return jnp.where(jnp.logical_and(first.in_play, second.in_play), term, otherwise)


def _squares(first: RunPrediction, second: RunPrediction, design: DesignWeights, standardised: bool) -> Scalar:
    noise = summed([first.noise_cholesky, second.noise_cholesky]) / 2**0.5
    return jnp.sum(design.weighted(whitened(noise, _gap(first, second)) if standardised else _gap(first, second)) ** 2)


class AbstractPredictionGap(AbstractDiscrimination):
    """A criterion of the differences between predictions alone, which takes the parameters as known."""

    needs_covariances: ClassVar[bool] = False
    uses_sensitivities: ClassVar[bool] = False

    standardised: bool = eqx.field(static=True, default=False)

    def for_responses(self, in_one_unit: bool, variance: float | None) -> Self:
        return dataclasses.replace(self, standardised=self.standardised or not in_one_unit)


class HunterReiner(AbstractPredictionGap):
    """Σ Δ² over the pairs of rivals (Hunter and Reiner 1965).

    Attributes:
        standardised: Measure Δ in standard deviations of the noise, as responses in different units need.
    """

    def score(self, runs: Runs, priors: Priors, design: DesignWeights) -> Score:
        def term(first: RunPrediction, one: PriorInformation, second: RunPrediction, other: PriorInformation) -> Scalar:
            return _both_in_play(one, other, _squares(first, second, design, self.standardised))

        return Score.smooth(_by_pair(term, runs, priors).sum() / 2)

    @property
    def concave(self) -> bool:
        return True


class Roth(AbstractPredictionGap):
    """Σ Pm Π |Δ|, each product being over the other rivals, and Pm a rival's probability (Roth 1965).

    Attributes:
        standardised: Measure Δ in standard deviations of the noise, as responses in different units need.
    """

    def score(self, runs: Runs, priors: Priors, design: DesignWeights) -> Score:
        def term(first: RunPrediction, one: PriorInformation, second: RunPrediction, other: PriorInformation) -> Scalar:
            return _both_in_play(one, other, jnp.sqrt(_squares(first, second, design, self.standardised) + 1e-300), 1.0)

        shares = jnp.stack([jnp.where(each.in_play, each.probability, 0.0) for each in priors])
        return Score.smooth(shares @ _by_pair(term, runs, priors).prod(axis=1))


class BoxHill(AbstractDiscrimination):
    """Σ Pm Pn {tr(Σm Σn⁻¹ + Σn Σm⁻¹ - 2I) + Δᵀ (Σm⁻¹ + Σn⁻¹) Δ} with Σm = V + Vm.

    It is the bound on the expected fall in entropy of Box and Hill (1967), and for several responses of Hill and
    Hunter (1969).
    """

    def score(self, runs: Runs, priors: Priors, design: DesignWeights) -> Score:
        def term(first: RunPrediction, one: PriorInformation, second: RunPrediction, other: PriorInformation) -> Scalar:
            noise = second.noise_cholesky
            own, rival = _spread(second, other, noise, design), _spread(first, one, noise, design)
            ratio, by_run = whitened(noise, first.noise_cholesky), own.reshape(*noise.shape[:2], -1)
            moved = ratio * by_run if ratio.shape[-1] == 1 else ratio.swapaxes(1, 2) @ by_run
            of_noise = jnp.asarray(design.weights) @ (jnp.sum(ratio**2, axis=(1, 2)) - noise.shape[1])
            columns = jnp.concatenate([rival, design.weighted(whitened(noise, _gap(first, second)))], axis=1)
            of_models = jax.vmap(lambda column: _distance(column[:, None], own, design))(columns.T).sum()
            divergence = of_noise - _explained(own, moved.reshape(own.shape), design) + of_models
            return _both_in_play(one, other, one.probability * other.probability * divergence)

        return Score.smooth(_by_pair(term, runs, priors).sum())


class BuzziFerrarisAll(AbstractDiscrimination):
    """Σ Δᵀ (Σ (V + Vm))⁻¹ Δ / (M - 1) over the pairs of M rivals (Buzzi-Ferraris and Forzatti 1983)."""

    def score(self, runs: Runs, priors: Priors, design: DesignWeights) -> Score:
        playing = [jnp.asarray(each.in_play) for each in priors]
        noise = summed([jnp.where(on, each.noise_cholesky, 0.0) for on, each in zip(playing, runs, strict=True)])
        each_model = zip(playing, runs, priors, strict=True)
        spread = jnp.hstack([jnp.where(on, _spread(own, held, noise, design), 0.0) for on, own, held in each_model])
        pairs = combinations(zip(playing, runs, strict=True), 2)
        gaps = jnp.concatenate([jnp.where(a & b, _gap(first, second), 0.0) for (a, first), (b, second) in pairs], -1)
        gaps = design.weighted(whitened(noise, gaps))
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

    This is the criterion of Atkinson and Fedorov (1975).
    `past` is the factor of the rival's [Jacobian | residuals] on the runs already made; without it, the
    rival's information stands in. `variance` takes the value from units of the noise to the response's.
    """

    needs_covariances: ClassVar[bool] = False
    refits_rivals: ClassVar[bool] = True

    variance: ArrayLike = 1.0
    past: Float[ArrayLike, "parameters+1 parameters+1"] | None = None

    def for_responses(self, in_one_unit: bool, variance: float | None) -> Self:
        return dataclasses.replace(self, variance=variance if variance and in_one_unit else 1.0)

    def score(self, runs: Runs, priors: Priors, design: DesignWeights) -> Score:
        truth, rival = runs
        past = jnp.pad(jnp.asarray(priors[1].factor), (0, 1)) if self.past is None else jnp.asarray(self.past)
        columns = jnp.concatenate([rival.jacobian[..., : len(past) - 1], _gap(rival, truth)], axis=-1)
        misfit = (
            design.updated(past, design.weighted(whitened(truth.noise_cholesky, columns), design.replicates)).last_pivot
            ** 2
        )
        size = jnp.sum(design.weighted(whitened(truth.noise_cholesky, truth.prediction[..., None])) ** 2)
        return Score.smooth(misfit * self.variance, misfit > _ROUNDING * size)

    def model_sets(self, models: int) -> list[ModelSet]:
        return [(0, rival) for rival in range(1, models)]

    @property
    def concave(self) -> bool:
        return True
