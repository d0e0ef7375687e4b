"""The conditions that an analysis may vary, and those that it holds."""

from collections.abc import Mapping
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from adsorb_jax.toolkit import AnalysisContext, StudyModel, as_typed, suggest
from kinetics.surfaces.polynomial import MOST_FACTORS, numbers


class Box(NamedTuple):
    """In the units that the study reports. A coded point runs from -1 to 1 in each factor."""

    factors: dict[str, tuple[float, float]]
    held: dict[str, float]

    @classmethod
    def of(cls, case: AnalysisContext, subjects: list[StudyModel], given: Mapping[str, Any]) -> "Box":
        """The user's `factors`, over the spans that the study gives."""
        spans = {
            n: as_typed(e.reported(n, np.array(span))[0]) for e in reversed(subjects) for n, span in e.spans().items()
        }
        for name, levels in given.items():
            if name not in spans:
                raise case.refusal("factors", f"'{name}' is not a condition of the models. {suggest(name, spans)}")
            ends = numbers(levels)
            if len(ends) not in (1, 2) or ends[0] > ends[-1]:
                raise case.refusal(
                    f"factors.{name}", f"give a number to hold it at, or a range such as [2, 6]; not {levels!r}."
                )
            for each in (each for each in subjects if name in each.model.inputs):
                domain = each.model.inputs[name].domain
                if not domain.holds(each.working(name, np.array(ends))).all():
                    raise case.refusal(f"factors.{name}", f"{name} must be {domain.value}, not {levels!r}.")
            spans[name] = ends[0], ends[-1]
        factors = {name: (low, high) for name, (low, high) in spans.items() if low < high}
        if not 0 < len(factors) <= MOST_FACTORS:
            raise case.refusal(
                "factors", f"{len(factors)} conditions vary, and 1 to {MOST_FACTORS} must. Give ranges or numbers."
            )
        return cls(factors, {name: low for name, (low, high) in spans.items() if low == high})

    def natural(self, coded: np.ndarray) -> dict[str, np.ndarray]:
        columns = zip(self.factors.items(), coded.T, strict=True)
        return {name: (low * (1 - each) + high * (1 + each)) / 2 for (name, (low, high)), each in columns}

    def conditions(self, subject: StudyModel, coded: np.ndarray) -> dict[str, np.ndarray]:
        """As the model takes them."""
        shown = {name: np.full(len(coded), each) for name, each in self.held.items()} | self.natural(coded)
        return {name: subject.working(name, shown[name]) for name in subject.conditions}

    def grid(self, most: int) -> np.ndarray:
        """Coded, with an odd number of levels, at least three."""
        levels = max((int(most ** (1 / len(self.factors))) - 1) | 1, 3)
        return np.array(list(product(np.linspace(-1, 1, levels), repeat=len(self.factors))))

    def units(self, subjects: list[StudyModel]) -> dict[str, str]:
        return {
            n: each.reported(n, 0.0)[1] for each in reversed(subjects) for n in each.conditions if n in self.factors
        }
