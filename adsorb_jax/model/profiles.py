"""Inputs that change while a run goes on: as a study states them, and as a model is given them."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from itertools import pairwise
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from adsorb_jax.errors import InputError, suggest
from adsorb_jax.model import units
from adsorb_jax.model.quantity import Domain, Quantity
from adsorb_jax.numerics.arrays import library_of
from adsorb_jax.numerics.events import NEVER, SAME_TIME, picked

MOST_LEVELS = 200
LOGGED_RUN = Quantity(
    "logged_run", "", "the run whose log is followed, counted from 1; 0 for none", Domain.NON_NEGATIVE, optional=True
)

_KEYS, _SHAPES = ("times", "shape", "logged"), ("steps", "linear")


class Profile(NamedTuple):
    """One input's course. Each level starts at its time or, if `linear`, is passed at it. The last one is held.

    The first time is 0. Places at the end that are not in use have a time that no run reaches.
    """

    times: Float[Any, "*runs levels"]
    levels: Float[Any, "*runs levels"]
    linear: bool

    def piece(self, time: Any) -> Int[Any, "*runs"]:
        """The place of the last of the times that has been reached."""
        return (self.times[..., 1:] <= library_of(self.times, time).asarray(time * (1 + SAME_TIME))[..., None]).sum(-1)

    def end(self, piece: Int[Array, ""]) -> Float[Array, ""]:
        """The time at which a piece gives way to the next."""
        return jnp.where(piece + 1 < len(self.times), picked(self.times, piece + 1), NEVER)

    def at(self, time: Any, piece: Any = None) -> Any:
        """The value at a time. With a `piece`, it is that piece's, which has no jump or kink."""
        piece = self.piece(time) if piece is None else piece
        level = picked(self.levels, piece)
        if not self.linear:
            return level
        start, xp = picked(self.times, piece), library_of(self.times, self.levels, time, piece)
        length = picked(self.times, piece + 1) - start
        return level + (picked(self.levels, piece + 1) - level) * (time - start) / xp.where(length > 0, length, 1.0)


class VaryingValues(dict[str, Array]):
    """The inputs of a run at time 0, which also knows them at any other. A model that is `following` some gets one.

    Attributes:
        profiles: Each profile by name. An input may also vary because a law or a formula makes it from one.
    """

    def __init__(
        self,
        start: Mapping[str, Array],
        profiles: Mapping[str, Profile],
        changed: Callable[[Mapping[str, Array]], Mapping[str, Array]],
    ) -> None:
        super().__init__(start)
        self.profiles, self._changed = profiles, changed

    @classmethod
    def of(cls, values: Mapping[str, Array]) -> "VaryingValues":
        """The values themselves or, if they are plain ones, the same with no profile."""
        return values if isinstance(values, cls) else cls(values, {}, lambda changes: {**values, **changes})

    def at(self, time: Array, pieces: Int[Array, " profiles"] | None = None, **states: Array) -> Mapping[str, Array]:
        """Every input at a time. `states` replace inputs that the model solves for, as laws need its temperature."""
        levels = {
            name: each.at(time, None if pieces is None else pieces[place])
            for place, (name, each) in enumerate(self.profiles.items())
        }
        return self._changed(levels | states)

    def ends(self, pieces: Int[Array, " profiles"]) -> Float[Array, " profiles"]:
        """The time at which each profile's piece ends."""
        return jnp.array([each.end(pieces[place]) for place, each in enumerate(self.profiles.values())], float)

    def at_knots(self, names: Sequence[str]) -> tuple[Float[Array, " knots"], Float[Array, "knots names"]]:
        """The times of all the profiles in order, from 0, and these inputs at each."""
        times = jnp.sort(jnp.concatenate([jnp.zeros(1), *(each.times[1:] for each in self.profiles.values())]))
        return times, jax.vmap(lambda time: jnp.array([self.at(time)[name] for name in names], float))(times)


def _time(profile: str, given: Any) -> tuple[str | None, float, str | None]:
    """Its name, or its number and unit."""
    if isinstance(given, str) and given.isidentifier():
        return given, 0.0, None
    number, _, unit = str(given).strip().partition(" ")
    with suppress(ValueError):
        if np.isfinite(float(number)):
            return None, float(number), unit.strip() or None
    raise InputError(
        f'profiles.{profile}.times: {given!r} is not a number, a name or a time such as "5 min". Correct it.'
    )


