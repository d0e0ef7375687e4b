"""The Gaussian likelihood, and its reduction to a sum of squares with a Jacobian."""

import math
from typing import Any

from jaxtyping import Array, Float

from adsorb_jax.core.jacobians import Model
from adsorb_jax.core.noise import as_noise, pivots, whitened
from adsorb_jax.core.transforms import ravel_like, ravel_measurements
from adsorb_jax.numerics.arrays import library_of, require_double_precision
from adsorb_jax.numerics.least_squares import GaussNewtonModel


def gaussian_log_density(squares: Any, log_variance: Any, count: Any = 1) -> Any:
    """Of `count` measurements with one variance, whose whitened residuals have these squares in all."""
    return -(squares + count * (log_variance + math.log(2 * math.pi))) / 2


def log_likelihood(fn: Model, params: Any, x: Any, y: Any, sd: Any = 1.0) -> Float[Array, ""]:
    """The Gaussian log-density of the measurements `y`, constants included.

    Args:
        fn: Any JAX function `fn(params, x)`. It returns an array of measurements, or a pytree of them.
        params: Any pytree of parameters.
        x: The conditions of the experiment.
        y: The measurements, shaped like the result of `fn`.
        sd: The noise's standard deviation: a number, something shaped like `y`, or a `Noise`.

    Returns:
        A scalar.
    """
    require_double_precision()
    prediction = fn(params, x)
    cholesky = as_noise(sd).cholesky(fn, params, x, prediction)
    residuals = whitened(cholesky, misfit(prediction, y)[:, None])[:, 0]
    return gaussian_log_density(residuals**2, 2 * library_of(cholesky).log(pivots(cholesky))).sum()


def misfit(prediction: Any, y: Any) -> Float[Array, " measurements"]:
    """Predicted less observed."""
    return ravel_measurements(prediction) - ravel_like(y, prediction, "y", "the model's result")


def sum_of_squares(columns: Float[Any, "*batch rows parameters+1"], extra: Any = ()) -> GaussNewtonModel:
    """From the whitened [Jacobian | residuals]."""
    return GaussNewtonModel((columns[..., -1] ** 2).sum(axis=-1), columns[..., -1], columns[..., :-1], extra)


def with_fitted_variances(
    local: GaussNewtonModel, log_variance: Any, jacobian: Any, count: Any, scatter: Any
) -> GaussNewtonModel:
    """-2 ln likelihood where the variances depend on the parameters, their logarithms having this `jacobian`.

    Each row is the mean of `count` measurements, which have this whitened `scatter` about it. Rows for the variances
    are added, so that Gauss-Newton becomes Fisher's method of scoring.
    """
    xp = library_of(log_variance)
    weight, reach = xp.exp(-log_variance / 2), xp.sqrt(count / 2)
    squares = (local.residuals**2 + scatter) * weight**2
    return GaussNewtonModel(
        (squares + count * log_variance).sum(axis=-1),
        xp.concatenate([local.residuals * weight, (count - squares) / (2 * xp.where(count > 0, reach, 1.0))], axis=-1),
        xp.concatenate([local.jacobian * weight[..., None], jacobian * reach[..., None]], axis=-2),
        local.extra,
    )


def with_adjustments(columns: Float[Any, "*runs rows columns"], adjustment: Float[Any, "*runs errors"]) -> Any:
    """Errors in variables: a run's whitened [Jacobian by its adjustments | residuals], with their own rows below."""
    xp, size = library_of(columns), adjustment.shape[-1]
    own = [xp.broadcast_to(xp.eye(size), (*adjustment.shape, size)), adjustment[..., None]]
    return xp.concatenate([columns, xp.concatenate(own, axis=-1)], axis=-2)


def without_adjustments(jacobian: Float[Any, "*runs rows parameters"], adjusted: Any) -> Any:
    """[Jacobian | residuals] by the parameters, less whatever the run's adjustments could absorb.

    `adjusted` is from `with_adjustments`.
    """
    xp, by_adjustment = library_of(jacobian), adjusted[..., :-1]
    below = xp.zeros((*jacobian.shape[:-2], by_adjustment.shape[-1], jacobian.shape[-1]))
    jacobian = xp.concatenate([jacobian, below], axis=-2)
    if by_adjustment.shape[-1] == 1:
        basis = by_adjustment / xp.linalg.norm(by_adjustment, axis=-2, keepdims=True)
    else:
        basis = xp.linalg.qr(by_adjustment)[0]
    return xp.concatenate([jacobian - basis @ (basis.swapaxes(-1, -2) @ jacobian), adjusted[..., -1:]], axis=-1)
