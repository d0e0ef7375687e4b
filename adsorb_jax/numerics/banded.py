"""Banded matrices, many at once: rows on the last axis but one, and independent lanes on the last.

LAPACK's and lineax's solvers take one matrix at a time, so they cannot use vector instructions on
systems this small. There is no pivoting, which the diagonally dominant matrices of a time step do not need.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

Rows = Float[Array, "rows lanes"]
Columns = Float[Array, "columns rows lanes"]


class Factors(NamedTuple):
    """Of L U, with ones on the diagonal of L. Each tuple starts next to the diagonal."""

    lower: tuple[Rows, ...]
    inverse_pivots: Rows
    upper: tuple[Rows, ...]


def diagonals(product: Callable[[Rows], Rows], shape: tuple[int, ...], below: int, above: int) -> list[Rows]:
    """Those of the matrix that `product` applies, the lowest first. Columns a band's width apart share a probe."""
    width, rows = below + above + 1, np.arange(shape[0])[:, None]
    probes = [product(jnp.broadcast_to(jnp.asarray(rows % width == each, float), shape)) for each in range(width)]
    found = []
    for offset in range(-below, above + 1):
        diagonal = probes[0]
        for index, probe in enumerate(probes[1:], start=1):
            diagonal = jnp.where((rows + offset) % width == index, probe, diagonal)
        found.append(diagonal)
    return found


def factorise(band: list[Rows], below: int) -> Factors:
    """Gaussian elimination of the matrix with these diagonals, the lowest first."""
    above = len(band) - below - 1

    def eliminate(earlier: list[list[Array]], row: list[Array]) -> tuple[list[list[Array]], Factors]:
        row = list(row)
        for place, (inverse_pivot, *rest) in enumerate(earlier):
            row[place] = row[place] * inverse_pivot
            for reach, entry in enumerate(rest, start=1):
                row[place + reach] = row[place + reach] - row[place] * entry
        own = [1 / row[below], *row[below + 1 :]]
        return [*earlier, own][1:], Factors(tuple(row[:below][::-1]), own[0], tuple(own[1:]))

    return jax.lax.scan(eliminate, [[jnp.zeros_like(band[0][0])] * (above + 1)] * below, band)[1]


def _substitute(right: Columns, couplings: tuple[Rows, ...], scale: Rows | None, upward: bool) -> Columns:
    count = right.shape[1]

    def one_row(step: Array, carried: tuple[Columns, list[Array]]) -> tuple[Columns, list[Array]]:
        solved, recent = carried
        row = count - 1 - step if upward else step

        def entry(array: Array) -> Array:
            return jax.lax.dynamic_slice_in_dim(array, row, 1, axis=1, allow_negative_indices=False)

        value = entry(right)
        for coupling, known in zip(couplings, recent, strict=True):
            value = value - entry(coupling[None]) * known
        value = value if scale is None else value * entry(scale[None])
        solved = jax.lax.dynamic_update_slice_in_dim(solved, value, row, axis=1, allow_negative_indices=False)
        return solved, [value, *recent][:-1]

    recent = [jnp.zeros_like(right[:, :1])] * len(couplings)
    return jax.lax.fori_loop(0, count, one_row, (jax.lax.empty(right.shape, right.dtype), recent))[0]


@jax.jit  # traced once for all the stages of a step
def solve(factors: Factors, right: Columns) -> Columns:
    halfway = _substitute(right, factors.lower, None, upward=False)
    return _substitute(halfway, factors.upper, factors.inverse_pivots, upward=True)
