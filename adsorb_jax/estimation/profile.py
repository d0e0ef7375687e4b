"""Profile likelihood: how far parameters can go, the others refitted, before the cost has risen by a given amount."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from jaxtyping import Float

from adsorb_jax.core.transforms import LARGEST_LOG
from adsorb_jax.estimation.estimate import Estimate
from adsorb_jax.estimation.local_fit import LocalFit, descend_each
from adsorb_jax.estimation.problem import Vector

_STEPS = 300
_MOST_ROUNDS = 150
_FAR_IN_LOGARITHMS = 40.0
_FAR_IN_MAGNITUDES = 1e6
_FAR_IN_SCATTERS = 25.0  # of an energy or an order, which stands in an exponent and soon overflows
_OVERFLOWING = 300.0  # the logarithm of a parameter that no measurement supports
_FAR_IN_ELLIPSES = 1000.0
_RAYS = 32
_PRECISION_OF_AN_OUTLINE = 2e-3
_SUSPECT = 3.0  # times the target
_PRECISION = 1e-7  # of the root of the rise
_PRECISION_FOR_SOLVER_NOISE = 300.0  # a signal is about that many times its noise


@dataclass(frozen=True)
class ProfileLimit:
    """One end of a profile. Only at a `limit` did the cost rise enough; `values` is the last point inside."""

    end: Literal["limit", "unbounded", "bound"]
    values: Vector
    lowest_cost: float


class Walk:
    """Along a ray from the estimate: strides that double until they overshoot, then a bracketed secant.

    The `held` coordinates follow `direction`, and the others are refitted. The ray is `room` long, and `open_ended` if
    no bound ends it. Doubling begins after `head_start`.
    """

    def __init__(
        self,
        fit: Estimate,
        direction: Vector,
        held: np.ndarray,
        threshold: float,
        stride: float,
        far: float,
        precision: float = _PRECISION,
        head_start: float = 0.0,
    ) -> None:
        transform, self.origin = fit.problem.transform, fit.local_fit
        self.direction, self.held, self.target, self.head_start = direction, held, math.sqrt(threshold), head_start
        self.precision = precision
        self.rounding_only = fit.exact and fit.problem.scales_covariance and fit.uncertainty.has_error[held].all()
        moving = held & (direction != 0)
        walls = np.where(direction > 0, transform.high, transform.low)[moving]
        reaches = (walls - self.origin.coordinates[moving]) / direction[moving]
        overflows = transform.logarithmic[moving] & (np.abs(walls) >= LARGEST_LOG)
        self.open_ended = far < reaches.min() or overflows[reaches.argmin()]
        self.room = min(float(reaches.min()), far)
        self.inside = self.before = 0.0, 0.0, self.origin.coordinates  # a distance, its height and its point
        self.outside: tuple[float, float] | None = None
        self.lowest, self.distance, self.rounds = self.origin.cost, min(head_start + stride, self.room), 0
        self.end: Literal["limit", "unbounded", "bound"] | None = None

    def starts(self) -> list[Vector]:
        """From the last point inside, and from there onward along the path so far."""
        (near, _, last), (before, _, earlier) = self.inside, self.before
        there = self.origin.coordinates + self.distance * self.direction
        onward = last + (last - earlier) * (self.distance - near) / (near - before) if near != before else there
        return [np.where(self.held, there, each) for each in (last, onward)]

    @staticmethod
    def _overflowing(found: LocalFit) -> bool:
        """Whether the cost has only risen because another parameter cannot follow beyond floating point."""
        gradient = found.factor[:-1, -1] @ found.factor[:-1, :-1]
        far_out = found.problem.transform.logarithmic & (np.abs(found.coordinates) > _OVERFLOWING)
        return bool((far_out & (np.abs(gradient) > 1e-9)).any())

    def take(self, found: LocalFit) -> None:
        self.lowest, self.rounds = min(self.lowest, found.cost), self.rounds + 1
        height = math.sqrt(max(found.cost - self.origin.cost, 0.0))
        if height < self.target * (1 + self.precision):
            self.before, self.inside = self.inside, (self.distance, height, found.coordinates)
            if self.outside and self.outside[1] > _SUSPECT * self.target:
                # A long stride may have landed in another valley, so that point is tried again from here.
                self.distance, self.outside = self.outside[0], None
                if height < self.target * (1 - self.precision):
                    return
        else:
            self.outside = (self.distance, height)
        near, low, _ = self.inside
        if abs(height / self.target - 1) < self.precision:
            self.end = "unbounded" if self._overflowing(found) else "limit"
        elif self.outside is None:
            if near >= self.room:
                self.end = "unbounded" if self.open_ended else "bound"
            self.distance = min(2 * near - self.head_start, self.room)
        else:
            far, high = self.outside
            if far - near <= 1e-10 * far or self.rounds >= _MOST_ROUNDS:
                # Where the cost jumps past the target, the model has stopped being defined.
                far_out = (np.abs(self.inside[2]) > _OVERFLOWING)[self.origin.problem.transform.logarithmic].any()
                self.end = (
                    "limit"
                    if low > (1 - max(1e-3, 10 * self.precision)) * self.target or self.rounding_only
                    else "unbounded"
                    if far_out
                    else "bound"
                )
            share = (self.target - low) / (high - low)
            self.distance = near + (far - near) * (share if self.rounds % 3 and high < _SUSPECT * self.target else 0.5)


def follow(fit: Estimate, walks: Sequence[Walk]) -> list[ProfileLimit]:
    """Take all the walks to their ends together. The fit's weights stay as they are."""
    problem = fit.problem
    while active := [walk for walk in walks if walk.end is None]:
        starts = np.array([start for walk in active for start in walk.starts()])
        held = np.repeat([walk.held for walk in active], 2, axis=0)
        steps, heats = _STEPS // (3 if problem.solver_noise else 1), np.arange(len(starts)) // 2
        found = descend_each(problem, fit.local_fit.weights, starts, steps, held, competing=True, heats=heats)
        for place, walk in enumerate(active):
            walk.take(min(found[2 * place : 2 * place + 2], key=lambda each: each.cost))
    return [ProfileLimit(walk.end or "bound", problem.transform.values(walk.inside[2]), walk.lowest) for walk in walks]


