"""Roots of a few equations, in every cell of a mesh at once, differentiated implicitly.

optimistix would call LAPACK once for each cell. Here the elimination is written out, so it runs across the cells.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

Unknowns = Float[Array, "unknowns *cells"]
Matrix = Float[Array, "unknowns unknowns *cells"]
Residual = Callable[[Unknowns, Any], Unknowns]  # each cell's depends on that cell's unknowns alone

_MOST_TRIALS = 100  # about six are usual
_LONGEST_STEP = 30.0
_SHORTEST_STEP = 1e-3  # as a share of the residual
_DESCENT = 1e-4  # the share of the promised fall in the residual that a step must deliver
_MEMORY = 0.85  # letting the residual rise now and then gets a search out of a narrow valley
_ROUNDING = 1e-14


def eliminate(matrix: Matrix, right: Unknowns) -> Unknowns:
    """The solution of a linear system whose leading minors are not zero, as in a balance: there is no pivoting."""
    rows = [[*row, end] for row, end in zip(matrix, right, strict=True)]
    for place in range(len(rows)):
        scale = 1 / rows[place][place]
        pivot = [each * scale for each in rows[place]]
        rows = [[a - row[place] * b for a, b in zip(row, pivot, strict=True)] for row in rows]
        rows[place] = pivot
    return jnp.stack([row[-1] for row in rows])


def with_jacobian(residual: Residual, x: Unknowns, args: Any) -> tuple[Unknowns, Matrix]:
    def along(direction: Array) -> tuple[Unknowns, Unknowns]:
        tangent = jnp.broadcast_to(jnp.expand_dims(direction, range(1, x.ndim)), x.shape)
        return jax.jvp(lambda x: residual(x, args), (x,), (tangent,))

    return jax.vmap(along, out_axes=(None, 1))(jnp.eye(len(x)))


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def as_root(residual: Residual, args: Any, root: Unknowns) -> Unknowns:
    """A `root` that was found without derivatives, with those that `residual(root, args) = 0` implies."""
    return root


@as_root.defjvp
def _implicit_derivative(
    residual: Residual, primals: tuple[Any, Unknowns], tangents: tuple[Any, Unknowns]
) -> tuple[Unknowns, Unknowns]:
    args, root = primals[0], as_root(residual, *primals)
    _, change = jax.jvp(lambda args: residual(root, args), (args,), (tangents[0],))
    return root, -eliminate(with_jacobian(residual, root, args)[1], change)


class _Search(NamedTuple):
    x: Unknowns  # the last point accepted
    size: Float[Array, "*cells"]  # of the residual: a running mean, which the next must be below
    step: Unknowns  # from there to the next trial
    share: Float[Array, "*cells"]  # that step, as a share of Newton's
    done: Bool[Array, "*cells"]


def _advance(residual: Residual, tolerance: float, args: Any, search: _Search) -> _Search:
    trial = search.x + search.step
    value, jacobian = with_jacobian(residual, trial, args)
    newton, size = jax.lax.optimization_barrier((-eliminate(jacobian, value), jnp.sqrt((value * value).sum(0))))
    length = jnp.abs(newton).max(0)
    arrived = (jnp.maximum(length, size) < tolerance) | (size < _ROUNDING)
    better = arrived | ((size < (1 - _DESCENT * search.share) * search.size) & jnp.isfinite(length))
    share = jnp.where(better, jnp.minimum(_LONGEST_STEP / length, 1.0), search.share / 2)
    step = jnp.where(better[None], share[None] * newton, search.step / 2)
    # Cells wait for the slowest, so one that cannot move gives up at once.
    stuck = ~better & (jnp.abs(step).max(0) < _SHORTEST_STEP * jnp.minimum(search.size, 1.0))
    mean = jnp.where(search.size == jnp.inf, size, size + _MEMORY * (search.size - size))
    x = jnp.where(stuck[None], jnp.nan, jnp.where(better[None], trial, search.x))
    moved = _Search(x, jnp.where(better, mean, search.size), step, share, arrived | stuck)
    return jax.tree.map(lambda old, new: jnp.where(jnp.broadcast_to(search.done, new.shape), old, new), search, moved)


def damped_root(residual: Residual, tolerance: float, args: Any, start: Unknowns) -> Unknowns:
    """Newton's method for unknowns that are logarithms; NaN in a cell where it fails.

    A step is halved until the residual is lower than of late. The search stops after a step below `tolerance`, which
    leaves an error of about its square.
    """
    (fixed, start), cells = jax.lax.stop_gradient((args, start)), start.shape[1:]
    last, _ = jax.lax.while_loop(
        lambda state: ~state[0].done.all() & (state[1] < _MOST_TRIALS),
        lambda state: (_advance(residual, tolerance, fixed, state[0]), state[1] + 1),
        (_Search(start, jnp.full(cells, jnp.inf), 0 * start, jnp.ones(cells), jnp.zeros(cells, bool)), 0),
    )
    return as_root(residual, args, jnp.where(last.done[None], last.x + last.step, jnp.nan))
