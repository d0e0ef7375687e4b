"""Timing rivals side by side on a machine whose speed drifts."""

import time
from collections.abc import Callable, Mapping
from statistics import median
from typing import NamedTuple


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
