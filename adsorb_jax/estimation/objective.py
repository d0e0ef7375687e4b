"""The objective as a JAX object: every error model reduced to a cost, whitened residuals and their Jacobian."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from adsorb_jax.model.base import Values
from adsorb_jax.model.bound import BoundModel, Linearisation
from adsorb_jax.model.formula import Formula
from adsorb_jax.numerics.least_squares import FULL_PRECISION, Bounds, GaussNewtonModel, minimise
from adsorb_jax.numerics.status import Accuracy, Status, require

Vector = Float[Array, " parameters"]
Packed = Float[Array, "runs measurements"]

_ADJUSTMENT_STEPS = 100


class TermOutput(NamedTuple):
    """What a term predicts. With errors in variables, that is at inputs moved by `adjustment` deviations."""

    prediction: Packed
    status: Int[Array, " runs"]
    input_slopes: Float[Array, "runs measurements errors"]  # for one standard deviation of each input error
    adjustment: Float[Array, "runs errors"]


def whiten(whitener: Float[Array, "blocks size size"], columns: Float[Array, "*rows columns"]) -> Array:
    """Apply a block-diagonal matrix. The result has one row for each measurement."""
    blocks = columns.reshape(*whitener.shape[:2], -1)
    return (whitener * blocks if whitener.shape[1] == 1 else whitener @ blocks).reshape(-1, columns.shape[-1])


class VarianceLaw(eqx.Module):
    """Variances that depend on parameters, so that the cost needs their logarithms too."""

    formulas: tuple[tuple[str, str], ...] = eqx.field(static=True)  # by response
    index: Mapping[str, Any]  # of the parameters among the formulas' names
    known: Mapping[str, Float[Array, "runs samples"]]
    count: Packed
    scatter: Packed  # within summarised rows, whitened

    def log_variance(self, prediction: Packed, values: Vector) -> Packed:
        by_response = jnp.moveaxis(prediction.reshape(len(prediction), -1, len(self.formulas)), -1, 0)
        names = {**self.known, **{name: values[index] for name, index in self.index.items()}}
        names |= dict(zip(dict(self.formulas), by_response, strict=True))
        variances = [Formula.parse(text).evaluate(names, jnp) + 0 * by_response[0] for _, text in self.formulas]
        return jnp.log(jnp.where(self.count > 0, jnp.stack(variances, axis=-1).reshape(prediction.shape), 1.0))

    def apply(
        self, local: GaussNewtonModel, prediction: Packed, slopes: Array, values: Vector, scale: Vector
    ) -> GaussNewtonModel:
        """Rows for the variance are added so that Gauss-Newton becomes Fisher's method of scoring."""
        log_variance, changes = jax.vmap(
            lambda moved, direction: jax.jvp(self.log_variance, (prediction, values), (moved, direction)),
            in_axes=(2, 0),
            out_axes=(None, 2),
        )(slopes, jnp.diag(scale))
        weight, count = jnp.exp(-log_variance.ravel() / 2), self.count.ravel()
        squares = (local.residuals**2 + self.scatter.ravel()) * weight**2
        reach = jnp.sqrt(count / 2)
        return GaussNewtonModel(
            jnp.sum(squares + count * log_variance.ravel()),
            jnp.concatenate([local.residuals * weight, (count - squares) / (2 * jnp.where(count > 0, reach, 1.0))]),
            jnp.concatenate([local.jacobian * weight[:, None], changes.reshape(len(count), -1) * reach[:, None]]),
            local.extra,
        )


