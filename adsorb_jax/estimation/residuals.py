"""The weights that a fit implies, where they depend on it.

That is so for a share of the prediction, propagated input errors, a variance estimated from the
residuals, and the determinant criterion. They are frozen during each descent and renewed until they
settle. Left inside the objective without the logarithm of the variance, they would reward a model
for predicting too much.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from adsorb_jax.data.dataset import Dataset, Grid
from adsorb_jax.data.planned_noise import ByResponse
from adsorb_jax.estimation import noise_blocks
from adsorb_jax.estimation.noise_blocks import Blocks
from adsorb_jax.estimation.objective import TermOutput
from adsorb_jax.estimation.problem import Part, Problem, Vector

_ROUNDING = 1e-15


@dataclass(frozen=True)
class Weighting:
    whitener: Blocks
    input_scale: float = 1.0  # of the inputs' standard deviations, when a factor multiplies every variance


def _largest(data: Dataset) -> ByResponse:
    largest = np.abs(data.mean).max(axis=0)
    return np.where(largest > 0, largest, 1.0)


def _per_measurement(part: Part, cells: Grid) -> ByResponse:
    """The mean of `cells` over all the measurements that share each response's factor."""
    shared = np.array(part.noise.factor_of_response)
    return (np.bincount(shared, cells.sum(axis=0)) / np.bincount(shared, part.data.count.sum(axis=0)))[shared]


def _by_row(part: Part, rows: np.ndarray) -> Blocks:
    """The determinant criterion's whitener: one matrix, with a row for each combination, for all rows."""
    size = len(part.data.responses)
    return noise_blocks.present(part).reshape(-1, size, 1) * np.vstack([rows, np.zeros((size - len(rows), size))])


def law_whitener(part: Part) -> Blocks:
    return part.runs.pack(np.sqrt(part.data.count)).reshape(-1, 1, 1)


def first_weighting(part: Part) -> Weighting:
    """For the first descent, with the measurements standing in for predictions."""
    data, noise = part.data, part.noise
    if part.noise_index:
        return Weighting(law_whitener(part))
    if noise.combinations is not None:
        return Weighting(_by_row(part, noise.combinations.T / (0.01 * _largest(data).max())))
    size = np.where(data.mean < 0, -1, 1) * np.maximum(np.abs(data.mean), 1e-3 * _largest(data))
    variance = noise.variance(data, size, {})
    variance = np.where(variance > 0, variance, (0.01 * _largest(data)) ** 2)
    if not noise.testable:
        variance = variance * _per_measurement(part, data.count * (0.01 * size) ** 2 / variance)
    return Weighting(noise_blocks.whitener(part, noise_blocks.of_means(part, variance, None)))


