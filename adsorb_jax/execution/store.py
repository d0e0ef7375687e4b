"""A sweep's folder: a manifest, and Parquet parts named for the candidates that they hold."""

import json
import os
import re
import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from adsorb_jax.errors import ComputationError, InputError
from adsorb_jax.execution.files import write_atomically

FORMAT = 1
MANIFEST = "_manifest.json"

_LOCK = ".adsorb-jax.lock"
_STATUSES = b"statuses"
_BYTES_FOR_A_FILE = 2000
_PART = re.compile(r"part-(\d+)-(\d+)\.parquet")

Labelled = tuple[np.ndarray, list[str]]  # a text column, as codes and the words that they stand for


def _arrow(column: np.ndarray | Labelled) -> pa.Array:
    # `pa.array` would import pandas, which takes longer than a million candidates do.
    if isinstance(column, tuple):
        codes, words = column
        encoded = [word.encode() for word in words]
        offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
        text = pa.StringArray.from_buffers(len(words), pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded)))
        return pa.DictionaryArray.from_arrays(_arrow(codes.astype(np.int32, copy=False)), text)
    buffer = pa.py_buffer(np.ascontiguousarray(column))
    return pa.Array.from_buffers(pa.from_numpy_dtype(column.dtype), len(column), [None, buffer])


def _numpy(column: pa.Array) -> np.ndarray | Labelled:
    if isinstance(column, pa.DictionaryArray):
        return _numpy(column.indices), column.dictionary.to_pylist()  # type: ignore[return-value]
    return np.from_dlpack(column) if len(column) else np.zeros(0, int if pa.types.is_integer(column.type) else float)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """One sweep at a time in a folder. The system lets go of the lock when its process ends, however it does."""
    from filelock import FileLock, Timeout

    with ExitStack() as held:
        try:
            held.enter_context(FileLock(folder / _LOCK, timeout=0))
            if os.name == "posix":  # filelock checks that the file which it has locked is still there
                held.callback((folder / _LOCK).unlink, missing_ok=True)
        except Timeout:
            raise InputError(
                f"Another sweep is writing to {folder}. Wait for it to end, or name another folder."
            ) from None
        except (OSError, NotImplementedError):
            pass  # a folder that cannot be written is reported when that is tried
        yield


def in_bytes(count: float) -> str:
    units = (("PB", 1e15), ("TB", 1e12), ("GB", 1e9), ("MB", 1e6), ("kB", 1e3))
    unit, size = next((each for each in units if count >= each[1]), units[-1])
    return f"{count / size:,.{int(count < 10 * size)}f} {unit}"


