"""The shape of one fit's likelihood: profiles, and joint regions of pairs of parameters."""

import math
from itertools import combinations
from typing import NamedTuple

import numpy as np

from adsorb_jax.estimation.local_fit import descend_each
from adsorb_jax.estimation.problem import Problem
from adsorb_jax.estimation.regions import joint_threshold, region
from adsorb_jax.plots.data.curves import Axis
from adsorb_jax.results.parameters import FitSummary, quantile

_STRIDES = np.array([0.3, 0.6, 0.85, 1.1, 1.4, 1.8, 2.3, 3.0])  # in half-widths of the linear interval
_STRIDE_WITHOUT_AN_ERROR = 2.0
_STEPS = 100
_MOST_PARAMETERS = 8
_MOST_PAIRS = 6
_MOST_ROWS = 2000


class Profile(NamedTuple):
    """The rise in -2 ln likelihood as one parameter moves and the others are refitted."""

    axis: Axis
    points: np.ndarray
    linear: np.ndarray | None  # what the standard error implies
    limit: float
    logarithmic: bool


class Pair(NamedTuple):
    x: Axis
    y: Axis
    estimate: np.ndarray
    ellipse: np.ndarray
    cloud: np.ndarray | None


def is_quick(problem: Problem) -> bool:
    """Whether thousands more evaluations take about a second."""
    models = [part.model.model for part in problem.parts]
    slow = any(each.integrates or each.iterative or each.solver_noise for each in models)
    slow |= any(part.has_errors_in_variables for part in problem.parts)
    return not slow and problem.size <= _MOST_ROWS and len(problem.parameters) <= _MOST_PARAMETERS


def _axes(reading: FitSummary) -> list[Axis]:
    return [Axis(name, scale.reported) for name, scale in zip(reading.fit.problem.names, reading.scales, strict=True)]


def profiles(reading: FitSummary) -> list[Profile]:
    fit, box = reading.fit, reading.fit.problem.transform
    reach = quantile(fit.problem.dof if fit.problem.scales_covariance else math.inf, reading.settings.confidence)
    centre, errors, count = fit.local_fit.coordinates, fit.uncertainty.errors, min(len(fit.values), _MOST_PARAMETERS)
    blind = _STRIDE_WITHOUT_AN_ERROR * np.where(box.logarithmic | (centre == 0), 1.0, np.abs(centre))
    width = np.where(box.logarithmic, np.fmin(reach * errors, blind), np.where(errors > 0, reach * errors, blind))
    held = np.repeat(np.eye(len(centre), dtype=bool)[:count], 2, axis=0)
    onward, starts = held * width * np.tile([-1, 1], count)[:, None], np.tile(centre, (len(held), 1))
    places, rises = [starts[held]], [np.zeros(len(held))]
    for stride in _STRIDES:
        starts = np.clip(np.where(held, centre + stride * onward, starts), box.low, box.high)
        found = descend_each(fit.problem, fit.local_fit.weights, starts, _STEPS, held)
        places.append(starts[held])
        rises.append(np.array([each.cost - fit.local_fit.cost if each.converged else np.nan for each in found]))
        starts = np.array([each.coordinates for each in found])
    own = []
    for index, axis in enumerate(_axes(reading)[:count]):
        place, rise = (np.array(each)[:, 2 * index : 2 * index + 2].ravel() for each in (places, rises))
        values = reading.scales[index].to_reported(np.exp(place) if box.logarithmic[index] else place)
        order, error = np.argsort(values), errors[index] * reading.stretch[index]
        fine = np.linspace(values.min(), values.max(), 200)
        linear = np.stack([fine, ((fine - values[0]) / error) ** 2]) if error > 0 else None
        wide = bool(values.min() > 0 and values.max() > 30 * values.min())
        own.append(Profile(axis, np.stack([values, rise])[:, order], linear, reach**2, wide))
    return own


def likelihood_cloud(reading: FitSummary, seed: int) -> np.ndarray | None:
    """Points spread evenly over the region, in the units reported; None if it is unbounded."""
    cloud = region(reading.fit, joint_threshold(reading.fit, reading.settings.confidence), seed).cloud
    return None if cloud is None else reading.reported(cloud[:: len(cloud) // 1500 + 1])


def pairs(reading: FitSummary, cloud: np.ndarray | None) -> list[Pair]:
    """The most correlated pairs of parameters that have errors. The ellipse is the joint ellipsoid's shadow."""
    fit, axes = reading.fit, _axes(reading)
    spread, estimate = reading.stretch[:, None] * fit.uncertainty.covariance_factor, reading.reported(fit.values)
    angles, found = np.linspace(0, 2 * np.pi, 200), []
    circle = np.stack([np.cos(angles), np.sin(angles)]) * math.sqrt(joint_threshold(fit, reading.settings.confidence))
    for both in map(list, combinations(np.flatnonzero(fit.uncertainty.has_error), 2)):
        root = np.linalg.qr(spread[both].T).R.T
        ellipse, own = estimate[both, None] + root @ circle, None if cloud is None else cloud[:, both].T
        strength = abs(root[1, 0]) / (np.linalg.norm(root[1]) or 1.0)
        found.append((strength, Pair(axes[both[0]], axes[both[1]], estimate[both], ellipse, own)))
    return [pair for _, pair in sorted(found, key=lambda each: -each[0])[:_MOST_PAIRS]]
