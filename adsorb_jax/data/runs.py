"""Rows arranged as the runs that a model solves, padded so that one more row compiles nothing."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int

from adsorb_jax.data.dataset import Dataset, Grid, group_rows
from adsorb_jax.execution.chunks import pad, padded_size

_FEWEST_SINGLE_ROWS = 32
_FEWEST_LONG_RUNS = 2  # each may cost an integration, so padding is dearer
_FEWEST_SAMPLES = 8

Packed = Float[np.ndarray, "runs measurements"]


@dataclass(frozen=True)
class Runs:
    """A dynamic model's rows share a run, as do rows that share an input's error. Any other row is its own."""

    row_of_slot: Int[np.ndarray, "runs samples"]
    run_of_row: Int[np.ndarray, " rows"]
    sample_of_row: Int[np.ndarray, " rows"]
    varying: tuple[str, ...]  # the inputs that have a value for each sample

    @classmethod
    def of(cls, data: Dataset, axis: str | None, shared: Collection[str] = ()) -> "Runs":
        rows = len(data.row_numbers)
        if axis is None and not shared:
            slots = pad(np.arange(rows)[:, None], padded_size(rows, _FEWEST_SINGLE_ROWS))
            return cls(slots, np.arange(rows), np.zeros(rows, dtype=int), ())

        varying = (axis,) if axis else tuple(name for name in data.conditions if name not in shared)
        keys = [values for name, values in data.conditions.items() if name not in varying]
        keys += [*data.group_labels.values(), *([] if data.run_labels is None else [data.run_labels])]
        run_of_row = group_rows(keys, rows)
        order = np.lexsort((data.conditions[axis] if axis else np.arange(rows), run_of_row))
        members = np.split(order, np.cumsum(np.bincount(run_of_row))[:-1])
        samples = padded_size(max(map(len, members)), _FEWEST_SAMPLES)
        sample_of_row = np.empty(rows, dtype=int)
        sample_of_row[order] = np.concatenate([np.arange(len(run)) for run in members])
        slots = pad(np.stack([pad(run, samples) for run in members]), padded_size(len(members), _FEWEST_LONG_RUNS))
        return cls(slots, run_of_row, sample_of_row, varying)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.row_of_slot.shape

    def by_run(self, by_row: np.ndarray) -> np.ndarray:
        return by_row[self.row_of_slot[:, 0]]

    def conditions(self, data: Dataset) -> dict[str, Float[np.ndarray, "runs *samples"]]:
        return {
            name: values[self.row_of_slot] if name in self.varying else self.by_run(values)
            for name, values in data.conditions.items()
        }

    def pack(self, cells: Grid, padding: float = 0.0) -> Packed:
        """Cells in the order of a model's predictions. Leading axes are kept."""
        *batch, _, responses = cells.shape
        packed = np.full((*batch, *self.shape, responses), padding)
        packed[..., self.run_of_row, self.sample_of_row, :] = cells
        return packed.reshape(*batch, self.shape[0], -1)

    def unpack(self, packed: Packed) -> Grid:
        return packed.reshape(*packed.shape[:-2], *self.shape, -1)[..., self.run_of_row, self.sample_of_row, :]
