"""What a model's mesh or closure does to its estimates, measured against the noise."""

import dataclasses
from typing import NamedTuple

import numpy as np

from adsorb_jax.estimation import noise_blocks
from adsorb_jax.estimation.error_checks import NOTICEABLE
from adsorb_jax.estimation.estimate import Estimate
from adsorb_jax.estimation.influence import whitened_rows
from adsorb_jax.estimation.prediction import finer_model
from adsorb_jax.estimation.problem import Problem, Vector
from adsorb_jax.model.base import Refinement


class ModelError(NamedTuple):
    """`bias` is of each parameter, in standard errors, and `misfit` what is added to S, in its standard deviations.

    Both are judged beside the residuals' `spread` where that exceeds the noise: a wrong model's mesh hardly matters.
    """

    bias: Vector
    misfit: float
    spread: float
    refinements: list[Refinement]

    @property
    def matters(self) -> bool:
        return bool(np.abs(self.bias).max() > NOTICEABLE * self.spread or self.misfit > NOTICEABLE * self.spread**2)


def model_error(fit: Estimate) -> ModelError | None:
    """To first order, from each model's finer form. None if there is none, or no noise to compare it with."""
    problem, gaps = fit.problem, fit.finer_gaps
    usable = all(each is None or np.isfinite(each).all() for each in gaps)
    if all(each is None for each in gaps) or not usable or (fit.exact and not problem.testable):
        return None
    pull, squares, refinements = np.zeros(len(fit.values)), 0.0, []
    for part, weighting, rows, gap in zip(problem.parts, fit.local_fit.weights, whitened_rows(fit), gaps, strict=True):
        if gap is not None and (refinement := part.model.model.refinement):
            whole = part.runs.pack(np.where(part.data.count > 0, gap, 0.0) / refinement.share)
            error = part.runs.unpack(noise_blocks.apply(weighting.whitener, whole))
            pull += np.einsum("rep,re->p", rows[:, : error.shape[1], :-1], error)
            squares += float(np.sum(error**2))
            refinements.append(refinement)
    root, dof = fit.linear_covariance_factor, max(problem.dof, 1)
    spread, along = max(fit.objective / dof, 1.0) if problem.testable else 1.0, pull @ root
    bias = np.nan_to_num(root @ along / fit.uncertainty.errors)
    return ModelError(bias, (squares - along @ along) / np.sqrt(2 * dof), spread**0.5, refinements)


def on_finer_meshes(problem: Problem) -> Problem | None:
    """None unless some mesh is the model's own choice."""
    finer = [
        dataclasses.replace(part, model=finer_model(part.model, found))
        if (found := part.model.model.refinement) and found.automatic
        else part
        for part in problem.parts
    ]
    changed = any(new is not old for new, old in zip(finer, problem.parts, strict=True))
    return dataclasses.replace(problem, parts=tuple(finer)) if changed else None
