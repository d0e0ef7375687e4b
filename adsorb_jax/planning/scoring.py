"""The kernel that scores many candidates, and one task's stretch of a grid passing through it."""

import threading
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from itertools import chain, pairwise
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Int

from adsorb_jax.execution import devices
from adsorb_jax.execution.programs import Effort, program
from adsorb_jax.execution.progress import labels, name_model
from adsorb_jax.execution.spreading import Spread
from adsorb_jax.model.kernel import COMPACT_LANES, is_dear
from adsorb_jax.numerics.kernels import Kernels
from adsorb_jax.numerics.lanes import in_lanes
from adsorb_jax.numerics.status import Accuracy, Status
from adsorb_jax.planning.indexing import Indexing, Windows, candidates_at
from adsorb_jax.planning.leaders import Leaders, Rows, Shortlist, joined, shortlisted, taken
from adsorb_jax.planning.problem import CandidateScore, DesignProblem

# A candidate that needs no time steps costs about as much as Python's share of an ordinary chunk. So a long sweep of
# them has longer chunks, which a CPU takes a cacheful at a time.
_LONG_SWEEP, _LONG_CHUNK, _LANES_OF_A_LONG_CHUNK = 2**19, 2**16, 2**12

_PREPARING = threading.Lock()


def _scores(accuracy: Accuracy, plan: DesignProblem, candidates: Mapping[str, Array]) -> CandidateScore:
    count, lanes = len(next(iter(candidates.values()))), None
    if all(each.model.model.compact for each in plan.predictors):
        # A remainder would be compiled separately.
        lanes = max(each for each in range(1, max(COMPACT_LANES // plan.draws, 1) + 1) if count % each == 0)
    elif count == _LONG_CHUNK and not Kernels.on_cards():
        lanes = _LANES_OF_A_LONG_CHUNK
    return CandidateScore(*in_lanes(partial(plan.score, accuracy=accuracy), candidates, lanes))


def _screen_all(plan: DesignProblem, candidates: Mapping[str, Array]) -> CandidateScore:
    return _scores(Accuracy.SCREEN, plan, candidates)


def _score_all_exactly(plan: DesignProblem, candidates: Mapping[str, Array]) -> CandidateScore:
    return _scores(Accuracy.FULL, plan, candidates)


KERNELS = {Accuracy.SCREEN: _screen_all, Accuracy.FULL: _score_all_exactly}


def spread_of(plan: DesignProblem, variables: list[str], accuracy: Accuracy, count: int, chunk: int = 0) -> Spread:
    """For a job of `count` candidates. A CPU takes the plan's own chunk of them, unless another is given."""
    example = dict.fromkeys(variables, np.zeros(1))
    return Spread(KERNELS[accuracy], plan, example=example, count=count, chunk=chunk or plan.chunk)


def score_candidates(plan: DesignProblem, candidates: Mapping[str, np.ndarray], accuracy: Accuracy) -> CandidateScore:
    count = len(next(iter(candidates.values())))
    found: CandidateScore = spread_of(plan, list(candidates), accuracy, count).map(dict(candidates))
    return found


class ScoredPart(NamedTuple):
    rows: Rows  # all of them, or the best
    statuses: Int[np.ndarray, " statuses"]  # how many candidates had each
    seconds: float
    chunk: int  # the worker's, whose devices may differ from the caller's


@dataclass
class SweepJob:
    """What every task of a sweep shares. `count` is about how many candidates each machine will score."""

    plan: DesignProblem
    accuracy: Accuracy
    indexing: Indexing
    count: int
    top: int | None
    has_pairs: bool
    _spread: Spread | None = field(default=None, init=False)

    @property
    def chunk(self) -> int:
        """A CPU's."""
        models = [each.model.model for each in self.plan.predictors]
        is_cheap = not (self.plan.heavy or self.plan.rivals or any(is_dear(each) or each.chunk for each in models))
        return _LONG_CHUNK if is_cheap and self.indexing.size >= _LONG_SWEEP else self.plan.chunk

    def prepare(self) -> Spread:
        """Compile, on the machine that does the work."""
        with _PREPARING:
            if self._spread is None:
                plan = self.plan if devices.place(wide=True).on_cards else self.plan.for_sweeps()
                for own, tuned in zip(self.plan.predictors, plan.predictors, strict=True):
                    name_model(tuned.model.model, labels.get(id(own.model.model), "the model"))
                spread = spread_of(plan, self.indexing.names, self.accuracy, self.count, self.chunk)
                spread.narrowing(spread.kernel)
                self._spread = spread
            return self._spread

    def _chunks(self, part: range, windows: Windows, lanes: int) -> Iterator[Callable[[], tuple[Rows, np.ndarray]]]:
        """Each is on its way when it is drawn, and gives its rows and statuses when it is called."""
        spread = self.prepare()
        size, place = lanes * len(spread.place.devices), spread.place
        offsets = jax.device_put(spread.dealt(np.arange(size, dtype=np.int32)), place.sharding(split=True))
        layout, kernel = self.indexing.layout(size), spread.kernel(lanes)
        make = program(candidates_at, Effort.MODERATE, place).compiled(
            layout, self.indexing.numbers(windows, part[:size], size), offsets
        )

        def whole(rows: Mapping[str, Array], count: int) -> tuple[Rows, np.ndarray]:
            found = {name: spread.gathered(column)[:count] for name, column in rows.items()}
            failed = found["status"][found["status"] != Status.OK.value]
            return found, np.append(count - len(failed), np.bincount(failed, minlength=len(Status))[1:])

        def reduced(found: Any) -> tuple[Rows, np.ndarray]:
            places, rows, statuses = jax.device_get(found)
            return taken(rows, np.argsort(places)), statuses.sum(axis=0)

        for start in range(0, len(part), size):
            own = part[start : start + size]
            candidates = make(self.indexing.numbers(windows, own, size), offsets)
            value, status, pair = kernel(candidates)
            rows = {**candidates, "value": value, "status": status} | ({"pair": pair} if self.has_pairs else {})
            if self.top and place.on_cards:
                reduce = program(shortlisted, Effort.MODERATE, place)
                yield partial(reduced, reduce(Shortlist(min(self.top, lanes)), len(own), (offsets, rows)))
            else:
                yield partial(whole, rows, len(own))

    def _scored(self, part: range, windows: Windows, lanes: int) -> ScoredPart:
        leaders, pieces, statuses = Leaders(self.top) if self.top else None, list[Rows](), np.zeros(len(Status), int)
        chunks = self._chunks(part, windows, lanes)
        first = next(chunks)
        began = time.monotonic()  # with everything compiled
        # The next chunk is on its way before this one is read, so the device never waits for Python.
        for finished, _ in pairwise(chain([first], chunks, [first])):
            rows, counts = finished()
            statuses += counts
            (leaders.offer if leaders else pieces.append)(rows)
        rows = leaders.best() if leaders else joined(pieces)
        return ScoredPart(rows, statuses, time.monotonic() - began, self.prepare().size)


def score_part(job: SweepJob, task: tuple[range, Windows]) -> ScoredPart:
    return job.prepare().narrowing(partial(job._scored, *task))
