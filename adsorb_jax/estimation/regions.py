"""Joint regions of the parameters: all the points whose cost is within a given rise of the minimum."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float
from scipy import special

from adsorb_jax.estimation.assembly import assemble
from adsorb_jax.estimation.estimate import Estimate
from adsorb_jax.estimation.profile import ProfileLimit, profile

_WALKERS = 256
_SWEEPS = 300
_KEPT_EVERY = 5


@dataclass(frozen=True)
class Region:
    reaches: list[tuple[ProfileLimit, ProfileLimit]]
    cloud: Float[np.ndarray, "points parameters"] | None  # uniform in the region; None if that is unbounded


def joint_threshold(fit: Estimate, confidence: float) -> float:
    """The rise in cost that bounds a joint region: p F(p, ν) if the noise came from the residuals, else χ²(p)."""
    count = len(fit.values)
    if fit.problem.scales_covariance:
        return float(count * special.fdtri(count, fit.problem.dof, confidence))
    return float(special.chdtri(count, 1 - confidence))


def _cloud(fit: Estimate, threshold: float, extremes: np.ndarray, seed: int) -> np.ndarray:
    """Goodman and Weare's stretch move, which needs no step size however thin the region is."""
    problem, coordinates, random = fit.problem, fit.problem.transform, np.random.default_rng(seed)
    objective = assemble(problem, fit.local_fit.weights)

    def inside(values: np.ndarray) -> np.ndarray:
        points = coordinates.of(values)
        allowed = ((points >= coordinates.low) & (points <= coordinates.high)).all(axis=1)
        return allowed & (objective.costs(points) <= fit.local_fit.cost + threshold)

    # Walkers start between the estimate and the extreme points, drawn inward until they are inside.
    halves = []
    for _ in range(2):
        offsets = random.dirichlet(np.full(len(extremes), 0.3), _WALKERS // 2) @ (extremes - fit.values)
        for _ in range(40):
            offsets[~inside(fit.values + offsets)] /= 2
        halves.append(fit.values + offsets)
    kept = []
    for sweep in range(_SWEEPS):
        for moving, resting in (halves, halves[::-1]):
            anchors = resting[random.integers(len(resting), size=len(moving))]
            stretch = (1 + random.random(len(moving))) ** 2 / 2
            tried = anchors + stretch[:, None] * (moving - anchors)
            accept = inside(tried) & (random.random(len(moving)) < stretch ** (len(fit.values) - 1))
            moving[accept] = tried[accept]
        if sweep >= _SWEEPS // 3 and sweep % _KEPT_EVERY == 0:
            kept.append(np.vstack(halves))
    return np.vstack(kept)


def region(fit: Estimate, threshold: float, seed: int) -> Region:
    reaches = profile(fit, threshold)
    ends = [reach for both in reaches for reach in both]
    if any(each.end == "unbounded" for each in ends):
        return Region(reaches, None)
    return Region(reaches, _cloud(fit, threshold, np.array([each.values for each in ends]), seed))