class SweepStore:
    """Opens `folder` for the sweep that `manifest` describes, refusing one that holds anything else or lacks room.

    With `top` in the manifest there is one part, which holds only the best rows of the candidates that it is named for.
    """

    def __init__(self, folder: Path, manifest: Mapping[str, Any]) -> None:
        self.folder, self._manifest = folder, manifest
        try:
            folder.mkdir(parents=True, exist_ok=True)
            present = [path.name for path in folder.iterdir() if not path.name.startswith(".")]
        except OSError as error:
            raise InputError(f"{folder} cannot be used for output ({error.strerror}). Name another.") from error
        if MANIFEST in present:
            self._check_manifest(manifest)
            if "top" in manifest:
                self._drop_superseded()
        elif present:
            raise InputError(f"{folder} holds files that are not a sweep's. Name a new or empty folder.")
        self._require_room()
        if not present:
            text = json.dumps({"format": FORMAT, **manifest}, indent=2)
            self._write(MANIFEST, lambda path: path.write_text(text, encoding="utf-8"))

    @property
    def bytes_to_come(self) -> int:
        left, top = self._manifest["candidates"] - sum(map(len, self.parts())), self._manifest.get("top")
        rows = min(top, self._manifest["candidates"]) if top else left
        # Eight bytes for each variable and the value. The text columns take a few bits.
        return left and _BYTES_FOR_A_FILE + int(rows * (8 * (len(self._manifest["units"]) + 1) + 0.1))

    def _require_room(self) -> None:
        keeps_best = "top" in self._manifest  # and so has two parts for a moment
        needed, free = self.bytes_to_come * (1 + keeps_best), shutil.disk_usage(self.folder).free
        if needed > free:
            raise InputError(
                f"This sweep needs {in_bytes(needed)} in {self.folder}, where {in_bytes(free)} are free. "
                f"Keep {'fewer rows' if keeps_best else 'only the best rows'} with `--top N` (`top=` in Python), "
                "use fewer candidates, or name a folder on another disk."
            )

    def _check_manifest(self, wanted: Mapping[str, Any]) -> None:
        try:
            found = json.loads((self.folder / MANIFEST).read_text(encoding="utf-8"))
            version, fingerprint = found["format"], found["fingerprint"]
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise InputError(f"{self.folder / MANIFEST} cannot be read. Name a new folder.") from error
        if version != FORMAT:
            raise InputError(f"{self.folder} holds a sweep of format {version}. Upgrade adsorb-jax to open it.")
        stated = fingerprint, found.get("accuracy"), found.get("inputs", wanted["inputs"])
        if stated != (wanted["fingerprint"], wanted["accuracy"], wanted["inputs"]):
            raise InputError(
                f"{self.folder} holds a sweep of another study, other data or another accuracy. "
                "Name a new folder, or delete that one."
            )
        if (top := found.get("top")) != wanted.get("top"):
            raise InputError(
                f"{self.folder} holds a sweep that keeps {f'the best {top} rows' if top else 'every row'}. "
                f"Name a new folder, or {f'ask for the top {top} again' if top else 'leave `top` out'}."
            )

    def _write(self, name: str, write: Callable[[Path], object]) -> None:
        try:
            write_atomically(self.folder / name, write)
        except OSError as error:
            raise ComputationError(
                f"{self.folder / name} could not be written ({error.strerror or error}). "
                "Finished parts are kept: put that right and run the sweep again."
            ) from error

    def parts(self) -> dict[range, Path]:
        """The finished parts, by the candidates that they hold, in order."""
        matches = ((_PART.fullmatch(path.name), path) for path in sorted(self.folder.iterdir()))
        return {range(int(match[1]), int(match[2])): path for match, path in matches if match}

    def gaps(self, total: int) -> Iterator[range]:
        """The stretches of candidates that no part holds."""
        position = 0
        for held in [*self.parts(), range(total, total)]:
            if held.start < position:
                raise InputError(
                    f"{self.folder} has overlapping parts, as when two sweeps write to it at once. Name a new folder."
                )
            if held.start > position:
                yield range(position, held.start)
            position = held.stop

    def write_part(self, candidates: range, columns: Mapping[str, np.ndarray | Labelled], notes: Any = None) -> None:
        arrays = {name: _arrow(column) for name, column in columns.items()}
        schema = pa.schema((pa.field(name, array.type, nullable=False) for name, array in arrays.items()), notes)
        table = pa.Table.from_arrays(list(arrays.values()), schema=schema)
        text = [name for name, column in columns.items() if isinstance(column, tuple)]
        self._write(
            f"part-{candidates.start:015d}-{candidates.stop:015d}.parquet",
            # Scores do not compress, and trying costs as much as computing them.
            lambda path: pq.write_table(table, path, use_dictionary=text, compression="none", write_statistics=False),
        )

    def _drop_superseded(self) -> None:
        for path in list(self.parts().values())[:-1]:
            with suppress(OSError):  # if it stays, the overlap is reported
                path.unlink()

    def write_best(self, count: int, columns: Mapping[str, np.ndarray | Labelled], statuses: Mapping[str, int]) -> None:
        """The best rows of the first `count` candidates, and how many of those had each status."""
        self.write_part(range(count), columns, {_STATUSES: json.dumps(statuses)})
        self._drop_superseded()

    def statuses_of(self, path: Path) -> dict[str, int]:
        try:
            return dict(json.loads(pq.read_schema(path).metadata[_STATUSES]))
        except (OSError, pa.ArrowException, LookupError, TypeError, ValueError) as error:
            raise InputError(f"{path} is damaged. Delete it and run the sweep again.") from error

    def read_part(self, path: Path) -> dict[str, np.ndarray | Labelled]:
        try:
            with pq.ParquetFile(path) as file:
                table = file.read().unify_dictionaries()
        except (OSError, pa.ArrowException) as error:
            raise InputError(f"{path} is damaged. Delete it and run the sweep again.") from error
        return {name: _numpy(table[name].combine_chunks()) for name in table.column_names}
