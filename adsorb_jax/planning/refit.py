"""Fitting a model to the data that it has, and to runs that exist only in the computer."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from adsorb_jax.estimation.objective import Objective, Term, Vector
from adsorb_jax.numerics.least_squares import Minimum
from adsorb_jax.planning.predictor import Predictor, Root, whitened


class SimulatedData(NamedTuple):
    """Runs with their measurements, in the units that rivals are compared in. A weight of zero is an empty slot."""

    runs: Mapping[str, Any]
    observed: Float[Array, "runs measurements"]
    noise_cholesky: Root
    weights: Float[Array | np.ndarray, " runs"]


class Refitter(eqx.Module):
    """`past` holds the data, at fixed weights, and the priors. Vectors are in the optimiser's coordinates."""

    predictor: Predictor
    past: Objective
    low: Vector
    high: Vector
    nominal: Vector  # the estimates, or the given values

    def values(self, coordinates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The parameters, and their change for a unit change in each coordinate."""
        logarithmic = np.asarray(self.past.logarithmic)
        values = np.where(logarithmic, np.exp(np.where(logarithmic, coordinates, 0.0)), coordinates)
        return values, np.where(logarithmic, values, 1.0)

    def afresh(self) -> "Refitter":
        """With no weight on the data or the priors."""
        terms = tuple(dataclasses.replace(each, whitener=0 * each.whitener) for each in self.past.terms)
        return dataclasses.replace(
            self, past=dataclasses.replace(self.past, terms=terms, prior_weight=0 * self.nominal)
        )

    def objective(self, simulated: SimulatedData, loose: bool = False) -> Objective:
        predictor, (runs, size) = self.predictor, simulated.observed.shape
        stretch, offset = (
            jnp.tile(jnp.asarray(each), size // len(predictor.model.measured)) for each in predictor.reported
        )
        independent = simulated.noise_cholesky.shape[-1] == 1
        units = stretch[:, None] if independent else jnp.diag(stretch)
        whitener = whitened(simulated.noise_cholesky, jnp.sqrt(simulated.weights)[:, None, None] * units[None])
        index: Any = None if predictor.index is None else jnp.tile(jnp.asarray(predictor.index), (runs, 1))
        term = Term(
            predictor.model,
            jax.vmap(predictor.conditions)(simulated.runs),
            (simulated.observed - offset[None]) / stretch[None],
            whitener.reshape(-1, 1, 1) if independent else whitener,
            index,
            {},
            None,
            False,
            loose,
        )
        return dataclasses.replace(self.past, terms=(*self.past.terms, term))

    def fit(
        self,
        simulated: SimulatedData,
        start: Vector,
        steps: Any,
        precision: float,
        loose: bool = False,
        unrolled: bool = False,
    ) -> Minimum:
        found = self.objective(simulated, loose).minimise(start, self.low, self.high, steps, precision, unrolled)
        return found._replace(extra=None)

    def lack_of_fit(self, simulated: SimulatedData) -> Float[Array, ""]:
        """The least cost from `home`. At a minimum, only the runs' own part in it has a derivative."""
        found = jax.lax.stop_gradient(self).fit(jax.lax.stop_gradient(simulated), self.nominal, 100, 1e-14)
        return self.objective(simulated).cost(found.x)


def scattered(refitter: Refitter, first: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
    """Starts on a new first axis: `first`, home, and points ever further from home."""
    nominal = np.broadcast_to(np.asarray(refitter.nominal), first.shape)
    jumps = (np.geomspace(0.5, 2.0, count - 2) * random.standard_normal((count - 2, *first.shape)).T).T
    around = np.where(np.asarray(refitter.past.logarithmic) | (nominal == 0), nominal + jumps, nominal * np.exp(jumps))
    return np.clip(np.concatenate([first[None], nominal[None], around]), refitter.low, refitter.high)
