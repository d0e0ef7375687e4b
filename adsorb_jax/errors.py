"""What can go wrong, and how it is put to the user."""

import difflib
from collections.abc import Iterable
from dataclasses import dataclass


class AdsorbError(Exception):
    """Base of the errors whose message is written for the user."""


class InputError(AdsorbError, ValueError):
    """The study, the data or an argument is at fault. The commands exit with status 2."""


class ComputationError(AdsorbError, RuntimeError):
    """The input is valid, but nothing could be computed from it. The commands exit with status 1."""


@dataclass(frozen=True)
class Notice:
    """A warning that travels with a result. Programs test `code`; people read `message`."""

    code: str
    message: str


def listing(items: Iterable[object], most: int = 12) -> str:
    """Items joined for a message, cut short when there are many."""
    words = [str(item) for item in items]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def suggest(word: str, choices: Iterable[str]) -> str:
    """The remedy for an unknown word: its nearest match, and what else is allowed."""
    by_folded = {choice.casefold(): choice for choice in choices}
    if not by_folded:
        return "Nothing is allowed here."
    nearest = difflib.get_close_matches(word.casefold(), by_folded, n=1)
    guess = f"Did you mean '{by_folded[nearest[0]]}'? " if nearest else ""
    return f"{guess}Choose from: {listing(by_folded.values(), most=30)}."
