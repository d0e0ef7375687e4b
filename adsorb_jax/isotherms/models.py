"""What every model that holds an isotherm, or a mixture, has in common."""

import abc
import dataclasses
from collections.abc import Collection, Mapping, Sequence
from typing import Any, ClassVar, Self

import equinox as eqx
import numpy as np

from adsorb_jax.errors import Notice
from adsorb_jax.isotherms import trials
from adsorb_jax.isotherms.base import AbstractIsotherm, DataShape
from adsorb_jax.isotherms.linearised import straight_lines
from adsorb_jax.isotherms.mixture import AbstractMixture, Points
from adsorb_jax.isotherms.options import ISOTHERM, MIXTURE_OPTIONS, is_for_several, make_isotherm, make_mixture
from adsorb_jax.model.base import AbstractModel, Columns, Limit, Option
from adsorb_jax.model.quantity import Derived, Quantity


class AbstractIsothermModel(AbstractModel):
    """Takes its starting values, other forms and limit from the isotherm that it holds."""

    options: ClassVar[Mapping[str, Option]] = {"isotherm": ISOTHERM}

    isotherm: eqx.AbstractVar[AbstractIsotherm]

    @property
    @abc.abstractmethod
    def isotherm_units(self) -> tuple[str, str]:
        """The units of c and q."""

    @abc.abstractmethod
    def points(self, data: Columns) -> tuple[np.ndarray, np.ndarray]:
        """The points (c, q) that the data suggest."""

    def sketch(self, data: Columns) -> DataShape:
        return DataShape.of(*self.points(data))

    def straight_lines(self, data: Columns) -> Mapping[str, tuple[Mapping[str, float], float]]:
        return straight_lines(self.isotherm, *self.points(data))

    def check_data(self, data: Columns) -> list[Notice]:
        return self.isotherm.check_data(self.isotherm_units[1])

    def sorbed(self, data: Columns) -> Columns:
        return {"": self.points(data)[1]}

    def trial_values(self, data: Columns, unknown: Collection[str], count: int, random: np.random.Generator) -> Columns:
        if self.axis:  # a run is too dear for so many
            return {}
        return trials.trial_values(self.isotherm, self.guess(data), self.points(data)[0], unknown, count, random)

    @classmethod
    def for_several(cls) -> "type[AbstractMixtureModel]":
        """The class that takes this one's place for several solutes, if its `options` allow them."""
        raise NotImplementedError

    @classmethod
    def from_options(cls, **options: Any) -> Self:
        if is_for_several(options):
            return cls.for_several().from_options(**options)  # type: ignore[return-value]
        return cls(**{**options, "isotherm": make_isotherm(options["isotherm"])})

    def guess(self, data: Columns) -> Mapping[str, float]:
        return self.isotherm.guess(self.sketch(data))

    @property
    def derived(self) -> tuple[Derived, ...]:
        return self.isotherm.constants(*self.isotherm_units)

    @property
    def interchangeable(self) -> Sequence[Sequence[Sequence[str]]]:
        return self.isotherm.interchangeable

    @property
    def limit(self) -> Limit | None:
        if (found := self.isotherm.simpler) is None:
            return None
        changes: dict[str, Any] = {"isotherm": found[1]}
        simpler = dataclasses.replace(self, **changes)
        return Limit(found[0], simpler, lambda values, data: self.isotherm.approach(values, self.sketch(data)))


class AbstractMixtureModel(AbstractModel):
    """The same for any number of solutes. With no `components` among its options, it holds one `SingleSolute`."""

    options: ClassVar[Mapping[str, Option]] = MIXTURE_OPTIONS

    mixture: eqx.AbstractVar[AbstractMixture]

    @property
    @abc.abstractmethod
    def isotherm_units(self) -> tuple[str, str]:
        """The units of c and q, for all components."""

    @abc.abstractmethod
    def points(self, data: Columns) -> tuple[Points, Points]:
        """The points (c, q) that the data suggest; NaN for a loading of which they say nothing."""

    @classmethod
    def from_options(cls, **options: Any) -> Self:
        own = {key: each for key, each in options.items() if key not in MIXTURE_OPTIONS}
        return cls(**{**own, "mixture": make_mixture(**{key: options[key] for key in options if key not in own})})

    @property
    def iterative(self) -> bool:  # type: ignore[override]
        return self.mixture.is_dear

    def for_each(self, quantity: Quantity) -> tuple[Quantity, ...]:
        """The quantity once for each component."""
        return tuple(
            dataclasses.replace(quantity, name=name, description=f"{quantity.description}{each and ', of '}{each}")
            for name, each in zip(self.mixture.names(quantity.name), self.mixture.components, strict=True)
        )

    def unit_of(self, stem: str, units: Mapping[str, str]) -> str | None:
        """The first that is given for any component. The others are converted to it."""
        return next((units[name] for name in self.mixture.names(stem) if name in units), None)

    def columns_of(self, stem: str, data: Columns) -> Points:
        """NaN for a component that was not measured."""
        missing = np.full(len(next(iter(data.values()))), np.nan)
        return np.stack([data.get(name, missing) for name in self.mixture.names(stem)])

    def check_data(self, data: Columns) -> list[Notice]:
        return self.mixture.check_data(self.isotherm_units[1])

    def sorbed(self, data: Columns) -> Columns:
        return dict(zip(self.mixture.components, self.points(data)[1], strict=True))

    def trial_values(self, data: Columns, unknown: Collection[str], count: int, random: np.random.Generator) -> Columns:
        if self.axis or self.iterative:  # a run is too dear for so many
            return {}
        return trials.trial_values(self.mixture, self.guess(data), self.points(data)[0], unknown, count, random)

    def guess(self, data: Columns) -> Mapping[str, float]:
        return self.mixture.guess(*self.points(data))

    def embed(self, simpler: Mapping[str, float]) -> Mapping[str, float] | None:
        """Where the rival has one value for all components, each takes it."""
        spread = {own: value for name, value in simpler.items() for own in self.mixture.names(name)} | dict(simpler)
        return spread if set(self.mixture.parameters) <= set(spread) else None

    @property
    def derived(self) -> tuple[Derived, ...]:
        return self.mixture.constants(*self.isotherm_units)

    @property
    def interchangeable(self) -> Sequence[Sequence[Sequence[str]]]:
        return self.mixture.interchangeable

    @property
    def limit(self) -> Limit | None:
        if (found := self.mixture.simpler) is None:
            return None
        changes: dict[str, Any] = {"mixture": found[1]}
        simpler = dataclasses.replace(self, **changes)
        return Limit(found[0], simpler, lambda values, data: self.mixture.approach(values, *self.points(data)))
