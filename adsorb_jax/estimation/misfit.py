"""Evidence that a model does not describe its data, which needs neither a rival nor the size of the noise."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import special

from adsorb_jax.data.dataset import group_rows
from adsorb_jax.estimation.estimate import Estimate
from adsorb_jax.estimation.influence import whitened_rows
from adsorb_jax.estimation.residuals import Residuals

_MOST_EXACT = 300  # points; more have a normal statistic
_WEAK = 1.5  # a Durbin-Watson ratio above this is too slight a pattern to matter, however sure
_FAINT = 0.1  # of the stated noise
_UNRESOLVED = 1e-4  # of the data's size, as rounding and meshes leave in simulated data


class ResidualPattern(NamedTuple):
    """`p` is the chance that neighbouring residuals are so much alike, for the response in which they are most."""

    response: str
    p: float


def _chance_below_zero(weights: np.ndarray) -> float:
    """Of Σ weight z², for independent normal z, by the saddlepoint formula of Lugannani and Rice (1980)."""
    if weights.min() >= 0 or weights.sum() <= 1e-3 * np.abs(weights).sum():
        return float(weights.min() < 0)
    low, high = 0.5 / weights.min(), 0.0
    for _ in range(50):
        point = (low + high) / 2
        low, high = (point, high) if np.sum(weights / (1 - 2 * point * weights)) < 0 else (low, point)
    rest = 1 - 2 * point * weights
    w, u = -np.sqrt(np.log(rest).sum()), point * np.sqrt(np.sum(2 * (weights / rest) ** 2))
    return float(special.ndtr(w + np.log(u / w) / w))


def durbin_watson_p(columns: Float[np.ndarray, "points parameters+1"], series: np.ndarray) -> float:
    """From [Jacobian | residuals] in order, with neighbours in the same `series` (Durbin and Watson 1950)."""
    count, follows = len(columns), series[1:] == series[:-1]
    norms = np.linalg.norm(columns[:, :-1], axis=0)
    basis, sizes, _ = np.linalg.svd(columns[:, :-1] / np.where(norms > 0, norms, 1), count <= _MOST_EXACT)
    rank = int(np.sum(sizes > 1e-8))
    residuals = columns[:, -1] - basis[:, :rank] @ (basis[:, :rank].T @ columns[:, -1])
    if count - rank < 3 or not follows.any() or not residuals.any():
        return 1.0
    ratio, usual = np.sum(np.diff(residuals)[follows] ** 2) / (residuals @ residuals), 2 * follows.sum() / count
    if ratio > _WEAK / 2 * usual:
        return 1.0
    if count > _MOST_EXACT:
        return float(special.ndtr((ratio - usual) * count / (2 * np.sqrt(follows.sum()))))
    return _chance_below_zero(
        np.linalg.eigvalsh((steps := np.diff(basis[:, rank:], axis=0)[follows]).T @ steps) - ratio
    )


def _in_order(misfit: Residuals, response: int, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Along the axis, or the condition with most levels, or else the prediction. Equal rows become their mean."""
    data = misfit.part.data
    kept = data.count[:, response] > 0
    conditions = {name: each[kept] for name, each in data.conditions.items()}
    labels, size = [each[kept] for each in data.group_labels.values()], int(kept.sum())
    cells = group_rows([*conditions.values(), *labels], size)
    along = misfit.part.model.model.axis or max(sorted(conditions), key=lambda n: len(set(conditions[n])), default="")
    series = group_rows([*(each for name, each in conditions.items() if name != along), *labels], size)
    position = conditions.get(along, cells)
    if 3 * (series.max() + 1) > cells.max() + 1:
        series, position = np.zeros(size, int), misfit.prediction[kept, response]
    weight = np.sqrt(data.count / misfit.stated_variance)[kept, response]
    means = np.zeros((cells.max() + 1, rows.shape[1]))
    np.add.at(means, cells, rows[kept] * (weight / np.sqrt(np.bincount(cells, weight**2))[cells])[:, None])
    first = np.unique(cells, return_index=True)[1]
    order = np.lexsort((position[first], series[first]))
    return means[order], series[first][order]


def residual_pattern(fit: Estimate) -> ResidualPattern | None:
    """None where no test can be made: errors that are shared or adjusted make neighbours alike by themselves."""
    found = []
    for misfit, rows in zip(fit.local_fit.residuals_by_part, () if fit.exact else whitened_rows(fit), strict=False):
        part, noise = misfit.part, misfit.part.noise
        if noise.combinations is not None or (noise.inputs and (noise.inputs.shared or part.model.model.axis)):
            continue
        for index, name in enumerate(part.data.responses):
            left, size = (np.linalg.norm(each[:, index]) for each in (misfit.residuals, part.data.mean))
            is_faint = noise.testable and misfit.squares[:, index].sum() < _FAINT**2 * part.data.count[:, index].sum()
            if left > _UNRESOLVED * size and not is_faint:
                p = durbin_watson_p(*_in_order(misfit, index, rows[:, index]))
                found.append(ResidualPattern(f"{part.name}.{name}".lstrip("."), p))
    worst = min(found, key=lambda each: each.p, default=None)
    return worst and worst._replace(p=min(worst.p * len(found), 1.0))


def shows_uptake(sorbed: Float[np.ndarray, " rows"]) -> bool:
    """Negative amounts show the size of the noise. There is no uptake if the positive ones are no larger."""
    q = sorbed[np.isfinite(sorbed) & (sorbed != 0)]
    above, below = q[q > 0], q[q < 0]
    if not len(above) or 5 * len(below) < len(q):
        return bool(len(above))
    return bool(np.mean(above**2) > 9 * np.mean(below**2) or q.mean() * np.sqrt(len(q)) > 3 * q.std(ddof=1))
