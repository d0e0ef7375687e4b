"""Where a fit begins: the user's values, the model's guess from the data, and a search around them."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from adsorb_jax.estimation.local_fit import Starts, descend_each
from adsorb_jax.estimation.problem import Problem, Vector
from adsorb_jax.estimation.residuals import Weighting

_BLIND_TRIALS = 512
_BLIND_STARTS = 32
_BLIND_DECADES = (-7.0, 5.0)
_SCALED_TRIALS, _SCALED_STARTS = 64, 8
_FAR = 5.0  # in logarithms, which is beyond the scatter around a given value


def _guessed(problem: Problem) -> Vector:
    """The models' guesses from the data; NaN where there is none."""
    guessed = np.full(len(problem.parameters), np.nan)
    # The last guess stands, and measurements at equilibrium say more of what they share than a rate curve does.
    for part in sorted(problem.parts, key=lambda each: each.model.model.axis is not None)[::-1]:
        with np.errstate(all="ignore"):
            guess = part.model.model.guess(problem.columns(part))
        for name, places in zip(part.model.estimated, part.index.T, strict=True):
            if np.isfinite(guess.get(name, np.nan)):
                guessed[places] = guess[name]
    return guessed


def given_values(problem: Problem) -> Vector:
    return np.array([each.value for each in problem.parameters], dtype=float)


def central_starts(problem: Problem) -> Starts:
    """The user's start and the data's, each filled in from the other, and else from the bounds."""
    coordinates, guessed, given = problem.transform, _guessed(problem), given_values(problem)
    bounded = np.array([np.isfinite(each.high) or each.quantity.domain.bounds[1] == 1 for each in problem.parameters])
    bounded &= np.array([each.low > -np.inf or each.quantity.domain.bounds[0] == 0 for each in problem.parameters])
    low, high = (coordinates.values(np.where(bounded, each, 1.0)) for each in (coordinates.low, coordinates.high))
    middle = np.where(coordinates.logarithmic & (low > 1e-290), np.sqrt(np.abs(low * high)), (low + high) / 2)
    fallback = np.where(bounded, middle, 1.0)
    pairs = ((given, guessed), (guessed, given))
    filled = [np.where(np.isnan(first), np.where(np.isnan(second), fallback, second), first) for first, second in pairs]
    return np.clip(coordinates.of(np.array(filled)), coordinates.low, coordinates.high)


def _blind(problem: Problem, centre: Vector, unknown: np.ndarray, random: np.random.Generator) -> Starts:
    """Points of every magnitude for the parameters that nobody has a value for."""
    coordinates, shape = problem.transform, (_BLIND_TRIALS, len(centre))
    # Half are near 1, where exponents and shares are, and most are positive.
    decades = np.where(random.random(shape) < 0.5, random.uniform(*_BLIND_DECADES, shape), random.uniform(-2, 2, shape))
    # In a quarter of the trials all share one magnitude, as rate constants tend to.
    together = random.uniform(*_BLIND_DECADES, (_BLIND_TRIALS, 1)) + random.normal(0, 0.5, shape)
    decades[::4] = together[::4]
    signs = np.where((random.random(shape) < 0.15) & (coordinates.low < 0) & ~coordinates.logarithmic, -1.0, 1.0)
    points = coordinates.of(signs * 10**decades)
    boxed = np.isfinite(coordinates.low) & np.isfinite(coordinates.high)
    low, high = (np.where(boxed, each, 0.0) for each in (coordinates.low, coordinates.high))
    outside = boxed & ((points < low) | (points > high))
    points = np.where(outside, random.uniform(np.maximum(low, np.minimum(high - 25, -25)), high, shape), points)
    return np.clip(np.where(unknown, points, centre), coordinates.low, coordinates.high)


def _from_the_data(problem: Problem, centre: Vector, random: np.random.Generator) -> Starts:
    """The models' own trials, which a change of units moves as it does the estimates."""
    transform, trials = problem.transform, np.full((_SCALED_TRIALS, len(centre)), np.nan)
    for part in problem.parts:
        with np.errstate(all="ignore"):
            found = part.model.model.trial_values(problem.columns(part), part.model.estimated, len(trials), random)
        for name, places in zip(part.model.estimated, part.index.T, strict=True):
            if name in found:
                trials[:, np.unique(places)] = found[name][:, None]
    if np.isnan(trials).all():
        return trials[:0]
    points = transform.of(np.where(transform.logarithmic | (transform.low >= 0), np.abs(trials), trials))
    return np.clip(np.where(np.isfinite(trials), points, centre), transform.low, transform.high)


def _promising(problem: Problem, weights: Sequence[Weighting], trials: Starts, count: int) -> Starts:
    """A few steps let the parameters that enter linearly find their size before the trials are ranked.

    Where each is an integration, only the better eighth take those steps: the wildest are also the dearest.
    """
    problem = dataclasses.replace(problem, ignores_input_errors=True)
    rounds = [(1, max(len(trials) // 8, 2 * count))] * problem.integrates
    for steps, kept in [*rounds, (6, count)]:
        ends = sorted(descend_each(problem, weights, trials, steps), key=lambda each: each.cost)
        trials = np.stack([each.coordinates for each in ends[:kept]])
    return trials


def scattered_starts(problem: Problem, weights: Sequence[Weighting], seed: int) -> Starts:
    coordinates, random = problem.transform, np.random.default_rng(seed)
    central = central_starts(problem)
    centre = central[1]
    # Near starts make sure of the basin that the guess is in; far ones look for another.
    count, reach = min(part.model.model.multistart for part in problem.parts)
    jumps = np.geomspace(0.2, reach, count)[:, None] * random.standard_normal((count, len(centre)))
    around = np.where(coordinates.logarithmic | (centre == 0), centre + jumps, centre * np.exp(jumps))
    scatter = np.array([each.quantity.scatter for each in problem.parameters])
    around = np.where((scatter > 0) & ~coordinates.logarithmic, centre + scatter * jumps, around)
    central = central[:1] if (central[0] == centre).all() else central
    starts = np.clip(np.vstack([central, around]), coordinates.low, coordinates.high)

    given, unguessed = given_values(problem), np.isnan(_guessed(problem))
    unknown, scaled = unguessed & np.isnan(given), _from_the_data(problem, centre, np.random.default_rng([seed, 1]))
    if problem.is_dear and not unknown.any() and len(scaled):
        with np.errstate(all="ignore"):  # values near the data's scales are not worth doubting at this price
            scaled = scaled[
                : len(scaled) * (np.abs(np.log(np.abs(coordinates.values(scaled[0]) / given))) > _FAR).any()
            ]
    if len(scaled):
        starts = np.vstack(
            [starts, _promising(problem, weights, scaled, _SCALED_STARTS) if problem.is_dear else scaled]
        )
    if unknown.any():
        blind = _blind(problem, centre, unknown, random)
        starts = np.vstack([starts, _promising(problem, weights, blind, _BLIND_STARTS)])
    return starts
