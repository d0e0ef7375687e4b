"""Mixtures that follow from their components' own isotherms."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.nn import logsumexp, softplus
from jaxtyping import Array, Bool, Float

from adsorb_jax.errors import Notice
from adsorb_jax.isotherms.base import AbstractIsotherm, DataShape
from adsorb_jax.isotherms.equations import Declared, Floats
from adsorb_jax.isotherms.mass_balance import dissolved
from adsorb_jax.isotherms.mixture import AbstractMixture, Amounts, Points, of_component, resolved
from adsorb_jax.isotherms.sites import renamed, terms_of
from adsorb_jax.model import units
from adsorb_jax.model.base import Values
from adsorb_jax.model.quantity import Derived
from adsorb_jax.numerics.newton import damped_root

State = Float[Array, "components+1 *cells"]  # each component's height, then ln of the moles adsorbed
_Contents = tuple[Amounts, Array, Values]  # ln of the totals, the dose, the parameters

_TOLERANCE = 1e-7
_HIGHEST_LOG = 150.0  # of a pure concentration; a component that needs more is as good as displaced
_NEAREST_POLE = 16.0  # a pure concentration stays a share of exp(-16) below it
_STRETCH = 10.0
_FAINT = 1e-30  # keeps the logarithm of a loading that underflows


class AbstractPureMixture(AbstractMixture):
    """Each component has an isotherm, whose parameters take its name as a suffix."""

    isotherms: eqx.AbstractVar[tuple[AbstractIsotherm, ...]]

    @property
    def _named(self) -> list[tuple[AbstractIsotherm, dict[str, str]]]:
        pairs = zip(self.isotherms, self.components, strict=True)
        return [(each, {own: of_component(own, name) for own in each.parameters}) for each, name in pairs]

    def split(self, p: Mapping[str, Any]) -> list[tuple[AbstractIsotherm, dict[str, Any]]]:
        return [(each, {own: p[name] for own, name in names.items()}) for each, names in self._named]

    @property
    def pure_equations(self) -> str:
        return "; ".join(
            renamed(each.equation, {**names, "q": f"q_{component}"})
            for (each, names), component in zip(self._named, self.components, strict=True)
        )

    @property
    def parameters(self) -> Declared:  # type: ignore[override]
        return {
            names[own]: (renamed(unit, names), f"{description}, of {component}")
            for (each, names), component in zip(self._named, self.components, strict=True)
            for own, (unit, description) in each.parameters.items()
        }

    @property
    def derived(self) -> tuple[Derived, ...]:  # type: ignore[override]
        return tuple(
            Derived(
                of_component(own.name, name), renamed(own.formula, names), renamed(own.unit, names), own.description
            )
            for (each, names), name in zip(self._named, self.components, strict=True)
            for own in each.derived
        )

    @property
    def interchangeable(self) -> Sequence[Sequence[Sequence[str]]]:
        return [
            [[names[own] for own in site] for site in kind]
            for each, names in self._named
            for kind in each.interchangeable
        ]

    def check_data(self, q_unit: str) -> list[Notice]:
        return list(dict.fromkeys(notice for each in self.isotherms for notice in each.check_data(q_unit)))

    def guess_apart(self, c: Points, q: Points) -> Floats:
        return {
            names[own]: value
            for (each, names), *points in zip(self._named, c, q, strict=True)
            for own, value in each.guess(DataShape.of(*points)).items()
        }


class Independent(AbstractPureMixture):
    """Solutes that do not compete."""

    components: tuple[str, ...] = eqx.field(static=True)
    isotherms: tuple[AbstractIsotherm, ...]

    @property
    def equation(self) -> str:  # type: ignore[override]
        return f"{self.pure_equations}, each at its own c"

    def loadings(self, c: Amounts, p: Values) -> Amounts:
        return jnp.stack([each.loading(at, own) for (each, own), at in zip(self.split(p), c, strict=True)])

    def guess(self, c: Points, q: Points) -> Floats:
        return self.guess_apart(c, q)

    def rises_up_to(self, c: Amounts, p: Values) -> Bool[Array, ""]:
        return jnp.stack([at < each.rises_until(own) for (each, own), at in zip(self.split(p), c, strict=True)]).all()

    def dissolved(
        self, total: Amounts, dose: Array, p: Values, top: Array, hint: Amounts, tolerance: float
    ) -> tuple[Amounts, Amounts]:
        # An absent component has no top of its own, and any will do.
        tops = jnp.where(
            top > 0, top, jnp.stack([jnp.minimum(each.rises_until(own) / 2, 1.0) for each, own in self.split(p)])
        )
        found = [
            dissolved(each, total[place], dose, own, tops[place], hint[place], tolerance)
            for place, (each, own) in enumerate(self.split(p))
        ]
        return jnp.stack([c for c, _ in found]), jnp.stack([each for _, each in found])


class Iast(AbstractPureMixture):
    """Ideal adsorbed solution theory: Raoult's law between pure adsorbed phases of one spreading pressure.

    The theory counts moles, so loadings by mass need `molar_masses`, of which only the ratios matter.
    """

    components: tuple[str, ...] = eqx.field(static=True)
    isotherms: tuple[AbstractIsotherm, ...]
    molar_masses: tuple[float, ...] = eqx.field(static=True, default=())

    @property
    def is_dear(self) -> bool:
        terms = (term for each in self.isotherms for term in terms_of(each))
        return any(type(term).spreading is AbstractIsotherm.spreading for term in terms)

    @property
    def equation(self) -> str:  # type: ignore[override]
        return f"ideal adsorbed solution of the pure {self.pure_equations}"

    def _weights(self, ndim: int) -> np.ndarray:
        masses = np.array(self.molar_masses or [1.0] * len(self.components))
        return np.expand_dims(masses / masses.max(), tuple(range(1, ndim)))

    def _pure_concentrations(self, heights: Amounts, p: Values) -> tuple[Amounts, Amounts]:
        """ln c°, and how far a height is past its cap. A height is ln c°, but bent so that it never reaches a pole."""
        log_c, beyond = [], []
        for (each, own), height in zip(self.split(p), heights, strict=True):
            log_pole = jnp.minimum(jnp.log(each.pole(own)), 2 * _HIGHEST_LOG)
            capped = jnp.minimum(height, jnp.minimum(log_pole + _NEAREST_POLE, _HIGHEST_LOG))
            log_c.append(capped - softplus(capped - log_pole))
            beyond.append(height - capped)
        return jnp.stack(log_c), jnp.stack(beyond)

    def _pure(self, heights: Amounts, p: Values) -> tuple[Amounts, Amounts, Amounts]:
        """ln of each pure component's concentration, loading and spreading pressure, the last two in moles."""
        log_c, beyond = self._pure_concentrations(heights, p)
        c, pairs, weights = jnp.exp(log_c), self.split(p), self._weights(heights.ndim)
        faint = _FAINT * jnp.minimum(c, 1.0)
        q = jnp.stack([each.loading(at, own) for (each, own), at in zip(pairs, c, strict=True)])
        spreading = jnp.stack([each.spreading(at, own) for (each, own), at in zip(pairs, c, strict=True)])
        # Past the cap only the spreading pressure still changes, and fast enough to reach any value in a few steps.
        return log_c, jnp.log((q + faint) / weights), jnp.log((spreading + faint) / weights) + beyond / _STRETCH

    def _solve(
        self, total: Amounts, dose: Array, p: Values, hint: Amounts, tolerance: float
    ) -> tuple[Amounts, Amounts]:
        """q/c, and the next hint. The balance and the theory are one system, so there is no solve within a solve."""
        contents = (jnp.log(total), jnp.broadcast_to(dose, total.shape), {name: p[name] for name in self.parameters})
        fixed, whole, dose = jax.lax.stop_gradient((contents[2], total, dose))
        weights, blind = self._weights(total.ndim), jnp.log(whole.sum(0, keepdims=True))
        held = jnp.minimum(self._pure(blind + hint, fixed)[1].max(0), jnp.log((whole / weights).sum(0) / dose))
        state = damped_root(partial(_imbalance, self), tolerance, contents, jnp.concatenate([blind + hint, held[None]]))
        log_c, _ = self._pure_concentrations(state[:-1], p)
        # The theory has no answer if a pure isotherm has had to go past its maximum.
        rising = [
            at <= jnp.log(each.rises_until(own)) for at, (each, own) in zip(log_c, self.split(fixed), strict=True)
        ]
        ratio = jnp.where(jnp.stack(rising).all(0)[None], jnp.exp(state[-1:] - log_c) * weights, jnp.nan)
        return ratio, jax.lax.stop_gradient(jnp.nan_to_num(state[:-1] - blind))

    def loadings(self, c: Amounts, p: Values) -> Amounts:
        return c * self._solve(c, jnp.zeros(()), p, jnp.zeros(c.shape), _TOLERANCE)[0]

    def dissolved(
        self, total: Amounts, dose: Array, p: Values, top: Array, hint: Amounts, tolerance: float
    ) -> tuple[Amounts, Amounts]:
        ratio, hint = self._solve(resolved(total, top), dose, p, hint, tolerance)
        return total / (1 + jnp.broadcast_to(dose, total.shape) * ratio), hint

    def rises_up_to(self, c: Amounts, p: Values) -> Bool[Array, ""]:
        """Below their poles, the components must together be short of saturation."""
        ends = jnp.stack([jnp.asarray(each.rises_until(own)) for each, own in self.split(p)])
        return (c / ends).sum() < 1

    def guess(self, c: Points, q: Points) -> Floats:
        """Pure, a component would give about the whole loading at c/x."""
        moles = np.where(q > 0, q, 0.0) / self._weights(2)
        whole = moles.sum(axis=0)
        with np.errstate(divide="ignore", invalid="ignore"):
            major = moles >= 0.2 * whole
            usable = np.where((major & (moles > 0)).any(axis=1, keepdims=True), major, True) & (moles > 0)
            return self.guess_apart(
                np.where(usable, c * whole / moles, c), np.where(usable, whole * self._weights(2), np.nan)
            )

    def check_data(self, q_unit: str) -> list[Notice]:
        amount = (units.split_ratio(q_unit) or ("",))[0]
        by_mass = units.compatible(amount, "mg")
        if by_mass and not self.molar_masses:
            message = (
                f"The ideal adsorbed solution counts moles, but loadings are in {q_unit}, so the components are taken "
                "to have one molar mass. Give `molar_masses`, or the data in moles."
            )
            return [*super().check_data(q_unit), Notice("no_molar_masses", message)]
        if self.molar_masses and not by_mass:
            message = f"`molar_masses` turns loadings by mass into moles, but these are in {q_unit}. Remove it."
            return [*super().check_data(q_unit), Notice("needless_molar_masses", message)]
        return super().check_data(q_unit)


def _imbalance(mixture: Iast, state: State, contents: _Contents) -> State:
    """The spreading pressures are equal, the pure phases' areas add, and the mole fractions sum to 1."""
    log_total, dose, parameters = contents
    log_c, log_q, log_spreading = mixture._pure(state[:-1], parameters)
    # Of a total, x c° is in the liquid and x dose n on the solid, where n is the moles adsorbed.
    log_x = log_total - jnp.log(jnp.exp(log_c) + dose * jnp.exp(state[-1:]) * mixture._weights(state.ndim))
    sums = jnp.stack([state[-1] + logsumexp(log_x - log_q, axis=0), logsumexp(log_x, axis=0)])
    return jnp.concatenate([log_spreading[:-1] - log_spreading[-1:], sums])
