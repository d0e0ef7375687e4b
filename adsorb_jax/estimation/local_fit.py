"""Local fits from many starts at once, and the renewal of weights that depend on the fit."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from operator import itemgetter

import numpy as np
from jaxtyping import Float

from adsorb_jax.estimation.assembly import assemble
from adsorb_jax.estimation.objective import TermOutput
from adsorb_jax.estimation.problem import Problem, Vector
from adsorb_jax.estimation.race import Race
from adsorb_jax.estimation.residuals import Residuals, Weighting
from adsorb_jax.model.kernel import prepare_kernel
from adsorb_jax.numerics.least_squares import GaussNewtonModel

Starts = Float[np.ndarray, "starts parameters"]

_SAME_COST = 1e-9
_LAST_DIGITS = 1e-26  # squared
_MOST_RENEWALS = 500
_SETTLED = 1e-8


def prepare(problem: Problem) -> None:
    """Start compiling the problem's models, without waiting."""
    for part in problem.parts:
        prepare_kernel(part.model, part.runs.conditions(part.data))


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
        return self.problem.transform.values(self.coordinates)

    @cached_property
    def residuals_by_part(self) -> list[Residuals]:
        parts = zip(self.problem.parts, self.outcomes, self.weights, strict=True)
        return [Residuals(self.problem, part, self.values, outcome, each.input_scale) for part, outcome, each in parts]

    @cached_property
    def by_term(self) -> list[GaussNewtonModel]:
        """Each part's whitened residuals and Jacobian, and last the priors'."""
        return assemble(self.problem, self.weights).by_term(self.coordinates)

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
        """The cost of errors as large as the models' solver noise."""
        return self.problem.solver_noise**2 * self.rounding / _LAST_DIGITS

    @property
    def unresolved(self) -> float:
        """How far that solver noise can move the cost."""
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
    competing: bool = False,
    heats: np.ndarray | None = None,
) -> list[LocalFit]:
    """Minimise from every start. Coordinates flagged in `held` stay put, and one step only evaluates.

    Of `competing` starts only the best matter, so they end early once they have merged or, if they are dear, lost.
    With `heats`, each start competes with those that have its number.
    """
    objective, local_fits = assemble(problem, weights), []
    own = np.zeros(len(starts)) if heats is None else heats
    for first in range(0, len(starts), objective.points_at_once):
        rows = slice(first, first + objective.points_at_once)
        prune = (
            Race(problem.transform.logarithmic, problem.is_dear or heats is not None, own[rows]) if competing else None
        )
        found = objective.minimise(starts[rows], max_steps, held=None if held is None else held[rows], prune=prune)
        for lane, (x, cost, factor) in enumerate(zip(found.x, found.cost.tolist(), found.factor, strict=True)):
            outputs = [TermOutput._make(map(itemgetter(lane), each)) for each in found.extra]
            local_fits.append(LocalFit(problem, weights, x, cost, factor, outputs, bool(found.converged[lane])))
    return local_fits


def best_of(local_fits: Sequence[LocalFit]) -> LocalFit:
    """Among equal minima, the earliest that converged."""
    lowest = min(local_fits, key=lambda each: each.cost)
    return max((each for each in local_fits if not lowest.beats(each)), key=lambda each: each.converged)


def descend(problem: Problem, weights: Sequence[Weighting], starts: Starts, max_steps: int) -> LocalFit:
    return best_of(descend_each(problem, weights, starts, max_steps, competing=len(starts) > 1))


def _settled_ratio(local_fit: LocalFit, renewed: Sequence[Weighting]) -> float | None:
    """If the renewed weights leave the minimum where it is, the factor by which they all differ."""
    problem, old = local_fit.problem, local_fit.weights
    # Without priors or estimated variance laws, a factor common to all rows moves nothing.
    anchored = problem.prior_weight.any() or any(part.noise_index for part in problem.parts)
    ratio = 1.0 if anchored else float(np.abs(renewed[0].whitener).max() / np.abs(old[0].whitener).max())
    settled = max(
        _SETTLED, 3 * problem.solver_noise
    )  # weights that follow a model's predictions share its solver noise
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
