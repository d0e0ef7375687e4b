"""Whole campaigns against a simulated laboratory: make a run, refit, judge, and choose the next."""

import copy
import enum
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import permutations
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import special

from adsorb_jax.core.covariance import covariance_from_factor
from adsorb_jax.core.criteria.inputs import PriorInformation, RunPrediction
from adsorb_jax.core.noise import coloured
from adsorb_jax.estimation.model_selection import Evidence, weigh_models
from adsorb_jax.estimation.nested import embedding, is_limit
from adsorb_jax.execution.chunks import padded_size
from adsorb_jax.planning.campaigns.batch_fit import BatchFit, BatchFitter, Coordinates, choose
from adsorb_jax.planning.campaigns.stopping import Stopping, same_curve
from adsorb_jax.planning.problem import DesignProblem
from adsorb_jax.planning.refit import SimulatedData
from adsorb_jax.planning.space import Points, Space

Rows = Int[np.ndarray, " campaigns"]
Strategy = str | tuple[DesignProblem, Sequence[int]]  # "random", "even", or a plan with the fitters of its models


class CampaignOutcome(enum.IntEnum):
    GOING = 0
    RIGHT = 1
    WRONG = 2
    ALL_REJECTED = 3
    GAVE_UP = 4


class CampaignProgress(NamedTuple):
    """Where each campaign stands after a number of runs."""

    runs: int
    outcome: Rows
    error: Float[np.ndarray, " campaigns"]  # the largest relative error among the true model's estimates


@dataclass(frozen=True)
class CampaignSetup:
    """What all the strategies share. The candidates of `even` are in the order that spreads them best."""

    fitters: Sequence[BatchFitter]
    space: Space
    candidates: Points
    even: Int[np.ndarray, " runs"]
    start: Points
    truth: Rows  # each campaign's true model
    true_values: Sequence[Coordinates]  # of each model: the truth's values where names agree, and else its own
    testable: bool  # whether the analyst knows the size of the noise
    past_size: int
    past_scatter: Sequence[float]
    replicates: int
    max_runs: int
    stopping: Stopping
    confidence: float
    seed: int


@dataclass
class _Campaigns:
    runs: Float[np.ndarray, "campaigns slots variables"]
    observed: Float[np.ndarray, "campaigns slots measurements"]
    noise_cholesky: np.ndarray
    weights: Float[np.ndarray, "campaigns slots"]
    fits: list[BatchFit]
    in_play: Bool[np.ndarray, "campaigns models"]
    probability: Float[np.ndarray, "campaigns models"]
    outcome: Rows
    made: int = 0


def spread_order(points: Points, count: int) -> Int[np.ndarray, " count"]:
    """The last point, and then always the one furthest from those before, by rank in each variable."""
    ranks = np.stack([np.unique(column, return_inverse=True)[1] for column in points.T], axis=1)
    unit, order, apart = ranks / np.maximum(ranks.max(axis=0), 1), [len(points) - 1], np.full(len(points), np.inf)
    while len(order) < min(count, len(points)):
        apart = np.minimum(apart, np.sum((unit - unit[order[-1]]) ** 2, axis=1))
        order.append(int(np.argmax(apart)))
    return np.resize(order, count)


