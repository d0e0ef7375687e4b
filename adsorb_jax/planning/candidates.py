"""Each model's predictions over the candidates that a search starts from."""

from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Float

from adsorb_jax.core.criteria.inputs import RunPrediction
from adsorb_jax.errors import InputError
from adsorb_jax.numerics.qr_update import triangular
from adsorb_jax.numerics.status import Accuracy, Status
from adsorb_jax.planning.adaptation import Features, adapted, features_of
from adsorb_jax.planning.batches import Batches, Statuses
from adsorb_jax.planning.constraints import TOLERANCE
from adsorb_jax.planning.problem import DesignProblem
from adsorb_jax.planning.space import MOST_LEVELS_HELD, Grid, Points, Space

_PROBES_FOR_ONE_RANGE = 2048
_PROBES_FOR_MORE = 16384
_HEAVY_SHARE = 16  # a candidate that costs an integration, or many draws, is one of fewer
_SEEDS = 2048
_REFERENCE_RUNS = 2048


class CandidateSet:
    """Predictions are made when they are first needed. `grid` is how the points are laid out, if they are."""

    def __init__(self, batches: Batches, points: Points, accuracy: Accuracy, grid: Grid | None = None) -> None:
        self.batches, self.plan, self.space = batches, batches.plan, batches.space
        self.points, self.accuracy, self.grid = points, accuracy, grid
        self._found: dict[int, tuple[RunPrediction, Statuses]] = {}

    @classmethod
    def of(cls, plan: DesignProblem, space: Space) -> "CandidateSet":
        """On a grid that is adapted to where the models' sensitivities change."""
        first, models = cls._on_a_grid(plan, space), range(len(plan.predictors))
        assert first.grid
        if not space.ranges or first.is_scattered:
            return first

        def features(found: Iterable[tuple[RunPrediction, Statuses]]) -> Features:
            return np.hstack([features_of(run, status == Status.OK) for run, status in found])

        def at(points: Points) -> Features:
            return features(first.batches.plain(model, points, first.accuracy) for model in models)

        if plan.heavy or space.samples or first.grid.size > 2 * _PROBES_FOR_MORE:
            stretched = adapted(space, first.grid, features(map(first.predicted, models)), at)
        else:
            survey = space.survey(first.grid.size)
            stretched = adapted(space, survey, at(survey.points()), at)
        return first if stretched is space else cls._on_a_grid(plan, stretched)

    @classmethod
    def _on_a_grid(cls, plan: DesignProblem, space: Space) -> "CandidateSet":
        budget = _PROBES_FOR_ONE_RANGE if len(space.ranges) == 1 else _PROBES_FOR_MORE
        grid = space.probes(budget // _HEAVY_SHARE if plan.heavy else budget)
        most = MOST_LEVELS_HELD // (plan.draws * (16 if plan.criterion.needs_draws else 1))
        if space.is_wide(grid, min(most, _PROBES_FOR_MORE // (1 if space.samples else 8)) if plan.heavy else most):
            grid = space.seeds(_SEEDS // 4 if plan.heavy else _SEEDS)
        if grid.size > max(most, _PROBES_FOR_MORE):
            raise InputError(
                f"design.space needs {grid.size:,} candidates, and `design` holds at most "
                f"{max(most, _PROBES_FOR_MORE):,}. Replace long lists by ranges, or use `sweep`."
            )
        # With no range to polish along, these predictions are the ones that decide.
        accuracy = Accuracy.SCREEN if space.ranges or space.samples else Accuracy.FULL
        return cls(Batches(plan, space), grid.points(), accuracy, grid)

    @property
    def is_scattered(self) -> bool:
        return bool(self.grid and self.grid.is_scattered)

    def under(self, plan: DesignProblem) -> "CandidateSet":
        """For another plan, keeping the predictions of the models that it shares."""
        other = CandidateSet(Batches(plan, self.space), self.points, self.accuracy, self.grid)
        other._found = {m: each for m, each in self._found.items() if self.plan.predictors[m] is plan.predictors[m]}
        return other

    def predicted(self, model: int) -> tuple[RunPrediction, Statuses]:
        if model not in self._found:
            self._found[model] = self.batches.plain(model, self.points, self.accuracy)
        return self._found[model]

    def solved(self, models: Sequence[int]) -> Bool[np.ndarray, " candidates"]:
        return np.all([self.predicted(model)[1] == Status.OK for model in set(models)], axis=0)

    def usable(self, models: Sequence[int]) -> Bool[np.ndarray, " candidates"]:
        """Solved, and within the constraints, under each of the models."""
        usable = self.solved(models)
        for slack in (self.predicted(model)[0].slack for model in set(models)):
            if slack is not None:
                usable &= (np.reshape(slack, (len(usable), -1)) >= -TOLERANCE).all(axis=1)
        return usable

    @cached_property
    def costs(self) -> Float[np.ndarray, " candidates"] | None:
        """Of each candidate with its replicates."""
        cost = self.predicted(0)[0].cost
        return None if cost is None else np.reshape(cost, (len(self.points), -1))[:, 0] * self.plan.replicates

    @cached_property
    def reference(self) -> Float[np.ndarray, "*draws parameters parameters"]:
        """The first model's factor for one run spread over the whole space. What it cannot identify, nothing can."""
        rows, sensitivity = np.flatnonzero(self.usable([0])), np.asarray(self.predicted(0)[0].sensitivity)
        if len(rows) > _REFERENCE_RUNS:
            # The runs most sensitive to each parameter are kept, lest a small informative region be missed.
            sizes = np.abs(sensitivity.reshape(len(sensitivity), -1, sensitivity.shape[-1])[:, -1])
            keenest = [rows[np.argmax(column[rows])] for column in sizes.T]
            rows = np.append(np.random.default_rng(0).choice(rows, _REFERENCE_RUNS), keenest)
        stacked = np.moveaxis(sensitivity[rows], 0, -3) / np.sqrt(max(len(rows), 1))
        stacked = stacked.reshape(*stacked.shape[:-3], -1, stacked.shape[-1])
        return triangular(stacked)
