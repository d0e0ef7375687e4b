"""The `column` kind: band profiles and breakthrough curves, for any isotherm or mixture."""

import dataclasses
import math
from collections.abc import Mapping
from functools import partial
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

import adsorb_jax as aj
from adsorb_jax.core import with_forward_sensitivities
from adsorb_jax.toolkit import (
    USE_FORM,
    AbstractMixture,
    AbstractMixtureModel,
    Columns,
    Notice,
    Refinement,
    Values,
    listing,
    require,
    split_concentration,
)
from transport.column import choices, implicit, mesh, starts
from transport.column.batching import grouped_by_mesh
from transport.column.march import Elution, Grid, march
from transport.column.operation import Operation, delay, runs_of
from transport.column.signals import placed
from transport.column.transfer import AbstractTransfer, Equilibrium, Filling, Pores

FINER = 1.5  # times the cells, for the estimate of a mesh's error

_SCREENING = 0.65  # of a shock's cells: a sharp front is so informative that its exact shape hardly moves a criterion
_MOST_WORK = 3e7, 2e8  # cells times steps, to screen and in full, beyond which cells are saved
_IMPLICIT_WORK = 30.0  # that one cell's implicit step is worth
_OVERRUN = 20.0  # times that work, beyond which a run is given up
_HEADROOM = 1.05  # above the feed, so that a plateau lies inside the isotherm's table
_ASTRAY = 100.0  # times the highest feed: a concentration that only an unstable march gives
_LEAST_TOP = 1e-12


class Solved(NamedTuple):
    c: Float[Array, "samples components"]
    cells: Array
    steps: Array
    status: Array


def _effluent(
    setting: tuple[AbstractMixture, AbstractTransfer, Operation], values: Values, fixed: tuple[Grid, Array]
) -> Float[Array, "samples kept components"]:
    (mixture, transfer, operation), (grid, top) = setting, fixed
    elution = operation.elution(values)
    packing = transfer.packing(Filling(mixture, values, elution.levels[0], top, grid.step))
    return march(packing, transfer.scheme, elution, grid, math.ceil(FINER * choices.most_cells(transfer)))


_SHARE_REMOVED = 1 - FINER**-2.5  # of the error, by the finer mesh


