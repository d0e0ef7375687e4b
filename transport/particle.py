"""Particles in a bath, as a banded system.

Each row is the solute that a cell holds, dissolved and adsorbed together, as a share of what it would hold in
equilibrium with c0. The last row is what the bath has gained, on the scale of the whole particle; with no film, it
includes the outermost cell. Whatever leaves one row enters the next, in shares that no parameter changes, so mass is
conserved to rounding, in the derivatives too.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

import adsorb_jax as aj
from adsorb_jax.toolkit import AbstractBandedSystem, InitialState, Kernels, Values, dissolved, sum_of_rows
from transport.geometry import Mesh, dimensions

Rows = Float[Array, "rows lanes"]

RATE_PARAMETERS = {
    "film": ("k_film", "cm/min", "film coefficient"),
    "pore": ("d_pore", "cm^2/min", "diffusivity in the pore liquid"),
    "surface": ("d_surface", "cm^2/min", "diffusivity of the adsorbed solute"),
}

# Beyond these Biot numbers one resistance is nothing beside the other, and its rounding errors would swamp it.
_LEAST_BIOT, _MOST_BIOT = 1e-6, 1e8
_ASTRAY = 300.0  # times the root of the tolerance: how many widths of the isotherm's knee a cell may err by


class Constants(NamedTuple):
    isotherm: Values
    c0: Array
    full: Array  # a cell's solute in equilibrium with c0, per volume of its liquid
    dose: Array  # a cell's solid per volume of its liquid
    capacity: Array  # the particles' solute in equilibrium with c0, over the bath's
    film: Array  # this and the next two turn a difference in c, c and q into a rate
    pore: Array
    surface: Array


class Contents(NamedTuple):
    """`c` and `q` are those of each row, the bath last. With a film, the bath's q means nothing."""

    c: Rows
    q: Rows
    hint: Rows


def inflows(mesh: Mesh, mechanisms: tuple[str, ...], c: Rows, q: Rows, rates: tuple[Array, Array, Array]) -> Rows:
    """What each row gains from its neighbours. `rates` are those of the film, the pores and the surface."""
    (film, pore, surface), has_film = rates, "film" in mechanisms
    is_film = (np.arange(len(c) + 1) == len(c) - 1)[:, None]
    conductances = np.pad(mesh.conductances, (1, 1 + has_film))[:, None]  # the two ends are closed

    def through(faces: np.ndarray, longer: Rows) -> Rows:
        return faces[1:] * (longer[2:] - longer[1:-1]) - faces[:-1] * (longer[1:-1] - longer[:-2])

    # The rates come last: their products with the faces would be more arrays to read at each stage.
    levels = Kernels.padded(c, 1, 1)
    gained = through(conductances, levels) * pore
    gained = gained + through(1.0 * is_film, levels) * film if has_film else gained
    return gained + through(conductances, Kernels.padded(q, 1, 1)) * surface if "surface" in mechanisms else gained


