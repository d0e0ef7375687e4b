"""Descents from many starts at once: the one compiled program of an ordinary fit."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from operator import itemgetter
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from adsorb_jax.estimation.assembly import assemble, effort
from adsorb_jax.estimation.objective import Objective, TermOutput
from adsorb_jax.estimation.problem import Problem, Vector
from adsorb_jax.estimation.residuals import Residuals, Weighting, first_weighting
from adsorb_jax.execution.chunks import map_chunks
from adsorb_jax.execution.programs import program

Starts = Float[np.ndarray, "starts parameters"]

_SAME_COST = 1e-9
_LAST_DIGITS = 1e-26  # squared
_MOST_RENEWALS = 500
_SETTLED = 1e-8


def _descend_all(objective: Objective, max_steps: ArrayLike, lanes: tuple[Array, Array, Array]) -> Any:
    if len(lanes[0]) == 1:  # batching the loops would double the time to trace them
        start, low, high = (each[0] for each in lanes)
        return jax.tree.map(lambda each: each[None], objective.minimise(start, low, high, max_steps))
    return jax.vmap(lambda start, low, high: objective.minimise(start, low, high, max_steps))(*lanes)


def lanes(problem: Problem) -> int:
    """How many descents run side by side. Spare lanes are computed too, so large problems get few."""
    models = [part.model.model for part in problem.parts]
    # Rows that iterate fill the processor's vectors already, and lanes would only wait for one another.
    if problem.solver_noise or any(each.iterative and not each.integrates for each in models):
        return 1
    slots = sum(part.runs.row_of_slot.size * (8 if part.model.model.integrates else 1) for part in problem.parts)
    return 16 if slots <= 256 else 4 if slots <= 4096 else 1


def prepare(problem: Problem) -> None:
    """Start compiling the problem's descent, without waiting."""
    blank = np.zeros((lanes(problem), len(problem.parameters)))
    objective = assemble(problem, list(map(first_weighting, problem.parts)))
    program(_descend_all, effort(problem)).prepare(objective, 0, (blank, blank, blank))


@dataclass(frozen=True)
class LocalFit:
    """Where one start ended. `cost` includes priors, but not the scatter within summarised rows."""

    problem: Problem
    weights: Sequence[Weighting]
    coordinates: Vector
    cost: float
    factor: Float[np.ndarray, "parameters+1 parameters+1"]  # of the whitened [Jacobian | residuals]
    outcomes: Sequence[TermOutput]
    converged: bool

    @property
    def failed(self) -> bool:
        return not np.isfinite(self.cost)

    @property
    def values(self) -> Vector:
        return self.problem.coordinates.values(self.coordinates)

    @cached_property
    def residuals_by_part(self) -> list[Residuals]:
        parts = zip(self.problem.parts, self.outcomes, self.weights, strict=True)
        return [Residuals(self.problem, part, self.values, outcome, each.input_scale) for part, outcome, each in parts]

    @cached_property
    def rounding(self) -> float:
        """The cost of errors in the last digits of the data, below which fits cannot be told apart."""
        parts = zip(self.problem.parts, self.weights, strict=True)
        sizes = (
            np.sum((each.whitener * p.runs.pack(p.data.mean).reshape(len(each.whitener), 1, -1)) ** 2)
            for p, each in parts
        )
        return _LAST_DIGITS * float(sum(sizes))

    @property
    def solver_noise_cost(self) -> float:
        """The cost of errors as large as the models' jitter."""
        return self.problem.solver_noise**2 * self.rounding / _LAST_DIGITS

    @property
    def unresolved(self) -> float:
        """How far that jitter can move the cost."""
        return self.solver_noise_cost + 2 * float(np.sqrt(self.solver_noise_cost * abs(self.cost) / self.problem.size))

    def beats(self, other: "LocalFit") -> bool:
        """Whether this is better by more than rounding, under the same weights."""
        return self.cost + _SAME_COST * abs(self.cost) + self.rounding < other.cost


def descend_each(
    problem: Problem,
    weights: Sequence[Weighting],
    starts: Starts,
    max_steps: int,
    held: np.ndarray | None = None,
) -> list[LocalFit]:
    """Minimise from every start. Coordinates flagged in `held` stay put, and one step only evaluates."""
    coordinates = problem.coordinates
    held = np.zeros(starts.shape, dtype=bool) if held is None else held
    boxed = (starts, np.where(held, starts, coordinates.low), np.where(held, starts, coordinates.high))
    descend_all = partial(program(_descend_all, effort(problem)), assemble(problem, weights), max_steps)
    found = map_chunks(descend_all, boxed, lanes(problem))
    return [
        LocalFit(
            problem,
            weights,
            found.x[lane],
            float(found.cost[lane]),
            found.factor[lane],
            [TermOutput._make(map(itemgetter(lane), outcome)) for outcome in found.extra],
            bool(found.converged[lane]),
        )
        for lane in range(len(starts))
    ]


def best_of(local_fits: Sequence[LocalFit]) -> LocalFit:
    """Among equal minima, the earliest that converged."""
    lowest = min(local_fits, key=lambda each: each.cost)
    return max((each for each in local_fits if not lowest.beats(each)), key=lambda each: each.converged)


def descend(problem: Problem, weights: Sequence[Weighting], starts: Starts, max_steps: int) -> LocalFit:
    return best_of(descend_each(problem, weights, starts, max_steps))


def _settled_ratio(local_fit: LocalFit, renewed: Sequence[Weighting]) -> float | None:
    """If the renewed weights leave the minimum where it is, the factor by which they all differ."""
    problem, old = local_fit.problem, local_fit.weights
    # Without priors or estimated variance laws, a factor common to all rows moves nothing.
    anchored = problem.coordinates.prior_weight.any() or any(part.noise_index for part in problem.parts)
    ratio = 1.0 if anchored else float(np.abs(renewed[0].whitener).max() / np.abs(old[0].whitener).max())
    settled = max(_SETTLED, 3 * problem.solver_noise)  # weights that follow a model's predictions share its jitter
    for part, before, after in zip(problem.parts, old, renewed, strict=True):
        if before.whitener.shape != after.whitener.shape:
            return None
        gap = np.abs(after.whitener - ratio * before.whitener).max(axis=(1, 2))
        rescaled = part.has_errors_in_variables and abs(after.input_scale / before.input_scale - 1) > settled
        if rescaled or not (gap <= settled * np.abs(after.whitener).max(axis=(1, 2))).all():
            return None
    return ratio


def reweight(local_fit: LocalFit, max_steps: int) -> LocalFit:
    """Go on from `descent` until it has converged with the weights that its own predictions imply."""
    for renewal in range(_MOST_RENEWALS):
        if local_fit.failed:
            return local_fit
        renewed = [each.weighting for each in local_fit.residuals_by_part]
        ratio = _settled_ratio(local_fit, renewed)
        if ratio is not None and (local_fit.converged or renewal):
            # The slopes were computed for the old size of the input errors.
            outcomes = [
                found._replace(input_slopes=found.input_slopes * new.input_scale / old.input_scale)
                for found, old, new in zip(local_fit.outcomes, local_fit.weights, renewed, strict=True)
            ]
            scaled = {"cost": local_fit.cost * ratio**2, "factor": local_fit.factor * ratio}
            return dataclasses.replace(local_fit, weights=renewed, outcomes=outcomes, **scaled)
        if renewal > 10 and not local_fit.converged:
            break
        local_fit = descend(local_fit.problem, renewed, local_fit.coordinates[None], max_steps)
    return dataclasses.replace(local_fit, converged=False)
