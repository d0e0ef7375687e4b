"""A fit's residuals, likelihood and information as pure JAX functions of the parameters, in their working units."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from adsorb_jax.estimation import noise_blocks
from adsorb_jax.estimation.assembly import assemble, objective_of, term
from adsorb_jax.estimation.estimate import Estimate
from adsorb_jax.estimation.objective import Objective, Term
from adsorb_jax.estimation.posterior import log_likelihood_by_cell, posterior
from adsorb_jax.estimation.problem import Parameter
from adsorb_jax.estimation.residuals import Residuals, Weighting
from adsorb_jax.numerics.forward_sensitivity import with_forward_sensitivities

Vector = Float[Array, " parameters"]


class PureFunctions(NamedTuple):
    residuals: Callable[[Vector], Float[Array, " residuals"]]
    log_likelihood: Callable[[Vector], Float[Array, ""]]
    whitened_jacobian: Callable[[Vector], Float[Array, "rows parameters"]]


def _given_jacobian(linearise: Callable[[Vector], Float[Array, "values parameters+1"]]) -> Callable[[Vector], Array]:
    """The last column as a function, whose first derivative is the other columns and so needs no second solve."""
    both = with_forward_sensitivities(linearise)

    @jax.custom_jvp
    def values(point: Vector) -> Array:
        return linearise(point)[:, -1]

    @values.defjvp
    def _(points: tuple[Vector], changes: tuple[Vector]) -> tuple[Array, Array]:
        found = both(points[0])
        return found[:, -1], found[:, :-1] @ changes[0]

    return values


def _columns(objective: Objective, values: Vector) -> Array:
    """The whitened [Jacobian | residuals] of the data, and then of the priors."""
    parts = objective.at_values(values, jnp.ones_like(values))
    return jnp.concatenate([jnp.column_stack([each.jacobian, each.residuals]) for each in parts])


def _at_fixed_weights(found: Residuals, weighting: Weighting) -> Term:
    """Without the logarithm of the variance, a sum of squares must not be able to change its own weights."""
    if found.part.noise_index:
        weighting = Weighting(found.stated_whitener)
    return dataclasses.replace(term(found.problem, found.part, weighting), law=None)


def _real_rows(own: Term, found: Residuals) -> np.ndarray:
    """Those that are neither padding nor empty cells, in the order of the data."""
    runs, (count, errors) = found.part.runs, own.blank.adjustment.shape
    rows = np.arange(count * (own.observed.shape[1] + errors * own.adjusts_inputs)).reshape(count, -1)
    used = noise_blocks.present(found.part) & own.whitener.any(axis=-1).reshape(own.observed.shape)
    measured = runs.unpack(rows[:, : used.shape[1]])[runs.unpack(used)]
    return np.append(measured, rows[used.any(axis=1), used.shape[1] :])


def _residuals(parameters: Sequence[Parameter], fit: Estimate | None) -> Callable[[Vector], Array]:
    parts = list(zip(fit.local_fit.residuals_by_part, fit.local_fit.weights, strict=True)) if fit else []
    objective, kept, first = objective_of(parameters, [_at_fixed_weights(*each) for each in parts]), [], 0
    for own, (found, _) in zip(objective.terms, parts, strict=True):
        kept.append(first + _real_rows(own, found))
        first += own.observed.size + own.blank.adjustment.size * own.adjusts_inputs
    rows = np.concatenate([*kept, first + np.flatnonzero(objective.prior_weight)])
    return _given_jacobian(lambda values: -_columns(objective, values)[rows])


def _log_likelihood(fit: Estimate) -> Callable[[Vector], Array]:
    """It is the one that `sample` uses, with any unknown size of the noise held at its estimate."""
    parts = fit.problem.parts
    if any(part.has_errors_in_variables or part.noise.combinations is not None for part in parts):
        objective, sizes, exact = assemble(fit.problem, fit.local_fit.weights), np.zeros(0), -fit.deviance / 2
        at_estimate = objective.at_values(fit.values, fit.values)
    else:
        whole = posterior(fit)
        objective, exact = whole.density.objective, 0.0
        sizes = np.array([each.value for each in whole.problem.parameters[len(fit.values) :]], dtype=float)
        point = np.append(fit.values, sizes)
        at_estimate = objective.at_values(point, point)
        for part, own, local in zip(parts, objective.terms, at_estimate, strict=False):
            predicted = local.extra.prediction
            log_variance = own.law.log_variance(predicted, point) if own.law else 0 * predicted
            exact += log_likelihood_by_cell(part, own, predicted, log_variance)[part.data.count > 0].sum()
    constant = exact + sum(each.cost for each in at_estimate[:-1]) / 2

    def linearise(values: Vector) -> Array:
        point = jnp.append(values, sizes)
        terms = objective.at_values(point, jnp.ones_like(point))[:-1]
        gradient = sum((each.residuals @ each.jacobian for each in terms), start=0 * point)[: len(values)]
        return jnp.append(-gradient, constant - sum(each.cost for each in terms) / 2)[None]

    as_vector = _given_jacobian(linearise)
    return lambda values: as_vector(values)[0]


def pure_functions(parameters: Sequence[Parameter], fit: Estimate | None) -> PureFunctions:
    """With no fit there are no data, and only the priors count."""
    objective = assemble(fit.problem, fit.local_fit.weights) if fit else objective_of(parameters, [])
    return PureFunctions(
        _residuals(parameters, fit),
        _log_likelihood(fit) if fit else lambda values: 0 * values.sum(),
        with_forward_sensitivities(lambda values: _columns(objective, values)[:, :-1]),
    )
