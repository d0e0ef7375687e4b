"""Scoring every candidate of a grid into a sweep store."""

import time
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from adsorb_jax.execution.progress import EXPECTING, Progress, announce
from adsorb_jax.execution.store import SweepStore, in_bytes
from adsorb_jax.execution.workers import Workers
from adsorb_jax.numerics.status import Status
from adsorb_jax.planning.leaders import Leaders, Rows
from adsorb_jax.planning.scoring import ScoredPart, SweepJob, score_part
from adsorb_jax.planning.space import Grid

_SECONDS_FOR_A_PART = 3.0
_MOST_NUMBERS_IN_A_PART = 2**20  # of the design variables: 8 MB, which Dask sends without complaint
_SECONDS_TO_JUDGE_BY, _FEW_SECONDS = 1.0, 5.0


@dataclass
class SweepSummary:
    """The best candidate so far, and how many candidates had each status."""

    value: float = -np.inf
    best: dict[str, Any] = field(default_factory=dict)
    statuses: Counter[str] = field(default_factory=Counter)
    reused: int = 0
    position: int = 0

    def count(self, words: Sequence[str], counts: np.ndarray) -> None:
        self.statuses += Counter(dict(zip(words, counts.tolist(), strict=False)))

    def consider(self, start: int, columns: Mapping[str, Any]) -> None:
        value = np.fmax.reduce(columns["value"], initial=-np.inf)
        if value > self.value or (self.best and value == self.value and start < self.position):
            row = int(np.argmax(columns["value"] == value))
            self.value, self.position = float(value), start
            self.best = {
                name: column[1][column[0][row]] if isinstance(column, tuple) else float(column[row])
                for name, column in columns.items()
            }


class _AllRows:
    """Writes each part as it comes."""

    def __init__(self, store: SweepStore, variables: list[str], pair_names: list[str]) -> None:
        self.store, self.tally, self._variables = store, SweepSummary(), variables
        self.words = {"status": [each.label for each in Status]} | ({"pair": pair_names} if pair_names else {})

    def labelled(self, rows: Rows) -> dict[str, Any]:
        numbers = {name: rows[name] for name in (*self._variables, "value")}
        return numbers | {name: (rows[name], words) for name, words in self.words.items()}

    def resume(self) -> None:
        for held, path in self.store.parts().items():
            columns = self.store.read_part(path)
            self.tally.count(columns["status"][1], np.bincount(columns["status"][0]))
            self.tally.consider(held.start, columns)
            self.tally.reused += len(held)

    def add(self, part: range, scored: ScoredPart) -> None:
        self.store.write_part(part, columns := self.labelled(scored.rows))
        self.tally.count(self.words["status"], scored.statuses)
        self.tally.consider(part.start, columns)

    def finish(self) -> None:
        pass


class _BestRows:
    """Keeps one part, of the best among the first so many candidates, and replaces it every few seconds."""

    def __init__(self, top: int, plain: _AllRows) -> None:
        self.tally, self._plain, self._leaders = plain.tally, plain, Leaders(top)
        self._early: dict[int, tuple[range, ScoredPart]] = {}  # until the parts before them have come
        self._reached = self._saved = 0
        self._saved_at = -np.inf

    def resume(self) -> None:
        for held, path in self._plain.store.parts().items():
            columns: dict[str, Any] = self._plain.store.read_part(path)
            for name, words in self._plain.words.items():
                codes, own = columns[name]
                columns[name] = np.array([words.index(each) for each in own], np.int32)[codes]
            self._leaders.offer(columns)
            self.tally.statuses += Counter(self._plain.store.statuses_of(path))
            self.tally.reused = self._reached = self._saved = held.stop

    def add(self, part: range, scored: ScoredPart) -> None:
        self._early[part.start] = part, scored
        while self._reached in self._early:
            part, scored = self._early.pop(self._reached)
            self._leaders.offer(scored.rows)
            self.tally.count(self._plain.words["status"], scored.statuses)
            self._reached = part.stop
        if time.monotonic() - self._saved_at > _SECONDS_FOR_A_PART:
            self._save()

    def _save(self) -> None:
        if self._reached > self._saved:
            self._plain.store.write_best(self._reached, self._plain.labelled(self._leaders.best()), self.tally.statuses)
            self._saved, self._saved_at = self._reached, time.monotonic()

    def finish(self) -> None:
        self._save()
        self.tally.consider(0, self._plain.labelled(self._leaders.best()))


class _Pace:
    """Parts grow until each takes a few seconds, which is all that an interruption can lose."""

    def __init__(self, chunk: int, most: float, slots: int) -> None:
        self._chunk, self._length, self._most, self._slots = chunk, float(chunk), most, slots

    def learn(self, count: int, scored: ScoredPart) -> None:
        self._chunk = scored.chunk
        # The first candidates may be the cheapest, so a part grows only so much at once.
        self._length = count * min(_SECONDS_FOR_A_PART / max(scored.seconds, 1e-6), 256)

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


def in_words(seconds: float) -> str:
    if seconds < _FEW_SECONDS:
        return "a few seconds"
    units = (("days", 86400), ("hours", 3600), ("minutes", 60), ("seconds", 1))
    unit, size = next((unit, size) for unit, size in units if seconds >= 2 * size)
    return f"about {seconds / size:,.0f} {unit}"


class _Forecast:
    """States the time and the disk space, as soon as the first parts show the pace."""

    def __init__(self, count: int, space: int, workers: Workers, progress: Progress) -> None:
        self._count, self._space, self._workers, self._progress = count, space, workers, progress
        self._done, self._scoring, self._writing, self._stated = 0, 0.0, 0.0, False

    def learn(self, count: int, scoring: float, writing: float) -> None:
        if self._stated:
            return
        self._done, self._scoring, self._writing = self._done + count, self._scoring + scoring, self._writing + writing
        spent = max((self._scoring + self._writing) / self._workers.slots, self._writing)
        if (expected := spent * self._count / self._done) < _FEW_SECONDS or spent > _SECONDS_TO_JUDGE_BY:
            self._stated, space = True, in_bytes(self._space)
            announce(
                self._progress, f"{EXPECTING} {in_words(expected)} and {space} of disk for {self._count:,} candidates"
            )


def sweep_grid(
    job: SweepJob, grid: Grid, pair_names: list[str], store: SweepStore, workers: Workers, progress: Progress
) -> SweepSummary:
    """Score the candidates that the store lacks. `pair_names` name the model sets of a discrimination."""
    variables, gaps = job.indexing.names, list(store.gaps(grid.size))
    plain = _AllRows(store, variables, pair_names)
    keeper = _BestRows(job.top, plain) if job.top else plain
    keeper.resume()

    done, most = keeper.tally.reused, _MOST_NUMBERS_IN_A_PART
    chunk = job.prepare().size if gaps and workers.are_here else job.chunk
    pace = _Pace(chunk, job.indexing.longest_part(most) if job.top else most // len(variables), workers.slots)
    forecast = _Forecast(grid.size - done, store.bytes_to_come, workers, progress)
    tasks = ((part, (part, job.indexing.windows(grid, part))) for part in pace.parts(gaps))
    progress("Sweeping", done, grid.size)
    for part, scored in workers.map(score_part, job, tasks):
        began = time.monotonic()
        keeper.add(part, scored)
        forecast.learn(len(part), scored.seconds, time.monotonic() - began)
        pace.learn(len(part), scored)
        done += len(part)
        progress("Sweeping", done, grid.size)
    keeper.finish()
    return keeper.tally
