"""The conditions that an experimenter may choose, in the units that they are reported in."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Float

Points = Float[np.ndarray, "*batch variables"]

_FEWEST_LEVELS = 4


@dataclass(frozen=True)
class Range:
    """Any value from `low` to `high`. `points` and `logarithmic` lay out a sweep's grid."""

    low: float
    high: float
    points: int
    logarithmic: bool

    def grid(self) -> Float[np.ndarray, " levels"]:
        return (np.geomspace if self.logarithmic else np.linspace)(self.low, self.high, self.points)

    def probes(self, count: int) -> Float[np.ndarray, " levels"]:
        """Levels for a search. Peaks are often narrow near zero, so most are spaced geometrically."""
        even = np.linspace(self.low, self.high, max(count // 3, 3))
        if self.low < 0:
            return np.linspace(self.low, self.high, count)
        geometric = np.geomspace(self.low or 1e-5 * self.high, self.high, count - len(even) + 2)
        return np.unique(np.concatenate([even, geometric]))

    def to_unit(self, values: np.ndarray) -> np.ndarray:
        if self.low > 0:
            return np.log(values / self.low) / math.log(self.high / self.low)
        return (values - self.low) / (self.high - self.low)

    def from_unit(self, unit: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Values, and their slopes against the unit coordinate."""
        if self.low > 0:
            values = self.low * (self.high / self.low) ** unit
            slopes = values * math.log(self.high / self.low)
        else:
            values, slopes = (
                self.low + (self.high - self.low) * unit,
                np.full_like(unit, self.high - self.low),
            )
        return np.where(unit >= 1, self.high, values), slopes


@dataclass(frozen=True)
class Grid:
    """Every combination of the variables' levels, the last varying fastest. It is never held whole."""

    levels: Mapping[str, Float[np.ndarray, " levels"]]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(each) for each in self.levels.values())

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def columns(self, candidates: range) -> dict[str, Float[np.ndarray, " candidates"]]:
        columns, stride = {}, self.size
        for name, levels in self.levels.items():
            # Each level lasts for `stride` candidates; repeating is several times cheaper than dividing.
            stride //= len(levels)
            first, last = candidates.start // stride, (candidates.stop - 1) // stride
            values = np.resize(np.roll(levels, -(first % len(levels))), last - first + 1)
            if stride > 1:
                edges = np.clip(np.arange(first, last + 2) * stride, candidates.start, candidates.stop)
                values = np.repeat(values, np.diff(edges))
            columns[name] = values
        return columns


@dataclass(frozen=True)
class Space:
    """Each variable is a range, or a list of the only values allowed."""

    variables: Mapping[str, Range | tuple[float, ...]]

    @cached_property
    def ranges(self) -> dict[int, Range]:
        """The continuous variables, by position."""
        return {index: each for index, each in enumerate(self.variables.values()) if isinstance(each, Range)}

    def grid(self) -> Grid:
        return Grid(
            {name: each.grid() if isinstance(each, Range) else np.array(each) for name, each in self.variables.items()}
        )

    def probes(self, budget: int) -> Grid:
        """A grid of about `budget` candidates for a search to start from; lists are kept whole."""
        listed = math.prod(len(each) for each in self.variables.values() if not isinstance(each, Range))
        count = int((max(budget / listed, budget / 16)) ** (1 / max(len(self.ranges), 1)))
        return Grid(
            {
                name: each.probes(max(count, _FEWEST_LEVELS)) if isinstance(each, Range) else np.array(each)
                for name, each in self.variables.items()
            }
        )

    def to_unit(self, points: Points) -> Points:
        unit = np.zeros_like(points)
        for index, variable in self.ranges.items():
            unit[..., index] = np.clip(variable.to_unit(points[..., index]), 0.0, 1.0)
        return unit

    def from_unit(self, unit: Points, listed: Points) -> tuple[Points, Points]:
        """Points and their slopes against `unit`. List variables keep their values in `listed`."""
        points, slopes = listed.copy(), np.zeros_like(listed)
        for index, variable in self.ranges.items():
            points[..., index], slopes[..., index] = variable.from_unit(unit[..., index])
        return points, slopes
