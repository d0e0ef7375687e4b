"""An isotherm is a part: any model that holds an adsorbent can plug one in."""

import abc
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from adsorb_jax.errors import Notice
from adsorb_jax.isotherms.spreading import by_quadrature
from adsorb_jax.model import registry, units
from adsorb_jax.model.base import Values
from adsorb_jax.model.quantity import Derived, Quantity, Role
from adsorb_jax.model.released_names import AbstractPlugin

Scalar = Float[Array, ""]

TRACE = 1e-100  # a concentration that stands in for zero where a logarithm is taken


@dataclass(frozen=True)
class DataShape:
    """The rough shape of measured points (c, q), from which an isotherm takes its starting values."""

    c_mid: float
    q_mid: float
    c_max: float
    q_max: float
    slope: float  # of ln q against ln c

    @classmethod
    def of(cls, c: Float[np.ndarray, " rows"], q: Float[np.ndarray, " rows"]) -> "DataShape":
        usable = np.isfinite(c) & np.isfinite(q) & (c > 0) & (q > 0)
        c_max = float(np.max(c, initial=0.0, where=np.isfinite(c))) or 1.0
        if not usable.any():
            return cls(c_max / 2, 1.0, c_max, 2.0, 0.5)
        x, y = np.log(c[usable]), np.log(q[usable])
        slope = np.mean((x - x.mean()) * y) / x.var() if x.var() > 1e-12 else 0.5
        c_mid, q_mid, q_max = np.exp([x.mean(), y.mean(), y.max()]).tolist()
        return cls(c_mid, q_mid, c_max, q_max, float(np.clip(slope, 0.05, 3.0)))


class AbstractEquilibrium(AbstractPlugin):
    """What an isotherm and a mixture both declare.

    Units of `parameters` and `derived` are templates over {q}, {c}, {per_c} and {q_per_c}, because
    an isotherm works in whatever units its data have.
    """

    equation: eqx.AbstractClassVar[str]
    parameters: eqx.AbstractClassVar[Mapping[str, tuple[str, str]]]  # name: (unit, description)
    derived: ClassVar[tuple[Derived, ...]] = ()

    @property
    def interchangeable(self) -> Sequence[Sequence[Sequence[str]]]:
        """As a model's: for each kind of site that occurs more than once, each site's parameters, affinity first."""
        return ()

    def check_data(self, q_unit: str) -> list[Notice]:
        """Warnings that go with any fit of it."""
        return []

    def quantities(self, c_unit: str, q_unit: str) -> tuple[Quantity, ...]:
        return tuple(
            Quantity(name, _fill(unit, c_unit, q_unit), description, role=Role.PARAMETER, follows_data=True)
            for name, (unit, description) in self.parameters.items()
        )

    def constants(self, c_unit: str, q_unit: str) -> tuple[Derived, ...]:
        return tuple(
            Derived(each.name, each.formula, _fill(each.unit, c_unit, q_unit), each.description)
            for each in self.derived
        )


class AbstractIsotherm(AbstractEquilibrium):
    """The loading q in equilibrium with a concentration c."""

    starts_at_zero: ClassVar[bool] = True
    can_fall: ClassVar[bool] = False  # whether some parameter values give the curve a maximum
    gentle: ClassVar[bool] = False  # no fold, pole or step on log axes, so a loose solve may stop early
    tends_to: ClassVar[str | None] = None  # the simpler isotherm at the end of a ridge; see `approach`
    ranked_by: ClassVar[str] = "k"  # the parameter that rises from one site of a sum to the next

    @abc.abstractmethod
    def loading(self, c: Scalar, p: Values) -> Scalar:
        """q, for c above zero and below the pole."""

    def guess(self, sketch: DataShape) -> Mapping[str, float]:
        """Parameters whose curve passes near the sketched points."""
        return {}

    def zero(self, p: Values) -> Scalar | float:
        """The concentration below which q is negative."""
        return 0.0

    def pole(self, p: Values) -> Scalar | float:
        """The concentration at which q becomes infinite, and beyond which it is not defined."""
        return jnp.inf

    def rises_until(self, p: Values) -> Scalar | float:
        """The concentration up to which q rises."""
        return self.pole(p)

    def knee(self, p: Values) -> Scalar:
        """About the concentration at which the curve bends most on log axes."""
        return 1 / jnp.asarray(p.get("k", 1.0))

    def spreading(self, c: Scalar, p: Values) -> Scalar:
        """The integral of q d(ln c) from zero, which an ideal adsorbed solution has equal for all components."""
        return by_quadrature(self.loading, c, {name: p[name] for name in self.parameters}, self.knee(p))

    def dissolved(self, total: Array, dose: Array, p: Values, least: Array) -> Array | None:
        """The c at which c + dose q(c) = total, if there is a quick way that rises for every total, of either sign.

        A total below `least` is too small to matter.
        """
        return None

    @property
    def simpler(self) -> "tuple[str, AbstractIsotherm] | None":
        return (self.tends_to, registry.load("isotherms", self.tends_to)()) if self.tends_to else None

    def approach(self, simpler: Mapping[str, float], sketch: DataShape) -> Mapping[str, float] | None:
        """Parameters that imitate the `simpler` isotherm over the sketched range, if any do."""
        return None

    def __call__(self, c: Scalar, p: Values) -> Scalar:
        """q, with finite derivatives at c = 0 too."""
        if not self.starts_at_zero:
            return self.loading(c, p)
        clean = c == 0
        q = self.loading(jnp.where(clean, TRACE, c), p)
        return jnp.where(clean, c * jax.lax.stop_gradient(q) / TRACE, q)


def _fill(template: str, c: str, q: str) -> str:
    filled = template.format(c=c, q=q, per_c=units.reciprocal(c), q_per_c=units.ratio(q, c))
    return re.sub(r"\(\)(\^n\w*)?", "", filled)
