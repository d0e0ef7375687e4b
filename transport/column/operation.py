"""How a column is run: its times and volumes, and the course of its feed."""

import dataclasses
import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from adsorb_jax.toolkit import AbstractMixture, Columns, Values, VaryingValues
from transport.column.march import Elution

Run = Mapping[str, Any]  # numbers, and arrays along time

_FAINTEST = 1e-2  # of the injection's mean over a run: a peak that the samples have missed


def hold_up(values: Run) -> Any:
    """t0, in minutes: the time that a solute takes to pass if it enters every pore and is not adsorbed."""
    return values["total_porosity"] * math.pi / 4 * values["diameter"] ** 2 * values["length"] / values["flow"]


def delay(values: Run) -> Any:
    return values.get("dead_volume", 0.0) / values["flow"]


def injection_time(values: Run) -> Any:
    return values.get("injection_volume", 0.0) / values["flow"]


def runs_of(rows: Columns, responses: Collection[str]) -> Iterator[tuple[Int[np.ndarray, " samples"], dict[str, Any]]]:
    """The rows with equal conditions, in the order of time, and their values."""
    along = {"time", *responses}
    conditions = np.column_stack([each for name, each in rows.items() if name not in along])
    labels = np.unique(np.nan_to_num(conditions), axis=0, return_inverse=True)[1].ravel()
    for label in range(labels.max() + 1):
        members = np.flatnonzero(labels == label)
        members = members[np.argsort(rows["time"][members], kind="stable")]
        yield members, {name: each[members] if name in along else each[members[0]] for name, each in rows.items()}


@dataclass(frozen=True)
class Operation:
    """Each of `shares` is a level of the inlet, on the way from the preload to the feed. The last is held.

    A feed that follows a profile has its own levels instead, at so many `knots`, between which it may be `linear`.
    """

    mixture: AbstractMixture
    shares: tuple[float, ...]
    knots: int = 0
    linear: bool = False

    def on_profile(self, values: Values, linear: bool) -> tuple["Operation", Values]:
        """With the feed's times and levels among the values, one by one, so that each can have a derivative."""
        times, levels = VaryingValues.of(values).at_knots(names := self.mixture.names("feed"))
        own = {f"knot {place}": each for place, each in enumerate(times)}
        own |= {f"{name} at {place}": row[n] for place, row in enumerate(levels) for n, name in enumerate(names)}
        return dataclasses.replace(self, knots=len(times), linear=linear), {**values, **own}

    @property
    def is_pulse(self) -> bool:
        return self.shares == (1.0, 0.0)

    def by_component(self, stem: str, values: Run, default: Any) -> Float[Array, " components"]:
        return jnp.stack([jnp.asarray(values.get(name, default), float) for name in self.mixture.names(stem)])

    def elution(self, values: Values) -> Elution:
        initial, feed = self.by_component("preload", values, 0.0), self.mixture.gather("feed", values)
        column = hold_up(values), self.by_component("peclet", values, values.get("peclet"))
        if not self.knots:
            levels = initial[None] + np.array([0, *self.shares])[:, None] * (feed - initial)[None]
            return Elution(*column, levels, jnp.arange(len(self.shares)) * injection_time(values))
        times = jnp.stack([values[f"knot {place}"] for place in range(self.knots)])
        fed = [[values[f"{name} at {place}"] for name in self.mixture.names("feed")] for place in range(self.knots)]
        ramps = jnp.diff(times, prepend=0.0) if self.linear else None
        return Elution(*column, jnp.concatenate([initial[None], jnp.array(fed)]), times, ramps)

    def ends(self, run: Run) -> tuple[np.ndarray, np.ndarray]:
        """By component, the preload and the feed."""
        preload, feed = ([run.get(n, 0.0) for n in self.mixture.names(stem)] for stem in ("preload", "feed"))
        return np.array(preload, float), np.array(feed, float)

    def weights(self, response: str, run: Run) -> np.ndarray:
        """Of the components in a response."""
        names = self.mixture.names("c")
        if response in names:
            return np.eye(len(names))[names.index(response)]
        return np.array([run.get(name, 1.0) for name in self.mixture.names("weight")])

    def height(self, response: str, run: Run) -> float:
        """How far a run's response strays from the preload, which is what its errors are measured against."""
        (preload, feed), weights = self.ends(run), self.weights(response, run)
        seen = np.fmax.reduce(np.abs(run[response] - weights @ preload), initial=0.0)
        share = min(injection_time(run) / max(run["time"].max(), hold_up(run)), 1.0) if self.is_pulse else 1.0
        return float(max(seen, _FAINTEST * share * np.abs(feed - preload).max(), 1e-9 * preload.max(), 1e-300))
