"""A study's models fitted and ranked, and what a result that rests on them must warn of."""

import dataclasses
from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np

from adsorb_jax.errors import InputError, Notice, listing
from adsorb_jax.estimation import influence
from adsorb_jax.estimation.estimate import Estimate
from adsorb_jax.estimation.local_fit import prepare
from adsorb_jax.estimation.model_selection import Standing, compare
from adsorb_jax.estimation.multistart import estimate
from adsorb_jax.estimation.nested import start_from_nested
from adsorb_jax.execution.progress import Progress
from adsorb_jax.numerics.status import Status
from adsorb_jax.study.calibration import with_calibration_error
from adsorb_jax.study.fit_problem import build_fit_problem
from adsorb_jax.study.refits import with_own_variances, without_attenuation, without_model_error

if TYPE_CHECKING:
    from adsorb_jax.study.study import StudyContents

_COVARIANCE_FACTORS = {"sandwich": influence.sandwich_covariance_factor, "hessian": influence.hessian_covariance_factor}


class Fits:
    """Every model's estimate, and its standing among those fitted to the same measurements."""

    def __init__(self, contents: "StudyContents", progress: Progress) -> None:
        section, search = contents.spec.fit, contents.search
        # Every model's input is checked before any is fitted.
        self.problems = {label: build_fit_problem(entry) for label, entry in contents.entries.items()}
        parts = [part for each in self.problems.values() for part in each.problem.parts]
        if section.covariance == "hessian" and any(part.has_errors_in_variables or part.noise_index for part in parts):
            raise InputError(
                f'{contents.name}, fit.covariance: "hessian" needs a plain sum of squares, without adjusted inputs or '
                'an estimated variance formula. Use "gauss_newton" or "sandwich".'
            )
        for done, each in enumerate(self.problems.values()):
            progress("Preparing", done, len(self.problems))
            prepare(each.problem)
        progress("Preparing", len(self.problems), len(self.problems))

        self.estimates: dict[str, Estimate] = {}
        rivals: dict[Hashable, list[str]] = {}
        for label, each in self.problems.items():
            progress("Fitting", len(self.estimates), len(self.problems))
            self.estimates[label] = estimate(each.problem, search)
            entry = contents.entries[label]
            measured = zip(entry.bindings.values(), each.problem.parts, strict=True)
            key = (
                entry.group,
                entry.key in section.across,
                *((binding.study, part.data.responses) for binding, part in measured),
            )
            rivals.setdefault(key, []).append(label)
        self.rivals = list(rivals.values())

        self.nested: set[tuple[str, str]] = set()
        self.standings: dict[str, Standing] = {}
        for labels in self.rivals:
            fits = with_own_variances({label: self.estimates[label] for label in labels}, search)
            fits, nested = start_from_nested(fits, search)
            for label, fit in fits.items():
                fit = without_attenuation(fit, search, may_adjust=section.covariance != "hessian")
                fits[label] = without_model_error(fit, search)
            for label, fit in fits.items():
                if section.covariance in _COVARIANCE_FACTORS and not fit.failed and fit.uncertainty.has_error.any():
                    fits[label] = dataclasses.replace(
                        fit, covariance_factor=_COVARIANCE_FACTORS[section.covariance](fit)
                    )
            self.estimates |= {
                label: with_calibration_error(fit, contents.entries[label]) for label, fit in fits.items()
            }
            self.nested |= nested
            for label, standing in compare(fits, section.adequacy_level).items():
                if self.problems[label].shows_no_uptake and not fits[label].failed:
                    rank = dataclasses.replace(standing.rank, adequate=False, probability=None, beaten_by=None)
                    standing = standing._replace(rank=rank, own_support=0.0, flaw=None)
                self.standings[label] = standing
        progress("Fitting", len(self.problems), len(self.problems))


def failure(fit: Estimate) -> Notice:
    for misfit in fit.local_fit.residuals_by_part:
        part = misfit.part
        status = np.asarray(misfit.outcome.status)[part.runs.run_of_row]
        # A run fails as a whole; the row to name is the one without a value, if there is such a row.
        rows = np.flatnonzero((status != Status.OK) & ~np.isfinite(misfit.prediction).all(axis=1)).tolist()
        for row in rows or np.flatnonzero(status != Status.OK).tolist():
            start = listing(f"{name} = {value:.4g}" for name, value in fit.named_values.items())
            message = (
                f"No start could be evaluated: at {part.data.place(row)}, {Status(status[row]).meaning} "
                f"(with {start}). "
                "Exclude the row if the model is not defined there; if it is, give other values under `parameters`."
            )
            return Notice("fit_failed", message)
        for row in np.flatnonzero(~(misfit.stated_variance > 0).all(axis=1)).tolist():
            return Notice(
                "fit_failed", f"At {part.data.place(row)}, the variance is not above zero. Correct its formula."
            )
    return Notice(
        "fit_failed", "The objective overflows from every start. Check the data's units and the values given."
    )


def fit_warnings(label: str, fit: Estimate) -> list[Notice]:
    """For results that rest on a fit. A collapsed model is sound here: it is the curve of its limit."""
    names = np.array(fit.problem.names)
    if not fit.converged:
        return [Notice("not_converged", f"The fit of {label} did not converge, and this result rests on it.")]
    notices = [Notice(each.code, f"For {label}: {each.message}") for each in fit.approximation_notices]
    if fit.others:
        message = f"Other parameters of {label} fit as well (`fit` lists them). This result takes one set alone."
        notices.append(Notice("other_minimum", message))
    if unseen := names[fit.one_sided].tolist():
        message = f"The data give {listing(unseen)} of {label} only a lower bound. This result takes its best fit."
        notices.append(Notice("lower_bound", message))
    if fit.limit is None and (lost := names[~fit.uncertainty.identifiable & ~fit.one_sided].tolist()):
        message = f"The data do not fix {listing(lost)} of {label}, so what it predicts away from them is arbitrary."
        notices.append(Notice("not_identifiable", message))
    if held := names[fit.uncertainty.at_bound].tolist():
        notices.append(
            Notice("at_bound", f"This result takes {listing(held)} of {label} at a bound, where its fit ended.")
        )
    return notices
