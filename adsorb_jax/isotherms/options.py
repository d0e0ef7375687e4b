"""From a study's options to an isotherm or a mixture."""

import math
import re
from collections.abc import Mapping
from typing import Any

from adsorb_jax.errors import InputError, listing
from adsorb_jax.isotherms.base import AbstractIsotherm
from adsorb_jax.isotherms.equations import Henry, Langmuir, LangmuirFreundlich, Sips, Toth
from adsorb_jax.isotherms.mixture import AbstractMixture, SingleSolute
from adsorb_jax.isotherms.sites import Sites, terms_of
from adsorb_jax.model import registry
from adsorb_jax.model.base import Option

_MOST_SITES = 9  # so that a site's number is one digit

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
        lambda: ["shared_sites", "extended", "iast", "none"],
        required=False,
    ),
    "nonselective_sites": Option("how many Langmuir sites have one affinity for all components", required=False),
    "molar_masses": Option("by component, for iast with loadings by mass", required=False),
}


def is_for_several(options: Mapping[str, Any]) -> bool:
    return any(key in MIXTURE_OPTIONS and key != "isotherm" for key in options)


def _from_zero(isotherm: AbstractIsotherm, purpose: str) -> AbstractIsotherm:
    if not isotherm.starts_at_zero:
        raise InputError(
            f"the isotherm {isotherm.equation} ({type(isotherm).__name__}) does not start at zero, so it cannot "
            f"{purpose}. Use one that does, such as freundlich."
        )
    return isotherm


def make_isotherm(isotherm: Any) -> AbstractIsotherm:
    """The isotherm of this name, or the sum of those joined by +."""
    if not isinstance(isotherm, str):
        raise InputError(
            f'`isotherm` must be a name such as "langmuir", or a sum such as "langmuir + toth", not {isotherm!r}. '
            'A table of names goes with `components` and competition = "iast" or "none".'
        )
    terms = [term for name in isotherm.split("+") for term in terms_of(registry.load("isotherms", name.strip())())]
    if len(terms) > _MOST_SITES:
        raise InputError(f"`isotherm` has {len(terms)} sites. Use at most {_MOST_SITES}.")
    return terms[0] if len(terms) == 1 else Sites(tuple(_from_zero(each, "be one of several sites") for each in terms))


def _components(given: Any) -> tuple[str, ...]:
    if not isinstance(given, list | tuple) or len(given) < 2:
        raise InputError(
            f'`components` must list two names or more, such as ["a", "b"], not {given!r}. '
            "For one solute, leave it out."
        )
    for name in given:
        if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_]*", name):
            raise InputError(
                f"`components`: {name!r} cannot end a name like c_a. Use letters, digits and _, in quotation marks."
            )
        if [str(each).casefold() for each in given].count(name.casefold()) > 1:
            raise InputError(f"`components` has '{name}' twice. Give each a name that differs by more than case.")
    return tuple(given)


def _by_component(key: str, given: Any, components: tuple[str, ...]) -> list[Any]:
    if not isinstance(given, Mapping) or set(given) != set(components):
        raise InputError(f"`{key}` must be a table with an entry for each of {listing(components)}, not {given!r}.")
    return [given[name] for name in components]


def _molar_masses(given: Any, components: tuple[str, ...]) -> tuple[float, ...]:
    masses = [] if given is None else _by_component("molar_masses", given, components)
    for each in masses:
        if type(each) not in (int, float) or not 0 < each < math.inf:
            raise InputError(f"`molar_masses` must be bare numbers above zero, all in one unit, not {each!r}.")
    return tuple(map(float, masses))


def _of_pure(isotherm: Any, components: tuple[str, ...]) -> tuple[AbstractIsotherm, ...]:
    is_table = isinstance(isotherm, Mapping)
    names = _by_component("isotherm", isotherm, components) if is_table else [isotherm] * len(components)
    return tuple(_from_zero(make_isotherm(each), "be part of a mixture") for each in names)


def _on_shared_sites(isotherm: Any, components: tuple[str, ...], extended: bool, nonselective: Any) -> AbstractMixture:
    from adsorb_jax.isotherms.competitive import CompetitiveLangmuir, CompetitiveLangmuirFreundlich, CompetitiveToth
    from adsorb_jax.isotherms.iast import Independent

    whole = make_isotherm(isotherm)
    terms = terms_of(whole)
    if all(term == Langmuir() for term in terms):
        if type(nonselective) is not int or not 0 <= nonselective <= len(terms):
            raise InputError(
                f"`nonselective_sites` must be a whole number from 0 to {len(terms)}, not {nonselective!r}."
            )
        return CompetitiveLangmuir(components, len(terms), nonselective, extended)
    forms = {
        Henry: Independent(components, (whole,) * len(components)),
        Toth: CompetitiveToth(components),
        LangmuirFreundlich: CompetitiveLangmuirFreundlich(components),
        Sips: CompetitiveLangmuirFreundlich(components, as_sips=True),
    }
    if extended or nonselective:
        key = 'competition = "extended"' if extended else "`nonselective_sites`"
        raise InputError(f"{key} is for langmuir and its sums, not '{isotherm}'. Remove it.")
    if type(whole) not in forms:
        raise InputError(
            f"'{isotherm}' has no form for shared sites. Add competition = \"iast\", which takes any isotherm, or use "
            "langmuir, a sum of langmuir, toth, sips or langmuir_freundlich."
        )
    return forms[type(whole)]


def make_mixture(isotherm: Any, components: Any = None, **rule: Any) -> AbstractMixture:
    """The mixture that `MIXTURE_OPTIONS` describe. With no `components`, it is one solute alone."""
    if components is None:
        for key in rule:
            raise InputError(f'`{key}` goes with several solutes. Name them, as in components = ["a", "b"].')
        return SingleSolute(_from_zero(make_isotherm(isotherm), "describe clean adsorbent"))
    from adsorb_jax.isotherms.iast import Iast, Independent  # a study of one solute never waits for these

    names, competition = _components(components), rule.get("competition", "shared_sites")
    for key, users in (("molar_masses", ["iast"]), ("nonselective_sites", ["shared_sites", "extended"])):
        if key in rule and competition not in users:
            raise InputError(f'`{key}` goes with competition = "{users[0]}", not "{competition}". Remove it.')
    if competition == "iast":
        return Iast(names, _of_pure(isotherm, names), _molar_masses(rule.get("molar_masses"), names))
    if competition == "none":
        return Independent(names, _of_pure(isotherm, names))
    return _on_shared_sites(isotherm, names, competition == "extended", rule.get("nonselective_sites", 0))
