"""Which models the data support: tests, information criteria and model probabilities."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import special

from adsorb_jax.data.replicates import replicate_groups
from adsorb_jax.estimation.estimate import Estimate
from adsorb_jax.estimation.misfit import residual_pattern
from adsorb_jax.estimation.residual_tests import LackOfFit, lack_of_fit

ByModel = Float[np.ndarray, "*campaigns models"]

# The shares of the level at which each test drops a model, so that together they drop a true one about that often.
_RIVALS_SHARE, _PATTERN_SHARE = 0.8, 0.06
_REPLICATES_SHARE = {False: 0.2, True: 0.02}  # by whether there is a χ² test, which takes the whole level


@dataclass(frozen=True)
class ModelRank:
    """One model beside its rivals. None marks what cannot be computed."""

    adequate: bool | None
    adequacy: float | None = None
    probability: float | None = None
    chi2_limit: float | None = None
    chi2_low: float | None = None
    chi2_high: float | None = None
    adequate_two_sided: bool | None = None
    aicc: float | None = None
    bic: float | None = None
    beaten_by: str | None = None


class Standing(NamedTuple):
    """`support` is what the χ² test or the rivals leave a model, and `own_support` what its residuals do."""

    rank: ModelRank
    support: float
    own_support: float = 1.0
    flaw: str | None = None  # why it does not describe the data
    lack_of_fit: LackOfFit | None = None


def log_adequacy(objective: Any, dof: Any) -> Any:
    """ln φ, the χ² tail, which still ranks models when φ itself underflows."""
    tail, a, x = special.chdtrc(dof, objective), np.divide(dof, 2), np.divide(objective, 2)
    with np.errstate(all="ignore"):
        return np.where(
            tail > 1e-300, np.log(tail), (a - 1) * np.log(x) - x - special.gammaln(a) - np.log1p((1 - a) / x)
        )


def corrected_aic(deviance: Any, size: Any, count: Any) -> Any:
    """AICc for `count` parameters; NaN where the measurements are too few."""
    spare = np.subtract(size, count + 1.0)
    return deviance + 2 * count + 2 * count * (count + 1) / np.where(spare > 0, spare, np.nan)


class Evidence(NamedTuple):
    """What fits to the same measurements are judged by. A model whose S is infinite has failed or left."""

    objective: ByModel
    dof: ByModel
    deviance: ByModel
    unknowns: ByModel  # of the parameters and the estimated variances
    size: ByModel
    lack_of_fit: ByModel  # the p of the F test against pure error, or NaN


class Weights(NamedTuple):
    """A model is dropped when its `support` is below the level. NaN marks one that cannot be judged."""

    support: ByModel
    probability: ByModel
    worse: ByModel  # the support that its rivals leave it
    better: Int[np.ndarray, "*campaigns models"]  # the rival that leaves it least


def _against_rivals(evidence: Evidence) -> tuple[ByModel, np.ndarray]:
    """The extra-sum-of-squares F test of each model against each rival.

    One that is no larger counts as having one more parameter, which bounds what it can gain by luck. Rivals are much
    alike, so p is multiplied by the root of their number, and more for those with many further parameters.
    """
    own, rival = (Evidence._make(np.expand_dims(each, axis) for each in evidence) for axis in (-1, -2))
    extra, dof = np.maximum(rival.unknowns - own.unknowns, 1), rival.size - rival.unknowns + 1
    usable = np.isfinite(rival.objective) & (dof >= 1) & ~np.eye(extra.shape[-1], dtype=bool)
    with np.errstate(all="ignore"):
        gain = np.expm1(np.clip((own.deviance - rival.deviance) / rival.size, 0, 700))
        weight = np.where(usable, extra**-2.0, 0.0)
        weight /= weight.max(axis=-1, keepdims=True)
        p = special.fdtrc(extra, dof, gain * dof / extra) * np.sqrt(weight.sum(axis=-1, keepdims=True)) / weight
    p = np.where(usable & ~np.isnan(p), p, np.inf)
    return np.minimum(p.min(axis=-1) / _RIVALS_SHARE, 1.0), p.argmin(axis=-1)


def weigh_models(evidence: Evidence, testable: bool, level: float) -> Weights:
    """For real and for rehearsed campaigns.

    Where the noise is known, a model's support is φ, and the probabilities are its shares. Otherwise it loses support
    only to a rival that fits better, and the probabilities are Akaike weights. Pure error can take it away in both.
    """
    objective, dof, deviance, count, size, lack_of_fit = evidence = Evidence._make(np.broadcast_arrays(*evidence))
    solved, (worse, better) = np.isfinite(objective), (np.ones(dof.shape), np.zeros(dof.shape, int))
    if testable:
        score = np.where(dof > 0, log_adequacy(objective, np.maximum(dof, 1)), np.nan)
    else:
        score, (worse, better) = -corrected_aic(deviance, size, count) / 2, _against_rivals(evidence)
    ranked = solved & ~np.isnan(score)
    if not testable:  # a model that is alone in being small enough to rank has beaten nobody
        ranked &= (ranked.sum(axis=-1, keepdims=True) > 1) | (solved.sum(axis=-1, keepdims=True) == 1)
    support = np.fmin(np.exp(np.minimum(score, 0)) if testable else worse, lack_of_fit / _REPLICATES_SHARE[testable])
    shares = special.softmax(np.where(ranked, np.clip(score, -1e299, 1e299), -1e300), axis=-1)
    # On few rows AICc charges so much for a parameter that it can favour a model which its rival has refuted.
    capped = (worse < level) & (shares >= level) & (ranked & (worse >= level)).any(axis=-1, keepdims=True)
    if capped.any():
        rest = special.softmax(np.where(ranked & ~capped, np.clip(score, -1e299, 1e299), -1e300), axis=-1)
        shares = np.where(capped, worse, rest * (1 - np.sum(worse * capped, axis=-1, keepdims=True)))
    unknown = np.where(solved, np.nan, 0.0)
    judged = ranked | (solved & (support < level))
    return Weights(np.where(judged, support, unknown), np.where(ranked, shares, unknown), worse, better)


def _counted(fit: Estimate) -> int:
    """An estimated variance counts as a parameter."""
    count = len(fit.problem.parameters)
    for part in fit.problem.parts:
        combined = 0 if part.noise.combinations is None else part.noise.combinations.shape[1]
        count += len(set(part.noise.factor_of_response or ())) + combined * (combined + 1) // 2
    return count


def _allowing_for_pooling(fit: Estimate) -> float:
    """φ as an F test, since a variance pooled from few replicates may be too small by chance. Else zero."""
    pooled = [part for part in fit.problem.parts if part.noise.from_replicates == "pooled"]
    pure = sum(
        int(np.maximum(np.bincount(replicate_groups(part.data, part.model.model.axis), own) - 1, 0).sum())
        for part in pooled
        for own in part.data.count.T
    )
    if not pooled or (dof := fit.problem.dof - pure) < 1:
        return float(bool(pooled))
    return float(special.fdtrc(dof, min(part.noise.dof for part in pooled), max(fit.objective - pure, 0) / dof))


def _misfit(fit: Estimate, tested: LackOfFit | None, level: float) -> tuple[float, str | None]:
    """The support that the replicates and the residuals leave a model, and in words what they show against it."""
    if any(part.noise.from_replicates == "each" for part in fit.problem.parts):
        return 1.0, None  # such weights are too rough for these tests, and keep the theses' χ² test alone
    found = [(1.0, "")]
    if tested:
        text = f"it misses the replicates' means by more than they scatter (F = {tested.f:.3g}, p = {tested.p:.1g})"
        found.append((tested.p / _REPLICATES_SHARE[fit.problem.testable], text))
    if pattern := fit.converged and residual_pattern(fit):
        text = f"the residuals of {pattern.response} follow a pattern (p = {max(pattern.p, 1e-99):.1g})"
        found.append((pattern.p / _PATTERN_SHARE, text))
    return min(found)[0], ", and ".join(text for support, text in found if support < level) or None


def compare(fits: Mapping[str, Estimate], level: float) -> dict[str, Standing]:
    """Judge fits to the same measurements. Rejected models count in the probabilities; failed fits do not."""
    found = {label: Standing(ModelRank(adequate=False), 0.0) for label in fits}
    solved = {label: fit for label, fit in fits.items() if not fit.failed}
    if not solved:
        return found
    testable = all(each.problem.testable for each in solved.values())
    facts = [(e.objective, e.problem.dof, e.deviance, _counted(e), e.problem.size, np.nan) for e in solved.values()]
    evidence = Evidence(*np.array(facts).T)
    exact, blind = np.array([(each.exact, each.is_blind) for each in solved.values()]).T
    _, probability, worse, better = weights = weigh_models(evidence, testable, level)
    worse = np.where(exact, 1.0, worse)  # rounding errors refute nothing
    shares = np.where(blind & (probability[~blind] > 0).any(), np.nan, probability)
    shares /= np.nansum(shares) or 1.0
    aicc = corrected_aic(evidence.deviance, evidence.size, evidence.unknowns)
    bic = evidence.deviance + evidence.unknowns * np.log(evidence.size)

    for place, (label, fit) in enumerate(solved.items()):
        rank = ModelRank(None, probability=_known(shares[place]), aicc=_known(aicc[place]), bic=float(bic[place]))
        ranked, support = not np.isnan(probability[place]), float(worse[place])
        if testable and ranked:
            support = max(float(weights.support[place]), _allowing_for_pooling(fit))
        if fit.problem.testable and ranked:
            limit, low, high = special.chdtri(fit.problem.dof, [level, 1 - level / 2, level / 2]).tolist()
            phi, two_sided = float(special.chdtrc(fit.problem.dof, fit.objective)), low <= fit.objective <= high
            rank = replace(
                rank, adequacy=phi, chi2_limit=limit, chi2_low=low, chi2_high=high, adequate_two_sided=two_sided
            )
        tested = lack_of_fit(fit)
        own, flaw = _misfit(fit, tested, level)
        stays = min(support, own) >= level
        rank = replace(rank, adequate=None if stays and (blind[place] or not ranked) else stays)
        beaten_by = list(solved)[better[place]] if worse[place] < level else None
        found[label] = Standing(replace(rank, beaten_by=beaten_by), support, own, flaw, tested)
    return found


def _known(value: float) -> float | None:
    return None if np.isnan(value) else float(value)
