"""The covariance of the estimates, and which of them have none."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from adsorb_jax.core.information import Information
from adsorb_jax.core.transforms import Vector
from adsorb_jax.numerics.arrays import library_of

_NULL_SINGULAR_VALUE = 1e-9  # relative to the largest
_NULL_LOADING = 1e-4  # a parameter with less of a share in the null space is not affected by it
HOPELESS_RELATIVE_ERROR = 1e3


@dataclass(frozen=True)
class Covariance:
    """That of the optimiser's coordinates is `covariance_factor` times its transpose, where `has_error` holds."""

    covariance_factor: Float[np.ndarray, "parameters directions"]
    identifiable: Bool[np.ndarray, " parameters"]
    at_bound: Bool[np.ndarray, " parameters"]
    null: Float[np.ndarray, "parameters directions"]  # along which the data say nothing at all

    @property
    def has_error(self) -> Bool[np.ndarray, " parameters"]:
        return self.identifiable & ~self.at_bound

    @property
    def errors(self) -> Vector:
        """Relative errors for positive parameters, absolute for the rest; NaN where there is none."""
        return np.where(self.has_error, np.linalg.norm(self.covariance_factor, axis=-1), np.nan)

    def error_of(self, gradients: Float[np.ndarray, "*batch parameters"]) -> Float[np.ndarray, "*batch"]:
        """The standard error of functions with these gradients; NaN for one that the data do not fix."""
        along_null = np.abs(gradients @ self.null) > _NULL_LOADING * (np.abs(gradients) @ np.abs(self.null)) + 1e-300
        negligible = np.abs(gradients @ self.null) <= 1e-7 * np.abs(gradients).max(axis=-1, keepdims=True)
        errors = np.linalg.norm(gradients @ self.covariance_factor, axis=-1)
        return np.where((along_null & ~negligible).any(axis=-1) | self.at_bound.all(), np.nan, errors)


def covariance_from_factor(
    factor: Float[np.ndarray, "*fits parameters parameters"], logarithmic: np.ndarray, at_bound: np.ndarray
) -> Covariance:
    """From the SVD of the whitened Jacobian's factor. A parameter on a bound is held there."""
    norms = np.linalg.norm(factor, axis=-2)
    # Logarithms share a scale: normalising each would hide a parameter that has stopped mattering.
    norms = np.where(logarithmic, norms.max(axis=-1, initial=0.0, where=logarithmic, keepdims=True), norms)
    inverse = np.divide(1.0, norms, out=np.zeros_like(norms), where=(norms > 0) & ~at_bound)
    _, singular, directions = np.linalg.svd(factor * inverse[..., None, :])
    directions, singular = directions.swapaxes(-1, -2), singular[..., None, :]
    kept = singular > _NULL_SINGULAR_VALUE * singular[..., :1]

    root = inverse[..., None] * directions * np.divide(1, singular, out=np.zeros_like(singular), where=kept)
    in_null_space = np.linalg.norm(directions * ~kept, axis=-1) > _NULL_LOADING
    null = np.where(norms > 0, inverse, 1.0 * ~at_bound)[..., None] * directions * ~kept
    with np.errstate(over="ignore"):
        hopeless = logarithmic & (np.linalg.norm(root, axis=-1) > HOPELESS_RELATIVE_ERROR)
    if factor.ndim == 2:
        root, null = root[:, kept[0]], null[:, ~kept[0]]
    return Covariance(root, at_bound | ~(in_null_space | hopeless), at_bound, null)


def posterior_covariance(information: Information) -> Float[Any, "*batch parameters parameters"]:
    """The covariance of the parameters, M⁻¹, by Laplace's approximation.

    Args:
        information: That of the data, plus any prior's and any planned run's.

    Returns:
        A matrix of parameters by parameters. It is NaN where the information is singular, since some parameter is then
        not identifiable.
    """
    xp = library_of(information.factor)
    root = information.whiten(xp.eye(information.factor.shape[-1]))
    return xp.where(information.full_rank[..., None, None], root @ root.swapaxes(-1, -2), xp.nan)
