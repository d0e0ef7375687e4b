"""Draws from a posterior, by NUTS or by Laplace's approximation, and what each draw predicts."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float

from adsorb_jax.estimation import noise_blocks
from adsorb_jax.estimation.label_switching import sorting
from adsorb_jax.estimation.objective import Objective
from adsorb_jax.estimation.posterior import Density, Posterior, log_likelihood_by_cell
from adsorb_jax.execution.chunks import map_chunks
from adsorb_jax.execution.programs import Effort, program

_TARGET_ACCEPTANCE = 0.9
_DRAWS_AT_ONCE = 250

Cells = Float[np.ndarray, "chains draws rows responses"]


@dataclass(frozen=True)
class Draws:
    coordinates: Float[np.ndarray, "chains draws parameters"]
    statistics: dict[str, Float[np.ndarray, "chains draws"]]
    log_likelihood: list[Cells]  # of each part
    predictive: list[Cells]


def _nuts_all(density: Density, starts: Array, warmup: Array, draws: Array, seed: Array) -> Any:
    """`warmup` and `draws` only carry their lengths."""
    import blackjax  # slow to import, and not needed once this is compiled

    def chain(key: Array, start: Array) -> Any:
        def log_density(position: Array) -> Array:
            return density(position)

        adapt_key, draw_key = jax.random.split(key)
        adaptation = blackjax.window_adaptation(
            blackjax.nuts, log_density, is_mass_matrix_diagonal=False, target_acceptance_rate=_TARGET_ACCEPTANCE
        )
        (state, tuned), _ = adaptation.run(adapt_key, start, num_steps=len(warmup))
        kernel = blackjax.nuts(log_density, **tuned)

        def step(state: Any, key: Array) -> tuple[Any, Any]:
            state, info = kernel.step(key, state)
            statistics = {
                "diverging": info.is_divergent,
                "energy": info.energy,
                "lp": state.logdensity,
                "acceptance_rate": info.acceptance_rate,
                "n_steps": info.num_integration_steps,
            }
            return state, (state.position, statistics)

        return jax.lax.scan(step, state, jax.random.split(draw_key, len(draws)))[1]

    return jax.vmap(chain)(jax.random.split(jax.random.key(seed), len(starts)), starts)


def _coordinates_all(density: Density, positions: Array) -> Array:
    return jax.vmap(lambda position: density.coordinates(position)[0])(positions)


def _predict_all(objective: Objective, points: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    values, predictions = (
        objective.transform.values(points),
        [each.prediction for each in objective.linearise(points).extra],
    )
    pairs = zip(objective.terms, predictions, strict=True)
    return [(each, term.law.log_variance(each, values) if term.law else 0 * each) for term, each in pairs]


def draw(posterior: Posterior, by_nuts: bool, chains: int, draws: int, warmup: int, seed: int) -> Draws:
    density, random = posterior.density, np.random.default_rng(seed)
    count = len(posterior.problem.parameters)
    positions, statistics = random.standard_normal((chains, draws, count)), {}
    if by_nuts:
        # Chains start apart, so that R-hat can see them fail to mix, but near enough to be on a curved ridge.
        arguments = density, 0.3 * positions[:, 0], np.zeros(warmup), np.zeros(draws), seed
        positions, statistics = jax.device_get(program(_nuts_all, Effort.THOROUGH)(*arguments))
    points = map_chunks(
        partial(program(_coordinates_all, Effort.QUICK), density), positions.reshape(-1, count), _DRAWS_AT_ONCE
    )
    found = (
        points,
        map_chunks(
            partial(_predict_all, density.objective), points, min(_DRAWS_AT_ONCE, density.objective.points_at_once)
        ),
    )
    points, by_term = jax.tree.map(lambda leaf: leaf.reshape(chains, draws, *leaf.shape[1:]), found)
    if by_nuts:
        points = np.take_along_axis(points, sorting(posterior.problem, points), -1)

    log_likelihood, predictive = [], []
    for part, term, (prediction, log_variance) in zip(
        posterior.problem.parts, density.objective.terms, by_term, strict=True
    ):
        whitener, runs = np.asarray(term.whitener), part.runs
        log_likelihood.append(log_likelihood_by_cell(part, term, prediction, log_variance))
        errors = noise_blocks.apply(
            np.linalg.pinv(whitener), random.standard_normal(prediction.shape) * np.exp(log_variance / 2)
        )
        predictive.append(runs.unpack(prediction + errors))
    return Draws(points, statistics, log_likelihood, predictive)
