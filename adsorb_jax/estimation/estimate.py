"""A finished fit."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from adsorb_jax.errors import Notice
from adsorb_jax.estimation.local_fit import Descent
from adsorb_jax.estimation.prediction import mesh_notices
from adsorb_jax.estimation.problem import Problem, Vector
from adsorb_jax.estimation.uncertainty import Uncertainty, assess

_STATIONARY = 0.03  # the step still to take, in standard errors


@dataclass(frozen=True)
class Estimate:
    """If the best fit lies at the end of a ridge, `limit` is the simpler model found there."""

    descent: Descent
    limit: "tuple[str, Estimate] | None" = None
    spread: np.ndarray | None = None  # the root of another covariance than Gauss-Newton's
    lower_bounds: Mapping[int, float] = field(default_factory=dict)  # by place, of parameters that may be infinite

    @property
    def problem(self) -> Problem:
        return self.descent.problem

    @property
    def failed(self) -> bool:
        return self.descent.failed

    @property
    def values(self) -> Vector:
        return self.descent.values

    @property
    def named_values(self) -> dict[str, float]:
        return dict(zip(self.problem.names, self.values.tolist(), strict=True))

    @cached_property
    def objective(self) -> float:
        return sum(each.objective for each in self.descent.misfits)

    @cached_property
    def deviance(self) -> float:
        return sum(each.deviance for each in self.descent.misfits)

    @cached_property
    def _linear(self) -> Uncertainty:
        return assess(self.descent.factor[:-1, :-1], self.descent.coordinates, self.problem.coordinates)

    @property
    def linear_spread(self) -> np.ndarray:
        return self._linear.spread

    @property
    def exact(self) -> bool:
        """Whether the residuals are no more than rounding errors."""
        return abs(self.descent.cost) < 1e8 * self.descent.rounding + self.descent.jitter_cost

    @cached_property
    def converged(self) -> bool:
        if self.limit:
            return self.limit[1].converged
        descent = self.descent
        if not descent.converged or not self._linear.identifiable.all() or self.exact:
            return descent.converged
        # A descent also stalls against the edge of where the model is defined, which is no minimum.
        gradient = descent.factor[:-1, -1] @ descent.factor[:-1, :-1]
        return bool(np.linalg.norm(gradient @ self._linear.spread) < max(_STATIONARY, descent.unresolved**0.5))

    @property
    def one_sided(self) -> np.ndarray:
        """Which parameters have a lower bound in place of an estimate."""
        return np.isin(np.arange(len(self.values)), list(self.lower_bounds))

    @cached_property
    def mesh_notices(self) -> list[Notice]:
        return [
            notice
            for each in self.descent.misfits
            for notice in mesh_notices(each.part.model, self.values[each.part.index], each.part.data, each.prediction)
        ]

    @cached_property
    def uncertainty(self) -> Uncertainty:
        if self.limit is None and self.converged:
            spread = self._linear.spread if self.spread is None else self.spread
            identifiable = self._linear.identifiable & ~self.one_sided
            return dataclasses.replace(self._linear, spread=spread, identifiable=identifiable)
        return dataclasses.replace(self._linear, identifiable=np.zeros_like(self._linear.identifiable))

    @property
    def well_determined(self) -> bool:
        errors = self.uncertainty.errors[self.problem.coordinates.logarithmic & ~self.one_sided]
        return self.converged and bool((errors < 1).all())
