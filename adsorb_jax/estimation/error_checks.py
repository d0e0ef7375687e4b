"""Checking an error model's own shortcuts against the fit, and fitting again without those that mislead."""

import dataclasses
from collections.abc import Sequence

import numpy as np
from scipy import special

from adsorb_jax.estimation import noise_blocks
from adsorb_jax.estimation.estimate import Estimate
from adsorb_jax.estimation.influence import whitened_rows
from adsorb_jax.estimation.local_fit import descend_each
from adsorb_jax.estimation.problem import Part, Problem

NOTICEABLE = 0.3  # of a standard error

_UNEQUAL = 10.0  # the ratio of two variances from which sharing one misleads
_BY_CHANCE = 0.01


def _differ(part: Part, rows: np.ndarray, squares: np.ndarray, members: np.ndarray) -> bool:
    """By the F test of the two that differ most. Each must have residuals to spare, or its variance could vanish."""
    norms = np.linalg.norm(rows[..., :-1], axis=(0, 1)) + 1e-300
    ranks = np.array([np.linalg.matrix_rank(rows[:, each, :-1] / norms, 1e-8) for each in members])
    dof = part.data.count[:, members].sum(axis=0) - ranks
    if dof.min() < 2 or (variances := squares[members] / dof).min() <= 1e-20 * variances.max():
        return False
    high, low = np.argmax(variances), np.argmin(variances)
    ratio, pairs = variances[high] / variances[low], len(members) * (len(members) - 1)
    return bool(ratio > _UNEQUAL and pairs * special.fdtrc(dof[high], dof[low], ratio) < _BY_CHANCE)


def unequal_variances(fit: Estimate) -> list[bool]:
    """For each part, whether responses that share an unknown variance scatter too differently to do so."""
    factors = [np.array(part.noise.factor_of_response or (), int) for part in fit.problem.parts]
    shared = [
        [np.flatnonzero(own == each) for each in np.flatnonzero(np.bincount(own) > 1)]
        if not (part.noise.testable or part.noise_index or part.noise.inputs or fit.exact)
        else []
        for part, own in zip(fit.problem.parts, factors, strict=True)
    ]
    if not any(shared):
        return [False] * len(shared)
    return [
        any(_differ(misfit.part, rows, misfit.squares.sum(axis=0), members) for members in own)
        for misfit, rows, own in zip(fit.local_fit.residuals_by_part, whitened_rows(fit), shared, strict=True)
    ]


def with_a_variance_each(problem: Problem, unequal: Sequence[bool]) -> Problem:
    def split(part: Part) -> Part:
        factors = tuple(range(len(part.data.responses)))
        return dataclasses.replace(part, noise=dataclasses.replace(part.noise, factor_of_response=factors))

    parts = tuple(split(part) if each else part for part, each in zip(problem.parts, unequal, strict=True))
    return dataclasses.replace(problem, parts=parts)


def _propagates(part: Part) -> bool:
    return part.noise.inputs is not None and part.noise.inputs.method == "propagated"


def attenuation(fit: Estimate) -> float:
    """The bias, in standard errors, from holding propagated input errors fixed in a descent.

    An input's error enters a residual and its sensitivity alike, so the normal equations have the mean ∂ ln det V / 2,
    where the covariance V changes through the model's slopes by its inputs.
    """
    own, problem = fit.local_fit, fit.problem
    if not any(map(_propagates, problem.parts)) or not fit.uncertainty.has_error.any() or fit.exact:
        return 0.0
    moves = 0.1 * fit.linear_covariance_factor.T
    points = np.clip(own.coordinates + np.vstack([moves, -moves]), problem.transform.low, problem.transform.high)

    def half_logdet(outcomes: Sequence[np.ndarray]) -> float:
        total = 0.0
        for misfit, slopes in zip(own.residuals_by_part, outcomes, strict=True):
            if _propagates(misfit.part):
                moved = dataclasses.replace(misfit, outcome=misfit.outcome._replace(input_slopes=slopes))
                pivots = np.diagonal(moved.stated_whitener, axis1=1, axis2=2).ravel()
                total -= np.log(pivots[noise_blocks.present(misfit.part).ravel()]).sum()
        return total

    ends = descend_each(problem, own.weights, points, max_steps=1)
    found = np.array([np.nan if e.failed else half_logdet([o.input_slopes for o in e.outcomes]) for e in ends])
    return float(np.linalg.norm(np.nan_to_num(np.subtract(*found.reshape(2, -1))))) / 0.2


def with_adjusted_inputs(problem: Problem) -> Problem | None:
    """The same errors in variables, which has no such bias; None for noise that does not go with them."""
    parts = []
    for part in problem.parts:
        noise = part.noise
        if noise.inputs and _propagates(part):
            if part.noise_index or noise.cell_correlation is not None or noise.combinations is not None:
                return None
            noise = dataclasses.replace(noise, inputs=dataclasses.replace(noise.inputs, method="estimated"))
        parts.append(dataclasses.replace(part, noise=noise))
    return dataclasses.replace(problem, parts=tuple(parts))
