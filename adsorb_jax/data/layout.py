"""Finding the table in a grid of cells: its header, its units, and the titles and notes around it."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from itertools import groupby, islice
from typing import NamedTuple

import numpy as np

from adsorb_jax.data.amounts import split_amount
from adsorb_jax.data.cells import Mark, is_number, mark_beside_grouping, marks_shown
from adsorb_jax.data.recognition.settings import LEVEL
from adsorb_jax.data.summaries import STATISTIC
from adsorb_jax.data.table import Table, tidy
from adsorb_jax.errors import InputError, Notice, listing
from adsorb_jax.model import units

Records = Sequence[list[str]]

MOST_ROWS = 5_000_000
SEEN = 200  # rows that show the layout, which leaves room for a title and an instrument's notes

_COMMENT = re.compile(r"#(\s|[a-z]|$)")  # but not a label such as #3, or an error such as #N/A
_NO_VALUE = re.compile(r"[<>≤≥#].*|n\.? ?/?[adq]\.?|nan|[bl]?[ld]o?[dql]|-+|.*\d.{0,8}", re.IGNORECASE)
_DESORPTION = re.compile(r"\W*(desorption|dessor[cç][aã]o|des)\b( (data|branch|isotherm|curve))?\W*", re.IGNORECASE)
_REPLICATE = re.compile(rf"(r|rep\w*|trial|run|ensaio|test\w*)\W*\d{{1,2}}|{STATISTIC}", re.IGNORECASE)


class HeaderSearch(NamedTuple):
    """What shows the header: `names` that it should hold, and others that `knows` can tell. `rows` bound the table."""

    names: Collection[str]
    knows: Callable[[str], bool] | None = None
    rows: range | None = None

    def within(self, records: Iterable[list[str]]) -> Iterator[list[str]]:
        """Rows before the table are blanked, so that the others keep their numbers."""
        rows = self.rows or range(MOST_ROWS + 1)
        return (record if index in rows else [] for index, record in enumerate(islice(records, rows.stop)))

    @property
    def start(self) -> int:
        return self.rows.start if self.rows else 0


class Layout(NamedTuple):
    """`merit` compares the readings of one file."""

    header: int | None
    first: int  # the row after the header, or the first of numbers
    log_efficiency: tuple[float, ...]


def _numeric_columns(rows: Records) -> list[int]:
    columns = range(max(map(len, rows), default=0))
    filled = [[row[column] for row in rows if column < len(row) and row[column]] for column in columns]
    return [column for column, cells in enumerate(filled) if 2 * sum(map(is_number, cells)) > len(cells)]


def _over(record: list[str], columns: Sequence[int]) -> list[str]:
    return [record[column] for column in columns if column < len(record) and record[column]]


def _bare(cell: str) -> str:
    return cell[1:-1].strip() if re.fullmatch(r"\([^()]*\)|\[.*\]", cell) else cell


def _holds_units(record: list[str], numeric: Sequence[int]) -> bool:
    cells = [cell for cell in _over(record, numeric) if cell.strip("-–()[] ") and not _REPLICATE.fullmatch(cell)]
    if not cells or any(map(is_number, cells)):
        return len(_over(record, numeric)) > 1 and set(_over(record, numeric)) in ({"-"}, {"–"}, {"(-)"}, {"[-]"})
    labelled = sum(bool(each.strip("-–")) for each in record) > 1
    is_dashed = len(_over(record, numeric)) > 1 and not labelled
    if len(cells) == 1 and cells[0] == _bare(cells[0]) and (labelled or len(cells[0]) == 1) and not is_dashed:
        return False  # as likely a series, or a run not yet made, with a label that happens to be a unit
    return 2 * sum(cell != _bare(cell) or units.as_written(cell) is not None for cell in cells) > len(cells)


def _names_replicates(record: list[str], numeric: Sequence[int]) -> bool:
    cells = _over(record, numeric)
    return sum(bool(_REPLICATE.fullmatch(cell)) for cell in cells) > 1 and not any(map(is_number, cells))


def _block(records: Records) -> list[int]:
    """The longest stretch of rows of numbers that no row of several words breaks."""
    counts = [0 if row and _COMMENT.match(row[0]) else sum(map(is_number, row)) for row in records]
    least = min(max(counts, default=0), 2) or 1
    breaks = np.cumsum([not count and sum(map(bool, row)) > 1 for count, row in zip(counts, records, strict=True)])
    stretches = [list(rows) for _, rows in groupby((i for i, n in enumerate(counts) if n >= least), breaks.__getitem__)]
    # The first of several tables is the one that a reader sees; a row or two of numbers is a note.
    return next((each for each in stretches if len(each) > 2), max(stretches, key=len, default=[]))


def _by_shape(records: Records) -> Layout:
    block = _block(records)
    if not block:
        worded = [sum(bool(cell) for cell in row) for row in records]
        header = worded.index(max(worded, default=0)) if records else 0
        return Layout(header, header + 1, (0, 0, max(worded, default=0)))
    rows = [records[index] for index in block]
    numeric, top = _numeric_columns(rows), rows[0]
    cells = [cell for row in rows for cell in row if cell]
    log_efficiency = (min(len(numeric), 2), sum(map(is_number, cells)) / len(cells), len(numeric))

    def titles(record: list[str]) -> bool:
        return 2 * sum(not is_number(cell) for cell in _over(record, numeric)) >= len(numeric) + (len(numeric) == 2)

    def heads(record: list[str]) -> bool:
        cells = _over(record, numeric)
        return titles(record) or (len(cells) > 1 and not any(map(is_number, cells)))

    # A header may hold numbers: a plate's columns, or the temperatures of several series.
    counted = [cell for cell in top if is_number(cell)]
    if len(counted) > 3 and counted == [str(each + 1) for each in range(len(counted))]:
        return Layout(block[0], block[0] + 1, log_efficiency)
    above = [index for index in reversed(range(block[0])) if heads(records[index])]
    if not above:
        bare = all(map(is_number, _over(top, numeric)))
        return Layout(None, block[0], log_efficiency) if bare else Layout(block[0], block[0] + 1, log_efficiency)
    header = above[0]
    for higher in above[1:3]:
        lower = records[header]
        if higher == header - 1 and (
            _holds_units(lower, numeric)
            or _names_replicates(lower, numeric)
            or (not lower[0] and _names_curves(records[higher], lower))
        ):
            header = higher
    return Layout(header, header + 1, log_efficiency)


def find_layout(records: Records, search: HeaderSearch) -> Layout:
    header, first, log_efficiency = _layout(records[search.start : search.start + SEEN], search)
    return Layout(None if header is None else search.start + header, search.start + first, log_efficiency)


def _layout(records: Records, search: HeaderSearch) -> Layout:
    """The header is the row with the most names that are sought, or else the one over the numbers."""
    folded = {tidy(name).casefold() for name in search.names}
    for row in (row for row in records if search.knows and not any(map(is_number, row))):
        known = [cell for cell in row if cell and search.knows and search.knows(cell)]
        folded |= {cell.casefold() for cell in known if len(known) > 1}
    shaped = _by_shape(records)

    def log_efficiency(index: int) -> tuple[int, bool, int]:
        words = sum(bool(cell) and not cell[0].isdigit() for cell in records[index])
        return len(folded & {cell.casefold() for cell in records[index]}), index == shaped.header, words

    best = max(range(len(records)), key=log_efficiency, default=None)
    if best is None or not log_efficiency(best)[0]:
        return shaped._replace(log_efficiency=(0, *shaped.log_efficiency))
    return Layout(best, best + 1, (log_efficiency(best)[0], *shaped.log_efficiency))


def _numbered(headers: list[str], record: list[str]) -> list[str]:
    """1, 2, 3 or A, B, C under each merged header, and nothing under the others, become R1, R2, R3."""
    starts = [column for column, cell in enumerate(headers) if cell]
    named = record[: starts[0]] if starts else record
    for start, stop in zip(starts, [*starts[1:], len(record)], strict=False):
        cells = record[start:stop]
        count = sum(map(bool, cells))
        if count and (count == 1 or "".join(cells[:count]).upper() not in ("123456789"[:count], "ABCDEFGHI"[:count])):
            return record
        named = named + [f"R{place + 1}" if cell else "" for place, cell in enumerate(cells)]
    return named


def _names_curves(headers: list[str], record: list[str]) -> bool:
    """Whether a row holds 25 °C, 35 °C and so on under one merged header, and nothing under the first."""
    cells = [(column, cell) for column, cell in enumerate(record) if cell]
    merged = sum(not "".join(headers[column : column + 1]) for column, _ in cells)
    if len(cells) < 2 or not merged or cells[0][0] <= next((c for c, each in enumerate(headers) if each), 0):
        return False
    if all(is_number(each) for _, each in cells):
        return merged == len(cells) - 1 and len({each for _, each in cells}) == len(cells)
    return all(
        LEVEL.fullmatch(e) or not (is_number(e) or _REPLICATE.fullmatch(e) or units.as_written(_bare(e)))
        for _, e in cells
    )


def _with_replicates(headers: list[str], record: list[str], every: bool) -> tuple[list[str], list[str]]:
    """Headers for the columns under one merged cell, and what else the row holds."""
    named, rest, stem = [], [], ""
    for column, cell in enumerate(record + [""] * (len(headers) - len(record))):
        own = headers[column] if column < len(headers) else ""
        stem, tagged = own or stem, bool(cell if every else _REPLICATE.fullmatch(cell))
        named.append(f"{stem} {cell}" if tagged else own)
        rest.append("" if tagged else cell)
    return named, rest


def _note(record: list[str], numeric: Sequence[int], below_the_numbers: bool) -> bool:
    """Words where numbers belong, and nothing else. One that may stand for a value is no note."""
    filled, over = [cell for cell in record if cell], _over(record, numeric)
    if len(record) < 2 or not over or any(map(is_number, filled)):
        return False
    return (len(filled) == 1 or below_the_numbers) and not all(map(_NO_VALUE.fullmatch, over))


def _adsorptive(titles: Records) -> str | None:
    text = "\n".join(" ".join(filter(None, row)) for row in titles)
    named = re.search(r"(?i)\b(?:adsorptive|adsorbate|analysis gas)\b[:=\s]+(\w+)", text)
    found = named or re.search(r"(?i)\b(N2|N₂|nitrogen|argon|krypton|CO2|water vapou?r)\b", text)
    return found[1] if found else None


def tabulate(records: Records, layout: Layout, source: str, decimal: Mark | None, delimiter: str = "") -> Table:
    """`delimiter` is that of a text file, where a stray one shifts the cells after it."""
    if not any(map(any, records[layout.header or 0 :])):
        raise InputError(f"{source} is empty. It needs a header row and a row for each measurement.")
    first, sample = layout.first, records[layout.first : layout.first + SEEN]
    numeric = _numeric_columns([row for row in sample if any(map(is_number, row))])
    if layout.header is None:
        headers = [f"column {each + 1}" for each in range(len(records[first]))]
    else:
        headers = list(records[layout.header])
    stated: list[str] = []
    amounts = {column for row in sample[-3:] for column, cell in enumerate(row) if split_amount(cell)}
    with_units = sorted({*numeric, *amounts})
    for record in records[first : first + 2] if layout.header is not None else ():
        record = _numbered(headers, record)
        curves = _names_curves(headers, record)
        if replicates := curves or _names_replicates(record, numeric):
            headers, record = _with_replicates(headers, record, curves)
        if not stated and _holds_units(record, with_units):
            stated = [_bare(cell).strip("-–") if column in with_units else "" for column, cell in enumerate(record)]
        elif not replicates:
            break
        first += 1
    room = len(headers)
    while not headers[-1] and len(headers) > 1:
        headers.pop()
    named = width = len(headers)

    last = next((index for index in reversed(range(len(records))) if any(map(is_number, records[index]))), -1)
    rows, numbers, left_out, notes = list[list[str]](), [], {}, []
    for index, record in enumerate(records[first:], start=first):
        if not any(record):
            continue
        if rows and index < last and sum(map(bool, record)) == 1 and _DESORPTION.fullmatch("".join(record)):
            message = f"{source}: the desorption branch, from row {index + 1} on, is left out."
            if any(each[:named] == headers for each in records[index : index + 5]):
                message += f" To fit it instead, give --rows {index + 1}-{last + 1}."
            notes.append(Notice("rows_left_out", message))
            break
        record = record + [""] * (named - len(record))
        if _COMMENT.match(record[0]) or _note(record, numeric, index > last):
            left_out[index + 1] = f"{index + 1} ('{next(filter(None, record))[:30]}')"
            continue
        if any(record[named:]):
            padded, worded = len(record) <= room, not any(map(is_number, record[named:]))
            worded |= padded and not is_number(record[named])  # a block that stands beside the table
            if delimiter and not ((padded and worded) if delimiter == "," else (padded or worded)):
                raise InputError(
                    f"{source}, row {index + 1} has {len(record)} cells under {named} headers. "
                    f"Put quotation marks around any cell that contains '{delimiter}', or give the column a header."
                )
            width = max(width, 1 + max(column for column, cell in enumerate(record) if cell))
        rows.append(record)
        numbers.append(index + 1)
    if width > named:
        headers, rows = headers + [""] * (width - named), [row + [""] * (width - len(row)) for row in rows]
    if worded_rows := [each for each in left_out.values() if not re.search(r"'[-=_*]+'", each)]:
        notes.append(Notice("rows_left_out", f"{source}: rows of text are left out: {listing(worded_rows, 1000)}."))
    above = next(filter(any, reversed(records[: layout.header or 0][-2:])), list[str]())
    shown = marks_shown(cell for row in rows for cell in row)
    return Table(
        source,
        tuple(headers),
        rows,
        np.array(numbers, dtype=int),
        decimal or mark_beside_grouping((cell for row in rows for cell in row), shown),
        shown,
        tuple([*stated, *[""] * width][:width]) if stated else (),
        tuple(notes),
        captions=tuple("" if _REPLICATE.fullmatch(each) or re.fullmatch(r"\d", each) else each for each in above),
        rows_of_text=frozenset(left_out),
        is_grid=True,
        adsorptive=_adsorptive(records[: layout.header or 0]),
    ).with_units_of_cells()
