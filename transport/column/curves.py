"""Reading a sampled outlet curve: its peak, its moments and its fronts."""

from typing import NamedTuple

import numpy as np
from jaxtyping import ArrayLike, Float

import adsorb_jax as aj
from transport.column.operation import Operation, Run, delay, hold_up, injection_time

Samples = Float[np.ndarray, " samples"]

FEWEST_SAMPLES = 5
_LAST_SHARE = 0.03  # of a stair's samples, which show where it ends


class Moments(NamedTuple):
    area: float
    mean: float
    variance: float
    skewness: float

    @property
    def plates(self) -> float:
        return self.mean**2 / self.variance


class Curve(NamedTuple):
    """Replicates are averaged and gaps dropped, so time rises strictly."""

    time: Samples
    c: Samples

    @classmethod
    def of(cls, time: ArrayLike, c: ArrayLike) -> "Curve":
        known = np.isfinite(time) & np.isfinite(c)
        times, places, counts = np.unique(np.asarray(time)[known], return_inverse=True, return_counts=True)
        return cls(times, np.bincount(places, np.asarray(c)[known], len(times)) / counts)

    @classmethod
    def rise(cls, operation: Operation, run: Run, response: str, baseline: float = 0.0) -> "Curve":
        """A response above that of the preload, on the column's own clock."""
        preload = operation.weights(response, run) @ operation.ends(run)[0]
        return cls.of(run["time"] - delay(run), run[response] - preload - baseline)

    @property
    def noise(self) -> float:
        """A standard deviation, from third differences, which a smooth curve hardly has."""
        return float(np.median(np.abs(np.diff(self.c, 3))) / (0.6745 * np.sqrt(20)))

    @property
    def upright(self) -> "Curve":
        """A dip, as an injection of plain eluent gives, turned into a peak."""
        return self if self.c.max() >= -self.c.min() else Curve(self.time, -self.c)

    @property
    def is_whole(self) -> bool:
        """Whether the samples resolve a peak, and begin and end on its baseline."""
        top = self.c.max()
        return (self.c > top / 10).sum() >= FEWEST_SAMPLES and self.c[[0, -1]].max() < top / 100 + 3 * self.noise

    @property
    def peak(self) -> "Curve":
        """From the apex out to where the baseline is first met. Noise beyond would swamp the higher moments."""
        apex, down = int(self.c.argmax()), np.flatnonzero(self.c <= 0)
        kept = slice(down[down < apex].max(initial=0), down[down > apex].min(initial=len(self.c) - 1) + 1)
        return Curve(self.time[kept], self.c[kept])

    def sides(self, levels: ArrayLike) -> tuple[Samples, Samples]:
        """When the front and the rear, followed from the apex, first fall to each level; NaN if they never do."""
        apex = int(self.c.argmax())
        front, rear = (
            Curve(self.time[part], -self.c[part]).reaches(-np.asarray(levels))
            for part in (slice(apex, None, -1), slice(apex, None))
        )
        return front, rear

    def reaches(self, levels: ArrayLike) -> Samples:
        """When the curve first rises to each level; NaN if it never does, or starts above."""
        after = np.searchsorted(np.maximum.accumulate(self.c), levels)
        found, after = (after > 0) & (after < len(self.c)), np.minimum(after, len(self.c) - 1)
        share = (self.c[after] - levels) / np.where(found, self.c[after] - self.c[after - 1], np.nan)
        return self.time[after] - share * (self.time[after] - self.time[after - 1])

    def area(self, start: float, end: float) -> float:
        """Before the first sample the curve is taken as zero."""
        inner = self.time[(self.time > start) & (self.time < end)]
        times = np.concatenate([[np.clip(self.time[0], start, end)], inner, [end]])
        return float(np.trapezoid(np.interp(times, self.time, self.c), times))

    @property
    def moments(self) -> Moments:
        area = np.trapezoid(self.c, self.time)
        mean = np.trapezoid(self.time * self.c, self.time) / area
        second, third = (np.trapezoid((self.time - mean) ** power * self.c, self.time) / area for power in (2, 3))
        return Moments(float(area), float(mean), float(second), float(third / second**1.5) if second > 0 else np.nan)


def peak_moments(time: ArrayLike, c: ArrayLike) -> Moments:
    """The area, mean time, variance, skewness and plates of the highest peak above a baseline of zero."""
    if np.shape(time) != np.shape(c) or np.ndim(time) != 1:
        raise aj.InputError(
            f"time and c must be lists of one length, not of shapes {np.shape(time)} and {np.shape(c)}."
        )
    curve = Curve.of(time, c)
    if len(curve.c) < FEWEST_SAMPLES or curve.c.max() <= 0 or len(curve.peak.c) < FEWEST_SAMPLES:
        raise aj.InputError(f"Moments need a peak of at least {FEWEST_SAMPLES} samples above the baseline.")
    return curve.peak.moments


class Stair(NamedTuple):
    """One level of the feed. Amounts are rises above the preload."""

    level: float
    reached: float  # by the outlet, at the stair's end
    spread: float  # the standard error of that
    held: float  # by the solid then, per volume of it, if the liquid is at the level
    curve: Curve  # of this stair alone, from 0 to 1, with time since it began


def stairs(operation: Operation, run: Run, curve: Curve, change: float) -> list[Stair]:
    """A stair is read half a hold-up time after the next begins, before the outlet can show that."""
    levels, t0, found = change * np.array([0, *operation.shares]), hold_up(run), []
    starts = injection_time(run) * np.arange(len(operation.shares))
    ends = np.minimum(np.append(starts[1:] + t0 / 2, np.inf), curve.time[-1])
    for place, (start, end, before, level) in enumerate(zip(starts, ends, levels, levels[1:], strict=False)):
        own = (curve.time >= start) & (curve.time <= end)
        if own.sum() < FEWEST_SAMPLES or level == before:
            continue
        last = curve.c[own][-max(round(_LAST_SHARE * own.sum()), 1) :]
        fed = np.diff(levels)[: place + 1] @ (end - starts[: place + 1])
        held = ((fed - curve.area(-np.inf, end)) / t0 - level) / (1 / run["total_porosity"] - 1)
        alone = Curve(curve.time[own] - start, (curve.c[own] - before) / (level - before))
        found.append(Stair(level, float(last.mean()), curve.noise / np.sqrt(len(last)), held, alone))
    return found
