"""What the whitened Jacobian says row by row: influence, and covariances other than Gauss-Newton's."""

from dataclasses import dataclass

import jax
import numpy as np
from jaxtyping import Array, Float

from adsorb_jax.estimation import noise_blocks
from adsorb_jax.estimation.assembly import assemble
from adsorb_jax.estimation.estimate import Estimate
from adsorb_jax.estimation.objective import Objective
from adsorb_jax.estimation.problem import Part
from adsorb_jax.execution.programs import Effort, program

Rows = Float[np.ndarray, "rows entries parameters+1"]  # each row's whitened [Jacobian | residual]


@dataclass(frozen=True)
class Influence:
    leverage: Float[np.ndarray, " rows"]
    cooks_distance: Float[np.ndarray, " rows"]
    studentised: Float[np.ndarray, "rows responses"]


def _by_term(fit: Estimate) -> list[tuple[np.ndarray, np.ndarray]]:
    return [(each.jacobian, each.residuals) for each in fit.local_fit.by_term]


def _half_hessian(objective: Objective, coordinates: Array) -> Array:
    def half_gradient(point: Array) -> Array:
        local = objective.linearise(point)
        return local.residuals @ local.jacobian

    return jax.jacfwd(half_gradient)(coordinates)


def _rows(part: Part, stacked: np.ndarray) -> Rows:
    """The responses' entries come first, then those of a variance law or of the row's own adjusted inputs."""
    runs = part.runs
    measurements = runs.shape[1] * len(part.data.responses)
    if part.has_errors_in_variables and runs.shape[1] == 1:
        return stacked.reshape(runs.shape[0], -1, stacked.shape[1])[runs.run_of_row]
    layers = stacked.reshape(1 + bool(part.noise_index), runs.shape[0], -1, stacked.shape[1])[:, :, :measurements]
    return np.concatenate([np.moveaxis(runs.unpack(np.moveaxis(each, -1, 0)), 0, -1) for each in layers], axis=1)


def whitened_rows(fit: Estimate) -> list[Rows]:
    """For each part."""
    return [_rows(part, np.column_stack(both)) for part, both in zip(fit.problem.parts, _by_term(fit), strict=False)]


def influence(fit: Estimate) -> list[Influence]:
    """For each part, by the one-step approximation to leaving a row out."""
    covariance_factor, found = fit.linear_covariance_factor, []
    for part, rows in zip(fit.problem.parts, whitened_rows(fit), strict=True):
        reach, residuals = rows[..., :-1] @ covariance_factor, -rows[..., -1]
        hat = reach @ reach.swapaxes(1, 2)
        rest = np.eye(hat.shape[1]) - hat
        pull = np.einsum("rep,ref,rf->rp", reach, np.linalg.pinv(rest, hermitian=True), residuals)
        # A row that alone fixes a parameter has no residual to judge.
        alone = np.linalg.eigvalsh(rest)[:, 0] < 1e-8
        distance = np.where(alone, np.nan, np.sum(pull**2, axis=1) / max(covariance_factor.shape[1], 1))
        if part.has_errors_in_variables and part.runs.shape[1] == 1 and len(part.data.responses) == 1:
            leverage = np.trace(hat, axis1=1, axis2=2)[:, None]
            own, left = np.sign(residuals[:, :1]) * np.linalg.norm(residuals, axis=1, keepdims=True), 1 - leverage
        else:
            own, left = (each[:, : len(part.data.responses)] for each in (residuals, np.diagonal(rest, 0, 1, 2)))
        studentised = np.where((part.data.count > 0) & (left > 1e-8), own / np.sqrt(np.maximum(left, 1e-8)), np.nan)
        found.append(Influence(np.trace(hat, axis1=1, axis2=2), distance, studentised))
    return found


def sandwich_covariance_factor(fit: Estimate) -> np.ndarray:
    """V M V, with M the gradient's covariance: under input errors that the fit ignored, or else as observed."""
    *terms, (prior, _) = _by_term(fit)
    roots = [prior]
    for misfit, weighting, (jacobian, residuals) in zip(
        fit.local_fit.residuals_by_part, fit.local_fit.weights, terms, strict=True
    ):
        part = misfit.part
        if part.noise.inputs and part.noise.inputs.method == "ignored":
            slopes = noise_blocks.apply(weighting.whitener, np.moveaxis(np.asarray(misfit.outcome.input_slopes), -1, 0))
            roots += [jacobian, np.einsum("erm,rmp->erp", slopes, jacobian.reshape(*slopes.shape[1:], -1))]
            continue
        rows = _rows(part, np.column_stack([jacobian, residuals]))
        within = part.data.scatter / (misfit.stated_variance * misfit.factors * np.maximum(part.data.count, 1))
        scores = [np.einsum("rep,re->rp", rows[..., :-1], rows[..., -1])]
        scores.append(rows[:, : within.shape[1], :-1] * np.sqrt(within)[..., None])
        roots += [each * np.sqrt(fit.problem.size / fit.problem.dof) for each in scores]
    meat = np.linalg.qr(np.vstack([each.reshape(-1, len(fit.values)) for each in roots]), mode="r")
    return fit.linear_covariance_factor @ (meat @ fit.linear_covariance_factor).T


def hessian_covariance_factor(fit: Estimate) -> np.ndarray:
    """H⁻¹ G Vy Gᵀ H⁻¹, with H the exact Hessian and G the derivative of the gradient by the data."""
    covariance_factor = fit.linear_covariance_factor
    objective = assemble(fit.problem, fit.local_fit.weights)
    hessian = np.asarray(program(_half_hessian, Effort.MODERATE)(objective, fit.local_fit.coordinates))
    return covariance_factor @ np.linalg.inv(covariance_factor.T @ hessian @ covariance_factor)
