"""Which models the data support: the χ² test, information criteria and model probabilities."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import special

from adsorb_jax.estimation.estimate import Estimate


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


def log_adequacy(objective: float, dof: int) -> float:
    """ln φ, which still ranks models when φ itself underflows."""
    tail = special.chdtrc(dof, objective)
    if tail > 1e-300:
        return math.log(tail)
    a, x = dof / 2, objective / 2
    return (a - 1) * math.log(x) - x - math.lgamma(a) - math.log1p(-(a - 1) / x)


def _information_criteria(fit: Estimate) -> tuple[float | None, float]:
    """AICc and BIC. An estimated variance counts as a parameter."""
    size, count, misfit = fit.problem.size, len(fit.problem.parameters), fit.deviance
    for part in fit.problem.parts:
        combined = 0 if part.noise.combinations is None else part.noise.combinations.shape[1]
        count += len(set(part.noise.factor_of_response or ())) + combined * (combined + 1) // 2
    spare = size - count - 1
    aicc = misfit + 2 * count + 2 * count * (count + 1) / spare if spare > 0 else None
    return aicc, misfit + count * math.log(size)


def _probabilities(log_evidence: Mapping[str, float]) -> dict[str, float]:
    shares = special.softmax(np.array(list(log_evidence.values()))).tolist() if log_evidence else []
    return dict(zip(log_evidence, shares, strict=True))


def compare(fits: Mapping[str, Estimate], level: float) -> dict[str, ModelRank]:
    """Judge fits to the same measurements. Rejected models count in the probabilities; failed fits do not."""
    solved = {label: fit for label, fit in fits.items() if not fit.failed}
    criteria = {label: _information_criteria(fit) for label, fit in solved.items()}
    log_evidence = {}
    for label, fit in solved.items():
        aicc = criteria[label][0]
        if fit.problem.testable and fit.problem.dof > 0:
            log_evidence[label] = log_adequacy(fit.objective, fit.problem.dof)
        elif not fit.problem.testable and aicc is not None:
            log_evidence[label] = -aicc / 2
    # A model that is alone in being small enough to rank has beaten nobody.
    unopposed = len(log_evidence) == 1 < len(solved) and not next(iter(solved.values())).problem.testable
    probabilities = {} if unopposed else _probabilities(log_evidence)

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
