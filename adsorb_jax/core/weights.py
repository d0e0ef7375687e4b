"""Optimal weights over a set of candidates, and the proof of how near the best they are.

A concave criterion lies below its tangent. So no design beats this one by more than the gap between the largest
directional derivative towards a candidate and its mean over the design's own support: the general equivalence theorem
(Kiefer and Wolfowitz 1960).
"""

from collections.abc import Callable
from operator import itemgetter
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from adsorb_jax.core.criteria.base import AbstractCriterion, Runs, Score, one_more_run
from adsorb_jax.core.criteria.inputs import LEAST_SMOOTHING, TRACE, DesignWeights, PriorInformation, RunPrediction
from adsorb_jax.core.criteria.precision import OwnCriterion
from adsorb_jax.core.criteria.robust import Robust
from adsorb_jax.core.information import Information
from adsorb_jax.errors import InputError
from adsorb_jax.numerics import bfgs
from adsorb_jax.numerics.arrays import library_of, require_double_precision, while_loop

SMOOTHING_STAGES = (1e2, 1e3, 1e4, 1e5, LEAST_SMOOTHING)

_MOST_ROUNDS, _MOST_STEPS = 200, 400
_MOST_POINTS = 512
_LEAST_SHARE = 1e-7


class Support(NamedTuple):
    """A few of the candidates, with weights that sum to 1. Some may be zero."""

    rows: Int[Any, " points"]
    weights: Float[Any, " points"]


# The smoothed ln efficiency and its gradient by the weights; its directional derivative towards every candidate.
Evaluate = Callable[[Support], tuple[Any, Any]]
Derivatives = Callable[[Support], Any]
Reweight = Callable[[Evaluate, Support, Any], Support]  # to the best weights, within this gap


