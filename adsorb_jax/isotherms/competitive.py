"""Solutes that compete for the same sites."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.nn import logsumexp, softplus
from jaxtyping import Array

from adsorb_jax.isotherms.base import TRACE, DataShape
from adsorb_jax.isotherms.equations import Declared, Floats, Langmuir
from adsorb_jax.isotherms.mixture import AbstractMixture, Amounts, Points, resolved
from adsorb_jax.isotherms.sites import EMPTY, name_of_sum, of_site, spread_over
from adsorb_jax.isotherms.vacancies import langmuir_dissolved, power_shares
from adsorb_jax.model.base import Values
from adsorb_jax.model.quantity import Derived

_Table = list[tuple[str, ...]]  # of names, by site and then by component
_ABSENT = 1e3  # exp(-1000) is zero


def _one_site(c: Points, q: Points) -> tuple[float, list[float]]:
    """The capacity and the affinities of a competitive Langmuir isotherm near the points."""
    held = np.where(q > 0, q, 0.0).sum(axis=0)
    capacity = 1.2 * float(np.max(held, initial=0.0, where=np.isfinite(held))) or 1.0
    odds = (DataShape.of(own_c, own_q / (capacity - held)) for own_c, own_q in zip(c, q, strict=True))
    return capacity, [each.q_mid / each.c_mid for each in odds]


class CompetitiveLangmuir(AbstractMixture):
    """Langmuir sites of one or more kinds, of which the first `nonselective` have one affinity for all components.

    With `own_capacities`, each component has its own on the selective sites, as in the extended Langmuir isotherm.
    """

    components: tuple[str, ...] = eqx.field(static=True)
    sites: int = eqx.field(static=True, default=1)
    nonselective: int = eqx.field(static=True, default=0)
    own_capacities: bool = eqx.field(static=True, default=False)

    def _table(self, stem: str, is_own: bool) -> _Table:
        stems = [of_site(stem, place) for place in range(self.sites)] if self.sites > 1 else [stem]
        return [
            self.names(each) if is_own and place >= self.nonselective else (each,) * len(self.components)
            for place, each in enumerate(stems)
        ]

    @property
    def _by_site(self) -> list[tuple[tuple[str, ...], tuple[str, ...]]]:
        """The names of each component's capacity, and of its affinity."""
        return list(zip(self._table("q_max", self.own_capacities), self._table("k", True), strict=True))

    @property
    def equation(self) -> str:  # type: ignore[override]
        one, other = (dataclasses.replace(self, components=(index,))._by_site for index in "ij")
        terms = (f"{q[0]} {k[0]} c_i / (1 + Σ {rival[0]} c_j)" for (q, k), (_, rival) in zip(one, other, strict=True))
        return "q_i = " + " + ".join(terms)

    @property
    def parameters(self) -> Declared:  # type: ignore[override]
        found: dict[str, tuple[str, str]] = {}
        for place, (capacities, affinities) in enumerate(self._by_site):
            site = f", site {place + 1}" * (self.sites > 1)
            found |= dict.fromkeys(capacities, ("{q}", f"loading at saturation{site}"))
            found |= dict.fromkeys(affinities, ("{per_c}", f"affinity{site}"))
        return found

    @property
    def derived(self) -> tuple[Derived, ...]:  # type: ignore[override]
        slopes = [" + ".join(f"{q[i]}*{k[i]}" for q, k in self._by_site) for i in range(len(self.components))]
        first, *others = self.components
        return (
            *(Derived(n, s, "{q_per_c}", "slope at c = 0") for n, s in zip(self.names("k_henry"), slopes, strict=True)),
            *(
                Derived(f"selectivity_{name}", f"({slope})/({slopes[0]})", "", f"over {first}, at c = 0")
                for name, slope in zip(others, slopes[1:], strict=True)
            ),
        )

    @property
    def interchangeable(self) -> Sequence[Sequence[Sequence[str]]]:
        sites = [list(dict.fromkeys((*affinities, *capacities))) for capacities, affinities in self._by_site]
        return [kind for kind in (sites[: self.nonselective], sites[self.nonselective :]) if len(kind) > 1]

    def _constants(self, p: Values) -> tuple[list[list[Array]], list[list[Array]]]:
        """By site and component, the slope at c = 0 and the affinity."""
        slopes = [[p[q] * p[k] for q, k in zip(*site, strict=True)] for site in self._by_site]
        return slopes, [[p[k] for k in affinities] for _, affinities in self._by_site]

    def loadings(self, c: Amounts, p: Values) -> Amounts:
        slopes, affinities = self._constants(p)
        vacant = [1 / (1 + sum(k * each for k, each in zip(site, c, strict=True))) for site in affinities]
        ratios = [sum(h * free for h, free in zip(own, vacant, strict=True)) for own in zip(*slopes, strict=True)]
        return c * jnp.stack(ratios)

    def dissolved(
        self, total: Amounts, dose: Array, p: Values, top: Array, hint: Amounts, tolerance: float
    ) -> tuple[Amounts, Amounts]:
        slopes, affinities = self._constants(p)
        return langmuir_dissolved(total, [[dose * h for h in site] for site in slopes], affinities, hint, tolerance)

    def guess(self, c: Points, q: Points) -> Floats:
        capacity, affinities = _one_site(c, q)
        found: dict[str, float] = {}
        for (capacities, names), (share, factor) in zip(self._by_site, spread_over(self.sites), strict=True):
            found |= dict.fromkeys(capacities, share * capacity)
            for name, affinity in zip(names, affinities, strict=True):
                found[name] = min(found.get(name, np.inf), factor * affinity)
        return found

    @property
    def simpler(self) -> tuple[str, AbstractMixture] | None:
        """Without the first site."""
        if self.sites == 1:
            return None
        fewer = dataclasses.replace(self, sites=self.sites - 1, nonselective=max(self.nonselective - 1, 0))
        return name_of_sum(Langmuir, fewer.sites), fewer

    def approach(self, simpler: Floats, c: Points, q: Points) -> Mapping[str, float] | None:
        fewer = self.simpler
        if fewer is None or not isinstance(fewer[1], CompetitiveLangmuir):
            return None
        theirs, found = fewer[1]._by_site, dict[str, float]()
        for place, (own, other) in enumerate(zip(self._by_site, [theirs[0], *theirs], strict=True)):
            found |= {a: simpler[b] * (1.0 if place else EMPTY) for a, b in zip(own[0], other[0], strict=True)}
            found |= {a: simpler[b] for a, b in zip(own[1], other[1], strict=True)}
        return found


