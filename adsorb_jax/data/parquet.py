"""Columns of numbers in a Parquet file, read a stretch at a time however long they are."""

import hashlib
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from adsorb_jax.errors import InputError


def _opened(path: Path) -> Any:
    try:
        return pq.ParquetFile(path)
    except (OSError, pa.ArrowException) as error:
        raise InputError(f"{path} cannot be read as Parquet ({error}). Write it again.") from error


def headers_of(path: Path) -> tuple[str, ...]:
    with _opened(path) as file:
        return tuple(file.schema_arrow.names)


def read_columns(path: Path, most_rows: int) -> dict[str, list[Any]]:
    """The whole of a table of measurements, without the index that pandas may have added."""
    with _opened(path) as file:
        if file.metadata.num_rows > most_rows:
            raise InputError(f"{path} has more than the limit of {most_rows:,} rows. Keep only those that you need.")
        try:
            return {name: each for name, each in file.read().to_pydict().items() if not name.startswith("__index_")}
        except (OSError, ValueError, pa.ArrowException) as error:
            raise InputError(f"{path} is damaged ({error}). Write it again.") from error


class ParquetColumn:
    """It is read through once, to check every cell. `ends` are the least and the greatest, by their rows."""

    def __init__(self, path: Path, header: str) -> None:
        self._path, self._header, self._group = path, header, lru_cache(1)(self._read)
        with _opened(path) as file:
            kind, groups = file.schema_arrow.field(header).type, range(file.num_row_groups)
            self._starts = np.cumsum([0, *(file.metadata.row_group(each).num_rows for each in groups)])
        if not len(self) or not (pa.types.is_floating(kind) or pa.types.is_integer(kind)):
            raise InputError(f"{path}, column '{header}' holds {kind if len(self) else 'no rows'}. Give it numbers.")
        digest, ends = hashlib.sha256(), list[tuple[float, int]]()
        for start, numbers in zip(self._starts.tolist(), map(self._group, groups), strict=False):
            for row in np.flatnonzero(~np.isfinite(numbers))[:1].tolist():
                raise InputError(f"{path}, row {start + row + 1}, column '{header}': there is no number. Fill it in.")
            digest.update(numbers.tobytes())
            if len(numbers):
                ends += [(float(numbers[row]), start + int(row)) for row in (numbers.argmin(), numbers.argmax())]
        self.digest, self.ends = digest.digest(), {row: value for value, row in (min(ends), max(ends))}

    def _read(self, group: int) -> np.ndarray:
        with _opened(self._path) as file:
            try:
                return file.read_row_group(group, [self._header])[0].to_numpy().astype(float)
            except (OSError, pa.ArrowException) as error:
                raise InputError(f"{self._path} is damaged ({error}). Write it again.") from error

    def __len__(self) -> int:
        return int(self._starts[-1])

    def __getitem__(self, rows: slice) -> np.ndarray:
        start, stop, _ = rows.indices(len(self))
        groups = range(np.searchsorted(self._starts, start, "right") - 1, np.searchsorted(self._starts, stop))
        parts = [self._group(g)[max(start - self._starts[g], 0) : stop - self._starts[g]] for g in groups]
        return np.concatenate([np.zeros(0), *parts])
