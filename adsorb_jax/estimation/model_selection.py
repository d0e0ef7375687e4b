"""Which models the data support: the χ² test, information criteria and model probabilities."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float
from scipy import special

from adsorb_jax.estimation.estimate import Estimate

ByModel = Float[np.ndarray, "*campaigns models"]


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


def weigh_models(objective: ByModel, dof: ByModel, aicc: ByModel, testable: bool) -> tuple[ByModel, ByModel]:
    """Each model's adequacy and probability, for real and for rehearsed campaigns. NaN marks one that cannot be judged.

    Where the noise is known, the adequacy is φ and the probabilities are its shares. Otherwise both are Akaike weights.
    A model whose S is infinite has failed or left, and gets zero.
    """
    solved = np.isfinite(objective)
    evidence = np.where(dof > 0, log_adequacy(objective, np.maximum(dof, 1)), np.nan) if testable else -aicc / 2
    ranked = solved & ~np.isnan(evidence)
    if not testable:  # a model that is alone in being small enough to rank has beaten nobody
        ranked &= (ranked.sum(axis=-1, keepdims=True) > 1) | (solved.sum(axis=-1, keepdims=True) == 1)
    shares = special.softmax(np.where(ranked, np.clip(evidence, -1e299, 1e299), -1e300), axis=-1)
    adequacy, probability = (
        np.where(ranked, e, np.where(solved, np.nan, 0.0)) for e in (np.exp(np.minimum(evidence, 0)), shares)
    )
    return adequacy if testable else probability, probability


def _counted(fit: Estimate) -> int:
    """An estimated variance counts as a parameter."""
    count = len(fit.problem.parameters)
    for part in fit.problem.parts:
        combined = 0 if part.noise.combinations is None else part.noise.combinations.shape[1]
        count += len(set(part.noise.factor_of_response or ())) + combined * (combined + 1) // 2
    return count


def compare(fits: Mapping[str, Estimate], level: float) -> dict[str, ModelRank]:
    """Judge fits to the same measurements. Rejected models count in the probabilities; failed fits do not."""
    solved = {label: fit for label, fit in fits.items() if not fit.failed}
    facts = [(e.objective, e.problem.dof, e.deviance, e.problem.size, _counted(e)) for e in solved.values()]
    objective, dof, deviance, size, count = np.array(facts).reshape(-1, 5).T
    aiccs, bics = corrected_aic(deviance, size, count), deviance + count * np.log(size)
    criteria = {
        k: (None if np.isnan(a) else a, b) for k, a, b in zip(solved, aiccs.tolist(), bics.tolist(), strict=True)
    }
    shares: Any = (
        weigh_models(objective, dof, aiccs, all(e.problem.testable for e in solved.values()))[1] if solved else []
    )
    probabilities = {label: float(each) for label, each in zip(solved, shares, strict=True) if not np.isnan(each)}

    def standing(label: str, fit: Estimate) -> ModelRank:
        if fit.failed:
            return ModelRank(adequate=False)
        aicc, bic = criteria[label]
        if label not in probabilities:
            return ModelRank(adequate=None, aicc=aicc, bic=bic)
        probability = probabilities[label]
        if not fit.problem.testable:
            return ModelRank(probability >= level, probability=probability, aicc=aicc, bic=bic)
        adequacy = float(special.chdtrc(fit.problem.dof, fit.objective))
        limit, low, high = special.chdtri(fit.problem.dof, [level, 1 - level / 2, level / 2]).tolist()
        two_sided = low <= fit.objective <= high
        return ModelRank(adequacy >= level, adequacy, probability, limit, low, high, two_sided, aicc, bic)

    return {label: standing(label, fit) for label, fit in fits.items()}