class CampaignSimulation:
    """Every strategy meets the same errors in the same order, so that their differences are not luck."""

    def __init__(self, world: CampaignSetup, block: int) -> None:
        self.world, self._block, self._random = world, block, np.random.default_rng([world.seed, 0, block])
        count, models, first = len(world.truth), len(world.fitters), world.fitters[0]
        self._dynamic = any(each.dynamic for each in world.fitters)
        self._probes = world.candidates[spread_order(world.candidates, 8 if self._dynamic else 32)]
        blank, _ = first.predicted(np.asarray(first.refitter.nominal)[None], self._probes[:1])
        shape = (count, world.max_runs)
        self._errors = self._random.standard_normal((*shape, blank.prediction.shape[1], 1))
        # What replicates scatter about their mean adds the same to every model's S.
        self._within = 2 * self._random.standard_gamma((world.replicates - 1) * blank.prediction.shape[1] / 2, shape)
        self._nested = self._find_nested() if world.stopping.on_collapse else np.zeros((models, models), dtype=bool)
        nominals = [np.tile(each.refitter.nominal, (count, 1)) for each in world.fitters]
        self._begun = state = _Campaigns(
            np.tile(self._probes[0], (*shape, 1)),
            np.zeros(self._errors.shape[:-1]),
            np.tile(np.nan_to_num(blank.noise_cholesky, nan=1.0), (*shape, 1, 1)),
            np.zeros(shape),
            [
                BatchFit(x, np.zeros(count), np.zeros((*x.shape, x.shape[1])), np.zeros(count, dtype=bool))
                for x in nominals
            ],
            np.ones((count, models), dtype=bool),
            np.full((count, models), 1 / models),
            np.zeros(count, dtype=int),
        )
        everyone = np.arange(count)
        for run in world.start:
            self._make(state, everyone, np.tile(run, (count, 1)))
        self._judge(state, everyone)

    def without_data(self) -> Bool[np.ndarray, " campaigns"]:
        """Those whose truth could be solved for none of the first runs."""
        return self._begun.weights.sum(axis=1) == 0

    def _slots(self, made: int) -> int:
        fewest = 2 if self._dynamic else 4
        size, most = padded_size(made, fewest), max(self.world.max_runs, fewest)
        # Each size is a program, and a dynamic model's takes longer to compile than a few empty slots do to solve.
        return most if size * (3 if self._dynamic and size > fewest else 1) > most else size

    def _find_nested(self) -> Bool[np.ndarray, "smaller larger"]:
        fitters, nested = self.world.fitters, np.zeros((len(self.world.fitters),) * 2, dtype=bool)
        for (i, small), (j, large) in permutations(enumerate(fitters), 2):
            if len(small.names) < len(large.names):
                special, runs = small.as_special(self._probes)
                general = large.as_general(runs)
                nested[i, j] = is_limit(special, general) or (len(runs) and embedding(special, general) is not None)
        return nested

    def _make(self, state: _Campaigns, rows: Rows, runs: Points) -> None:
        """A run that the true model cannot solve is spent, and yields nothing."""
        world, slot = self.world, state.made
        for model in np.unique(world.truth[rows]):
            own = world.truth[rows] == model
            predicted, solved = world.fitters[model].predicted(world.true_values[model][rows[own]], runs[own])
            error = coloured(predicted.noise_cholesky, self._errors[rows[own], slot])[..., 0] / world.replicates**0.5
            made = rows[own][solved]
            state.runs[made, slot], state.noise_cholesky[made, slot] = (
                runs[own][solved],
                predicted.noise_cholesky[solved],
            )
            state.observed[made, slot], state.weights[made, slot] = (
                (predicted.prediction + error)[solved],
                world.replicates,
            )
        state.made += 1

    def _simulated(self, state: _Campaigns, rows: Rows) -> SimulatedData:
        """Empty slots repeat the first run, which every model that is still fitted can solve."""
        slots = np.arange(self._slots(state.made))
        index = np.ix_(rows, np.where(slots < state.made, slots, 0))
        named = self.world.space.named(state.runs[index].swapaxes(1, 2))
        weights = state.weights[index] * (slots < state.made)
        return SimulatedData(named, state.observed[index], state.noise_cholesky[index], weights)

    def _standing(self, state: _Campaigns, rows: Rows) -> tuple[np.ndarray, np.ndarray]:
        """Each model's probability, and whether it survives."""
        world, objectives = self.world, []
        size = world.past_size + state.weights[rows].sum(axis=1, keepdims=True) * state.observed.shape[2]
        within = (self._within[rows] * (state.weights[rows] > 0)).sum(axis=1)
        for fitter, fit, scatter in zip(world.fitters, state.fits, world.past_scatter, strict=True):
            past, values = fitter.refitter.past, fitter.refitter.values(fit.coordinates[rows])[0]
            of_priors = np.sum(((values - past.prior_mean) * past.prior_weight) ** 2, axis=1)
            objectives.append(np.maximum(fit.cost[rows] - of_priors, 0) + within + scatter)
        gone, counts = ~state.in_play[rows] & world.stopping.for_good, np.array([len(e.names) for e in world.fitters])
        objective = np.where(gone, np.inf, np.stack(objectives, axis=1))
        pure_dof = (
            (world.replicates - 1) * (state.weights[rows] > 0).sum(axis=1, keepdims=True) * state.observed.shape[2]
        )
        with np.errstate(all="ignore"):
            dof, pure = size - counts - pure_dof, within[:, None]
            lack_of_fit = special.fdtrc(dof, pure_dof, (objective - pure) / dof / (pure / pure_dof))
        evidence = Evidence(objective, size - counts, size * np.log(objective + 1e-300), counts + 1, size, lack_of_fit)
        support, probability, *_ = weigh_models(evidence, world.testable, world.stopping.level)
        survives = world.stopping.survivors(support, probability) & np.isfinite(objective)
        unranked = np.isnan(probability).any(axis=1, keepdims=True)
        return np.where(unranked, survives / np.maximum(survives.sum(axis=1, keepdims=True), 1), probability), survives

    def _refit(self, state: _Campaigns, rows: Rows) -> None:
        world = self.world
        for model, (fitter, fit) in enumerate(zip(world.fitters, state.fits, strict=True)):
            if len(own := rows[state.in_play[rows, model] | (not world.stopping.for_good)]):
                fit.take(own, fitter.fit(self._simulated(state, own), fit.coordinates[own]))
        # No model is dropped for having started in the wrong place.
        doomed = state.in_play[rows] & ~self._standing(state, rows)[1]
        for model, (fitter, fit) in enumerate(zip(world.fitters, state.fits, strict=True)):
            if len(own := rows[doomed[:, model]]):
                found = fitter.search(
                    self._simulated(state, own),
                    world.true_values[model][own],
                    BatchFit._make(each[own] for each in fit),
                    self._random,
                )
                better = found.cost < fit.cost[own]
                fit.take(own[better], BatchFit._make(each[better] for each in found))

    def _collapsed(self, state: _Campaigns, rows: Rows, small: int) -> Rows:
        """The campaigns in which every other survivor has become this model."""
        others = state.in_play[rows] & (np.arange(len(self._nested)) != small)
        rows = rows[state.in_play[rows, small] & others.any(axis=1) & ~(others & ~self._nested[small]).any(axis=1)]

        def curves(model: int, own: Rows) -> RunPrediction:
            at = np.repeat(state.fits[model].coordinates[own], len(self._probes), axis=0)
            return self.world.fitters[model].predicted(at, np.tile(self._probes, (len(own), 1)))[0]

        for large in np.flatnonzero(self._nested[small]).tolist():
            if len(own := rows[state.in_play[rows, large]]):
                alike = same_curve(curves(small, own), curves(large, own)).reshape(len(own), -1).all(axis=1)
                rows = np.setdiff1d(rows, own[~alike])
        return rows

    def _sharp_enough(self, state: _Campaigns, rows: Rows) -> None:
        """With one model, a campaign ends at the target error, rightly if its region holds the truth."""
        world, (fit,) = self.world, state.fits
        values, scale = world.fitters[0].refitter.values(fit.coordinates[rows])
        logarithmic = world.fitters[0].refitter.past.transform.logarithmic
        with np.errstate(all="ignore"):
            errors = covariance_from_factor(fit.factor[rows], logarithmic, np.zeros_like(logarithmic)).errors * np.abs(
                scale / values
            )
        rows = rows[(errors.max(axis=1) <= (world.stopping.target_error or 0.0)) & np.isfinite(fit.cost[rows])]
        distance = np.sum(
            (fit.factor[rows] @ (fit.coordinates - world.true_values[0])[rows, :, None]) ** 2, axis=(1, 2)
        )
        inside = distance <= special.chdtri(values.shape[1], 1 - world.confidence)
        state.outcome[rows] = np.where(inside, CampaignOutcome.RIGHT, CampaignOutcome.WRONG)

    def _judge(self, state: _Campaigns, rows: Rows) -> None:
        world = self.world
        if len(world.fitters) == 1:
            state.fits[0].take(
                rows, world.fitters[0].fit(self._simulated(state, rows), state.fits[0].coordinates[rows])
            )
            return self._sharp_enough(state, rows)
        self._refit(state, rows)
        state.probability[rows], state.in_play[rows] = self._standing(state, rows)
        winner = np.full(len(world.truth), -1)
        winner[rows] = np.where(state.in_play[rows].sum(axis=1) == 1, state.in_play[rows].argmax(axis=1), -1)
        for small in np.flatnonzero(self._nested.any(axis=1)).tolist():
            winner[self._collapsed(state, rows, small)] = small
        state.outcome[winner >= 0] = np.where(winner == world.truth, CampaignOutcome.RIGHT, CampaignOutcome.WRONG)[
            winner >= 0
        ]
        state.outcome[rows[~state.in_play[rows].any(axis=1)]] = CampaignOutcome.ALL_REJECTED

    def _tally(self, state: _Campaigns) -> CampaignProgress:
        world, error = self.world, np.zeros(len(state.outcome))
        for model in np.unique(world.truth):
            own, refitter = world.truth == model, world.fitters[model].refitter
            found, true = (
                refitter.values(each[own])[0] for each in (state.fits[model].coordinates, world.true_values[model])
            )
            with np.errstate(over="ignore"):
                error[own] = (np.abs(found - true) / np.where(true == 0, 1.0, np.abs(true))).max(axis=1)
        return CampaignProgress(state.made, state.outcome.copy(), error)

    def _designed(self, plan: DesignProblem, state: _Campaigns, rows: Rows, order: Sequence[int]) -> Rows:
        states = [
            (
                *self.world.fitters[model].refitter.values(state.fits[model].coordinates[rows]),
                PriorInformation(
                    state.fits[model].factor[rows], state.probability[rows, model], state.in_play[rows, model]
                ),
            )
            for model in order
        ]
        return choose(plan, self.world.space.named(self.world.candidates), states)

    def run(self, strategy: Strategy, advance: Callable[[], None]) -> list[CampaignProgress]:
        world, state = self.world, copy.deepcopy(self._begun)
        self._random = np.random.default_rng([world.seed, 1, self._block])
        drawn, tallies = self._random.integers(len(world.candidates), size=state.weights.shape), [self._tally(state)]
        for step in range(state.made, world.max_runs):
            rows = np.flatnonzero(state.outcome == CampaignOutcome.GOING)
            picks = (
                drawn[rows, step] if strategy == "random" else np.full(len(rows), world.even[step - len(world.start)])
            )
            if not isinstance(strategy, str) and len(rows):
                best = self._designed(strategy[0], state, rows, strategy[1])
                picks = np.where(best >= 0, best, picks)
                if world.stopping.on_repeat and len(world.fitters) > 1:
                    again = (state.runs[rows, :step] == world.candidates[picks][:, None]).all(axis=2).any(axis=1)
                    state.outcome[rows[again]] = CampaignOutcome.GAVE_UP
                    rows, picks = rows[~again], picks[~again]
            self._make(state, rows, world.candidates[picks])
            if len(rows):
                self._judge(state, rows)
            tallies.append(self._tally(state))
            advance()
        return tallies