class CompetitiveToth(AbstractMixture):
    """Tóth's isotherm with one capacity and one exponent. It is the ideal adsorbed solution of such pure isotherms."""

    equation: ClassVar[str] = "q_i = q_max k_i c_i / (1 + (Σ k_j c_j)^n)^(1/n)"

    components: tuple[str, ...] = eqx.field(static=True)

    @property
    def parameters(self) -> Declared:  # type: ignore[override]
        return {**CompetitiveLangmuir(self.components).parameters, "n": ("", "exponent")}

    @property
    def derived(self) -> tuple[Derived, ...]:  # type: ignore[override]
        return CompetitiveLangmuir(self.components).derived

    def loadings(self, c: Amounts, p: Values) -> Amounts:
        log_kc = jnp.stack([jnp.log(p[k]) + jnp.log(each) for k, each in zip(self.names("k"), c, strict=True)])
        crowding = softplus(p["n"] * logsumexp(log_kc, axis=0, keepdims=True)) / p["n"]
        return jnp.exp(jnp.log(p["q_max"]) + log_kc - crowding)

    def guess(self, c: Points, q: Points) -> Floats:
        return {**CompetitiveLangmuir(self.components).guess(c, q), "n": 0.8}


class CompetitiveLangmuirFreundlich(AbstractMixture):
    """One capacity, and an exponent for each component. `as_sips` raises the affinity to that power too."""

    components: tuple[str, ...] = eqx.field(static=True)
    as_sips: bool = eqx.field(static=True, default=False)

    @property
    def equation(self) -> str:  # type: ignore[override]
        term = "(k_{0} c_{0})^n_{0}" if self.as_sips else "k_{0} c_{0}^n_{0}"
        return f"q_i = q_max {term.format('i')} / (1 + Σ {term.format('j')})"

    @property
    def parameters(self) -> Declared:  # type: ignore[override]
        units = ["{per_c}" if self.as_sips else f"({{per_c}})^{n}" for n in self.names("n")]
        return {
            "q_max": ("{q}", "loading at saturation"),
            **{k: (unit, "affinity") for k, unit in zip(self.names("k"), units, strict=True)},
            **dict.fromkeys(self.names("n"), ("", "exponent")),
        }

    def _constants(self, p: Values, ndim: int) -> tuple[Amounts, Amounts]:
        """ln of the factor of each c^n, and n."""
        k, n = (jnp.expand_dims(self.gather(stem, p), range(1, ndim)) for stem in "kn")
        return (n if self.as_sips else 1.0) * jnp.log(k), n

    def dissolved(
        self, total: Amounts, dose: Array, p: Values, top: Array, hint: Amounts, tolerance: float
    ) -> tuple[Amounts, Amounts]:
        """Exponents above 1 can stall the general search, so one in the vacancy alone gives it a start."""
        fixed = (
            resolved(total, top),
            jnp.broadcast_to(dose * p["q_max"], total.shape),
            *self._constants(p, total.ndim),
        )
        start = power_shares(*jax.lax.stop_gradient(fixed), hint)
        return super().dissolved(total, dose, p, top, jnp.where(jnp.isfinite(start), start, hint), tolerance)

    def loadings(self, c: Amounts, p: Values) -> Amounts:
        log_k, n = self._constants(p, c.ndim)
        logs = log_k + n * jnp.log(c)
        # Under a small exponent, even the trace that stands in for an absent component would compete.
        rivals = logsumexp(jnp.where(c > TRACE, logs, -_ABSENT), axis=0, keepdims=True)
        return p["q_max"] * jnp.exp(logs - softplus(rivals))

    def guess(self, c: Points, q: Points) -> Floats:
        return {**CompetitiveLangmuir(self.components).guess(c, q), **dict.fromkeys(self.names("n"), 1.0)}
