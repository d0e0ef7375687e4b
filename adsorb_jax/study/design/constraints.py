"""From `constraints`, `cost` and `min_gap` to one model's limits."""

import re
from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import NamedTuple

from adsorb_jax.errors import InputError, suggest
from adsorb_jax.model import units
from adsorb_jax.model.extended import profiles_of
from adsorb_jax.model.formula import Formula
from adsorb_jax.planning.constraints import ConstraintSet
from adsorb_jax.study.roles import Binding
from adsorb_jax.study.schema.validation import at
from adsorb_jax.study.study import StudyContents
from adsorb_jax.study.units import QuantityUnits

_COMPARISON = re.compile(r"(<=|>=|<|>|≤|≥)")
_AMOUNT = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)(?![\d.eE])\s*([^\W\d].*|%|°.*)")


class Constraint(NamedTuple):
    text: str  # as it was written
    low: str
    high: str


def _side(text: str, other: str, scales: Mapping[str, QuantityUnits]) -> str:
    """A formula. Beside a lone name, a number may have a unit."""
    if (amount := _AMOUNT.fullmatch(text)) and units.is_unit(amount[2]):
        if other not in scales:
            raise InputError(f"'{text}' has a unit, so the other side must be one name. {suggest(other, scales)}")
        return f"({units.conversion(amount[2], scales[other].bare)(float(amount[1]))!r})"
    return Formula.parse(text).text


def _split(text: str) -> list[str]:
    """At each comparison outside brackets, which `where` may hold."""
    words = [""]
    for piece in _COMPARISON.split(text):
        if _COMPARISON.fullmatch(piece) and words[-1].count("(") <= words[-1].count(")"):
            words += [piece, ""]
        else:
            words[-1] += piece
    return [each.strip() for each in words]


def _of_profiles(contents: StudyContents, scales: Mapping[str, QuantityUnits]) -> Iterator[Constraint]:
    """A level is within `max_step` of the one before, and the times that are chosen stay in order."""
    space = contents.spec.design.space
    for binding, form in ((each, form) for each in contents.bindings.values() for form in profiles_of(each.model)):
        if not set(form.levels) <= set(scales):
            continue
        for before, name in pairwise(form.levels):
            if name in space and (step := space[name].max_step):
                bare, text = scales[name].bare, f"max_step = {step} for {form.name}"
                most = units.conversion(step.unit or space[name].unit or bare, bare).scale * step.number
                yield from (Constraint(text, f"`{a}` - `{b}`", repr(most)) for a, b in ((name, before), (before, name)))
        time = binding.scales[str(binding.model.axis)]
        inward = units.conversion(time.quantity.unit, time.bare)
        for pair in pairwise(zip(form.time_names, form.times.tolist(), strict=True)):
            names = [name for name, _ in pair if name]
            if set(names) & set(space) and not set(names) & set(binding.estimated):
                low, high = (
                    f"`{n}`*{units.conversion(scales[n].bare, time.bare).scale!r}" if n else repr(inward(e))
                    for n, e in pair
                )
                yield Constraint(f"the times of {form.name} in order", low, high)


def constraints_of(contents: StudyContents, scales: Mapping[str, QuantityUnits]) -> list[Constraint]:
    found = []
    for text in contents.spec.design.constraints:
        with at(contents.name, "design.constraints"):
            words = _split(text)
            if len(words) == 1 or not all(words):
                raise InputError(f"'{text}' needs a formula on each side of <= or >=, as in \"mass >= 10 mg\".")
            for sign, (left, right) in zip(words[1::2], pairwise(words[::2]), strict=True):
                sides = _side(left, right, scales), _side(right, left, scales)
                found.append(Constraint(f"{left} {sign} {right}", *sides[:: 1 if sign in ("<", "<=", "≤") else -1]))
    return found + list(dict.fromkeys(_of_profiles(contents, scales)))


def limits_of(
    contents: StudyContents, binding: Binding, measured: tuple[str, ...], scales: Mapping[str, QuantityUnits]
) -> ConstraintSet | None:
    section = contents.spec.design
    constraints, inputs, used = constraints_of(contents, scales), binding.recipe_names(), set()
    if not (constraints or section.cost or section.min_gap):
        return None
    written = [("constraints", each, [*inputs, *measured]) for c in constraints for each in (c.low, c.high)]
    for key, text, known in written + ([("cost", section.cost, inputs)] if section.cost else []):
        with at(contents.name, f"design.{key}"):
            used |= set(Formula.parse(text).names)
            for name in (name for name in Formula.parse(text).names if name not in known):
                raise InputError(
                    f"'{name}' in '{text}' is not known for a run of {binding.label}. {suggest(name, known)}"
                )
    outward = {name: units.conversion(binding.scales[name].quantity.unit, scales[name].bare) for name in sorted(used)}
    time = binding.scales.get(binding.model.time_input or "")
    return ConstraintSet(
        tuple((each.low, each.high) for each in constraints),
        section.cost,
        {name: (each.scale, each.offset) for name, each in outward.items()},
        time.spread(section.min_gap) if time and section.min_gap else None,
    )
