"""The `breakthrough` kind: empirical laws for the outlet of a fixed bed."""

import dataclasses
from collections.abc import Mapping
from typing import ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax.nn import sigmoid, softplus
from jaxtyping import Array

import adsorb_jax as aj
from adsorb_jax.toolkit import Columns, Derived, Notice, Values, conversion, require, split_concentration

BREAKTHROUGH, EXHAUSTION = 0.05, 0.95  # of the feed

_SHARES = {
    "yoon_nelson": "1 / (1 + exp(k (tau - {x})))",
    "clark": "(1 + (2^m - 1) exp(k (tau - {x})))^(-1/m)",
    "dose_response": "({x}/tau)^a / (1 + ({x}/tau)^a)",
}
# Where each law reaches the share {f} of the feed.
_REACHES = {
    "yoon_nelson": "tau - log(1/{f} - 1)/k",
    "clark": "tau - log(({f}^(-m) - 1)/(2^m - 1))/k",
    "dose_response": "tau*(1/{f} - 1)^(-1/a)",
}


def _share(law: str, x: Array, p: Values) -> Array:
    if law == "dose_response":
        return jnp.where(x > 0, sigmoid(p["a"] * jnp.log(jnp.where(x > 0, x, 1.0) / p["tau"])), 0.0)
    ahead = p["k"] * (p["tau"] - x)
    if law == "yoon_nelson":
        return sigmoid(-ahead)
    doubling = p["m"] * jnp.log(2.0)
    return jnp.exp(-softplus(ahead + doubling + jnp.log(-jnp.expm1(-doubling))) / p["m"])


