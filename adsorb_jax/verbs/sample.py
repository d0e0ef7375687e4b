"""The verb `sample`."""

import dataclasses
import os
import re
from pathlib import Path
from typing import Literal

import numpy as np

from adsorb_jax.errors import ComputationError, InputError, Notice, listing, suggest
from adsorb_jax.estimation.mcmc import Draws, draw
from adsorb_jax.estimation.posterior import Posterior, posterior
from adsorb_jax.execution.devices import DeviceChoice, on_its_device
from adsorb_jax.execution.progress import Progress, silent, tells_of_compiling
from adsorb_jax.results import netcdf
from adsorb_jax.results.fit import Loo, Marginal, PosteriorResult, SampleResult
from adsorb_jax.results.netcdf import Checked
from adsorb_jax.results.parameters import FitSummary, finite
from adsorb_jax.results.warnings import ignored_input_errors
from adsorb_jax.study.fit_problem import ModelEntry
from adsorb_jax.study.fits import Fits, failure
from adsorb_jax.study.loading import StudyLike, contents_of
from adsorb_jax.study.study import StudyContents, usable_fits
from adsorb_jax.study.units import QuantityUnits

_HIGHEST_R_HAT = 1.01
_LEAST_EFFECTIVE_SIZE = 400
_LEANING = 0.2  # the posterior's width as a share of the wide prior's
_HIGHEST_PARETO_K = 0.7
_LIMITS = {"chains": (2, 64), "draws": (100, 1_000_000), "warmup": (100, 1_000_000)}


def _priors(found: Posterior, scales: list[QuantityUnits]) -> list[str]:
    density, coordinates, texts = found.density, found.problem.transform, []
    centres = coordinates.values(np.asarray(density.wide_mean))
    for index, (each, scale) in enumerate(zip(found.problem.parameters, scales, strict=True)):
        convert = scale.to_reported
        if each.prior_sd and each.value is not None:
            text = f"normal, mean {convert(each.value):.4g}, sd {each.prior_sd * convert.scale:.4g}"
        elif coordinates.logarithmic[index]:
            text = (
                f"wide: log-normal, median {convert(centres[index]):.4g}, sd {1 / density.wide_weight[index]:g} in ln"
            )
        else:
            text = (
                f"wide: normal, mean {convert(centres[index]):.4g}, sd {convert.scale / density.wide_weight[index]:.4g}"
            )
        texts.append(text + (", within its bounds" if np.isfinite([each.low, each.high]).any() else ""))
    return texts


def _chain_notices(draws: Draws, checked: Checked) -> list[Notice]:
    notices = []
    if not draws.statistics:
        message = "Laplace's approximation is normal, in logarithms for positive parameters. It shows no other skew."
        return [Notice("approximate_posterior", message)]
    if unmixed := [name for name, each in checked.r_hat.items() if not each <= _HIGHEST_R_HAT]:
        message = f"The chains disagree on {listing(unmixed)} (R-hat above {_HIGHEST_R_HAT}). Do not use these draws."
        notices.append(Notice("chains_disagree", f"{message} Raise --warmup and --draws, or give priors."))
    if few := [n for n in checked.r_hat if not min(checked.ess_bulk[n], checked.ess_tail[n]) >= _LEAST_EFFECTIVE_SIZE]:
        message = f"The effective sample size of {listing(few)} is below {_LEAST_EFFECTIVE_SIZE}. Raise --draws."
        notices.append(Notice("few_effective_draws", message))
    if count := int(draws.statistics["diverging"].sum()):
        message = f"{count} trajectories diverged, so part of the posterior may be missed. Give priors or bounds."
        notices.append(Notice("divergences", message))
    return notices


