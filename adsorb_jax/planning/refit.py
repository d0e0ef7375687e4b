"""Fitting a model to the data that it has, and to runs that exist only in the computer."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from adsorb_jax.core.noise import NoiseCholesky, whitened
from adsorb_jax.core.transforms import Vector
from adsorb_jax.estimation.objective import Objective, Term
from adsorb_jax.numerics.arrays import broadcasting, library_of
from adsorb_jax.numerics.least_squares import Minimum
from adsorb_jax.planning.predictor import Predictor


class SimulatedData(NamedTuple):
    """Runs with their measurements, in the units that rivals are compared in. A weight of zero is an empty slot."""

    runs: Mapping[str, Any]
    observed: Float[Array, "runs measurements"]
    noise_cholesky: NoiseCholesky
    weights: Float[Array | np.ndarray, " runs"]


class Refitter(eqx.Module):
    """`past` holds the data, at fixed weights, and the priors. Vectors are in the optimiser's coordinates."""

    predictor: Predictor
    past: Objective
    nominal: Vector  # the estimates, or the given values

    def values(self, coordinates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The parameters, and their change for a unit change in each coordinate."""
        values = self.past.transform.values(coordinates)
        return values, self.past.transform.scale(values)

    @broadcasting
    def objective(self, simulated: SimulatedData, loose: bool = False) -> Objective:
        xp, predictor, (runs, size) = library_of(simulated.observed), self.predictor, simulated.observed.shape
        stretch, offset = (
            xp.tile(xp.asarray(each), size // len(predictor.model.measured)) for each in predictor.reported
        )
        independent = simulated.noise_cholesky.shape[-1] == 1
        units = stretch[:, None] if independent else xp.diag(stretch)
        whitener = whitened(simulated.noise_cholesky, xp.sqrt(simulated.weights)[:, None, None] * units)
        term = Term(
            predictor.model,
            predictor.conditions(simulated.runs, (runs,)),
            (simulated.observed - offset) / stretch,
            whitener.reshape(-1, 1, 1) if independent else whitener,
            None if predictor.index is None else xp.tile(xp.asarray(predictor.index), (runs, 1)),
            loose=loose,
        )
        return self.past.with_terms(*self.past.terms, term)

    def fit(
        self,
        simulated: SimulatedData,
        start: Vector,
        steps: Any,
        precision: float,
        loose: bool = False,
        unrolled: bool = False,
    ) -> Minimum:
        found = self.objective(simulated, loose).minimise(start, steps, precision, unrolled=unrolled)
        return found._replace(extra=None)

    def lack_of_fit(self, simulated: SimulatedData) -> Float[Array, ""]:
        """The least cost from `home`. At a minimum, only the runs' own part in it has a derivative."""
        found = jax.lax.stop_gradient(self).fit(jax.lax.stop_gradient(simulated), jnp.asarray(self.nominal), 100, 1e-14)
        return self.objective(simulated).cost(found.x)


def scattered(refitter: Refitter, first: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
    """Starts on a new first axis: `first`, home, and points ever further from home."""
    nominal = np.broadcast_to(np.asarray(refitter.nominal), first.shape)
    jumps = (np.geomspace(0.5, 2.0, count - 2) * random.standard_normal((count - 2, *first.shape)).T).T
    around = np.where(
        np.asarray(refitter.past.transform.logarithmic) | (nominal == 0), nominal + jumps, nominal * np.exp(jumps)
    )
    return np.clip(
        np.concatenate([first[None], nominal[None], around]), refitter.past.transform.low, refitter.past.transform.high
    )
