"""The `batch_reactor` kind."""

import dataclasses
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

import adsorb_jax as aj
from adsorb_jax.toolkit import Columns, Values, conversion, formula_system, require
from kinetics.reactors.base import OPTIONS, AbstractReactor
from kinetics.reactors.extent import Amounts
from kinetics.reactors.reactions import species_list
from kinetics.vessel import ENERGY, Vessel, refuse_charges

_TOLERANCES, _MOST_STEPS = (1e-4, 1e-9), (1000, 20_000)  # to screen, and in full


class Batch(AbstractReactor):
    """Reactions in a stirred liquid, with or without a solid catalyst.

    dc/dtime = ν r, with ν the stoichiometric matrix and r the rates, times catalyst/volume for a rate per mass of
    catalyst. It may be fed, follow a temperature programme or have its own heat balance. It assumes perfect mixing,
    a constant density, and no limit from transport. Fogler (2016).
    """

    options: ClassVar[Mapping[str, aj.Option]] = {
        **OPTIONS,
        "time_course": aj.Option(
            "true if a planned run is sampled several times, as a network's always may be", required=False
        ),
        "semibatch": aj.Option("the species in a stream that is fed during the run", required=False),
        "energy": ENERGY,
    }

    axis: str | None = eqx.field(static=True, default=None, kw_only=True)  # type: ignore[misc]
    stream: tuple[str, ...] = eqx.field(static=True, default=(), kw_only=True)
    vessel: Vessel = eqx.field(static=True, default=Vessel(), kw_only=True)
    followed: tuple[str, ...] = eqx.field(static=True, default=(), kw_only=True)  # type: ignore[misc]

    def configured(self, options: Mapping[str, Any]) -> Self:
        sampled = options.get("time_course", False)
        if not isinstance(sampled, bool):
            raise aj.InputError(f"`time_course` must be true or false, not {sampled!r}.")
        stream = species_list("semibatch", options.get("semibatch", []), self.chemistry.species)
        for name in (name for name in stream if name in self.chemistry.excess):
            raise aj.InputError(f"'{name}' is in `excess`, so it stays as it began and cannot be fed. Remove one.")
        vessel = Vessel("semibatch" in options, options.get("energy", "isothermal"))
        model = dataclasses.replace(self, stream=stream, vessel=vessel, followed=vessel.followed)
        return dataclasses.replace(model, axis="time" if sampled or model.integrates else None)

    def following(self, shapes: Mapping[str, str]) -> Self:
        refuse_charges(shapes, [*self.chemistry.fed, "volume"])
        return dataclasses.replace(self, followed=(*self.followed, *shapes), axis="time")

    @property
    def integrates(self) -> bool:
        return bool(self.followed) or len(self.chemistry.steps) > 1

    @property
    def kernel_lanes(self) -> int | None:  # type: ignore[override]
        return 16 if self.followed else super().kernel_lanes

    def for_sweeps(self) -> Self:
        return self if self.followed else super().for_sweeps()

    @property
    def balance(self) -> str:
        own = (
            "dc/dtime = ν r" + " catalyst/volume" * self.catalytic + " + (c_feed - c) feed_rate/V" * self.vessel.is_fed
        )
        return "; ".join([own, *self.vessel.balance])

    @property
    def _heats(self) -> list[str]:
        count = len(self.chemistry.steps)
        return [f"heat_of_reaction{number if count > 1 else ''}" for number in range(1, count + 1)]

    @property
    def operation(self) -> tuple[aj.Quantity, ...]:
        time = aj.Quantity("time", self.time_unit, "since the start", aj.Domain.NON_NEGATIVE)
        volume = (aj.Quantity("volume", "L", "of the liquid"),) * (self.catalytic or self.vessel != Vessel())
        stream = (
            aj.Quantity(f"c_feed_{n}", "mol/L", f"of {n} in the stream", aj.Domain.NON_NEGATIVE) for n in self.stream
        )
        return (*(self.size,) * self.catalytic, *volume, time, *stream, *self.vessel.conditions(self._heats))

    @property
    def quantities(self) -> tuple[aj.Quantity, ...]:
        return (*super().quantities, *self.vessel.responses)

    def guess(self, data: Columns) -> Mapping[str, float]:
        """As for a batch that held from the start half of what is fed by each sample."""
        fed = {}
        for name in (name for name in self.stream if f"c0_{name}" in data):
            minutes = conversion(self.time_unit, "min")(data["time"])
            share = np.minimum(data["feed_rate"] * minutes / (2000 * data["volume"]), 1.0)
            fed[f"c0_{name}"] = data[f"c0_{name}"] + share * data[f"c_feed_{name}"]
        return super().guess({**data, **fed})

    def in_units(self, units: Mapping[str, str]) -> Self:
        conversion(units.get("time", "min"), "min")  # refuses what is not a time
        return super().in_units(units)

    def _pace(self, values: Mapping[str, Any]) -> Any:
        return values["catalyst"] / values["volume"] if self.catalytic else 1.0

    def contact(self, values: Mapping[str, Any]) -> Any:
        return self._pace(values) * values["time"]

    def outlet(self, values: Values, accuracy: aj.Accuracy) -> tuple[Amounts, Array, Array]:
        if len(self.chemistry.steps) == 1:
            return self.one_reaction(values, self.contact(values), mixed=False)
        amounts, used, status = self.network(values, self._pace(values), values["time"], accuracy)
        return amounts, used, require(jnp.all(jnp.diff(values["time"]) >= 0), aj.Status.OUT_OF_RANGE, status)

    def solve(self, values: Values, accuracy: aj.Accuracy) -> aj.Prediction:
        if not self.followed:
            return super().solve(values, accuracy)
        chemistry, first = self.chemistry, values[self.chemistry.fed[0]]
        names, key = tuple(f"c_{name}" for name in chemistry.species), chemistry.species.index(chemistry.feed[0])
        laws = formula_system(tuple(each.rate for each in chemistry.steps), names)
        stoichiometry = np.array([chemistry.changes(each) for each in chemistry.steps]).T
        in_excess, scale = np.isin(chemistry.species, chemistry.excess), jax.lax.stop_gradient(first)
        litres = conversion(self.time_unit, "min").scale / 1000

        def concentrations(amounts: Array, swelling: Array) -> Array:
            return scale * amounts / jnp.where(in_excess, 1.0, swelling)

        def changes(contents: Array, now: Mapping[str, Array], swelling: Array) -> tuple[Array, Any]:
            """The contents are the moles of each species, and those supplied of the first, over its first charge."""
            present = concentrations(jnp.where(contents[:-1] < 0, 0.0, contents[:-1]), swelling)
            extents = laws.given(now, np.eye(len(chemistry.steps)))(present) * (
                self._pace(now) if self.catalytic else swelling
            )
            fed = jnp.array([now[f"c_feed_{name}"] if name in self.stream else 0.0 for name in chemistry.species])
            fed *= litres * now["feed_rate"] / now["volume"] if self.stream else 0.0
            heat = (
                -now["volume"] * jnp.array([now[name] for name in self._heats]) @ extents
                if self.vessel.is_heated
                else 0.0
            )
            return jnp.append(stoichiometry @ extents + fed, fed[key]) / scale, heat

        start = jnp.array([*chemistry.initial(values), first]) / scale
        limits = accuracy.pick(*_TOLERANCES), accuracy.pick(*_MOST_STEPS)
        contents, swelling, own, status = self.vessel.course(changes, start, values, self.time_unit, *limits)
        found = dict(zip(names, jax.vmap(concentrations, out_axes=1)(contents[:, :-1], swelling), strict=True))
        # A law that does not slow as its reactant runs out takes more than there is.
        status = require(contents.min() >= -accuracy.pick(1e-2, 1e-5), aj.Status.OUT_OF_RANGE, status)
        return aj.Prediction({"conversion": 100 * (1 - contents[:, key] / contents[:, -1]), **found, **own}, status)
