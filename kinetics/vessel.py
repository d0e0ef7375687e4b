"""A stirred vessel that may be fed, and whose temperature may follow from its heat balance.

V ρcp dT/dt = Σ (-ΔH) r V + F ρcp (T_feed - T) + UA (T_jacket - T), and dV/dt = F. The feed is taken to have the heat
capacity of the contents, and volumes to add. Fogler (2016).
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

import adsorb_jax as aj
from adsorb_jax.toolkit import TEMPERATURE, Values, conversion, integrate_following, listing

ENERGY = aj.Option(
    "how the temperature is found; by default it is given",
    lambda: ("isothermal", "adiabatic", "jacket"),
    required=False,
)

_KELVINS = 30.0  # the rise that a state of 1 stands for, which changes a usual rate several-fold

Contents = Float[Array, " contents"]
# From the contents, the inputs and the volume over the first: how the contents change, and the kJ released.
Chemistry = Callable[[Contents, Mapping[str, Array], Array], tuple[Contents, Any]]


class Vessel(NamedTuple):
    is_fed: bool = False
    energy: str = "isothermal"

    @property
    def is_heated(self) -> bool:
        return self.energy != "isothermal"

    @property
    def followed(self) -> tuple[str, ...]:
        return (TEMPERATURE.name,) * self.is_heated + ("volume",) * self.is_fed

    @property
    def balance(self) -> list[str]:
        terms = [
            "Σ (-ΔH) r V",
            *["feed_rate ρcp (T_feed - T)"] * self.is_fed,
            *["UA (T_jacket - T)"] * (self.energy == "jacket"),
        ]
        return [*["dV/dtime = feed_rate"] * self.is_fed, *[f"V ρcp dT/dtime = {' + '.join(terms)}"] * self.is_heated]

    def conditions(self, heats: Sequence[str]) -> tuple[aj.Quantity, ...]:
        zero_up = aj.Domain.NON_NEGATIVE
        of_heat = [
            aj.Quantity(TEMPERATURE.name, "K", "at the start"),
            aj.Quantity("heat_capacity", "kJ/(L K)", "ρcp, of the liquid"),
            *(
                aj.Quantity(name, "kJ/mol", "ΔH, below zero if heat is released", aj.Domain.REAL, scatter=30.0)
                for name in heats
            ),
            *[aj.Quantity("feed_temperature", "K", "of the stream")] * self.is_fed,
        ]
        jacket = [aj.Quantity("ua", "W/K", "UA, of the jacket", zero_up), aj.Quantity("jacket_temperature", "K")]
        stream = [aj.Quantity("feed_rate", "mL/min", "of the stream", zero_up)]
        return (*stream * self.is_fed, *of_heat * self.is_heated, *jacket * (self.energy == "jacket"))

    @property
    def responses(self) -> tuple[aj.Quantity, ...]:
        return (
            aj.Quantity("reactor_temperature", "K", "of the liquid", aj.Domain.REAL, aj.Role.RESPONSE),
        ) * self.is_heated

    def course(
        self, chemistry: Chemistry, start: Contents, values: Values, time_unit: str, *limits: Any
    ) -> tuple[Float[Array, "samples contents"], Float[Array, " samples"], dict[str, Array], Int[Array, ""]]:
        """At each sample the contents, the volume over the first and the vessel's own responses; and the status."""
        minutes = conversion(time_unit, "min").scale

        def temperature(rise: Array) -> dict[str, Array]:
            return {TEMPERATURE.name: values[TEMPERATURE.name] + _KELVINS * rise} if self.is_heated else {}

        def rates(state: Array, inputs: Callable[..., Mapping[str, Array]]) -> Array:
            swelling, now = 1 + state[-2], inputs(**temperature(state[-1]))
            change, released = chemistry(state[:-2], now, swelling)
            filling, warming = now["feed_rate"] * minutes / 1000 / now["volume"] if self.is_fed else 0.0, 0.0
            if self.energy == "jacket":
                released += 0.06 * minutes * now["ua"] * (now["jacket_temperature"] - now[TEMPERATURE.name])
            if self.is_heated:
                warming = released / (now["volume"] * now["heat_capacity"])
                warming += filling * (now["feed_temperature"] - now[TEMPERATURE.name]) if self.is_fed else 0.0
            return jnp.append(change, jnp.array([filling, warming / (swelling * _KELVINS)]))

        states, status = integrate_following(rates, jnp.append(start, jnp.zeros(2)), values, *limits)
        own = {"reactor_temperature": temperature(states[:, -1])[TEMPERATURE.name]} if self.is_heated else {}
        return states[:, :-2], 1 + states[:, -2], own, status


def refuse_charges(shapes: Mapping[str, str], charged: Sequence[str]) -> None:
    if fixed := [name for name in shapes if name in charged]:
        raise aj.InputError(f"{listing(fixed)} is charged at the start. To add more, use `semibatch` and `feed_rate`.")
