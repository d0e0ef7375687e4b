"""The `batch_diffusion` kind: the full mass balance of Silva (2020), for any isotherm."""

import dataclasses
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

import adsorb_jax as aj
from adsorb_jax.toolkit import (
    AnalysisContext,
    Columns,
    Refinement,
    StudyModel,
    Values,
    conversion,
    integrate_banded,
    listing,
    require,
)
from transport.bath import BATH, AbstractBathModel, bath_quantities, dose_of, measured_uptake
from transport.changing_bath import FOLLOWED, ChangingBath, legs_of
from transport.geometry import SHAPE
from transport.particle import RATE_PARAMETERS, Constants, Particles
from transport.shortcuts import UptakeCurve, starting_values

_CELLS = range(8, 2001)
_DEFAULT_CELLS = 64
_MESH_ERROR_ALLOWED = 4e-4  # of c0: half of 0.001, as seen by a mesh that has a quarter of the error itself
_MASS_DEFECT_ALLOWED = 1e-5


class _Effort(NamedTuple):
    share_of_cells: float
    tolerance: float
    steps_for_a_cell: int


_EFFORTS = {
    aj.Accuracy.SCREEN: _Effort(9 / 16, 1e-3, 80),
    aj.Accuracy.FULL: _Effort(1, 2e-5, 150),
}


def _charged(values: Mapping[str, Any]) -> Mapping[str, Any]:
    """With any solute that is added counted as there from the start."""
    if "solute_added" not in values:
        return values
    return {
        **{n: e for n, e in values.items() if n != "solute_added"},
        "c0": values["c0"] + values["solute_added"] / values["volume"],
    }


class Solved(NamedTuple):
    """A run before it is turned into responses."""

    system: Particles
    constants: Constants  # shaped for rows by samples
    records: Array  # rows by samples
    steps: Array
    status: Array
    c0: Array  # that the concentrations are shares of


