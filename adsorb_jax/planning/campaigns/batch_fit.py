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

from adsorb_jax.core.criteria.inputs import PriorInformation, RunPrediction
from adsorb_jax.estimation.nested import General, Special
from adsorb_jax.execution.spreading import map_wide
from adsorb_jax.model.base import AbstractModel
from adsorb_jax.numerics.qr_update import with_positive_pivots
from adsorb_jax.numerics.status import Accuracy, Status
from adsorb_jax.planning.problem import DesignProblem
from adsorb_jax.planning.refit import Refitter, SimulatedData, scattered
from adsorb_jax.planning.space import Points, Space

Coordinates = Float[np.ndarray, "campaigns parameters"]

_ROUNDS_OF_A_RESTART = (4, 5, 8, 15, 25)
_MERGED = 0.2  # of a logarithm, or of any other coordinate's size
_ROUNDS = (6, 10, 40)  # of steps; a batch waits for its slowest, so the few slow fits go on among themselves
_PRECISION, _LOOSE_PRECISION = 1e-5, 1e-3  # of S
_RESTARTS = 4
_FITS_AT_ONCE = 64
_MOST_UNROLLED = 3  # parameters; more compile for longer than they save
_LOOSE_ERROR = 0.05  # of the noise, below which a loose solve does for a fit


class BatchFit(NamedTuple):
    coordinates: Coordinates
    cost: Float[np.ndarray, " campaigns"]
    factor: Float[np.ndarray, "campaigns parameters parameters"]
    converged: Bool[np.ndarray, " campaigns"]

    def take(self, rows: np.ndarray, other: "BatchFit") -> None:
        for own, new in zip(self, other, strict=True):
            own[rows] = new


def _fit_all(refitter: Refitter, steps: Array, batch: tuple[SimulatedData, Array], loose: bool = False) -> Any:
    unrolled = len(refitter.nominal) <= _MOST_UNROLLED and not refitter.predictor.model.model.axis

    def one(simulated: SimulatedData, start: Array) -> Any:
        found = refitter.fit(simulated, start, steps, _LOOSE_PRECISION if loose else _PRECISION, loose, unrolled)
        return found.x, found.cost, with_positive_pivots(found.factor[:-1, :-1]), found.converged

    return jax.vmap(one)(*batch)


def _fit_all_loosely(refitter: Refitter, steps: Array, batch: tuple[SimulatedData, Array]) -> Any:
    return _fit_all(refitter, steps, batch, loose=True)


def _choose_all(
    plan: DesignProblem, candidates: Mapping[str, Array], states: list[tuple[Array, Array, PriorInformation]]
) -> Array:
    def one(state: list[tuple[Array, Array, PriorInformation]]) -> Array:
        predictors = tuple(each.at(*own[:2]) for each, own in zip(plan.predictors, state, strict=True))
        criterion = plan.criterion.with_targets(plan.target(predictors[0])) if plan.target else plan.criterion
        priors = tuple(own[2] for own in state)
        now = dataclasses.replace(plan, criterion=criterion, predictors=predictors, priors=priors)
        values = jax.vmap(lambda candidate: now.score(candidate, Accuracy.SCREEN).value)(candidates)
        return jnp.nanargmax(values)

    return jax.vmap(one)(states)


