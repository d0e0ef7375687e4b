"""A finished fit."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from adsorb_jax.core.covariance import HOPELESS_RELATIVE_ERROR, Covariance, covariance_from_factor
from adsorb_jax.errors import Notice
from adsorb_jax.estimation.local_fit import LocalFit, descend_each
from adsorb_jax.estimation.prediction import finer_gap, mesh_notices
from adsorb_jax.estimation.problem import Problem, Vector

_STATIONARY = 0.03  # the step still to take, in standard errors


@dataclass(frozen=True)
class Estimate:
    """If the best fit lies at the end of a ridge, `limit` is the simpler model found there."""

    local_fit: LocalFit
    limit: "tuple[str, Estimate] | None" = None
    covariance_factor: np.ndarray | None = None  # the root of another covariance than Gauss-Newton's
    lower_bounds: Mapping[int, float] = field(default_factory=dict)  # by place, of parameters that may be infinite
    others: tuple[LocalFit, ...] = ()  # distinct minima that fit about as well
    notices: tuple[Notice, ...] = ()  # of the approximations that it rests on
    propagated: "Estimate | None" = None  # the fit with propagated input errors that this one replaced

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
        found = covariance_from_factor(
            self.local_fit.factor[:-1, :-1], transform.logarithmic, transform.on_bound(self.local_fit.coordinates)
        )
        with np.errstate(all="ignore"):
            doubted = ~transform.logarithmic & (found.errors > HOPELESS_RELATIVE_ERROR * np.abs(self.values))
        lost = [place for place in np.flatnonzero(doubted).tolist() if not self._is_merely_small(found, place)]
        return dataclasses.replace(found, identifiable=found.identifiable & ~np.isin(np.arange(len(doubted)), lost))

    def _is_merely_small(self, found: Covariance, place: int) -> bool:
        """Whether an error far above its parameter is true. If so, moving by it raises the cost as it predicts."""
        fit, transform = self.local_fit, self.problem.transform
        root, alone = found.covariance_factor, np.linalg.norm(fit.factor[:-1, place])
        with np.errstate(all="ignore"):
            moves = [root @ (root[place] / np.linalg.norm(root[place]))]
            moves += [np.eye(len(root))[place] / alone] * bool(alone * abs(self.values[place]) < 1)
            rise = max(1.0, 1e4 * fit.unresolved, 1e10 * fit.rounding)
            points = fit.coordinates + rise**0.5 * np.vstack([moves, np.negative(moves)])
            points = points[((points >= transform.low) & (points <= transform.high) & np.isfinite(points)).all(axis=1)]
        ends = descend_each(self.problem, fit.weights, points, max_steps=1)
        return any(0.2 * rise < each.cost - fit.cost < 5 * rise for each in ends)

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
    def finer_gaps(self) -> list[np.ndarray | None]:
        parts = self.local_fit.residuals_by_part
        return [finer_gap(e.part.model, self.values[e.part.index], e.part.data, e.prediction) for e in parts]

    @cached_property
    def approximation_notices(self) -> list[Notice]:
        """One for each approximation that is too rough for the noise, or for the model's own limit."""
        found = [
            notice
            for each, gap in zip(self.local_fit.residuals_by_part, self.finer_gaps, strict=True)
            if gap is not None
            for notice in mesh_notices(
                each.part.model, self.values[each.part.index], each.part.data, each.prediction, gap
            )
        ]
        return found + [each for each in self.notices if each.code not in {other.code for other in found}]

    @property
    def is_blind(self) -> bool:
        """Whether the data fix none of its parameters, though it has not become a simpler model."""
        return self.converged and not (self.limit or self.uncertainty.has_error.any() or self.lower_bounds)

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
