"""A fit's posterior as a smooth density on unbounded, roughly standard normal coordinates."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.nn import log_sigmoid, softplus
from jaxtyping import Array, Float

from adsorb_jax.core.likelihood import gaussian_log_density
from adsorb_jax.core.transforms import Vector
from adsorb_jax.estimation import noise_blocks
from adsorb_jax.estimation.assembly import objective_of, term, variance_law
from adsorb_jax.estimation.estimate import Estimate
from adsorb_jax.estimation.objective import Objective, Term
from adsorb_jax.estimation.problem import Parameter, Part, Problem
from adsorb_jax.estimation.residuals import Residuals, Weighting, law_whitener
from adsorb_jax.estimation.starts import central_starts
from adsorb_jax.model.quantity import Quantity

WIDE_IN_LOGARITHMS = 5.0
WIDE_IN_MAGNITUDES = 100.0
_NO_BOUND = 1e150


class Density(eqx.Module):
    """Points are `centre + root @ position`, bent smoothly at `softness` from each bound to stay within it."""

    objective: Objective
    centre: Vector
    root: Float[Array, "parameters parameters"]
    low: Vector
    high: Vector
    softness: Vector
    wide_mean: Vector
    wide_weight: Vector  # zero for a parameter with a prior of its own

    def coordinates(self, position: Vector) -> tuple[Vector, Array]:
        """The optimiser's coordinates, and the log of the bend's Jacobian."""
        free = self.centre + self.root @ position
        above, below = (free - self.low) / self.softness, (self.high - free) / self.softness
        bent = free + self.softness * (softplus(-above) - softplus(-below))
        return jnp.clip(bent, self.low, self.high), jnp.sum(log_sigmoid(above) + log_sigmoid(below))

    def __call__(self, position: Vector) -> Array:
        # The gradient comes from the forward-mode Jacobian, so models need not be reverse differentiable.
        @jax.custom_jvp
        def cost(point: Vector) -> Array:
            return self.objective.cost(point)

        @cost.defjvp
        def _(primals: tuple[Vector], tangents: tuple[Vector]) -> tuple[Array, Array]:
            local = self.objective.linearise(primals[0])
            gradient = 2 * local.residuals @ local.jacobian
            usable = jnp.isfinite(local.cost + gradient.sum())
            return jnp.where(usable, local.cost, jnp.inf), jnp.where(usable, gradient, 0.0) @ tangents[0]

        point, log_bend = self.coordinates(position)
        # A user's prior is normal in the parameter itself, not in its logarithm.
        log_stretch = jnp.sum(jnp.where(self.objective.transform.logarithmic & (self.wide_weight == 0), point, 0.0))
        return log_bend + log_stretch - (cost(point) + jnp.sum(((point - self.wide_mean) * self.wide_weight) ** 2)) / 2


@dataclass(frozen=True)
class Posterior:
    """`problem` has the fit's parameters and, after them, one for each unknown size of noise."""

    problem: Problem
    density: Density


def _noise_parameters(misfit: Residuals) -> dict[int, Parameter]:
    part = misfit.part
    groups = part.noise.factor_of_response or ()
    prefix = f"{part.name}." if len(misfit.problem.parts) > 1 else ""
    found = {}
    for group in dict.fromkeys(groups):
        first = groups.index(group)
        name = prefix + ("sigma" if len(set(groups)) == 1 else f"sigma_{part.data.responses[first]}")
        while name in misfit.problem.names:
            name += "_noise"
        found[group] = Parameter(Quantity(name), float(np.sqrt(misfit.factors[first])))
    return found


