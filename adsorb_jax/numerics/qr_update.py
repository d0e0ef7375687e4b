"""Adding rows to a triangular factor: R' with R'ᵀR' = RᵀR + AᵀA, by Householder's method. No Gram matrix is formed.

LAPACK's QR has no derivative where the rank is deficient, as one run's information is, and called once for each
candidate it costs more than the model does.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from adsorb_jax.numerics.arrays import library_of
from adsorb_jax.numerics.elementary import log

_PIVOT_FLOOR = 1e-10  # relative to its column: keeps a singular factor usable, far above rounding
_SINGULAR_PIVOT = 1e-9
_LEAST_MAGNITUDE = 1e-140


def triangular(*blocks: np.ndarray) -> np.ndarray:
    """The square factor of the rows of all the blocks, with no negative pivot. Leading axes are kept."""
    *batch, _, size = blocks[0].shape
    missing = np.zeros((*batch, max(size - sum(each.shape[-2] for each in blocks), 0), size))
    return with_positive_pivots(np.linalg.qr(np.concatenate([*blocks, missing], axis=-2), mode="r"))


def with_positive_pivots(factor: Any) -> Any:
    xp = library_of(factor)
    return xp.where(xp.diagonal(factor, axis1=-2, axis2=-1)[..., None] < 0, -factor, factor)


def has_full_rank(factor: Any) -> Any:
    xp = library_of(factor)
    magnitude = xp.abs(factor).max(axis=-2, initial=0.0) + _LEAST_MAGNITUDE
    return (xp.diagonal(factor, axis1=-2, axis2=-1) > _SINGULAR_PIVOT * magnitude).all(axis=-1)


@jax.jit  # traced once for all its uses
def _by_columns(factor: Array, rows: Array) -> Array:
    places = jnp.arange(len(factor))
    floors = _PIVOT_FLOOR * (jnp.abs(jnp.concatenate([factor, rows])).max(axis=0, initial=0.0) + _LEAST_MAGNITUDE)

    def reflect(rows: Array, own: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        place, row, floor = own
        column = jnp.sum(jnp.where((places == place)[None], rows, 0.0), axis=1, keepdims=True)
        old = jnp.maximum(jnp.sum(jnp.where(places == place, row, 0.0)), floor)
        pivot = jnp.sqrt(old**2 + jnp.sum(column**2))
        later = jnp.where(places > place, (old * row + jnp.sum(column * rows, axis=0)) / pivot, 0.0)
        rows = rows - column * jnp.where(places > place, (row + later) / (old + pivot), 0.0)[None]
        return rows, jnp.where(places == place, pivot, later)

    return jax.lax.scan(reflect, rows, (places, factor, jax.lax.stop_gradient(floors)))[1]


def qr_update(
    factor: Float[Any, "*batch columns columns"], rows: Float[Any, "*batch rows columns"]
) -> Float[Any, "*batch columns columns"]:
    """The updated factor. `factor` is upper triangular, with no negative pivot."""
    xp, batch = library_of(factor, rows), np.broadcast_shapes(factor.shape[:-2], rows.shape[:-2])
    factor, rows = (xp.broadcast_to(each, (*batch, *each.shape[-2:])) for each in (factor, rows))
    if xp is np:
        return triangular(factor, rows)
    update: Any = _by_columns
    for _ in batch:
        update = jax.vmap(update)
    return update(factor, rows)


class UnrolledFactor(NamedTuple):
    """A factor as separate scalars, which fuse into a sweep's loop. `upper[j]` is row j from the diagonal on."""

    upper: list[list[Float[Array, ""]]]
    full_rank: Bool[Array, ""]

    @property
    def floored_logdet(self) -> Float[Array, ""]:
        return 2 * sum((log(row[0]) for row in self.upper), start=jnp.zeros(()))

    @property
    def last_pivot(self) -> Float[Array, ""]:
        return self.upper[-1][0]

    @property
    def factor(self) -> Float[Array, "columns columns"]:
        return jnp.stack([jnp.pad(jnp.stack(row), (j, 0)) for j, row in enumerate(self.upper)])

    def whiten(self, rows: Float[Array, "rows columns"]) -> Float[Array, "rows columns"]:
        """`rows` times the inverse of the factor."""
        solved: list[Array] = []
        for j, row in enumerate(self.upper):
            known = sum(column * self.upper[i][j - i] for i, column in enumerate(solved))
            solved.append((rows[:, j] - known) / row[0])
        return jnp.stack(solved, axis=1)


def unrolled_qr_update(factor: Float[Array, "columns columns"], rows: Float[Array, "rows columns"]) -> UnrolledFactor:
    """The same update written out entry by entry, for a loop over so many small factors that it repays compiling."""
    size = factor.shape[0]
    assert rows.shape[1] == size  # JAX would clamp an index past the end without a word
    columns = [rows[:, j] for j in range(size)]
    upper, full_rank = [], jnp.asarray(True)
    for j in range(size):
        magnitude = jnp.maximum(jnp.abs(factor[:, j]).max(), jnp.abs(rows[:, j]).max()) + _LEAST_MAGNITUDE
        old = jnp.maximum(factor[j, j], _PIVOT_FLOOR * magnitude)
        pivot = jnp.sqrt(old**2 + jnp.sum(columns[j] ** 2))
        full_rank &= pivot > _SINGULAR_PIVOT * magnitude
        row = [pivot]
        for k in range(j + 1, size):
            row.append((old * factor[j, k] + jnp.sum(columns[j] * columns[k])) / pivot)
            columns[k] = columns[k] - columns[j] * ((factor[j, k] + row[-1]) / (old + pivot))
        upper.append(row)
    return UnrolledFactor(upper, full_rank)
