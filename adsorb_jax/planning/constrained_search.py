"""One design taken to its maximum along constraints, across kinks, or in its weights."""

import numpy as np

from adsorb_jax.core.criteria.inputs import TRACE
from adsorb_jax.execution.chunks import padded_size
from adsorb_jax.numerics.slsqp import Point, maximise
from adsorb_jax.planning.evaluation import Assessment, Design, DesignEvaluator, Measured
from adsorb_jax.planning.space import Points

_FEWEST_SLOTS = 16
_STEPS = 200
_STEPS_FOR_A_PEAK = 30


def slots(count: int) -> int:
    """A continuous design's points are padded to one of a few counts."""
    return padded_size(count, _FEWEST_SLOTS)


def filled(measured: Measured, weights: np.ndarray) -> tuple[Measured, np.ndarray]:
    count = len(weights)
    return measured.padded(slots(count)), np.append(weights, np.zeros(slots(count) - count))


def assess(
    evaluator: DesignEvaluator, design: Design, measured: Measured, inverse_smoothing: float, padded: bool = True
) -> Assessment:
    """Without the axis of designs, and without the padding."""
    count = len(design.weights)
    measured, weights = filled(measured, design.weights) if padded else (measured, design.weights)
    found = evaluator.assess(np.array([design.model_set]), measured, weights[None], inverse_smoothing)
    return Assessment(
        found.score, found.log_efficiency[0], found.smoothed[0], found.by_run[0, :count], found.by_weight[0, :count]
    )


def _noise(evaluator: DesignEvaluator) -> float:
    return 1e-3 * evaluator.candidate_set.batches.solver_noise


def _moved(evaluator: DesignEvaluator, runs: Points, x: np.ndarray) -> Points:
    ranges, before = list(evaluator.space.ranges), evaluator.space.to_unit(runs)
    unit = before.copy()
    unit[:, ranges] = x.reshape(len(runs), len(ranges))
    return np.where(unit == before, runs, evaluator.space.from_unit(unit, runs)[0])


def _constraints(measured: Measured, ranges: list[int]) -> tuple[np.ndarray, np.ndarray]:
    slack, slopes = (each[0] for each in measured.slack)
    blocks = np.einsum("rs,rvk->rksv", np.eye(len(slack)), slopes[:, ranges])
    return slack.ravel(), blocks.reshape(slack.size, len(slack) * len(ranges))


def refine(
    evaluator: DesignEvaluator, design: Design, inverse_smoothing: float, *, runs: bool = True, weights: bool = False
) -> Design:
    """Move the `runs`, the `weights`, or both."""
    ranges, plan = list(evaluator.space.ranges) if runs else [], evaluator.plan
    unit = evaluator.space.to_unit(design.runs)[:, ranges].ravel()
    start = np.append(unit, design.weights / design.weights.sum() if weights else [])
    if not len(start):
        return design
    still = None if ranges else evaluator.measure_one(design.model_set, design.runs)
    if still and weights:
        still = still.padded(slots(len(design.runs)))  # once, not at each evaluation

    def unpacked(x: np.ndarray) -> Design:
        points = _moved(evaluator, design.runs, x[: len(unit)]) if ranges else design.runs
        return Design(design.model_set, points, x[len(unit) :] * evaluator.total if weights else design.weights)

    def evaluate(x: np.ndarray) -> Point:
        tried = unpacked(x)
        measured = still or evaluator.measure_one(tried.model_set, tried.runs)
        found = assess(evaluator, tried, measured, inverse_smoothing, padded=weights)
        slack, slack_gradients = _constraints(measured, ranges) if ranges else (np.zeros(0), np.zeros((0, 0)))
        if plan.budget is not None and not weights:
            cost, slopes = (each[0] * plan.replicates / plan.budget for each in measured.cost)
            slack = np.append(slack, 1 - cost.sum())
            slack_gradients = np.vstack([slack_gradients, -slopes[:, ranges].ravel()])
        # The shares are normalised before they get here, so only their differences count.
        by_share = (
            (found.by_weight - found.by_weight @ tried.weights / evaluator.total) * evaluator.total if weights else []
        )
        gradient = np.append(found.by_run[:, ranges].ravel(), by_share)
        slack_gradients = np.hstack([slack_gradients, np.zeros((len(slack), len(x) - len(unit)))])
        return Point(float(found.smoothed), gradient, slack, slack_gradients)

    noise = _noise(evaluator) if ranges else 0.0
    steps = _STEPS_FOR_A_PEAK if noise else _STEPS
    return unpacked(maximise(evaluate, start, np.arange(len(start)) >= len(unit), steps, noise)[0])


def climb_derivative(
    evaluator: DesignEvaluator, design: Design, held: Measured, start: Points, inverse_smoothing: float
) -> tuple[Points, float]:
    """The nearest peak of the sensitivity function, from one run."""
    ranges = list(evaluator.space.ranges)
    extended = design._replace(weights=np.append(design.weights, TRACE))

    def evaluate(x: np.ndarray) -> Point:
        measured = evaluator.measure_one(design.model_set, _moved(evaluator, start[None], x))
        found = assess(evaluator, extended, held.joined(measured), inverse_smoothing)
        directional_derivative = (
            found.by_weight[-1] * evaluator.total if np.isfinite(found.smoothed + found.by_weight[-1]) else -np.inf
        )
        return Point(
            float(directional_derivative),
            found.by_run[-1, ranges] * evaluator.total / TRACE,
            *_constraints(measured, ranges),
        )

    unit = evaluator.space.to_unit(start)[ranges]
    x, directional_derivative = maximise(
        evaluate, unit, np.zeros(len(unit), dtype=bool), _STEPS_FOR_A_PEAK, _noise(evaluator)
    )
    return _moved(evaluator, start[None], x)[0], directional_derivative / evaluator.total
