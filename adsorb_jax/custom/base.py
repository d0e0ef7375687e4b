"""What the user's own models share: they know names, but neither units nor which names are parameters."""

import abc
import dataclasses
from collections.abc import Collection, Iterable, Mapping
from typing import Any, Self

import equinox as eqx
import numpy as np

from adsorb_jax.custom import magnitudes
from adsorb_jax.errors import InputError
from adsorb_jax.model.base import AbstractModel, Columns, Option, Values
from adsorb_jax.model.formula import Formula
from adsorb_jax.model.quantity import Domain, Quantity, Role
from adsorb_jax.numerics.status import Accuracy

Named = tuple[tuple[str, str], ...]  # a mapping that can be a static field

DEFINE = Option('named intermediates, as in { k = "a*exp(-E/T)" }', required=False)


class AbstractCustomModel(AbstractModel):
    """Each quantity takes the first unit that the study gives for it, and is computed in that."""

    units: Named = eqx.field(static=True, default=(), kw_only=True)

    @property
    @abc.abstractmethod
    def names(self) -> tuple[list[str], list[str]]:
        """Of the inputs, and of the responses."""

    @property
    def quantities(self) -> tuple[Quantity, ...]:
        units, (inputs, responses) = dict(self.units), self.names

        def quantity(name: str, role: Role) -> Quantity:
            domain = Domain.NON_NEGATIVE if name == self.axis else Domain.REAL
            return Quantity(name, units.get(name, ""), domain=domain, role=role, any_unit=True)

        return (*(quantity(n, Role.CONDITION) for n in inputs), *(quantity(n, Role.RESPONSE) for n in responses))

    @property
    def hidden(self) -> list[str]:
        """The names that `balances` takes beside the quantities."""
        return []

    def balances(self, values: Values) -> list[tuple[Any, Any, float]]:
        """Pairs of expressions that are of like size, and how firmly. `values` holds the responses too."""
        found = self.solve({name: values[name] for name in self.names[0]}, Accuracy.FULL).responses
        return [(each, values[name], 3.0) for name, each in found.items()]

    def trial_values(self, data: Columns, unknown: Collection[str], count: int, random: np.random.Generator) -> Columns:
        names = [*self.names[0], *self.names[1], *self.hidden]
        shapes = {name: (3,) if name == self.axis and not self.hidden else () for name in names}
        return magnitudes.trial_values(self.balances, shapes, data, unknown, count, random)

    def in_units(self, units: Mapping[str, str]) -> Self:
        changes: dict[str, Any] = {"units": tuple(sorted(units.items()))}
        return dataclasses.replace(self, **changes)


def formulas(key: str, given: Any) -> Named:
    """An option that maps names to formulas or numbers, checked."""
    if not isinstance(given, Mapping) or not given:
        raise InputError(f'`{key}` must be a table of formulas, such as {key} = {{ y = "a*x" }}.')
    for name, text in given.items():
        if isinstance(text, bool) or not isinstance(text, str | int | float):
            raise InputError(f"{key}.{name} must be a number or a formula in quotation marks, not {text!r}.")
        Formula.parse(str(text))
    return tuple((name, str(text)) for name, text in given.items())


def optional_formulas(key: str, options: Mapping[str, Any]) -> Named:
    return formulas(key, options[key]) if key in options else ()


def names_in(parsed: Iterable[Formula]) -> list[str]:
    return list({name: None for each in parsed for name in each.names})


def written_out(define: Named) -> dict[str, Formula]:
    """Each named intermediate as a formula that uses no other."""
    texts, found = dict(define), dict[str, Formula]()

    def visit(name: str, path: tuple[str, ...]) -> None:
        if name in path:
            raise InputError(f"`define` goes in a circle: {' needs '.join((*path, name))}. Break it.")
        if name in texts and name not in found:
            for used in Formula.parse(texts[name]).names:
                visit(used, (*path, name))
            found[name] = Formula.parse(texts[name]).substituted(found)

    for name in texts:
        visit(name, ())
    return found
