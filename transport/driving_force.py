"""The `linear_driving_force` kind."""

from collections.abc import Mapping
from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

import adsorb_jax as aj
from adsorb_jax.toolkit import Columns, Values, integrate, require
from transport.bath import BATH, AbstractBathModel, bath_quantities, dose_of, measured_uptake

_TOLERANCES, _MOST_STEPS = (1e-3, 1e-9), (1000, 10_000)  # to screen, and in full


class LinearDrivingForce(AbstractBathModel):
    """The concentration c in a stirred bath, and the uptake q, at a rate in proportion to the loading still to come.

    dq/dtime = k_ldf (q*(c) - q), with c = c0 - dose q in a finite bath. It assumes that one coefficient stands for
    every resistance, which for diffusion in a sphere is 15 D/R² after the first moments. Glueckauf (1955).
    """

    options: ClassVar[Mapping[str, aj.Option]] = {**AbstractBathModel.options, "bath": BATH}
    runtime_accuracy: ClassVar[bool] = True

    isotherm: aj.AbstractIsotherm
    bath: str = eqx.field(static=True, default="finite")
    solute: str = eqx.field(static=True, default="mg")
    liquid: str = eqx.field(static=True, default="L")

    @property
    def equation(self) -> str:
        return f"duptake/dt = k_ldf (q(c) - uptake), {self.bath} bath, with {self.isotherm.equation}"

    @property
    def quantities(self) -> tuple[aj.Quantity, ...]:
        return (
            *bath_quantities(self.solute, self.liquid, self.bath == "finite"),
            *self.isotherm.quantities(*self.isotherm_units),
            aj.Quantity("k_ldf", "1/min", "rate constant", role=aj.Role.PARAMETER),
        )

    def guess(self, data: Columns) -> Mapping[str, float]:
        q, time = measured_uptake(data), data["time"]
        well_under_way = (q >= np.nanmax(q, initial=0.0) / 2) & (time > 0)
        rate = {"k_ldf": 1 / float(time[well_under_way].min())} if well_under_way.any() else {}
        return {**super().guess(data), **rate}

    def solve(self, values: Values, accuracy: aj.Accuracy) -> aj.Prediction:
        c0, dose = values["c0"], dose_of(values)

        def rates(_: Array, state: tuple[Array, ...]) -> tuple[Array]:
            c = c0 - dose * state[0]
            # A trial step may overdraw the bath; the isotherm is then continued with its sign changed.
            loading = jnp.where(c < 0, -1.0, 1.0) * self.isotherm(jnp.where(c < 0, -c, c), values)
            return (values["k_ldf"] * (loading - state[0]),)

        (q,), reached = integrate(
            rates, (jnp.zeros(()),), values["time"], accuracy.pick(*_TOLERANCES), accuracy.pick(*_MOST_STEPS)
        )
        responses = {"c": c0 - dose * q, "q": q}
        in_order = require((jnp.diff(values["time"]) >= 0).all(), aj.Status.OUT_OF_RANGE, self.in_range(values))
        status = require(reached, aj.Status.SOLVER_FAILED, in_order)
        return aj.Prediction({name: responses[name] for name in self.responses}, status)
