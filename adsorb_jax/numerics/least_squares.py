"""Levenberg-Marquardt with bounds, from many starts at once. It holds no model code.

On NumPy arrays it compiles nothing, and evaluates only the starts that are still moving. On JAX's it is a loop that
can be vmapped. optimistix's version takes no bounds, and a transform that hides them cannot say that a parameter ended
on one.
"""

from collections.abc import Callable
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from adsorb_jax.numerics.arrays import barrier, broadcasting, library_of, select
from adsorb_jax.numerics.qr_update import unrolled_qr_update

Vector = Float[Any, "*starts unknowns"]
Scalar = Float[Any, "*starts"]

FULL_PRECISION = 1e-20
ROUNDING = 1e-14  # a change in the cost below this share of it cannot be told from noise

_LEAST_DAMPING = 1e-26
_TETHER = 3.0
_MEMORY = 0.8  # Moré scales by each column's largest norm so far; fading it lets a long valley be followed
_MOST_IDLE_STEPS = 5
_FINE_NOISE = 1e-9  # a gain that hides in so little is not worth many solves


class GaussNewtonModel(NamedTuple):
    """The cost at a point. Its gradient is 2 Jᵀr and its curvature about 2 JᵀJ; usually it is rᵀr."""

    cost: Scalar
    residuals: Float[Any, "*starts residuals"]
    jacobian: Float[Any, "*starts residuals unknowns"]
    extra: Any


class Bounds(NamedTuple):
    low: Vector
    high: Vector
    alike: Bool[Any, " unknowns"]  # unknowns on one scale already, such as logarithms


class Termination(NamedTuple):
    """A descent ends when the cost can fall by no more than a share `precision` of itself, or after `max_steps`.

    `resolution` is the share of the cost by which a solver's own errors move it. Above rounding, a descent also ends
    after a few steps that gain no more than that, as they do for ever along a flat direction.
    """

    max_steps: Any
    precision: float = FULL_PRECISION
    resolution: float = ROUNDING


class Minimum(NamedTuple):
    """`factor` is R from the QR decomposition of [Jacobian | residuals]. A failed start costs infinity."""

    x: Vector
    cost: Scalar
    factor: Float[Any, "*starts unknowns+1 unknowns+1"]
    extra: Any
    converged: Bool[Any, "*starts"]


class _State(NamedTuple):
    best: Minimum
    trial: Vector
    promised: Scalar  # the fall in cost that the linear model expects at `trial`
    damping: Scalar
    growth: Scalar  # of the damping at the next rejection; above 2 just after one
    metric: Vector
    start: Vector
    steps: Int[Any, "*starts"]
    idle: Int[Any, "*starts"]  # steps since the cost last fell by more than its noise


# From points, and the numbers of the starts that they belong to.
Linearise = Callable[[Vector, Any], GaussNewtonModel]
# From every start's best point and cost so far, the starts that need not go on.
Prune = Callable[[np.ndarray, np.ndarray], np.ndarray]


def _step_by_svd(jacobian: Any, residual: Vector, damping: Scalar) -> tuple[Vector, Scalar]:
    """The damped step, and the fall in cost that an undamped one would promise."""
    xp = library_of(jacobian)
    if jacobian.shape[-1] == 1:  # as for each row's error in one input, where LAPACK's call is most of the work
        left, singular, right = 1.0, jacobian[..., 0], 1.0
    else:
        left, singular, right = xp.linalg.svd(jacobian)
    projected = (residual[..., None] * left).sum(axis=-2) * singular
    attainable = (projected**2 / (singular**2 + _LEAST_DAMPING)).sum(axis=-1)
    return -((projected / (singular**2 + damping[..., None]))[..., None] * right).sum(axis=-2), attainable


def _step_unrolled(jacobian: Any, residual: Vector, damping: Scalar) -> tuple[Vector, Scalar]:
    rows, unknowns = jnp.column_stack([jacobian, residual]), jnp.diag(jnp.append(jnp.ones(len(residual)), 0.0))
    damped, free = (unrolled_qr_update(unknowns * jnp.sqrt(e), rows).upper[:-1] for e in (damping, _LEAST_DAMPING))
    step: list[Any] = []
    for row in reversed(damped):
        step.insert(0, -(row[-1] + sum(each * later for each, later in zip(row[1:-1], step, strict=True))) / row[0])
    return jnp.stack(step), sum((row[-1] ** 2 for row in free), start=jnp.zeros(()))


