"""A temperature law as a straight line of ln(constant) against 1/T, with its covariance."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from adsorb_jax.toolkit import GAS_CONSTANT, ModelFit, StudyModel

ENERGY_UNITS = {"energy": "kJ/mol", "energy_margin": "kJ/mol"}


def shift(reference: float, temperature: float) -> float:
    """What ln(constant) gains between the two for each kJ/mol."""
    return (1 / reference - 1 / temperature) / GAS_CONSTANT


class FittedLine(NamedTuple):
    """`values` are the logarithm at the reference and the energy."""

    reference: float
    values: np.ndarray
    covariance: np.ndarray
    reach: float

    def at(self, temperature: float) -> "FittedLine":
        """The same line held elsewhere, which needs no refit. At infinity it is the classical form."""
        move = np.array([[1, shift(self.reference, temperature)], [0, 1]])
        return FittedLine(temperature, move @ self.values, move @ self.covariance @ move.T, self.reach)

    @property
    def correlation(self) -> float:
        with np.errstate(all="ignore"):
            return float(self.covariance[0, 1] / np.sqrt(self.covariance[0, 0] * self.covariance[1, 1]))

    @property
    def cells(self) -> dict[str, float]:
        margin = self.reach * np.sqrt(np.diag(self.covariance))
        return {
            "logarithm": self.values[0],
            "logarithm_margin": margin[0],
            "energy": self.values[1],
            "energy_margin": margin[1],
            "correlation": self.correlation,
        }


def fitted_line(subject: StudyModel, fit: ModelFit, powers: Mapping[str, float]) -> FittedLine:
    """Of a product of powers of constants, at the reference of the first."""
    laws = [(subject.laws[name], power) for name, power in powers.items()]
    reference = laws[0][0].reference
    level = " + ".join(
        f"{p!r}*({law.logarithm} + {shift(law.reference, reference)!r}*({law.energy}))" for law, p in laws
    )
    energy = " + ".join(f"{power!r}*({law.energy})" for law, power in laws)
    return FittedLine(reference, *fit.functions([level, energy], subject.fixed), fit.reach)
