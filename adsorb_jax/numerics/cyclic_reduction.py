"""Tridiagonal systems with no loop over rows: parallel cyclic reduction (Hockney and Jesshope 1981).

Each round clears every row's two neighbours with their own rows, which leaves it coupled to rows twice as far away.
After log2(rows) rounds the matrix is diagonal. That is more arithmetic than elimination, in far fewer launches.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

Rows = Float[Array, "rows lanes"]


def _neighbours(array: Array, distance: int) -> tuple[Array, Array]:
    """The rows so far before and after each, and zero beyond the ends."""
    longer = jnp.pad(array, [(0, 0)] * (array.ndim - 2) + [(distance, distance), (0, 0)])
    return longer[..., : -2 * distance, :], longer[..., 2 * distance :, :]


class Reduction(NamedTuple):
    """For each round, the multiples of the earlier and the later row that are added to a row."""

    rounds: tuple[tuple[Rows, Rows], ...]
    inverse_diagonal: Rows

    @classmethod
    def of(cls, lower: Rows, diagonal: Rows, upper: Rows) -> "Reduction":
        rounds, row = [], np.arange(len(diagonal))[:, None]
        lower, upper = jnp.where(row > 0, lower, 0.0), jnp.where(row < len(row) - 1, upper, 0.0)
        for distance in 2 ** np.arange((len(row) - 1).bit_length()):
            pairs = (_neighbours(each, int(distance)) for each in (lower, 1 / diagonal, upper))
            (far_back, back), (inverse_before, inverse_after), (forward, far_forward) = pairs
            earlier, later = -lower * inverse_before, -upper * inverse_after
            # Without barriers XLA would fuse the rounds, and repeat each one's work threefold in the next.
            earlier, later, lower, diagonal, upper = jax.lax.optimization_barrier(
                (earlier, later, earlier * far_back, diagonal + earlier * forward + later * back, later * far_forward)
            )
            rounds.append((earlier, later))
        return cls(tuple(rounds), 1 / diagonal)

    def solve(self, right: Float[Array, "columns rows lanes"]) -> Float[Array, "columns rows lanes"]:
        for number, (earlier, later) in enumerate(self.rounds):
            right = jax.lax.optimization_barrier(right)
            before, after = _neighbours(right, 2**number)
            right = right + earlier[None] * before + later[None] * after
        return right * self.inverse_diagonal[None]
