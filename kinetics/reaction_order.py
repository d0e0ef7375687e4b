"""The `reaction_order` kind: one reactant that decays by a power law."""

import dataclasses
from collections.abc import Mapping
from typing import ClassVar, NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

import adsorb_jax as aj
from adsorb_jax.toolkit import Columns, Derived, Values, conversion, require, unit_ratio


class _Law(NamedTuple):
    order: int | None
    equation: str
    half_time: str


_LAWS = {
    "zero_order": _Law(0, "c0 - k time", "c0/(2*k)"),
    "first_order": _Law(1, "c0 exp(-k time)", "log(2)/k"),
    "second_order": _Law(2, "c0 / (1 + k c0 time)", "1/(k*c0)"),
    "nth_order": _Law(None, "(c0^(1 - n) + (n - 1) k time)^(1/(1 - n))", "(2^(n - 1) - 1)/((n - 1)*k*c0^(n - 1))"),
}
_RESPONSES = {"c": "concentration", "ratio": "c over its first value", "absorbance": "in proportion to c"}


def _any_order(time: Array, p: Values) -> Array:
    """Smooth through n = 1. Below it, the reactant runs out."""
    extent = p["k"] * p["c0"] ** (p["n"] - 1) * time
    z = (p["n"] - 1) * extent
    near, spent = jnp.abs(z) < 1e-4, z <= -1
    safe = jnp.where(near | spent, 1.0, z)
    slowing = jnp.where(near, 1 - z / 2 + z**2 / 3 - z**3 / 4, jnp.log1p(safe) / safe)
    return jnp.where(spent, 0.0, p["c0"] * jnp.exp(-extent * slowing))


class ReactionOrder(aj.AbstractModel):
    """What is left of one reactant in a batch, by the integral of dc/dt = -k c^n.

    It assumes a constant temperature and volume, no reverse reaction, and that any other reactant is in excess. `c0` is
    estimated, since the first sample is no more exact than the others. Levenspiel (1999).
    """

    options: ClassVar[Mapping[str, aj.Option]] = {
        "law": aj.Option("the order", lambda: list(_LAWS)),
        "response": aj.Option("what was measured; by default c", lambda: list(_RESPONSES), required=False),
    }

    law: str = eqx.field(static=True)
    response: str = eqx.field(static=True, default="c")
    c_unit: str = eqx.field(static=True, default="mg/L")
    time_unit: str = eqx.field(static=True, default="min")

    @property
    def equation(self) -> str:
        return f"{self.response} = {_LAWS[self.law].equation}"

    @property
    def quantities(self) -> tuple[aj.Quantity, ...]:
        c, order = self.c_unit if self.response == "c" else "", _LAWS[self.law].order
        top = {0: c, 1: "", 2: unit_ratio("", c), None: c and f"({c})^(1-n)"}[order]
        exponent = aj.Quantity("n", "", "order", aj.Domain.REAL, aj.Role.PARAMETER, follows_data=True, scatter=1.0)
        return (
            aj.Quantity("time", self.time_unit, "since the reaction began", aj.Domain.NON_NEGATIVE),
            aj.Quantity("c0", c, "the response at time 0", role=aj.Role.PARAMETER, follows_data=True),
            aj.Quantity(
                "k", f"{top or 1}/{self.time_unit}", "rate constant", role=aj.Role.PARAMETER, follows_data=True
            ),
            *[exponent] * (order is None),
            aj.Quantity(self.response, c, _RESPONSES[self.response], aj.Domain.REAL, aj.Role.RESPONSE),
        )

    @property
    def derived(self) -> tuple[Derived, ...]:
        return (Derived("half_time", _LAWS[self.law].half_time, self.time_unit, "to half of c0"),)

    def in_units(self, units: Mapping[str, str]) -> Self:
        time_unit = units.get("time", self.time_unit)
        conversion(time_unit, "min")  # refuses what is not a time
        return dataclasses.replace(self, c_unit=units.get("c", self.c_unit), time_unit=time_unit)

    def guess(self, data: Columns) -> Mapping[str, float]:
        time, c = data["time"], data[self.response]
        usable = c > 0
        if not usable.any() or not time.max():
            return {}
        c0 = float(c[usable].max())
        later = usable & (time > 0) & (c < c0)
        rate = float(np.median(np.log(c0 / c[later]) / time[later])) if later.any() else 0.1 / time.max()
        order = _LAWS[self.law].order
        return {"c0": c0, "k": rate * (c0 / 2) ** (0 if order is None else 1 - order), "n": 1.0}

    def embed(self, simpler: Mapping[str, float]) -> Mapping[str, float] | None:
        return None if self.law == "nth_order" else {}

    def solve(self, values: Values, accuracy: aj.Accuracy) -> aj.Prediction:
        time, c0, k, order = values["time"], values["c0"], values["k"], _LAWS[self.law].order
        if order is None:
            c = _any_order(time, values)
        else:
            c = c0 - k * time if order == 0 else c0 * jnp.exp(-k * time) if order == 1 else c0 / (1 + k * c0 * time)
        return aj.Prediction({self.response: c}, require(jnp.all(time >= 0), aj.Status.OUT_OF_RANGE))