def _propose(best: Minimum, bounds: Bounds, metric: Vector, damping: Scalar, unrolled: bool) -> tuple[Any, Any, Any]:
    """The next point, the fall that it promises, and the fall that an undamped step would."""
    xp, x, jacobian, residual = library_of(best.x), best.x, best.factor[..., :-1, :-1], best.factor[..., :-1, -1]

    def moved(free: Any, residual: Vector) -> tuple[Vector, Scalar]:
        inverse_metric = xp.where(free & (metric > 1e-300), 1 / metric, 0.0)
        solve = _step_unrolled if unrolled else _step_by_svd
        step, attainable = barrier(solve(jacobian * inverse_metric[..., None, :], residual, damping))
        return x + step * inverse_metric, attainable

    def change(point: Vector) -> Vector:
        return (jacobian * (point - x)[..., None, :]).sum(axis=-1)

    def fall(point: Vector) -> Scalar:
        moves = change(point)
        return -(moves * (2 * residual + moves)).sum(axis=-1)

    gradient = (residual[..., None] * jacobian).sum(axis=-2)
    free = ~(((x <= bounds.low) & (gradient >= 0)) | ((x >= bounds.high) & (gradient <= 0)))
    wanted, attainable = moved(free, residual)
    trial = xp.minimum(xp.maximum(wanted, bounds.low), bounds.high)
    stopped = trial != wanted
    if not unrolled and (xp is not np or stopped.any()):
        # The others' steps relied on one that a bound has cut short, so they are worked out again without it.
        others = moved(free & ~stopped, residual + change(xp.where(stopped, trial, x)))[0]
        again = xp.where(stopped, trial, xp.clip(others, bounds.low, bounds.high))
        trial = xp.where((fall(again) > fall(trial))[..., None], again, trial)
    return trial, fall(trial), attainable


def _advance(state: _State, bounds: Bounds, local: GaussNewtonModel, end: Termination, unrolled: bool) -> _State:
    xp, (cost, residuals, jacobian, extra) = library_of(state.trial), local
    stacked = xp.concatenate([jacobian, residuals[..., None]], axis=-1)
    usable = xp.isfinite((stacked**2).sum(axis=(-2, -1)) + cost)
    cost, stacked = xp.where(usable, cost, xp.inf), xp.where(usable[..., None, None], stacked, 0.0)
    if unrolled:
        factor = barrier(unrolled_qr_update(jnp.zeros_like(state.best.factor), stacked).factor)
    else:
        is_short = stacked.shape[-2] < stacked.shape[-1]
        factor = xp.linalg.qr(xp.concatenate([stacked, 0 * state.best.factor], -2) if is_short else stacked, mode="r")

    old = state.best.cost
    noise = end.resolution * xp.abs(old)
    blind = xp.abs(state.promised) <= noise
    accept = (state.steps == 0) | (cost < old + xp.where(blind, 10 * noise, 0.0))
    best = select(accept, Minimum(state.trial, cost, factor, extra, state.best.converged), state.best)

    # Nielsen's rule, except that a step too small to judge is lengthened.
    gain = (old - cost) / state.promised
    is_fine = ROUNDING < end.resolution < _FINE_NOISE
    longer = xp.where(is_fine & (state.steps > 0), 1e-4, 0.01)
    easing = xp.where(blind, longer, xp.minimum(xp.maximum(1 - (2 * gain - 1) ** 3, 0.2), 2.0))
    damping = xp.maximum(state.damping * xp.where(accept, easing, state.growth), _LEAST_DAMPING)
    squares = (best.factor**2).sum(axis=-2) ** 0.5
    norms, misfit = squares[..., :-1], squares[..., -1:]
    shared = xp.where(bounds.alike, norms, 0.0).max(axis=-1, keepdims=True)
    metric = xp.where(bounds.alike, shared, xp.maximum(norms, _MEMORY * state.metric))

    # An unknown that hardly matters here would be thrown many decades, to where it never matters again.
    size = xp.maximum(xp.abs(best.x), xp.abs(state.start))
    tether = xp.where(bounds.alike | (size == 0), 0.0, misfit / (_TETHER * size))

    trial, promised, attainable = _propose(best, bounds, xp.maximum(metric, tether), damping, unrolled)
    stalled, idle = blind & ((state.growth > 2) | (state.damping <= _LEAST_DAMPING)), state.idle
    if end.resolution > ROUNDING:
        idle = xp.where((old - best.cost <= 30 * noise) & (state.steps > 0), idle + accept, 0)
        stalled |= idle >= _MOST_IDLE_STEPS - 2 * is_fine
    converged = (best.cost < xp.inf) & (stalled | (attainable <= end.precision * xp.abs(best.cost)))
    growth = xp.where(accept, 2.0, 2 * state.growth)
    best = best._replace(converged=converged)
    return _State(best, trial, promised, damping, growth, metric, state.start, state.steps + 1, idle)


