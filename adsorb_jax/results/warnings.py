"""Putting what is wrong with a fit into words."""

import numpy as np

from adsorb_jax.errors import Notice, listing
from adsorb_jax.estimation.estimate import Estimate
from adsorb_jax.estimation.model_selection import Standing
from adsorb_jax.results.fit import Identifiability, ParameterResult


def ignored_input_errors(fit: Estimate, result: str) -> list[Notice]:
    """For results that come from the likelihood, which no sandwich corrects."""
    if not any(part.noise.inputs and part.noise.inputs.method == "ignored" for part in fit.problem.parts):
        return []
    message = (
        f"The errors in the inputs are left out of {result}, which may be far too narrow. "
        'Use input_errors = "propagated".'
    )
    return [Notice("input_errors_ignored", message)]


def _of_parameters(fit: Estimate, parameters: dict[str, ParameterResult], found: Identifiability) -> list[Notice]:
    def having(status: str) -> list[str]:
        return [name for name, each in parameters.items() if each.status == status]

    notices = []
    shown = {
        f"{e.formula} = {e.value:.4g} ± {e.stderr:.2g}": (e.stderr or 0) < abs(e.value or 0) for e in found.combinations
    }
    fixed, rough = (listing(text for text, firm in shown.items() if firm is wanted) for wanted in (True, False))
    instead = f" They lie on a ridge, along which the fit keeps {rough}." * bool(rough)
    instead += f" They do fix {fixed}." * bool(fixed)
    if names := having("not_identifiable"):
        message = (
            f"The data do not fix {listing(names)}: very different values fit equally well, so there is no "
            f"error bar.{instead} Measure over a wider range of conditions, or fix one of the parameters."
        )
        message += " The other errors hold only near this fit: check them with --profile." * bool(having("ok"))
        notices.append(Notice("not_identifiable", message))
    elif set(found.entangled) - set(having("lower_bound")):
        message = f"The data hardly tell {listing(found.entangled)} apart, so their errors are only a guide.{instead}"
        notices.append(Notice("weakly_identifiable", message))
    for name in having("lower_bound"):
        message = (
            f"The data cannot tell {name} from infinity, so they give only a one-sided bound: {name} > "
            f"{parameters[name].lower_bound:.3g} {parameters[name].unit}. Report that, or leave its resistance out."
        )
        notices.append(Notice("lower_bound", message))
    if names := having("at_bound"):
        message = (
            f"The fit ended on the bound of {listing(names)}, so that value is the bound's and has no error bar. "
            "The other errors hold it fixed. Widen `min` or `max` if the bound is not physical."
        )
        notices.append(Notice("at_bound", message))
    positive = zip(parameters.items(), fit.problem.transform.logarithmic, strict=True)
    if vague := [name for (name, each), is_positive in positive if is_positive and (each.low or 1) < 0]:
        message = f"The interval of {listing(vague)} reaches below zero, so it is only a rough guide. Try --profile."
        notices.append(Notice("poorly_determined", message))
    return notices


def _of_weights(fit: Estimate) -> list[Notice]:
    for misfit in fit.local_fit.residuals_by_part:
        data = misfit.part.data
        vanishing = misfit.part.noise.variance(data, misfit.prediction, misfit.constants) < misfit.stated_variance
        for row in np.flatnonzero((vanishing & (misfit.whitened**2 > 1e6)).any(axis=1)).tolist():
            message = (
                f"{data.place(row)} is predicted to be zero with no error at all, so it alone rejects the model. "
                "Add an `sd` under [noise], or exclude the row."
            )
            return [Notice("zero_variance", message)]
    return []


def fit_notices(
    fit: Estimate, judged: Standing, parameters: dict[str, ParameterResult], found: Identifiability
) -> list[Notice]:
    notices, standing = [], judged.rank
    if judged.flaw:
        message = f"It does not describe the data: {judged.flaw}. Try another model, or look for drift between runs."
        notices.append(Notice("lack_of_fit", message))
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
    notices += _of_parameters(fit, parameters, found) + _of_weights(fit) + fit.approximation_notices
    if standing.adequate is None and not fit.is_blind:
        message = "There are too few measurements to test or rank this model. It stays in until there are more."
        notices.append(Notice("not_ranked", message))
    if standing.chi2_low is not None and fit.objective < standing.chi2_low:
        message = "S is below the lower two-sided χ² limit: the noise is overstated, or the model is too flexible."
        notices.append(Notice("fits_too_well", message))
    return notices
