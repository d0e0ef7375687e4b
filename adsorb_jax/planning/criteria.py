"""Criteria: small JAX objects that score forecasts, whatever model made them. Higher is better."""

import abc
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float

from adsorb_jax.numerics.factor import absorb
from adsorb_jax.planning.forecast import Belief, Forecast

_LEAST_WEIGHT = 1e-100  # a pair whose probabilities underflow still has a best run


class Score(NamedTuple):
    """A value that is not `regular` still guides a search, but is never reported."""

    value: Float[Array, ""]
    regular: Bool[Array, ""]


class AbstractCriterion(eqx.Module):
    name: eqx.AbstractClassVar[str]
    models_compared: eqx.AbstractClassVar[int]  # every combination of this many models is scored

    @abc.abstractmethod
    def __call__(self, forecasts: Sequence[Forecast], beliefs: Sequence[Belief]) -> Score: ...

    def weight(self, beliefs: Sequence[Belief]) -> Any:
        """The factor in the value that comes from the models' probabilities."""
        return 1.0


class DOptimality(AbstractCriterion):
    """ln det of the information in the data, the priors and the planned runs."""

    name: ClassVar[str] = "d"
    models_compared: ClassVar[int] = 1

    def __call__(self, forecasts: Sequence[Forecast], beliefs: Sequence[Belief]) -> Score:
        (forecast,), (belief,) = forecasts, beliefs
        update = absorb(jnp.asarray(belief.factor), forecast.sensitivity)
        return Score(update.log_determinant + belief.log_units, update.full_rank)


class Schwaab2008(AbstractCriterion):
    """(Pm Pn)^z Δᵀ (Vm + Vn + V̂m + V̂n)⁻¹ Δ, where V̂ is the prediction's covariance after the run.

    Schwaab, Monteiro and Pinto (2008), as given by Kober (2019).
    """

    name: ClassVar[str] = "schwaab_2008"
    models_compared: ClassVar[int] = 2

    z: ArrayLike = 1.0

    def __call__(self, forecasts: Sequence[Forecast], beliefs: Sequence[Belief]) -> Score:
        first, second = forecasts
        noise = jnp.sqrt(first.sd**2 + second.sd**2)
        gap = (first.prediction - second.prediction) / noise
        # The columns U of both models side by side: the whitened covariance of the gap is I + U Uᵀ.
        spread = jnp.concatenate(
            [
                absorb(jnp.asarray(belief.factor), each.sensitivity).whiten(each.sensitivity)
                * (each.sd / noise)[:, None]
                for each, belief in zip(forecasts, beliefs, strict=True)
            ],
            axis=1,
        )
        return Score(self.weight(beliefs) * _distance(gap, spread), jnp.bool_(True))

    def weight(self, beliefs: Sequence[Belief]) -> Any:
        first, second = beliefs
        weight: Any = (first.probability * second.probability) ** self.z
        return weight + _LEAST_WEIGHT * (weight < _LEAST_WEIGHT)


def _distance(gap: Float[Array, " n"], spread: Float[Array, "n columns"]) -> Float[Array, ""]:
    """gapᵀ (I + U Uᵀ)⁻¹ gap, by Woodbury's identity. U's singular values are at most 1, so nothing cancels."""
    if len(gap) == 1:
        return gap[0] ** 2 / (1 + jnp.sum(spread**2))
    explained = absorb(jnp.eye(spread.shape[1]), spread).whiten((gap @ spread)[None, :])
    return gap @ gap - jnp.sum(explained**2)
