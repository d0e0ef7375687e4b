"""The conditions that an experimenter may choose, in the units that they are reported in."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from adsorb_jax.planning.levels import Computed, Levels, sobol

Points = Float[np.ndarray, "*batch variables"]
Columns = Mapping[str, Levels]

_FEWEST_LEVELS = 4
_MOST_RANGES_ON_A_GRID = 4
_SCHEDULES = 16
_DEEPEST = 1e-14  # of a range
_PLAIN_WEIGHT = 6.0  # of the whole range, beside a factor of e in the distance to a focus
MOST_LEVELS_HELD = 4_000_000


@dataclass(frozen=True)
class Range:
    """Any value from `low` to `high`. `points` and `logarithmic` lay out a sweep's grid.

    A search moves in a coordinate from 0 to 1, which is stretched around each of the `foci`: a centre and a width.
    """

    low: float
    high: float
    points: int
    logarithmic: bool
    foci: tuple[tuple[float, float], ...] = ()

    def spread(self, shares: np.ndarray) -> np.ndarray:
        """Values on the grid's scale, from `low` at 0 to `high` at 1."""
        if self.logarithmic:
            return np.where(shares >= 1, self.high, self.low * (self.high / self.low) ** shares)
        return np.where(shares >= 1, self.high, self.low + (self.high - self.low) * shares)

    def grid(self) -> Levels:
        if self.points > MOST_LEVELS_HELD:
            return Computed(self.points, lambda start, stop: self.spread(np.arange(start, stop) / (self.points - 1)))
        return (np.geomspace if self.logarithmic else np.linspace)(self.low, self.high, self.points)

    def probes(self, count: int) -> Float[np.ndarray, " levels"]:
        """Levels for a search. Peaks are often narrow near zero, so most are spaced geometrically."""
        even = np.linspace(self.low, self.high, max(count // 3, 3))
        if self.foci:
            stretched = self.from_unit(np.linspace(0, 1, count - len(even) + 2))[0]
            return np.unique(np.concatenate([even, stretched[1:-1]]))
        if self.low < 0:
            return np.linspace(self.low, self.high, count)
        geometric = np.geomspace(self.low or 1e-5 * self.high, self.high, count - len(even) + 2)
        return np.unique(np.concatenate([even, geometric]))

    def towards_zero(self, count: int) -> Float[np.ndarray, " levels"]:
        """Levels over many decades on each side of zero, if the range holds it: a feature there leaves no trace."""
        sides = [each for each in (self.low, self.high) if each and self.low <= 0 <= self.high]
        return np.ravel([each * np.geomspace(_DEEPEST, 1, count // len(sides)) for each in sides])

    def _stretched(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The coordinate before it is scaled to end at 1, and its slope. Near a focus it is logarithmic."""
        plain, (centres, widths) = dataclasses.replace(self, foci=()), np.array(self.foci).T
        unit, away = plain.to_unit(values), (np.asarray(values)[..., None] - centres) / widths
        near = (np.arcsinh(away) - np.arcsinh((self.low - centres) / widths)).sum(axis=-1)
        slopes = _PLAIN_WEIGHT / plain.from_unit(unit)[1] + (1 / (widths * np.hypot(1, away))).sum(axis=-1)
        return _PLAIN_WEIGHT * unit + near, slopes

    @cached_property
    def _table(self) -> tuple[np.ndarray, np.ndarray]:
        """The stretched coordinate at values so close that Newton's method converges from between them."""
        around = [centre + width * np.sinh(np.linspace(-45, 45, 901)) for centre, width in self.foci]
        plain = dataclasses.replace(self, foci=()).from_unit(np.linspace(0, 1, 301))[0]
        values = np.unique(np.clip(np.concatenate([plain, *around]), self.low, self.high))
        return self._stretched(values)[0], values

    def to_unit(self, values: np.ndarray) -> np.ndarray:
        if self.foci:
            return self._stretched(values)[0] / self._table[0][-1]
        if self.low > 0:
            return np.log(values / self.low) / math.log(self.high / self.low)
        return (values - self.low) / (self.high - self.low)

    def from_unit(self, unit: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Values, and their slopes against the unit coordinate."""
        if self.foci:
            length = self._table[0][-1]
            values = np.interp(unit * length, *self._table)
            for _ in range(4):
                reached, slopes = self._stretched(values)
                values = np.clip(values + (unit * length - reached) / slopes, self.low, self.high)
            slopes = length / slopes
        elif self.low > 0:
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
    """Every combination of the factors' levels, the last varying fastest. It is never held whole.

    A factor is one variable, or the columns of a table, which vary together.
    """

    factors: tuple[Columns, ...]
    is_scattered: bool = False  # its points have no neighbours

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(next(iter(each.values()))) for each in self.factors)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def columns(self, candidates: range) -> dict[str, Float[np.ndarray, " candidates"]]:
        columns, stride = {}, self.size
        for factor, count in zip(self.factors, self.shape, strict=True):
            # Each level lasts for `stride` candidates; repeating is several times cheaper than dividing.
            stride //= count
            first, last = candidates.start // stride, (candidates.stop - 1) // stride
            for name, levels in factor.items():
                ahead = levels[first % count : first % count + last - first + 1]
                again = last - first + 1 - len(ahead)
                values = np.concatenate([ahead, np.resize(levels[:again], again)]) if again else ahead
                if stride > 1:
                    edges = np.clip(np.arange(first, last + 2) * stride, candidates.start, candidates.stop)
                    values = np.repeat(values, np.diff(edges))
                columns[name] = values
        return columns

    def points(self) -> Points:
        return np.stack(list(self.columns(range(self.size)).values())).T


class Chain(NamedTuple):
    """Variables in a row: a profile's levels, each within `step` of the last; or with none, its times, which rise."""

    names: tuple[str, ...]
    step: float | None


@dataclass(frozen=True)
class Space:
    """Each variable is a range, or a list of the only values allowed.

    The first `tabled` lists are the columns of a table of candidates. The last `samples` variables
    are the sample times of one run, which must be `gap` apart.
    """

    variables: Mapping[str, Range | Levels]
    tabled: int = 0
    samples: int = 0
    gap: float = 0.0
    chains: tuple[Chain, ...] = ()

    @cached_property
    def ranges(self) -> dict[int, Range]:
        """The continuous variables, by position."""
        return {index: each for index, each in enumerate(self.variables.values()) if isinstance(each, Range)}

    @property
    def listed(self) -> list[int]:
        return [index for index in range(len(self.variables)) if index not in self.ranges]

    def named(self, array: np.ndarray) -> dict[str, np.ndarray]:
        """An array whose second axis runs over the variables, by name."""
        return dict(zip(self.variables, array.swapaxes(0, 1), strict=True))

    def _grid(self, levels_of: Callable[[Range], Levels]) -> Grid:
        levels = [(n, levels_of(each) if isinstance(each, Range) else each) for n, each in self.variables.items()]
        table = [dict(levels[: self.tabled])] if self.tabled else []
        return Grid((*table, *({name: each} for name, each in levels[self.tabled :])))

    def grid(self) -> Grid:
        return self._grid(Range.grid)

    def scattered(self, count: int) -> Grid:
        """`count` Sobol points in the ranges together, crossed with the lists."""
        names, ranges = [list(self.variables)[index] for index in self.ranges], self.ranges.values()
        lists = Space({name: each for name, each in self.variables.items() if name not in names}, self.tabled)

        def levels(variable: Range, shares: Callable[[int, int], np.ndarray]) -> Levels:
            return Computed(count, lambda start, stop: variable.spread(shares(start, stop)))

        return Grid(
            (*lists.grid().factors, dict(zip(names, map(levels, ranges, sobol(count, len(names))), strict=True)))
        )

    def seeds(self, count: int) -> Grid:
        """Sobol points, for more variables than a grid can cover. Optima are often at a bound, so many reach one."""
        names, random = list(self.variables), np.random.default_rng(0)
        shares = [np.clip(1.5 * each(0, count) - 0.25, 0.0, 1.0) for each in sobol(count, len(names))]
        shares[: self.tabled] = [random.random(count)] * self.tabled
        columns = {
            name: each.from_unit(own)[0]
            if isinstance(each, Range)
            else each[:][np.minimum(own * len(each), len(each) - 1).astype(int)]
            for (name, each), own in zip(self.variables.items(), shares, strict=True)
        }
        if self.samples:
            schedules = [self._schedule(self.variables[names[-1]], random) for _ in range(count)]
            columns |= dict(zip(names[-self.samples :], np.array(schedules).T, strict=True))
        for chain in (each for each in self.chains if set(each.names) <= set(names[self.tabled :])):
            levels = np.array([columns[name] for name in chain.names])
            if chain.step is not None:  # the best profiles have few changes, and random ones very many
                changes = random.random(levels.shape) < random.choice([2, 4, len(levels)], count) / len(levels)
                held = np.maximum.accumulate(changes * np.arange(len(levels))[:, None], axis=0)
                levels = np.take_along_axis(levels, held, axis=0)
            else:  # and short pulses
                levels = np.sort(levels, axis=0)
                lengths = np.diff(levels, axis=0) * random.choice([1, 1, 0.3, 0.1], (len(levels) - 1, count))
                levels[1:] = levels[0] + np.cumsum(lengths, axis=0)
            columns |= dict(zip(chain.names, levels, strict=True))
        points = self.chained(np.column_stack(list(columns.values())))
        return Grid((self.named(points),), is_scattered=True)

    def chained(self, points: Points, moved: int | None = None) -> Points:
        """The points with their times in order, and each level within its step of the one nearer to the `moved`."""
        points, names, variables = points.copy(), list(self.variables), list(self.variables.values())
        for chain in (each for each in self.chains if set(each.names) <= set(names[self.tabled :])):
            places, reach = [names.index(name) for name in chain.names], (chain.step or math.inf) * (1 - 1e-9)
            if chain.step is None:
                points[..., places] = np.sort(points[..., places])
            anchor = places.index(moved) if moved in places else 0
            for before, place in [(places[anchor],) * 2, *pairwise(places[anchor:]), *pairwise(places[anchor::-1])]:
                variable, last = variables[place], points[..., before]
                wish = np.clip(points[..., place], last - reach, last + reach)
                if isinstance(variable, Range):
                    points[..., place] = np.clip(wish, variable.low, variable.high)
                else:
                    too_far = np.abs(variable[:] - last[..., None]) > reach * (1 + 2e-9)
                    points[..., place] = variable[:][
                        np.where(too_far, np.inf, np.abs(variable[:] - wish[..., None])).argmin(-1)
                    ]
        return points

    def is_wide(self, grid: Grid, most: int) -> bool:
        """Whether the grid has more than `most` candidates for its many variables, and not for its long lists."""
        return grid.size > most and bool(len(self.ranges) > _MOST_RANGES_ON_A_GRID or self.chains)

    def _levels_each(self, budget: int) -> int:
        listed = self._grid(lambda _: np.zeros(1)).size
        return max(int(max(budget / listed, budget / 16) ** (1 / max(len(self.ranges), 1)) + 1e-9), _FEWEST_LEVELS)

    def coarse(self, budget: int) -> Grid:
        """The stated grid, with fewer points in its ranges if it has many more than `budget` candidates."""
        count = self._levels_each(budget)
        grid = self._grid(lambda each: dataclasses.replace(each, points=min(each.points, count)).grid())
        return self.seeds(budget) if self.is_wide(grid, 16 * budget) else grid

    def survey(self, budget: int) -> Grid:
        """As `probes`, with half of the levels closing in on zero."""
        count = max(self._levels_each(budget) // 2, _FEWEST_LEVELS)
        return self._grid(lambda each: np.unique(np.append(each.probes(count), each.towards_zero(count))))

    def probes(self, budget: int) -> Grid:
        """About `budget` candidates for a search to start from; lists are kept whole."""
        if not self.samples:
            return self._grid(lambda each: each.probes(self._levels_each(budget)))
        # No grid covers so many variables: conditions are crossed with a few random schedules.
        *others, (_, time) = list(self.variables.items())[: len(self.variables) - self.samples + 1]
        conditions = Space(dict(others), self.tabled).probes(budget // _SCHEDULES) if others else Grid(())
        random, names = np.random.default_rng(0), list(self.variables)[len(others) :]
        schedules = [self._schedule(time, random) for _ in range(_SCHEDULES if others else budget)]
        return Grid((*conditions.factors, dict(zip(names, np.array(schedules).T, strict=True))))

    def _schedule(self, time: Range | Levels, random: np.random.Generator) -> np.ndarray:
        """Ascending times that keep the gap, wherever any can."""
        if isinstance(time, Range):
            spare = max(time.high - time.low - self.gap * (self.samples - 1), 0.0)
            shares = (np.sort(random.choice(time.probes(64), self.samples)) - time.low) / (time.high - time.low)
            return np.minimum(time.low + spare * shares + self.gap * np.arange(self.samples), time.high)
        levels, chosen = np.sort(time[:]), [-np.inf]
        for wish in np.sort(random.choice(levels, self.samples)) * (random.random() < 0.8):
            earliest = np.searchsorted(levels, max(wish, chosen[-1] + self.gap * (1 - 1e-13)))
            chosen.append(levels[min(earliest, len(levels) - 1)])
        return np.array(chosen[1:])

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

    def holds(self, points: Points) -> bool:
        """Whether every value is one that its variable allows."""
        return all(
            ((each.low <= own) & (own <= each.high) if isinstance(each, Range) else np.isin(own, each[:])).all()
            for each, own in zip(self.variables.values(), points.T, strict=True)
        )

    def near(self, first: Points, second: Points, distance: float) -> Bool[np.ndarray, "first second"]:
        """Which points agree in every list, and within `distance` of every range."""
        close = np.abs(self.to_unit(first)[:, None] - self.to_unit(second)[None]).max(axis=-1) < distance
        return close & (first[:, None, self.listed] == second[None, :, self.listed]).all(axis=-1)
