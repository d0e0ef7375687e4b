"""The `polymerization` kind."""

import dataclasses
import math
from collections.abc import Collection, Mapping
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from adsorb_jax import AbstractModel, Accuracy, Domain, InputError, Option, Prediction, Quantity, Role, Status
from adsorb_jax.toolkit import Columns, Kernels, Notice, Refinement, Values, require
from kinetics.polymerization.collocation import collocate
from kinetics.polymerization.direct import solve_directly
from kinetics.polymerization.guess import guess_constants
from kinetics.polymerization.moments import Moments, Triple, moment_system, per_dead_unit, ratio
from kinetics.polymerization.semibatch import moments_in_vessel
from kinetics.polymerization.stepping import Control, System, integrate_dense, integrate_onto_samples
from kinetics.polymerization.steps import BRANCHING, LINEAR, STEPS, Batch
from kinetics.vessel import ENERGY, Vessel, refuse_charges

_EXACT = Control(6, 1e-6, 2000)
_LOOSE = Control(3, 2e-3, 200)
# Fast transfer to polymer shows only in small departures from a balance, which loose steps blur.
_LOOSE_WITH_EXCHANGE = Control(3, 2e-4, 400)
_BRANCH_WEIGHT = 0.05  # of the branches' error, whose estimate is harsh on their steep rise from zero
CURVE_CONTROL = {Accuracy.SCREEN: Control(3, 0.01, 150), Accuracy.FULL: Control(4, 3e-4, 2000)}
RESOLUTIONS = {"direct": (2048, 64, 2**18), "collocation": (5, 2, 12)}  # the default, the least and the most
_CURVE_ERROR_ALLOWED = 0.005  # the peak is about 1

_ONLY_MOMENTS = "the whole distribution is solved for only in a closed, isothermal batch."
_METHODS = ("moments", "population_balance")
_AVERAGES_CONTROL = Control(4, 1e-4, 2000)
_FURTHER_STEPS = tuple(step for step in STEPS if step not in LINEAR)
_BRANCH_FREQUENCIES = {
    "branches_per_dead_unit": "all branches over the units in dead chains",
    "branches_per_unit": "branches over the units in all chains",
    "branches_per_1000_carbons": "branches for each 1000 carbon atoms in all chains",
}


def _in_order(chosen: Collection[str], allowed: Collection[str]) -> tuple[str, ...]:
    return tuple(name for name in allowed if name in chosen)


def whole_number(key: str, value: Any, least: int, most: int) -> int:
    if type(value) is not int or not least <= value <= most:
        raise InputError(f"`{key}` is {value!r}, but must be a whole number from {least} to {most}.")
    return value


def _molar_masses(given: Any) -> tuple[int, ...]:
    numbers = isinstance(given, list | tuple) and all(
        type(each) is not bool and isinstance(each, int | float) for each in given
    )
    if not numbers or not all(1 <= each < math.inf for each in given):
        raise InputError(f"`gpc_at` is {given!r}, but must list molar masses in g/mol, such as [1e5, 3e5].")
    return tuple(sorted({round(each) for each in given}))


def _observed(moments: Moments) -> tuple[Triple, Array, Array]:
    return moments.totals, moments.branches, moments.dead[1]