def _data_notices(found: Posterior, draws: Draws, checked: Checked) -> list[Notice]:
    notices, names = [], np.array(found.problem.names)
    if leaning := names[draws.coordinates.std(axis=(0, 1)) * found.density.wide_weight > _LEANING].tolist():
        message = f"The posterior of {listing(leaning)} leans on the default wide prior. Give your own, with `sd`."
        notices.append(Notice("leans_on_prior", message))
    if count := int((~(checked.pareto_k <= _HIGHEST_PARETO_K)).sum()):
        message = (
            f"Leave-one-out is unreliable: {count} of the measurements sway the posterior too much (Pareto k > 0.7)."
        )
        notices.append(Notice("loo_unreliable", message))
    return notices


def _by_response(
    entry: ModelEntry, found: Posterior, draws: Draws
) -> tuple[dict[str, dict[str, np.ndarray]], dict[str, np.ndarray]]:
    """The groups that have a value for each measurement, in reported units, and those measurements' rows."""
    groups: dict[str, dict[str, np.ndarray]] = {"log_likelihood": {}, "posterior_predictive": {}, "observed_data": {}}
    rows = {}
    parts = zip(entry.bindings.values(), found.problem.parts, draws.log_likelihood, draws.predictive, strict=True)
    for binding, part, log_likelihood, predictive in parts:
        for index, response in enumerate(part.data.responses):
            name, convert = f"{part.name}.{response}".lstrip("."), binding.scales[response].to_reported
            count = part.data.count[:, index]
            groups["log_likelihood"][name] = (log_likelihood[..., index] - count * np.log(convert.scale))[
                ..., count > 0
            ]
            groups["posterior_predictive"][name] = convert(predictive[..., count > 0, index])
            groups["observed_data"][name] = convert(part.data.mean[count > 0, index])
            rows[name] = part.data.row_numbers[count > 0]
    return groups, rows


def _sample_one(
    contents: StudyContents, fits: Fits, label: str, path: Path, by_nuts: bool, sizes: dict[str, int]
) -> tuple[PosteriorResult, Checked]:
    fit, confidence = fits.estimates[label], contents.spec.fit.confidence
    fit = fit.propagated or fit  # adjusted inputs cannot be sampled
    found = posterior(fit)
    draws = draw(found, by_nuts, seed=contents.spec.seed, **sizes)
    scales = fits.problems[label].scales + [
        QuantityUnits.unconverted(each.quantity) for each in found.problem.parameters[len(fit.values) :]
    ]
    values = FitSummary(fit, scales, contents.spec.fit).reported(found.problem.transform.values(draws.coordinates))
    named = dict(zip(found.problem.names, np.moveaxis(values, -1, 0), strict=True))
    groups, rows = _by_response(contents.entries[label], found, draws)
    priors = dict(zip(named, _priors(found, scales), strict=True))
    attributes = {
        "priors": "; ".join(f"{name}: {text}" for name, text in priors.items()),
        "units": "; ".join(f"{name}: {scale.reported}" for name, scale in zip(named, scales, strict=True)),
        "adsorb_jax_format": "1",
    }
    netcdf.write(path, {"posterior": named, "sample_stats": draws.statistics, **groups}, rows, attributes)

    checked = netcdf.check(named, np.concatenate(list(groups["log_likelihood"].values()), axis=-1))
    marginals = {}
    for (name, each), scale in zip(named.items(), scales, strict=True):
        median, low, high = np.quantile(each, [0.5, (1 - confidence) / 2, (1 + confidence) / 2]).tolist()
        r_hat, bulk, tail = (finite(by_name[name]) if by_nuts else None for by_name in checked[:3])
        moments = float(each.mean()), float(each.std(ddof=1))
        marginals[name] = Marginal(*moments, median, low, high, r_hat, bulk, tail, scale.reported, priors[name])
    divergences = int(draws.statistics["diverging"].sum()) if by_nuts else None
    notices = _chain_notices(draws, checked) + _data_notices(found, draws, checked)
    notices += ignored_input_errors(fit, "the posterior")
    if fits.standings[label].rank.adequate is False:
        notices.append(Notice("rejected", f"The data reject {label}, so its posterior means little."))
    return PosteriorResult(str(path), marginals, divergences, None, notices), checked


