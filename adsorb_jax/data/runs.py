"""Rows arranged as the runs that a model solves, padded so that one more row compiles nothing."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int

from adsorb_jax.data.dataset import Dataset, Grid, group_rows
from adsorb_jax.execution.chunks import pad, padded_size

_FEWEST_STATIC_RUNS = 32
_FEWEST_DYNAMIC_RUNS = 4  # each costs an integration, so padding is dearer
_FEWEST_SAMPLES = 16

Packed = Float[np.ndarray, "runs measurements"]


@dataclass(frozen=True)
class Runs:
    """A static model's row is a run. A dynamic model's rows share a run, and are its samples."""

    conditions: Mapping[str, Float[np.ndarray, "runs *samples"]]
    run_of_row: Int[np.ndarray, " rows"]
    sample_of_row: Int[np.ndarray, " rows"]
    shape: tuple[int, int]

    @classmethod
    def of(cls, data: Dataset, axis: str | None) -> "Runs":
        rows = len(data.row_numbers)
        if axis is None:
            size = padded_size(rows, _FEWEST_STATIC_RUNS)
            conditions = {name: pad(values, size) for name, values in data.conditions.items()}
            return cls(conditions, np.arange(rows), np.zeros(rows, dtype=int), (size, 1))

        shared = {name: values for name, values in data.conditions.items() if name != axis}
        labels = [] if data.run_labels is None else [data.run_labels]
        run_of_row = group_rows([*labels, *shared.values()], rows)
        order = np.lexsort((data.conditions[axis], run_of_row))
        members = np.split(order, np.cumsum(np.bincount(run_of_row))[:-1])
        size = padded_size(len(members), _FEWEST_DYNAMIC_RUNS)
        samples = padded_size(max(map(len, members)), _FEWEST_SAMPLES)
        sample_of_row = np.empty(rows, dtype=int)
        sample_of_row[order] = np.concatenate([np.arange(len(run)) for run in members])
        slots = pad(np.stack([pad(run, samples) for run in members]), size)
        conditions = {name: values[slots[:, 0]] for name, values in shared.items()}
        return cls({**conditions, axis: data.conditions[axis][slots]}, run_of_row, sample_of_row, (size, samples))

    def pack(self, cells: Grid) -> Packed:
        """Cells in the order of a model's predictions, with zeros in the padding."""
        packed = np.zeros((*self.shape, cells.shape[1]))
        packed[self.run_of_row, self.sample_of_row] = cells
        return packed.reshape(self.shape[0], -1)

    def unpack(self, packed: Packed) -> Grid:
        return packed.reshape(*self.shape, -1)[self.run_of_row, self.sample_of_row]
