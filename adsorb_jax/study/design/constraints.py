"""From `constraints`, `cost` and `min_gap` to one model's limits."""

import re
from collections.abc import Mapping
from itertools import pairwise
from typing import NamedTuple

from adsorb_jax.errors import InputError, suggest
from adsorb_jax.model import units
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


def constraints_of(contents: StudyContents, scales: Mapping[str, QuantityUnits]) -> list[Constraint]:
    found = []
    for text in contents.spec.design.constraints:
        with at(contents.name, "design.constraints"):
            words = [each.strip() for each in _COMPARISON.split(text)]
            if len(words) == 1 or not all(words):
                raise InputError(f"'{text}' needs a formula on each side of <= or >=, as in \"mass >= 10 mg\".")
            for sign, (left, right) in zip(words[1::2], pairwise(words[::2]), strict=True):
                sides = _side(left, right, scales), _side(right, left, scales)
                found.append(Constraint(f"{left} {sign} {right}", *sides[:: 1 if sign in ("<", "<=", "≤") else -1]))
    return found


def limits_of(
    contents: StudyContents, binding: Binding, measured: tuple[str, ...], scales: Mapping[str, QuantityUnits]
) -> ConstraintSet | None:
    section = contents.spec.design
    if not (section.constraints or section.cost or section.min_gap):
        return None
    constraints, inputs, used = constraints_of(contents, scales), binding.recipe_names(), set()
    written = [("constraints", each, [*inputs, *measured]) for c in constraints for each in (c.low, c.high)]
    for key, text, known in written + ([("cost", section.cost, inputs)] if section.cost else []):
        with at(contents.name, f"design.{key}"):
            used |= set(Formula.parse(text).names)
            for name in (name for name in Formula.parse(text).names if name not in known):
                raise InputError(
                    f"'{name}' in '{text}' is not known for a run of {binding.label}. {suggest(name, known)}"
                )
    outward = {name: units.conversion(binding.scales[name].quantity.unit, scales[name].bare) for name in sorted(used)}
    time = binding.scales.get(binding.model.axis or "")
    return ConstraintSet(
        tuple((each.low, each.high) for each in constraints),
        section.cost,
        {name: (each.scale, each.offset) for name, each in outward.items()},
        time.spread(section.min_gap) if time and section.min_gap else None,
    )
