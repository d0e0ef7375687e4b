"""One job, many tasks: on this machine's cores, or on a Dask cluster's."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from contextlib import contextmanager
from itertools import islice
from typing import Any, Protocol

from adsorb_jax.execution import devices

Tasks = Iterable[tuple[Any, Any]]  # each is what the caller wants back with the result, and the task's argument


class Workers(Protocol):
    are_here: bool  # in this process

    @property
    def machines(self) -> int:
        """How many share the work, each with its own devices."""

    @property
    def slots(self) -> int:
        """How many tasks can run at once."""

    def map(self, function: Callable[[Any, Any], Any], job: Any, tasks: Tasks) -> Iterator[tuple[Any, Any]]:
        """`function(job, argument)` of each task, as they finish. Tasks are drawn only as slots come free."""


class Threads:
    are_here, machines = True, 1

    def __init__(self, *, wide: bool = False) -> None:
        self.slots = devices.threads(wide=wide)

    def map(self, function: Callable[[Any, Any], Any], job: Any, tasks: Tasks) -> Iterator[tuple[Any, Any]]:
        if self.slots == 1:
            yield from ((tag, function(job, argument)) for tag, argument in tasks)
            return
        pool, waiting = ThreadPoolExecutor(self.slots, "adsorb-jax", devices.keep_to_one_core), iter(tasks)
        running: dict[Any, Any] = {}
        function = devices.placed_alike(function)
        try:
            while True:
                # One more than can run, so that no thread idles while the caller handles a result.
                for tag, argument in islice(waiting, self.slots + 1 - len(running)):
                    running[pool.submit(function, job, argument)] = tag
                if not running:
                    return
                finished = wait(running, return_when=FIRST_COMPLETED).done.pop()
                yield running.pop(finished), finished.result()
        finally:
            pool.shutdown(cancel_futures=True)


@contextmanager
def workers_of(scheduler: Any) -> Iterator[Workers]:
    """`scheduler` is None for this machine, or else a Dask scheduler's address or a `distributed.Client`."""
    if scheduler is None:
        yield Threads(wide=True)
        return
    from adsorb_jax.execution.cluster import connected

    with connected(scheduler) as cluster:
        yield cluster
