"""CSV and its relatives. The standard library reads them; importing pandas would add a second to every command."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from adsorb_jax.data.amounts import split_amount
from adsorb_jax.data.cells import Mark, read_number, unguarded
from adsorb_jax.data.layout import MOST_ROWS, SEEN, HeaderSearch, find_layout, tabulate
from adsorb_jax.data.table import Table, tidy
from adsorb_jax.data.text import read_text
from adsorb_jax.errors import InputError

_DELIMITERS = ",;\t|"
_BETWEEN_WORDS = re.compile(r'"[^"]*"|[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]]\S*)?|\S+')  # a unit stays with its name


def _records(text: str, delimiter: str) -> Iterator[list[str]]:
    if delimiter == " ":
        for line in text.split("\n"):
            yield [
                tidy(cell.strip('"')) for cell in (_BETWEEN_WORDS.findall(line) if len(line) < 2000 else line.split())
            ]
        return
    for record in csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True):
        yield [unguarded(tidy(cell)) for cell in record]


def read_delimited(text: str, path: Path, search: HeaderSearch, decimal: Mark | None) -> Table:
    if text.count("\n") > MOST_ROWS:
        raise InputError(f"{path} has more than the limit of {MOST_ROWS:,} rows. Keep only those that you need.")
    head = text if len(text) < 100_000 or search.start else text[:100_000].rpartition("\n")[0]
    try:
        heads = {each: islice(search.within(_records(head, each)), search.start + SEEN) for each in _DELIMITERS + " "}
        layouts = {each: find_layout(list(records), search) for each, records in heads.items()}
        delimiter = max(_DELIMITERS, key=lambda each: layouts[each].log_efficiency)
        # Spaces part the cells only where nothing else does.
        if (
            layouts[" "].log_efficiency[:2] > layouts[delimiter].log_efficiency[:2]
            and layouts[delimiter].log_efficiency[1] < 2 <= layouts[" "].log_efficiency[1]
            and not any(len(row) > 1 and any(map(split_amount, row)) for row in islice(_records(head, delimiter), SEEN))
        ):
            delimiter = " "
        records = list(search.within(_records(text, delimiter)))
    except csv.Error as error:
        raise InputError(f"{path} is not a CSV table ({error}). Look for an unclosed quotation mark.") from error
    layout = layouts[delimiter]
    table = tabulate(records, layout, str(path), decimal, delimiter)
    for number, record in enumerate(records[layout.first :] if '"' in text else (), start=layout.first + 1):
        if any("\n" in cell and cell.count(delimiter) >= len(table.headers) - 1 for cell in record):
            raise InputError(f"{path}, row {number}: a quotation mark swallows the rows below. Close or remove it.")
    for row, number in zip(table.rows, table.row_numbers, strict=True) if delimiter == " " else ():
        if not all(row):
            raise InputError(f"{path}, row {number}: spaces cannot show which cell is empty. Save the file as CSV.")
    return table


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
