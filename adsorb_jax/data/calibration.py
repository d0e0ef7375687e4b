"""The line that turns an absorbance into a concentration."""

import dataclasses
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from jaxtyping import Float

from adsorb_jax.data.cells import Mark
from adsorb_jax.data.reading import read_table
from adsorb_jax.data.recognition.columns import numeric_columns
from adsorb_jax.data.recognition.headers import could_be_a_concentration, unit_of, words_of, worked_out
from adsorb_jax.data.summaries import summaries, without
from adsorb_jax.errors import InputError

_CONCENTRATIONS = ("c", "c0", "ce")


@dataclass(frozen=True)
class CalibrationLine:
    """signal = slope c + intercept. `spread` times its transpose is their covariance, if standards gave them."""

    slope: float
    intercept: float
    unit: str | None = None
    spread: Float[np.ndarray, "2 2"] | None = None
    highest: float = np.inf  # the signal of the strongest standard
    standards: int = 0

    def concentration(self, signal: np.ndarray, dilution: np.ndarray | float) -> np.ndarray:
        return (signal - self.intercept) / self.slope * np.nan_to_num(dilution, nan=1.0)

    def moved(self, slope: float, intercept: float) -> "CalibrationLine":
        return dataclasses.replace(self, slope=self.slope + slope, intercept=self.intercept + intercept)

    def __str__(self) -> str:
        if self.spread is None:
            return f"slope {self.slope:g} and intercept {self.intercept:g}, taken as exact"
        errors = np.linalg.norm(self.spread, axis=1)
        return (
            f"slope {self.slope:.5g} ± {errors[0]:.2g} and intercept {self.intercept:.3g} ± {errors[1]:.2g}, from "
            f"{self.standards} standards, whose error is carried into every standard error"
        )


def read_standards(path: Path, decimal: Mark | None) -> CalibrationLine:
    """By least squares, from a table of concentrations and their absorbances."""
    table = read_table(path, (), decimal)
    table = without(table, summaries(table))[0]
    columns = numeric_columns(table)
    known = [
        each
        for each in columns
        if (each.meaning and each.meaning.quantity in _CONCENTRATIONS)
        or could_be_a_concentration(each.header, table.stated_unit_at(each.place))
    ]
    signals = [each for each in columns if each.meaning and each.meaning.quantity == "absorbance"] or [
        each for each in columns if words_of(each.header)[-1:] in (["a"], ["signal"], ["area"], ["response"])
    ]
    signals = [each for each in signals if each.meaning and each.meaning.replicate] or signals
    known = [each for each in known if not worked_out(each.header)]
    if len(known) != 1 or not signals:
        raise InputError(
            f"{table.source}: a table of standards needs one column of concentrations and one of absorbances. "
            "Head them like 'C (mg/L)' and 'Absorbance'."
        )
    c = np.tile(table.numbers(known[0].header), len(signals))
    signal = np.concatenate([table.numbers(each.header) for each in signals])
    c, signal = c[both := np.isfinite(c + signal)], signal[both]
    if len(c) < 3 or not np.ptp(c) or not np.ptp(signal):
        raise InputError(f"{table.source}: a line and its error need three standards that differ. Add standards.")
    basis, triangle = np.linalg.qr(np.column_stack([c, np.ones(len(c))]))
    slope, intercept = np.linalg.solve(triangle, basis.T @ signal).tolist()
    scatter = np.linalg.norm(signal - slope * c - intercept) / np.sqrt(len(c) - 2)
    own = known[0].meaning.unit if known[0].meaning else None
    unit = own or unit_of(known[0].header, table.stated_unit_at(known[0].place))[0]
    unit = {"ppm": "mg/L", "ppb": "ug/L"}.get(unit or "", unit)
    return CalibrationLine(slope, intercept, unit, scatter * np.linalg.inv(triangle), float(signal.max()), len(c))
