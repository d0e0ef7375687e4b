"""The `batch_equilibrium` kind: Ce as the root of a flask's solute balance."""

from collections.abc import Mapping
from functools import partial
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from adsorb_jax.isotherms.base import TRACE, AbstractIsotherm, Scalar
from adsorb_jax.isotherms.holder import AbstractIsothermModel
from adsorb_jax.model.base import Columns, Prediction, Values
from adsorb_jax.model.quantity import Domain, Quantity, Role
from adsorb_jax.model.units import compatible, require_kind, split_concentration
from adsorb_jax.numerics.elementary import log
from adsorb_jax.numerics.roots import Bracket, rising_root
from adsorb_jax.numerics.status import Accuracy, Status, require

_LOG_FLOOR = -690.0  # ln of the smallest Ce returned, just above underflow
_SCAN_POINTS = 64
_ROUGH_STEPS = 3

_Contents = tuple[Scalar, Scalar, Values]  # c0, dose, the isotherm's parameters


def _excess(isotherm: AbstractIsotherm, log_c: Scalar, contents: _Contents) -> Scalar:
    """ln(solute accounted for / solute added). It is nearly linear in ln c, so Newton is quick."""
    c0, dose, parameters = contents
    c = jnp.exp(log_c)
    held = dose * isotherm.loading(c, parameters)
    if isotherm.starts_at_zero:
        return log((c + held) / c0)
    return log((c + jnp.maximum(held, 0.0)) / (c0 + jnp.maximum(-held, 0.0)))


def _around_highest_root(isotherm: AbstractIsotherm, contents: _Contents, whole: Bracket) -> Bracket:
    """Past a maximum the balance can have three roots; a flask falling from c0 stops at the highest."""
    log_peak = jnp.log(isotherm.rises_until(contents[2]))

    def scan() -> Bracket:
        bottom = jnp.minimum(log_peak, whole.high)
        points = bottom + (whole.high - bottom) * jnp.linspace(0.0, 1.0, _SCAN_POINTS)
        short = jax.vmap(lambda log_c: _excess(isotherm, log_c, contents))(points) < 0
        return whole._replace(low=jnp.max(jnp.where(short, points, whole.low)))

    return jax.lax.cond(log_peak < jnp.inf, scan, lambda: whole)


def _bracket(isotherm: AbstractIsotherm, contents: _Contents) -> Bracket:
    c0, _, parameters = contents
    top = log(jnp.maximum(c0, isotherm.zero(parameters)))
    below_pole = jnp.log(isotherm.pole(parameters)) - 1e-14
    whole = Bracket(jnp.asarray(_LOG_FLOOR), jnp.minimum(top, below_pole), jnp.minimum(top, below_pole - 0.5))
    return _around_highest_root(isotherm, contents, whole) if isotherm.can_fall else whole


def _with_rough_start(isotherm: AbstractIsotherm, contents: _Contents, bracket: Bracket) -> Bracket:
    """Unguarded Newton steps in single precision cost a third as much, and mostly leave one exact step to take."""
    c0, dose, parameters = jax.tree.map(lambda each: jnp.asarray(each, jnp.float32), contents)

    def excess(log_c: Scalar) -> Scalar:
        c = jnp.exp(log_c)
        return jnp.log((c + dose * isotherm.loading(c, parameters)) / c0)

    log_c = top = bracket.start.astype(jnp.float32)
    for _ in range(_ROUGH_STEPS):
        value, slope = jax.jvp(excess, (log_c,), (jnp.ones_like(log_c),))
        log_c = jax.lax.optimization_barrier(jnp.minimum(log_c - value / slope, top))
    start = jnp.clip(log_c.astype(float), bracket.low, bracket.start)
    return bracket._replace(start=jnp.where(jnp.isfinite(log_c), start, bracket.start))


