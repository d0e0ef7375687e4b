"""The equilibrium of several solutes with one adsorbent. Arrays hold the components along their first axis."""

import abc
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from adsorb_jax.errors import Notice
from adsorb_jax.isotherms.base import TRACE, AbstractEquilibrium, AbstractIsotherm, DataShape
from adsorb_jax.isotherms.mass_balance import LINEAR_BELOW, dissolved
from adsorb_jax.model.base import Values
from adsorb_jax.model.quantity import Derived
from adsorb_jax.numerics.elementary import log
from adsorb_jax.numerics.newton import damped_root

Amounts = Float[Array, "components *cells"]
Points = Float[np.ndarray, "components rows"]


def of_component(stem: str, component: str) -> str:
    """The name of one component's quantity, such as c0_phenol. A lone solute has no name, and leaves the stem."""
    return f"{stem}_{component}" if component else stem


def magnitude(x: Array) -> Array:
    """|x|, with a slope of 1 at zero."""
    return jnp.where(x < 0, -x, x)


def resolved(total: Amounts, top: Array) -> Amounts:
    """|total|, but no less than what matters beside `top`. Below that, c is taken to be linear in the total."""
    least = jnp.expand_dims(jnp.maximum(LINEAR_BELOW * jax.lax.stop_gradient(top), TRACE / 2), range(1, total.ndim))
    return jnp.where(magnitude(total) < least, least, magnitude(total))


class AbstractMixture(AbstractEquilibrium):
    """The loadings of all `components` from their concentrations, which share one unit, as the loadings do.

    Parameters are scalars. Any axes after the first are cells, each with an equilibrium of its own.
    """

    components: eqx.AbstractVar[tuple[str, ...]]

    @abc.abstractmethod
    def loadings(self, c: Amounts, p: Values) -> Amounts:
        """q, for concentrations above zero."""

    @abc.abstractmethod
    def guess(self, c: Points, q: Points) -> Mapping[str, float]:
        """Parameters whose surface passes near these points, of which some may be NaN."""

    @property
    def is_dear(self) -> bool:
        """Whether a loading is so much work that even a small fit repays optimised code."""
        return False

    def names(self, stem: str) -> tuple[str, ...]:
        return tuple(of_component(stem, each) for each in self.components)

    def gather(self, stem: str, values: Mapping[str, Any]) -> Amounts:
        return jnp.stack([values[name] for name in self.names(stem)])

    def rises_up_to(self, c: Amounts, p: Values) -> Bool[Array, ""]:
        """Whether each loading is defined, and rises with its own concentration, from zero to `c`."""
        return jnp.asarray(True)

    @property
    def simpler(self) -> "tuple[str, AbstractMixture] | None":
        """The name of the mixture at the end of a ridge, and that mixture; see `approach`."""
        return None

    def approach(self, simpler: Mapping[str, float], c: Points, q: Points) -> Mapping[str, float] | None:
        """Parameters that imitate the `simpler` mixture over the range of the points, if any do."""
        return None

    def __call__(self, c: Amounts, p: Values) -> Amounts:
        """q, with finite derivatives at c = 0. Below zero, where a trial step may stray, q changes sign with c."""
        clean = c == 0
        q = self.loadings(magnitude(c) + jnp.where(clean, TRACE, 0.0), p)
        return jnp.where(clean, c * jax.lax.stop_gradient(q) / TRACE, jnp.where(c < 0, -q, q))

    def dissolved(
        self, total: Amounts, dose: Array, p: Values, top: Array, hint: Amounts, tolerance: float
    ) -> tuple[Amounts, Amounts]:
        """The c at which c + dose q(c) = total, and a hint for the next call: at first, give zeros shaped like `total`.

        `dose` is a scalar, or shaped like the cells. `top` has the highest concentration expected of each component.
        c changes sign with the total, is NaN if it was not found, and has a relative error of about `tolerance`².
        """
        own = {name: p[name] for name in self.parameters}
        contents = (resolved(total, top), jnp.broadcast_to(dose, total.shape), own)
        log_share = damped_root(partial(_excess, self), tolerance, contents, hint)
        return total * jnp.exp(log_share), jax.lax.stop_gradient(jnp.nan_to_num(log_share))


def _excess(mixture: AbstractMixture, log_share: Amounts, contents: tuple[Amounts, Amounts, Values]) -> Amounts:
    total, dose, parameters = contents
    c = total * jnp.exp(log_share)
    return log((c + dose * mixture.loadings(c, parameters)) / total)


class SingleSolute(AbstractMixture):
    """One solute, for a model that is written for any number. Its quantities keep their plain names."""

    isotherm: AbstractIsotherm
    components: tuple[str, ...] = eqx.field(static=True, default=("",), kw_only=True)

    @property
    def equation(self) -> str:  # type: ignore[override]
        return self.isotherm.equation

    @property
    def parameters(self) -> Mapping[str, tuple[str, str]]:  # type: ignore[override]
        return self.isotherm.parameters

    @property
    def derived(self) -> tuple[Derived, ...]:  # type: ignore[override]
        return self.isotherm.derived

    @property
    def interchangeable(self) -> Sequence[Sequence[Sequence[str]]]:
        return self.isotherm.interchangeable

    def check_data(self, q_unit: str) -> list[Notice]:
        return self.isotherm.check_data(q_unit)

    def loadings(self, c: Amounts, p: Values) -> Amounts:
        return self.isotherm.loading(c, p)

    def guess(self, c: Points, q: Points) -> Mapping[str, float]:
        return self.isotherm.guess(DataShape.of(c[0], q[0]))

    def rises_up_to(self, c: Amounts, p: Values) -> Bool[Array, ""]:
        return (c < self.isotherm.rises_until(p)).all()

    @property
    def simpler(self) -> tuple[str, AbstractMixture] | None:
        found = self.isotherm.simpler
        return found and (found[0], SingleSolute(found[1]))

    def approach(self, simpler: Mapping[str, float], c: Points, q: Points) -> Mapping[str, float] | None:
        return self.isotherm.approach(simpler, DataShape.of(c[0], q[0]))

    def dissolved(
        self, total: Amounts, dose: Array, p: Values, top: Array, hint: Amounts, tolerance: float
    ) -> tuple[Amounts, Amounts]:
        c, hint = dissolved(self.isotherm, total[0], dose, p, top[0], hint[0], tolerance)
        return c[None], hint[None]
