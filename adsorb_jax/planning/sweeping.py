"""Scoring every candidate of a grid into a sweep store."""

import time
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from jaxtyping import Array

from adsorb_jax.execution.chunks import map_chunks
from adsorb_jax.execution.programs import Effort, program
from adsorb_jax.execution.progress import Progress
from adsorb_jax.numerics.status import Accuracy, Status
from adsorb_jax.planning.plan import Plan, Verdict
from adsorb_jax.planning.space import Grid

if TYPE_CHECKING:
    from adsorb_jax.execution.store import SweepStore

_SECONDS_FOR_A_PART = 3.0
_MOST_ROWS_IN_A_PART = 2**20


def _screen_all(plan: Plan, candidates: Mapping[str, Array]) -> Verdict:
    return jax.vmap(lambda candidate: plan.score(candidate, Accuracy.SCREEN))(candidates)


def _score_all_exactly(plan: Plan, candidates: Mapping[str, Array]) -> Verdict:
    return jax.vmap(lambda candidate: plan.score(candidate, Accuracy.FULL))(candidates)


def score_candidates(plan: Plan, candidates: Mapping[str, np.ndarray], accuracy: Accuracy) -> Verdict:
    kernel = program(_screen_all if accuracy is Accuracy.SCREEN else _score_all_exactly, Effort.THOROUGH)
    return map_chunks(partial(kernel, jax.device_put(plan)), candidates, plan.chunk)


@dataclass
class Tally:
    """The best candidate so far, and how many candidates had each status."""

    value: float = -np.inf
    best: dict[str, Any] = field(default_factory=dict)
    statuses: Counter[str] = field(default_factory=Counter)
    reused: int = 0
    position: int = 0

    def add(self, start: int, columns: Mapping[str, Any]) -> None:
        codes, words = columns["status"]
        self.statuses += Counter(dict(zip(words, np.bincount(codes).tolist(), strict=False)))
        value = np.fmax.reduce(columns["value"])
        if value > self.value or (value == self.value and start < self.position):
            row = int(np.argmax(columns["value"] == value))
            self.value, self.position = float(value), start
            self.best = {
                name: column[1][column[0][row]] if isinstance(column, tuple) else float(column[row])
                for name, column in columns.items()
            }


def sweep_grid(
    plan: Plan, grid: Grid, accuracy: Accuracy, pair_names: list[str], store: "SweepStore", progress: Progress
) -> Tally:
    """Score the candidates that the store lacks. `pair_names` name the contests of a discrimination."""
    tally, gaps = Tally(), list(store.gaps(grid.size))
    for held, path in store.parts().items():
        tally.add(held.start, store.read_part(path))
        tally.reused += len(held)

    chunk = plan.chunk
    done, length = tally.reused, chunk
    progress("Sweeping", done, grid.size)
    for gap in gaps:
        start = gap.start
        while start < gap.stop:
            began, part = time.monotonic(), range(start, min(start + length, gap.stop))
            columns: dict[str, Any] = grid.columns(part)
            verdict = score_candidates(plan, columns, accuracy)
            columns |= {"value": verdict.value, "status": (verdict.status, [each.label for each in Status])}
            if pair_names:
                columns["pair"] = (verdict.contest, pair_names)
            store.write_part(part, columns)
            tally.add(start, columns)
            start, done = part.stop, done + len(part)
            progress("Sweeping", done, grid.size)
            # Parts grow until each takes a few seconds, which is all that an interruption can lose.
            paced = len(part) * _SECONDS_FOR_A_PART / max(time.monotonic() - began, 1e-6)
            length = max(int(min(paced, _MOST_ROWS_IN_A_PART)) // chunk, 1) * chunk
    return tally