def _unfinished(state: _State, end: Termination) -> Any:
    alive = (state.steps == 0) | (state.best.cost < np.inf)
    return alive & ~state.best.converged & (state.steps < end.max_steps)


_traced_advance = jax.jit(  # traced once for all the models of one size
    lambda state, bounds, local, end, unrolled: _advance(state, bounds, local, Termination(0, *end), unrolled),
    static_argnums=(3, 4),
)


def _traced(
    linearise: Linearise, state: _State, bounds: Bounds, end: Termination, blank: Any, unrolled: bool
) -> Minimum:
    def advance(state: _State) -> _State:
        onward = _traced_advance(state, bounds, linearise(state.trial, slice(None)), end[1:], unrolled)
        return select(_unfinished(state, end), onward, state) if state.steps.ndim else onward

    state = state._replace(best=state.best._replace(extra=blank))
    return jax.lax.while_loop(lambda state: _unfinished(state, end).any(), advance, state).best


def _eager(linearise: Linearise, state: _State, bounds: Bounds, end: Termination, prune: Prune | None) -> Minimum:
    active, found = np.arange(len(state.start)), None
    while True:
        state = _advance(state, bounds, linearise(state.trial, active), end, False)
        going, found = _unfinished(state, end), found or jax.tree.map(np.array, state.best)
        if prune:
            found.x[active], found.cost[active] = state.best.x, state.best.cost
            going &= ~prune(found.x, found.cost)[active]
        if not going.all():
            for whole, own in zip(jax.tree.leaves(found), jax.tree.leaves(state.best), strict=True):
                whole[active[~going]] = own[~going]
            if not going.any():
                return found
            active, state = active[going], jax.tree.map(itemgetter(going), state)
            bounds = Bounds(*(each[going] if each.ndim > 1 else each for each in bounds))


@broadcasting
def minimise(
    linearise: Linearise,
    start: Vector,
    bounds: Bounds,
    end: Termination,
    *,
    blank: Any = (),
    unrolled: bool = False,
    prune: Prune | None = None,
) -> Minimum:
    """Minimise within the bounds. NumPy starts are the rows of a matrix, and only they can be pruned.

    Under JAX, the extras that `linearise` gives must be shaped like `blank`. `unrolled` is for one start under a `vmap`
    of thousands, where calling LAPACK for each costs more than the model; it resolves condition numbers up to 1e10.
    """
    xp, (*batch, size) = library_of(start), start.shape
    start, zero, none = xp.clip(start, bounds.low, bounds.high), xp.zeros(batch), xp.zeros(batch, np.int32)
    nothing = Minimum(start, zero + np.inf, xp.zeros((*batch, size + 1, size + 1)), None, zero > 0)
    # The first pass only evaluates the start, so that a model is traced once, not twice.
    # It counts as blind, which takes the damping from 1 to 0.01.
    state = _State(nothing, start, zero, zero + 1, zero + 2, xp.zeros(start.shape), start, none, none)
    if xp is np:
        return _eager(linearise, state, bounds, end, prune)
    return _traced(linearise, state, bounds, end, blank, unrolled)
