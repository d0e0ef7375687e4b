"""Cells that hold more than a number: an amount with its unit, a duration, a time of day, or the lack of a value."""

import datetime
import re
from collections.abc import Sequence
from itertools import pairwise

from adsorb_jax.data.cells import Stored
from adsorb_jax.model import units

# But not n.d. or <LOD, which say that the value is small.
MISSING = re.compile(r"#?n\.? ?/? ?a\.?|nan|null|none|missing|[-–—]+", re.IGNORECASE)

_PART = r"(?:[mµμunkcd]?(?:g|l|mol|eq)|[cd]?m[3³]?|min|h|s)"
# A short list, so that labels such as 2a are no amounts and never wait for pint.
UNIT = (
    rf"(?:[°º˚o] ?C|℃|degC|(?-i:[CK])|{_PART} ?(?:/ ?{_PART}|[ .·]{_PART}(?:\^?-1|⁻¹))|(?-i:[mµμun]?M)|pp[mb]|rpm|%"
    r"|(?-i:[kMh]?Pa)|m?bar|atm|torr|min(?:ute)?s?|h(?:ou)?rs?|sec(?:ond)?s?|days?|[mµμuk]g|[mµμu]?l|[cmµμ]m|(?-i:[ghs]))"
)
_AMOUNT = re.compile(rf"([-+−]?[0-9][0-9.,]*(?:e[-+]?[0-9]+)?)\s*({UNIT})", re.IGNORECASE)
_OF_TIME = re.compile(r"time|temp[os]\b|hora|dura|elapsed|clock|^t\b", re.IGNORECASE)
_DURATION = re.compile(r"(?:(\d+) days?, )?(\d+):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?(?: ?([AP])M)?")
_DATE = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d(\.\d+)?)?)?")
_FORMAT = re.compile(r"\b(h+:mm?(?:in)?(:ss?)?|m(?:m|in)?:s(?:s|ec)?)\b", re.IGNORECASE)
_DAY, _DAWN = 86_400.0, 6 * 3600.0


def unit_written(text: str) -> str | None:
    return "°C" if re.fullmatch(r"(?i)([°º˚o]|deg ?)? ?C|℃|celsius", text) else units.as_written(text)


def split_amount(cell: str) -> tuple[str, str] | None:
    """The number and the unit of a cell such as 50 mL."""
    found = _AMOUNT.fullmatch(cell) if len(cell) < 40 else None
    unit = found and unit_written(found[2])
    return (found[1], unit) if found and unit else None


def shared_unit(cells: Sequence[str]) -> str | None:
    """That of the first cell, if every cell but a zero is an amount of that kind."""
    first = None
    for cell in (each for each in cells if each and each != "0" and not MISSING.fullmatch(each)):
        amount = split_amount(cell)
        if amount is None or not units.compatible(amount[1], first := first or amount[1]):
            return None
    return first


def is_time(cell: str) -> bool:
    return ":" in cell and bool(_DURATION.fullmatch(cell) or _DATE.fullmatch(cell))


def _seconds(cell: str, without_hours: bool | None) -> float | None:
    if _DATE.fullmatch(cell):
        try:
            return (datetime.datetime.fromisoformat(cell) - datetime.datetime(1970, 1, 1)).total_seconds()
        except ValueError:
            return None
    found = _DURATION.fullmatch(cell)
    if found is None or (found[4] is None and without_hours is None and not found[5]):
        return 0.0 if cell == "0" else None
    days, first, second, third = (float((each or "0").replace(",", ".")) for each in found.groups()[:4])
    if found[4] is None and without_hours:
        return 60 * first + second
    hours = first % 12 + 12 * (found[5] == "P") if found[5] else first
    return days * _DAY + 3600 * hours + 60 * second + third


def elapsed(header: str, unit: str | None, cells: Sequence[str]) -> tuple[list[str], str, str | None] | None:
    """A column of times as numbers, with their unit and, for readings of a clock, the one that they count from."""
    filled = [each for each in cells if each and not MISSING.fullmatch(each)] if _OF_TIME.search(header) else []
    if not any(":" in each for each in filled):
        return None
    written = _FORMAT.search(header)
    unit = unit if unit and not written and units.compatible(unit, "min") else None
    without_hours = written[1][0] in "mM" if written else {"min": True, "h": False}.get(unit or "")
    found = [_seconds(each, without_hours) for each in filled]
    seconds = [each for each in found if each is not None]
    if len(seconds) < 0.8 * len(found):  # the others may be labels, or slips that the study will name
        return None
    dated = any(map(_DATE.fullmatch, filled))
    is_clock = dated or (seconds[0] >= _DAWN and max(seconds) < _DAY)
    if is_clock and not dated:
        days = [0]
        for before, after in pairwise(seconds):
            days.append(days[-1] + (before - after > _DAY / 2))
        seconds = [each + _DAY * day for each, day in zip(seconds, days, strict=True)]
    start, scale = min(seconds) * is_clock, units.conversion("s", unit).scale if unit else 1 / 60
    read = [cell for cell, each in zip(filled, found, strict=True) if each is not None]
    numbers = {cell: Stored.of(float(f"{(e - start) * scale:.12g}")) for cell, e in zip(read, seconds, strict=True)}
    return [numbers.get(each, each) for each in cells], unit or "min", read[seconds.index(start)] if is_clock else None
