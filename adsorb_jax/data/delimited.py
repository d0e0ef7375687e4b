"""CSV and its relatives. The standard library reads them; importing pandas would add a second to every command."""

import csv
import io
import re
from collections.abc import Collection, Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from adsorb_jax.data.cells import Mark, marks_shown, read_number
from adsorb_jax.data.table import Table, tidy
from adsorb_jax.data.text import read_text
from adsorb_jax.errors import InputError

_DELIMITERS = ",;\t|"
_COMMENT = re.compile(r"#(\s|[a-z]|$)")  # but not a label such as #3, or an error such as #N/A
_HEADER_WITHIN = 50  # rows, which leaves room for a title and an instrument's notes


def _records(text: str, delimiter: str) -> Iterator[list[str]]:
    for record in csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True):
        yield [tidy(cell) for cell in record]


def _find_header(text: str, expected: Collection[str]) -> tuple[str, int]:
    """The delimiter and row that show the most expected headers; failing that, the most cells."""
    folded = {tidy(name).casefold() for name in expected}
    best, found = (-1, -1), (",", 0)
    for delimiter in _DELIMITERS:
        for index, record in enumerate(islice(_records(text[:100_000], delimiter), _HEADER_WITHIN)):
            words = [cell for cell in record if cell and not cell[0].isdigit()]
            merit = (len(folded & {cell.casefold() for cell in record}), len(words))
            if merit > best:
                best, found = merit, (delimiter, index)
    return found


def read_delimited(path: Path, expected: Collection[str], decimal: Mark | None = None) -> Table:
    """Read a table whose header row holds some of the `expected` names."""
    text = read_text(path)
    try:
        delimiter, header_index = _find_header(text, expected)
        records = list(_records(text, delimiter))
    except csv.Error as error:
        raise InputError(f"{path} is not a CSV table ({error}). Look for an unclosed quotation mark.") from error
    if not any(map(any, records)):
        raise InputError(f"{path} is empty. It needs a header row and a row for each measurement.")

    headers = records[header_index]
    while not headers[-1] and len(headers) > 1:
        headers.pop()
    width = len(headers)
    rows, numbers = [], []
    for number, record in enumerate(records[header_index + 1 :], start=header_index + 2):
        filled = [cell for cell in record if cell]
        if not filled or _COMMENT.match(record[0]):
            continue
        if any(record[width:]):
            raise InputError(
                f"{path}, row {number} has {len(record)} cells under {width} headers. "
                f"Put quotation marks around any cell that contains '{delimiter}'."
            )
        if any(cell.count("\n") and cell.count(delimiter) >= width - 1 for cell in filled):
            raise InputError(f"{path}, row {number}: a quotation mark swallows the rows below. Close or remove it.")
        rows.append(record + [""] * (width - len(record)))
        numbers.append(number)
    shown = marks_shown(cell for row in rows for cell in row)
    return Table(str(path), tuple(headers), rows, np.array(numbers, dtype=int), decimal, shown)


def read_matrix(path: Path) -> np.ndarray:
    """Numbers only, with no header. A comma is a decimal mark where semicolons or tabs separate them."""
    text = read_text(path)
    commas_separate = not re.search(r"[;\t]", text)
    rows: list[list[float | None]] = []
    for number, line in enumerate(text.splitlines(), start=1):
        cells = re.findall(r'[^,"\s]+' if commas_separate else r'[^;"\s]+', line)
        values = [read_number(cell, "," if "," in cell else ".") for cell in cells]
        if None in values:
            raise InputError(f"{path}, row {number}: '{cells[values.index(None)]}' is not a number. Give numbers only.")
        if values and rows and len(values) != len(rows[0]):
            raise InputError(f"{path}, row {number} has {len(values)} numbers, but the first has {len(rows[0])}.")
        rows += [values] if values else []
    return np.array(rows, dtype=float)
