"""A simulated laboratory and its analyst: the compiled steps of many campaigns at once."""

import dataclasses
from collections.abc import Mapping, Sequence
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from adsorb_jax.execution.chunks import map_chunks
from adsorb_jax.execution.programs import Effort, program
from adsorb_jax.numerics.status import Accuracy, Status
from adsorb_jax.planning.predictor import Belief, Forecast, Forecaster
from adsorb_jax.planning.problem import Plan
from adsorb_jax.planning.refit import Imagined, Refitter, scattered
from adsorb_jax.planning.space import Points, Space

Coordinates = Float[np.ndarray, "campaigns parameters"]

_ROUNDS = (10, 40)  # of steps; a batch waits for its slowest, so the few slow fits go on among themselves
_PRECISION, _LOOSE_PRECISION = 1e-5, 1e-3  # of S
_RESTARTS = 4
_FITS_AT_ONCE = 64
_MOST_UNROLLED = 3  # parameters; more compile for longer than they save
_LOOSE_ERROR = 0.05  # of the noise, below which a loose solve does for a fit


class Fitted(NamedTuple):
    coordinates: Coordinates
    cost: Float[np.ndarray, " campaigns"]
    factor: Float[np.ndarray, "campaigns parameters parameters"]
    converged: Bool[np.ndarray, " campaigns"]

    def take(self, rows: np.ndarray, other: "Fitted") -> None:
        for own, new in zip(self, other, strict=True):
            own[rows] = new


def _forecast_all(forecaster: Forecaster, rows: tuple[Array, Array, Mapping[str, Array]], accuracy: Accuracy) -> Any:
    return jax.vmap(lambda values, scale, run: forecaster.at(values, scale)(run, accuracy))(*rows)


def exactly_all(forecaster: Forecaster, rows: tuple[Array, Array, Mapping[str, Array]]) -> Any:
    """Each row is a run with its own parameters and their scale."""
    return _forecast_all(forecaster, rows, Accuracy.FULL)


def _loosely_all(forecaster: Forecaster, rows: tuple[Array, Array, Mapping[str, Array]]) -> Any:
    return _forecast_all(forecaster, rows, Accuracy.SCREEN)


def _fit_all(refitter: Refitter, steps: Array, batch: tuple[Imagined, Array], loose: bool = False) -> Any:
    unrolled = len(refitter.home) <= _MOST_UNROLLED and not refitter.forecaster.model.model.axis

    def one(imagined: Imagined, start: Array) -> Any:
        found = refitter.fit(imagined, start, steps, _LOOSE_PRECISION if loose else _PRECISION, loose, unrolled)
        factor = found.factor[:-1, :-1]
        return found.x, found.cost, factor * jnp.where(jnp.diag(factor) < 0, -1.0, 1.0)[:, None], found.converged

    return jax.vmap(one)(*batch)


def _fit_all_loosely(refitter: Refitter, steps: Array, batch: tuple[Imagined, Array]) -> Any:
    return _fit_all(refitter, steps, batch, loose=True)


def _choose_all(plan: Plan, candidates: Mapping[str, Array], states: list[tuple[Array, Array, Belief]]) -> Array:
    def one(state: list[tuple[Array, Array, Belief]]) -> Array:
        forecasters = tuple(each.at(*own[:2]) for each, own in zip(plan.forecasters, state, strict=True))
        criterion, beliefs = plan.criterion.aimed(forecasters), tuple(own[2] for own in state)
        now = dataclasses.replace(plan, criterion=criterion, forecasters=forecasters, beliefs=beliefs)
        values = jax.vmap(lambda candidate: now.score(candidate, Accuracy.SCREEN).value)(candidates)
        return jnp.nanargmax(values)

    return jax.vmap(one)(states)


class Bench:
    """One model's part in every campaign."""

    def __init__(self, refitter: Refitter, space: Space, sample: Points) -> None:
        self.refitter, self.space = refitter, space
        self.dynamic, self.loose = bool(refitter.forecaster.model.model.axis), False
        self._runs_at_once = min(refitter.forecaster.model.model.chunk or 16, 64) if self.dynamic else 1024
        if self.dynamic:
            home = np.tile(refitter.home, (len(sample), 1))
            (exact, solved), (rough, _) = (self.forecast(home, sample, loose) for loose in (False, True))
            self.loose = bool((np.abs(rough.prediction - exact.prediction) < _LOOSE_ERROR * exact.sd)[solved].all())

    def forecast(self, at: Coordinates, runs: Points, loose: bool = False) -> tuple[Forecast, np.ndarray]:
        """Of each run at its own parameters, and whether it was solved."""
        kernel = partial(program(_loosely_all if loose else exactly_all, Effort.THOROUGH), self.refitter.forecaster)
        rows = (*self.refitter.values(at), self.space.named(runs))
        forecast, status = map_chunks(kernel, rows, self._runs_at_once)
        return forecast, status == Status.OK

    def fit(self, imagined: Imagined, starts: Coordinates, refitter: Refitter | None = None) -> Fitted:
        kernel = program(_fit_all_loosely if self.loose else _fit_all, Effort.THOROUGH)
        placed = jax.device_put(refitter or self.refitter)
        size = max(self._runs_at_once // imagined.weights.shape[1], 1) if self.dynamic else _FITS_AT_ONCE
        found = Fitted(*map_chunks(partial(kernel, placed, _ROUNDS[0]), (imagined, starts), size))
        for steps in _ROUNDS[1:]:
            if len(rows := np.flatnonzero(~found.converged & np.isfinite(found.cost))):
                batch = jax.tree.map(itemgetter(rows), (imagined, found.coordinates))
                found.take(rows, Fitted(*map_chunks(partial(kernel, placed, steps), batch, size)))
        return found

    def search(
        self, imagined: Imagined, first: Coordinates, random: np.random.Generator, refitter: Refitter | None = None
    ) -> Fitted:
        """The best of several starts."""
        starts = scattered(self.refitter, first, _RESTARTS, random)
        starts = starts[int(np.array_equal(starts[0], starts[1])) :]
        repeated = jax.tree.map(lambda leaf: np.concatenate([leaf] * len(starts)), imagined)
        found = self.fit(repeated, np.concatenate(starts), refitter)
        best = found.cost.reshape(len(starts), -1).argmin(axis=0) * len(first) + np.arange(len(first))
        return Fitted._make(each[best] for each in found)


def choose(
    plan: Plan, candidates: Mapping[str, np.ndarray], states: Sequence[tuple[np.ndarray, np.ndarray, Belief]]
) -> Int[np.ndarray, " campaigns"]:
    """Each campaign's best candidate, or -1 where none can be scored."""
    kernel = partial(program(_choose_all, Effort.THOROUGH), *jax.device_put((plan, candidates)))
    return map_chunks(kernel, list(states), max(plan.chunk // len(next(iter(candidates.values()))), 1))
