"""Timing rivals side by side on a machine whose speed drifts."""

import time
from collections.abc import Callable, Mapping
from statistics import median
from typing import NamedTuple

import numpy as np

ACCURACY = 0.03  # of the D criterion, on every candidate checked
TOLERANCES = (0.3, 0.1, 0.03, 0.01, 3e-3, 1e-3, 3e-4, 1e-4, 1e-5, 1e-6)


def cheapest(peer: Callable[[float], np.ndarray], converged: np.ndarray) -> float:
    """The loosest tolerance at which a peer meets the accuracy."""
    return next(each for each in TOLERANCES if np.abs(peer(each) - converged).max() <= ACCURACY)


class Seconds(NamedTuple):
    cpu: float  # of every thread
    wall: float


def timed(work: Callable[[], object]) -> Seconds:
    cpu, wall = time.process_time(), time.perf_counter()
    work()
    return Seconds(time.process_time() - cpu, time.perf_counter() - wall)


def in_turns(rivals: Mapping[str, Callable[[], object]], rounds: int = 7) -> dict[str, Seconds]:
    """Each rival's median time. They take turns, so that a slow spell falls on all alike."""
    laps = [{name: timed(work) for name, work in rivals.items()} for _ in range(rounds)]
    return {name: Seconds(*map(median, zip(*(lap[name] for lap in laps), strict=True))) for name in rivals}