class Polymerization(AbstractModel):
    """Chain growth on a single-site catalyst in a batch or semi-batch vessel, by the moments of the chains' lengths.

    The population balances of the living and dead chains, under initiation, propagation, transfer and the chosen
    branching steps, are summed into differential equations for their leading moments. It assumes perfect mixing, and
    rate constants that do not depend on a chain's length. Where a moment needs a higher one, a closure supplies it.
    Brandão (2014).
    """

    options: ClassVar[Mapping[str, Option]] = {
        "branching": Option("the step whose constant is k_branching", lambda: ("none", *BRANCHING)),
        "steps": Option("a list of further steps", lambda: _FURTHER_STEPS, required=False, several=True),
        "branch_frequency": Option(
            "a list of further responses", lambda: list(_BRANCH_FREQUENCIES), required=False, several=True
        ),
        "carbons_per_unit": Option("carbon atoms in the monomer, for branches_per_1000_carbons", required=False),
        "method": Option("how the averages are solved for; by default, moments", lambda: list(_METHODS), False),
        "gpc_at": Option("molar masses in g/mol, at each of which the GPC curve is a response", required=False),
        "gpc_method": Option("how that curve is solved for; by default, direct", lambda: list(RESOLUTIONS), False),
        "gpc_resolution": Option("the direct method's cells (2048), or the collocation's nodes (5)", required=False),
        "semibatch": Option("true if a stream of monomer is fed during the run", required=False),
        "energy": ENERGY,
    }
    axis: ClassVar[str] = "time"

    constants: tuple[tuple[str, str], ...] = eqx.field(static=True)  # each step, and the name of its constant
    branch_frequency: tuple[str, ...] = eqx.field(static=True)
    carbons_per_unit: int = eqx.field(static=True)
    gpc_at: tuple[int, ...] = eqx.field(static=True)
    gpc_method: str = eqx.field(static=True)
    gpc_resolution: int = eqx.field(static=True)
    on_lattice: bool = eqx.field(static=True, default=False, kw_only=True)  # the averages too, with no closure
    chooses_mesh: bool = eqx.field(static=True, default=True, kw_only=True)
    vessel: Vessel = eqx.field(static=True, default=Vessel(), kw_only=True)
    followed: tuple[str, ...] = eqx.field(static=True, default=(), kw_only=True)  # type: ignore[misc]
    compact: bool = eqx.field(static=True, default=False, kw_only=True)  # type: ignore[misc]

    @classmethod
    def from_options(cls, **options: Any) -> "Polymerization":
        branching, further = options["branching"], _in_order(options.get("steps", ()), _FURTHER_STEPS)
        if branching in further:
            raise InputError(f"'{branching}' is both the `branching` and one of the `steps`. Remove it from `steps`.")
        constants = [(step, STEPS[step].constant) for step in (*LINEAR, *further)]
        if branching != "none":
            constants.insert(len(LINEAR), (branching, "k_branching"))

        frequencies, carbons = _in_order(options.get("branch_frequency", ()), _BRANCH_FREQUENCIES), 0
        if ("branches_per_1000_carbons" in frequencies) != ("carbons_per_unit" in options):
            raise InputError(
                "`carbons_per_unit` (4 for butadiene) and branches_per_1000_carbons in `branch_frequency` go together. "
                "Give both or neither."
            )
        if "carbons_per_unit" in options:
            carbons = whole_number("carbons_per_unit", options["carbons_per_unit"], 1, 1000)

        masses, method = _molar_masses(options.get("gpc_at", [])), options.get("gpc_method", "direct")
        on_lattice = options.get("method") == "population_balance"
        if on_lattice and method != "direct":
            raise InputError('method = "population_balance" solves the curve directly too. Remove `gpc_method`.')
        for key in (key for key in ("gpc_method", "gpc_resolution") if key in options and not (masses or on_lattice)):
            raise InputError(f"`{key}` has no effect without `gpc_at`. List the molar masses, or remove it.")
        usual, least, most = RESOLUTIONS[method]
        resolution = whole_number("gpc_resolution", options.get("gpc_resolution", usual), least, most)
        if not isinstance(is_fed := options.get("semibatch", False), bool):
            raise InputError(f"`semibatch` must be true or false, not {is_fed!r}.")
        vessel = Vessel(is_fed, options.get("energy", "isothermal"))
        if vessel != Vessel() and (masses or on_lattice):
            raise InputError(f"{_ONLY_MOMENTS} Remove `semibatch` and `energy`, or `gpc_at` and `method`.")
        return cls(
            tuple(constants),
            frequencies,
            carbons,
            masses,
            method,
            resolution,
            on_lattice=on_lattice,
            chooses_mesh="gpc_resolution" not in options,
            vessel=vessel,
            followed=vessel.followed,
        )

    def following(self, shapes: Mapping[str, str]) -> "Polymerization":
        if self._has_lengths:
            raise InputError(_ONLY_MOMENTS)
        refuse_charges(shapes, ["catalyst", "monomer", "agent", "volume", "monomer_molar_mass"])
        return dataclasses.replace(self, followed=(*self.followed, *shapes))

    @property
    def runtime_accuracy(self) -> bool:  # type: ignore[override]
        return bool(self.followed)

    @property
    def _has_lengths(self) -> bool:
        """Whether it solves for the whole distribution."""
        return bool(self.gpc_at or self.on_lattice)

    @property
    def multistart(self) -> tuple[int, float]:  # type: ignore[override]
        return (3, 1.0) if self.on_lattice else AbstractModel.multistart

    def for_sweeps(self) -> "Polymerization":
        return dataclasses.replace(self, compact=not (self._has_lengths or self._needs_dead_units or self.followed))

    @property
    def chunk(self) -> int:  # type: ignore[override]
        return 4 if self._has_lengths else 32 if self.followed else 512

    @property
    def kernel_lanes(self) -> int:  # type: ignore[override]
        return 1 if self._has_lengths or self.followed else 16

    @property
    def solver_noise(self) -> float:  # type: ignore[override]
        return 1e-4 if self._has_lengths else 0.0

    @property
    def refinement(self) -> Refinement | None:
        def allowed(rows: Columns) -> Columns:
            return {
                name: np.full(len(rows["time"]), _CURVE_ERROR_ALLOWED if name.startswith("gpc_") else np.inf)
                for name in self.responses
            }

        if self._has_lengths and self.gpc_method == "direct":
            finer = dataclasses.replace(self, gpc_resolution=2 * self.gpc_resolution)
            remedy = f"Set gpc_resolution = {finer.gpc_resolution} for this model."
            return Refinement(finer, allowed, remedy, automatic=self.chooses_mesh)
        if self.gpc_at or self.followed or not self._needs_closure:
            return None
        remedy = 'Set method = "population_balance" for this model, which needs no closure and is slower.'
        return Refinement(dataclasses.replace(self, on_lattice=True), None, remedy, share=1.0, name="closure")

    @property
    def _needs_closure(self) -> bool:
        return bool({"reincorporation", "transfer_to_polymer"} & set(dict(self.constants)))

    def check_predictions(self, predicted: Columns) -> list[Notice]:
        if not (self.followed and self._needs_closure and {"mw", "pdi"} & set(predicted)):
            return []
        message = (
            "The moments' closure cannot be checked in a run that is fed or heated. To see its error in mw, simulate a "
            'closed batch of the same constants with and without method = "population_balance".'
        )
        return [Notice("closure_unchecked", message)]

    @property
    def equation(self) -> str:
        return "; ".join([*(f"{STEPS[step].reaction} ({name})" for step, name in self.constants), *self.vessel.balance])

    @property
    def quantities(self) -> tuple[Quantity, ...]:
        def constant(step: str, name: str) -> Quantity:
            # A further step may be absent, and a fit must be able to say so.
            domain = Domain.POSITIVE if step in LINEAR else Domain.NON_NEGATIVE
            return Quantity(name, STEPS[step].unit, f"rate constant: {step.replace('_', ' ')}", domain, Role.PARAMETER)

        def response(name: str, unit: str, description: str) -> Quantity:
            return Quantity(name, unit, description, Domain.REAL, Role.RESPONSE)

        agent = Quantity("agent", "mol", "transfer agent charged", Domain.NON_NEGATIVE)
        fed = ["monomer", *["agent"] * ("transfer_to_agent" in dict(self.constants))] * self.vessel.is_fed
        return (
            Quantity("catalyst", "mol", "catalyst charged"),
            Quantity("monomer", "mol", "monomer charged"),
            *([agent] if "transfer_to_agent" in dict(self.constants) else []),
            Quantity("volume", "L", "volume of the batch"),
            Quantity("monomer_molar_mass", "g/mol", "molar mass of one unit"),
            Quantity("time", "min", "time from the start", Domain.NON_NEGATIVE),
            *(Quantity(f"feed_{name}", "mol/L", "in the stream", Domain.NON_NEGATIVE) for name in fed),
            *self.vessel.conditions(["heat_of_reaction"]),
            *(constant(*each) for each in self.constants),
            response("mn", "g/mol", "number-average molar mass"),
            response("mw", "g/mol", "weight-average molar mass"),
            response("pdi", "", "dispersity, mw/mn"),
            response("conversion", "%", "share of the monomer polymerized"),
            *(response(name, "", _BRANCH_FREQUENCIES[name]) for name in self.branch_frequency),
            *(response(f"gpc_{mass}", "", f"dW/dlog10 M at {mass} g/mol") for mass in self.gpc_at),
            *self.vessel.responses,
        )

    def guess(self, data: Columns) -> Mapping[str, float]:
        by_step = guess_constants(data)
        return {name: by_step[step] for step, name in self.constants if step in by_step}

    def check_data(self, data: Columns) -> list[Notice]:
        return self.check_predictions(data) + self._counted_twice(data)

    def _counted_twice(self, data: Columns) -> list[Notice]:
        if not {"mn", "mw", "pdi"} <= set(data):
            return []
        gaps = abs(data["pdi"] * data["mn"] - data["mw"]) - 0.01 * abs(data["mw"])
        if (gaps > 0).any() or not (gaps <= 0).any():
            return []
        message = "pdi is mw/mn in every row, so it counts those two twice and errors come out too small. Leave it out."
        return [Notice("dependent_responses", message)]

    def batch(self, values: Values) -> Batch:
        return Batch.of({step: values[name] for step, name in self.constants}, values)

    @property
    def _needs_dead_units(self) -> bool:
        return "branches_per_dead_unit" in self.branch_frequency

    def _system(self, values: Values) -> System[Moments]:
        branch_weight = _BRANCH_WEIGHT if self.branch_frequency else 0.0
        return moment_system(self.batch(values), values["time"], branch_weight, self._needs_dead_units)

    def moments(self, values: Values) -> tuple[Moments, Bool[Array, ""]]:
        """The moments at each time, at full accuracy, and whether every time was reached."""
        return integrate_onto_samples(self._system(values), values["time"], _EXACT)

    def _averages(self, seen: tuple[Triple, Array, Array], values: Values) -> dict[str, Array]:
        (chains, units, squares), branches, dead_units = seen
        by_number, by_weight = ratio(units, chains, 1.0), ratio(squares, units, 1.0)  # the first chains have one unit
        per_unit = ratio(branches, units)
        frequencies = {
            "branches_per_dead_unit": per_dead_unit(branches, dead_units),
            "branches_per_unit": per_unit,
            "branches_per_1000_carbons": 1000 / (self.carbons_per_unit or 1) * per_unit,
        }
        return {
            "mn": values["monomer_molar_mass"] * by_number,
            "mw": values["monomer_molar_mass"] * by_weight,
            "pdi": by_weight / by_number,
            "conversion": 100 / values["monomer"] * units,
            **{name: frequencies[name] for name in self.branch_frequency},
        }

    def _curve(self, values: Values, moments: Moments, accuracy: Accuracy) -> tuple[dict[str, Array], Bool[Array, ""]]:
        given = self.batch(values), values["time"], jnp.array(self.gpc_at) / values["monomer_molar_mass"]
        if self.gpc_method == "direct":
            found, sound = solve_directly(*given, moments, self.gpc_resolution, CURVE_CONTROL[accuracy])
        else:
            found, check = collocate(*given, self.gpc_resolution, CURVE_CONTROL[accuracy])
            sound = check.passed
        return {f"gpc_{mass}": each for mass, each in zip(self.gpc_at, found.heights.T, strict=True)}, sound.all()

    def solve(self, values: Values, accuracy: Accuracy) -> Prediction:
        if self.followed:
            moments, supplied, own, status = moments_in_vessel(self.batch, self.vessel, values, accuracy)
            return Prediction(self._averages(_observed(moments), {**values, "monomer": supplied}) | own, status)
        if accuracy is Accuracy.SCREEN and not (self._has_lengths or self._needs_dead_units):
            # Single precision is ample for screening, and twice as many numbers fit in a register.
            single = {name: jnp.asarray(each, jnp.float32) for name, each in values.items()}
            system = self._system(single)
            control = _LOOSE_WITH_EXCHANGE if "transfer_to_polymer" in dict(self.constants) else _LOOSE
            seen, reached = integrate_dense(
                system, _observed, single["time"], control._replace(kernels=Kernels(self.compact))
            )
            averages = jax.lax.optimization_barrier(self._averages(seen, single))
            responses = {name: each.astype(float) for name, each in averages.items()}
        else:
            moments, reached = self.moments(values)
            seen = _observed(moments)
            if self.on_lattice:
                given = self.batch(values), values["time"], jnp.ones(1), moments, self.gpc_resolution, _AVERAGES_CONTROL
                found, whole = solve_directly(*given, shape_matters=False)
                seen, reached = (found.totals, *seen[1:]), reached & whole.all()
            responses = self._averages(seen, values)
            if self.gpc_at:
                heights, sound = self._curve(values, moments, accuracy)
                responses, reached = responses | heights, reached & sound
        in_order = require(jnp.all(jnp.diff(values["time"], prepend=0.0) >= 0), Status.OUT_OF_RANGE)
        return Prediction(responses, require(reached, Status.SOLVER_FAILED, in_order))
