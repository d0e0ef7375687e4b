"""The `uptake` kind: empirical laws for one curve of loading against time."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import ClassVar, NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

import adsorb_jax as aj
from adsorb_jax.toolkit import Columns, Derived, Values, conversion, require, require_loading, unit_ratio


class _Law(NamedTuple):
    """Units are templates over {q}, {per_q} and {t}. `guess` takes the highest q and the time to half of it."""

    equation: str
    parameters: Mapping[str, tuple[str, str]]  # name: (unit, description)
    loading: Callable[[Array, Values], Array]
    guess: Callable[[float, float], Mapping[str, float]]
    derived: tuple[Derived, ...] = ()


def _root(time: Array) -> Array:
    """With a finite derivative at zero."""
    return jnp.where(time > 0, jnp.sqrt(jnp.where(time > 0, time, 1.0)), 0.0)


def _avrami(time: Array, p: Values) -> Array:
    extent = jnp.exp(jnp.minimum(p["n"] * jnp.log(p["k"] * jnp.where(time > 0, time, 1.0)), 7.0))
    return jnp.where(time > 0, -p["q_e"] * jnp.expm1(-extent), 0.0)


_PLATEAU = ("{q}", "loading at equilibrium")
_LAWS = {
    "pseudo_first_order": _Law(
        "q = q_e (1 - exp(-k time))",
        {"q_e": _PLATEAU, "k": ("1/{t}", "rate constant")},
        lambda time, p: -p["q_e"] * jnp.expm1(-p["k"] * time),
        lambda q, time: {"q_e": q, "k": 0.7 / time},
        (
            Derived("initial_rate", "k*q_e", "{q}/{t}", "slope at time 0"),
            Derived("half_time", "log(2)/k", "{t}", "to half of q_e"),
        ),
    ),
    "pseudo_second_order": _Law(
        "q = k q_e^2 time / (1 + k q_e time)",
        {"q_e": _PLATEAU, "k": ("{per_q}/{t}", "rate constant")},
        lambda time, p: p["q_e"] * (p["k"] * p["q_e"] * time) / (1 + p["k"] * p["q_e"] * time),
        lambda q, time: {"q_e": 1.2 * q, "k": 1 / (q * time)},
        (
            Derived("initial_rate", "k*q_e^2", "{q}/{t}", "slope at time 0"),
            Derived("half_time", "1/(k*q_e)", "{t}", "to half of q_e"),
        ),
    ),
    "elovich": _Law(
        "q = ln(1 + alpha beta time) / beta",
        {"alpha": ("{q}/{t}", "initial rate"), "beta": ("{per_q}", "fall in ln(rate) for a unit of loading")},
        lambda time, p: jnp.log1p(p["alpha"] * p["beta"] * time) / p["beta"],
        lambda q, time: {"alpha": q / time, "beta": 3 / q},
        (Derived("t0", "1/(alpha*beta)", "{t}", "of the long-time form q = ln(time/t0) / beta"),),
    ),
    "weber_morris": _Law(
        "q = k sqrt(time) + intercept",
        {"k": ("{q}/{t}^0.5", "slope against the root of time"), "intercept": ("{q}", "loading at time 0")},
        lambda time, p: p["k"] * _root(time) + p["intercept"],
        lambda q, time: {"k": q / (2 * time**0.5), "intercept": 0.0},
    ),
    "avrami": _Law(
        "q = q_e (1 - exp(-(k time)^n))",
        {"q_e": _PLATEAU, "k": ("1/{t}", "rate constant"), "n": ("", "exponent")},
        _avrami,
        lambda q, time: {"q_e": q, "k": 0.7 / time, "n": 1.0},
        (Derived("half_time", "log(2)^(1/n)/k", "{t}", "to half of q_e"),),
    ),
}


class Uptake(aj.AbstractModel):
    """The loading q against time in one run, by an empirical law that knows neither dose nor particle.

    The pseudo-first order law is q = q_e (1 - exp(-k t)) (Lagergren 1898), and the pseudo-second q = q_e² k t / (1 +
    q_e k t) (Ho and McKay 1999); `equation` gives each of the others. Their constants describe one curve, and change
    with the run's conditions.
    """

    options: ClassVar[Mapping[str, aj.Option]] = {"law": aj.Option("the shape of the curve", lambda: list(_LAWS))}

    law: str = eqx.field(static=True)
    q_unit: str = eqx.field(static=True, default="mg/g")
    time_unit: str = eqx.field(static=True, default="min")

    def _unit(self, template: str) -> str:
        return template.format(q=self.q_unit, per_q=unit_ratio("", self.q_unit), t=self.time_unit)

    @property
    def equation(self) -> str:
        return _LAWS[self.law].equation

    @property
    def quantities(self) -> tuple[aj.Quantity, ...]:
        parameters = (
            aj.Quantity(
                name,
                self._unit(unit),
                description,
                aj.Domain.REAL if name == "intercept" else aj.Domain.POSITIVE,
                aj.Role.PARAMETER,
                follows_data=True,
            )
            for name, (unit, description) in _LAWS[self.law].parameters.items()
        )
        return (
            aj.Quantity("time", self.time_unit, "since the adsorbent was added", aj.Domain.NON_NEGATIVE),
            *parameters,
            aj.Quantity("q", self.q_unit, "amount adsorbed", aj.Domain.REAL, aj.Role.RESPONSE),
        )

    @property
    def derived(self) -> tuple[Derived, ...]:
        return tuple(dataclasses.replace(each, unit=self._unit(each.unit)) for each in _LAWS[self.law].derived)

    def in_units(self, units: Mapping[str, str]) -> Self:
        q_unit, time_unit = units.get("q", self.q_unit), units.get("time", self.time_unit)
        require_loading(q_unit)
        conversion(time_unit, "min")  # refuses what is not a time
        return dataclasses.replace(self, q_unit=q_unit, time_unit=time_unit)

    def guess(self, data: Columns) -> Mapping[str, float]:
        q, time = data["q"], data["time"]
        usable = (q > 0) & (time > 0)
        if not usable.any():
            return {}
        highest = float(q[usable].max())
        return _LAWS[self.law].guess(highest, float(np.min(time[usable & (q >= highest / 2)])))

    def sorbed(self, data: Columns) -> Columns:
        return {"": data["q"]}

    def solve(self, values: Values, accuracy: aj.Accuracy) -> aj.Prediction:
        q = _LAWS[self.law].loading(values["time"], values)
        return aj.Prediction({"q": q}, require(jnp.all(values["time"] >= 0), aj.Status.OUT_OF_RANGE))
