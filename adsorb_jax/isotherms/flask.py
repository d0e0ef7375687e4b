"""The `batch_equilibrium` kind: Ce as the root of a flask's solute balance."""

from collections.abc import Mapping
from functools import partial
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from adsorb_jax.isotherms.base import TRACE, AbstractIsotherm, Scalar
from adsorb_jax.isotherms.mixture import AbstractMixture, Points
from adsorb_jax.isotherms.models import AbstractIsothermModel, AbstractMixtureModel
from adsorb_jax.isotherms.options import MIXTURE_OPTIONS
from adsorb_jax.isotherms.vessel import VESSEL_OPTIONS, AbstractVessel
from adsorb_jax.model.base import Columns, Option, Prediction, Values
from adsorb_jax.model.quantity import Quantity
from adsorb_jax.numerics.elementary import log
from adsorb_jax.numerics.roots import Bracket, newton_bisection
from adsorb_jax.numerics.status import Accuracy, Status, require

_LOG_FLOOR = -690.0  # ln of the smallest Ce returned, just above underflow
_SCAN_POINTS = 64
_ROUGH_STEPS = 3
_FLATTEST = 1e-6  # d ln q / d ln c, below which single precision cannot tell it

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


def _langmuir_root(free: Scalar, held: Scalar, elasticity: Scalar) -> Scalar:
    """The factor on c that balances a flask if its isotherm is the Langmuir curve of the same loading and slope.

    `free` and `held` are shares of the solute added, and `elasticity` is d ln q / d ln c.
    """
    bend = 1 - elasticity
    middle = free * elasticity + held - bend
    wide = jnp.abs(middle) + jnp.sqrt(middle**2 + 4 * free * bend * elasticity)
    return jnp.where(middle > 0, 2 * elasticity, wide) / jnp.where(middle > 0, wide, 2 * free * bend)


def _with_rough_start(isotherm: AbstractIsotherm, contents: _Contents, bracket: Bracket) -> Bracket:
    """Unguarded steps in single precision cost a third as much, and mostly leave one exact step to take.

    From a plateau Newton's step overshoots by far, so the first is Langmuir's where the isotherm bends that way.
    """
    c0, dose, parameters = jax.tree.map(lambda each: jnp.asarray(each, jnp.float32), contents)

    def shares(log_c: Scalar) -> tuple[Scalar, Scalar]:
        c = jnp.exp(log_c)
        return c * (1 / c0), isotherm.loading(c, parameters) * (dose / c0)

    log_c = top = bracket.start.astype(jnp.float32)
    for count in range(_ROUGH_STEPS):
        (free, held), (_, rise) = jax.jvp(shares, (log_c,), (jnp.ones_like(log_c),))
        factor, power = free + held, -(free + held) / (free + rise)
        if count == 0:
            concave = rise < held
            factor = jnp.where(concave, _langmuir_root(free, held, jnp.maximum(rise / held, _FLATTEST)), factor)
            power = jnp.where(concave, 1, power)
        log_c = jax.lax.optimization_barrier(jnp.minimum(log_c + power * jnp.log(factor), top))
    start = jnp.clip(log_c.astype(float), bracket.low, bracket.start)
    return bracket._replace(start=jnp.where(jnp.isfinite(log_c), start, bracket.start))


def _tried_once(isotherm: AbstractIsotherm, contents: _Contents, bracket: Bracket, tolerance: float) -> Bracket:
    """The guarded search's own test of a first step. Where a whole batch passes, that search's loop never runs."""
    x = jax.lax.optimization_barrier(bracket.start)
    value, slope = jax.jvp(lambda x: _excess(isotherm, x, contents), (x,), (jnp.ones_like(x),))
    step = jax.lax.optimization_barrier(jnp.where(jnp.abs(value) < tolerance, value / slope, jnp.inf))
    settled = jnp.abs(step) < tolerance
    return bracket._replace(start=jnp.where(settled, jnp.maximum(x - step, bracket.low), x), settled=settled)


