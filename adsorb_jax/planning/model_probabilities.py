"""Box and Hill's probabilities: Bayes's rule, applied to the runs in the order that they were made."""

import dataclasses
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from adsorb_jax.estimation.objective import Objective
from adsorb_jax.execution.chunks import map_chunks
from adsorb_jax.execution.programs import Effort, program
from adsorb_jax.numerics.qr_update import qr_update
from adsorb_jax.planning.refit import Refitter

_RUNS_AT_ONCE = 4


def _surprise_all(refitter: Refitter, runs: Array) -> Array:
    (term,) = refitter.past.terms
    run_of_block = jnp.arange(len(term.whitener)) // (len(term.whitener) // len(term.observed))

    def only(kept: Array) -> Objective:
        masked = dataclasses.replace(term, whitener=term.whitener * kept[:, None, None])
        return dataclasses.replace(refitter.past, terms=(masked,))

    def one(run: Array) -> Array:
        fit = only(run_of_block < run).minimise(refitter.nominal, refitter.low, refitter.high, 200, 1e-14)
        local = only(run_of_block == run).by_term(fit.x)[0]
        factor = (fit.factor * jnp.where(jnp.diag(fit.factor) < 0, -1.0, 1.0)[:, None]).at[:, -1].set(0.0)
        before = jnp.diag(qr_update(factor, jnp.zeros_like(factor[:1])).factor)
        after = jnp.diag(qr_update(factor, jnp.column_stack([local.jacobian, local.residuals])).factor)
        pivots = jnp.where((run_of_block == run)[:, None], jnp.diagonal(term.whitener, axis1=1, axis2=2), 0.0)
        widening = jnp.sum(jnp.log(after[:-1] / before[:-1])) - jnp.sum(jnp.log(jnp.where(pivots > 0, pivots, 1.0)))
        return after[-1] ** 2 / 2 + widening

    return jax.vmap(one)(runs)


def log_densities(refitter: Refitter, runs: range, effort: Effort) -> Float[np.ndarray, " runs"]:
    """ln of each run's density as predicted from a fit to the runs before it, less a constant of the run."""
    return -map_chunks(partial(program(_surprise_all, effort), refitter), np.array(runs), _RUNS_AT_ONCE)