class Term(eqx.Module):
    """One part's share of the objective."""

    model: BoundModel
    conditions: Values
    observed: Packed
    whitener: Float[Array, "blocks size size"]
    index: Int[Array, "runs estimated"] | None  # None when the model's parameters are the objective's
    input_errors: Values  # by input: its change for one standard deviation of each of a run's errors
    law: VarianceLaw | None
    adjusts_inputs: bool = eqx.field(static=True)
    loose: bool = eqx.field(static=True, default=False)

    @property
    def blank(self) -> TermOutput:
        runs, errors = len(self.observed), max((each.shape[-1] for each in self.input_errors.values()), default=0)
        zeros = jnp.zeros_like(self.observed)
        return TermOutput(
            zeros, jnp.zeros(runs, jnp.int32), jnp.zeros((*zeros.shape, errors)), jnp.zeros((runs, errors))
        )

    def _run(self, values: Vector, scale: Vector, run: "Term") -> tuple[Linearisation, Array, Array]:
        own, own_scale = (values, scale) if run.index is None else (values[run.index], scale[run.index])
        accuracy = Accuracy.SCREEN if self.loose else Accuracy.FULL
        adjustment = slopes = jnp.zeros(self.blank.adjustment.shape[1])

        def moved(adjustment: Array) -> Values:
            return {**run.conditions, **{n: run.conditions[n] + e @ adjustment for n, e in run.input_errors.items()}}

        def with_slopes(adjustment: Array, own: Array) -> tuple[Array, Array]:
            def predict(adjustment: Array) -> tuple[Array, Array]:
                prediction, status = self.model.predict(own, moved(adjustment), accuracy)
                return prediction, jnp.where(status == Status.OK.value, prediction, jnp.nan)

            return jax.jacfwd(predict, has_aux=True)(adjustment)

        def misfit(adjustment: Array) -> GaussNewtonModel:
            slopes, prediction = with_slopes(adjustment, jax.lax.stop_gradient(own))
            whitened = whiten(run.whitener, jnp.column_stack([slopes, prediction - run.observed]))
            residuals = jnp.concatenate([whitened[:, -1], adjustment])
            return GaussNewtonModel(
                residuals @ residuals, residuals, jnp.vstack([whitened[:, :-1], jnp.eye(len(adjustment))]), ()
            )

        adjusted = jnp.bool_(True)
        if self.adjusts_inputs:
            free = Bounds(adjustment - jnp.inf, adjustment + jnp.inf, jnp.ones(len(adjustment), dtype=bool))
            adjustment, _, _, _, adjusted = minimise(misfit, adjustment, free, _ADJUSTMENT_STEPS, ())
        found = self.model.linearise(own, own_scale, moved(adjustment), accuracy)
        found = found._replace(status=require(adjusted, Status.SOLVER_FAILED, found.status))
        if run.index is not None:
            found = found._replace(sensitivity=found.sensitivity @ jax.nn.one_hot(run.index, len(values)))
        slopes = with_slopes(adjustment, own)[0] if self.input_errors else jnp.zeros((len(found.prediction), 0))
        return found, slopes, adjustment

    def linearise(self, values: Vector, scale: Vector) -> GaussNewtonModel:
        runs = len(self.observed)
        by_run = self.whitener.reshape(runs, -1, *self.whitener.shape[1:]) if self.adjusts_inputs else None
        changed = (by_run, None, None)  # a model may hold values of its own, which are not by run
        each = eqx.tree_at(lambda t: (t.whitener, t.law, t.model), self, changed, is_leaf=lambda x: x is None)
        found, slopes, adjustment = jax.vmap(lambda run: self._run(values, scale, run))(each)
        outcome = TermOutput(found.prediction, found.status, slopes, adjustment)

        misfit = jnp.where((found.status == Status.OK.value)[:, None], found.prediction - self.observed, jnp.nan)
        whitened = whiten(self.whitener, jnp.concatenate([found.sensitivity, misfit[:, :, None]], axis=2))
        if self.adjusts_inputs:
            whitened = jax.vmap(_without_adjustments)(
                whitened.reshape(runs, -1, len(values) + 1),
                whiten(self.whitener, slopes).reshape(slopes.shape),
                adjustment,
            ).reshape(-1, len(values) + 1)
        local = GaussNewtonModel(whitened[:, -1] @ whitened[:, -1], whitened[:, -1], whitened[:, :-1], outcome)
        return self.law.apply(local, found.prediction, found.sensitivity, values, scale) if self.law else local


def _without_adjustments(whitened: Array, slopes: Array, adjustment: Array) -> Array:
    """Add the adjustments' own residuals, and drop from the Jacobian whatever they could absorb."""
    jacobian = jnp.vstack([whitened[:, :-1], jnp.zeros((len(adjustment), whitened.shape[1] - 1))])
    basis, _ = jnp.linalg.qr(jnp.vstack([slopes, jnp.eye(len(adjustment))]))
    return jnp.column_stack([jacobian - basis @ (basis.T @ jacobian), jnp.concatenate([whitened[:, -1], adjustment])])


class Objective(eqx.Module):
    """-2 ln of the posterior density, up to a constant, as a function of the optimiser's coordinates."""

    terms: tuple[Term, ...]
    logarithmic: Bool[Array, " parameters"]
    prior_mean: Vector
    prior_weight: Vector

    def by_term(self, coordinates: Vector) -> list[GaussNewtonModel]:
        """Each term's share, and last the priors'."""
        values = jnp.where(self.logarithmic, jnp.exp(jnp.where(self.logarithmic, coordinates, 0.0)), coordinates)
        scale = jnp.where(self.logarithmic, values, 1.0)
        pull = (values - self.prior_mean) * self.prior_weight
        prior = GaussNewtonModel(pull @ pull, pull, jnp.diag(scale * self.prior_weight), None)
        return [*(term.linearise(values, scale) for term in self.terms), prior]

    def linearise(self, coordinates: Vector) -> GaussNewtonModel:
        costs, residuals, jacobians, extras = zip(*self.by_term(coordinates), strict=True)
        return GaussNewtonModel(
            sum(costs[1:], costs[0]), jnp.concatenate(residuals), jnp.concatenate(jacobians), extras[:-1]
        )

    def cost(self, coordinates: Vector) -> Float[Array, ""]:
        """Infinite where the model fails."""
        cost = self.linearise(coordinates).cost
        return jnp.where(jnp.isnan(cost), jnp.inf, cost)

    def minimise(
        self,
        start: Vector,
        low: Vector,
        high: Vector,
        max_steps: Any,
        precision: float = FULL_PRECISION,
        unrolled: bool = False,
    ) -> Any:
        blank = tuple(term.blank for term in self.terms)
        # A model that jitters cannot be followed to the last digit, and each try costs a solve.
        floor = max(term.model.model.solver_noise * (30 if term.loose else 0.1) for term in self.terms)
        box = Bounds(low, high, self.logarithmic)
        return minimise(self.linearise, start, box, max_steps, blank, max(precision, floor), unrolled)
