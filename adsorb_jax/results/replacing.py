"""Telling an earlier output, which may be replaced, from anything else, which may hold someone's measurements."""

import contextlib
import csv
import hashlib
import io
import json
import re
import stat
import zipfile
from collections.abc import Sequence
from pathlib import Path

from adsorb_jax.errors import InputError
from adsorb_jax.execution import cache
from adsorb_jax.execution.files import write_output

MARK = "Written by adsorb-jax"

_OF_A_PARAMETER = re.compile(
    r"value|stderr|low|high|unit|status|lower_bound|profile_\w+|bootstrap\w*|mean|sd|median|r_hat|ess_\w+|prior"
)


def _has_our_columns(header: Sequence[object]) -> bool:
    """A column that someone has added makes it theirs."""
    first, last = list(header[:2]), str(header[-1])
    if first == ["model", "parameter"]:
        return all(_OF_A_PARAMETER.fullmatch(str(each)) for each in header[2:])
    return (
        (first == ["run", "weight"] and ": " in last)
        or (first == ["strategy", "runs"] and last == "parameter_error")
        or (first[0] == "model" and last == "new_high")
    )


def _record_of(content: bytes) -> Path | None:
    """Some tables look like measurements, so the cache keeps a note of each that was written."""
    home = cache.folder()
    return home and home / f"wrote-{hashlib.sha256(content).hexdigest()}"


def _is_our_workbook(content: bytes) -> bool:
    from python_calamine import CalamineWorkbook

    with zipfile.ZipFile(io.BytesIO(content)) as book:
        if b"<AppVersion>12.0000<" not in book.read("docProps/app.xml"):  # a spreadsheet has saved it since
            return False
        if MARK.encode() in book.read("docProps/core.xml"):
            return True
    return _has_our_columns(CalamineWorkbook.from_filelike(io.BytesIO(content)).get_sheet_by_index(0).to_python()[0])


def _is_ours(path: Path) -> bool:
    content, suffix = path.read_bytes(), path.suffix.lower()
    if suffix == ".json":
        found = json.loads(content)
        return next(iter(found)) == "format" and "warnings" in found
    if suffix == ".xlsx":
        return _is_our_workbook(content)
    if suffix == ".csv":
        record = _record_of(content)
        return bool(record and record.exists()) or _has_our_columns(
            next(csv.reader(content.decode("utf-8-sig").splitlines()))
        )
    return content.lstrip().lower().startswith(b"<!doctype html") and b"Computed with adsorb-jax" in content


def require_replaceable(path: Path, force: bool) -> None:
    """Refuse a file that is there, unless it is empty or an earlier output that nobody has protected."""
    if force or not path.exists():
        return
    why = "is write-protected"
    if path.stat().st_mode & stat.S_IWUSR:
        why = "was not written by adsorb-jax, or has been changed since"
        with contextlib.suppress(Exception):  # whatever cannot be read is not ours
            if path.is_file() and (not path.stat().st_size or _is_ours(path)):
                return
    raise InputError(f"{path} {why}, so it is not replaced. Name another file, or use --force.")


def write_table(path: Path, content: bytes) -> None:
    write_output(path, content)
    with contextlib.suppress(OSError):
        if record := _record_of(content):
            record.write_bytes(b"\n")
