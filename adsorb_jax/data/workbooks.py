"""The cells of XLSX, XLS and ODS workbooks."""

import datetime
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from adsorb_jax.data.cells import Stored
from adsorb_jax.data.table import tidy
from adsorb_jax.data.text import ZIP
from adsorb_jax.errors import InputError

MOST_UNPACKED = 512 * 2**20
MOST_CELLS = 20_000_000  # of the rectangle around a sheet's filled cells, which is held whole

_FILLED = re.compile(
    rb'<(?:\w+:)?c ([^>]*?\br="([A-Z]{1,3})(\d{1,7})"[^>]*?)(?<!/)>(<f\b[^>]*?(?:/>|>[^<]*</f>))?(?:<v>([^<]*))?'
)
_ODS_PART = re.compile(rb"<table:(table|table-row|table-cell|covered-table-cell)((?: [^>]*?)?)(/?)>")

Errors = dict[tuple[int, int], str]  # by row and column


def _too_wide(path: Path) -> InputError:
    return InputError(
        f"{path} has a sheet that spans more than the limit of {MOST_CELLS:,} cells. "
        "Delete stray cells far from the table, or copy it to a new workbook."
    )


def _column(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters))) - 1


def _scan_sheet(content: bytes, path: Path) -> Errors:
    """calamine reads #DIV/0! or a formula with no result as empty, and aborts on a sheet that memory cannot hold."""
    rows, letters, errors = 0, set(), {}
    for found in _FILLED.finditer(content):
        rows = max(rows, int(found[3]))
        letters.add(found[2])
        uncalculated = found[4] and not found[5] and b't="str"' not in found[1]
        if uncalculated or (found[5] and b't="e"' in found[1]):
            text = "#NOT CALCULATED" if uncalculated else found[5].decode(errors="replace")
            errors[int(found[3]) - 1, _column(found[2])] = text
    if rows * (1 + max(map(_column, letters), default=0)) > MOST_CELLS:
        raise _too_wide(path)
    return errors


def _scan_ods(content: bytes, path: Path) -> None:
    rows = columns = widest = 0
    for tag, attributes, empty in (each.groups() for each in _ODS_PART.finditer(content)):
        repeated = re.search(rb'-repeated="(\d{1,18})"', attributes)
        count = int(repeated[1]) if repeated else 1
        if tag == b"table":
            rows = widest = 0
        elif tag == b"table-row":
            rows, columns = rows + count, 0
        else:
            columns += count
            if not empty or b"value" in attributes:
                widest = max(widest, columns)
                if rows * widest > MOST_CELLS:
                    raise _too_wide(path)


def _attributes(content: bytes, tag: bytes) -> Iterator[dict[bytes, bytes]]:
    for found in re.finditer(rb"<(?:\w+:)?" + tag + rb" [^>]*>", content):
        yield dict(re.findall(rb'(\w+)="([^"]*)"', found[0]))


def _scan(content: bytes, path: Path) -> list[Errors]:
    """Check an archive's size, and find the errors in each sheet."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(each.file_size for each in archive.infolist()) > MOST_UNPACKED:
            raise InputError(
                f"{path} unpacks to more than the limit of {MOST_UNPACKED >> 20} MB. Copy the table to a new workbook."
            )
        # Reading also proves each part to be no larger than it says.
        parts = {each.filename: archive.read(each) for each in archive.infolist()}
    _scan_ods(parts.get("content.xml", b""), path)
    links = _attributes(parts.get("xl/_rels/workbook.xml.rels", b""), b"Relationship")
    targets = {
        each.get(b"Id"): each.get(b"Target", b"").decode().removeprefix("/").removeprefix("xl/") for each in links
    }
    sheets = _attributes(parts.get("xl/workbook.xml", b""), b"sheet")
    return [_scan_sheet(parts.get(f"xl/{targets.get(each.get(b'id'))}", b""), path) for each in sheets]


def _text(value: Any) -> str:
    if isinstance(value, str):
        return tidy(value)
    if isinstance(value, bool | datetime.date | datetime.time | datetime.timedelta):
        return str(value)
    return Stored.of(value)


def read_workbook(content: bytes, path: Path, wanted: str | None) -> dict[str, list[list[str]]]:
    """Each sheet's rows. All are named, but only the `wanted` one is read, or else those that are not hidden."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    try:
        errors, sheets = _scan(content, path) if content.startswith(ZIP) else [], {}
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        for index, about in enumerate(book.sheets_metadata):
            name, rows = tidy(about.name), []
            shown = (
                about.visible == SheetVisibleEnum.Visible if wanted is None else name.casefold() == wanted.casefold()
            )
            if shown and about.typ == SheetTypeEnum.WorkSheet:
                sheet = book.get_sheet_by_index(index)
                rows = [list(map(_text, row)) for row in sheet.to_python(skip_empty_area=False)]
                for (row, column), error in errors[index].items() if index < len(errors) else ():
                    if row < len(rows) and column < len(rows[row]):
                        rows[row][column] = error
            sheets[name] = rows
    except InputError:
        raise
    except (CalamineError, zipfile.BadZipFile, zlib.error, RuntimeError, ValueError, EOFError, OSError) as error:
        raise InputError(
            f"{path} cannot be opened as a workbook ({error}). Remove any password, and save it again as XLSX."
        ) from error
    return sheets
