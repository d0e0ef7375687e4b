"""How solute passes between the flowing liquid and the packing: at once, by a driving force, or through pores."""

import abc
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

import adsorb_jax as aj
from adsorb_jax.toolkit import AbstractMixture, Kernels, Values, banded_root
from transport.column.march import Packing
from transport.column.partition import Amounts, Hint, partition
from transport.column.steps import (
    IMPLICIT_EXPLICIT,
    IMPLICIT_SHARE,
    RUNGE_KUTTA,
    Scheme,
    State,
    Stretch,
    implicit_explicit,
    runge_kutta,
    runge_kutta_written_out,
)
from transport.geometry import Mesh
from transport.particle import RATE_PARAMETERS, inflows

ByComponent = Float[Array, " components"]

_GRADING = 1.5  # of a particle's mesh; a peak's width depends on the whole particle, not on its skin
_NEWTON_TOLERANCE = 1e-4  # of a full cell
_STRAIGHT_BELOW = 1e-5  # of the highest concentration
_FASTEST = 1e9  # exchanges in one step; beyond it nothing changes but the rounding errors


def phase_ratio(values: Mapping[str, Any]) -> Any:
    """F: the solid's volume over the liquid's."""
    return 1 / values["total_porosity"] - 1


class Filling(NamedTuple):
    """What a packing is set up from."""

    mixture: AbstractMixture
    values: Values
    initial: ByComponent
    top: ByComponent  # the highest concentrations expected
    step: Float[Array, ""]  # min

    @property
    def loaded(self) -> Amounts:
        return self.mixture(self.initial[:, None], self.values)

    def start(self, state: State, partitioned: tuple[int, ...] = ()) -> Stretch:
        c = self.initial[:, None]
        return Stretch(state, c, jnp.zeros((*partitioned, *c.shape)) if len(c) > 1 else None)


class AbstractTransfer(abc.ABC):
    """Make a subclass a frozen dataclass, since it is static in a compiled program."""

    scheme: ClassVar[Scheme] = IMPLICIT_EXPLICIT

    @property
    @abc.abstractmethod
    def equation(self) -> str: ...

    @property
    def conditions(self) -> tuple[aj.Quantity, ...]:
        return ()

    @property
    def rates(self) -> tuple[aj.Quantity, ...]:
        """The parameters, of which each component has its own."""
        return ()

    @abc.abstractmethod
    def packing(self, filling: Filling) -> Packing: ...

    def for_sweeps(self) -> "AbstractTransfer":
        return self

    def flowing(self, values: Values) -> Array:
        """The share of the column's liquid that flows."""
        return jnp.ones(())

    def lags(self, values: Mapping[str, Any], retention: Any) -> dict[str, Any]:
        """By stem, what each rate parameter's reciprocal is multiplied by to give the packing's capacity times its lag.

        A linear peak's variance gains twice t0 times that product. `retention` is the factor F q/c.
        """
        return {}

    def lag(self, mixture: AbstractMixture, values: Values, retention: ByComponent) -> ByComponent:
        """A film resists in series, and the paths inside a particle act in parallel."""
        own = {stem: each / mixture.gather(stem, values) for stem, each in self.lags(values, retention).items()}
        film = own.pop("k_film", 0 * retention)
        return film + 1 / sum(1 / each for each in own.values()) if own else film


@dataclass(frozen=True)
class Equilibrium(AbstractTransfer):
    scheme: ClassVar[Scheme] = RUNGE_KUTTA

    written_out: bool = False

    def for_sweeps(self) -> "Equilibrium":
        return Equilibrium(written_out=True)

    @property
    def equation(self) -> str:
        return "q at equilibrium"

    def packing(self, filling: Filling) -> Packing:
        ratio = phase_ratio(filling.values)
        total = filling.initial[:, None] + ratio * filling.loaded
        dissolved = partition(filling.mixture, ratio, filling.values, filling.top)
        full = filling.top[:, None] + ratio * filling.mixture(filling.top[:, None], filling.values)

        def rates(state: State, hint: Hint) -> tuple[State, Amounts]:
            return jnp.zeros_like(state), dissolved(state[0], hint)[0]

        # A mixture's solve is too long to compile four times.
        written_out = (self.written_out or Kernels.on_cards()) and len(total) == 1
        method = runge_kutta_written_out if written_out else runge_kutta
        return Packing(filling.start(total[None]), partial(method, dissolved), rates, full[None])


@dataclass(frozen=True)
class DrivingForce(AbstractTransfer):
    """The rows are F q and c. A stage's exchange is an equilibrium with less solid, so it is solved exactly."""

    @property
    def equation(self) -> str:
        return "∂q/∂t = k_ldf (q* - q)"

    @property
    def rates(self) -> tuple[aj.Quantity, ...]:
        return (
            aj.Quantity("k_ldf", "1/min", "rate of approach to equilibrium", role=aj.Role.PARAMETER, limitless=True),
        )

    def lags(self, values: Mapping[str, Any], retention: Any) -> dict[str, Any]:
        return {"k_ldf": retention}

    def packing(self, filling: Filling) -> Packing:
        mixture, values, initial, top, step = filling
        pace = IMPLICIT_SHARE * step * mixture.gather("k_ldf", values)
        freed, ratio = pace / (1 + pace), phase_ratio(values)
        dissolved = partition(mixture, ratio * freed, values, top)

        def exchange(before: State, hint: Hint) -> Stretch:
            c, hint = dissolved(before[1] + freed[:, None] * before[0], hint)
            c = jax.lax.optimization_barrier(c)
            return Stretch(jnp.stack(jax.lax.optimization_barrier([before[0] + before[1] - c, c])), c, hint)

        def rates(state: State, _: Hint) -> tuple[State, Amounts]:
            # Near zero the isotherm is made straight, and below zero odd, so that its slope is finite everywhere.
            size = jnp.sqrt(state[1] ** 2 + (_STRAIGHT_BELOW * top[:, None]) ** 2)
            uptake = mixture.gather("k_ldf", values)[:, None] * (
                ratio * mixture(size, values) * state[1] / size - state[0]
            )
            return jnp.stack([uptake, -uptake]), state[1]

        start = filling.start(jnp.stack([ratio * filling.loaded, initial[:, None]]))
        full = jnp.stack([ratio * mixture(top[:, None], values), top[:, None]])
        return Packing(start, partial(implicit_explicit, exchange), rates, full)


