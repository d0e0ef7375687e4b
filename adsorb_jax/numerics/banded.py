"""Banded matrices, many at once: rows on the last axis but one, and independent lanes on the last.

LAPACK's and lineax's solvers take one matrix at a time, so they cannot use vector instructions on
systems this small. There is no pivoting, which the diagonally dominant matrices of a time step do not need.

A CPU eliminates row by row. On a card each row would be a launch, so a tridiagonal matrix is reduced cyclically there.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from adsorb_jax.numerics.cyclic_reduction import Reduction
from adsorb_jax.numerics.kernels import Kernels, as_one_kernel, for_cards, for_wide_work

Rows = Float[Array, "rows lanes"]
Columns = Float[Array, "columns rows lanes"]


class Factors(NamedTuple):
    """The diagonals of (L + D) (1 + U). Each tuple starts next to the main one."""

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


def _row(array: Array, index: Array) -> Array:
    """An index off either end gives the nearest row, which a zero in the band then cancels."""
    return jax.lax.dynamic_slice_in_dim(array, index, 1, axis=array.ndim - 2, allow_negative_indices=False)


def _with_row(array: Array, index: Array, row: Array) -> Array:
    return jax.lax.dynamic_update_slice_in_dim(array, row, index, axis=array.ndim - 2, allow_negative_indices=False)


def factorise(band: list[Rows], below: int) -> Factors | Reduction:
    """Of the matrix with these diagonals, the lowest first."""
    if for_cards.value and (below, len(band)) == (1, 3):
        return Reduction.of(*band)
    # The outermost diagonals never change, and each array that a loop updates costs it time.
    changing = sorted({below, *range(1, len(band) - 1)})

    def whole(changed: list[Rows]) -> list[Rows]:
        return [changed[changing.index(place)] if place in changing else each for place, each in enumerate(band)]

    def eliminate(index: Array, changed: list[Rows]) -> list[Rows]:
        row = [_row(each, index) for each in whole(changed)]
        for place in range(below):
            inverse_pivot, *rest = (_row(each, index - below + place) for each in whole(changed)[below:])
            for reach, entry in enumerate(rest, start=1):
                row[place + reach] -= row[place] * inverse_pivot * entry
        row[below] = 1 / row[below]
        return [_with_row(each, index, row[place]) for place, each in zip(changing, changed, strict=True)]

    rows = partial(jax.lax.fori_loop, 0, len(band[0]), eliminate)
    done = whole(as_one_kernel(rows, [band[place] for place in changing]))
    return Factors(tuple(done[:below][::-1]), done[below], tuple(each * done[below] for each in done[below + 1 :]))


def _neighbours(side: int, couplings: tuple[Rows, ...], solved: Columns, index: Array) -> Array | int:
    pairs = enumerate(couplings, start=1)
    return sum(_row(each, index)[None] * _row(solved, index + side * reach) for reach, each in pairs)


def _substitute(factors: Factors, right: Columns, added: Sequence[tuple[Array, Columns]]) -> Columns:
    rows = right.shape[1]

    def known(couplings: tuple[Rows, ...], solved: Columns, index: Array, side: int) -> Array | int:
        # XLA would first copy each neighbouring row, and a loop as short as a copy's gets no vector instructions.
        if couplings and for_wide_work.value and not for_cards.value:
            return Kernels(compact=True).once(partial(_neighbours, side), couplings, solved, index)
        return _neighbours(side, couplings, solved, index)

    def downward(index: Array, solved: Columns) -> Columns:
        left = sum((weight[None] * _row(each, index) for weight, each in added), start=_row(solved, index))
        left -= known(factors.lower, solved, index, -1)
        return _with_row(solved, index, left * _row(factors.inverse_pivots, index)[None])

    def upward(count: Array, solved: Columns) -> Columns:
        index = rows - 1 - count
        return _with_row(solved, index, _row(solved, index) - known(factors.upper, solved, index, 1))

    return jax.lax.fori_loop(1, rows, upward, jax.lax.fori_loop(0, rows, downward, right))


def solve(factors: Factors | Reduction, right: Columns, added: Sequence[tuple[Array, Columns]] = ()) -> Columns:
    """For `right` plus each of the `added` columns times its weight, which is a row.

    It works in place, row by row, which measured three times as fast as a scan.
    """
    if for_cards.value or not for_wide_work.value:  # adding row by row saves a pass, but compiles for longer
        right, added = sum((weight[None] * each for weight, each in added), start=right), ()
    return factors.solve(right) if isinstance(factors, Reduction) else as_one_kernel(_substitute, factors, right, added)


def sum_of_rows(function: Callable[..., Array], *arrays: Array | np.ndarray) -> Array:
    """The sum over the rows of an elementwise function. On a CPU, XLA's own would store and transpose every term.

    Args:
        function: Plain arithmetic on the arrays, or on one row of each.
        *arrays: Each has its rows on the last axis but one, and its lanes on the last.
    """
    if for_cards.value:
        return function(*arrays).sum(axis=-2)
    if not for_wide_work.value:  # this compiles sooner
        return jnp.ones(arrays[0].shape[-2]) @ jax.lax.optimization_barrier(function(*arrays))

    def total(*arrays: Array) -> Array:
        def add(index: Array, so_far: Array) -> Array:
            return so_far + function(*(_row(each, index) for each in arrays))

        return jax.lax.fori_loop(1, arrays[0].shape[-2], add, function(*(each[..., :1, :] for each in arrays)))

    return as_one_kernel(total, *arrays)[..., 0, :]
