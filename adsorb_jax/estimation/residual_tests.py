"""Classical tests of a fit: against its rivals, against pure error, and of its residuals."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from adsorb_jax.data.replicates import group_moments, replicate_groups
from adsorb_jax.estimation.estimate import Estimate


@dataclass(frozen=True)
class Comparison:
    """Two models, the smaller first. A small `p` says that they fit differently well."""

    models: tuple[str, str]
    nested: bool
    f: float | None
    f_dof: tuple[int, int]
    p: float | None
    likelihood_ratio: float
    likelihood_ratio_p: float | None


@dataclass(frozen=True)
class LackOfFit:
    """The misfit of the replicates' means over the scatter within them. A small `p` rejects the model."""

    f: float
    f_dof: tuple[int, int]
    p: float


@dataclass(frozen=True)
class ResidualTests:
    """Of one response. A small p says that the residuals are not random, not normal, or not of one size."""

    runs_p: float | None
    durbin_watson: float | None
    normality_p: float | None
    spread_p: float | None


def _sum_of_squares(fit: Estimate) -> bool:
    """Whether S is a sum of squares whose weights were not estimated along with it."""
    parts = fit.problem.parts
    factors = sum(len(set(part.noise.factor_of_response or ())) for part in parts)
    plain = all(part.noise.combinations is None and not part.noise_index for part in parts)
    return plain and (factors == 0 or (factors == 1 and len(parts) == 1)) and fit.problem.dof > 0


def compare_pair(labels: tuple[str, str], small: Estimate, large: Estimate, nested: bool) -> Comparison:
    extra, dof = small.problem.dof - large.problem.dof, large.problem.dof
    f_dof = (extra if nested else small.problem.dof, dof)
    f = p = None
    if _sum_of_squares(small) and _sum_of_squares(large) and large.objective > 0:
        gained = max(small.objective - large.objective, 0.0) if nested else small.objective
        f = gained / f_dof[0] / (large.objective / dof)
        upper = float(special.fdtrc(*f_dof, f))
        p = upper if nested else 2 * min(upper, float(special.fdtr(*f_dof, f)))
    ratio = small.deviance - large.deviance
    return Comparison(
        labels, nested, f, f_dof, p, ratio, float(special.chdtrc(extra, max(ratio, 0))) if nested else None
    )


def lack_of_fit(fit: Estimate) -> LackOfFit | None:
    """Pure error is the scatter of the residuals within replicates, so unequal inputs do not inflate it."""
    if not _sum_of_squares(fit):
        return None
    pure, pure_dof = 0.0, 0
    for misfit in fit.local_fit.residuals_by_part:
        data, noise = misfit.part.data, misfit.part.noise
        if noise.inputs or noise.correlation is not None or noise.cell_correlation is not None:
            return None
        sd = np.sqrt(misfit.stated_variance)
        whitened = dataclasses.replace(data, mean=misfit.residuals / sd, scatter=data.scatter / sd**2)
        for response in range(len(data.responses)):
            counts, _, scatter = group_moments(whitened, replicate_groups(data, misfit.part.model.model.axis), response)
            pure, pure_dof = pure + scatter.sum(), pure_dof + int(np.maximum(counts - 1, 0).sum())
    dof = fit.problem.dof - pure_dof
    if pure <= 0 or dof < 1:
        return None
    f = max(fit.objective - pure, 0.0) / dof / (pure / pure_dof)
    return LackOfFit(float(f), (dof, pure_dof), float(special.fdtrc(dof, pure_dof, f)))


def _runs_p(residuals: np.ndarray) -> float | None:
    """Wald and Wolfowitz's exact chance of so few runs of one sign."""
    signs = np.sign(residuals[residuals != 0])
    above, below = int((signs > 0).sum()), int((signs < 0).sum())
    if not above or not below:
        return None

    def ways(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return log_choose(above - 1, first - 1) + log_choose(below - 1, second - 1)

    def log_choose(n: int, k: np.ndarray) -> np.ndarray:
        return special.gammaln(n + 1) - special.gammaln(k + 1) - special.gammaln(np.maximum(n - k + 1, 0))

    runs = np.arange(2, 2 + np.count_nonzero(np.diff(signs)))
    fewer, more = runs // 2, (runs + 1) // 2
    total = log_choose(above + below, np.array(above))
    return min(float((np.exp(ways(fewer, more) - total) + np.exp(ways(more, fewer) - total)).sum()), 1.0)


def residual_tests(studentised: np.ndarray, prediction: np.ndarray, order: np.ndarray) -> ResidualTests:
    from scipy import stats  # most of a second to import

    kept = order[np.isfinite(studentised[order])]
    residuals, prediction = studentised[kept], prediction[kept]
    if len(residuals) < 4 or np.ptp(np.abs(residuals)) < 1e-12:
        return ResidualTests(None, None, None, None)
    normality = stats.shapiro(residuals) if len(residuals) <= 5000 else stats.normaltest(residuals)
    spread = stats.spearmanr(prediction, np.abs(residuals)).pvalue if np.ptp(prediction) else math.nan
    return ResidualTests(
        _runs_p(residuals),
        float(np.sum(np.diff(residuals) ** 2) / np.sum(residuals**2)),
        float(normality.pvalue),
        None if math.isnan(spread) else float(spread),
    )
