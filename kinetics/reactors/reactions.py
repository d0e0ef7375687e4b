"""Species and reactions as a chemist writes them, parsed and checked for balance."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

import adsorb_jax as aj
from adsorb_jax.toolkit import listing, suggest

Side = tuple[tuple[str, float], ...]

_NAME = r"[^\W\d]\w*"
_NUMBER = r"\d+\.?\d*|\.\d+"
_ARROW = re.compile(r"(<=>|<->|⇌|⇄|->|=>|→)")
_REVERSIBLE = ("<=>", "<->", "⇌", "⇄")
_TERM = re.compile(rf"\s*(?:({_NUMBER})(?:/([1-9]\d*))?)?\s*\*?\s*({_NAME})\s*")
_PIECE = re.compile(rf"(\()|(?:([A-Z][a-z]*)|\))({_NUMBER})?")


class Reaction(NamedTuple):
    text: str
    reactants: Side
    products: Side
    reversible: bool

    def change(self, species: str) -> float:
        return dict(self.products).get(species, 0.0) - dict(self.reactants).get(species, 0.0)


def _elements(species: str, formula: Any) -> dict[str, float]:
    """A capital and any small letters is an element, or a group that the reactions keep whole."""
    fault = aj.InputError(f'species.{species}: {formula!r} is not a chemical formula such as "C2H5OH" or "Ca(OH)2".')
    if not isinstance(formula, str) or not formula or _PIECE.sub("", formula):
        raise fault
    open_groups: list[dict[str, float]] = [{}]
    for opens, element, count in _PIECE.findall(formula):
        if opens:
            open_groups.append({})
            continue
        if not element and len(open_groups) == 1:
            raise fault
        for name, each in ({element: 1.0} if element else open_groups.pop()).items():
            open_groups[-1][name] = open_groups[-1].get(name, 0.0) + each * float(count or 1)
    if len(open_groups) > 1:
        raise fault
    return open_groups[0]


def declared(given: Any) -> dict[str, dict[str, float]]:
    """Each species' elements, which a plain list of names leaves empty."""
    if not isinstance(given, Mapping | list | tuple) or not given:
        raise aj.InputError(
            '`species` must be a list such as ["A", "B"], or a table such as { A = "C6H12", B = "H2" }.'
        )
    for name in given:
        if not isinstance(name, str) or not re.fullmatch(_NAME, name):
            raise aj.InputError(
                f"species: {name!r} cannot be a name. Start with a letter, and use letters, digits and _."
            )
    for name in (name for name, count in Counter(list(given)).items() if count > 1):
        raise aj.InputError(f"species: '{name}' is listed twice. Remove one.")
    return {name: _elements(name, given[name]) if isinstance(given, Mapping) else {} for name in given}


def species_list(key: str, given: Any, species: Sequence[str]) -> tuple[str, ...]:
    names = [given] if isinstance(given, str) else given
    if not isinstance(names, list | tuple):
        raise aj.InputError(f'`{key}` must be a list of species, such as ["{species[0]}"], not {given!r}.')
    for name in (name for name in names if name not in species):
        raise aj.InputError(
            f"`{key}` names '{name}', which is not declared under `species`. {suggest(str(name), species)}"
        )
    return tuple(dict.fromkeys(names))


def _side(text: str, side: str, species: Sequence[str]) -> Side:
    found: dict[str, float] = {}
    for term in side.split("+"):
        parts = _TERM.fullmatch(term)
        if parts is None or float(parts[1] or 1) == 0:
            problem = f"'{term.strip()}' is not a species with an optional coefficient above zero"
            problem = problem if term.strip() else "a species is missing beside a + or the arrow"
            raise aj.InputError(f"the reaction '{text}' cannot be read: {problem}. Write it like \"A + 3 B <=> C\".")
        if parts[3] not in species:
            raise aj.InputError(
                f"the reaction '{text}' uses '{parts[3]}', which is not declared under `species`. "
                f"{suggest(parts[3], species)}"
            )
        found[parts[3]] = found.get(parts[3], 0.0) + float(parts[1] or 1) / float(parts[2] or 1)
    return tuple(found.items())


def parse(text: Any, species: Mapping[str, Mapping[str, float]]) -> Reaction:
    pieces = _ARROW.split(text) if isinstance(text, str) else []
    if len(pieces) != 3:
        raise aj.InputError(
            f"the reaction {text!r} cannot be read: it needs exactly one arrow, -> or the reversible <=>, "
            'as in "A + 3 B <=> C". List steps as separate reactions.'
        )
    left, right = (_side(text, each, list(species)) for each in pieces[::2])
    for element in dict.fromkeys(each for name, _ in left + right for each in species[name]):
        before, after = (sum(count * species[name].get(element, 0) for name, count in each) for each in (left, right))
        if abs(before - after) > 1e-6 * max(before, after):
            raise aj.InputError(
                f"the reaction '{text}' is not balanced: it has {before:g} {element} on the left and {after:g} on "
                "the right. Correct its coefficients, or the formulas under `species`."
            )
    reaction = Reaction(" ".join(text.split()), left, right, pieces[1] in _REVERSIBLE)
    changes = [reaction.change(name) for name in species]
    if not min(changes) < 0 < max(changes):
        raise aj.InputError(f"the reaction '{text}' is not balanced: it must use up one species and make another.")
    return reaction


def require_conserved_mass(reactions: Sequence[Reaction], species: Sequence[str]) -> None:
    """Without formulas to count atoms by, some positive molar masses must still balance every reaction."""
    changes = np.array([[each.change(name) for name in species] for each in reactions])
    if len(reactions) == 1:
        return
    from scipy.optimize import linprog  # a third of a second to import

    if not linprog(np.ones(len(species)), A_eq=changes, b_eq=np.zeros(len(reactions)), bounds=(1, None)).success:
        raise aj.InputError(
            f"the reactions are not balanced: no molar masses conserve mass in all of "
            f"{listing(repr(each.text) for each in reactions)}. Correct their coefficients, or add the missing species."
        )