class Column(AbstractMixtureModel):
    """The concentration c that leaves a packed column, after a pulse, a step, a staircase or any profile of feed.

    ∂c/∂t + F ∂q/∂t + u ∂c/∂z = (u L/peclet) ∂²c/∂z², with Danckwerts's conditions at the ends. q is at equilibrium,
    follows a linear driving force, or diffuses in spheres. It assumes a uniform isothermal bed, a constant flow and no
    radial gradient. Guiochon and others (2006).
    """

    options: ClassVar[Mapping[str, aj.Option]] = {**AbstractMixtureModel.options, **choices.OPTIONS}
    axis: ClassVar[str] = "time"
    chunk: ClassVar[int] = 64
    kernel_lanes: ClassVar[int] = 1
    runtime_accuracy: ClassVar[bool] = True
    solver_noise: ClassVar[float] = 3e-4
    iterative: ClassVar[bool] = True
    multistart: ClassVar[tuple[int, float]] = (1, 0.2)  # retention times give the basin, and a wild front is dear

    mixture: AbstractMixture
    transfer: AbstractTransfer = eqx.field(static=True, default=Equilibrium())
    shares: tuple[float, ...] = eqx.field(static=True, default=choices.PULSE)
    unit: str = eqx.field(static=True, default="g/L")
    stepping: str = eqx.field(static=True, default="auto")
    implicit_cells: int = eqx.field(static=True, default=0)  # of a form that takes implicit steps
    defers: bool = eqx.field(static=True, default=False)  # it may ask for such a form
    followed: tuple[str, ...] = eqx.field(static=True, default=(), kw_only=True)  # type: ignore[misc]
    ramps: bool = eqx.field(static=True, default=False)  # the feed's profiles are linear
    # These are values, so that another mesh needs no other program.
    accuracy: float = mesh.ACCURACY
    cells: int = 0  # to be chosen for each run
    fineness: float = 1.0
    chooses_mesh: float = 1.0  # zero if the study has fixed it

    @classmethod
    def from_options(cls, **options: Any) -> Self:
        model = super().from_options(**choices.fields(options))
        return (
            dataclasses.replace(model, implicit_cells=model.cells or implicit.CELLS[1])
            if model.stepping == "implicit"
            else model
        )

    def following(self, shapes: Mapping[str, str]) -> Self:
        if others := [name for name in shapes if name not in self.mixture.names("feed")]:
            raise aj.InputError(f"a column can follow only its feed, and not {listing(others)}.")
        if set(shapes.values()) not in ({"steps"}, {"linear"}):
            raise aj.InputError("a column's feeds must be all in steps or all linear, and `computed` only from steps.")
        if self.shares not in (choices.PULSE, choices.STEP):
            raise aj.InputError("the feed has its course already, from `stairs`.")
        return dataclasses.replace(self, followed=tuple(shapes), ramps="linear" in shapes.values(), shares=choices.STEP)

    @property
    def operation(self) -> Operation:
        return Operation(self.mixture, self.shares)

    @property
    def equation(self) -> str:
        return (
            f"∂c/∂t + F ∂q/∂t + u ∂c/∂z = (u L/peclet) ∂²c/∂z², {self.transfer.equation}, with {self.mixture.equation}"
        )

    @property
    def alternatives(self) -> tuple[tuple[str, ...], ...]:  # type: ignore[override]
        return (("peclet",), self.mixture.names("peclet")) if self.is_mixture else ()

    @property
    def is_mixture(self) -> bool:
        return len(self.mixture.components) > 1

    @property
    def quantities(self) -> tuple[aj.Quantity, ...]:
        zero_up, real, response = aj.Domain.NON_NEGATIVE, aj.Domain.REAL, aj.Role.RESPONSE
        peclet = aj.Quantity("peclet", "", "u L/D, about twice the number of plates")
        volume = aj.Quantity("injection_volume", "mL", "of the pulse, or of each stair", zero_up)
        weight = aj.Quantity("weight", "", "in the summed signal; by default 1", real, optional=True)
        preload = aj.Quantity("preload", self.unit, "in the eluent, and in the column at first", zero_up, optional=True)
        return (
            aj.Quantity("length", "cm", "of the bed"),
            aj.Quantity("diameter", "cm", "of the bed"),
            aj.Quantity(
                "total_porosity", "", "ε, the liquid's share of the bed; F = (1 - ε)/ε", aj.Domain.OPEN_FRACTION
            ),
            aj.Quantity("flow", "mL/min", "of the eluent"),
            peclet,
            *self.for_each(peclet) * self.is_mixture,
            *self.for_each(aj.Quantity("feed", self.unit, "concentration injected", zero_up)),
            *[volume] * (len(self.shares) > 1),
            *self.for_each(preload),
            aj.Quantity("dead_volume", "mL", "outside the column, which delays the signal", zero_up, optional=True),
            *self.for_each(weight) * self.is_mixture,
            *self.transfer.conditions,
            aj.Quantity("time", "min", "since the injection began", zero_up),
            *self.mixture.quantities(*self.isotherm_units),
            *(own for each in self.transfer.rates for own in self.for_each(each)),
            *self.for_each(aj.Quantity("c", self.unit, "concentration at the outlet", real, response)),
            *[aj.Quantity("c", self.unit, "the components' weighted sum", real, response)] * self.is_mixture,
        )

    @property
    def isotherm_units(self) -> tuple[str, str]:
        """q is per volume of solid."""
        return self.unit, self.unit

    def in_units(self, units: Mapping[str, str]) -> Self:
        for name in (name for name in ("c", *self.mixture.names("c"), *self.mixture.names("feed")) if name in units):
            return dataclasses.replace(self, unit="/".join(split_concentration(name, units[name])))
        return self

    def points(self, data: Columns) -> tuple[np.ndarray, np.ndarray]:
        return starts.points(self.operation, data)

    def guess(self, data: Columns) -> Mapping[str, float]:
        return starts.guess(self.operation, self.transfer, data)

    def sorbed(self, data: Columns) -> Columns:
        """Retention times give points too rough to judge by, and a solute that is not held is still a peak."""
        return {}

    def check_data(self, data: Columns) -> list[Notice]:
        return starts.check_data(self.operation, data) + self.mixture.check_data(self.unit)

    def for_sweeps(self) -> Self:
        return dataclasses.replace(self, transfer=self.transfer.for_sweeps())

    def solver_form(self, number: int) -> Self:
        if not number:
            return dataclasses.replace(self, defers=True) if self.stepping == "auto" else self
        return dataclasses.replace(self, implicit_cells=math.ceil(self.fineness * implicit.CELLS[number - 1]))

    def _top(self, elution: Elution, values: Values) -> tuple[Array, Array]:
        """The highest concentrations to provide for, and whether the isotherm rises that far."""
        highest = elution.levels.max(axis=0)
        highest = jnp.maximum(highest, _LEAST_TOP * jnp.where(highest.max() > 0, highest.max(), 1.0))
        roomy = self.mixture.rises_up_to(_HEADROOM**2 * highest, values)
        return jnp.where(roomy, _HEADROOM * highest, highest), self.mixture.rises_up_to(highest, values)

    def _deferred(self, needs: mesh.Needs, elution: Elution, duration: Array, status: Array) -> Array:
        """The status that asks for implicit steps, where they are cheaper. A finer mesh makes the same choice."""
        cells = jnp.maximum(mesh.cells_for(needs, elution, self.accuracy), choices.FEWEST_CELLS)
        cells = jnp.where(self.cells > 0, self.cells, cells)
        work = cells * duration / mesh.step_for(needs, self.transfer.scheme, elution, cells, self.accuracy)
        wanted = jnp.where(self.cells > 0, 2 * self.cells, mesh.implicit_cells_for(needs, elution, self.accuracy))
        rung = jnp.sum(wanted > np.array(implicit.CELLS[:-1]))
        held = jnp.array(implicit.CELLS)[rung]
        pays = (work > _IMPLICIT_WORK * held * (300.0 + held)) & (wanted < 2 * held) & (status == aj.Status.OK.value)
        return jnp.where(pays, USE_FORM + 1 + rung, status).astype(jnp.int32)

    def march(self, values: Values, accuracy: aj.Accuracy) -> Solved:
        operation, values = self.operation.on_profile(values, self.ramps) if self.followed else (self.operation, values)
        still, transfer = jax.lax.stop_gradient(dict(values)), self.transfer
        elution = operation.elution(still)
        top, rises = self._top(elution, still)
        allowed = [jnp.all(each.domain.holds(still[name])) for name, each in self.inputs.items() if name in still]
        allowed += [(elution.levels >= 0).all()] * bool(self.followed)
        status = require(jnp.all(jnp.array([rises, transfer.flowing(still) > 0, *allowed])), aj.Status.OUT_OF_RANGE)

        unmarched = {"time", "dead_volume", *self.mixture.names("weight")}
        inputs = {name: jnp.asarray(each, float) for name, each in values.items() if name not in unmarched}
        if self.implicit_cells:
            times = jnp.where(status == aj.Status.OK.value, values["time"] - delay(values), 0.0)
            tolerance = self.accuracy * accuracy.pick(5.0, 1.0) / self.fineness**3
            c, reached, steps = implicit.effluent(
                operation, transfer, self.implicit_cells, inputs, times, top, tolerance
            )
            return Solved(c, jnp.asarray(self.implicit_cells), steps, require(reached, aj.Status.SOLVER_FAILED, status))

        needs, work = mesh.needs(self.mixture, transfer, still, elution, top), accuracy.pick(*_MOST_WORK)
        status = self._deferred(needs, elution, still["time"].max(), status) if self.defers else status
        needs = needs._replace(
            leaving=accuracy.pick(_SCREENING, 1) * needs.leaving, entering=accuracy.pick(0, 1) * needs.entering
        )
        most = mesh.cells_within(work, needs, transfer.scheme, elution, still["time"].max())
        wanted = jnp.minimum(mesh.cells_for(needs, elution, self.accuracy), most)
        chosen = jnp.clip(wanted, choices.FEWEST_CELLS, choices.most_cells(transfer))
        cells = jnp.ceil(self.fineness * jnp.where(self.cells > 0, self.cells, chosen))
        step = mesh.step_for(needs, transfer.scheme, elution, cells, self.accuracy / self.fineness**4)
        cells, step = jax.lax.stop_gradient((cells, step))
        due, weights = placed((values["time"] - delay(values)) / step)
        affordable = cells * due.max() < _OVERRUN * work * self.fineness**3
        status = require(affordable, aj.Status.SOLVER_FAILED, status)

        sound, order = status == aj.Status.OK.value, jnp.argsort(due)
        cells, due = jnp.where(sound, cells, choices.FEWEST_CELLS).astype(int), jnp.where(sound, due, 0).astype(int)
        marched = with_forward_sensitivities(
            partial(_effluent, (self.mixture, transfer, operation)), batching=grouped_by_mesh
        )
        effluent = marched(inputs, (Grid(cells, step, due[order]), top))
        c = jnp.sum(effluent[jnp.argsort(order)] * weights[..., None], axis=1)
        return Solved(
            c, cells, due.max(), require(jnp.abs(c).max() < _ASTRAY * top.max(), aj.Status.SOLVER_FAILED, status)
        )

    def solve(self, values: Values, accuracy: aj.Accuracy) -> aj.Prediction:
        c, _, _, status = self.march(values, accuracy)
        responses = dict(zip(self.mixture.names("c"), c.T, strict=True))
        if self.is_mixture:
            responses["c"] = c @ self.operation.by_component("weight", values, 1.0)
        return aj.Prediction(responses, status)

    @property
    def finer(self) -> Self:
        transfer = self.transfer
        if isinstance(transfer, Pores) and transfer.cells > 1:
            transfer = Pores(transfer.mechanisms, 2 * transfer.cells)
        return dataclasses.replace(
            self,
            fineness=FINER * self.fineness,
            transfer=transfer,
            implicit_cells=math.ceil(FINER * self.implicit_cells),
        )

    @property
    def refinement(self) -> Refinement:
        def allowed(rows: Columns) -> Columns:
            found = {name: np.zeros(len(rows["time"])) for name in self.responses if name in rows}
            for members, run in runs_of(rows, self.responses):
                for name, each in found.items():
                    each[members] = self.accuracy * self.operation.height(name, run)
            return found

        return Refinement(
            self.finer, allowed, choices.remedy(self.transfer, self.cells), _SHARE_REMOVED, bool(self.chooses_mesh)
        )
