"""The noise of a run that has not been made."""

from collections.abc import Mapping
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Float

from adsorb_jax.core.noise import NoiseCholesky, noise_cholesky
from adsorb_jax.model.formula import Formula
from adsorb_jax.numerics.arrays import library_of

ByResponse = Float[np.ndarray, " responses"]


class PlannedNoise(eqx.Module):
    """`factor` times the sum of `constant`, (`relative` prediction)², a formula, and propagated input errors."""

    constant: ByResponse
    relative: ByResponse
    factor: Any = 1.0
    constants: Mapping[str, Any] = eqx.field(default_factory=dict)  # of the formulas
    input_sds: Mapping[str, Any] = eqx.field(default_factory=dict)
    correlation: Float[np.ndarray, "responses responses"] | None = None
    formulas: tuple[tuple[str, str], ...] = eqx.field(static=True, default=())  # by response
    input_formulas: tuple[tuple[str, str], ...] = eqx.field(static=True, default=())  # of standard deviations

    def input_errors(self, conditions: Mapping[str, Any], library: Any) -> dict[str, Any]:
        written = {name: Formula.parse(text).evaluate(conditions, library) for name, text in self.input_formulas}
        return {**self.input_sds, **written}

    def cholesky(
        self, prediction: Float[Any, "*runs samples responses"], conditions: Mapping[str, Any], moves: Any
    ) -> NoiseCholesky:
        """Conditions have a last axis for the samples. The columns of `moves` are the input errors' effects."""
        xp, (*runs, samples, responses) = library_of(prediction), prediction.shape
        variance = self.constant + (self.relative * prediction) ** 2
        if self.formulas:
            by_response = xp.moveaxis(prediction, -1, 0)
            known = {**conditions, **self.constants, **dict(zip(dict(self.formulas), by_response, strict=True))}
            written = [Formula.parse(text).evaluate(known, xp) + 0 * by_response[0] for _, text in self.formulas]
            variance = variance + xp.stack(written, axis=-1)
        correlation = None if self.correlation is None else xp.kron(xp.eye(samples), self.correlation)
        factor = xp.tile(self.factor * xp.ones(responses), samples)
        return xp.sqrt(factor)[:, None] * noise_cholesky(variance.reshape(*runs, -1), correlation, moves)

    @property
    def inputs(self) -> set[str]:
        """Those that a run must have a value of."""
        texts = (text for _, text in (*self.formulas, *self.input_formulas))
        named = {name for text in texts for name in Formula.parse(text).names} - {*self.constants, *dict(self.formulas)}
        return {*named, *self.input_sds, *dict(self.input_formulas)}

    @property
    def single_variance(self) -> float | None:
        """The variance of every measurement, if they all have the same."""
        variances = self.constant * self.factor
        varies = self.relative.any() or self.formulas or self.input_sds or self.input_formulas or np.ptp(variances)
        return None if varies or self.correlation is not None else float(variances[0])
