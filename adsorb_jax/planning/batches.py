"""Each model's predictions for many candidates, and how they change with the design variables."""

from collections import defaultdict
from collections.abc import Callable
from functools import cached_property
from typing import Any

import jax
import numpy as np
from jaxtyping import Int

from adsorb_jax.core.criteria.inputs import RunPrediction
from adsorb_jax.execution.programs import Effort
from adsorb_jax.model.base import AbstractModel
from adsorb_jax.numerics.status import Accuracy, Status
from adsorb_jax.planning.problem import DesignProblem
from adsorb_jax.planning.space import Points, Range, Space

Statuses = Int[np.ndarray, " candidates"]

_RUNS_AT_ONCE = 2**18
_MOST_KEPT = 8192


def difference_step(model: AbstractModel) -> float:
    """As a share of a range: long enough that the solver's own noise does not show in a difference."""
    return 3e-3 if model.solver_noise else 1e-4 if model.integrates else 1e-5


def _lengthened(table: np.ndarray, rows: int) -> np.ndarray:
    longer = np.empty((rows, *table.shape[1:]), table.dtype)
    longer[: len(table)] = table
    return longer


class _Known:
    """The results for the points that have been solved, as rows of one table for each leaf."""

    def __init__(self) -> None:
        self._places: dict[bytes, int] = {}
        self._tables: list[np.ndarray] = []
        self._structure: Any = None

    def rows(self, points: Points, solve: Callable[[Points], Any]) -> Any:
        if len(self._places) > _MOST_KEPT:
            self._places.clear()
        keys = [each.tobytes() for each in points]
        if new := {key: row for row, key in enumerate(keys) if key not in self._places}:
            leaves, self._structure = jax.tree.flatten(solve(points[list(new.values())]))
            start, stop = len(self._places), len(self._places) + len(new)
            if not self._tables or stop > len(self._tables[0]):
                self._tables = [_lengthened(each[:start], 2 * stop) for each in self._tables or leaves]
            for table, leaf in zip(self._tables, leaves, strict=True):
                table[start:stop] = leaf
            self._places.update(zip(new, range(start, stop), strict=True))
        places = np.array([self._places[key] for key in keys])
        return jax.tree.unflatten(self._structure, [table[places] for table in self._tables])


class Batches:
    def __init__(self, plan: DesignProblem, space: Space) -> None:
        self.plan, self.space = plan, space
        self._known: dict[tuple[int, Accuracy], _Known] = defaultdict(_Known)
        self.effort = Effort.THOROUGH if plan.draws > 1 else Effort.QUICK  # for the criterion

    @cached_property
    def resolution(self) -> float:
        """The least move, as a share of a range, that the slopes can direct."""
        return max(difference_step(each.model.model) for each in self.plan.predictors) ** 2 * 100

    @property
    def solver_noise(self) -> float:
        return max(each.model.model.solver_noise for each in self.plan.predictors)

    def plain(self, model: int, points: Points, accuracy: Accuracy) -> tuple[RunPrediction, Statuses]:
        """At `accuracy` or better. A search and its plot come back to the same runs, so a dear model's are kept."""
        if not self.plan.predictors[model].model.model.integrates or len(points) * self.plan.draws > _MOST_KEPT:
            return self._solved(model, points, accuracy)
        return self._known[model, accuracy].rows(points, lambda new: self._solved(model, new, accuracy))

    def _solved(self, model: int, points: Points, accuracy: Accuracy) -> tuple[RunPrediction, Statuses]:
        predictor, pieces = self.plan.predictors[model], -(-len(points) * self.plan.draws // _RUNS_AT_ONCE)
        found = [predictor(self.space.named(each), accuracy) for each in np.array_split(points, pieces)]
        predicted, status = found[0] if pieces == 1 else jax.tree.map(lambda *parts: np.concatenate(parts), *found)
        return predicted.widened(self.plan.width), status

    def with_slopes(self, model: int, points: Points, stretch: Points) -> tuple[RunPrediction, RunPrediction, Statuses]:
        """At full accuracy, with derivatives along each variable, multiplied by its `stretch`.

        They are differences of the model's one kernel, to second order and within the ranges. Autodiff would need the
        model's second derivatives, which take several times as long to compile as the whole search does to run.
        Nothing is solved along a variable whose stretch is zero.
        """
        own, (run, variable) = self.plan.predictors[model].model.model, np.nonzero(stretch)
        step, unit, count = difference_step(own), self.space.to_unit(points)[run, variable], len(points)
        # On a range that starts at zero, features are often as narrow as they are near to it.
        from_zero = [isinstance(each, Range) and not (each.low or each.foci) for each in self.space.variables.values()]
        length = step * np.where(np.array(from_zero)[variable], np.clip(4 * unit, 10 * step, 1.0), 1.0)
        first = np.where(unit + length > 1, -length, length)
        second = np.where((unit + length > 1) | (unit < length), 2 * first, -first)
        moves, wanted = np.stack([first, second]), np.ones((2, len(run)), bool)
        if own.integrates and not own.solver_noise:
            # At a bound a slope only says whether to leave it, and one difference will do.
            wanted[1] = (unit > 0) & (unit < 1)
        moved = points[run] + moves[..., None] * (stretch[run] * np.eye(points.shape[1])[variable])
        predicted, status = self.plain(model, np.vstack([points, moved[wanted]]), Accuracy.FULL)

        rows = count - 1 + np.cumsum(wanted).reshape(wanted.shape)
        sound = wanted & (status[rows] == Status.OK)
        both = np.stack([second / first, -first / second]) / (second - first)
        weights = np.where(sound.all(axis=0), both, sound / moves)

        def slopes(leaf: np.ndarray) -> Any:
            shaped = weights.reshape(*weights.shape, *[1] * (leaf.ndim - 1))
            found = np.zeros((*points.shape, *leaf.shape[1:]))
            with np.errstate(all="ignore"):
                found[run, variable] = np.where(shaped != 0, shaped * (leaf[rows] - leaf[run]), 0.0).sum(axis=0)
            return found

        return jax.tree.map(lambda leaf: leaf[:count], predicted), jax.tree.map(slopes, predicted), status[:count]
