"""Another package's models: a dynamic one with two responses, and an isotherm. It uses public names only."""

from typing import ClassVar

import jax.numpy as jnp

import adsorb_jax as aj

ENTRY_POINTS = """
[adsorb_jax.models]
series = tests.plugin:Series
[adsorb_jax.isotherms]
root = tests.plugin:Root
"""


class Series(aj.AbstractModel):
    """A to B to C, first order."""

    axis: ClassVar[str] = "time"

    @property
    def equation(self):
        return "a' = -k1 a, b' = k1 a - k2 b"

    @property
    def quantities(self):
        return (
            aj.Quantity("a0", "mol/L"),
            aj.Quantity("time", "min", domain=aj.Domain.NON_NEGATIVE),
            aj.Quantity("k1", "1/min", role=aj.Role.PARAMETER),
            aj.Quantity("k2", "1/min", role=aj.Role.PARAMETER),
            aj.Quantity("a", "mol/L", domain=aj.Domain.REAL, role=aj.Role.RESPONSE),
            aj.Quantity("b", "mol/L", domain=aj.Domain.REAL, role=aj.Role.RESPONSE),
        )

    def solve(self, values, accuracy):
        a0, time, k1, k2 = (values[name] for name in ("a0", "time", "k1", "k2"))
        b = a0 * k1 / (k2 - k1) * (jnp.exp(-k1 * time) - jnp.exp(-k2 * time))
        return aj.Prediction({"a": a0 * jnp.exp(-k1 * time), "b": b})


class Root(aj.AbstractIsotherm):
    equation: ClassVar[str] = "q = k sqrt(c)"
    parameters: ClassVar[dict] = {"k": ("", "scale")}

    def loading(self, c, p):
        return p["k"] * jnp.sqrt(c)
