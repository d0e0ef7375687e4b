"""What the user's own models share: they know names, but neither units nor which names are parameters."""

import abc
import dataclasses
from collections.abc import Mapping
from typing import Any, Self

import equinox as eqx

from adsorb_jax.errors import InputError
from adsorb_jax.model.base import AbstractModel
from adsorb_jax.model.formula import Formula
from adsorb_jax.model.quantity import Domain, Quantity, Role

Named = tuple[tuple[str, str], ...]  # a mapping that can be a static field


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


def names_in(*tables: Named) -> list[str]:
    return list({name: None for table in tables for _, text in table for name in Formula.parse(text).names})