def final_concentration(
    isotherm: AbstractIsotherm, c0: Scalar, dose: Scalar, parameters: Values, accuracy: Accuracy
) -> Scalar:
    """The ce at which c0 - ce = dose q(ce)."""
    tolerance = 1e-8 if accuracy is Accuracy.FULL else 3e-2 if isotherm.gentle else 1e-3
    blank = c0 == 0
    contents = (c0 + jnp.where(blank, TRACE, 0.0), dose, parameters)
    bracket = _bracket(isotherm, jax.lax.stop_gradient(contents))
    if accuracy is Accuracy.SCREEN and isotherm.gentle:
        bracket = _with_rough_start(isotherm, jax.lax.stop_gradient(contents), bracket)
    ce = jnp.exp(rising_root(partial(_excess, isotherm), tolerance, contents, bracket))
    if isotherm.starts_at_zero:
        return jnp.where(blank, c0 * jax.lax.stop_gradient(ce) / TRACE, ce)
    return ce


def _dose(values: Mapping[str, Any]) -> Any:
    if "dose" in values:
        return values["dose"]
    if "v_over_m" in values:
        return 1 / values["v_over_m"]
    return values["mass"] / values["volume"]


class Flask(AbstractIsothermModel):
    """The concentration ce left in a flask once clean adsorbent has come to equilibrium."""

    alternatives: ClassVar[tuple[tuple[str, ...], ...]] = (("mass", "volume"), ("dose",), ("v_over_m",))

    isotherm: AbstractIsotherm
    # Units are chosen so that the balance needs no factor: c is solute/liquid and q is solute/solid.
    solute: str = eqx.field(static=True, default="mg")
    liquid: str = eqx.field(static=True, default="L")
    solid: str = eqx.field(static=True, default="g")

    @property
    def c_unit(self) -> str:
        return f"{self.solute}/{self.liquid}"

    @property
    def isotherm_units(self) -> tuple[str, str]:
        return self.c_unit, f"{self.solute}/{self.solid}"

    @property
    def equation(self) -> str:
        return f"volume (c0 - ce) = mass q(ce), with {self.isotherm.equation}"

    @property
    def quantities(self) -> tuple[Quantity, ...]:
        return (
            Quantity("c0", self.c_unit, "initial concentration", Domain.NON_NEGATIVE),
            Quantity("mass", self.solid, "amount of adsorbent", Domain.NON_NEGATIVE),
            Quantity("volume", self.liquid, "volume of solution"),
            Quantity("dose", f"{self.solid}/{self.liquid}", "mass/volume, in their place", Domain.NON_NEGATIVE),
            Quantity("v_over_m", f"{self.liquid}/{self.solid}", "volume/mass, in their place"),
            *self.isotherm.quantities(*self.isotherm_units),
            Quantity("ce", self.c_unit, "concentration at equilibrium", Domain.REAL, Role.RESPONSE),
        )

    def solve(self, values: Values, accuracy: Accuracy) -> Prediction:
        c0, dose = values["c0"], _dose(values)
        parameters = {name: values[name] for name in self.isotherm.parameters}
        ce = final_concentration(self.isotherm, c0, dose, parameters, accuracy)
        defined = (c0 >= 0) & ((dose > 0) | ((dose == 0) & (c0 < self.isotherm.pole(parameters))))
        status = require(defined, Status.OUT_OF_RANGE)
        return Prediction({"ce": ce}, require(~jnp.isnan(ce), Status.SOLVER_FAILED, status))

    def in_units(self, units: Mapping[str, str]) -> "Flask":
        name = "ce" if "ce" in units else "c0"
        halves = split_concentration(name, units.get(name, self.c_unit))
        require_kind("mass", units.get("mass", "g"), ("g", "mL"))
        by_volume = not compatible(units.get("mass", "g"), "g")
        return Flask(self.isotherm, *halves, solid="mL" if by_volume else "g")

    def points(self, data: Columns) -> tuple[np.ndarray, np.ndarray]:
        with np.errstate(divide="ignore", invalid="ignore"):
            return data["ce"], (data["c0"] - data["ce"]) / _dose(data)

    def implied(self, conditions: Mapping[str, float]) -> Mapping[str, float]:
        if "volume" in conditions and "mass" not in conditions:
            return {"mass": _dose(conditions) * conditions["volume"]}
        if "mass" in conditions and "volume" not in conditions and _dose(conditions) > 0:
            return {"volume": conditions["mass"] / _dose(conditions)}
        return {}
