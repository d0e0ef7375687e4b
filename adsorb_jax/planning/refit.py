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
from adsorb_jax.planning.predictor import Forecaster, Root, whitened


class Imagined(NamedTuple):
    """Runs with their measurements, in the units that rivals are compared in. A weight of zero is an empty slot."""

    runs: Mapping[str, Any]
    observed: Float[Array, "runs measurements"]
    root: Root
    weights: Float[Array | np.ndarray, " runs"]


class Refitter(eqx.Module):
    """`past` holds the data, at fixed weights, and the priors. Vectors are in the optimiser's coordinates."""

    forecaster: Forecaster
    past: Objective
    low: Vector
    high: Vector
    home: Vector  # the estimates, or the given values

    def values(self, coordinates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The parameters, and their change for a unit change in each coordinate."""
        logarithmic = np.asarray(self.past.logarithmic)
        values = np.where(logarithmic, np.exp(np.where(logarithmic, coordinates, 0.0)), coordinates)
        return values, np.where(logarithmic, values, 1.0)

    def afresh(self) -> "Refitter":
        """With no weight on the data or the priors."""
        terms = tuple(dataclasses.replace(each, whitener=0 * each.whitener) for each in self.past.terms)
        return dataclasses.replace(self, past=dataclasses.replace(self.past, terms=terms, prior_weight=0 * self.home))

    def objective(self, imagined: Imagined, loose: bool = False) -> Objective:
        forecaster, (runs, size) = self.forecaster, imagined.observed.shape
        stretch, offset = (
            jnp.tile(jnp.asarray(each), size // len(forecaster.model.measured)) for each in forecaster.reported
        )
        independent = imagined.root.shape[-1] == 1
        units = stretch[:, None] if independent else jnp.diag(stretch)
        whitener = whitened(imagined.root, jnp.sqrt(imagined.weights)[:, None, None] * units[None])
        index: Any = None if forecaster.index is None else jnp.tile(jnp.asarray(forecaster.index), (runs, 1))
        term = Term(
            forecaster.model,
            jax.vmap(forecaster.conditions)(imagined.runs),
            (imagined.observed - offset[None]) / stretch[None],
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
        imagined: Imagined,
        start: Vector,
        steps: Any,
        precision: float,
        loose: bool = False,
        unrolled: bool = False,
    ) -> Minimum:
        found = self.objective(imagined, loose).minimise(start, self.low, self.high, steps, precision, unrolled)
        return found._replace(extra=None)

    def lack_of_fit(self, imagined: Imagined) -> Float[Array, ""]:
        """The least cost from `home`. At a minimum, only the runs' own part in it has a derivative."""
        found = jax.lax.stop_gradient(self).fit(jax.lax.stop_gradient(imagined), self.home, 100, 1e-14)
        return self.objective(imagined).cost(found.x)


def scattered(refitter: Refitter, first: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
    """Starts on a new first axis: `first`, home, and points ever further from home."""
    home = np.broadcast_to(np.asarray(refitter.home), first.shape)
    jumps = (np.geomspace(0.5, 2.0, count - 2) * random.standard_normal((count - 2, *first.shape)).T).T
    around = np.where(np.asarray(refitter.past.logarithmic) | (home == 0), home + jumps, home * np.exp(jumps))
    return np.clip(np.concatenate([first[None], home[None], around]), refitter.low, refitter.high)
