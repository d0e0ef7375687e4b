"""The `isotherm` kind."""

from collections.abc import Mapping

import equinox as eqx
import numpy as np

from adsorb_jax.isotherms.base import AbstractIsotherm
from adsorb_jax.isotherms.holder import AbstractIsothermModel
from adsorb_jax.model.base import Columns, Prediction, Values
from adsorb_jax.model.quantity import Domain, Quantity, Role
from adsorb_jax.model.units import require_kind, require_loading
from adsorb_jax.numerics.status import Accuracy, Status, require

_CONCENTRATIONS = ("mg/L", "mmol/L", "kPa", "")


class Loading(AbstractIsothermModel):
    """The loading q measured at a known concentration or pressure c."""

    isotherm: AbstractIsotherm
    c_unit: str = eqx.field(static=True, default="mg/L")
    q_unit: str = eqx.field(static=True, default="mg/g")

    @property
    def isotherm_units(self) -> tuple[str, str]:
        return self.c_unit, self.q_unit

    @property
    def equation(self) -> str:
        return self.isotherm.equation

    @property
    def quantities(self) -> tuple[Quantity, ...]:
        return (
            Quantity("c", self.c_unit, "concentration or pressure at equilibrium", Domain.NON_NEGATIVE),
            *self.isotherm.quantities(self.c_unit, self.q_unit),
            Quantity("q", self.q_unit, "amount adsorbed", Domain.REAL, Role.RESPONSE),
        )

    def solve(self, values: Values, accuracy: Accuracy) -> Prediction:
        c = values["c"]
        defined = (c >= 0) & (c < self.isotherm.pole(values))
        return Prediction({"q": self.isotherm(c, values)}, require(defined, Status.OUT_OF_RANGE))

    def in_units(self, units: Mapping[str, str]) -> "Loading":
        c_unit, q_unit = units.get("c", self.c_unit), units.get("q", self.q_unit)
        require_kind("c", c_unit, _CONCENTRATIONS)
        require_loading(q_unit)
        return Loading(self.isotherm, c_unit, q_unit)

    def points(self, data: Columns) -> tuple[np.ndarray, np.ndarray]:
        return data["c"], data["q"]
