"""Gaussian measurement noise, held as the Cholesky factor of its covariance."""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from adsorb_jax.core.jacobians import Model, value_and_jacobian
from adsorb_jax.core.transforms import ravel_like, ravel_measurements, ravel_parameters
from adsorb_jax.errors import InputError
from adsorb_jax.numerics.arrays import broadcasting, library_of

# The lower Cholesky factor of a covariance or, for independent measurements, its diagonal as one column.
NoiseCholesky = Float[Any, "*batch measurements measurements_or_1"]
Columns = Float[Any, "*batch measurements columns"]


def _cholesky(covariance: Any) -> Any:
    """NaN for a matrix that is not positive definite, where NumPy would refuse the whole batch."""
    if library_of(covariance) is jnp:
        return jnp.linalg.cholesky(covariance)
    try:
        return np.linalg.cholesky(covariance)
    except np.linalg.LinAlgError:
        return np.stack(list(map(_cholesky, covariance))) if covariance.ndim > 2 else covariance * np.nan


@broadcasting
def noise_cholesky(
    variance: Float[Any, "*batch measurements"], correlation: Any, moves: Columns | None
) -> NoiseCholesky:
    """Of errors with this variance and correlation, plus an independent one along each column of `moves`."""
    xp = library_of(variance, moves)
    if variance.shape[-1] == 1 or (correlation is None and moves is None):
        return xp.sqrt(variance if moves is None else variance + (moves**2).sum(axis=-1))[..., None]
    if correlation is None:
        covariance = variance[..., None] * xp.eye(variance.shape[-1])
    else:
        covariance = xp.sqrt(variance)[..., :, None] * correlation * xp.sqrt(variance)[..., None, :]
    return _cholesky(covariance if moves is None else covariance + moves @ moves.swapaxes(-1, -2))


def pivots(cholesky: NoiseCholesky) -> Float[Any, "*batch measurements"]:
    return cholesky[..., 0] if cholesky.shape[-1] == 1 else cholesky.diagonal(axis1=-2, axis2=-1)


def whitened(cholesky: NoiseCholesky, columns: Columns) -> Columns:
    """The columns in units of the noise, so that their errors are independent and of unit variance."""
    if cholesky.shape[-1] == 1:
        return columns / cholesky
    if library_of(cholesky, columns) is jnp:
        return jax.lax.linalg.triangular_solve(cholesky, columns, left_side=True, lower=True)
    sound = (pivots(cholesky) > 0).all(axis=-1)[..., None, None]
    return np.where(sound, np.linalg.solve(np.where(sound, cholesky, np.eye(cholesky.shape[-1])), columns), np.nan)


def coloured(cholesky: NoiseCholesky, columns: Columns) -> Columns:
    """The inverse of `whitened`."""
    return cholesky * columns if cholesky.shape[-1] == 1 else cholesky @ columns


def summed(choleskys: Sequence[NoiseCholesky]) -> NoiseCholesky:
    """Of the sum of the covariances."""
    if choleskys[0].shape[-1] == 1:
        return jnp.sqrt(sum(each**2 for each in choleskys))
    return jnp.linalg.cholesky(sum(each @ each.swapaxes(-1, -2) for each in choleskys))


class Noise(eqx.Module):
    """Relative, correlated and propagated errors. It may stand wherever the core takes an `sd`.

    A measurement's variance is `sd`² + (`relative` × prediction)². Errors in the conditions are propagated to first
    order, and added to the covariance.

    Attributes:
        sd: The constant standard deviation: a number, or shaped like the model's result.
        relative: The standard deviation as a share of the prediction, shaped likewise.
        correlation: The correlation matrix of all the measurements, in the order of `ravel_pytree`.
        input_sd: The standard deviation of each number in the conditions `x`: a number, or shaped like `x`.
    """

    sd: Any = 0.0
    relative: Any = None
    correlation: Any = None
    input_sd: Any = None

    @property
    def follows_parameters(self) -> bool:
        """Whether the covariance changes with the parameters."""
        return self.relative is not None or self.input_sd is not None

    def cholesky(self, fn: Model, params: Any, x: Any, prediction: Any) -> NoiseCholesky:
        """The covariance's factor, where `fn(params, x)` is `prediction`. It is NaN if an `sd` is negative."""
        sd, moves = ravel_like(self.sd, prediction, "sd", "the model's result"), None
        if self.correlation is None and not self.follows_parameters:
            return jnp.where(sd > 0, sd, jnp.nan)[:, None]
        variance, correlation = jnp.where(sd >= 0, sd**2, jnp.nan), None
        if self.relative is not None:
            shares = ravel_like(self.relative, prediction, "relative", "the model's result")
            variance += (shares * ravel_measurements(prediction)) ** 2
        if self.correlation is not None and (correlation := jnp.asarray(self.correlation)).shape != 2 * sd.shape:
            raise InputError(f"`correlation` must have a row and a column for each of {len(sd)} measurements.")
        if self.input_sd is not None:
            conditions = jax.tree.map(lambda leaf: jnp.asarray(leaf, float), x)
            vector, unravel = ravel_parameters(conditions)
            slopes: Array = value_and_jacobian(lambda vector: fn(params, unravel(vector)), vector)[1]
            moves = slopes * ravel_like(self.input_sd, conditions, "input_sd", "the conditions")[None, :]
        return noise_cholesky(variance, correlation, moves)


def as_noise(sd: Any) -> Noise:
    return sd if isinstance(sd, Noise) else Noise(sd)