class ProfileForm(eqx.Module):
    """How the input `name` is replaced by its levels, NAME_1, NAME_2 and so on. Numbers are a program's arguments."""

    name: str = eqx.field(static=True)
    linear: bool = eqx.field(static=True)
    time_names: tuple[str | None, ...] = eqx.field(static=True)  # None where the time is a number
    times: Float[Any, " levels"]
    time_units: tuple[str | None, ...] = eqx.field(static=True, default=())  # as written, until they are converted
    logs: Float[Any, "2 runs points"] | None = None  # times and levels; with no run, until the data have been read

    @classmethod
    def of(cls, name: str, given: Any) -> "ProfileForm":
        """From a table of `[profiles]` whose times are numbers or names."""
        if not isinstance(given, Mapping):
            raise InputError(f"profiles.{name} must be a table, such as {{ times = [0, 10] }}, not {given!r}.")
        for key in (key for key in given if key not in _KEYS):
            raise InputError(f"profiles.{name}: '{key}' is not a key of a profile. {suggest(key, _KEYS)}")
        logged = given.get("logged", False)
        shape = given.get("shape", "linear" if logged else "steps")
        if not isinstance(logged, bool):
            raise InputError(f"profiles.{name}.logged must be true or false, not {logged!r}.")
        if shape not in _SHAPES:
            raise InputError(f"profiles.{name}.shape: {shape!r} is not a shape. {suggest(str(shape), _SHAPES)}")
        if not logged and "times" not in given:
            raise InputError(f"profiles.{name}: give the `times` at which the levels start, or logged = true.")
        times = given.get("times", [0])
        if not isinstance(times, list | tuple | range | np.ndarray) or not 0 < len(times) <= MOST_LEVELS:
            raise InputError(f"profiles.{name}.times must list from 1 to {MOST_LEVELS} times, such as [0, 10, 20].")
        names, numbers, written = zip(*(_time(name, each) for each in times), strict=True)
        return cls(name, shape == "linear", names, np.array(numbers), written, np.zeros((2, 0, 1)) if logged else None)

    def in_unit(self, bare: str, unit: str) -> "ProfileForm":
        """With its times checked, and in the axis's `unit`. One that was written without any is in `bare`."""
        key = f"profiles.{self.name}.times"
        times = np.array(
            [units.conversion(own or bare, unit)(e) for e, own in zip(self.times, self.time_units, strict=True)]
        )
        if self.time_names[0] or times[0]:
            raise InputError(f"{key} must begin with 0, where the first level starts. Add 0, and a level for it.")
        stated = [time for time, name in zip(times, self.time_names, strict=True) if not name]
        for earlier, later in (pair for pair in pairwise(stated) if pair[0] >= pair[1]):
            raise InputError(f"{key} must rise, but {later:g} comes after {earlier:g}. Sort them, with their levels.")
        return dataclasses.replace(self, times=times, time_units=(None,) * len(times))

    @property
    def levels(self) -> list[str]:
        return [f"{self.name}_{place}" for place in range(1, len(self.time_names) + 1)]

    @property
    def shape(self) -> str:
        return "linear" if self.linear else "steps"

    def quantities(self, whole: Quantity) -> list[Quantity]:
        return [
            dataclasses.replace(whole, name=name, description=f"level {place} of {self.name}", optional=False)
            for place, name in enumerate(self.levels, start=1)
        ]

    def whole(self, inputs: Mapping[str, Quantity]) -> Quantity:
        """The input that the levels among these stand for."""
        return dataclasses.replace(inputs[self.levels[0]], name=self.name)

    def spread(self, given: Any, where: str) -> Sequence[Any]:
        """A value for each level, from a list of them or from one for all."""
        if not isinstance(given, list | tuple):
            return [given] * len(self.levels)
        if len(given) != len(self.levels):
            raise InputError(
                f"{where} lists {len(given)}, but the profile of {self.name} has {len(self.levels)} levels. "
                "Give one level for each of its times, or one number for all."
            )
        return given

    def stated_times(self, values: Mapping[str, Any]) -> list[Any]:
        return [values[name] if name else self.times[place] for place, name in enumerate(self.time_names)]

    def in_order(self, values: Mapping[str, Array]) -> Bool[Array, ""]:
        return (jnp.diff(jnp.stack(self.stated_times(values))) >= 0).all() if any(self.time_names) else jnp.bool_(True)

    def profile(self, values: Mapping[str, Any]) -> Profile:
        """Of one run, or of each row of some columns."""
        own = [values[name] for name in self.levels]
        xp, count = library_of(*own, self.times, *(values[name] for name in self.time_names if name)), len(own)
        levels = xp.stack(xp.broadcast_arrays(*own), axis=-1)
        times = (
            xp.stack(xp.broadcast_arrays(*self.stated_times(values)), axis=-1) if any(self.time_names) else self.times
        )
        times, levels = xp.broadcast_arrays(xp.asarray(times), levels)
        if self.logs is None or not self.logs.shape[1] or LOGGED_RUN.name not in values:
            return Profile(times, levels, self.linear)
        run, places = xp.asarray(values[LOGGED_RUN.name]).astype(int), np.arange(self.logs.shape[2])
        logged, held = (
            xp.asarray(self.logs)[:, xp.clip(run - 1, 0, self.logs.shape[1] - 1)],
            np.minimum(places, count - 1),
        )
        planned = xp.where(places < count, times[..., held], NEVER), levels[..., held]
        times, levels = (xp.where(run[..., None] > 0, *both) for both in zip(logged, planned, strict=True))
        return Profile(times, xp.where(run[..., None] > self.logs.shape[1], xp.nan, levels), self.linear)


def as_levels(forms: Sequence[ProfileForm], values: Mapping[str, Any]) -> dict[str, Any]:
    """`values` with each profile's levels by name. The last axis of an array runs over them."""
    found = dict(values)
    for form in (form for form in forms if form.name in values):
        given = found.pop(form.name)
        given = list(jnp.moveaxis(jnp.asarray(given, float), -1, 0)) if jnp.ndim(jnp.asarray(given)) else given
        found |= dict(zip(form.levels, form.spread(given, f"'{form.name}'"), strict=True))
    return found
