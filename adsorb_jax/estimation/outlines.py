"""The edge of a joint region as two parameters see it, the others refitted."""

import numpy as np
from jaxtyping import Float

from adsorb_jax.estimation.estimate import Estimate
from adsorb_jax.estimation.local_fit import descend_each

_RAYS = 32
_ROUNDS = 12
_STEPS = 40
_PRECISION = 2e-3  # of the root of the rise


def outline(fit: Estimate, pair: list[int], rise: float) -> Float[np.ndarray, "rays 2"]:
    """Coordinates at which the cost has risen by `rise`, on rays from the estimate. NaN where a ray finds no edge."""
    spread, box = fit.linear_covariance_factor, fit.problem.coordinates
    angles = np.linspace(0, 2 * np.pi, _RAYS, endpoint=False)
    # Each ray leads to a point of the linear ellipse, with the other parameters following as they would there.
    rays = (
        np.sqrt(rise) * np.column_stack([np.cos(angles), np.sin(angles)]) @ (spread @ np.linalg.qr(spread[pair].T)[0]).T
    )
    held = np.tile(np.isin(np.arange(len(spread)), pair), (_RAYS, 1))
    inside, outside, reach = np.zeros(_RAYS), np.full(_RAYS, np.inf), np.ones(_RAYS)
    found, seeking = np.full((_RAYS, 2), np.nan), np.ones(_RAYS, dtype=bool)
    for _ in range(_ROUNDS):
        points = np.clip(fit.local_fit.coordinates + reach[:, None] * rays, box.low, box.high)
        tried = descend_each(fit.problem, fit.local_fit.weights, points[seeking], _STEPS, held[seeking])
        height = np.ones(_RAYS)
        height[seeking] = np.sqrt(np.maximum([each.cost - fit.local_fit.cost for each in tried], 1e-12) / rise)
        arrived = seeking & (np.abs(height - 1) < _PRECISION)
        found[arrived], seeking = points[arrived][:, pair], seeking & ~arrived
        if not seeking.any():
            break
        bracketed = np.isfinite(outside) & (inside > 0)
        inside, outside = np.where(height < 1, reach, inside), np.where(height > 1, reach, outside)
        scaled = reach * np.clip(1 / height, 0.3, 3.0)
        reach = np.where(
            (inside < scaled) & (scaled < outside) & ~bracketed, scaled, (inside + np.minimum(outside, 5 * reach)) / 2
        )
    return found
