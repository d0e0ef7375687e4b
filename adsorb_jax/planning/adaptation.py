"""Stretching a range where the sensitivities change quickly, so that a search resolves them wherever they lie."""

import dataclasses
from collections.abc import Callable

import numpy as np
from jaxtyping import Float

from adsorb_jax.core.criteria.inputs import RunPrediction
from adsorb_jax.planning.space import Grid, Points, Range, Space

Features = Float[np.ndarray, "*points features"]

_CHANGE = 0.3  # of a feature's largest size
_NARROW = 0.01  # of a range: so much change within this is more than an even search resolves
_PIECES = 8
_MOST_CUTS, _MOST_ROUNDS = 6, 15  # intervals cut in a round; the rounds reach 1e-13 of an interval
_LADDER = 16  # levels towards zero
_MOST_FOCI = 6


def features_of(run: RunPrediction, solved: np.ndarray) -> Features:
    """Each run's sensitivities and predictions, or their norms where it has many measurements or draws."""
    columns = [np.asarray(run.prediction)[..., None], *([] if run.sensitivity is None else [run.sensitivity])]
    found = np.concatenate(columns, axis=-1).reshape(len(solved), -1, sum(each.shape[-1] for each in columns))
    with np.errstate(all="ignore"):
        return np.where(solved[:, None], found[:, 0] if found.shape[1] == 1 else np.linalg.norm(found, axis=1), np.nan)


def _jumps(features: Features) -> np.ndarray:
    """The largest change from each level on the first axis to the next. A failed run makes none."""
    features = np.where(np.isfinite(features), features, np.nan)
    sizes = np.nan_to_num(np.abs(features)).reshape(-1, features.shape[-1]).max(axis=0)
    return np.nan_to_num(np.abs(np.diff(features, axis=0)) / np.where(sizes > 0, sizes, 1.0)).max(axis=-1)


def _resolved(
    levels: np.ndarray, features: Features, at: Callable[[np.ndarray], Features], variable: Range
) -> tuple[np.ndarray, np.ndarray]:
    """Levels that are close enough, and the jumps between them.

    A jump that outlasts every cut is a pole or a step. No stretching resolves that, so it counts for nothing.
    """
    new = variable.towards_zero(_LADDER)
    for _ in range(_MOST_ROUNDS):
        if len(new := np.setdiff1d(new, levels)):
            levels, order = np.unique(np.append(levels, new), return_index=True)
            features = np.vstack([features, at(new)])[order]
        jumps, unit = _jumps(features), variable.to_unit(levels)
        if not jumps.any():  # all is flat, so any change is beside runs that fail, as where an exponential overflows
            jumps = 1.0 * np.diff(np.isfinite(features).all(axis=1))
        steep = np.flatnonzero((jumps > _CHANGE) & (np.diff(levels) > 1e-11 * np.abs(levels[1:])))
        if not len(steep):
            break
        steep = steep[np.argsort(-jumps[steep] / np.maximum(np.diff(unit)[steep], 1e-300))[:_MOST_CUTS]]
        new = np.linspace(levels[steep], levels[steep + 1], _PIECES + 1)[1:-1].ravel()
    jumps = _jumps(features)
    return levels, jumps * (jumps.max(initial=0.0) <= _CHANGE)


def _focused(variable: Range, levels: np.ndarray, jumps: np.ndarray) -> Range:
    travelled = np.append(0.0, np.cumsum(jumps))
    ends = np.searchsorted(travelled, travelled + _CHANGE)
    begins, ends = np.flatnonzero(ends < len(levels)), ends[ends < len(levels)]
    for _ in range(_MOST_FOCI if len(begins) else 0):
        unit = variable.to_unit(levels)
        narrowest = np.argmin(widths := unit[ends] - unit[begins])
        if widths[narrowest] >= _NARROW:
            break
        first, last = float(levels[begins[narrowest]]), float(levels[ends[narrowest]])
        variable = dataclasses.replace(variable, foci=(*variable.foci, ((first + last) / 2, last - first)))
    return variable


def adapted(space: Space, grid: Grid, features: Features, at: Callable[[Points], Features]) -> Space:
    """`features` are those of the grid's points. Each range is followed along the grid line where they jump most."""
    variables, names = dict(space.variables), list(space.variables)
    points = grid.points().reshape(*grid.shape, -1)
    for index, variable in space.ranges.items():
        axis = index - max(space.tabled - 1, 0)
        if index >= len(names) - space.samples or not variable.low < variable.high:
            continue
        along, lines = (
            np.moveaxis(each.reshape(*grid.shape, -1), axis, 0).reshape(grid.shape[axis], -1, each.shape[-1])
            for each in (features, points)
        )
        steps = np.diff(variable.to_unit(lines[:, 0, index]))[:, None]
        jumps = _jumps(along)
        line = np.argmax((jumps * (1 + _NARROW / np.maximum(steps, 1e-300) * (jumps > _CHANGE / 3))).max(axis=0))

        def on_the_line(levels: np.ndarray, index: int = index, point: np.ndarray = lines[0, line]) -> Features:
            return at(np.where(np.arange(len(point)) == index, levels[:, None], point))

        variables[names[index]] = _focused(
            variable, *_resolved(lines[:, line, index], along[:, line], on_the_line, variable)
        )
    changed = any(variables[names[index]] is not each for index, each in space.ranges.items())
    return dataclasses.replace(space, variables=variables) if changed else space