@dataclass(frozen=True)
class Pores(AbstractTransfer):
    """The spheres of `batch_diffusion`, in every cell. With no film, the last row holds their outermost cell too."""

    mechanisms: tuple[str, ...]
    cells: int

    @property
    def equation(self) -> str:
        return f"spheres with transport by {' and '.join(self.mechanisms)}"

    @property
    def conditions(self) -> tuple[aj.Quantity, ...]:
        return (
            aj.Quantity("radius", "cm", "of a particle"),
            aj.Quantity("particle_porosity", "", "the pores' share of a particle", aj.Domain.OPEN_FRACTION),
        )

    @property
    def rates(self) -> tuple[aj.Quantity, ...]:
        return tuple(aj.Quantity(*RATE_PARAMETERS[m], role=aj.Role.PARAMETER, limitless=True) for m in self.mechanisms)

    def _stagnant(self, values: Mapping[str, Any]) -> Any:
        return phase_ratio(values) / (1 / values["particle_porosity"] - 1)

    def flowing(self, values: Values) -> Array:
        return 1 - self._stagnant(values)

    def lags(self, values: Mapping[str, Any], retention: Any) -> dict[str, Any]:
        stagnant, radius = self._stagnant(values), values["radius"]
        common = (stagnant + retention) ** 2 * radius
        every = {
            "k_film": common * values["particle_porosity"] / (3 * stagnant),
            "d_pore": common * radius / (15 * stagnant),
            "d_surface": common * radius / (15 * retention),
        }
        return {each.name: every[each.name] for each in self.rates}

    def packing(self, filling: Filling) -> Packing:
        mixture, values, initial, top, step = filling
        mesh, count = Mesh.across("sphere", self.cells, _GRADING), len(initial)
        has_film, stagnant, ratio = "film" in self.mechanisms, self._stagnant(values), phase_ratio(values)
        volumes = np.append(mesh.volumes, [0.0] * has_film)[:, None, None]
        liquid, solid = (stagnant * volumes).at[-1].add(1 - stagnant), ratio * volumes
        inside = partition(mixture, ratio / stagnant, values, top)
        outside = partition(mixture, (solid / liquid)[-1, 0, 0], values, top)
        radius, reach = values["radius"], IMPLICIT_SHARE * step
        factors = (3 * stagnant / (values["particle_porosity"] * radius), stagnant / radius**2, ratio / radius**2)
        paces = [
            jnp.minimum(reach * factor * mixture.gather(stem, values), _FASTEST) if name in self.mechanisms else 0 * top
            for factor, (name, (stem, *_)) in zip(factors, RATE_PARAMETERS.items(), strict=True)
        ]

        def dissolved(state: State, hint: Hint) -> tuple[State, Hint]:
            both = (state * (1 / liquid), hint)
            within = inside(*jax.tree.map(lambda each: each[:-1].swapaxes(0, 1), both))
            last = jax.tree.map(lambda each: each[-1], both)

            def joined(rows: Array, row: Array) -> Array:
                return jnp.concatenate(jax.lax.optimization_barrier([rows.swapaxes(0, 1), row[None]]))

            return jax.tree.map(joined, within, last if has_film else outside(*last))

        def gained(state: State, hint: Hint) -> State:
            c, rows = dissolved(state, hint)[0], len(state)
            q = (state - liquid * c) * (1 / jnp.where(volumes > 0, solid, 1.0))
            film, pore, surface = (jnp.repeat(each, state.shape[-1])[None] for each in paces)
            found = inflows(mesh, self.mechanisms, c.reshape(rows, -1), q.reshape(rows, -1), (film, pore, surface))
            return found.reshape(state.shape)

        full = liquid * top[None, :, None] + solid * mixture(top[:, None], values)[None]
        tolerance = jax.lax.stop_gradient(_NEWTON_TOLERANCE * full).reshape(-1, 1)

        def exchange(before: State, hint: Hint) -> Stretch:
            def residual(rows: Array) -> Array:
                state = rows.reshape(before.shape)
                return (state - before - gained(state, hint)).reshape(rows.shape)

            after = banded_root(residual, before.reshape(len(tolerance), -1), 2 * count - 1, tolerance)
            after = after.reshape(before.shape)
            c, hint = dissolved(after, hint)
            return Stretch(after, c[-1], hint)

        state = liquid * initial[None, :, None] + solid * filling.loaded[None]

        def rates(state: State, hint: Hint) -> tuple[State, Amounts]:
            return gained(state, hint) / reach, dissolved(state, hint)[0][-1]

        return Packing(filling.start(state, state.shape[:1]), partial(implicit_explicit, exchange), rates, full)
