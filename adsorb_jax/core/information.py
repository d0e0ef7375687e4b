"""The Fisher information matrix, held as its triangular factor."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from adsorb_jax.core.jacobians import Model, linearise
from adsorb_jax.core.noise import as_noise, whitened
from adsorb_jax.errors import InputError
from adsorb_jax.numerics.arrays import library_of
from adsorb_jax.numerics.qr_update import has_full_rank, qr_update


def as_array(given: Any) -> Any:
    return library_of(*jax.tree.leaves(given)).asarray(given, float)


class Information(eqx.Module):
    """An information matrix M, held as the upper triangular R with RᵀR = M.

    Real fits reach condition numbers of 10¹⁷ in M, which only its factor survives. The information of independent
    experiments adds, as `a + b`, and that of a run made w times is `w * a`. Leading axes, such as `vmap` adds, are kept
    by every operation. NumPy arrays stay NumPy arrays.

    Attributes:
        factor: R, of shape (..., parameters, parameters), with no negative number on its diagonal.
    """

    factor: Float[Any, "*batch parameters parameters"]

    __array_ufunc__ = None  # so that a NumPy number times this is left to `__rmul__`

    @classmethod
    def from_sensitivity(cls, rows: Float[Any, "*batch measurements parameters"]) -> "Information":
        """The information JᵀJ of a sensitivity matrix J that has been divided by the noise's standard deviations."""
        rows = as_array(rows)
        return cls(qr_update(np.zeros(2 * rows.shape[-1:]), rows))

    @classmethod
    def from_covariance(cls, covariance: Float[Any, "*batch parameters parameters"]) -> "Information":
        """The information of a normal prior with this covariance. It is NaN unless that is positive definite."""
        covariance = jnp.asarray(covariance, float)
        if covariance.ndim < 2 or covariance.shape[-1] != covariance.shape[-2]:
            raise InputError(f"A covariance is a square matrix, not of shape {covariance.shape}. Use jnp.diag(sd**2).")
        # With the order reversed, the Cholesky factor is upper triangular, and so is its inverse.
        upper = jnp.linalg.cholesky(covariance[..., ::-1, ::-1])[..., ::-1, ::-1]
        return cls(cls(upper).whiten(jnp.eye(upper.shape[-1])))

    @property
    def matrix(self) -> Float[Any, "*batch parameters parameters"]:
        """M itself."""
        return self.factor.swapaxes(-1, -2) @ self.factor

    @property
    def full_rank(self) -> Bool[Any, "*batch"]:
        """Whether every parameter is identifiable."""
        return has_full_rank(self.factor)

    @property
    def logdet(self) -> Float[Any, "*batch"]:
        """ln det M, which is minus infinity where M is singular."""
        found = self.floored_logdet
        xp = library_of(found)
        return xp.where(self.full_rank | xp.isnan(found), found, -xp.inf)

    @property
    def floored_logdet(self) -> Float[Any, "*batch"]:
        """ln det M with the pivots as they are. It is finite for a singular M too, so a search can climb from there."""
        with np.errstate(divide="ignore"):
            return 2 * library_of(self.factor).log(self.factor.diagonal(axis1=-2, axis2=-1)).sum(axis=-1)

    @property
    def last_pivot(self) -> Float[Any, "*batch"]:
        """The length of the part of the last column that the others do not explain."""
        return self.factor[..., -1, -1]

    def whiten(self, rows: Float[Any, "*batch rows parameters"]) -> Float[Any, "*batch rows parameters"]:
        """H R⁻¹ for `rows` H. Its product with its own transpose is H M⁻¹ Hᵀ, the covariance of H θ."""
        xp = library_of(self.factor, rows)
        batch = np.broadcast_shapes(self.factor.shape[:-2], rows.shape[:-2])
        factor, rows = (xp.broadcast_to(each, (*batch, *each.shape[-2:])) for each in (self.factor, rows))
        if factor.shape[-1] == 1:
            return rows / factor
        return whitened(factor.swapaxes(-1, -2), rows.swapaxes(-1, -2)).swapaxes(-1, -2)

    def sum(self) -> "Information":
        """The information of all the experiments along the first axis together."""
        rows = library_of(self.factor).moveaxis(self.factor, 0, -3)
        return Information.from_sensitivity(rows.reshape(*rows.shape[:-3], -1, rows.shape[-1]))

    def __add__(self, other: "Information") -> "Information":
        if not isinstance(other, Information):
            return NotImplemented
        if (sizes := (self.factor.shape[-1], other.factor.shape[-1]))[0] != sizes[1]:
            raise InputError(f"Information on {sizes[0]} parameters cannot be added to information on {sizes[1]}.")
        return Information(qr_update(self.factor, other.factor))

    def __radd__(self, other: int) -> "Information":
        return self if type(other) is int and other == 0 else NotImplemented  # as Python's `sum` starts

    def __mul__(self, weight: Any) -> "Information":
        weight = as_array(weight)
        # The trace keeps the derivative by a weight of zero finite.
        root = library_of(weight).sqrt(weight + 1e-100 * (weight == 0))[..., None, None]
        with jax.numpy_rank_promotion("allow"):
            return Information(self.factor * root)

    __rmul__ = __mul__


def fisher_information(fn: Model, params: Any, x: Any, sd: Any = 1.0) -> Information:
    """The Fisher information JᵀV⁻¹J of the experiment `x`, J being the sensitivity matrix and V the noise's covariance.

    Where V depends on the parameters, what its own size would tell of them is not counted.

    Args:
        fn: Any JAX function `fn(params, x)`. It returns an array of measurements, or a pytree of them.
        params: Any pytree, whose floating-point leaves are the parameters, in the order of `ravel_pytree`.
        x: The conditions of the experiment.
        sd: The noise's standard deviation: a number, something shaped like the result of `fn`, or a `Noise`.

    Returns:
        The `Information`, of shape (parameters, parameters). See Atkinson, Donev and Tobias (2007), chapter 17.
    """
    prediction, jacobian = linearise(fn, params, x)
    return Information.from_sensitivity(whitened(as_noise(sd).cholesky(fn, params, x, prediction), jacobian))
