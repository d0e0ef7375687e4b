"""Fits made again where an approximation misleads, and the warnings for those that cannot be."""

import dataclasses
from collections.abc import Mapping

import numpy as np

from adsorb_jax.errors import Notice
from adsorb_jax.estimation import error_checks
from adsorb_jax.estimation.estimate import Estimate
from adsorb_jax.estimation.model_error import model_error, on_finer_meshes
from adsorb_jax.estimation.multistart import SearchSettings, refit

_MOST_REFINEMENTS = 4


def _with(fit: Estimate, notice: Notice) -> Estimate:
    return dataclasses.replace(fit, notices=(*fit.notices, notice))


def with_own_variances(fits: Mapping[str, Estimate], search: SearchSettings) -> dict[str, Estimate]:
    """The rival that fits best decides for all, so that a wrong one cannot hide its misfit in a variance."""
    best = min((each for each in fits.values() if each.converged), key=lambda each: each.deviance, default=None)
    if best is None or not any(unequal := error_checks.unequal_variances(best)):
        return dict(fits)
    return {
        label: refit(error_checks.with_a_variance_each(each.problem, unequal), each, search)
        if not each.failed
        else each
        for label, each in fits.items()
    }


def without_attenuation(fit: Estimate, search: SearchSettings, may_adjust: bool) -> Estimate:
    if not fit.converged or (bias := error_checks.attenuation(fit)) <= error_checks.NOTICEABLE:
        return fit
    message = (
        f"The errors in the inputs are too large to propagate: that biases the estimates by about {bias:.2g} standard "
        'errors. Use input_errors = "estimated".'
    )
    biased = _with(fit, Notice("input_error_bias", message))
    problem = error_checks.with_adjusted_inputs(fit.problem) if may_adjust else None
    found = problem and refit(problem, fit, search)
    return dataclasses.replace(found, propagated=biased) if found and found.converged else biased


def without_model_error(fit: Estimate, search: SearchSettings) -> Estimate:
    """A mesh that the model chose is refined until its error is lost in the noise."""
    for refined in range(_MOST_REFINEMENTS + 1):
        error = model_error(fit) if fit.converged else None
        if error is None or not error.matters:
            return fit
        problem = on_finer_meshes(fit.problem) if refined < _MOST_REFINEMENTS else None
        if problem is None or not (finer := refit(problem, fit, search)).converged:
            break
        fit = dataclasses.replace(finer, notices=fit.notices, propagated=fit.propagated)
    assert error is not None
    worst, first = int(np.argmax(np.abs(error.bias))), error.refinements[0]
    effects = [f"biases {fit.problem.names[worst]} by about {error.bias[worst]:+.2g} standard errors"]
    effects = effects * bool(abs(error.bias[worst]) > error_checks.NOTICEABLE)
    effects += ["adds noticeably to S"] * bool(error.misfit > error_checks.NOTICEABLE)
    message = f"The {first.name}'s error is not small beside the noise: it {' and '.join(effects)}. {first.remedy}"
    return _with(fit, Notice(f"{first.name}_error", message))
