"""Box and Hill's probabilities: Bayes's rule, applied to the runs in the order that they were made."""

import dataclasses

import numpy as np
from jaxtyping import Float

from adsorb_jax.estimation.objective import Objective
from adsorb_jax.numerics.qr_update import triangular
from adsorb_jax.planning.refit import Refitter


def log_densities(refitter: Refitter, runs: range) -> Float[np.ndarray, " runs"]:
    """ln of each run's density as predicted from a fit to the runs before it, less a constant of the run."""
    (term,) = refitter.past.terms
    run_of_block = np.arange(len(term.whitener)) // (len(term.whitener) // len(term.observed))

    def only(kept: np.ndarray) -> Objective:
        return refitter.past.with_terms(dataclasses.replace(term, whitener=term.whitener * kept[:, None, None]))

    def surprise(run: int) -> float:
        fit = only(run_of_block < run).minimise(refitter.nominal[None], 200, 1e-14)
        local = only(run_of_block == run).by_term(fit.x[0])[0]
        before = fit.factor[0] * (np.arange(len(fit.factor[0])) < len(fit.x[0]))
        after = np.diag(triangular(before, np.column_stack([local.jacobian, local.residuals])))
        pivots = np.diagonal(term.whitener, axis1=1, axis2=2)[run_of_block == run]
        # A direction that the earlier runs leave open is given a trace of information.
        known = np.maximum(np.abs(np.diag(before)), 1e-10 * np.abs(before).max(axis=0))[:-1] + 1e-150
        widening = np.log(np.maximum(after[:-1], known) / known).sum() - np.log(pivots[pivots > 0]).sum()
        return float(after[-1] ** 2 / 2 + widening)

    return -np.array(list(map(surprise, runs)))
