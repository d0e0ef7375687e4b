"""A finished fit."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from adsorb_jax.core.covariance import Covariance, covariance_from_factor
from adsorb_jax.errors import Notice
from adsorb_jax.estimation.local_fit import LocalFit
from adsorb_jax.estimation.prediction import mesh_notices
from adsorb_jax.estimation.problem import Problem, Vector

_STATIONARY = 0.03  # the step still to take, in standard errors


@dataclass(frozen=True)
class Estimate:
    """If the best fit lies at the end of a ridge, `limit` is the simpler model found there."""

    local_fit: LocalFit
    limit: "tuple[str, Estimate] | None" = None
    covariance_factor: np.ndarray | None = None  # the root of another covariance than Gauss-Newton's
    lower_bounds: Mapping[int, float] = field(default_factory=dict)  # by place, of parameters that may be infinite

    @property
    def problem(self) -> Problem:
        return self.local_fit.problem

    @property
    def failed(self) -> bool:
        return self.local_fit.failed

    @property
    def values(self) -> Vector:
        return self.local_fit.values

    @property
    def named_values(self) -> dict[str, float]:
        return dict(zip(self.problem.names, self.values.tolist(), strict=True))

    @cached_property
    def objective(self) -> float:
        return sum(each.objective for each in self.local_fit.residuals_by_part)

    @cached_property
    def deviance(self) -> float:
        return sum(each.deviance for each in self.local_fit.residuals_by_part)

    @cached_property
    def _linear(self) -> Covariance:
        transform = self.problem.transform
        return covariance_from_factor(
            self.local_fit.factor[:-1, :-1], transform.logarithmic, transform.on_bound(self.local_fit.coordinates)
        )

    @property
    def linear_covariance_factor(self) -> np.ndarray:
        return self._linear.covariance_factor

    @property
    def exact(self) -> bool:
        """Whether the residuals are no more than rounding errors."""
        return abs(self.local_fit.cost) < 1e8 * self.local_fit.rounding + self.local_fit.solver_noise_cost

    @cached_property
    def converged(self) -> bool:
        if self.limit:
            return self.limit[1].converged
        local_fit = self.local_fit
        if not local_fit.converged or not self._linear.identifiable.all() or self.exact:
            return local_fit.converged
        # A descent also stalls against the edge of where the model is defined, which is no minimum.
        gradient = local_fit.factor[:-1, -1] @ local_fit.factor[:-1, :-1]
        return bool(
            np.linalg.norm(gradient @ self._linear.covariance_factor) < max(_STATIONARY, local_fit.unresolved**0.5)
        )

    @property
    def one_sided(self) -> np.ndarray:
        """Which parameters have a lower bound in place of an estimate."""
        return np.isin(np.arange(len(self.values)), list(self.lower_bounds))

    @cached_property
    def mesh_notices(self) -> list[Notice]:
        return [
            notice
            for each in self.local_fit.residuals_by_part
            for notice in mesh_notices(each.part.model, self.values[each.part.index], each.part.data, each.prediction)
        ]

    @cached_property
    def uncertainty(self) -> Covariance:
        if self.limit is None and self.converged:
            covariance_factor = (
                self._linear.covariance_factor if self.covariance_factor is None else self.covariance_factor
            )
            identifiable = self._linear.identifiable & ~self.one_sided
            return dataclasses.replace(self._linear, covariance_factor=covariance_factor, identifiable=identifiable)
        return dataclasses.replace(self._linear, identifiable=np.zeros_like(self._linear.identifiable))

    @property
    def well_determined(self) -> bool:
        errors = self.uncertainty.errors[self.problem.transform.logarithmic & ~self.one_sided]
        return self.converged and bool((errors < 1).all())
