"""Numbers and users' words, made fit to print."""

import re
from collections.abc import Iterable
from itertools import pairwise

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")


def printable(text: str) -> str:
    """Text from a file, without the control characters that would steer a terminal."""
    return _CONTROL.sub(" ", text)


def number(value: float | None, digits: int = 4) -> str:
    if value is None:
        return "-"
    text = f"{value:.{digits}g}"
    return f"{float(text):.0f}" if "e+" in text and abs(value) < 1e6 else text


def with_error(value: float | None, error: float | None) -> str:
    """To the error's second digit."""
    if value is None or not error:
        return number(value)
    size, place = (int(f"{each:.1e}".partition("e")[2]) for each in (value, error))
    if -9 < place < 2 and size < 6:
        return f"{value:.{1 - place}f} ± {error:.{1 - place}f}"
    return f"{number(value, min(max(size - place + 2, 1), 7))} ± {number(error, 2)}"


def decimals(value: float | None, places: int) -> str:
    return "-" if value is None else f"{value:.{places}f}"


def percent(share: float) -> str:
    return f"{100 * share:g} %"


def amount(value: float | list[float], unit: str) -> str:
    values = value if isinstance(value, list) else [value]
    steps = [b - a for a, b in pairwise(values)]
    if len(steps) > 6 and max(steps) - min(steps) < 1e-6 * max(steps):
        return f"{number(values[0])} to {number(values[-1])} every {number(steps[0])} {unit}".strip()
    return f"{', '.join(map(number, values))} {unit}".strip()


def heading(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def joined(words: Iterable[str]) -> str:
    *others, last = words
    return f"{', '.join(others)} and {last}" if others else last
