"""The variance of each measurement made, and of one that is only planned."""

import math
from dataclasses import dataclass

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

from adsorb_jax.data.dataset import Dataset, Grid
from adsorb_jax.data.replicates import group_moments, replicate_groups
from adsorb_jax.errors import InputError

ByResponse = Float[np.ndarray, " responses"]


class PlannedNoise(eqx.Module):
    """The variance of a run not yet made, as a function of what a model predicts for it."""

    constant: ByResponse
    relative: ByResponse

    def variance(self, prediction: Float[Array, "samples responses"]) -> Float[Array, "samples responses"]:
        return self.constant[None, :] + (self.relative[None, :] * prediction) ** 2

    def scaled(self, factors: ByResponse) -> "PlannedNoise":
        return PlannedNoise(self.constant * factors, self.relative * np.sqrt(factors))


@dataclass(frozen=True)
class Noise:
    """A measurement's variance is `constant + (relative prediction)²`, times a factor if one is estimated."""

    constant: Grid
    relative: ByResponse
    planned: PlannedNoise
    factor_of_response: tuple[int, ...] | None = None  # responses with one number share one factor
    testable: bool = True  # whether the variances come from outside the fit, as a χ² test needs
    dof: float = math.inf  # behind a variance that all rows share

    def variance(self, prediction: Grid) -> Grid:
        return self.constant + (self.relative * prediction) ** 2


def unknown(rows: int, unit_variance: ByResponse, units: list[str]) -> Noise:
    """One variance to estimate for each unit among the responses."""
    none = np.zeros(len(units))
    factors = tuple(sorted(set(units)).index(unit) for unit in units)
    constant = np.tile(unit_variance, (rows, 1))
    return Noise(constant, none, PlannedNoise(unit_variance, none), factors, testable=False)


def known(data: Dataset | None, sd: Grid, relative: ByResponse, of_observed: bool) -> Noise:
    """Stated standard deviations and shares. Without data, `sd` is a single row."""
    if data is None:
        return Noise(sd[:0], relative, PlannedNoise(sd[0] ** 2, relative))
    present = data.count > 0
    constant = np.where(present, sd, 0.0) ** 2
    planned = PlannedNoise(constant.sum(axis=0) / present.sum(axis=0), relative)
    if of_observed:
        constant, relative = constant + (relative * data.mean) ** 2, np.zeros_like(relative)
    for row, response in np.argwhere(present & (constant == 0) & (relative == 0)):
        raise InputError(
            f"{data.place(row)}: the standard deviation of {data.responses[response]} is zero, which would "
            "give the row infinite weight. Give an `sd` above zero under [noise], or exclude the row."
        )
    return Noise(np.where(present, constant, 1.0), relative, planned)


def from_replicates(data: Dataset, axis: str | None, pool: bool) -> Noise:
    """Each group's sample variance, or their mean weighted by degrees of freedom."""
    groups = replicate_groups(data, axis)
    constant, pooled, dofs = np.ones_like(data.mean), [], []
    for index, name in enumerate(data.responses):
        counts, _, scatter = group_moments(data, groups, index)
        dof = np.maximum(counts - 1, 0)
        if not scatter.any():
            found = f"its replicates of {name} are identical" if dof.any() else f"it has no replicates of {name}"
            raise InputError(
                f"{data.source}: the noise cannot be estimated, because {found}. Name the column that labels "
                'them with `replicates` under [data], or use kind = "known" or "unknown" under [noise].'
            )
        pooled.append(scatter.sum() / dof.sum())
        dofs.append(dof.sum())
        if pool:
            constant[:, index] = pooled[-1]
            continue
        present = data.count[:, index] > 0
        for row in np.flatnonzero(present & (scatter[groups] == 0)).tolist():
            why = "has identical replicates" if dof[groups[row]] else "has no replicate"
            raise InputError(
                f"{data.place(row)} {why}, so it has no variance of {name} of its own. "
                'Add a replicate, or use kind = "pooled" under [noise].'
            )
        constant[present, index] = scatter[groups[present]] / dof[groups[present]]
    none = np.zeros(len(pooled))
    return Noise(constant, none, PlannedNoise(np.array(pooled), none), dof=min(dofs) if pool else math.inf)
