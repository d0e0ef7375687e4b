"""What the models of adsorbent in a stirred bath have in common: their inputs, units and checks."""

import dataclasses
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import equinox as eqx
import numpy as np

import adsorb_jax as aj
from adsorb_jax.toolkit import AbstractIsothermModel, Columns, Notice, Values, require, split_concentration

BATH = aj.Option("whether uptake depletes it; by default finite", lambda: ["finite", "infinite"], required=False)


def dose_of(values: Mapping[str, Any]) -> Any:
    """Zero for an infinite bath, which has neither mass nor volume."""
    return values["mass"] / values["volume"] if "mass" in values else 0 * values["c0"]


def bath_quantities(solute: str, liquid: str, finite: bool) -> tuple[aj.Quantity, ...]:
    """The conditions and responses of a bath. The c of an infinite one is c0, and so is no response."""
    c_unit, zero_up, real, response = f"{solute}/{liquid}", aj.Domain.NON_NEGATIVE, aj.Domain.REAL, aj.Role.RESPONSE
    of_finite = (
        aj.Quantity("mass", "g", "amount of adsorbent", zero_up),
        aj.Quantity("volume", liquid, "volume of solution"),
        aj.Quantity("c", c_unit, "concentration in the bath", real, response),
    )
    return (
        aj.Quantity("c0", c_unit, "initial concentration", zero_up),
        aj.Quantity("time", "min", "since the adsorbent was added", zero_up),
        *(of_finite if finite else ()),
        aj.Quantity("q", f"{solute}/g", "uptake: what the bath has lost, per mass of adsorbent", real, response),
    )


def concentration_units(units: Mapping[str, str], solute: str, liquid: str) -> dict[str, Any]:
    """The fields `solute` and `liquid` of a model that works in the unit of the data's concentration."""
    name = "c" if "c" in units else "c0"
    halves = split_concentration(name, units.get(name, f"{solute}/{liquid}"))
    return dict(zip(("solute", "liquid"), halves, strict=True))


def measured_uptake(data: Columns) -> np.ndarray:
    """By row, from whichever response it has; NaN where it tells nothing."""
    uptake = data.get("q", np.full(len(data["time"]), np.nan))
    if "c" not in data:
        return uptake
    with np.errstate(divide="ignore", invalid="ignore"):
        by_balance = (data["c0"] - data["c"]) / dose_of(data)
    return np.where(np.isfinite(by_balance), by_balance, uptake)


def counted_twice(data: Columns) -> list[Notice]:
    if "c" not in data or "q" not in data or not np.isfinite(data["c"] + data["q"]).any():
        return []
    message = (
        "Both c and q are fitted. If q was worked out from c, each sample counts twice and the errors are too small: "
        "rename or remove the column of q."
    )
    return [Notice("counted_twice", message)]


class AbstractBathModel(AbstractIsothermModel):
    """Clean adsorbent, with any isotherm that starts at zero and rises, dropped into a stirred solution."""

    axis: ClassVar[str] = "time"

    bath: eqx.AbstractVar[str]
    solute: eqx.AbstractVar[str]
    liquid: eqx.AbstractVar[str]

    def __check_init__(self) -> None:
        if not self.isotherm.starts_at_zero:
            raise aj.InputError(
                f"the isotherm {self.isotherm.equation} ({type(self.isotherm).__name__}) does not start at zero: it "
                "has no loading for clean adsorbent, which is how a run begins. Use one that does, such as freundlich."
            )

    @property
    def isotherm_units(self) -> tuple[str, str]:
        return f"{self.solute}/{self.liquid}", f"{self.solute}/g"

    def in_units(self, units: Mapping[str, str]) -> Self:
        return dataclasses.replace(self, **concentration_units(units, self.solute, self.liquid))

    def points(self, data: Columns) -> tuple[np.ndarray, np.ndarray]:
        """The later rows of the runs, which are the nearest to equilibrium."""
        q = measured_uptake(data)
        ends = np.unique(np.column_stack([data["c0"], dose_of(data)]), axis=0, return_inverse=True)[1].ravel()
        last = np.zeros(len(q))
        np.maximum.at(last, ends, np.where(np.isfinite(q), data["time"], 0.0))
        late = data["time"] >= last[ends] / 2
        return (data["c0"] - dose_of(data) * q)[late], q[late]

    def sorbed(self, data: Columns) -> Columns:
        return {"": measured_uptake(data)}

    def check_data(self, data: Columns) -> list[Notice]:
        return super().check_data(data) + counted_twice(data)

    def straight_lines(self, data: Columns) -> Mapping[str, tuple[Mapping[str, float], float]]:
        return {}

    def in_range(self, values: Values) -> Any:
        """The status of a run before it is solved: the isotherm must rise all the way to c0."""
        rises = values["c0"] < self.isotherm.rises_until(values)
        return require(rises & (values["time"] >= 0).all() & (dose_of(values) >= 0), aj.Status.OUT_OF_RANGE)
