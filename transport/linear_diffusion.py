"""The `linear_diffusion` kind: uptake with a linear isotherm, which needs no particle properties."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

import adsorb_jax as aj
from adsorb_jax.toolkit import Columns, Notice, Values, require, require_loading, unit_ratio
from transport import approximations
from transport.bath import BATH, bath_quantities, concentration_units, counted_twice, dose_of, measured_uptake
from transport.geometry import SHAPE, Shape, dimensions
from transport.series import series_uptake
from transport.short_time import short_time_uptake


def _reichenberg(tau: Array, shape: Shape) -> Array:
    bt = math.pi**2 * tau
    low, high = approximations.reichenberg_low(bt, jnp), approximations.reichenberg_high(bt, jnp)
    return jnp.where(bt < approximations.REICHENBERG_SWITCH, low, high)


class _Form(NamedTuple):
    equation: str
    uptake: Callable[[Array, Shape], Array]
    spheres_only: bool = False


_FORMS = {
    "series": _Form("1 - Σ A_k exp(-γ_k² τ)", series_uptake),
    "boyd": _Form("1 - (6/π²) Σ exp(-k² π² τ)/k²", series_uptake, spheres_only=True),
    "reichenberg": _Form("6 √(τ/π) - 3 τ up to 0.87, then 1 - (6/π²) exp(-π² τ)", _reichenberg, spheres_only=True),
    "vermeulen": _Form(
        "√(1 - exp(-π² τ))", lambda tau, _: approximations.vermeulen(math.pi**2 * tau, jnp), spheres_only=True
    ),
    "short_time": _Form("its short-time expansion", short_time_uptake),
}
_SHORT_UP_TO = {"slab": 1.0, "cylinder": 0.2, "sphere": 1.0}  # in τ


class LinearDiffusion(aj.AbstractModel):
    """The uptake q by diffusion with a linear isotherm: the exact series, or a customary approximation.

    ∂q/∂t = D ∇²q, in a slab, a cylinder or a sphere that starts clean. It assumes particles of one size, a constant
    diffusivity and a well-mixed bath. Crank (1975).
    """

    options: ClassVar[Mapping[str, aj.Option]] = {
        "form": aj.Option("the exact series or an approximation", lambda: list(_FORMS)),
        "shape": SHAPE,
        "bath": dataclasses.replace(BATH, description="whether uptake depletes it; by default infinite"),
        "film": aj.Option("true for a film around the particles; by default false", required=False),
    }
    axis: ClassVar[str] = "time"

    form: str = eqx.field(static=True)
    shape: Shape = eqx.field(static=True, default="sphere")
    bath: str = eqx.field(static=True, default="infinite")
    film: bool = eqx.field(static=True, default=False)
    solute: str = eqx.field(static=True, default="mg")
    liquid: str = eqx.field(static=True, default="L")
    q_unit: str = eqx.field(static=True, default="mg/g")

    def __check_init__(self) -> None:
        if not isinstance(self.film, bool):
            raise aj.InputError(f"`film` must be true or false, not {self.film!r}.")
        if self.form != "series" and (self.film or self.bath == "finite"):
            raise aj.InputError(f'{self.form} assumes an infinite bath and no film. Use form = "series".')
        if _FORMS[self.form].spheres_only and self.shape != "sphere":
            raise aj.InputError(f'{self.form} is derived for spheres. For a {self.shape}, use form = "series".')

    @property
    def equation(self) -> str:
        setting = f"{self.shape}, {self.bath} bath, {'film' if self.film else 'no film'}"
        plateau = " and q_e = k c0/(1 + k mass/volume)" if self.bath == "finite" else ""
        return f"q/q_e = {_FORMS[self.form].equation}, with τ = d_over_r2 time{plateau} ({setting})"

    @property
    def quantities(self) -> tuple[aj.Quantity, ...]:
        *conditions, uptake = bath_quantities(self.solute, self.liquid, finite=True)
        fitted = aj.Role.PARAMETER
        # In a finite bath q_e differs from run to run, and as a parameter it would end at the edge of its range.
        slope = "k", unit_ratio(self.q_unit, f"{self.solute}/{self.liquid}"), "uptake over c, at equilibrium"
        plateau = "q_e", self.q_unit, "uptake at equilibrium"
        biot = aj.Quantity("biot", "", "the particle's resistance over the film's", role=fitted, limitless=True)
        return (
            *(each for each in conditions if self.bath == "finite" or each.name == "time"),
            aj.Quantity(*(slope if self.bath == "finite" else plateau), role=fitted, follows_data=True),
            aj.Quantity("d_over_r2", "1/min", "apparent diffusivity over the square of the radius", role=fitted),
            *([biot] if self.film else []),
            dataclasses.replace(uptake, unit=self.q_unit),
        )

    def in_units(self, units: Mapping[str, str]) -> Self:
        changes: dict[str, Any] = {"q_unit": units.get("q", self.q_unit)}
        if self.bath == "finite":
            changes = concentration_units(units, self.solute, self.liquid)
            changes["q_unit"] = f"{changes['solute']}/g"
        require_loading(changes["q_unit"])
        return dataclasses.replace(self, **changes)

    def guess(self, data: Columns) -> Mapping[str, float]:
        q, time = measured_uptake(data), data["time"]
        usable = (q > 0) & (time > 0)
        if not usable.any():
            return {}
        q_e = float(q[usable].max())
        bt = approximations.vermeulen_inverse(q[usable] / (1.05 * q_e))
        rate = float(np.median(bt / time[usable])) * (3 / (math.pi * dimensions(self.shape))) ** 2
        found = {"q_e": q_e, "d_over_r2": rate, "biot": 10.0}
        if self.bath == "finite":
            left = np.maximum(data["c0"] - dose_of(data) * q, 0.01 * data["c0"])
            found["k"] = float(np.max(q[usable] / left[usable]))
        return found

    def sorbed(self, data: Columns) -> Columns:
        return {"": measured_uptake(data)}

    def check_data(self, data: Columns) -> list[Notice]:
        return counted_twice(data)

    def solve(self, values: Values, accuracy: aj.Accuracy) -> aj.Prediction:
        tau = values["d_over_r2"] * values["time"]
        begun, defined = tau > 0, (tau >= 0).all()
        if self.form == "short_time":
            defined &= (tau <= _SHORT_UP_TO[self.shape]).all()
        taken = dose_of(values) * values["k"] if self.bath == "finite" else 0.0  # over what is left, in the end
        q_e = values["k"] * values["c0"] / (1 + taken) if self.bath == "finite" else values["q_e"]
        if self.form == "series":
            fraction = series_uptake(tau, self.shape, 1 / jnp.maximum(taken, 1e-100), values.get("biot", math.inf))
        else:
            fraction = jnp.where(begun, _FORMS[self.form].uptake(jnp.where(begun, tau, 1e-3), self.shape), 0.0)
        responses = {"q": q_e * fraction}
        if self.bath == "finite":
            responses["c"] = values["c0"] - dose_of(values) * responses["q"]
        return aj.Prediction(responses, require(defined, aj.Status.OUT_OF_RANGE))
