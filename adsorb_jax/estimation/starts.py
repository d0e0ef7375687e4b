"""Where a fit begins: the user's values, the model's guess from the data, and a scatter around them."""

import numpy as np
from jaxtyping import Float

from adsorb_jax.estimation.descent import STARTS
from adsorb_jax.estimation.problem import Problem


def starting_points(problem: Problem, seed: int) -> Float[np.ndarray, "starts parameters"]:
    coordinates = problem.coordinates
    with np.errstate(all="ignore"):
        guess = problem.model.model.guess(problem.columns())
    guessed = np.array([guess.get(each.name, np.nan) for each in problem.parameters], dtype=float)
    given = np.array([each.value for each in problem.parameters], dtype=float)
    is_fraction = np.array([each.quantity.domain.bounds[1] == 1 for each in problem.parameters])

    fallback = np.where(np.isnan(given), np.where(is_fraction, 0.5, 1.0), given)
    from_data = coordinates.of(np.where(np.isfinite(guessed), guessed, fallback))
    from_user = np.where(np.isnan(given), from_data, coordinates.of(given))

    # Near starts make sure of the basin that the guess is in; far ones look for another.
    reach = np.geomspace(0.2, 3.0, STARTS - 2)[:, None]
    width = np.where(coordinates.logarithmic | (from_data == 0), 1.0, np.abs(from_data))
    jumps = np.random.default_rng(seed).standard_normal((STARTS - 2, len(given)))
    starts = np.vstack([from_user, from_data, from_data + reach * width * jumps])
    return np.clip(starts, coordinates.low, coordinates.high)
