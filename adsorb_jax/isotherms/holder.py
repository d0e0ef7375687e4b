"""What every model that holds one isotherm has in common."""

import abc
import dataclasses
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import equinox as eqx
import numpy as np

from adsorb_jax.errors import Notice
from adsorb_jax.isotherms.base import AbstractIsotherm, Sketch
from adsorb_jax.isotherms.linearised import straight_lines
from adsorb_jax.model import registry
from adsorb_jax.model.base import AbstractModel, Columns, Limit, Option
from adsorb_jax.model.quantity import Derived


class AbstractIsothermModel(AbstractModel):
    """Takes its starting values, other forms and limit from the isotherm that it holds."""

    options: ClassVar[Mapping[str, Option]] = {
        "isotherm": Option("the equilibrium between solution and solid", lambda: registry.names("isotherms"))
    }

    isotherm: eqx.AbstractVar[AbstractIsotherm]

    @property
    @abc.abstractmethod
    def isotherm_units(self) -> tuple[str, str]:
        """The units of c and q."""

    @abc.abstractmethod
    def points(self, data: Columns) -> tuple[np.ndarray, np.ndarray]:
        """The points (c, q) that the data suggest."""

    def sketch(self, data: Columns) -> Sketch:
        return Sketch.of(*self.points(data))

    def straight_lines(self, data: Columns) -> Mapping[str, tuple[Mapping[str, float], float]]:
        return straight_lines(self.isotherm, *self.points(data))

    def doubts(self, data: Columns) -> list[Notice]:
        if (self.points(data)[1] > 0).any():
            return []
        return [Notice("no_uptake", "No row shows any uptake. Check the columns: are two swapped, or in other units?")]

    @classmethod
    def from_options(cls, **options: Any) -> Self:
        return cls(**{**options, "isotherm": registry.load("isotherms", options["isotherm"])()})

    def guess(self, data: Columns) -> Mapping[str, float]:
        return self.isotherm.guess(self.sketch(data))

    @property
    def derived(self) -> tuple[Derived, ...]:
        return self.isotherm.constants(*self.isotherm_units)

    @property
    def limit(self) -> Limit | None:
        name = self.isotherm.tends_to
        if name is None:
            return None
        changes: dict[str, Any] = {"isotherm": registry.load("isotherms", name)()}
        simpler = dataclasses.replace(self, **changes)
        return Limit(name, simpler, lambda values, data: self.isotherm.approach(values, self.sketch(data)))
