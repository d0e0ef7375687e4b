"""The uncertainty that a fit reports on request: profiles, joint regions and the bootstrap."""

import dataclasses
import math

import numpy as np
from scipy import special

from adsorb_jax.errors import Notice, listing
from adsorb_jax.estimation import bootstrap
from adsorb_jax.estimation.profile import ProfileLimit, profile
from adsorb_jax.estimation.regions import joint_threshold, region
from adsorb_jax.results.fit import Axis, Bootstrap, Extent, ParameterResult, RegionResult, Regions
from adsorb_jax.results.parameters import FitSummary, finite, matrix, quantile

Parameters = dict[str, ParameterResult]

_CLOUD_POINTS_KEPT = 500
_LOWER_COST = 0.01
_MOST_FAILED_REFITS = 0.02


def _extents(reading: FitSummary, reaches: list[tuple[ProfileLimit, ProfileLimit]]) -> dict[str, Extent]:
    extents = {}
    for index, (name, both) in enumerate(zip(reading.fit.problem.names, reaches, strict=True)):
        points = [reading.reported(each.values).tolist() if each.end == "limit" else None for each in both]
        low, high = (point[index] if point else None for point in points)
        extents[name] = Extent(low, high, [each.end for each in both], points)
    return extents


def with_profiles(reading: FitSummary, parameters: Parameters) -> tuple[Parameters, list[Notice]]:
    fit, notices = reading.fit, []
    dof = fit.problem.dof if fit.problem.scales_covariance else math.inf
    reaches = profile(fit, quantile(dof, reading.settings.confidence) ** 2)
    extents = _extents(reading, reaches)
    sides = [
        f"{name} {side}"
        for name, each in extents.items()
        for side, end in zip(("from below", "from above"), each.ends, strict=True)
        if end == "unbounded"
    ]
    if sides:
        notices.append(Notice("unbounded_profile", f"At this confidence, the data do not limit {listing(sides)}."))
    if min(each.lowest_cost for both in reaches for each in both) < fit.local_fit.cost - _LOWER_COST and not fit.limit:
        message = 'The profile met a better fit, so this is only a local minimum. Try search = "swarm" or other starts.'
        notices.append(Notice("local_minimum", message))
    return {
        name: dataclasses.replace(
            parameters[name], profile_low=each.low, profile_high=each.high, profile_ends=each.ends
        )
        for name, each in extents.items()
    }, notices


def _region(reading: FitSummary, rise: float, cost_in_s: float | None, seed: int) -> RegionResult:
    found = region(reading.fit, rise, seed)
    limit = None if cost_in_s is None else reading.fit.objective + rise * cost_in_s
    extents = _extents(reading, found.reaches)
    if found.cloud is None:
        return RegionResult(limit, False, extents, None, [])
    cloud = reading.reported(found.cloud)
    with np.errstate(all="ignore"):
        correlation = matrix(np.atleast_2d(np.corrcoef(cloud.T)))
    return RegionResult(limit, True, extents, correlation, cloud[:: len(cloud) // _CLOUD_POINTS_KEPT + 1].tolist())


def regions(reading: FitSummary, seed: int) -> tuple[Regions, list[Notice]]:
    fit, problem, confidence = reading.fit, reading.fit.problem, reading.settings.confidence
    rise, ellipsoid = joint_threshold(fit, confidence), None
    if fit.uncertainty.has_error.all():
        directions, lengths, _ = np.linalg.svd(reading.stretch[:, None] * fit.uncertainty.covariance_factor)
        ellipsoid = [Axis(float(a * math.sqrt(rise)), b.tolist()) for a, b in zip(lengths, directions.T, strict=True)]

    # The cost is S over one factor, unless priors or several estimated variances share in it.
    factors = {float(factor) for each in fit.local_fit.residuals_by_part for factor in each.factors}
    mixed = any(part.noise_index or part.noise.combinations is not None for part in problem.parts)
    cost_in_s = None if mixed or len(factors) > 1 or problem.prior_weight.any() else factors.pop()
    likelihood, adequacy = _region(reading, rise, cost_in_s, seed), None
    room = special.chdtri(max(problem.dof, 1), (1 - confidence) / 2) - fit.objective
    if problem.testable and cost_in_s and room > 0:
        adequacy = _region(reading, float(room) / cost_in_s, cost_in_s, seed)
    unbounded = [name for name, each in likelihood.extents.items() if "unbounded" in each.ends]
    message = f"The likelihood region is unbounded in {listing(unbounded)}, so no ellipsoid describes it."
    return Regions(ellipsoid, likelihood, adequacy), [Notice("unbounded_region", message)] if unbounded else []


def with_bootstrap(
    reading: FitSummary, parameters: Parameters, count: int, from_residuals: bool, seed: int
) -> tuple[Parameters, list[Notice]]:
    fit, coordinates = reading.fit, reading.fit.problem.transform
    if not fit.uncertainty.has_error.all():
        return parameters, [
            Notice("no_bootstrap", "There is no bootstrap, because a parameter is on a bound or not identifiable.")
        ]
    refits = bootstrap.refit(fit, count, from_residuals, seed)
    good = int(refits.converged.sum())
    if good < 2:
        return parameters, [Notice("no_bootstrap", "There is no bootstrap, because the refits did not converge.")]
    ends = reading.reported(np.array(bootstrap.studentised_interval(fit, refits, reading.settings.confidence)))
    values = coordinates.values(refits.coordinates[refits.converged])
    with np.errstate(all="ignore"):
        covered = np.abs(values - fit.values) <= reading.critical_value * refits.errors[
            refits.converged
        ] * coordinates.scale(values)
        coverage = covered.mean(axis=0) * (
            1 if fit.covariance_factor is None else np.nan
        )  # refits have Gauss-Newton's errors
        reported = reading.reported(values)
        summaries = np.array([*ends, reported.mean(axis=0), reported.std(axis=0, ddof=1), coverage]).T
    results = {}
    for (name, each), summary in zip(parameters.items(), summaries, strict=True):
        low, high, mean, sd, share = map(finite, summary)
        results[name] = dataclasses.replace(each, bootstrap=Bootstrap(low, high, mean, sd, share, good))
    message = f"{count - good} of {count} refits did not converge and are left out, so the bootstrap may be too narrow."
    return results, [Notice("refits_failed", message)] if count - good > _MOST_FAILED_REFITS * count else []