class BatchFitter:
    """One model's part in every campaign."""

    def __init__(self, refitter: Refitter, names: Sequence[str], space: Space, sample: Points) -> None:
        self.refitter, self.names, self.space = refitter, names, space
        self._placed = jax.device_put(refitter)
        self.dynamic, self.loose = bool(refitter.predictor.model.model.axis), False
        self._runs_at_once = min(refitter.predictor.model.model.chunk or 16, 64) if self.dynamic else 1024
        if self.dynamic:
            nominal = np.tile(refitter.nominal, (len(sample), 1))
            (exact, solved), (rough, _) = (self.predicted(nominal, sample, loose) for loose in (False, True))
            self.loose = bool((np.abs(rough.prediction - exact.prediction) < _LOOSE_ERROR * exact.sd)[solved].all())

    def predicted(self, at: Coordinates, runs: Points, loose: bool = False) -> tuple[RunPrediction, np.ndarray]:
        """Of each run at its own parameters, and whether it was solved."""
        accuracy = Accuracy.SCREEN if loose else Accuracy.FULL
        predicted, status = self.refitter.predictor.each_at(self.space.named(runs), *self.refitter.values(at), accuracy)
        return predicted, status == Status.OK

    def _curves(self, at: Coordinates, runs: Points) -> Float[np.ndarray, "points rows responses"]:
        predicted, solved = self.predicted(np.repeat(at, len(runs), axis=0), np.tile(runs, (len(at), 1)))
        found = np.where(solved[:, None], predicted.prediction, np.nan)
        return found.reshape(len(at), -1, len(self.refitter.predictor.model.measured))

    def as_special(self, runs: Points) -> tuple[Special, Points]:
        """At its nominal values, on those of the runs that it can solve."""
        predictor, at = self.refitter.predictor, self.refitter.nominal[None]
        runs = runs[self.predicted(np.repeat(at, len(runs), axis=0), runs)[1]]
        values = dict(zip(self.names, self.refitter.values(at)[0][0].tolist(), strict=True))
        fixed = {name: float(np.ravel(each)[0]) for name, each in predictor.fixed.items()}
        return Special(self._plain_model, values, fixed, list(self._curves(at, runs)) if len(runs) else []), runs

    def as_general(self, runs: Points) -> General:
        noise, transform = self.refitter.predictor.model.model.solver_noise, self.refitter.past.transform
        return General(
            self._plain_model, self.names, transform, noise, lambda at: ([e] for e in self._curves(at, runs))
        )

    @property
    def _plain_model(self) -> AbstractModel | None:
        bound = self.refitter.predictor.model
        return bound.model if list(bound.estimated) == list(self.names) else None

    def fit(self, simulated: SimulatedData, starts: Coordinates, known: BatchFit | None = None) -> BatchFit:
        """A descent that comes near its `known` minimum, and is no lower, has merged with it and ends."""
        size = max(self._runs_at_once // simulated.weights.shape[1], 1) if self.dynamic else _FITS_AT_ONCE
        kernel = _fit_all_loosely if self.loose else _fit_all
        descend = partial(map_wide, kernel, self._placed, chunk=size, least=len(starts))
        first, *later = _ROUNDS if known is None else _ROUNDS_OF_A_RESTART
        found = BatchFit(*descend(first, batch=(simulated, starts)))
        for steps in later:
            going = ~found.converged & np.isfinite(found.cost)
            if known is not None:
                sizes = np.where(self.refitter.past.transform.logarithmic, 1.0, np.abs(known.coordinates))
                near = (np.abs(found.coordinates - known.coordinates) < _MERGED * sizes).all(axis=1)
                going &= ~(near & known.converged & (found.cost >= known.cost))
            if len(rows := np.flatnonzero(going)):
                batch = jax.tree.map(itemgetter(rows), (simulated, found.coordinates))
                found.take(rows, BatchFit(*descend(steps, batch=batch)))
        return found

    def search(
        self, simulated: SimulatedData, first: Coordinates, known: BatchFit, random: np.random.Generator
    ) -> BatchFit:
        """The best of several further starts."""
        starts = scattered(self.refitter, first, _RESTARTS, random)
        starts = starts[int(np.array_equal(starts[0], starts[1])) :]
        repeated, known = jax.tree.map(lambda leaf: np.concatenate([leaf] * len(starts)), (simulated, known))
        found = self.fit(repeated, np.concatenate(starts), known)
        best = found.cost.reshape(len(starts), -1).argmin(axis=0) * len(first) + np.arange(len(first))
        return BatchFit._make(each[best] for each in found)


def choose(
    plan: DesignProblem,
    candidates: Mapping[str, np.ndarray],
    states: Sequence[tuple[np.ndarray, np.ndarray, PriorInformation]],
) -> Int[np.ndarray, " campaigns"]:
    """Each campaign's best candidate, or -1 where none can be scored."""
    size = max(plan.chunk // len(next(iter(candidates.values()))), 1)
    return map_wide(_choose_all, plan, candidates, batch=list(states), chunk=size)
