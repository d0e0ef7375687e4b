"""How far each parameter can go, the others refitted, before the cost has risen by a given amount."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from adsorb_jax.estimation.estimate import Estimate
from adsorb_jax.estimation.local_fit import LocalFit, descend_each
from adsorb_jax.estimation.problem import Vector

_STEPS = 300
_MOST_ROUNDS = 150
_FAR_IN_LOGARITHMS = 40.0
_FAR_IN_MAGNITUDES = 1e6
_FAR_IN_SCATTERS = 25.0  # of an energy or an order, which stands in an exponent and soon overflows
_OVERFLOWING = 300.0  # the logarithm of a parameter that no measurement supports
_SUSPECT = 3.0  # times the target
_PRECISION = 1e-7  # of the root of the rise
_PRECISION_FOR_JITTER = 300.0  # a signal is about that many times its noise


@dataclass(frozen=True)
class ProfileLimit:
    """One end of a profile. Only at a `limit` did the cost rise enough; `values` is the last point inside."""

    end: Literal["limit", "unbounded", "bound"]
    values: Vector
    lowest_cost: float


class _Walk:
    """One parameter in one direction: strides that double until they overshoot, then a bracketed secant."""

    def __init__(self, fit: Estimate, index: int, sign: int, target: float) -> None:
        coordinates, self.origin = fit.problem.coordinates, fit.local_fit
        self.index, self.sign, self.target = index, sign, target
        self.precision = max(_PRECISION, _PRECISION_FOR_JITTER * fit.problem.solver_noise)
        self.rounding_only = fit.exact and fit.problem.scales_covariance and fit.uncertainty.has_error[index]
        centre, error = self.origin.coordinates[index], fit.uncertainty.errors[index]
        logarithmic = coordinates.logarithmic[index]
        size = 1.0 if logarithmic else abs(centre) or 1.0
        stride = min(error * target, size) / 2 if error > 0 else size / 2
        far = _FAR_IN_LOGARITHMS if logarithmic else _FAR_IN_MAGNITUDES * np.fmax(size, error)
        if not logarithmic and (scatter := fit.problem.parameters[index].quantity.scatter):
            far = np.fmax(_FAR_IN_SCATTERS * scatter, 2 * target * error)
        if not fit.uncertainty.identifiable[index] and logarithmic:
            far += abs(centre)  # it may have to come all the way back from the end of a ridge
        self.room = abs((coordinates.high if sign > 0 else coordinates.low)[index] - centre)
        self.open_ended = far < self.room or (logarithmic and abs(centre + sign * self.room) > 689)
        self.room = min(self.room, far)
        self.inside, self.before, self.lowest = (
            (0.0, 0.0, self.origin.coordinates),
            self.origin.coordinates,
            self.origin.cost,
        )
        self.outside: tuple[float, float] | None = None
        self.distance, self.rounds = min(stride, self.room), 0
        self.end: Literal["limit", "unbounded", "bound"] | None = None

    def starts(self) -> list[Vector]:
        """From the last point inside, and from there onward along the path so far."""
        last = self.inside[2]
        place = self.origin.coordinates[self.index] + self.sign * self.distance
        moved = last[self.index] - self.before[self.index]
        onward = last + (last - self.before) * ((place - last[self.index]) / moved if moved else 0.0)
        return [np.where(np.arange(len(last)) == self.index, place, each) for each in (last, onward)]

    @staticmethod
    def _overflowing(found: LocalFit) -> bool:
        """Whether the cost has only risen because another parameter cannot follow beyond floating point."""
        gradient = found.factor[:-1, -1] @ found.factor[:-1, :-1]
        far_out = found.problem.coordinates.logarithmic & (np.abs(found.coordinates) > _OVERFLOWING)
        return bool((far_out & (np.abs(gradient) > 1e-9)).any())

    def take(self, found: LocalFit) -> None:
        self.lowest, self.rounds = min(self.lowest, found.cost), self.rounds + 1
        height = math.sqrt(max(found.cost - self.origin.cost, 0.0))
        if height < self.target * (1 + self.precision):
            self.before, self.inside = self.inside[2], (self.distance, height, found.coordinates)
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
            self.distance = min(2 * near, self.room)
        else:
            far, high = self.outside
            if far - near <= 1e-10 * far or self.rounds >= _MOST_ROUNDS:
                # Where the cost jumps past the target, the model has stopped being defined.
                far_out = (np.abs(self.inside[2]) > _OVERFLOWING)[self.origin.problem.coordinates.logarithmic].any()
                self.end = (
                    "limit" if low > 0.999 * self.target or self.rounding_only else "unbounded" if far_out else "bound"
                )
            share = (self.target - low) / (high - low)
            self.distance = near + (far - near) * (share if self.rounds % 3 and high < _SUSPECT * self.target else 0.5)


def profile(fit: Estimate, rise: float) -> list[tuple[ProfileLimit, ProfileLimit]]:
    """Each parameter's lower and upper reach. The fit's weights stay as they are."""
    problem, count = fit.problem, len(fit.values)
    walks = [_Walk(fit, index, sign, math.sqrt(rise)) for index in range(count) for sign in (-1, 1)]
    while active := [walk for walk in walks if walk.end is None]:
        starts = np.array([start for walk in active for start in walk.starts()])
        held = np.repeat(np.eye(count, dtype=bool)[[walk.index for walk in active]], 2, axis=0)
        found = descend_each(problem, fit.local_fit.weights, starts, _STEPS, held)
        for place, walk in enumerate(active):
            walk.take(min(found[2 * place : 2 * place + 2], key=lambda each: each.cost))
    reaches = [
        ProfileLimit(walk.end or "bound", problem.coordinates.values(walk.inside[2]), walk.lowest) for walk in walks
    ]
    return list(zip(reaches[::2], reaches[1::2], strict=True))
