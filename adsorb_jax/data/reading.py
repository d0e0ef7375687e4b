"""The one way from a file to a table. A file is known by its content, whatever its name."""

import dataclasses
import hashlib
import re
from collections.abc import Callable, Collection
from pathlib import Path
from typing import NamedTuple

from adsorb_jax.data import instruments
from adsorb_jax.data.cells import Mark, is_number
from adsorb_jax.data.delimited import read_delimited
from adsorb_jax.data.isotherm_files import is_aif, is_json, read_aif, read_isodb
from adsorb_jax.data.layout import MOST_ROWS, HeaderSearch, find_layout, tabulate
from adsorb_jax.data.table import Table, tidy
from adsorb_jax.data.text import COMPOUND_FILE, PARQUET, ZIP, decode, read_bytes
from adsorb_jax.data.workbooks import read_workbook
from adsorb_jax.errors import InputError, Notice, listing, suggest

_CHOOSE = "Choose with --sheet NAME, or `sheet` under [data]."


class TablePart(NamedTuple):
    """Of a file that holds more than the table."""

    sheet: str | None = None
    rows: range | None = None
    as_exported: bool = False  # by its maker's format if it is an instrument's, as it also is when a branch is named


def _named(path: Path, sheet: str, names: Collection[str]) -> str:
    for name in names:
        if name.casefold() == sheet.casefold():
            return name
    raise InputError(f"{path} has no sheet '{sheet}'. {suggest(sheet, names)}")


def _branch(path: Path, branches: dict[str, Table], sheet: str | None) -> Table:
    name = _named(path, sheet, branches) if sheet else next(iter(branches))
    message = f"{path}: only the {name} branch is read. For the other, use --sheet desorption."
    notices = (Notice("rows_left_out", message),) if len(branches) > 1 and not sheet else ()
    return dataclasses.replace(branches[name], notices=notices, sheet=sheet)


def _of_instrument(content: bytes, path: Path, sheet: str | None) -> Table | None:
    if content.startswith((ZIP, COMPOUND_FILE)):
        export, text = instruments.export_in_workbook(read_workbook(content, path, None)), ""
    else:
        export = instruments.export_in_text(text := decode(content, path), path)
    if export and not instruments.is_installed():
        raise InputError(
            f"{path} is the export of a sorption analyser. {instruments.INSTALL} To read it as an ordinary table "
            "instead, say where that is with --rows FIRST-LAST."
        )
    branches = instruments.read_export(path, export, bool(re.search("[ァ-ヿ一-鿿]", text))) if export else {}
    return (
        dataclasses.replace(_branch(path, branches, sheet), sheet=sheet or next(iter(branches))) if branches else None
    )


def _of_workbook(
    content: bytes, path: Path, search: HeaderSearch, decimal: Mark | None, sheet: str | None
) -> dict[str, Table]:
    sheets = read_workbook(content, path, sheet)
    names = [_named(path, sheet, sheets)] if sheet else [name for name, rows in sheets.items() if any(map(any, rows))]
    if not names:
        raise InputError(f"{path} is empty. It needs a header row and a row for each measurement.")
    sources = {name: f"{path}, sheet '{name}'" if len(sheets) > 1 else str(path) for name in names}
    kept = {name: list(search.within(sheets[name])) for name in names}
    filled = {name: rows for name, rows in kept.items() if any(map(any, rows))} or kept
    return {name: tabulate(rows, find_layout(rows, search), sources[name], decimal) for name, rows in filled.items()}


def _of_text(text: str, path: Path, search: HeaderSearch, decimal: Mark | None, sheet: str | None) -> Table:
    if search.rows and (is_aif(text) or is_json(text)):
        raise InputError(f"{path} is not laid out in rows. Leave `rows` out.")
    if is_aif(text):
        return _branch(path, read_aif(text, path), sheet)
    if sheet:
        raise InputError(f"{path} is not a workbook, so it has no sheet '{sheet}'. Leave the sheet out.")
    if re.match(r"\s*<(\?xml|!doctype|html|table)", text, re.IGNORECASE):
        raise InputError(f"{path} is a web page or XML. Open it in a spreadsheet, and save it as XLSX or CSV.")
    return read_isodb(text, path) if is_json(text) else read_delimited(text, path, search, decimal)


def read_table(
    path: Path,
    expected: Collection[str],
    decimal: Mark | None = None,
    part: TablePart | None = None,
    suits: Callable[[Table], float] | None = None,
    knows: Callable[[str], bool] | None = None,
) -> Table:
    """Read the table whose header holds the `expected` names. Of several sheets, one must have most, or suit best."""
    sheet, rows, as_exported = part or TablePart()
    content, sheet, search = read_bytes(path), sheet and tidy(sheet), HeaderSearch(expected, knows, rows)
    digest = hashlib.sha256(content).hexdigest()
    if content.startswith(PARQUET):
        from adsorb_jax.data.parquet import read_columns

        if sheet or rows:
            raise InputError(f"{path} is a Parquet file, which has one table. Leave the sheet and the rows out.")
        table = Table.from_columns(read_columns(path, MOST_ROWS), str(path), decimal)
        return dataclasses.replace(table, digest=digest)
    asks_for_a_branch = sheet in ("adsorption", "desorption") or (as_exported and not sheet)
    if asks_for_a_branch and not rows and (exported := _of_instrument(content, path, sheet)):
        return dataclasses.replace(exported, digest=digest)
    if not content.startswith((ZIP, COMPOUND_FILE)):
        return dataclasses.replace(_of_text(decode(content, path), path, search, decimal, sheet), digest=digest)
    tables = _of_workbook(content, path, search, decimal, sheet)
    merits = {
        name: (
            suits(table) if suits else sum(table.find(each) is not None for each in expected),
            any(is_number(cell) for row in table.rows for cell in row),
        )
        for name, table in tables.items()
    }
    best, *others = (name for name, log_efficiency in merits.items() if log_efficiency == max(merits.values()))
    if others:
        raise InputError(f"{path} has several sheets that could hold the data: {listing([best, *others])}. {_CHOOSE}")
    return dataclasses.replace(tables[best], digest=digest, sheet=best if sheet or len(tables) > 1 else None)
