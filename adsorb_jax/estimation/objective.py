"""Every error model reduced to a cost, whitened residuals and their Jacobian.

Given NumPy arrays, this calls each model's kernel and compiles nothing of its own. Given JAX's, it is traced whole.
Points may have any leading axes. The classes are plain pytrees, since calling the methods of equinox modules took two
fifths of a small fit.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from adsorb_jax.core.likelihood import sum_of_squares, with_adjustments, with_fitted_variances, without_adjustments
from adsorb_jax.core.transforms import ParameterTransform, Vector
from adsorb_jax.model.bound import BoundModel, Linearisation
from adsorb_jax.model.formula import Formula
from adsorb_jax.model.kernel import linearise_runs
from adsorb_jax.numerics.arrays import along, broadcasting, library_of
from adsorb_jax.numerics.least_squares import (
    FULL_PRECISION,
    ROUNDING,
    Bounds,
    GaussNewtonModel,
    Minimum,
    Prune,
    Termination,
    minimise,
)
from adsorb_jax.numerics.status import Accuracy, Status

Packed = Float[Any, "*points runs measurements"]

_ADJUSTMENT_STEPS = 100
_STEP_NOISE = {Accuracy.SCREEN: 1e-5, Accuracy.FULL: 1e-10}  # the share of the cost that adaptive steps move it by


class TermOutput(NamedTuple):
    """What a term predicts. With errors in variables, that is at inputs moved by `adjustment` deviations."""

    prediction: Packed
    status: Int[Any, "*points runs"]
    input_slopes: Float[Any, "*points runs measurements errors"]  # for one standard deviation of each input error
    adjustment: Float[Any, "*points runs errors"]


def whiten(whitener: Float[Any, "*_ blocks size size"], columns: Float[Any, "*points rows columns"]) -> Any:
    """Apply a block-diagonal matrix."""
    blocks = columns.reshape(*columns.shape[:-2], *whitener.shape[-3:-1], columns.shape[-1])
    return (whitener * blocks if whitener.shape[-1] == 1 else whitener @ blocks).reshape(columns.shape)


def _flat(by_run: Float[Any, "*points runs rows columns"]) -> Any:
    return by_run.reshape(*by_run.shape[:-3], -1, by_run.shape[-1])


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class VarianceLaw:
    """Variances that depend on parameters, so that the cost needs their logarithms too."""

    formulas: tuple[tuple[str, str], ...] = dataclasses.field(metadata={"static": True})  # by response
    index: Mapping[str, Any]  # of the parameters among the formulas' names
    known: Mapping[str, Float[Any, "runs samples"]]
    count: Packed
    scatter: Packed  # within summarised rows, whitened

    @broadcasting
    def log_variance(self, prediction: Packed, values: Vector) -> Packed:
        xp = library_of(prediction, values)
        by_response = xp.moveaxis(prediction.reshape(*prediction.shape[:-1], -1, len(self.formulas)), -1, 0)
        names = {**self.known, **{name: values[..., index][..., None, None] for name, index in self.index.items()}}
        names |= dict(zip(dict(self.formulas), by_response, strict=True))
        variances = [Formula.parse(text).evaluate(names, xp) + 0 * by_response[0] for _, text in self.formulas]
        return xp.log(xp.where(self.count > 0, xp.stack(variances, axis=-1).reshape(prediction.shape), 1.0))

    def apply(self, local: GaussNewtonModel, found: Linearisation, values: Vector, scale: Vector) -> GaussNewtonModel:
        xp = library_of(values)
        directions = (
            xp.moveaxis(each, -1, 0) for each in (found.sensitivity, scale[..., None] * xp.eye(scale.shape[-1]))
        )
        log_variance, changes = along(self.log_variance, (found.prediction, values), tuple(directions))
        flat = log_variance.reshape(local.residuals.shape), _flat(xp.moveaxis(changes, 0, -1))
        return with_fitted_variances(local, *flat, self.count.ravel(), self.scatter.ravel())


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Term:
    """One part's share of the objective."""

    model: BoundModel
    conditions: Mapping[str, Float[Any, "runs *samples"]]
    observed: Packed
    whitener: Float[Any, "blocks size size"]
    index: Int[Any, "runs estimated"] | None  # None when the model's parameters are the objective's
    # For each of the model's `erring` inputs, its change for one standard deviation of each of a run's errors.
    input_errors: tuple[Float[Any, "runs samples_or_1 errors"], ...] = ()
    law: VarianceLaw | None = None
    adjusts_inputs: bool = dataclasses.field(default=False, metadata={"static": True})
    loose: bool = dataclasses.field(default=False, metadata={"static": True})

    @property
    def accuracy(self) -> Accuracy:
        return Accuracy.SCREEN if self.loose else Accuracy.FULL

    @property
    def errors(self) -> int:
        """How many independent errors the inputs of one run have."""
        return self.input_errors[0].shape[-1] if self.input_errors else 0

    @property
    def blank(self) -> TermOutput:
        (runs, size), errors = self.observed.shape, self.errors
        return TermOutput(
            np.zeros((runs, size)), np.zeros(runs, np.int32), np.zeros((runs, size, errors)), np.zeros((runs, errors))
        )

    def termination(self, max_steps: Any, precision: float = FULL_PRECISION) -> Termination:
        """A model whose solver is noisy cannot be followed to the last digit, and each try costs a solve."""
        model = self.model.model
        floor = model.solver_noise * (30 if self.loose else 0.1)
        noise = max(_STEP_NOISE[self.accuracy] * model.integrates, 1e-3 * floor, ROUNDING)
        return Termination(
            max_steps, max(precision, floor, (1e-4 if self.loose else 1e-5) * noise if noise > ROUNDING else 0.0), noise
        )

    def _solve(
        self, own: Any, scale: Any, conditions: Mapping[str, Any], errors: Any, adjustment: Any
    ) -> tuple[Linearisation, Any]:
        """The runs at their adjusted inputs, and their slopes by the adjustments."""
        xp, conditions = library_of(own), dict(conditions)
        for name, error in zip(self.model.erring, errors, strict=True) if self.adjusts_inputs else ():
            moves = (error * adjustment[..., None, :]).sum(axis=-1)
            conditions[name] = conditions[name] + moves.reshape(conditions[name].shape)
        model = self.model if errors or not self.model.erring else dataclasses.replace(self.model, erring=())
        found = linearise_runs(model, own, scale, conditions, self.accuracy)
        slopes = xp.zeros((*found.prediction.shape, adjustment.shape[-1]))
        for place, error in enumerate(errors):
            slopes += found.by_input[..., place, None] * xp.repeat(error, slopes.shape[-2] // error.shape[-2], axis=-2)
        return found, slopes

    @staticmethod
    def _misfit(found: Linearisation, slopes: Any, observed: Packed) -> Any:
        """[slopes | predicted less observed], which is NaN for a run that failed."""
        xp = library_of(slopes)
        misfit = xp.where((found.status == Status.OK.value)[..., None], found.prediction - observed, xp.nan)
        return xp.concatenate([slopes, misfit[..., None]], axis=-1)

    def _adjustments(self, runs: Any, shape: tuple[int, ...]) -> Minimum:
        """Each run's own small fit: the moves of its inputs that best explain its measurements."""
        xp, axes, size = library_of(runs[0]), len(shape) - 1, shape[-1]
        by_run = self.whitener.reshape(shape[-2], -1, *self.whitener.shape[1:])
        data = [xp.broadcast_to(each, (*shape[:-2], *each.shape)) for each in (self.observed, by_run)]
        flat = jax.tree.map(lambda each: each.reshape(-1, *each.shape[axes:]), (*runs, *data))
        flat = flat if xp is np else jax.lax.stop_gradient(flat)

        def linearise(adjustment: Any, rows: Any) -> GaussNewtonModel:
            *own, observed, whitener = jax.tree.map(lambda each: each[rows], flat)
            columns = self._misfit(*self._solve(*own, adjustment), observed)  # type: ignore[call-arg]
            return sum_of_squares(with_adjustments(whiten(whitener, columns), adjustment))

        free = Bounds(np.full(size, -np.inf), np.full(size, np.inf), np.ones(size, dtype=bool))
        return minimise(linearise, xp.zeros((len(flat[0]), size)), free, self.termination(_ADJUSTMENT_STEPS, 1e-18))

    def linearise(self, values: Vector, scale: Vector) -> GaussNewtonModel:
        xp, (*points, count), shape = library_of(values), values.shape, (len(self.observed), self.errors)

        def for_each_run(vector: Vector) -> Any:
            return (
                xp.broadcast_to(vector[..., None, :], (*points, shape[0], count))
                if self.index is None
                else vector[..., self.index]
            )

        def for_each_point(array: Any) -> Any:
            return xp.broadcast_to(array, (*points, *array.shape))

        conditions = {name: for_each_point(each) for name, each in self.conditions.items()}
        runs = for_each_run(values), for_each_run(scale), conditions, tuple(map(for_each_point, self.input_errors))
        adjustment = xp.zeros((*points, *shape))
        if self.adjusts_inputs:
            best = self._adjustments(runs, adjustment.shape)
            adjustment = best.x.reshape(adjustment.shape)
        found, slopes = self._solve(*runs, adjustment)
        if self.adjusts_inputs:
            stuck = xp.where(best.converged | (best.cost == np.inf), 0, Status.SOLVER_FAILED.value).astype(np.int32)
            found = found._replace(status=xp.maximum(found.status, stuck.reshape(found.status.shape)))
        if self.index is not None:
            found = found._replace(sensitivity=found.sensitivity @ (1.0 * (self.index[..., None] == xp.arange(count))))

        columns = whiten(self.whitener, _flat(self._misfit(found, found.sensitivity, self.observed)))
        if self.adjusts_inputs:
            columns = columns.reshape(*slopes.shape[:-1], -1)
            by_adjustment = whiten(self.whitener, _flat(slopes)).reshape(slopes.shape)
            adjusted = with_adjustments(xp.concatenate([by_adjustment, columns[..., -1:]], axis=-1), adjustment)
            columns = _flat(without_adjustments(columns[..., :-1], adjusted))
        local = sum_of_squares(columns, TermOutput(found.prediction, found.status, slopes, adjustment))
        return self.law.apply(local, found, values, scale) if self.law else local


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Objective:
    """-2 ln of the posterior density, up to a constant, as a function of the optimiser's coordinates."""

    terms: tuple[Term, ...]
    transform: ParameterTransform
    prior_mean: Vector
    prior_weight: Vector

    def with_terms(self, *terms: Term) -> "Objective":
        return dataclasses.replace(self, terms=terms)

    @broadcasting
    def at_values(self, values: Vector, scale: Vector) -> list[GaussNewtonModel]:
        """Each term's share, and last the priors', with derivatives by `values / scale`."""
        xp, pull = library_of(values), (values - self.prior_mean) * self.prior_weight
        prior = (pull**2).sum(axis=-1), pull, (scale * self.prior_weight)[..., None] * xp.eye(pull.shape[-1]), None
        return [*(term.linearise(values, scale) for term in self.terms), GaussNewtonModel(*prior)]

    def by_term(self, coordinates: Vector) -> list[GaussNewtonModel]:
        values = self.transform.values(coordinates)
        return self.at_values(values, self.transform.scale(values))

    def linearise(self, coordinates: Vector) -> GaussNewtonModel:
        xp, (costs, residuals, jacobians, extras) = (
            library_of(coordinates),
            zip(*self.by_term(coordinates), strict=True),
        )
        return GaussNewtonModel(
            sum(costs[1:], costs[0]), xp.concatenate(residuals, -1), xp.concatenate(jacobians, -2), extras[:-1]
        )

    def cost(self, coordinates: Vector) -> Float[Any, "*points"]:
        """Infinite where the model fails."""
        cost = self.linearise(coordinates).cost
        return library_of(cost).where(cost < np.inf, cost, np.inf)

    def costs(self, points: Float[np.ndarray, "points parameters"]) -> Float[np.ndarray, " points"]:
        size = self.points_at_once
        return np.concatenate([self.cost(points[first : first + size]) for first in range(0, len(points), size)])

    @property
    def points_at_once(self) -> int:
        """As many as keep their Jacobians within some tens of megabytes."""
        return max(2**22 // (sum(term.observed.size for term in self.terms) * (len(self.prior_mean) + 1) + 1), 1)

    def minimise(
        self,
        start: Vector,
        max_steps: Any,
        precision: float = FULL_PRECISION,
        *,
        held: np.ndarray | None = None,
        unrolled: bool = False,
        prune: Prune | None = None,
    ) -> Minimum:
        """Coordinates that are flagged as `held` stay where they start."""
        low, high = (e if held is None else np.where(held, start, e) for e in (self.transform.low, self.transform.high))
        ends = [term.termination(max_steps, precision) for term in self.terms]
        end = Termination(max_steps, max(each.precision for each in ends), max(each.resolution for each in ends))
        blank, bounds = tuple(term.blank for term in self.terms), Bounds(low, high, self.transform.logarithmic)
        return minimise(
            lambda at, _: self.linearise(at), start, bounds, end, blank=blank, unrolled=unrolled, prune=prune
        )
