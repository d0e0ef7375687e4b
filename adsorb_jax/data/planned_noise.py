"""The noise of a run that has not been made."""

from collections.abc import Mapping, Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from adsorb_jax.model.base import Values
from adsorb_jax.model.formula import Formula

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

    def input_errors(self, conditions: Values) -> dict[str, Any]:
        written = {name: Formula.parse(text).evaluate(conditions, jnp) for name, text in self.input_formulas}
        return {**self.input_sds, **written}

    def noise_cholesky(
        self, prediction: Float[Array, "samples responses"], conditions: Values, moves: Sequence[Array]
    ) -> Float[Array, "measurements measurements_or_1"]:
        """The covariance's Cholesky factor, or its diagonal as one column. `moves` are the input errors' effects."""
        variance = self.constant[None, :] + (self.relative[None, :] * prediction) ** 2
        known = {**conditions, **self.constants, **dict(zip(dict(self.formulas), prediction.T, strict=False))}
        for index, (_, text) in enumerate(self.formulas):
            variance = variance.at[:, index].add(Formula.parse(text).evaluate(known, jnp))
        factor = jnp.tile(self.factor * jnp.ones(prediction.shape[1]), len(prediction))
        if prediction.size == 1 or (self.correlation is None and not moves):
            return jnp.sqrt((variance.ravel() + sum(each**2 for each in moves)) * factor)[:, None]
        covariance = jnp.diag(variance.ravel())
        if self.correlation is not None:
            sd = jnp.sqrt(variance.ravel())
            covariance = jnp.outer(sd, sd) * jnp.kron(jnp.eye(len(prediction)), self.correlation)
        return jnp.sqrt(factor)[:, None] * jnp.linalg.cholesky(
            covariance + sum(jnp.outer(each, each) for each in moves)
        )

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
