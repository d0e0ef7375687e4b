"""What a criterion is given: each model's predictions for the runs, what is known already, and the runs' weights."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from adsorb_jax.core.information import Information
from adsorb_jax.core.noise import NoiseCholesky, coloured
from adsorb_jax.numerics.arrays import library_of
from adsorb_jax.numerics.qr_update import UnrolledFactor, qr_update, unrolled_qr_update

Factored = Information | UnrolledFactor

LEAST_SMOOTHING = 1e6
TRACE = 1e-24  # the weight of a run that is absent, but by which a derivative is asked


def _padded(array: Any, size: int, axes: int = 1) -> Any:
    missing = size - array.shape[-1]
    return library_of(array).pad(array, [(0, 0)] * (array.ndim - axes) + [(0, missing)] * axes) if missing else array


class PriorInformation(NamedTuple):
    """What data and priors say of one model. `factor` is the triangular factor of their information."""

    factor: Float[ArrayLike, "*draws parameters parameters"]
    probability: Float[ArrayLike, "*draws"]
    in_play: Bool[ArrayLike, "*draws"] = np.True_

    def widened(self, size: int) -> "PriorInformation":
        """With idle parameters added, so that models of any size share one compiled criterion."""
        *batch, own, _ = np.shape(self.factor)
        idle = np.broadcast_to(np.diag(1.0 * (np.arange(size) >= own)), (*batch, size, size))
        return self._replace(factor=_padded(self.factor, size, axes=2) + idle)


class RunPrediction(NamedTuple):
    """What one model expects of a run that has not been made. `sensitivity` is whitened by the noise."""

    prediction: Float[Any, "*batch measurements"]
    noise_cholesky: NoiseCholesky
    sensitivity: Float[Any, "*batch measurements parameters"]
    slack: Float[Any, "*batch constraints"] | None = None  # below zero where a constraint is broken
    cost: Float[Any, "*batch"] | None = None

    @property
    def sd(self) -> Float[Any, "*batch measurements"]:
        return (self.noise_cholesky**2).sum(axis=-1) ** 0.5

    @property
    def jacobian(self) -> Float[Any, "*batch measurements parameters"]:
        return coloured(self.noise_cholesky, self.sensitivity)

    def widened(self, size: int) -> "RunPrediction":
        """With the idle parameters of `PriorInformation.widened`, which no run is sensitive to."""
        return self._replace(sensitivity=_padded(self.sensitivity, size))


class DesignWeights(NamedTuple):
    """How often each run is made. A run of weight 2 counts as two; `replicates` count in the information alone."""

    weights: Float[ArrayLike, " runs"]
    replicates: ArrayLike = 1.0
    inverse_smoothing: ArrayLike = LEAST_SMOOTHING  # of a kink: about the reciprocal of the relative error
    unrolled: bool = False  # for a sweep, whose many candidates repay the longer compilation

    def weighted(self, columns: Float[Array, "runs measurements columns"], times: Any = 1.0) -> Array:
        """One row for each measurement."""
        scaled = jnp.sqrt(times * jnp.asarray(self.weights))[:, None, None] * columns
        return scaled.reshape(scaled.shape[0] * scaled.shape[1], scaled.shape[2])

    def weighted_sensitivity(self, runs: RunPrediction) -> Float[Array, "rows parameters"]:
        return self.weighted(runs.sensitivity, self.replicates)

    def updated(self, factor: ArrayLike, rows: Float[Array, "rows parameters"]) -> Factored:
        """The information that has this factor, with the rows added."""
        factor = jnp.asarray(factor)
        return unrolled_qr_update(factor, rows) if self.unrolled else Information(qr_update(factor, rows))
