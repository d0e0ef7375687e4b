"""Scoring every candidate of a grid into a sweep store."""

import time
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array

from adsorb_jax.execution.chunks import map_chunks
from adsorb_jax.execution.devices import chunk_for_devices, over_devices
from adsorb_jax.execution.programs import Effort, program
from adsorb_jax.execution.progress import Progress
from adsorb_jax.execution.workers import Workers
from adsorb_jax.model.kernel import COMPACT_LANES
from adsorb_jax.numerics.lanes import in_lanes
from adsorb_jax.numerics.status import Accuracy, Status
from adsorb_jax.planning.problem import CandidateScore, DesignProblem
from adsorb_jax.planning.space import Grid

if TYPE_CHECKING:
    from adsorb_jax.execution.store import SweepStore

_SECONDS_FOR_A_PART = 3.0
_MOST_NUMBERS_IN_A_PART = 2**20  # of the design variables: 8 MB, which Dask sends without complaint


def _scores(accuracy: Accuracy, plan: DesignProblem, candidates: Mapping[str, Array]) -> CandidateScore:
    score, count = partial(plan.score, accuracy=accuracy), len(next(iter(candidates.values())))
    if not all(each.model.model.compact for each in plan.predictors):
        return in_lanes(score, candidates)
    # A remainder would be compiled separately.
    lanes = max(each for each in range(1, max(COMPACT_LANES // plan.draws, 1) + 1) if count % each == 0)
    found = jax.lax.map(partial(in_lanes, score), jax.tree.map(lambda each: each.reshape(-1, lanes), candidates))
    return CandidateScore(*map(jax.numpy.ravel, found))


def _screen_all(plan: DesignProblem, candidates: Mapping[str, Array]) -> CandidateScore:
    return over_devices(partial(_scores, Accuracy.SCREEN), plan, candidates)


def _score_all_exactly(plan: DesignProblem, candidates: Mapping[str, Array]) -> CandidateScore:
    return over_devices(partial(_scores, Accuracy.FULL), plan, candidates)


KERNELS = {Accuracy.SCREEN: _screen_all, Accuracy.FULL: _score_all_exactly}


def score_candidates(plan: DesignProblem, candidates: Mapping[str, np.ndarray], accuracy: Accuracy) -> CandidateScore:
    kernel = partial(program(KERNELS[accuracy], Effort.THOROUGH), jax.device_put(plan))
    return map_chunks(kernel, candidates, chunk_for_devices(plan.chunk))


class _Scored(NamedTuple):
    verdict: CandidateScore
    seconds: float
    chunk: int  # the worker's, whose devices may differ from the caller's


def _score_part(job: tuple[DesignProblem, Accuracy], candidates: Mapping[str, np.ndarray]) -> _Scored:
    began, (plan, accuracy) = time.monotonic(), job
    verdict = score_candidates(plan.for_sweeps() if jax.default_backend() == "cpu" else plan, candidates, accuracy)
    return _Scored(verdict, time.monotonic() - began, chunk_for_devices(plan.chunk))


@dataclass
class SweepSummary:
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


class _Pace:
    """Parts grow until each takes a few seconds, which is all that an interruption can lose."""

    def __init__(self, chunk: int, variables: int, slots: int) -> None:
        self._chunk, self._length, self._slots = chunk, float(chunk), slots
        self._most = _MOST_NUMBERS_IN_A_PART // variables

    def learn(self, scored: _Scored) -> None:
        self._chunk = scored.chunk
        self._length = len(scored.verdict.value) * _SECONDS_FOR_A_PART / max(scored.seconds, 1e-6)

    def parts(self, gaps: Sequence[range]) -> Iterator[range]:
        """Whole chunks, so that a candidate has the same neighbours however the sweep is cut up."""
        left = sum(map(len, gaps))
        for gap in gaps:
            start = gap.start
            while start < gap.stop:
                # Towards the end they shrink again, so that the workers finish together.
                length = min(self._length, self._most, left / (2 * self._slots - 1))
                part = range(start, min(start + max(int(length) // self._chunk, 1) * self._chunk, gap.stop))
                start, left = part.stop, left - len(part)
                yield part


def sweep_grid(
    plan: DesignProblem,
    grid: Grid,
    accuracy: Accuracy,
    pair_names: list[str],
    store: "SweepStore",
    workers: Workers,
    progress: Progress,
) -> SweepSummary:
    """Score the candidates that the store lacks. `pair_names` name the model sets of a discrimination."""
    tally, gaps = SweepSummary(), list(store.gaps(grid.size))
    for held, path in store.parts().items():
        tally.add(held.start, store.read_part(path))
        tally.reused += len(held)

    pace, done = _Pace(chunk_for_devices(plan.chunk), sum(map(len, grid.factors)), workers.slots), tally.reused
    tasks = (((part, candidates), candidates) for part in pace.parts(gaps) for candidates in [grid.columns(part)])
    progress("Sweeping", done, grid.size)
    for (part, candidates), scored in workers.map(_score_part, (plan, accuracy), tasks):
        verdict = scored.verdict
        columns = candidates | {"value": verdict.value, "status": (verdict.status, [each.label for each in Status])}
        if pair_names:
            columns["pair"] = (verdict.model_set, pair_names)
        store.write_part(part, columns)
        tally.add(part.start, columns)
        pace.learn(scored)
        done += len(part)
        progress("Sweeping", done, grid.size)
    return tally
