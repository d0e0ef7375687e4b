"""Draws of a model's parameters, for designs that allow for their uncertainty."""

import numpy as np

from adsorb_jax.errors import ComputationError, InputError, Notice, listing
from adsorb_jax.estimation.mcmc import draw
from adsorb_jax.estimation.posterior import posterior
from adsorb_jax.estimation.problem import priors_of, transform_of
from adsorb_jax.execution.chunks import map_chunks
from adsorb_jax.numerics.qr_update import triangular
from adsorb_jax.planning.predictor import Predictor
from adsorb_jax.study.design.models import RivalModel
from adsorb_jax.study.study import StudyContents

_CHAINS, _KEPT, _WARMUP = 4, 1000, 1000


def _from_prior(contents: StudyContents, model: RivalModel, count: int, seed: int) -> np.ndarray:
    """Normal with an `sd`; else uniform between bounds, in logarithms if they are above zero; else fixed."""
    from scipy.stats import qmc, truncnorm  # a second, which local designs never spend

    values = np.tile(np.asarray(model.predictor.parameters), (count, 1))
    shares = qmc.Sobol(len(model.parameters), seed=seed).random_base2(int(np.ceil(np.log2(count))))[:count]
    for column, (each, share) in enumerate(zip(model.parameters, shares.T, strict=True)):
        low, high = np.clip([each.low, each.high], *each.quantity.domain.bounds)
        if each.prior_sd and each.value is not None:
            ends = (low - each.value) / each.prior_sd, (high - each.value) / each.prior_sd
            values[:, column] = truncnorm.ppf(share, *ends, each.value, each.prior_sd)
        elif np.isfinite([each.low, each.high]).all():
            values[:, column] = low * (high / low) ** share if low > 0 else low + (high - low) * share
    if model.parameters and not np.ptp(values, axis=0).any():
        raise InputError(
            f"{contents.name}, models.{model.label}.parameters: there is no prior to draw from. "
            f"Give an `sd`, or a `min` and a `max`, to any of {listing(model.names)}."
        )
    return values


def _from_posterior(
    contents: StudyContents, model: RivalModel, count: int, by_nuts: bool
) -> tuple[np.ndarray, list[Notice]]:
    fit, where = model.fit, f"{contents.name}, design.uncertainty.source"
    if fit is None:
        raise InputError(f'{where}: there are no data to make a posterior. Use "prior".')
    if not by_nuts:
        if not fit.uncertainty.has_error.all():
            raise ComputationError(
                f'{where}: {model.label} has a parameter on a bound or not identifiable, so use "posterior" instead.'
            )
        normal = np.random.default_rng(contents.spec.seed).standard_normal(
            (count, fit.uncertainty.covariance_factor.shape[1])
        )
        box = fit.problem.transform
        found = np.clip(fit.local_fit.coordinates + normal @ fit.uncertainty.covariance_factor.T, box.low, box.high)
        return box.values(found)[:, model.kept], []
    if any(part.has_errors_in_variables or part.noise.combinations is not None for part in fit.problem.parts):
        raise InputError(f'{where}: this objective is not a likelihood to sample. Use "laplace".')
    density = posterior(fit)
    draws = draw(density, True, _CHAINS, max(_KEPT, -(-count // _CHAINS)), _WARMUP, contents.spec.seed)
    values = density.problem.transform.values(draws.coordinates).reshape(-1, len(density.problem.parameters))
    message = f"Sampling {model.label} diverged, so its draws may miss part of the posterior. See `adsorb-jax sample`."
    notices = [Notice("divergences", message)] if draws.statistics["diverging"].any() else []
    return values[np.linspace(0, len(values) - 1, count).astype(int)][:, model.kept], notices


def drawn(
    contents: StudyContents, model: RivalModel, source: str, count: int, place: int
) -> tuple[Predictor, np.ndarray, list[Notice]]:
    """The predictor over the draws, and at each one the factor of the information in the data and priors."""
    notices: list[Notice] = []
    if source == "prior":
        values = _from_prior(contents, model, count, contents.spec.seed + place)
    else:
        values, notices = _from_posterior(contents, model, count, source == "posterior")
    coordinates = transform_of(model.parameters)
    scale = coordinates.scale(values)
    rows = (scale * priors_of(model.parameters)[1])[:, :, None] * np.eye(len(model.parameters))
    if model.fit:
        past = model.refitter().past
        rows = map_chunks(
            lambda at: past.linearise(at).jacobian, coordinates.of(values), min(count, past.points_at_once)
        )
        if not np.isfinite(rows).all():
            raise ComputationError(
                f"{model.label} cannot be solved for the data at some of its draws. Narrow its priors or bounds."
            )
    return model.predictor.at(values, scale), triangular(rows), notices
