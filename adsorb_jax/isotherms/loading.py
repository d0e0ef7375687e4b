"""The `isotherm` kind."""

from collections.abc import Mapping
from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from adsorb_jax.isotherms.base import AbstractIsotherm
from adsorb_jax.isotherms.mixture import AbstractMixture, Points
from adsorb_jax.isotherms.models import AbstractIsothermModel, AbstractMixtureModel
from adsorb_jax.isotherms.options import MIXTURE_OPTIONS
from adsorb_jax.model.base import Columns, Option, Prediction, Values
from adsorb_jax.model.quantity import Domain, Quantity, Role
from adsorb_jax.model.units import require_kind, require_loading
from adsorb_jax.numerics.status import Accuracy, Status, require

_CONCENTRATIONS = ("mg/L", "meq/L", "mmol/L", "kPa", "")


def _measured(c_unit: str, q_unit: str) -> tuple[Quantity, Quantity]:
    return (
        Quantity("c", c_unit, "concentration or pressure at equilibrium", Domain.NON_NEGATIVE),
        Quantity("q", q_unit, "amount adsorbed", Domain.REAL, Role.RESPONSE),
    )


def _checked(c_unit: str, q_unit: str) -> tuple[str, str]:
    require_kind("c", c_unit, _CONCENTRATIONS)
    require_loading(q_unit)
    return c_unit, q_unit


class Loading(AbstractIsothermModel):
    """The loading q measured at a known concentration or pressure c.

    q = q(c), for any isotherm or mixture. It assumes equilibrium at one temperature, and that c is measured apart from
    q. Where q was worked out from c by a mass balance, their errors are linked, and `batch_equilibrium` is the right
    kind. Do (1998).
    """

    options: ClassVar[Mapping[str, Option]] = MIXTURE_OPTIONS

    isotherm: AbstractIsotherm
    c_unit: str = eqx.field(static=True, default="mg/L")
    q_unit: str = eqx.field(static=True, default="mg/g")

    @classmethod
    def for_several(cls) -> type[AbstractMixtureModel]:
        return Loadings

    @property
    def isotherm_units(self) -> tuple[str, str]:
        return self.c_unit, self.q_unit

    @property
    def equation(self) -> str:
        return self.isotherm.equation

    @property
    def quantities(self) -> tuple[Quantity, ...]:
        c, q = _measured(*self.isotherm_units)
        return (c, *self.isotherm.quantities(*self.isotherm_units), q)

    def solve(self, values: Values, accuracy: Accuracy) -> Prediction:
        c = values["c"]
        defined = (c >= 0) & (c < self.isotherm.pole(values))
        return Prediction({"q": self.isotherm(c, values)}, require(defined, Status.OUT_OF_RANGE))

    def in_units(self, units: Mapping[str, str]) -> "Loading":
        return Loading(self.isotherm, *_checked(units.get("c", self.c_unit), units.get("q", self.q_unit)))

    def points(self, data: Columns) -> tuple[np.ndarray, np.ndarray]:
        return data["c"], data["q"]


class Loadings(AbstractMixtureModel):
    """The same for several solutes."""

    mixture: AbstractMixture
    c_unit: str = eqx.field(static=True, default="mg/L")
    q_unit: str = eqx.field(static=True, default="mg/g")

    @property
    def isotherm_units(self) -> tuple[str, str]:
        return self.c_unit, self.q_unit

    @property
    def equation(self) -> str:
        return self.mixture.equation

    @property
    def quantities(self) -> tuple[Quantity, ...]:
        c, q = _measured(*self.isotherm_units)
        return (*self.for_each(c), *self.mixture.quantities(*self.isotherm_units), *self.for_each(q))

    def solve(self, values: Values, accuracy: Accuracy) -> Prediction:
        c = self.mixture.gather("c", values)
        q = self.mixture(c, values)
        status = require((c >= 0).all() & self.mixture.rises_up_to(c, values), Status.OUT_OF_RANGE)
        responses = dict(zip(self.mixture.names("q"), q, strict=True))
        return Prediction(responses, require(~jnp.isnan(q).any(), Status.SOLVER_FAILED, status))

    def in_units(self, units: Mapping[str, str]) -> "Loadings":
        c_unit, q_unit = self.unit_of("c", units) or self.c_unit, self.unit_of("q", units) or self.q_unit
        return Loadings(self.mixture, *_checked(c_unit, q_unit))

    def points(self, data: Columns) -> tuple[Points, Points]:
        return self.columns_of("c", data), self.columns_of("q", data)