class Breakthrough(aj.AbstractModel):
    """The outlet of a fixed bed after a step in its feed, by an empirical law.

    Yoon and Nelson's (1984) law is c/c0 = 1/(1 + exp(k (tau - t))). Those of Thomas (1944) and of Bohart and Adams
    (1920), as they are fitted today, are the same curve with other constants (Chu 2020). Clark's (1987) and the
    dose-response law (Yan and others 2001) are not symmetric. In each, `tau` is where the outlet is half the feed. They
    assume a clean bed and a steady feed, and their constants describe one run.
    """

    options: ClassVar[Mapping[str, aj.Option]] = {
        "law": aj.Option("the shape of the curve", lambda: list(_SHARES)),
        "along": aj.Option("what the curve runs along; by default time", lambda: ["time", "volume"], required=False),
        "response": aj.Option("the outlet's c (default), or its ratio to c0", lambda: ["c", "ratio"], required=False),
    }

    law: str = eqx.field(static=True)
    along: str = eqx.field(static=True, default="time")
    response: str = eqx.field(static=True, default="c")
    c_unit: str = eqx.field(static=True, default="mg/L")
    x_unit: str | None = eqx.field(static=True, default=None)

    @property
    def _x(self) -> str:
        return {"time": "min", "volume": "mL"}[self.along] if self.x_unit is None else self.x_unit

    @property
    def _flow(self) -> tuple[str, str]:
        """The units of volume and of time."""
        return (split_concentration("c0", self.c_unit)[1], self._x if self.along == "time" else "min")

    @property
    def equation(self) -> str:
        return f"c/c0 = {_SHARES[self.law].format(x=self.along)}"

    @property
    def quantities(self) -> tuple[aj.Quantity, ...]:
        steepness = {"k": (f"1/{self._x}" if self._x else "", "rate constant")}
        shape = {
            "yoon_nelson": steepness,
            "clark": steepness | {"m": ("", "Clark's n - 1; at 1, the curve is Yoon and Nelson's")},
            "dose_response": {"a": ("", "steepness")},
        }[self.law] | {"tau": (self._x, "where the outlet is half the feed")}
        measured = (self.c_unit, "at the outlet") if self.response == "c" else ("", "c/c0 at the outlet")
        return (
            aj.Quantity(self.along, self._x, "since the feed began", aj.Domain.NON_NEGATIVE),
            aj.Quantity("c0", self.c_unit, "of the feed", optional=self.response == "ratio"),
            aj.Quantity("flow", "/".join(self._flow), "of the feed", optional=True),
            aj.Quantity("mass", "g", "of adsorbent in the bed", optional=True),
            aj.Quantity("length", "cm", "of the bed", optional=True),
            aj.Quantity("diameter", "cm", "of the bed", optional=True),
            *(
                aj.Quantity(name, own[0], own[1], role=aj.Role.PARAMETER, follows_data=True)
                for name, own in shape.items()
            ),
            aj.Quantity(self.response, *measured, aj.Domain.REAL, aj.Role.RESPONSE),
        )

    @property
    def derived(self) -> tuple[Derived, ...]:
        (liquid, time), solute = self._flow, split_concentration("c0", self.c_unit)[0]
        found = [
            Derived(f"{name}_{self.along}", _REACHES[self.law].format(f=share), self._x, f"to c/c0 = {share}")
            for name, share in (("breakthrough", BREAKTHROUGH), ("exhaustion", EXHAUSTION))
        ]
        if self.law == "clark":
            return (
                *found,
                Derived("n", "m + 1", "", "Clark's exponent"),
                Derived("a", "(2^m - 1)*exp(k*tau)", "", "Clark's A; his r is k"),
            )
        if not self._x:  # bed volumes
            return tuple(found)
        per_volume = conversion(self._x, liquid).scale if self.along == "volume" else None
        fed = "tau*c0*flow" if per_volume is None else f"tau*c0*{per_volume:g}"
        if self.law == "dose_response":
            return (*found, Derived("q_yan", f"{fed}/mass", f"{solute}/g", "capacity of the dose-response law"))
        rate = "k/c0" if per_volume is None else f"k*flow/(c0*{per_volume:g})"
        bed = f"({conversion('mL', liquid).scale:g}*length*pi*diameter^2/4)"
        return (
            *found,
            Derived("k_thomas", rate, f"{liquid}/({solute} {time})", "Thomas's rate constant"),
            Derived("q_thomas", f"{fed}/mass", f"{solute}/g", "Thomas's capacity"),
            Derived("k_bohart_adams", rate, f"{liquid}/({solute} {time})", "Bohart and Adams's rate constant"),
            Derived("n_bohart_adams", f"{fed}/{bed}", self.c_unit, "Bohart and Adams's capacity per volume of bed"),
        )

    def in_units(self, units: Mapping[str, str]) -> Self:
        c_unit, x_unit = units.get("c", units.get("c0", self.c_unit)), units.get(self.along, self._x)
        split_concentration("c", c_unit)
        if x_unit or self.along == "time":
            conversion(x_unit, "min" if self.along == "time" else "mL")  # refuses another kind of unit
        return dataclasses.replace(self, c_unit=c_unit, x_unit=x_unit)

    def guess(self, data: Columns) -> Mapping[str, float]:
        x, y = data[self.along], data[self.response]
        usable = np.isfinite(y) & (x > 0)
        if not usable.any() or y[usable].max() <= 0:
            return {}
        x, y = x[usable], y[usable]
        feed = 1.0 if self.response == "ratio" else float(np.median(data["c0"]) if "c0" in data else y.max())
        first, half, last = (float(np.min(x[y >= each * y.max()])) for each in (0.2, 0.5, 0.8))
        k = 2.8 / max(last - first, 0.05 * half)
        tau = half + max(float(np.log(max(2 * feed / y.max() - 1, 1))) / k, 0.0)
        return {"k": k, "tau": tau, "m": 1.0, "a": k * tau, "c0": feed}

    def embed(self, simpler: Mapping[str, float]) -> Mapping[str, float] | None:
        return {**simpler, "m": 1.0} if self.law == "clark" and set(simpler) - {"c0"} == {"k", "tau"} else {}

    def check_data(self, data: Columns) -> list[Notice]:
        x = data[self.along]
        if x.min() <= 3 * np.ptp(x):
            return []
        message = (
            f"The {self.along} runs only from {x.min():g} to {x.max():g}, like the reading of a clock. tau and every "
            "capacity are counted from zero, so subtract the reading at which the feed began."
        )
        return [Notice("late_start", message)]

    def solve(self, values: Values, accuracy: aj.Accuracy) -> aj.Prediction:
        share = _share(self.law, values[self.along], values)
        outlet = share * values["c0"] if self.response == "c" else share
        return aj.Prediction({self.response: outlet}, require(jnp.all(values[self.along] >= 0), aj.Status.OUT_OF_RANGE))
