"""The errors of the measurements that have been made."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from jaxtyping import Float

from adsorb_jax.data.dataset import Dataset, Grid
from adsorb_jax.data.planned_noise import ByResponse, PlannedNoise
from adsorb_jax.data.replicates import group_moments, replicate_groups
from adsorb_jax.errors import InputError, Notice
from adsorb_jax.model.formula import Formula


@dataclass(frozen=True)
class InputErrors:
    """Standard deviations of inputs. One that is `shared` makes a single error for a whole run."""

    sd: Mapping[str, Float[np.ndarray, " rows"]]
    shared: frozenset[str]
    method: Literal["estimated", "propagated", "ignored"]


@dataclass(frozen=True)
class Noise:
    """A measurement's variance is `constant + (relative prediction)² + formula`, times any estimated factor."""

    constant: Grid
    relative: ByResponse
    planned: PlannedNoise
    factor_of_response: tuple[int, ...] | None = None  # responses with one number share one factor
    testable: bool = True  # whether the variances come from outside the fit, as a χ² test needs
    dof: float = math.inf  # behind a variance that all rows share
    from_replicates: Literal["each", "pooled"] | None = None
    formulas: tuple[str, ...] = ()  # one for each response
    constants: Mapping[str, float] = field(default_factory=dict)  # of the formulas, where given
    correlation: Float[np.ndarray, "responses responses"] | None = None  # within a row
    cell_correlation: Float[np.ndarray, "cells cells"] | None = None  # between all cells, row by row
    combinations: Float[np.ndarray, "responses independent"] | None = None  # for the determinant criterion
    inputs: InputErrors | None = None
    notices: tuple[Notice, ...] = ()

    def variance(self, data: Dataset, prediction: Grid, estimated: Mapping[str, float]) -> Grid:
        variance = self.constant + (self.relative * prediction) ** 2
        known = {
            **data.conditions,
            **self.constants,
            **estimated,
            **dict(zip(data.responses, prediction.T, strict=True)),
        }
        with np.errstate(all="ignore"):
            for index, text in enumerate(self.formulas):
                variance[:, index] += Formula.parse(text).evaluate(known, np)
        return variance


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
    planned = PlannedNoise(np.array(pooled), none)
    if pool:
        return Noise(constant, none, planned, dof=min(dofs), from_replicates="pooled")
    return Noise(constant, none, planned, from_replicates="each")