def support_size(parameters: int) -> int:
    """Room for the points of an optimal design, by Carathéodory's theorem, and for some to replace them."""
    return min(max(parameters * (parameters + 3) // 2 + 2, 16), _MOST_POINTS)


def efficiency_bound(log_efficiency: Any, smoothed: Any, gap: Any) -> Any:
    """The least efficiency that a design can have, where this is the gap of its `smoothed` ln efficiency."""
    xp = library_of(log_efficiency, gap)
    return xp.minimum(xp.exp(log_efficiency - smoothed) * xp.clip(1 - gap, 0.0, 1.0), 1.0)


def _reweighted(evaluate: Evaluate, support: Support, enough: Any) -> Support:
    """By BFGS in the weights' square roots, for which a weight of zero is an ordinary maximum."""
    xp = library_of(support.weights)

    def step(state: tuple[bfgs.Climb, Any]) -> tuple[bfgs.Climb, Any]:
        roots = state[0].trial
        weights = roots**2 / (roots @ roots)
        value, gradient = evaluate(Support(support.rows, weights))
        excess = gradient - gradient @ weights
        climb = bfgs.advance(state[0], xp.asarray(value), 2 * roots * excess / (roots @ roots), 1e-12, -np.inf, np.inf)
        # Points that are to leave must also have lost their weight, or nothing can take their places.
        level = (xp.asarray(value) >= climb.value) & (excess.max() < enough) & (xp.abs(excess) @ weights < 0.1 * enough)
        return climb._replace(done=climb.done | level), state[1] + 1

    first = bfgs.begin(xp.sqrt(support.weights)), xp.asarray(0)
    roots = while_loop(xp, lambda state: ~state[0].done & (state[1] < _MOST_STEPS), step, first)[0].x
    return Support(support.rows, roots**2 / (roots @ roots))


def _exchanged(support: Support, excess: Any, turn: Any) -> Support:
    """The lightest points give way to the best candidate, and to others drawn by their excess so that they differ."""
    xp, count = library_of(excess), len(support.rows)
    luck = (xp.arange(len(excess)) * 0.7548776662466927 + turn * 0.5698402909980532) ** 2 % 1
    keys = xp.where(excess > 0, xp.maximum(excess, 1e-300) ** 2 / -xp.log(luck + 1e-12), excess)
    keys = xp.where(xp.arange(len(excess)) == xp.argmax(excess), xp.inf, keys)
    if xp is np:
        best = np.argpartition(-keys, count - 1)[:count]
        entering: Any = best[np.argsort(-keys[best])]
    else:
        entering = jax.lax.top_k(keys, count)[1].astype(support.rows.dtype)
    rows, weights = (each[xp.argsort(support.weights)] for each in support)
    leaves = ((weights < 0.01 / count) | (xp.arange(count) == 0)) & (excess[entering] > 0)
    weights = xp.where(leaves, xp.clip(excess.max(), 1e-3, 0.3) / count, xp.maximum(weights, 1e-4 / count))
    return Support(xp.where(leaves, entering, rows), weights / weights.sum())


def exchange(
    evaluate: Evaluate, derivatives: Derivatives, start: Support, aim: Any, reweight: Reweight = _reweighted
) -> Support:
    """Weigh the support and exchange its idle points for the best candidates, until the gap is below `aim`.

    It holds no criterion or model, and runs on NumPy or JAX arrays.
    """
    xp = library_of(start.weights)

    def one_round(state: tuple[Support, Support, Any, Any, Any, Any]) -> tuple[Support, Support, Any, Any, Any, Any]:
        _, support, gap, reached, idle, turn = state
        support = reweight(evaluate, support, xp.maximum(0.3 * aim, 0.02 * xp.minimum(gap, 1.0)))
        towards = derivatives(support)
        excess = towards - xp.where(support.weights > 0, towards[support.rows], 0.0) @ support.weights
        value = evaluate(support)[0]
        idle = xp.where(value > reached + 1e-4 * aim, 0, idle + 1)
        return support, _exchanged(support, excess, turn), excess.max(), xp.maximum(value, reached), idle, turn + 1

    def unfinished(state: tuple[Support, Support, Any, Any, Any, Any]) -> Any:
        return (state[2] > aim) & (state[4] < 3) & (state[5] < _MOST_ROUNDS)

    first = start, start, xp.asarray(np.inf, float), xp.asarray(-np.inf, float), xp.asarray(0), xp.asarray(0)
    found = while_loop(xp, unfinished, one_round, first)[0]
    weights = xp.where(found.weights > _LEAST_SHARE, found.weights, 0.0)
    return Support(found.rows, weights / weights.sum())


def towards_each(criterion: AbstractCriterion, with_run: Callable[[Runs, Array], Score], candidates: Runs) -> Array:
    """The derivative of the smoothed ln efficiency by each candidate's weight. `with_run` is from `one_more_run`."""

    def one(added: Runs) -> Array:
        return jax.jvp(lambda weight: criterion.log_efficiency(with_run(added, weight).smoothed), (TRACE,), (1.0,))[1]

    return jax.vmap(one)(candidates)


class OptimalWeights(eqx.Module):
    """What `optimal_weights` found.

    Attributes:
        weights: Each candidate's share of the runs, of shape (candidates,). They are NaN if no design on these
            candidates identifies the criterion's targets.
        information: That of the prior and the weighted candidates together.
        value: The criterion's value for it.
        efficiency_bound: No other weights on these candidates are more efficient than by the reciprocal of this. It is
            NaN for a criterion that is not known to be concave, and if any candidate's information is not finite, since
            that candidate may have been the best.
    """

    weights: Float[Array, " candidates"]
    information: Information
    value: Float[Array, ""]
    efficiency_bound: Float[Array, ""]


class _WeightProblem:
    def __init__(self, criterion: Any, candidates: Information, prior: Information | None, runs: Any) -> None:
        require_double_precision()
        criterion = criterion if isinstance(criterion, AbstractCriterion) else OwnCriterion(function=criterion)
        factors, axes = jnp.asarray(candidates.factor), ["candidates", *["draws"] * isinstance(criterion, Robust)]
        if not criterion.additive or factors.ndim != len(axes) + 2:
            raise InputError(
                f"Weights need a precision criterion, and information with the axes ({', '.join(axes)}, parameters, "
                f"parameters), as `jax.vmap` of `fisher_information` gives. Its shape is {factors.shape}."
            )
        self.criterion: Any = criterion.with_targets(np.eye(factors.shape[-1]))
        self.usable = jnp.isfinite(factors).reshape(len(factors), -1).all(axis=1)
        self.factors, self.runs = jnp.where(self.usable.reshape(-1, *[1] * (factors.ndim - 1)), factors, 0.0), runs
        self.prior = Information(jnp.broadcast_to(0.0 if prior is None else prior.factor, factors.shape[1:]))

    def information(self, support: Support) -> Information:
        weights = (self.runs * support.weights).reshape(-1, *[1] * (self.factors.ndim - 3))
        return self.prior + (Information(self.factors[support.rows]) * weights).sum()

    def functions(self, inverse_smoothing: Any) -> tuple[Evaluate, Derivatives]:
        criterion, (factors, known, runs) = self.criterion, jax.lax.stop_gradient((self.factors, self.prior, self.runs))
        if criterion.partial:  # the best design may be singular, so a little of every candidate is added
            known += Information(factors).sum() * (runs / (len(factors) * inverse_smoothing))
        draws = known.factor.shape[:-2]
        priors = [PriorInformation(known.factor, jnp.ones(draws), jnp.ones(draws, bool))]
        candidates = [RunPrediction(None, None, factors)]

        def design(_: Runs, weights: Array) -> DesignWeights:
            return DesignWeights(weights + TRACE, runs, inverse_smoothing)

        def evaluate(support: Support) -> tuple[Array, Array]:
            def smoothed(weights: Array) -> Array:
                held = jax.tree.map(itemgetter(support.rows), candidates)
                return criterion.log_efficiency(criterion.score(held, priors, design(held, weights)).smoothed)

            return jax.value_and_grad(smoothed)(support.weights)

        def derivatives(support: Support) -> Array:
            held = jax.tree.map(itemgetter(support.rows), candidates)
            return towards_each(criterion, one_more_run(criterion, priors, held, support.weights, design), candidates)

        return evaluate, derivatives


def directional_derivative(
    criterion: Any, candidates: Information, weights: Any, prior: Information | None = None, runs: Any = 1.0
) -> Float[Array, " candidates"]:
    """The rate at which a design's ln efficiency rises as weight moves to each candidate.

    A design is optimal when none is above zero (Kiefer and Wolfowitz 1960). `weights` has shape (candidates,), and the
    other arguments are those of `optimal_weights`. It is NaN for a candidate whose information is not finite.
    """
    problem, weights = _WeightProblem(criterion, candidates, prior, runs), jnp.asarray(weights, float)
    towards = problem.functions(LEAST_SMOOTHING)[1](Support(jnp.arange(len(weights)), weights))
    return jnp.where(problem.usable, towards - towards @ weights, jnp.nan)


def optimal_weights(
    criterion: Any, candidates: Information, prior: Information | None = None, runs: Any = 1.0, *, gap: float = 1e-6
) -> OptimalWeights:
    """The continuous optimal design over a set of candidates: the share of the runs to make at each.

    It works under `jit` and `vmap`. The value is differentiable in the candidates' information with the weights held,
    which by the envelope theorem is its whole derivative.

    Args:
        criterion: A precision criterion, a `Robust` one, or any function from an `Information` to a number to maximise.
        candidates: The information of one run at each, with the candidates on the first axis and, for a robust
            criterion, the draws on the second. One that is not finite gets no weight, and voids the bound.
        prior: What is known before the runs.
        runs: How many runs are shared out. It matters only beside a prior.
        gap: The search stops at a proven efficiency of 1 less this.

    Returns:
        An `OptimalWeights`.
    """
    problem = _WeightProblem(criterion, candidates, prior, runs)
    criterion, count = problem.criterion, len(problem.factors)
    size = min(support_size(problem.factors.shape[-1]), count)

    def stage(support: Support, inverse_smoothing: Array) -> tuple[Support, None]:
        aim = jnp.maximum(gap, 1 / inverse_smoothing) if criterion.kinked or criterion.partial else gap
        weights = support.weights + 1e-4 / size
        return exchange(
            *problem.functions(inverse_smoothing), support._replace(weights=weights / weights.sum()), aim
        ), None

    stages = SMOOTHING_STAGES if criterion.kinked or criterion.partial else SMOOTHING_STAGES[-1:]
    first = Support(jnp.asarray(np.linspace(0, count - 1, size).round().astype(int)), jnp.full(size, 1 / size, float))
    support = jax.lax.stop_gradient(jax.lax.scan(stage, first, jnp.array(stages))[0])

    information, (evaluate, derivatives) = problem.information(support), problem.functions(LEAST_SMOOTHING)
    value, towards = criterion(information), derivatives(support)
    excess = towards.max() - towards[support.rows] @ support.weights
    bound = efficiency_bound(criterion.log_efficiency(value), evaluate(support)[0], excess)
    lost = jnp.where(jnp.isfinite(value), 1.0, jnp.nan)
    weights = jnp.zeros(count).at[support.rows].add(support.weights) * problem.usable * lost
    proven = problem.usable.all() & criterion.concave
    return OptimalWeights(weights, information, value, jax.lax.stop_gradient(bound) * jnp.where(proven, lost, jnp.nan))
