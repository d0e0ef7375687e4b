"""One model's view of the data, in its working units."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from jaxtyping import Float, Int

Grid = Float[np.ndarray, "rows responses"]


def group_rows(keys: Sequence[np.ndarray], rows: int) -> Int[np.ndarray, " rows"]:
    """Number the rows so that those equal in every key share a number, in order of first appearance."""
    numbers: dict[tuple[object, ...], int] = {}
    columns = [key.tolist() for key in keys] or [[0] * rows]
    return np.array([numbers.setdefault(row, len(numbers)) for row in zip(*columns, strict=True)], dtype=int)


@dataclass(frozen=True)
class Dataset:
    """Each cell summarises `count` measurements: one for a raw value, none for an empty cell."""

    source: str
    row_numbers: Int[np.ndarray, " rows"]
    conditions: Mapping[str, Float[np.ndarray, " rows"]]
    responses: tuple[str, ...]
    mean: Grid  # zero where the count is
    count: Grid
    scatter: Grid  # the sum of squared deviations from `mean`
    replicate_labels: np.ndarray | None = None
    run_labels: np.ndarray | None = None
    group_labels: Mapping[str, np.ndarray] = field(default_factory=dict)  # of each parameter that varies by group

    @property
    def size(self) -> int:
        """The number of single measurements."""
        return int(self.count.sum())

    def columns(self) -> dict[str, Float[np.ndarray, " rows"]]:
        observed = np.where(self.count > 0, self.mean, np.nan)
        return {**self.conditions, **dict(zip(self.responses, observed.T, strict=True))}

    def place(self, row: int) -> str:
        return f"{self.source}, row {self.row_numbers[row]}"
