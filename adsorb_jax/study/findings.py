"""Putting what is wrong with a fit into words."""

import numpy as np

from adsorb_jax.errors import Notice, listing
from adsorb_jax.estimation.comparison import Standing
from adsorb_jax.estimation.fitting import Estimate
from adsorb_jax.numerics.status import Status
from adsorb_jax.study.results import ParameterResult


def failure(fit: Estimate) -> Notice:
    rows = np.flatnonzero(fit.descent.status != Status.OK)
    if not rows.size:
        return Notice("fit_failed", "The objective overflows from every start. Check the data's units.")
    reason = Status(fit.descent.status[rows[0]]).meaning
    return Notice(
        "fit_failed",
        f"No start could be evaluated: at {fit.problem.data.place(rows[0])}, {reason}. "
        "Exclude that row, or give starting values under `parameters`.",
    )


def fit_notices(fit: Estimate, standing: Standing, parameters: dict[str, ParameterResult]) -> list[Notice]:
    if fit.failed:
        return [failure(fit)]

    def having(status: str) -> list[str]:
        return [name for name, each in parameters.items() if each.status == status]

    notices = []
    if fit.limit:
        name, simpler = fit.limit
        message = (
            f"It has collapsed to {name.capitalize()}: the best fit lies where its parameters run to zero or "
            f"infinity, and there it is the curve of {name} (S = {simpler.objective:.4g}). Report that model."
        )
        notices.append(Notice("collapsed", message))
    if not fit.converged:
        message = "The fit stopped before it converged, so S may be too high. Give starting values or bounds."
        notices.append(Notice("not_converged", message))
    if names := having("not_identifiable"):
        message = (
            f"The data do not fix {listing(names)}: very different values fit equally well, so there is no "
            "error bar. Measure over a wider range of conditions, or fix one of the parameters."
        )
        notices.append(Notice("not_identifiable", message))
    if names := having("at_bound"):
        message = (
            f"The fit ended on the bound of {listing(names)}, so that value is the bound's and has no error bar. "
            "The other errors hold it fixed. Widen `min` or `max` if the bound is not physical."
        )
        notices.append(Notice("at_bound", message))
    positive = fit.problem.coordinates.logarithmic
    vague = [
        name for (name, each), log in zip(parameters.items(), positive, strict=True) if log and (each.low or 1) < 0
    ]
    if vague:
        message = f"The 95 % interval of {listing(vague)} reaches below zero, so it is only a rough guide."
        notices.append(Notice("poorly_determined", message))
    if standing.adequate is None:
        message = "There are too few measurements to test or rank this model. It stays in until there are more."
        notices.append(Notice("not_ranked", message))
    if standing.chi2_low is not None and fit.objective < standing.chi2_low:
        message = "S is below the lower two-sided χ² limit: the noise is overstated, or the model is too flexible."
        notices.append(Notice("fits_too_well", message))
    return notices
