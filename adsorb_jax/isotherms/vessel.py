"""What a flask holds besides its solutes: liquid, solid, and perhaps liquid in the solid's pores."""

import dataclasses
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import equinox as eqx
import numpy as np

from adsorb_jax.errors import InputError
from adsorb_jax.model.base import AbstractModel, Columns, Option
from adsorb_jax.model.quantity import Domain, Quantity, Role
from adsorb_jax.model.units import compatible, conversion, require_kind, split_concentration

VESSEL_OPTIONS: Mapping[str, Option] = {
    "pore_liquid": Option("true if the pores start full of clean solvent, which dilutes the solution", required=False),
    "loading_per": Option("what q is counted per; by default mass", lambda: ["mass", "solid_volume"], required=False),
}


def _dose(values: Mapping[str, Any]) -> Any:
    if "dose" in values:
        return values["dose"]
    if "v_over_m" in values:
        return 1 / values["v_over_m"]
    return values["mass"] / values["volume"]


class AbstractVessel(AbstractModel):
    """Units are chosen so that the balance needs no factor: c is solute/liquid and q is solute/solid."""

    alternatives: ClassVar[tuple[tuple[str, ...], ...]] = (("mass", "volume"), ("dose",), ("v_over_m",))

    solute: str = eqx.field(static=True, default="mg", kw_only=True)
    liquid: str = eqx.field(static=True, default="L", kw_only=True)
    solid: str = eqx.field(static=True, default="g", kw_only=True)
    pore_liquid: bool = eqx.field(static=True, default=False, kw_only=True)
    loading_per: str = eqx.field(static=True, default="mass", kw_only=True)

    def __check_init__(self) -> None:
        if not isinstance(self.pore_liquid, bool):
            raise InputError(f"`pore_liquid` must be true or false, without quotation marks, not {self.pore_liquid!r}.")
        if self._needs_density and self.solid != "g":
            raise InputError("`pore_liquid` and `loading_per` need the adsorbent's mass, not its volume. Give it in g.")

    @property
    def _needs_density(self) -> bool:
        return self.pore_liquid or self.loading_per != "mass"

    @property
    def c_unit(self) -> str:
        return f"{self.solute}/{self.liquid}"

    @property
    def q_unit(self) -> str:
        return f"{self.solute}/{self.solid}" if self.loading_per == "mass" else self.c_unit

    @property
    def balance(self) -> str:
        held = "mass q(ce)" if self.loading_per == "mass" else "mass q(ce) / solid_density"
        pores = " + mass ce particle_porosity / ((1 - particle_porosity) solid_density)"
        return f"volume (c0 - ce) = {held}{pores * self.pore_liquid}"

    @property
    def c0(self) -> Quantity:
        return Quantity("c0", self.c_unit, "initial concentration", Domain.NON_NEGATIVE)

    @property
    def ce(self) -> Quantity:
        return Quantity("ce", self.c_unit, "concentration at equilibrium", Domain.REAL, Role.RESPONSE)

    @property
    def amounts(self) -> tuple[Quantity, ...]:
        porosity = Quantity("particle_porosity", "", "share of a particle that is pores", Domain.OPEN_FRACTION)
        return (
            Quantity("mass", self.solid, "amount of adsorbent", Domain.NON_NEGATIVE),
            Quantity("volume", self.liquid, "volume of solution"),
            Quantity("dose", f"{self.solid}/{self.liquid}", "mass/volume, in their place", Domain.NON_NEGATIVE),
            Quantity("v_over_m", f"{self.liquid}/{self.solid}", "volume/mass, in their place"),
            *[porosity] * self.pore_liquid,
            *[Quantity("solid_density", "g/cm^3", "of the solid, without its pores")] * self._needs_density,
        )

    def diluted(self, c0: Any, values: Mapping[str, Any]) -> tuple[Any, Any]:
        """The total and the dose for which ce + dose q(ce) = total."""
        dose = _dose(values)
        if not self._needs_density:
            return c0, dose
        cubic_centimetre = 1e-3 if self.liquid == "L" else conversion("mL", self.liquid).scale
        solid = dose * cubic_centimetre / values["solid_density"]  # its volume, over the solution's
        liquid = 1 + solid / (1 / values["particle_porosity"] - 1) if self.pore_liquid else 1
        return c0 / liquid, (dose if self.loading_per == "mass" else solid) / liquid

    def uptake(self, c0: np.ndarray, ce: np.ndarray, data: Columns) -> np.ndarray:
        with np.errstate(divide="ignore", invalid="ignore"):
            total, dose = self.diluted(c0, data)
            return (total - ce) / dose

    def working_in(self, name: str, concentration: str | None, mass: str | None) -> Self:
        """In the given units of the concentration `name`, and of the mass."""
        solute, liquid = split_concentration(name, self.c_unit if concentration is None else concentration)
        mass = "g" if mass is None else mass
        require_kind("mass", mass, ("g", "mL"))
        return dataclasses.replace(self, solute=solute, liquid=liquid, solid="g" if compatible(mass, "g") else "mL")

    def implied(self, conditions: Mapping[str, float]) -> Mapping[str, float]:
        if "volume" in conditions and "mass" not in conditions:
            return {"mass": _dose(conditions) * conditions["volume"]}
        if "mass" in conditions and "volume" not in conditions:
            dose = _dose(conditions)  # a tracer, where errors in the inputs are propagated
            return {} if isinstance(dose, int | float) and not dose else {"volume": conditions["mass"] / dose}
        return {}
