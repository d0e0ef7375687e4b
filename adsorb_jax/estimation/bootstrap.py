"""Refitting many simulated data sets at once: Monte Carlo, and the bootstrap."""

import dataclasses
from dataclasses import dataclass
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Bool, Float

from adsorb_jax.core.covariance import covariance_from_factor
from adsorb_jax.data.replicates import group_moments, replicate_groups
from adsorb_jax.estimation import noise_blocks
from adsorb_jax.estimation.assembly import assemble
from adsorb_jax.estimation.estimate import Estimate
from adsorb_jax.estimation.label_switching import sorting
from adsorb_jax.estimation.objective import Objective
from adsorb_jax.estimation.residuals import Residuals, Weighting
from adsorb_jax.execution.spreading import map_wide

_STEPS = 100
_PRECISION = 1e-10  # of the cost, which places a refit within 1e-4 of a standard error
_MOST_CELLS_AT_ONCE = 2**16

Draws = Float[np.ndarray, "sets parameters"]


class _Simulated(NamedTuple):
    """What differs between the data sets, for one part. None leaves the fit's own in place."""

    observed: Any
    whitener: Any
    scatter: Any


@dataclass(frozen=True)
class Refits:
    """In the optimiser's coordinates, each with the standard errors that its own data set would be given."""

    coordinates: Draws
    errors: Draws
    converged: Bool[np.ndarray, " sets"]


def _refit_all(objective: Objective, start: Array, sets: tuple[Array, list[_Simulated]]) -> Any:
    def refit(prior_mean: Array, simulated: list[_Simulated]) -> Any:
        terms = []
        for term, (observed, whitener, scatter) in zip(objective.terms, simulated, strict=True):
            law = term.law and eqx.tree_at(lambda law: law.scatter, term.law, scatter)
            own = term.whitener if whitener is None else whitener
            terms.append(dataclasses.replace(term, observed=observed, whitener=own, law=law))
        found = dataclasses.replace(objective, terms=tuple(terms), prior_mean=prior_mean).minimise(
            start, _STEPS, _PRECISION
        )
        return found.x, found.cost, found.factor[:-1, :-1], found.converged

    return jax.vmap(refit)(*sets)


def _deviates(misfit: Residuals, whitener: np.ndarray, count: int, from_residuals: bool, random: Any) -> np.ndarray:
    """Errors of unit variance: normal, or drawn from the fit's own whitened residuals."""
    runs, shape = misfit.part.runs, (count, *np.shape(misfit.outcome.prediction))
    if not from_residuals:
        return random.standard_normal(shape)
    used = whitener.any(axis=2).reshape(shape[1:])
    pool = noise_blocks.apply(whitener, runs.pack(misfit.residuals))[used]
    return random.choice((pool - pool.mean()) / (pool.std() or 1.0), shape)


def _simulate(
    misfit: Residuals, weighting: Weighting, count: int, from_residuals: bool, random: Any
) -> tuple[_Simulated, np.ndarray]:
    """Data sets, and each one's whitened scatter within summarised rows."""
    part, runs, data = misfit.part, misfit.part.runs, misfit.part.data
    variance = misfit.stated_variance * misfit.factors
    whitener = (
        noise_blocks.whitener(part, noise_blocks.of_means(part, variance, None))
        if part.noise_index
        else weighting.whitener
    )
    colour = np.linalg.pinv(whitener)
    errors = runs.unpack(noise_blocks.apply(colour, _deviates(misfit, whitener, count, from_residuals, random)))
    slopes = np.asarray(misfit.outcome.input_slopes)
    if part.noise.inputs and part.noise.inputs.method != "propagated":
        moves = random.standard_normal((count, *np.shape(misfit.outcome.adjustment))) - misfit.outcome.adjustment
        errors += runs.unpack(np.einsum("rme,sre->srm", slopes, moves))
    within = 2 * random.standard_gamma(np.maximum(data.count - 1, 0) / 2, errors.shape)
    simulated = dataclasses.replace(
        data, mean=(misfit.prediction + errors) * (data.count > 0), scatter=within * variance
    )

    renewed = None
    if part.noise.from_replicates:
        groups, own = replicate_groups(data, part.model.model.axis), np.ones_like(errors)
        for response in range(len(data.responses)):
            counts, _, scatter = group_moments(simulated, groups, response)
            dof = np.maximum(counts - 1, 0)
            each = (scatter / np.maximum(dof, 1))[:, groups]
            own[..., response] = (
                scatter.sum(axis=1)[:, None] / dof.sum() if part.noise.from_replicates == "pooled" else each
            )
        # Each data set is weighted by its own replicates, as the real one was.
        ratios = runs.pack(np.where(data.count > 0, own / misfit.stated_variance, 1.0), padding=1.0)
        renewed = whitener * ratios.reshape(count, len(whitener), 1, -1) ** -0.5
        within = within / runs.unpack(ratios)
    for_law = runs.pack(simulated.scatter) if part.noise_index else None
    return _Simulated(runs.pack(simulated.mean), renewed, for_law), within.sum(axis=(1, 2))


def refit(fit: Estimate, count: int, from_residuals: bool, seed: int) -> Refits:
    """Simulate `count` data sets from the fit, and fit each, starting from the estimate, which must be regular."""
    problem, coordinates, local_fit = fit.problem, fit.problem.transform, fit.local_fit
    random = np.random.default_rng(seed)
    parts = zip(local_fit.residuals_by_part, local_fit.weights, strict=True)
    sets, within = zip(*(_simulate(*each, count, from_residuals, random) for each in parts), strict=True)
    # A prior is one more measurement, and has its error too.
    prior_sd = np.divide(1, problem.prior_weight, out=np.zeros(len(fit.values)), where=problem.prior_weight > 0)
    prior_means = fit.values + prior_sd * random.standard_normal((count, len(fit.values)))

    shared = assemble(problem, local_fit.weights), local_fit.coordinates
    size = min(count, max(_MOST_CELLS_AT_ONCE // sum(each.observed[0].size for each in sets), 1))
    found, cost, factor, converged = map_wide(_refit_all, *shared, batch=(prior_means, list(sets)), chunk=size)

    sound = np.nan_to_num(factor)
    errors = covariance_from_factor(sound, coordinates.logarithmic, np.zeros(len(fit.values), bool)).errors
    errors[np.isnan(errors)] = np.inf
    if problem.scales_covariance:
        errors *= np.sqrt(np.maximum(cost + sum(within), 0) / (problem.dof + np.count_nonzero(prior_sd)))[:, None]
    order = sorting(problem, found)
    return Refits(np.take_along_axis(found, order, -1), np.take_along_axis(errors, order, -1), converged)


def studentised_interval(fit: Estimate, refits: Refits, confidence: float) -> tuple[np.ndarray, np.ndarray]:
    """The bootstrap-t interval of each parameter, taken in the optimiser's coordinates."""
    centre, coordinates, good = fit.local_fit.coordinates, fit.problem.transform, refits.converged
    with np.errstate(invalid="ignore", over="ignore"):
        pivots = (refits.coordinates[good] - centre) / refits.errors[good]
        tails = np.quantile(pivots, [(1 + confidence) / 2, (1 - confidence) / 2], axis=0)
        ends = np.clip(
            centre - tails * np.linalg.norm(fit.linear_covariance_factor, axis=1), coordinates.low, coordinates.high
        )
        low, high = (coordinates.values(each) for each in ends)
    return low, high
