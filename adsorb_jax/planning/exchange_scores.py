"""What each candidate of a survey would add to a design."""

from collections.abc import Sequence
from functools import partial
from operator import itemgetter
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from adsorb_jax.execution.chunks import map_chunks
from adsorb_jax.execution.programs import Effort, program
from adsorb_jax.numerics.qr_update import absorb
from adsorb_jax.planning.candidates import Survey
from adsorb_jax.planning.criteria.base import Contest
from adsorb_jax.planning.evaluation import TRACE, Judge, Rules
from adsorb_jax.planning.predictor import Belief, Forecast

_MANY = 50_000  # candidates, which repay a thorough compilation

Values = Float[np.ndarray, " candidates"]


def _adder(rules: Rules, beliefs: Sequence[Belief], held: Sequence[Forecast], weights: Array) -> Any:
    """A function from one more run and its weight to the design's score."""
    if rules.criterion.additive and len(weights):
        trial = rules.trial(held, weights)

        def informed(factor: Array, forecast: Forecast) -> Array:
            return absorb(factor, trial.information(forecast)).factor

        (belief,), (forecast,) = beliefs, held
        update = jax.vmap(informed, in_axes=(0, 1)) if np.ndim(belief.factor) == 3 else informed
        beliefs = [belief._replace(factor=update(jnp.asarray(belief.factor), forecast))]
        held, weights = jax.tree.map(itemgetter(np.s_[:0]), (held, weights))

    def score(added: Sequence[Forecast], weight: Array) -> Any:
        runs = jax.tree.map(lambda old, new: jnp.concatenate([old, new[None]]), held, added)
        return rules.criterion(runs, beliefs, rules.trial(runs, jnp.append(weights, weight)))

    return score


def _merit_all(rules: Rules, beliefs: Sequence[Belief], held: Any, weights: Array, tried: Sequence[Forecast]) -> Any:
    score = _adder(rules, beliefs, held, weights)
    found = jax.vmap(lambda added: score(added, jnp.ones(())))(tried)
    return rules.criterion.merit(found.value), found.parts


def _worth_all(rules: Rules, beliefs: Sequence[Belief], held: Any, weights: Array, tried: Sequence[Forecast]) -> Array:
    score = _adder(rules, beliefs, held, weights)

    def worth(added: Sequence[Forecast]) -> Array:
        return jax.jvp(lambda weight: rules.criterion.merit(score(added, weight).guide), (TRACE,), (1.0,))[1]

    return jax.vmap(worth)(tried)


class Menu:
    """One contest's candidates. Those that fail or break a constraint score minus infinity."""

    def __init__(self, judge: Judge, contest: Contest, survey: Survey | None = None) -> None:
        self.judge, self.contest, self.survey = judge, contest, survey or judge.survey
        self.forecasts = [self.survey.forecast(model)[0] for model in contest]
        self.usable = self.survey.usable(contest)

    def rows(self, chosen: Sequence[int] | np.ndarray) -> list[Forecast]:
        return jax.tree.map(itemgetter(np.asarray(chosen, dtype=int)), self.forecasts)

    def _map(self, kernel: Any, held: list[Forecast], weights: np.ndarray, sharpness: float, tried: Any) -> Any:
        many, judge = len(self.usable) >= _MANY, self.judge
        beliefs = [judge.beliefs(sharpness)[model] for model in self.contest]
        compiled = program(kernel, Effort.THOROUGH if many else self.survey.batches.effort)
        bound = partial(compiled, judge.rules(sharpness), beliefs, held, np.maximum(weights, TRACE))
        return map_chunks(bound, tried, 32 if judge.plan.heavy else 8192 if many else 1024)

    def merits(self, held: Sequence[int | None], sharpness: float) -> tuple[Values, tuple[Values, ...]]:
        """With the `held` candidates, where None is a place not yet filled; and the parts of a compromise."""
        filler = int(np.argmax(self.usable))
        rows, weights = [filler if each is None else each for each in held], [1.0 * (each is not None) for each in held]
        found, parts = self._map(_merit_all, self.rows(rows), np.array(weights), sharpness, self.forecasts)
        return np.where(self.usable & np.isfinite(found), found, -np.inf), parts

    def worth(
        self, held: list[Forecast], weights: np.ndarray, sharpness: float, among: np.ndarray | None = None
    ) -> Values:
        """The guide's derivative in each candidate's weight: the sensitivity function of the equivalence theorem."""
        found = self._map(_worth_all, held, weights, sharpness, self.forecasts if among is None else self.rows(among))
        return np.where((self.usable if among is None else self.usable[among]) & np.isfinite(found), found, -np.inf)

    def peaks(self, values: Values, most: int) -> Int[np.ndarray, " peaks"]:
        """The highest local maxima along the ranges. A plateau counts once."""
        grid, space = self.survey.grid, self.survey.space
        assert grid is not None
        surface = values.reshape(grid.shape)
        is_peak = np.isfinite(surface)
        for axis in (each - max(space.tabled - 1, 0) for each in space.ranges):
            if axis < surface.ndim - bool(space.samples):
                along, flags = np.moveaxis(surface, axis, 0), np.moveaxis(is_peak, axis, 0)
                flags[1:] &= along[1:] > along[:-1]
                flags[:-1] &= along[:-1] >= along[1:]
        found = np.flatnonzero(is_peak)
        return found[np.argsort(-values[found], kind="stable")[:most]]