def final_concentration(
    isotherm: AbstractIsotherm, c0: Scalar, dose: Scalar, parameters: Values, accuracy: Accuracy
) -> Scalar:
    """The ce at which c0 - ce = dose q(ce)."""
    tolerance = 1e-8 if accuracy is Accuracy.FULL else 3e-2 if isotherm.gentle else 1e-3
    blank = c0 == 0
    contents = (c0 + jnp.where(blank, TRACE, 0.0), dose, parameters)
    bracket = _bracket(isotherm, jax.lax.stop_gradient(contents))
    if accuracy is Accuracy.SCREEN and isotherm.gentle:
        still = jax.lax.stop_gradient(contents)
        bracket = _tried_once(isotherm, still, _with_rough_start(isotherm, still, bracket), tolerance)
    ce = jnp.exp(newton_bisection(partial(_excess, isotherm), tolerance, contents, bracket))
    if isotherm.starts_at_zero:
        return jnp.where(blank, c0 * jax.lax.stop_gradient(ce) / TRACE, ce)
    return ce


class Flask(AbstractIsothermModel, AbstractVessel):
    """The concentration ce left in a flask once clean adsorbent has come to equilibrium.

    It is the root of the mass balance c0 = ce + dose q(ce), for any isotherm q. It assumes a constant volume of liquid,
    and no loss of solute but to the adsorbent. Kober (2019).
    """

    options: ClassVar[Mapping[str, Option]] = {**MIXTURE_OPTIONS, **VESSEL_OPTIONS}

    isotherm: AbstractIsotherm

    @classmethod
    def for_several(cls) -> type[AbstractMixtureModel]:
        return MixtureFlask

    @property
    def isotherm_units(self) -> tuple[str, str]:
        return self.c_unit, self.q_unit

    @property
    def equation(self) -> str:
        return f"{self.balance}, with {self.isotherm.equation}"

    @property
    def quantities(self) -> tuple[Quantity, ...]:
        return (self.c0, *self.amounts, *self.isotherm.quantities(*self.isotherm_units), self.ce)

    def solve(self, values: Values, accuracy: Accuracy) -> Prediction:
        c0, dose = self.diluted(values["c0"], values)
        parameters = {name: values[name] for name in self.isotherm.parameters}
        ce = final_concentration(self.isotherm, c0, dose, parameters, accuracy)
        defined = (c0 >= 0) & ((dose > 0) | ((dose == 0) & (c0 < self.isotherm.pole(parameters))))
        status = require(defined, Status.OUT_OF_RANGE)
        return Prediction({"ce": ce}, require(~jnp.isnan(ce), Status.SOLVER_FAILED, status))

    def in_units(self, units: Mapping[str, str]) -> "Flask":
        name = "ce" if "ce" in units else "c0"
        return self.working_in(name, units.get(name), units.get("mass"))

    def points(self, data: Columns) -> tuple[np.ndarray, np.ndarray]:
        return data["ce"], self.uptake(data["c0"], data["ce"], data)


class MixtureFlask(AbstractMixtureModel, AbstractVessel):
    """The same for several solutes."""

    mixture: AbstractMixture

    @property
    def isotherm_units(self) -> tuple[str, str]:
        return self.c_unit, self.q_unit

    @property
    def equation(self) -> str:
        return f"{self.balance} for each solute, with {self.mixture.equation}"

    @property
    def quantities(self) -> tuple[Quantity, ...]:
        parameters = self.mixture.quantities(*self.isotherm_units)
        return (*self.for_each(self.c0), *self.amounts, *parameters, *self.for_each(self.ce))

    def solve(self, values: Values, accuracy: Accuracy) -> Prediction:
        c0, dose = self.diluted(self.mixture.gather("c0", values), values)
        blank, tolerance = c0 == 0, 1e-8 if accuracy is Accuracy.FULL else 1e-3
        total = c0 + jnp.where(blank, TRACE, 0.0)
        ce, _ = self.mixture.dissolved(total, dose, values, total, jnp.zeros(c0.shape), tolerance)
        ce = jnp.where(blank, c0 * jax.lax.stop_gradient(ce) / TRACE, ce)
        status = require((c0 >= 0).all() & (dose >= 0), Status.OUT_OF_RANGE)
        status = require(~jnp.isnan(ce).any(), Status.SOLVER_FAILED, status)
        status = require(self.mixture.rises_up_to(c0, values), Status.OUT_OF_RANGE, status)
        return Prediction(dict(zip(self.mixture.names("ce"), ce, strict=True)), status)

    def in_units(self, units: Mapping[str, str]) -> "MixtureFlask":
        stem = "ce" if self.unit_of("ce", units) else "c0"
        return self.working_in(stem, self.unit_of(stem, units), units.get("mass"))

    def points(self, data: Columns) -> tuple[Points, Points]:
        c0, ce = self.columns_of("c0", data), self.columns_of("ce", data)
        return ce, self.uptake(c0, ce, data)
