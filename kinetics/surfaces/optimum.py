"""The analysis `optimum`: the best operating point of any model within bounds, and how well the data place it."""

from collections.abc import Callable
from itertools import product

import numpy as np
from scipy import optimize

import adsorb_jax as aj
from adsorb_jax.toolkit import (
    AnalysisContext,
    AnalysisOutput,
    ModelFit,
    Notice,
    ResultTable,
    StudyModel,
    listing,
    suggest,
)
from kinetics.casework import Row, chosen, row
from kinetics.surfaces.box import Box

# The value at coded points, and its slopes in the parameters.
Surface = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]

_GRID = 700
_CLIMBS = 4
_STEP, _WIDE_STEP = 1e-5, 2e-3  # of differences for the slope, and for the curvature
_SIGNS = {"maximum": 1.0, "minimum": -1.0}


def summit(surface: Surface, box: Box) -> np.ndarray | None:
    """The highest coded point, climbed to from the highest of a grid. None if the model fails everywhere."""
    grid, size = box.grid(_GRID), len(box.factors)
    heights = surface(grid)[0]
    if np.isnan(heights).all():
        return None
    lowest, span = np.nanmin(heights), np.nanmax(heights) - np.nanmin(heights) or 1.0

    def depth(point: np.ndarray) -> tuple[float, np.ndarray]:
        ahead, behind = (np.clip(point + sign * _STEP * np.eye(size), -1, 1) for sign in (1, -1))
        found = (lowest - surface(np.vstack([ahead, behind, point]))[0]) / span
        return np.nan_to_num(found[-1], nan=1.0), np.nan_to_num(
            (found[:size] - found[size:-1]) / np.diag(ahead - behind)
        )

    starts = grid[np.argsort(-np.nan_to_num(heights, nan=-np.inf), kind="stable")[:_CLIMBS]]
    options = {"ftol": 1e-15, "gtol": 1e-9, "maxiter": 200}
    climbs = (optimize.minimize(depth, each, jac=True, bounds=[(-1, 1)] * size, options=options) for each in starts)
    return min(climbs, key=lambda each: each.fun).x


def _drift(surface: Surface, point: np.ndarray, free: np.ndarray) -> np.ndarray:
    """How the free factors' best values move with each parameter, since the slope in them must stay zero."""
    steps = _WIDE_STEP * np.eye(len(point))[free]
    centre = np.where(free, np.clip(point, 2 * _WIDE_STEP - 1, 1 - 2 * _WIDE_STEP), point)
    corners = [
        centre + a * first + b * second for first in steps for second in steps for a, b in product((1, -1), repeat=2)
    ]
    curvature = (
        surface(np.array(corners))[0].reshape(len(steps), len(steps), 4)
        @ np.array([1, -1, -1, 1])
        / (2 * _WIDE_STEP) ** 2
    )
    ahead, behind = np.split(surface(np.vstack([centre + steps, centre - steps]))[1], 2)
    if not np.isfinite(curvature).all() or np.linalg.eigvalsh(curvature)[-1] >= 0:
        return np.full(ahead.shape, np.nan)
    return -np.linalg.solve(curvature, (ahead - behind) / (2 * _WIDE_STEP))


def surface_of(subject: StudyModel, box: Box, response: str, sign: float = 1.0) -> Surface:
    def surface(coded: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        found = subject.forecast(box.conditions(subject, coded), response=response)
        return sign * found.value[:, 0], sign * found.slopes[:, 0]

    return surface


def _cautions(subject: StudyModel, box: Box, point: np.ndarray, response: str, value: float) -> list[Notice]:
    conditions = box.conditions(subject, point[None])
    notices = subject.check_predictions({**conditions, response: subject.working(response, np.array([value]))})
    made = subject.columns() if subject.has_measurements else {}
    slack = {name: 1e-9 * np.abs(each).max() for name, each in made.items()}
    if beyond := [
        n
        for n, (x,) in conditions.items()
        if n in made and not made[n].min() - slack[n] <= x <= made[n].max() + slack[n]
    ]:
        notices.append(
            Notice("extrapolation", f"The optimum of {subject.label} lies outside the data in {listing(beyond)}.")
        )
    return notices


def _best(subject: StudyModel, box: Box, response: str, sign: float) -> tuple[Row, list[Row], list[Notice]]:
    surface = surface_of(subject, box, response, sign)
    fit: ModelFit | None = subject.fit() if subject.has_measurements and subject.estimated else None
    point = summit(surface, box)
    if point is None:
        raise aj.ComputationError(f"{subject.label} cannot be solved anywhere within the bounds. Check `factors`.")
    (value,), (slopes,) = surface(point[None])
    free, coded_margins = np.abs(point) < 1 - _STEP, np.full(len(point), np.nan)
    if fit and free.any():
        coded_margins[free] = fit.reach * fit.errors(_drift(surface, point, free))
    margin = fit.reach * float(fit.errors(slopes)) if fit else np.nan
    value, unit = sign * value, subject.reported(response, 0.0)[1]
    best = row(model=subject.label, response=response, value=value, low=value - margin, high=value + margin, unit=unit)

    rows, units = [], box.units([subject])
    for (name, (low, high)), (place,), coded, own in zip(
        box.factors.items(), box.natural(point[None]).values(), point, coded_margins, strict=True
    ):
        where = "inside" if abs(coded) < 1 - _STEP else "at its maximum" if coded > 0 else "at its minimum"
        cells = {"value": place, "margin": own * (high - low) / 2, "unit": units[name], "min": low, "max": high}
        rows.append(row(model=subject.label, factor=name, **cells, place=where))
    notices = _cautions(subject, box, point, response, value)
    if fit and (
        vague := [name for name, f, m in zip(box.factors, free, coded_margins, strict=True) if f and not m < 1]
    ):
        message = f"The optimum of {subject.label} is flat: the data hardly place it in {listing(vague)}."
        notices.append(Notice("flat_optimum", message))
    if fit and subject.rejected:
        notices.append(Notice("rejected", f"The data reject {subject.label}, so its optimum means little."))
    return best, rows, notices


def find_optima(case: AnalysisContext) -> AnalysisOutput:
    settings = case.settings(models=[], factors={}, response="", goal="maximum")
    if settings["goal"] not in _SIGNS:
        raise case.refusal("goal", f"{settings['goal']!r} is not allowed. {suggest(settings['goal'], _SIGNS)}")
    subjects = chosen(case, settings["models"], lambda each: True, "")
    shared = Box.of(case, subjects, settings["factors"])
    values, points, notices = list[Row](), list[Row](), list[Notice]()
    for subject in subjects:
        response = settings["response"] or subject.measured[0]
        if response not in subject.model.responses:
            raise case.refusal(
                "response", f"{subject.label} has no '{response}'. {suggest(response, subject.model.responses)}"
            )
        box = shared._replace(
            factors={name: each for name, each in shared.factors.items() if name in subject.conditions}
        )
        if not box.factors:
            raise case.refusal("factors", f"no condition of {subject.label} varies. Give it a range, or leave it out.")
        best, rows, found = _best(subject, box, response, _SIGNS[settings["goal"]])
        values, points, notices = [*values, best], points + rows, notices + found
    tables = {
        "value": ResultTable(f"The {settings['goal']} within the bounds, with its confidence interval", values),
        "point": ResultTable("Where it lies; a margin is half of the confidence interval", points),
    }
    return AnalysisOutput(tables, notices)
