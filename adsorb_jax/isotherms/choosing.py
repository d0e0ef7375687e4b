"""From a study's options to an isotherm or a mixture."""

import re
from collections.abc import Mapping
from typing import Any

from adsorb_jax.errors import InputError
from adsorb_jax.isotherms.base import AbstractIsotherm
from adsorb_jax.isotherms.competitive import CompetitiveLangmuir
from adsorb_jax.isotherms.equations import Langmuir
from adsorb_jax.isotherms.mixture import AbstractMixture, Alone
from adsorb_jax.isotherms.sites import Sites
from adsorb_jax.model import registry
from adsorb_jax.model.base import Option

ISOTHERM = Option(
    'the equilibrium between solution and solid; "langmuir + toth" is a sum of sites',
    lambda: registry.names("isotherms"),
    compound=True,
)
MIXTURE_OPTIONS: Mapping[str, Option] = {
    "isotherm": ISOTHERM,
    "components": Option('the names of several solutes, such as ["a", "b"]', required=False),
    "competition": Option(
        "how the components share the solid; by default shared_sites",
        lambda: ["shared_sites", "extended"],
        required=False,
    ),
    "nonselective_sites": Option("how many Langmuir sites have one affinity for all components", required=False),
}


def _terms(isotherm: AbstractIsotherm) -> tuple[AbstractIsotherm, ...]:
    return isotherm.terms if isinstance(isotherm, Sites) else (isotherm,)


def make_isotherm(isotherm: Any) -> AbstractIsotherm:
    """The isotherm of this name, or the sum of those joined by +."""
    if not isinstance(isotherm, str):
        raise InputError(
            f'`isotherm` must be a name such as "langmuir", or a sum such as "langmuir + toth", not {isotherm!r}.'
        )
    terms = tuple(term for name in isotherm.split("+") for term in _terms(registry.load("isotherms", name.strip())()))
    if len(terms) == 1:
        return terms[0]
    for term in terms:
        _require_zero_start(term, "be one of several sites")
    return Sites(terms)


def _require_zero_start(isotherm: AbstractIsotherm, purpose: str) -> AbstractIsotherm:
    if not isotherm.starts_at_zero:
        raise InputError(
            f"the isotherm {isotherm.equation} ({type(isotherm).__name__}) does not start at zero, so it cannot "
            f"{purpose}. Use one that does, such as freundlich."
        )
    return isotherm


def _components(given: Any) -> tuple[str, ...]:
    if not isinstance(given, list | tuple) or len(given) < 2:
        raise InputError(
            f'`components` must list two names or more, such as ["a", "b"], not {given!r}. For one solute, leave it out.'
        )
    for name in given:
        if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_]*", name):
            raise InputError(
                f"`components`: {name!r} cannot end a name like c_a. Use letters, digits and _, in quotation marks."
            )
        if [str(each).casefold() for each in given].count(name.casefold()) > 1:
            raise InputError(f"`components` has '{name}' twice. Give each a name of its own, not by case alone.")
    return tuple(given)


def make_mixture(isotherm: Any, components: Any = None, **rule: Any) -> AbstractMixture:
    """The mixture that `MIXTURE_OPTIONS` describe. With no `components`, it is one solute alone."""
    if components is None:
        for key in rule:
            raise InputError(f'`{key}` goes with several solutes. Name them, as in components = ["a", "b"].')
        return Alone(_require_zero_start(make_isotherm(isotherm), "describe clean adsorbent"))
    terms = _terms(make_isotherm(isotherm))
    if any(term != Langmuir() for term in terms):
        raise InputError(f"'{isotherm}' has no competitive form. Use langmuir, bi_langmuir or tri_langmuir.")
    return CompetitiveLangmuir(
        _components(components), len(terms), rule.get("nonselective_sites", 0), rule.get("competition") == "extended"
    )