def _likelihood_term(problem: Problem, misfit: Residuals, places: dict[int, int]) -> Term:
    """The part with every variance that depends on parameters inside the density, not frozen."""
    part, noise, data = misfit.part, misfit.part.noise, misfit.part.data
    formulas = ["1"] * len(data.responses)
    known: dict[str, Any] = {}
    whitener, scatter = misfit.stated_whitener, data.scatter / misfit.stated_variance
    follows_prediction = noise.relative.any() or bool(noise.formulas)
    if follows_prediction and whitener.shape[1] == 1 and not noise.inputs:
        whitener, scatter = law_whitener(part), data.scatter
        for index, name in enumerate(data.responses):
            known |= {f"constant {index}": noise.constant[:, index], f"share {index}": noise.relative[index]}
            own = noise.formulas[index] if noise.formulas else "0"
            formulas[index] = f"`constant {index}` + (`share {index}` * `{name}`)^2 + ({own})"
    elif not places:
        return term(problem, part, Weighting(whitener))
    if noise.factor_of_response:
        formulas = [f"`factor {g}`^2 * ({text})" for g, text in zip(noise.factor_of_response, formulas, strict=True)]
    index_of = {**part.noise_index, **{f"factor {group}": place for group, place in places.items()}}
    return term(problem, part, Weighting(whitener), variance_law(part, formulas, index_of, known, scatter))


def posterior(fit: Estimate) -> Posterior:
    parameters, places = list(fit.problem.parameters), []
    for misfit in fit.local_fit.residuals_by_part:
        added = _noise_parameters(misfit)
        places.append({group: len(parameters) + offset for offset, group in enumerate(added)})
        parameters += added.values()
    problem = dataclasses.replace(fit.problem, parameters=tuple(parameters))
    terms = [_likelihood_term(problem, *each) for each in zip(fit.local_fit.residuals_by_part, places, strict=True)]
    coordinates, own = problem.transform, len(fit.values)

    centre = coordinates.of(np.array([*fit.values, *(each.value for each in parameters[own:])]))
    # Where the fit ran off along a ridge, its value is no place to centre a prior.
    lost = np.flatnonzero(~fit.uncertainty.identifiable)
    wide_mean = centre.copy()
    wide_mean[lost] = central_starts(fit.problem)[0][lost]
    errors = np.append(np.nan_to_num(fit.uncertainty.errors), np.zeros(len(centre) - own))
    size = np.maximum(np.abs(wide_mean), errors)
    width = np.where(coordinates.logarithmic, WIDE_IN_LOGARITHMS, WIDE_IN_MAGNITUDES * np.where(size, size, 1.0))
    wide_weight = np.where(problem.prior_weight > 0, 0.0, 1 / width)

    # Laplace's approximation: the fit's own curvature, a σ from n measurements, and the wide priors.
    curvature = np.eye(len(centre)) * np.sqrt(2 * fit.problem.size / max(len(centre) - own, 1))
    curvature[:own, :own] = fit.local_fit.factor[:-1, :-1]
    root = np.linalg.inv(np.linalg.qr(np.vstack([curvature, np.diag(wide_weight)]), mode="r"))
    softness = np.linalg.norm(root, axis=1) / 4
    low, high = (np.clip(each, -_NO_BOUND, _NO_BOUND) for each in (coordinates.low, coordinates.high))
    centre[lost] = wide_mean[lost]
    arrays: Any = centre, root, low, high, np.minimum(softness, (high - low) / 8), wide_mean, wide_weight
    return Posterior(problem, Density(objective_of(problem.parameters, terms), *arrays))


def log_likelihood_by_cell(part: Part, term: Term, prediction: np.ndarray, log_variance: np.ndarray) -> np.ndarray:
    """Of each row and response, for one of a posterior's terms. Leading axes are kept."""
    whitener, runs, counts = np.asarray(term.whitener), part.runs, np.maximum(part.data.count, 1)
    pivots = runs.unpack(np.diagonal(whitener, axis1=1, axis2=2).reshape(term.observed.shape))
    base = counts / np.where(part.data.count > 0, pivots, 1.0) ** 2  # one measurement's variance, before the law
    squares = runs.unpack(noise_blocks.apply(whitener, prediction - np.asarray(term.observed))) ** 2
    factor = np.exp(runs.unpack(log_variance))
    return gaussian_log_density((squares + part.data.scatter / base) / factor, np.log(base * factor), counts)
