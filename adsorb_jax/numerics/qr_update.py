"""Updating a triangular factor with a few rows.

Written out column by column because LAPACK's QR, called once for each candidate, costs more than
the model does; this fuses into the model's own loop. No Gram matrix is ever formed.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from adsorb_jax.numerics.elementary import log

_PIVOT_FLOOR = 1e-10  # relative to its column: keeps a singular factor usable, far above rounding
_SINGULAR_PIVOT = 1e-9


class TriangularFactor(NamedTuple):
    """The factor R' with R'ᵀR' = RᵀR + AᵀA. `upper[j]` is row j from the diagonal on."""

    upper: list[list[Float[Array, ""]]]
    full_rank: Bool[Array, ""]

    @property
    def log_determinant(self) -> Float[Array, ""]:
        """Of R'ᵀR'."""
        return 2 * sum((log(row[0]) for row in self.upper), start=jnp.zeros(()))

    @property
    def factor(self) -> Float[Array, "columns columns"]:
        return jnp.stack([jnp.pad(jnp.stack(row), (j, 0)) for j, row in enumerate(self.upper)])

    def whiten(self, rows: Float[Array, "rows columns"]) -> Float[Array, "rows columns"]:
        """`rows` times the inverse of R'."""
        solved: list[Array] = []
        for j, row in enumerate(self.upper):
            known = sum(column * self.upper[i][j - i] for i, column in enumerate(solved))
            solved.append((rows[:, j] - known) / row[0])
        return jnp.stack(solved, axis=1)


def qr_update(factor: Float[Array, "columns columns"], rows: Float[Array, "rows columns"]) -> TriangularFactor:
    """Householder's update of an upper triangular `factor` whose diagonal is not negative."""
    size = factor.shape[0]
    assert rows.shape[1] == size  # JAX would clamp an index past the end without a word
    columns = [rows[:, j] for j in range(size)]
    upper, full_rank = [], jnp.asarray(True)
    for j in range(size):
        magnitude = jnp.maximum(jnp.abs(factor[:, j]).max(), jnp.abs(rows[:, j]).max()) + 1e-140
        old = jnp.maximum(factor[j, j], _PIVOT_FLOOR * magnitude)
        pivot = jnp.sqrt(old**2 + jnp.sum(columns[j] ** 2))
        full_rank &= pivot > _SINGULAR_PIVOT * magnitude
        row = [pivot]
        for k in range(j + 1, size):
            row.append((old * factor[j, k] + jnp.sum(columns[j] * columns[k])) / pivot)
            columns[k] = columns[k] - columns[j] * ((factor[j, k] + row[-1]) / (old + pivot))
        upper.append(row)
    return TriangularFactor(upper, full_rank)
