"""Levels of a design variable that are worked out a stretch at a time, because there may be too many to hold."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

SOBOL_BITS = 30  # SciPy's, which allow a thousand million points
_LOW_BITS = 15


class Levels(Protocol):
    def __len__(self) -> int: ...

    def __getitem__(self, rows: slice, /) -> np.ndarray: ...


@dataclass(frozen=True)
class Computed:
    count: int
    at: Callable[[int, int], np.ndarray]  # from a start to a stop

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, rows: slice) -> np.ndarray:
        return self.at(*rows.indices(self.count)[:2])


def _combined(directions: np.ndarray) -> np.ndarray:
    """For every number, the XOR of the directions that its bits pick."""
    table = np.zeros(1, np.int64)
    for each in directions[directions > 0]:  # those past the last point's number are zero
        table = np.concatenate([table, table ^ each])
    return table


def sobol_directions(count: int, dimensions: int) -> np.ndarray:
    """By bit and by dimension: a point is the XOR of those that the Gray code of its number picks."""
    from scipy.stats import qmc

    engine, directions = (
        qmc.Sobol(dimensions, scramble=False, bits=SOBOL_BITS),
        np.zeros((SOBOL_BITS, dimensions), np.int64),
    )
    for bit in range((count - 1).bit_length()):
        # Points go in the order of the Gray code, so each power of two differs from the one before by a direction.
        if skipped := 2**bit - engine.num_generated:
            engine.fast_forward(skipped)
        directions[bit] = (engine.random(1)[0] * 2**SOBOL_BITS).astype(np.int64) ^ directions[bit - 1]
    return directions


def sobol(count: int, dimensions: int) -> list[Callable[[int, int], np.ndarray]]:
    """Each coordinate of SciPy's unscrambled sequence. Its own way to a stretch walks past all the points before."""

    def coordinate(own: np.ndarray) -> Callable[[int, int], np.ndarray]:
        low, high = _combined(own[:_LOW_BITS]), _combined(own[_LOW_BITS:])

        def at(start: int, stop: int) -> np.ndarray:
            code = np.arange(start, stop)
            code ^= code >> 1
            return (low[code & (2**_LOW_BITS - 1)] ^ high[code >> _LOW_BITS]) / 2**SOBOL_BITS

        return at

    return [coordinate(each) for each in sobol_directions(count, dimensions).T]
