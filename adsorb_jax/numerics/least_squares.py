"""Levenberg-Marquardt with bounds, as a pure function that can be vmapped over starts.

optimistix's version takes no bounds, and a transform that hides them cannot say that a
parameter ended on one.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from adsorb_jax.numerics.qr_update import qr_update

Vector = Float[Array, " unknowns"]
Scalar = Float[Array, ""]

FULL_PRECISION = 1e-20
_ROUNDING = 1e-14  # a change in the cost below this share of it cannot be told from noise
_LEAST_DAMPING = 1e-26
_TETHER = 3.0
_MEMORY = 0.8  # Moré scales by each column's largest norm so far; fading it lets a long valley be followed


class GaussNewtonModel(NamedTuple):
    """The cost at a point. Its gradient is 2 Jᵀr and its curvature about 2 JᵀJ; usually it is rᵀr."""

    cost: Scalar
    residuals: Float[Array, " residuals"]
    jacobian: Float[Array, "residuals unknowns"]
    extra: Any


class Bounds(NamedTuple):
    low: Vector
    high: Vector
    alike: Bool[Array, " unknowns"]  # unknowns on one scale already, such as logarithms


class Minimum(NamedTuple):
    """`factor` is R from the QR decomposition of [Jacobian | residuals]. A failed start costs infinity."""

    x: Vector
    cost: Scalar
    factor: Float[Array, "unknowns+1 unknowns+1"]
    extra: Any
    converged: Bool[Array, ""]


class _State(NamedTuple):
    best: Minimum
    trial: Vector
    promised: Scalar  # the fall in cost that the linear model expects at `trial`
    damping: Scalar
    growth: Scalar  # of the damping at the next rejection; above 2 just after one
    metric: Vector
    start: Vector
    steps: Int[Array, ""]


def _step_by_svd(jacobian: Array, residual: Vector, damping: Scalar) -> tuple[Vector, Scalar]:
    """The damped step, and the fall in cost that an undamped one would promise."""
    left, singular, right = jnp.linalg.svd(jacobian)
    projected = residual @ left
    attainable = jnp.sum((projected * singular) ** 2 / (singular**2 + _LEAST_DAMPING))
    return -((projected * singular / (singular**2 + damping)) @ right), attainable


def _step_unrolled(jacobian: Array, residual: Vector, damping: Scalar) -> tuple[Vector, Scalar]:
    rows, unknowns = jnp.column_stack([jacobian, residual]), jnp.diag(jnp.append(jnp.ones(len(residual)), 0.0))
    damped, free = (qr_update(unknowns * jnp.sqrt(each), rows).upper[:-1] for each in (damping, _LEAST_DAMPING))
    step: list[Array] = []
    for row in reversed(damped):
        step.insert(0, -(row[-1] + sum(each * later for each, later in zip(row[1:-1], step, strict=True))) / row[0])
    return jnp.stack(step), sum((row[-1] ** 2 for row in free), start=jnp.zeros(()))


def _propose(
    best: Minimum, box: Bounds, metric: Vector, damping: Scalar, unrolled: bool
) -> tuple[Vector, Scalar, Scalar]:
    """The next point, the fall that it promises, and the fall that an undamped step would."""
    jacobian, residual = best.factor[:-1, :-1], best.factor[:-1, -1]
    gradient = jnp.sum(residual[:, None] * jacobian, axis=0)
    free = ~(((best.x <= box.low) & (gradient >= 0)) | ((best.x >= box.high) & (gradient <= 0)))
    inverse_metric = jnp.where(free & (metric > 0), 1 / metric, 0.0)
    solve = _step_unrolled if unrolled else _step_by_svd
    step, attainable = jax.lax.optimization_barrier(solve(jacobian * inverse_metric[None, :], residual, damping))
    trial = jnp.clip(best.x + step * inverse_metric, box.low, box.high)
    change = jnp.sum(jacobian * (trial - best.x)[None, :], axis=1)
    return trial, -jnp.sum(change * (2 * residual + change)), attainable


@partial(jax.jit, static_argnames="unrolled")  # traced once for all the models of one size
def _advance(state: _State, box: Bounds, local: GaussNewtonModel, precision: float, unrolled: bool) -> _State:
    cost, residuals, jacobian, extra = local
    stacked = jnp.concatenate([jacobian, residuals[:, None]], axis=1)
    usable = jnp.isfinite(jnp.sum(stacked**2) + cost)
    cost = jnp.where(usable, cost, jnp.inf)
    stacked = jnp.where(usable, stacked, 0.0)
    if unrolled:
        factor = jax.lax.optimization_barrier(qr_update(jnp.zeros_like(state.best.factor), stacked).factor)
    else:
        factor = jnp.linalg.qr(stacked, mode="r")

    old = state.best.cost
    noise = _ROUNDING * jnp.abs(old)
    blind = jnp.abs(state.promised) <= noise
    accept = (state.steps == 0) | (cost < old + jnp.where(blind, 10 * noise, 0.0))
    tried = Minimum(state.trial, cost, factor, extra, state.best.converged)
    best = jax.tree.map(lambda new, kept: jnp.where(accept, new, kept), tried, state.best)

    # Nielsen's rule, except that a step too small to judge is lengthened.
    gain = (old - cost) / state.promised
    easing = jnp.where(blind, 0.01, jnp.clip(1 - (2 * gain - 1) ** 3, 0.2, 2.0))
    damping = jnp.maximum(state.damping * jnp.where(accept, easing, state.growth), _LEAST_DAMPING)
    norms = jnp.sqrt(jnp.sum(best.factor[:, :-1] ** 2, axis=0))
    shared = jnp.max(jnp.where(box.alike, norms, 0.0))
    metric = jnp.where(box.alike, shared, jnp.maximum(norms, _MEMORY * state.metric))

    # An unknown that hardly matters here would be thrown many decades, to where it never matters again.
    size = jnp.maximum(jnp.abs(best.x), jnp.abs(state.start))
    tether = jnp.where(box.alike | (size == 0), 0.0, jnp.linalg.norm(best.factor[:, -1]) / (_TETHER * size))

    trial, promised, attainable = _propose(best, box, jnp.maximum(metric, tether), damping, unrolled)
    stalled = blind & ((state.growth > 2) | (state.damping <= _LEAST_DAMPING))
    converged = (best.cost < jnp.inf) & (stalled | (attainable <= precision * jnp.abs(best.cost)))
    growth = jnp.where(accept, 2.0, 2 * state.growth)
    return _State(
        best._replace(converged=converged), trial, promised, damping, growth, metric, state.start, state.steps + 1
    )


def minimise(
    linearise: Callable[[Vector], GaussNewtonModel],
    start: Vector,
    box: Bounds,
    max_steps: ArrayLike,
    blank: Any,
    precision: float = FULL_PRECISION,
    unrolled: bool = False,
) -> Minimum:
    """Minimise within the box, until the cost can fall by no more than a share `precision` of itself.

    The extras that `linearise` gives must be shaped like `blank`. `unrolled` is for thousands of small fits
    at once, where calling LAPACK for each costs more than the model; it resolves condition numbers up to 1e10.
    """

    def unfinished(state: _State) -> Bool[Array, ""]:
        alive = (state.steps == 0) | (state.best.cost < jnp.inf)
        return alive & ~state.best.converged & (state.steps < max_steps)

    size = start.shape[0]
    start = jnp.clip(start, box.low, box.high)
    nothing = Minimum(start, jnp.float64(jnp.inf), jnp.zeros((size + 1, size + 1)), blank, jnp.bool_(False))
    # The first pass only evaluates the start, so that the model is compiled once, not twice.
    # It counts as blind, which takes the damping from 1 to 0.01.
    state = _State(nothing, start, jnp.float64(0), jnp.float64(1), jnp.float64(2), jnp.zeros(size), start, jnp.int32(0))
    return jax.lax.while_loop(
        unfinished, lambda state: _advance(state, box, linearise(state.trial), precision, unrolled), state
    ).best
