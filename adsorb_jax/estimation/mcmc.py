"""Draws from a posterior, by NUTS or by Laplace's approximation, and what each draw predicts."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from adsorb_jax.estimation import noise_blocks
from adsorb_jax.estimation.label_switching import sorting
from adsorb_jax.estimation.posterior import Density, Posterior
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


def _predict_all(density: Density, positions: Array) -> Any:
    def one(position: Array) -> Any:
        point, objective = density.coordinates(position)[0], density.objective
        values = jnp.where(objective.logarithmic, jnp.exp(point), point)
        predictions = [outcome.prediction for outcome in objective.linearise(point).extra]
        pairs = zip(objective.terms, predictions, strict=True)
        return point, [(each, term.law.log_variance(each, values) if term.law else 0 * each) for term, each in pairs]

    return jax.vmap(one)(positions)


def draw(posterior: Posterior, by_nuts: bool, chains: int, draws: int, warmup: int, seed: int) -> Draws:
    density, random = posterior.density, np.random.default_rng(seed)
    count = len(posterior.problem.parameters)
    positions, statistics = random.standard_normal((chains, draws, count)), {}
    if by_nuts:
        # Chains start apart, so that R-hat can see them fail to mix, but near enough to be on a curved ridge.
        arguments = density, 0.3 * positions[:, 0], np.zeros(warmup), np.zeros(draws), seed
        positions, statistics = jax.device_get(program(_nuts_all, Effort.THOROUGH)(*arguments))
    predict_all = partial(program(_predict_all, Effort.QUICK), density)
    found = map_chunks(predict_all, positions.reshape(-1, count), _DRAWS_AT_ONCE)
    points, by_term = jax.tree.map(lambda leaf: leaf.reshape(chains, draws, *leaf.shape[1:]), found)
    if by_nuts:
        points = np.take_along_axis(points, sorting(posterior.problem, points), -1)

    log_likelihood, predictive = [], []
    for part, term, (prediction, log_variance) in zip(
        posterior.problem.parts, density.objective.terms, by_term, strict=True
    ):
        whitener, runs, counts = np.asarray(term.whitener), part.runs, np.maximum(part.data.count, 1)
        pivots = runs.unpack(np.diagonal(whitener, axis1=1, axis2=2).reshape(term.observed.shape))
        base = counts / np.where(part.data.count > 0, pivots, 1.0) ** 2  # one measurement's variance, before the law
        squares = runs.unpack(noise_blocks.apply(whitener, prediction - np.asarray(term.observed))) ** 2
        factor = np.exp(runs.unpack(log_variance))
        log_likelihood.append(
            -((squares + part.data.scatter / base) / factor + counts * np.log(2 * np.pi * base * factor)) / 2
        )
        errors = noise_blocks.apply(
            np.linalg.pinv(whitener), random.standard_normal(prediction.shape) * np.exp(log_variance / 2)
        )
        predictive.append(runs.unpack(prediction + errors))
    return Draws(points, statistics, log_likelihood, predictive)