def _along_one(fit: Estimate, index: int, sign: int, threshold: float) -> Walk:
    centre, error, target = fit.local_fit.coordinates[index], fit.uncertainty.errors[index], math.sqrt(threshold)
    logarithmic, held = fit.problem.transform.logarithmic[index], np.arange(len(fit.values)) == index
    size = 1.0 if logarithmic else abs(centre) or 1.0
    far = _FAR_IN_LOGARITHMS if logarithmic else _FAR_IN_MAGNITUDES * np.fmax(size, error)
    if not logarithmic and (scatter := fit.problem.parameters[index].quantity.scatter):
        far = np.fmax(_FAR_IN_SCATTERS * scatter, 2 * target * error)
    if not fit.uncertainty.identifiable[index] and logarithmic:
        far += abs(centre)  # it may have to come all the way back from the end of a ridge
    stride = min(error * target, size) / 2 if error > 0 else size / 2
    precision = max(_PRECISION, _PRECISION_FOR_SOLVER_NOISE * fit.problem.solver_noise)
    return Walk(fit, 1.0 * sign * held, held, threshold, stride, far, precision)


def profile(fit: Estimate, threshold: float) -> list[tuple[ProfileLimit, ProfileLimit]]:
    """The lower and upper limit of each parameter's profile likelihood."""
    limits = follow(
        fit, [_along_one(fit, index, sign, threshold) for index in range(len(fit.values)) for sign in (-1, 1)]
    )
    return list(zip(limits[::2], limits[1::2], strict=True))


def outline(fit: Estimate, pair: list[int], threshold: float) -> Float[np.ndarray, "rays 2"]:
    """The edge of the joint region as two parameters see it, in their coordinates. NaN where a ray finds no edge."""
    root, angles = fit.linear_covariance_factor, np.linspace(0, 2 * np.pi, _RAYS, endpoint=False)
    # Each ray leads to a point of the linear ellipse, with the other parameters following as they would there.
    rays = (
        np.sqrt(threshold)
        * np.column_stack([np.cos(angles), np.sin(angles)])
        @ (root @ np.linalg.qr(root[pair].T)[0]).T
    )
    held = np.isin(np.arange(len(root)), pair)
    limits = follow(
        fit, [Walk(fit, ray, held, threshold, 1.0, _FAR_IN_ELLIPSES, _PRECISION_OF_AN_OUTLINE) for ray in rays]
    )
    return np.array([fit.problem.transform.of(e.values)[pair] * (1 if e.end == "limit" else np.nan) for e in limits])