class BatchDiffusion(AbstractBathModel):
    """The concentration c in a stirred bath, and the uptake q, as solute diffuses into porous particles.

    In a particle, ∂(ε c + ρp q)/∂t = ∇·(ε d_pore ∇c + ρp d_surface ∇q), and through its film the flux is k_film (c_bath
    - c). It assumes particles of one size that start clean, constant coefficients, a well-mixed isothermal bath, and
    equilibrium between the pores' liquid and the solid beside it. Ruthven (1984); Kober (2023).
    """

    options: ClassVar[Mapping[str, aj.Option]] = {
        **AbstractBathModel.options,
        "mechanisms": aj.Option("a list of those that act", lambda: list(RATE_PARAMETERS), several=True),
        "shape": SHAPE,
        "bath": BATH,
        "cells": aj.Option(f"of the mesh across a particle; by default {_DEFAULT_CELLS}", required=False),
    }
    chunk: ClassVar[int] = 64
    kernel_lanes: ClassVar[int] = 8
    runtime_accuracy: ClassVar[bool] = True
    solver_noise: ClassVar[float] = 1e-5

    isotherm: aj.AbstractIsotherm
    mechanisms: tuple[str, ...] = eqx.field(static=True, kw_only=True)
    shape: str = eqx.field(static=True, default="sphere")
    bath: str = eqx.field(static=True, default="finite")
    cells: int = eqx.field(static=True, default=_DEFAULT_CELLS)
    chooses_mesh: bool = eqx.field(static=True, default=True, kw_only=True)
    solute: str = eqx.field(static=True, default="mg")
    liquid: str = eqx.field(static=True, default="L")
    followed: tuple[str, ...] = eqx.field(static=True, default=(), kw_only=True)  # type: ignore[misc]

    @classmethod
    def from_options(cls, **options: Any) -> Self:
        cells = options.get("cells", _DEFAULT_CELLS)
        if type(cells) is not int or cells not in _CELLS:
            raise aj.InputError(f"`cells` must be a whole number from {_CELLS[0]} to {_CELLS[-1]}, not {cells!r}.")
        mechanisms = tuple(each for each in RATE_PARAMETERS if each in options["mechanisms"])
        return super().from_options(**{**options, "mechanisms": mechanisms, "chooses_mesh": "cells" not in options})

    def following(self, shapes: Mapping[str, str]) -> Self:
        if others := [name for name in shapes if name not in FOLLOWED]:
            raise aj.InputError(f"a bath can follow only {' and '.join(FOLLOWED)}, and not {listing(others)}.")
        if set(shapes.values()) != {"steps"}:
            raise aj.InputError('a bath can change only all at once, with shape = "steps".')
        return dataclasses.replace(self, followed=tuple(shapes))

    @property
    def is_uniform(self) -> bool:
        """With a film alone, nothing resists inside the particle."""
        return self.mechanisms == ("film",)

    @property
    def equation(self) -> str:
        fluxes = {"pore": "ε d_pore ∇c", "surface": "ρp d_surface ∇q"}
        flux = " + ".join(fluxes[each] for each in self.mechanisms if each in fluxes)
        inside = f"∂(ε c + ρp q)/∂t = ∇·({flux}) in a {self.shape}" if flux else f"a uniform {self.shape}"
        outside = "film flux k_film (c_bath - c)" if "film" in self.mechanisms else "no film"
        return f"{inside}, {outside}, {self.bath} bath, with {self.isotherm.equation}"

    @property
    def quantities(self) -> tuple[aj.Quantity, ...]:
        # Beside a film, either resistance may be too small to see.
        in_series = "film" in self.mechanisms and not self.is_uniform
        meaning = "so far, beyond c0; a profile of it is a further dose"
        added = aj.Quantity("solute_added", self.solute, meaning, aj.Domain.NON_NEGATIVE, optional=True)
        return (
            *bath_quantities(self.solute, self.liquid, self.bath == "finite"),
            *[added] * (self.bath == "finite"),
            aj.Quantity("radius", "cm", "of a particle; half the thickness of a slab"),
            aj.Quantity("particle_porosity", "", "ε, the pores' share of a particle", aj.Domain.OPEN_FRACTION),
            aj.Quantity("solid_density", "g/cm^3", "without the pores; ρp is this times 1 - ε"),
            *self.isotherm.quantities(*self.isotherm_units),
            *(
                aj.Quantity(*RATE_PARAMETERS[each], role=aj.Role.PARAMETER, limitless=in_series)
                for each in self.mechanisms
            ),
        )

    def particle_density(self, values: Mapping[str, Any]) -> Any:
        """In grams per unit of liquid, so that its product with q is a concentration."""
        cubic_centimetres = 1000.0 if self.liquid == "L" else conversion(self.liquid, "cm^3").scale
        return cubic_centimetres * values["solid_density"] * (1 - values["particle_porosity"])

    def guess(self, data: Columns) -> Mapping[str, float]:
        """The shortcuts are biased, but by a factor that a descent soon removes."""
        data = _charged(data)
        found: dict[str, list[float]] = {"k_film": [], "d_pore": [], "d_surface": []}
        inputs = {**data, "q": measured_uptake(data), "dose": dose_of(data), "density": self.particle_density(data)}
        conditions = np.column_stack([inputs[name] for name in ("c0", "dose", "radius", "density")])
        for run in np.unique(conditions, axis=0):
            rows = (conditions == run).all(axis=1)
            curve = UptakeCurve.of(data["time"][rows], inputs["q"][rows], *run, shape=self.shape)
            for name, value in starting_values(curve, float(data["particle_porosity"][rows][0])).items():
                found[name].append(value)
        # Resistances in series must each be less than the whole, and paths in parallel each carry a part.
        paths = len(set(self.mechanisms) - {"film"})
        factors = {"k_film": 3.0 if paths else 1.0, "d_pore": 1 / max(paths, 1), "d_surface": 1 / max(paths, 1)}
        rates = {name: factors[name] * float(np.median(each)) for name, each in found.items() if each}
        return {**super().guess(data), **rates}

    def sorbed(self, data: Columns) -> Columns:
        return {} if self.followed else super().sorbed(_charged(data))

    def march(self, values: Values, accuracy: aj.Accuracy, keeps_profile: bool = False) -> Solved:
        # A mesh cannot change as the program runs, so an accuracy that comes as an argument only loosens the steps.
        effort = _EFFORTS[accuracy if isinstance(accuracy, aj.Accuracy) else aj.Accuracy.FULL]
        looseness = accuracy.pick(*(each.tolerance / effort.tolerance for each in _EFFORTS.values()))
        cells = 1 if self.is_uniform else max(round(self.cells * effort.share_of_cells), _CELLS[0])
        # Steps are refined with the mesh, so that more cells make every error smaller.
        tolerance = effort.tolerance * min(_DEFAULT_CELLS / self.cells, 1.0) ** 2
        given = self.isotherm, self.shape, self.mechanisms, cells, tolerance, keeps_profile
        system, (legs, sampled, c0) = (
            Particles(*given),
            legs_of(values) if self.followed else (None, None, _charged(values)["c0"]),
        )
        names = ["radius", "particle_porosity", *(n for n, q in self.inputs.items() if q.role is aj.Role.PARAMETER)]
        inputs = (
            {name: values[name] for name in names}
            | {
                # A blank is solved at some concentration, and scaled to nothing afterwards.
                "c0": jnp.where(c0 == 0, 1e-30, c0),
                "dose": dose_of(values) if self.bath == "finite" else jnp.zeros(()),
                "particle_density": self.particle_density(values),
            }
            | ({} if isinstance(accuracy, aj.Accuracy) else {"looseness": looseness})
        )
        status = self.in_range({**values, "c0": c0})
        if legs is not None:
            system = ChangingBath(*given, count=len(legs.volume))
            status = require((legs.added[1:] >= 0).all(), aj.Status.OUT_OF_RANGE, status)
            legs = legs._replace(duration=jnp.where(status == aj.Status.OK.value, legs.duration, 0.0))
            inputs |= legs.inputs | {"dose": jnp.where(inputs["dose"] == 0, 1e-30, inputs["dose"])}
        times = jnp.zeros(1) if self.followed else jnp.where(status == aj.Status.OK.value, values["time"], 0.0)
        found = integrate_banded(system, inputs, times, tolerance, effort.steps_for_a_cell * max(cells, 16))
        constants = jax.tree.map(lambda each: jnp.reshape(each, (1, 1)), system.constants(inputs))
        status = require(found.reached, aj.Status.SOLVER_FAILED, status)
        if legs is None:
            return Solved(system, constants, found.records.T, found.steps, status, c0)
        constants = constants._replace(capacity=constants.capacity / legs.volume[sampled][None])
        return Solved(system, constants, found.records[sampled].T, found.steps, status, c0)

    def solve(self, values: Values, accuracy: aj.Accuracy) -> aj.Prediction:
        system, k, (bath, inside), _, status, c0 = self.march(values, accuracy)
        left, defect = 1 + k.capacity[0] * bath, k.capacity[0] * jnp.abs(bath + inside)
        if not system.has_film:
            c, q, _ = system.contents(bath[None], k, jnp.zeros_like(bath[None]))
            outermost = system.mesh.volumes[-1] * ((c + k.dose * q) / k.full)[0]
            begun = values["time"] > 0
            left, inside = jnp.where(begun, (c / k.c0)[0], left), jnp.where(begun, inside + outermost, 0.0)
        responses = {"c": c0 * left, "q": c0 * inside * (k.full / (k.dose * k.c0))[0]}
        status = require(
            (defect < (jnp.inf if self.followed else _MASS_DEFECT_ALLOWED)).all(), aj.Status.SOLVER_FAILED, status
        )
        return aj.Prediction({name: responses[name] for name in self.responses}, status)

    @property
    def refinement(self) -> Refinement | None:
        def allowed(rows: Columns) -> Columns:
            rows = _charged(rows)
            # Uptake is judged against what the particles can hold, or the bath can give.
            with np.errstate(divide="ignore", invalid="ignore"):
                own = {name: jnp.asarray(rows[name]) for name in self.isotherm.parameters}
                held = np.asarray(jax.vmap(self.isotherm)(jnp.asarray(rows["c0"]), own))
                held = held + rows["particle_porosity"] * rows["c0"] / self.particle_density(rows)
                most = np.fmin(held, rows["c0"] / dose_of(rows))
            return {"c": _MESH_ERROR_ALLOWED * rows["c0"], "q": _MESH_ERROR_ALLOWED * most}

        finer = dataclasses.replace(self, cells=2 * self.cells)
        remedy, automatic = f"Set cells = {finer.cells} for this model.", self.chooses_mesh and finer.cells in _CELLS
        return None if self.is_uniform else Refinement(finer, allowed, remedy, automatic=automatic)


def diffusion_subjects(case: AnalysisContext) -> list[StudyModel]:
    """The models of a study that an analysis of particles can use."""
    subjects = [each for each in case.subjects if isinstance(each.model, BatchDiffusion)]
    if not subjects:
        raise aj.InputError(
            'This analysis needs a model with kind = "batch_diffusion". Without the particles\' radius, porosity and '
            'density, fit kind = "linear_diffusion" instead: it gives D/R² by the series, Reichenberg or Vermeulen.'
        )
    return subjects
