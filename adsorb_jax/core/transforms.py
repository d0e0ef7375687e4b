"""The parameters as an optimiser sees them: one vector, in logarithms where they are positive."""

import dataclasses
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool, Float

from adsorb_jax.errors import InputError
from adsorb_jax.numerics.arrays import broadcasting, library_of, require_double_precision

Vector = Float[Any, "*batch parameters"]

LARGEST_LOG = 690.0


def is_float(leaf: Any) -> bool:
    """equinox's own test fails on the tracer of a Python number."""
    return isinstance(leaf, float) or (
        isinstance(leaf, jax.Array | np.ndarray | np.generic) and jnp.issubdtype(leaf.dtype, jnp.floating)
    )


def ravel_parameters(params: Any) -> tuple[Float[Array, " parameters"], Callable[[Array], Any]]:
    """A pytree's float leaves as one 64-bit vector in the order of `ravel_pytree`, and the way back."""
    require_double_precision()
    floats, others = eqx.partition(params, is_float)
    if not jax.tree.leaves(floats):
        raise InputError("The parameters hold no floating-point number. Write 1.0 for 1.")
    vector, unravel = ravel_pytree(jax.tree.map(lambda leaf: jnp.asarray(leaf, float), floats))
    return vector, lambda vector: eqx.combine(unravel(vector), others)


def ravel_measurements(measurements: Any) -> Float[Array, " measurements"]:
    return jnp.concatenate([jnp.ravel(jnp.asarray(leaf, float)) for leaf in jax.tree.leaves(measurements)])


def ravel_like(given: Any, template: Any, name: str, shaped_like: str) -> Array:
    """`given`, which broadcasts to `template` or to a prefix of its tree, as a vector with an entry for each of its."""

    def spread(own: Any, subtree: Any) -> Any:
        return jax.tree.map(lambda leaf: jnp.broadcast_to(jnp.asarray(own, float), jnp.shape(leaf)), subtree)

    try:
        if isinstance(template, jax.Array | np.ndarray) and isinstance(given, list | tuple):
            given = jnp.asarray(given, float)
        return ravel_measurements(jax.tree.map(spread, given, template))
    except (ValueError, TypeError) as error:
        wanted, got = (jax.tree.map(np.shape, each) for each in (template, given))
        raise InputError(f"`{name}` must be shaped like {shaped_like}, {wanted}, but it is {got}.") from error


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class ParameterTransform:
    """Coordinates are the logarithms of the `logarithmic` parameters, and the others themselves, within a box."""

    logarithmic: Bool[Any, " parameters"]
    low: Vector  # of the coordinates
    high: Vector

    @classmethod
    def within(cls, logarithmic: np.ndarray, low: np.ndarray, high: np.ndarray) -> "ParameterTransform":
        """From the bounds of the parameters themselves."""
        unbounded = cls(logarithmic, low, high)
        return cls(logarithmic, unbounded.of(low), unbounded.of(high))

    def of(self, values: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(self.logarithmic, np.clip(np.log(values), -LARGEST_LOG, LARGEST_LOG), values)

    @broadcasting
    def values(self, coordinates: Vector) -> Vector:
        xp = library_of(coordinates, self.logarithmic)
        return xp.where(self.logarithmic, xp.exp(xp.where(self.logarithmic, coordinates, 0.0)), coordinates)

    @broadcasting
    def scale(self, values: Vector) -> Vector:
        """The change in each parameter for a unit change in its coordinate."""
        return library_of(values, self.logarithmic).where(self.logarithmic, values, 1.0)

    def on_bound(self, coordinates: np.ndarray) -> np.ndarray:
        """Which parameters rest on a real bound. The limits of floating point are not one."""
        runaway = self.logarithmic & (np.abs(coordinates) >= LARGEST_LOG)
        return ((coordinates <= self.low) | (coordinates >= self.high)) & ~runaway
