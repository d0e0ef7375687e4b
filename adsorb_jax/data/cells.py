"""Numbers as people type them, without guessing what 1,234 means."""

import math
import re
from collections.abc import Iterable
from typing import Literal

Mark = Literal[".", ","]

_OTHER: dict[Mark, Mark] = {".": ",", ",": "."}
_EXPONENT = r"(?:[eE][-+]?[0-9]+)?"
_PLAIN = {m: re.compile(rf"[-+]?(?:[0-9]+[{m}]?[0-9]*|[{m}][0-9]+){_EXPONENT}") for m in _OTHER}
_GROUPING = {m: re.compile(rf"[{other} \u00a0\u202f']") for m, other in _OTHER.items()}
_GROUPED = {
    m: re.compile(rf"[-+]?[1-9][0-9]{{0,2}}(?:{_GROUPING[m].pattern}[0-9]{{3}})+(?:[{m}][0-9]*)?") for m in _OTHER
}
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_FORMULA_SIGNS = ("=", "+", "-", "@")


class Stored(str):
    """The text of a number that was stored as one, so that no decimal mark is in doubt."""

    @classmethod
    def of(cls, value: float) -> "Stored":
        return cls(repr(float(value)).removesuffix(".0"))


def narrowed(text: str) -> str:
    """ASCII for the full-width digits and brackets of East Asian keyboards."""
    return text.translate(_FULL_WIDTH)


def read_number(cell: str, mark: Mark) -> float | None:
    """The cell's value if `mark` is the decimal mark, or None if it then is no finite number."""
    cell = cell.replace("−", "-")
    if not _PLAIN[mark].fullmatch(cell):
        if not _GROUPED[mark].fullmatch(cell):
            return None
        cell = _GROUPING[mark].sub("", cell)
    value = float(cell.replace(mark, "."))
    return value if math.isfinite(value) else None


def is_number(cell: str) -> bool:
    return read_number(cell, ".") is not None or read_number(cell, ",") is not None


def guarded(cell: str) -> str:
    """For a CSV file: text that a spreadsheet would run as a formula gets the apostrophe that keeps it text."""
    return f"'{cell}" if cell.lstrip().startswith(_FORMULA_SIGNS) and not is_number(cell) else cell


def unguarded(cell: str) -> str:
    return cell[1:] if cell[:1] == "'" and cell.startswith(_FORMULA_SIGNS, 1) else cell


def marks_shown(cells: Iterable[str]) -> frozenset[Mark]:
    """The decimal marks of the cells that can be read in one way only."""
    shown: set[Mark] = set()
    for cell in cells:
        for mark, other in _OTHER.items():
            proves = (
                mark not in shown and mark in cell and type(cell) is not Stored and read_number(cell, mark) is not None
            )
            if proves and read_number(cell, other) is None:
                shown.add(mark)
    return frozenset(shown)


def mark_beside_grouping(cells: Iterable[str], shown: frozenset[Mark]) -> Mark | None:
    """The only decimal mark shown, if a cell such as 1,303.8 also proves the other to part thousands."""
    for mark in shown if len(shown) == 1 else ():
        if any("." in cell and "," in cell and read_number(cell, mark) is not None for cell in cells):
            return mark
    return None


def readings(cell: str, shown: frozenset[Mark]) -> list[float]:
    """What the cell may mean in a table that shows these marks: no value, one, or two."""
    by_point = read_number(cell, ".")
    if by_point is not None and "," not in cell and "," not in shown:
        return [by_point]
    by_comma = read_number(cell, ",")
    if by_comma is not None and "." not in cell and shown == {","}:
        return [by_comma]
    return sorted({value for value in (by_point, by_comma) if value is not None})
