"""The variance of a measurement that has not been made."""

from collections.abc import Mapping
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
    formulas: tuple[tuple[str, str], ...] = eqx.field(static=True, default=())  # by response
    input_formulas: tuple[tuple[str, str], ...] = eqx.field(static=True, default=())  # of standard deviations

    def input_errors(self, conditions: Values) -> dict[str, Any]:
        written = {name: Formula.parse(text).evaluate(conditions, jnp) for name, text in self.input_formulas}
        return {**self.input_sds, **written}

    @property
    def has_input_errors(self) -> bool:
        return bool(self.input_sds or self.input_formulas)

    def variance(
        self, prediction: Float[Array, "samples responses"], conditions: Values, propagated: Any = 0.0
    ) -> Float[Array, "samples responses"]:
        variance = self.constant[None, :] + (self.relative[None, :] * prediction) ** 2 + propagated
        known = {**conditions, **self.constants, **dict(zip(dict(self.formulas), prediction.T, strict=False))}
        for index, (_, text) in enumerate(self.formulas):
            variance = variance.at[:, index].add(Formula.parse(text).evaluate(known, jnp))
        return variance * (self.factor * jnp.ones(prediction.shape[1]))[None, :]