@dataclass(frozen=True)
class Residuals:
    """One part's residuals at given parameters, and what follows from them."""

    problem: Problem
    part: Part
    values: Vector
    outcome: TermOutput  # as NumPy arrays
    input_scale: float

    @cached_property
    def prediction(self) -> Grid:
        return self.part.runs.unpack(np.asarray(self.outcome.prediction))

    @cached_property
    def residuals(self) -> Grid:
        """Observed less predicted; zero for an empty cell."""
        return np.where(self.part.data.count > 0, self.part.data.mean - self.prediction, 0.0)

    @property
    def constants(self) -> dict[str, float]:
        return {name: float(self.values[index]) for name, index in self.part.noise_index.items()}

    @cached_property
    def stated_variance(self) -> Grid:
        """Of single measurements, before any factor is estimated."""
        noise, data = self.part.noise, self.part.data
        # A share of a prediction of zero, as for a blank, must not weigh infinitely.
        floor = np.where((noise.relative > 0) | bool(noise.formulas), (_ROUNDING * _largest(data)) ** 2, 0.0)
        variance = np.where(data.count > 0, noise.variance(data, self.prediction, self.constants), 1.0)
        return np.where(variance < 0, np.nan, np.maximum(variance, floor))

    @property
    def input_slopes(self) -> np.ndarray:
        """For one stated standard deviation of each input error."""
        return np.asarray(self.outcome.input_slopes) / self.input_scale

    def _whitener(self, factors: ByResponse, with_inputs: bool) -> Blocks:
        slopes = self.input_slopes * np.sqrt(factors[0]) if with_inputs else None
        return noise_blocks.whitener(
            self.part, noise_blocks.of_means(self.part, self.stated_variance * factors, slopes)
        )

    @property
    def _propagates(self) -> bool:
        return self.part.noise.inputs is not None and self.part.noise.inputs.method == "propagated"

    @cached_property
    def stated_whitener(self) -> Blocks:
        return self._whitener(np.ones(1), self._propagates)

    @cached_property
    def whitened(self) -> Grid:
        """Residuals in stated standard deviations."""
        runs = self.part.runs
        return runs.unpack(noise_blocks.apply(self.stated_whitener, runs.pack(self.residuals)))

    @cached_property
    def squares(self) -> Grid:
        """Each cell's share of S. The adjustments of a run's inputs count with its first row."""
        squares = self.whitened**2 + self.part.data.scatter / self.stated_variance
        runs, first_rows = np.unique(self.part.runs.run_of_row, return_index=True)
        squares[first_rows, 0] += np.sum(np.square(self.outcome.adjustment)[runs], axis=1) * self.input_scale**2
        return squares

    @property
    def _cross_products(self) -> np.ndarray:
        combined = self.residuals @ np.asarray(self.part.noise.combinations)
        return combined.T @ combined

    @property
    def objective(self) -> float:
        """S, or the determinant that takes its place."""
        by_determinant = self.part.noise.combinations is not None
        return float(np.linalg.det(self._cross_products) if by_determinant else self.squares.sum())

    @cached_property
    def factors(self) -> ByResponse:
        """S/ν for each set of responses that share a factor, ν being split by numbers of measurements."""
        part, data = self.part, self.part.data
        if part.noise.factor_of_response is None:
            return np.ones(len(data.responses))
        # The floor keeps exact data from giving a variance of zero.
        rounding = data.count * (_ROUNDING * _largest(data)) ** 2 / self.stated_variance.max(axis=0)
        return _per_measurement(part, np.maximum(self.squares, rounding)) * self.problem.size / self.problem.dof

    @cached_property
    def weighting(self) -> Weighting:
        part = self.part
        if part.noise_index:
            return Weighting(law_whitener(part))
        if part.noise.combinations is None:
            return Weighting(self._whitener(self.factors, self._propagates), float(np.sqrt(self.factors[0])))
        spread, directions = np.linalg.eigh(self._cross_products / len(self.residuals))
        spread = np.maximum(spread, 1e-24 * spread.max() + 1e-300) * self.problem.size / self.problem.dof
        return Weighting(_by_row(part, (directions / np.sqrt(spread)) @ directions.T @ part.noise.combinations.T))

    @property
    def deviance(self) -> float:
        """-2 ln of the Gaussian likelihood, with whatever the residuals estimate at its most likely value."""
        part, data = self.part, self.part.data
        if part.noise.combinations is not None:
            spread = 2 * np.pi * self._cross_products / len(self.residuals)
            return float(len(self.residuals) * np.linalg.slogdet(spread)[1] + part.size)
        factors = self.factors * (self.problem.dof / self.problem.size if part.scales_covariance else 1.0)
        # Adjusted inputs are integrated out, which to first order is the same as propagating their errors.
        whitener = self._whitener(factors, self._propagates or part.has_errors_in_variables)
        pivots = np.diagonal(whitener, axis1=1, axis2=2).ravel()[noise_blocks.present(part).ravel()]
        within = np.maximum(data.count - 1, 0) * np.log(self.stated_variance * factors) + np.log(
            np.maximum(data.count, 1)
        )
        return float((self.squares / factors + within).sum() - 2 * np.log(pivots).sum() + data.size * np.log(2 * np.pi))
