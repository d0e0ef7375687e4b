"""What a fit is given, in the model's working units."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from jaxtyping import Float, Int

from adsorb_jax.data.dataset import Dataset
from adsorb_jax.data.noise import Noise
from adsorb_jax.data.runs import Runs
from adsorb_jax.model.base import Columns
from adsorb_jax.model.bound import BoundModel
from adsorb_jax.model.quantity import Domain, Quantity

Vector = Float[np.ndarray, " parameters"]

_LARGEST_LOG = 690.0


@dataclass(frozen=True)
class Parameter:
    """An estimated quantity. `value` starts the fit, and with `prior_sd` is the centre of a normal prior."""

    quantity: Quantity
    value: float | None = None
    low: float = -math.inf
    high: float = math.inf
    prior_sd: float | None = None
    alias: str | None = None  # such as k[treated], where the quantity's name is not enough

    @property
    def name(self) -> str:
        return self.alias or self.quantity.name


class ParameterTransform:
    """The optimiser's view of the parameters: logarithms of the positive ones, within a box."""

    def __init__(self, parameters: Sequence[Parameter]) -> None:
        self.logarithmic = np.array([each.quantity.domain is Domain.POSITIVE or each.low > 0 for each in parameters])
        limits = np.array([each.quantity.domain.bounds for each in parameters]).reshape(-1, 2)
        self.low = self.of(np.maximum(limits[:, 0], [each.low for each in parameters]))
        self.high = self.of(np.minimum(limits[:, 1], [each.high for each in parameters]))
        self.prior_mean = np.array([each.value if each.prior_sd else 0.0 for each in parameters], dtype=float)
        self.prior_weight = np.array([1 / each.prior_sd if each.prior_sd else 0.0 for each in parameters])

    def of(self, values: Vector) -> Vector:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(self.logarithmic, np.clip(np.log(values), -_LARGEST_LOG, _LARGEST_LOG), values)

    def values(self, coordinates: Vector) -> Vector:
        return np.where(self.logarithmic, np.exp(np.where(self.logarithmic, coordinates, 0.0)), coordinates)

    def scale(self, values: Vector) -> Vector:
        """The change in each parameter for a unit change in its coordinate."""
        return np.where(self.logarithmic, values, 1.0)

    def on_bound(self, coordinates: Vector) -> np.ndarray:
        """Which parameters rest on a real bound. The limits of floating point are not one."""
        runaway = self.logarithmic & (np.abs(coordinates) >= _LARGEST_LOG)
        return ((coordinates <= self.low) | (coordinates >= self.high)) & ~runaway


@dataclass(frozen=True)
class Part:
    """One model measured by one data set. `index` says which of the problem's parameters each row uses."""

    name: str
    model: BoundModel
    data: Dataset
    noise: Noise
    index: Int[np.ndarray, "rows estimated"]
    noise_index: Mapping[str, int] = field(default_factory=dict)  # of the variance formulas' estimated constants

    @cached_property
    def runs(self) -> Runs:
        return Runs.of(self.data, self.model.model.axis, self.noise.inputs.shared if self.noise.inputs else ())

    @property
    def size(self) -> int:
        """The number of independent measurements."""
        combinations = self.noise.combinations
        return self.data.size if combinations is None else len(self.data.mean) * combinations.shape[1]

    @property
    def has_errors_in_variables(self) -> bool:
        return self.noise.inputs is not None and self.noise.inputs.method == "estimated"

    @property
    def scales_covariance(self) -> bool:
        """Whether the size of the noise comes from the residuals, outside the parameters."""
        return self.noise.factor_of_response is not None or self.noise.combinations is not None


@dataclass(frozen=True)
class Problem:
    """Parts that share parameters. Most problems have one."""

    parts: tuple[Part, ...]
    parameters: tuple[Parameter, ...]
    loose: bool = False  # solve at screening accuracy, to look for the right basin

    @cached_property
    def coordinates(self) -> ParameterTransform:
        return ParameterTransform(self.parameters)

    @property
    def names(self) -> list[str]:
        return [each.name for each in self.parameters]

    @property
    def size(self) -> int:
        return sum(part.size for part in self.parts)

    @property
    def dof(self) -> int:
        return self.size - len(self.parameters)

    @property
    def scales_covariance(self) -> bool:
        return any(part.scales_covariance for part in self.parts)

    @property
    def solver_noise(self) -> float:
        """Above zero if a model is solved on a mesh, which is dear, and smooth in its parameters only to this share."""
        return max(part.model.model.solver_noise for part in self.parts)

    @property
    def testable(self) -> bool:
        return all(part.noise.testable for part in self.parts)

    @property
    def plain_part(self) -> Part | None:
        """The only part, if its model's parameters are exactly the problem's."""
        part, *others = self.parts
        return part if not others and list(part.model.estimated) == self.names else None

    def columns(self, part: Part) -> Columns:
        """What a model guesses from. A condition that is being estimated stands in at its starting value."""
        starts = np.array([each.value or 1.0 for each in self.parameters])[part.index]
        columns = dict(zip(part.model.estimated, starts.T, strict=True)) | part.data.columns()
        return {name: each[part.data.count.any(axis=1)] for name, each in columns.items()}
