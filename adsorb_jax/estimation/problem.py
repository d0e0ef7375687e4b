"""What a fit is given, in the model's working units."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Float

from adsorb_jax.data.dataset import Dataset
from adsorb_jax.data.noise import Noise
from adsorb_jax.data.runs import Runs
from adsorb_jax.model.base import Columns
from adsorb_jax.model.bound import BoundModel
from adsorb_jax.model.quantity import Domain, Quantity, Role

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

    @property
    def name(self) -> str:
        return self.quantity.name


class Coordinates:
    """The optimiser's view of the parameters: logarithms of the positive ones, within a box."""

    def __init__(self, parameters: Sequence[Parameter]) -> None:
        self.logarithmic = np.array([each.quantity.domain is Domain.POSITIVE for each in parameters])
        limits = np.array([each.quantity.domain.bounds for each in parameters])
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
class Problem:
    model: BoundModel
    parameters: tuple[Parameter, ...]
    data: Dataset
    noise: Noise

    @cached_property
    def runs(self) -> Runs:
        return Runs.of(self.data, self.model.model.axis)

    @cached_property
    def coordinates(self) -> Coordinates:
        return Coordinates(self.parameters)

    def columns(self) -> Columns:
        """What a model guesses from. A condition that is being estimated stands in at its starting value."""
        guessed = [each for each in self.parameters if each.quantity.role is Role.CONDITION]
        rows = len(self.data.row_numbers)
        return self.data.columns() | {each.name: np.full(rows, each.value or 1.0) for each in guessed}

    @property
    def dof(self) -> int:
        return self.data.size - len(self.parameters)
