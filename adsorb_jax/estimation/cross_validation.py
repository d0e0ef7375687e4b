"""Each run of a dynamic model left out in turn, and predicted from the others."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from adsorb_jax.estimation.estimate import Estimate
from adsorb_jax.estimation.local_fit import LocalFit, descend

_STEPS = 100
_MOST_RUNS = 100


@dataclass(frozen=True)
class HeldOut:
    """`refit` is None where the other runs cannot stand in for this one. `p` tests that they share parameters."""

    rows: np.ndarray
    refit: Estimate | None
    p: float | None


def _without(fit: Estimate, part: int, run: int) -> LocalFit:
    """The run keeps its place with no weight, so nothing is compiled again, and it is still predicted."""
    weights = list(fit.local_fit.weights)
    whitener = np.array(weights[part].whitener)
    whitener.reshape(fit.problem.parts[part].runs.shape[0], -1)[run] = 0.0
    weights[part] = dataclasses.replace(weights[part], whitener=whitener)
    return descend(fit.problem, weights, fit.local_fit.coordinates[None], _STEPS)


def _agreement(fit: Estimate, refit: LocalFit, cells: int) -> float | None:
    """Chow's test of prediction: the fall in the cost when a run's cells are dropped."""
    fall = max(fit.local_fit.cost - refit.cost, 0.0)
    if not fit.problem.scales_covariance:
        return float(special.chdtrc(cells, fall))
    dof = sum(int((part.data.count > 0).sum()) for part in fit.problem.parts) - len(fit.values) - cells
    if dof < 1 or fit.exact or refit.cost <= 0:
        return None
    return float(special.fdtrc(cells, dof, (fall / cells) / (refit.cost / dof)))


def held_out(fit: Estimate, part: int) -> Iterator[HeldOut]:
    """Nothing for a lone run, or where the noise has constants to estimate, since no weight can be taken off it."""
    own = fit.problem.parts[part]
    count = int(own.runs.run_of_row.max()) + 1
    plain = not (own.noise_index or own.has_errors_in_variables or own.noise.combinations is not None)
    if own.model.model.axis is None or not 1 < count <= _MOST_RUNS or not plain:
        return
    for run in range(count):
        rows, refit = np.flatnonzero(own.runs.run_of_row == run), Estimate(_without(fit, part, run))
        if refit.failed or not refit.converged:
            yield HeldOut(rows, None, None)
            continue
        # A parameter that has run to infinity leaves the curve defined; one that only this run fixed does not.
        limitless = np.array([each.quantity.limitless for each in fit.problem.parameters])
        ran_off = limitless & (refit.local_fit.coordinates > fit.local_fit.coordinates + 1)
        if (fit.uncertainty.identifiable & ~refit.uncertainty.identifiable & ~ran_off).any():
            yield HeldOut(rows, None, None)
        else:
            yield HeldOut(rows, refit, _agreement(fit, refit.local_fit, int((own.data.count[rows] > 0).sum())))