@dataclass(frozen=True)
class Particles(AbstractBandedSystem):
    """Takes c0, dose, radius, particle_porosity, particle_density (solid per liquid unit) and the parameters."""

    isotherm: aj.AbstractIsotherm
    shape: str
    mechanisms: tuple[str, ...]
    cells: int
    tolerance: float  # of a time step
    keeps_profile: bool = False

    @cached_property
    def mesh(self) -> Mesh:
        return Mesh.across(self.shape, self.cells)

    @property
    def has_film(self) -> bool:
        return "film" in self.mechanisms

    def constants(self, inputs: Values) -> Constants:
        c0, radius, porosity, density = (inputs[n] for n in ("c0", "radius", "particle_porosity", "particle_density"))
        parameters = {name: inputs[name] for name in self.isotherm.parameters}
        q0 = self.isotherm.loading(c0, parameters)
        held = porosity * c0 + density * q0
        film = inputs.get("k_film", 0.0) / (radius * held)
        pore = porosity * inputs.get("d_pore", 0.0) / (radius**2 * held)
        surface = density * inputs.get("d_surface", 0.0) / (radius**2 * held)
        if self.has_film and self.cells > 1:
            inside = pore + surface * q0 / c0
            share = film / (film + _LEAST_BIOT * inside)
            film, pore, surface = 1 / (1 / film + 1 / (_MOST_BIOT * inside)), pore * share, surface * share
        capacity = inputs["dose"] * held / (density * c0)
        film = dimensions(self.shape) * film
        return Constants(parameters, c0, held / porosity, density / porosity, capacity, film, pore, surface)

    def start(self, inputs: Values) -> InitialState:
        constants = self.constants(inputs)
        volumes = self.mesh.volumes if self.has_film else self.mesh.volumes[:-1]
        # Diffusion never lets a misplaced amount grow, so these weights bound the error in c/c0 and in uptake.
        weights = volumes * jnp.maximum(constants.capacity, 1.0)
        # However thin, a cell must not stray far across the isotherm's knee, or it chatters there and stalls the march.
        c0, parameters = jax.lax.stop_gradient((constants.c0, constants.isotherm))
        _, rise = jax.jvp(lambda c: self.isotherm.loading(c, parameters), (c0,), (c0,))
        knee = (c0 + constants.dose * rise) / constants.full
        looseness = inputs.get("looseness", 1.0)  # a factor on the tolerance
        least = jnp.minimum((looseness * self.tolerance) ** 0.5 / (_ASTRAY * knee), 1.0)
        weights = jnp.append(jnp.maximum(weights, least), constants.capacity) / looseness
        clean = jnp.zeros(len(weights))
        return InitialState(clean, weights, constants, clean)

    def contents(self, state: Rows, constants: Constants, hint: Rows) -> Contents:
        k, is_bath = constants, (np.arange(len(state)) == len(state) - 1)[:, None]
        left = 1 + k.capacity * state[-1:]
        total, dose = state * k.full, k.dose
        if not self.has_film:
            # The outermost cell's liquid, per volume of the bath's.
            wet = k.capacity * self.mesh.volumes[-1] * k.c0 / k.full
            total = jnp.where(is_bath, left * (k.c0 / (1 + wet)), total)
            dose = jnp.where(is_bath, k.dose * wet / (1 + wet), k.dose)
        c, hint = dissolved(self.isotherm, total, dose, k.isotherm, k.c0, hint, min(3 * self.tolerance, 1e-2))
        if self.has_film:
            return Contents(jnp.where(is_bath, left * k.c0, c), (total - c) / dose, hint)
        # The balance gives q only where the solid holds a fair share, which in the bath's row it seldom does.
        outer, by_balance = c[-1:], c[-1:] <= total[-1:] / 2
        loading = jnp.vectorize(lambda c, *p: self.isotherm.loading(c, dict(zip(k.isotherm, p, strict=True))))
        direct = loading(jnp.where(outer > 0, outer, k.c0), *k.isotherm.values())
        in_balance = (total[-1:] - outer) / jnp.where(dose[-1:] > 0, dose[-1:], 1.0)
        q_outer = jnp.where(by_balance | (outer <= 0), in_balance, direct)
        return Contents(c, jnp.where(is_bath, q_outer, (total - c) / k.dose), hint)

    def rates(self, state: Rows, constants: Constants, hint: Rows) -> tuple[Rows, Rows]:
        k = constants
        c, q, hint = self.contents(state, k, hint)
        gained = inflows(self.mesh, self.mechanisms, c, q, (k.film, k.pore, k.surface))
        return gained * (1 / np.append(self.mesh.volumes[: len(state) - 1], 1.0))[:, None], hint

    def record(self, state: Rows, constants: Constants) -> Rows:
        """The bath's row, and the solute in the other rows as a share of the particles' capacity."""
        if self.keeps_profile:
            return state
        inside = sum_of_rows(jnp.multiply, np.append(self.mesh.volumes[: len(state) - 1], 0.0)[:, None], state)
        return jnp.stack([state[-1], inside])
