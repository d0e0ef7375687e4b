"""The error of a calibration line, which every row shares, carried into a fit's covariance."""

import dataclasses

import numpy as np

from adsorb_jax.estimation.estimate import Estimate
from adsorb_jax.estimation.influence import whitened_rows
from adsorb_jax.study.datasets import measured
from adsorb_jax.study.fit_problem import ModelEntry

_STEP = 1e-4  # standard errors


def has_uncertain_line(entry: ModelEntry) -> bool:
    return any(e.sheet and e.sheet.line and e.sheet.line.spread is not None for e in entry.bindings.values())


def with_calibration_error(fit: Estimate, entry: ModelEntry) -> Estimate:
    """To first order: a shift of the measurements moves the estimates by (JᵀJ)⁻¹ Jᵀ times it, all whitened."""
    if not has_uncertain_line(entry) or fit.failed or not fit.uncertainty.has_error.any():
        return fit
    root, moves = fit.linear_covariance_factor, [fit.uncertainty.covariance_factor]
    for binding, misfit, rows in zip(
        entry.bindings.values(), fit.local_fit.residuals_by_part, whitened_rows(fit), strict=True
    ):
        sheet, data = binding.sheet, misfit.part.data
        if not sheet or not sheet.line or sheet.line.spread is None:
            continue
        weights = np.sqrt(data.count / (misfit.stated_variance * misfit.factors))
        for direction in sheet.line.spread.T:
            moved = measured(binding, dataclasses.replace(sheet, line=sheet.line.moved(*_STEP * direction)))[1]
            shift = weights * (moved.mean - data.mean) / _STEP
            pull = np.einsum("rep,re->p", rows[:, : len(data.responses), :-1], shift)
            moves.append((root @ (pull @ root))[:, None])
    return dataclasses.replace(fit, covariance_factor=np.linalg.qr(np.hstack(moves).T).R.T)
