"""Each model's predictions for many candidates, and how they change with the design variables."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jaxtyping import Int

from adsorb_jax.core.criteria.inputs import RunPrediction
from adsorb_jax.execution.programs import Effort
from adsorb_jax.model.base import AbstractModel
from adsorb_jax.numerics.status import Accuracy, Status
from adsorb_jax.planning.problem import DesignProblem
from adsorb_jax.planning.space import Points, Space

Statuses = Int[np.ndarray, " candidates"]

_RUNS_AT_ONCE = 2**18
_MOST_KEPT = 8192


def difference_step(model: AbstractModel) -> float:
    """As a share of a range: long enough that the solver's own noise does not show in a difference."""
    return 3e-3 if model.solver_noise else 1e-4 if model.integrates else 1e-5


class _Known:
    """The results for the points that have been solved."""

    def __init__(self) -> None:
        self._rows: dict[bytes, list[np.ndarray]] = {}
        self._structure: Any = None

    def rows(self, points: Points, solve: Callable[[Points], Any]) -> Any:
        if len(self._rows) > _MOST_KEPT:
            self._rows.clear()
        keys = [each.tobytes() for each in points]
        if new := [place for place, key in enumerate(keys) if key not in self._rows]:
            leaves, self._structure = jax.tree.flatten(solve(points[new]))
            self._rows |= {keys[place]: own for place, *own in zip(new, *leaves, strict=True)}
        return jax.tree.unflatten(
            self._structure, list(map(np.array, zip(*(self._rows[key] for key in keys), strict=True)))
        )


class Batches:
    def __init__(self, plan: DesignProblem, space: Space) -> None:
        self.plan, self.space = plan, space
        self._known: dict[tuple[int, Accuracy], _Known] = defaultdict(_Known)
        self.effort = Effort.THOROUGH if plan.draws > 1 else Effort.QUICK  # for the criterion

    @property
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
        """
        moving, step = np.flatnonzero(stretch.any(axis=0)), difference_step(self.plan.predictors[model].model.model)
        unit = self.space.to_unit(points)[:, moving].T
        # On a range that starts at zero, features are often as narrow as they are near to it.
        from_zero = np.array(
            [not (own.low or own.foci) for own in map(self.space.ranges.__getitem__, moving.tolist())], bool
        )[:, None]
        length = step * np.where(from_zero, np.clip(4 * unit, 10 * step, 1.0), 1.0)
        first = np.where(unit + length > 1, -length, length)
        second = np.where((unit + length > 1) | (unit < length), 2 * first, -first)
        moves = np.stack([first, second])[..., None] * (stretch * np.eye(points.shape[1])[moving][:, None])
        predicted, status = self.plain(
            model, np.vstack([points, (points + moves).reshape(-1, points.shape[1])]), Accuracy.FULL
        )

        count = len(points)
        sound = (status[count:] == Status.OK).reshape(2, *first.shape)
        both = np.stack([second / first, -first / second]) / (second - first)
        weights = np.where(sound.all(axis=0), both, sound / np.stack([first, second]))

        def slopes(leaf: np.ndarray) -> Any:
            shaped = weights.reshape(*weights.shape, *[1] * (leaf.ndim - 1))
            found = np.zeros((*points.shape, *leaf.shape[1:]))
            with np.errstate(all="ignore"):
                changes = leaf[count:].reshape(*weights.shape, *leaf.shape[1:]) - leaf[:count]
                found[:, moving] = np.where(shaped != 0, shaped * changes, 0.0).sum(axis=0).swapaxes(0, 1)
            return found

        return jax.tree.map(lambda leaf: leaf[:count], predicted), jax.tree.map(slopes, predicted), status[:count]
