"""The `branched_polymer` kind and `analyze branching`: how much smaller branched chains are than linear ones."""

from collections.abc import Mapping
from types import ModuleType
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from adsorb_jax import AbstractModel, Accuracy, Domain, InputError, Option, Prediction, Quantity, Role
from adsorb_jax.toolkit import AnalysisContext, AnalysisOutput, Columns, Notice, ResultTable, StudyModel, Values

_DETECTORS = {"radius": ("nm", "radius of gyration"), "viscosity": ("dL/g", "intrinsic viscosity")}
_SERIES_BELOW = 1e-3  # branches, where the closed form cancels
_FEWEST, _MOST = 1e-9, 1e9  # branches in a molecule


def contraction(branches: Any, library: ModuleType = np) -> Any:
    """g for a weight-average number of random trifunctional branches (Zimm and Stockmayer 1949)."""
    safe = library.maximum(branches, _SERIES_BELOW / 2)
    closed = 6 / safe * (library.sqrt(1 + 2 / safe) * library.arcsinh(library.sqrt(safe / 2)) - 1)
    return library.where(branches < _SERIES_BELOW, 1 - branches / 5 + 2 * branches**2 / 35, closed)


def branches_for(g: np.ndarray) -> np.ndarray:
    """The inverse of `contraction`; NaN where no number of branches gives that g."""
    from scipy.optimize.elementwise import find_root  # slow to import

    def gap(logarithm: np.ndarray, g: np.ndarray) -> np.ndarray:
        return contraction(np.exp(logarithm)) - g

    found = find_root(gap, (np.log(_FEWEST), np.log(_MOST)), args=(g,))
    return np.where(np.abs(g - 1) <= _FEWEST, 0.0, np.where(found.success, np.exp(found.x), np.nan))


class BranchedPolymer(AbstractModel):
    """The size of randomly branched chains in each slice of a multi-detector GPC run.

    The branching index g is a chain's squared radius of gyration over that of a linear chain of its mass. It follows
    from the mean number of branches, for branch points that are placed at random in chains of one molar mass. Zimm and
    Stockmayer (1949); Brandão (2014).
    """

    options: ClassVar[Mapping[str, Option]] = {"detector": Option("what was measured", lambda: list(_DETECTORS))}

    detector: str = eqx.field(static=True)

    @property
    def equation(self) -> str:
        power = "0.5" if self.detector == "radius" else "epsilon"
        return (
            f"{self.detector} = linear_{self.detector} g^{power}; g = (6/B) (sqrt(1 + 2/B) arcsinh(sqrt(B/2)) - 1); "
            "B = branches_per_1000_units molar_mass/(1000 monomer_molar_mass)"
        )

    @property
    def quantities(self) -> tuple[Quantity, ...]:
        unit, words = _DETECTORS[self.detector]
        return (
            Quantity("molar_mass", "g/mol", "molar mass of the slice"),
            Quantity("monomer_molar_mass", "g/mol", "molar mass of one unit"),
            Quantity(f"linear_{self.detector}", unit, f"{words} of linear chains of that molar mass"),
            *([Quantity("epsilon", "", "exponent in g' = g^epsilon")] if self.detector == "viscosity" else []),
            Quantity("branches_per_1000_units", "", "branch frequency", Domain.NON_NEGATIVE, Role.PARAMETER),
            Quantity(self.detector, unit, words, Domain.REAL, Role.RESPONSE),
        )

    def solve(self, values: Values, accuracy: Accuracy) -> Prediction:
        units = values["molar_mass"] / values["monomer_molar_mass"]
        g = contraction(values["branches_per_1000_units"] * units / 1000, jnp)
        return Prediction({self.detector: values[f"linear_{self.detector}"] * g ** values.get("epsilon", 0.5)})

    def indices(self, data: Columns) -> dict[str, np.ndarray]:
        """Each slice's g, and g' if it was measured, and the branches that they imply."""
        shrunk = data[self.detector] / data[f"linear_{self.detector}"]
        g = np.where(shrunk > 0, shrunk, np.nan) ** (1 / data.get("epsilon", 0.5))
        branches = branches_for(g)
        return {
            "g": g,
            **({"g_prime": shrunk} if self.detector == "viscosity" else {}),
            "branches_per_molecule": branches,
            "branches_per_1000_units": 1000 * data["monomer_molar_mass"] * branches / data["molar_mass"],
        }

    def guess(self, data: Columns) -> Mapping[str, float]:
        found = self.indices(data)["branches_per_1000_units"]
        return {"branches_per_1000_units": float(np.median(found[found > 0])) if (found > 0).any() else 0.1}


def _slices(subject: StudyModel, model: BranchedPolymer) -> tuple[ResultTable, list[Notice]]:
    if not subject.has_measurements:
        raise InputError(f"models.{subject.label}: the indices need a measured '{model.detector}'. Add that column.")
    rows = subject.runs(parameters=False)
    if not set(model.inputs) - {"branches_per_1000_units"} <= set(rows[0]):  # a condition is being estimated
        rows = subject.runs()
    data = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    masses, unit = subject.reported("molar_mass", data["molar_mass"])
    columns = {"molar_mass": masses, **model.indices(data)}
    cells = [[None if np.isnan(each) else float(each) for each in row] for row in zip(*columns.values(), strict=True)]
    title = f"Branching indices of {subject.label}"
    table = ResultTable(title, [dict(zip(columns, row, strict=True)) for row in cells], {"molar_mass": unit})
    if not (odd := int(np.isnan(columns["branches_per_molecule"]).sum())):
        return table, []
    message = (
        f"{subject.label}: in {odd} of {len(rows)} slices g is not between 0 and 1, so they give no branches. "
        f"Noise does that to nearly linear chains; otherwise check linear_{model.detector} and its unit."
    )
    return table, [Notice("no_contraction", message)]


def analyze_branching(case: AnalysisContext) -> AnalysisOutput:
    """The branching indices g and g', and the branch frequency, of each GPC slice."""
    case.settings()
    found = {each.label: _slices(each, each.model) for each in case.subjects if isinstance(each.model, BranchedPolymer)}
    if not found:
        raise InputError('`analyze branching` needs a model with kind = "branched_polymer". Add one to the study.')
    notices = [notice for _, own in found.values() for notice in own]
    return AnalysisOutput({label: table for label, (table, _) in found.items()}, notices)