def _loo(own: Checked, best: Checked) -> Loo:
    points, gaps = own.pointwise_elpd, own.pointwise_elpd - best.pointwise_elpd
    se, gap_se = (float(np.sqrt(each.size * each.var())) for each in (points, gaps))
    return Loo(float(points.sum()), se, own.effective_parameters, float(gaps.sum()), gap_se)


def _paths(contents: StudyContents, folder: Path) -> dict[str, Path]:
    paths = {label: folder / (re.sub(r'^\.|[\\/:*?"<>|\x00-\x1f]', "_", label) + ".nc") for label in contents.entries}
    if len({path.name.casefold() for path in paths.values()}) < len(paths):
        raise InputError(f"{contents.name}, models: two labels would have the same file name. Rename one.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder} cannot be used for output ({error.strerror}). Name another.") from error
    return paths


@tells_of_compiling
@on_its_device
def sample(
    study: StudyLike,
    out: str | os.PathLike[str],
    *,
    method: Literal["nuts", "laplace"] = "nuts",
    chains: int = 4,
    draws: int = 1000,
    warmup: int = 1000,
    device: DeviceChoice = "auto",
    progress: Progress = silent,
) -> SampleResult:
    """Draw each model's posterior into `out/LABEL.nc`, which `arviz.from_netcdf` opens.

    Args:
        study: A `Study`, the path of a study file or of a table, or a mapping with a study file's keys.
        out: The folder for the draws.
        method: "nuts" for the No-U-Turn sampler (Hoffman and Gelman 2014), or "laplace" for the normal approximation.
        chains: How many chains to run.
        draws: How many draws to keep of each chain.
        warmup: How many steps tune each chain before those.
        device: "gpu" for a card, or "cpu" or "auto" for the CPU.
        progress: A function of (task, done, total), which is told how the work goes.

    Returns:
        A `SampleResult`.
    """
    sizes = {"chains": chains, "draws": draws, "warmup": warmup}
    for name, (least, most) in _LIMITS.items():
        if sizes[name] not in range(least, most + 1):
            raise InputError(f"{name} must be a whole number from {least} to {most:,}, not {sizes[name]!r}.")
    if method not in ("nuts", "laplace"):
        raise InputError(f"method cannot be {method!r}. {suggest(str(method), ['nuts', 'laplace'])}")
    contents = contents_of(study)
    fits = usable_fits(contents, progress)
    for part in (part for each in fits.problems.values() for part in each.problem.parts):
        if part.has_errors_in_variables or part.noise.combinations is not None:
            remedy = 'input_errors = "propagated"' if part.has_errors_in_variables else 'kind = "unknown"'
            raise InputError(f"{contents.name}, noise: this objective is not a likelihood to sample. Use {remedy}.")
    paths, models, checks = _paths(contents, Path(out)), {}, {}
    for done, label in enumerate(contents.entries):
        progress("Sampling", done, len(paths))
        if fits.estimates[label].failed:
            models[label] = PosteriorResult(None, {}, None, None, [failure(fits.estimates[label])])
        elif method == "laplace" and not fits.estimates[label].uncertainty.has_error.all():
            message = "A parameter is on a bound or not identifiable, so the posterior is far from normal. Use NUTS."
            models[label] = PosteriorResult(None, {}, None, None, [Notice("no_laplace", message)])
        else:
            models[label], checks[label] = _sample_one(contents, fits, label, paths[label], method == "nuts", sizes)
    progress("Sampling", len(paths), len(paths))
    if not checks:
        label, first = next(iter(models.items()))
        raise ComputationError(f"No model could be sampled. For {label}: {first.warnings[0].message}")
    for labels in ([label for label in rivals if label in checks] for rivals in fits.rivals):
        for label in labels:
            best = max(
                (checks[each] for each in labels),
                key=lambda each: np.nan_to_num(each.pointwise_elpd.sum(), nan=-np.inf),
            )
            models[label] = dataclasses.replace(models[label], loo=_loo(checks[label], best))
    return SampleResult(method, chains, draws, contents.spec.fit.confidence, models, contents.notices(contents.entries))
