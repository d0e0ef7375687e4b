"""An isotherm that is the sum of others, each on sites of its own."""

import dataclasses
import functools
import re
from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array

from adsorb_jax.errors import Notice
from adsorb_jax.isotherms.base import AbstractIsotherm, DataShape, Scalar
from adsorb_jax.isotherms.equations import Declared, Floats, Langmuir
from adsorb_jax.isotherms.vacancies import lone_dissolved
from adsorb_jax.model.base import Values
from adsorb_jax.model.quantity import Derived

EMPTY = 1e-30  # the capacity of a site that has dropped out, as a share of another's
_SPREAD = 8.0  # of the guessed affinity from one site to the next


def of_site(stem: str, place: int) -> str:
    """The name of a parameter of the site at `place`, counted from zero: k1, k2, and k1_1 for BET's k1."""
    return f"{stem}{'_' * stem[-1].isdigit()}{place + 1}"


def renamed(text: str, names: Mapping[str, str]) -> str:
    return re.sub(r"[A-Za-z_]\w*", lambda word: names.get(word[0], word[0]), text)


def name_of_sum(term: type[AbstractIsotherm], count: int) -> str:
    """As a study would write it."""
    return " + ".join([re.sub("(?<=.)(?=[A-Z])", "_", term.__name__).lower()] * count)


def spread_over(count: int) -> list[tuple[float, float]]:
    """Each site's guessed share of the capacity, and its affinity relative to that of a lone site."""
    shares = [0.5**place for place in range(count)]
    return [(share / sum(shares), _SPREAD ** (place - (count - 1) / 3)) for place, share in enumerate(shares)]


class Sites(AbstractIsotherm):
    """The sum of `terms`. A fit numbers those of one kind in the order of their affinity, the weakest first."""

    terms: tuple[AbstractIsotherm, ...]

    @property
    def _named(self) -> list[tuple[AbstractIsotherm, dict[str, str]]]:
        return [(term, {n: of_site(n, place) for n in term.parameters}) for place, term in enumerate(self.terms)]

    def _split(self, p: Mapping[str, Any]) -> list[tuple[AbstractIsotherm, dict[str, Any]]]:
        return [(term, {own: p[name] for own, name in names.items()}) for term, names in self._named]

    @property
    def equation(self) -> str:  # type: ignore[override]
        return "q = " + " + ".join(renamed(term.equation.removeprefix("q = "), names) for term, names in self._named)

    @property
    def parameters(self) -> Declared:  # type: ignore[override]
        return {
            names[own]: (renamed(unit, names), f"{description}, site {place + 1}")
            for place, (term, names) in enumerate(self._named)
            for own, (unit, description) in term.parameters.items()
        }

    @property
    def derived(self) -> tuple[Derived, ...]:  # type: ignore[override]
        if any(term != Langmuir() for term in self.terms):
            return ()
        places = range(1, len(self.terms) + 1)
        return (
            Derived("q_total", " + ".join(f"q_max{n}" for n in places), "{q}", "loading at saturation"),
            Derived("k_henry", " + ".join(f"q_max{n}*k{n}" for n in places), "{q_per_c}", "slope at c = 0"),
        )

    @property
    def can_fall(self) -> bool:  # type: ignore[override]
        return any(term.can_fall for term in self.terms)

    @property
    def interchangeable(self) -> Sequence[Sequence[Sequence[str]]]:
        kinds: dict[type, list[list[str]]] = {}
        for term, names in self._named:
            affinity_first = sorted(names, key=lambda own: own != term.ranked_by)
            kinds.setdefault(type(term), []).append([names[own] for own in affinity_first])
        return [sites for sites in kinds.values() if len(sites) > 1]

    def check_data(self, q_unit: str) -> list[Notice]:
        return list(dict.fromkeys(each for term in self.terms for each in term.check_data(q_unit)))

    def loading(self, c: Scalar, p: Values) -> Scalar:
        return functools.reduce(jnp.add, (term.loading(c, own) for term, own in self._split(p)))

    def spreading(self, c: Scalar, p: Values) -> Scalar:
        return functools.reduce(jnp.add, (term.spreading(c, own) for term, own in self._split(p)))

    def dissolved(self, total: Array, dose: Array, p: Values, least: Array) -> Array | None:
        if any(term != Langmuir() for term in self.terms):
            return None
        sites = [own for _, own in self._split(p)]
        return lone_dissolved(total, [dose * each["q_max"] for each in sites], [each["k"] for each in sites])

    def pole(self, p: Values) -> Scalar | float:
        return functools.reduce(jnp.minimum, (term.pole(own) for term, own in self._split(p)))

    def rises_until(self, p: Values) -> Scalar | float:
        return functools.reduce(jnp.minimum, (term.rises_until(own) for term, own in self._split(p)))

    def guess(self, sketch: DataShape) -> Floats:
        found: dict[str, float] = {}
        for (term, names), (share, affinity) in zip(self._named, spread_over(len(self.terms)), strict=True):
            heights = {"q_mid": share * sketch.q_mid, "q_max": share * sketch.q_max}
            part = dataclasses.replace(sketch, c_mid=sketch.c_mid / affinity, **heights)
            found |= {names[own]: value for own, value in term.guess(part).items()}
        return found

    @property
    def simpler(self) -> tuple[str, AbstractIsotherm] | None:
        if any(term != self.terms[0] for term in self.terms) or "q_max" not in self.terms[0].parameters:
            return None
        rest = self.terms[:-1]
        return name_of_sum(type(rest[0]), len(rest)), rest[0] if len(rest) == 1 else Sites(rest)

    def approach(self, simpler: Floats, sketch: DataShape) -> Floats:
        """The last site is an empty copy of the one before."""
        *_, (_, before), (_, last) = self._named
        kept = {before[own]: simpler[own] for own in before} if len(self.terms) == 2 else dict(simpler)
        return kept | {last[own]: kept[before[own]] * (EMPTY if own == "q_max" else 1.0) for own in last}


def terms_of(isotherm: AbstractIsotherm) -> tuple[AbstractIsotherm, ...]:
    return isotherm.terms if isinstance(isotherm, Sites) else (isotherm,)


def bi_langmuir() -> Sites:
    return Sites((Langmuir(),) * 2)


def tri_langmuir() -> Sites:
    return Sites((Langmuir(),) * 3)
