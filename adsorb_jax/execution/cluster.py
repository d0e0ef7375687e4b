"""Workers on Dask distributed. Results come back to the caller, so they need share no disk with it."""

import hashlib
import pickle
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from typing import Any

from adsorb_jax.errors import AdsorbError, ComputationError, InputError
from adsorb_jax.execution import cache, devices, pool, progress
from adsorb_jax.execution.workers import Tasks

try:
    import cloudpickle
    import distributed
except ImportError as error:
    raise InputError("A scheduler needs Dask. Install adsorb-jax with its extra: pip install '.[dask]'") from error

_SECONDS_TO_CONNECT = 10
_SECONDS_BETWEEN_COUNTS = 1.0  # of the workers, while no task ends
_JOBS_KEPT = 4

_OPENING = threading.Lock()
_RUNNING = threading.Semaphore(pool.PROGRAMS_AT_ONCE)
_JOBS: dict[str, tuple[Callable[[Any, Any], Any], Any]] = {}


def _work(packed: bytes, name: str, source: bytes, device: devices.DeviceChoice, argument: Any) -> Any:
    """On a worker. A job is unpacked once, or the user's functions in it would be new each time, and compiled anew."""
    if source != cache.source_digest():
        raise ComputationError("A worker has another version of adsorb-jax. Install this one on every machine.")
    with _OPENING:
        if name not in _JOBS:
            _JOBS[name] = pickle.loads(packed)
        function, job = _JOBS[name]
        for old in list(_JOBS)[:-_JOBS_KEPT]:
            del _JOBS[old]
    devices.keep_to_one_core()
    with _RUNNING, devices.chosen(device):
        return function(job, argument)


class Cluster:
    are_here = False

    def __init__(self, client: distributed.Client) -> None:
        self._client = client

    @property
    def machines(self) -> int:
        return max(len(self._client.nthreads()), 1)

    @property
    def slots(self) -> int:
        """Workers come and go. With none yet, as in a queue of SLURM's, a task waits for the first."""
        return max(sum(self._client.nthreads().values()), 1)

    def _one_finished(self, futures: list[Any]) -> Any:
        """Silence would look like a hang, so it says when there is nobody to do the work."""
        address = getattr(self._client.scheduler, "address", "its address")
        news, told = f"{progress.WAITING} for a worker to join the scheduler at {address}", False
        try:
            while True:
                with suppress(TimeoutError), self._client.as_current():
                    return distributed.wait(futures, _SECONDS_BETWEEN_COUNTS, "FIRST_COMPLETED").done.pop()
                if told == bool(self._client.nthreads()):
                    progress.listener.get()(news, int(told), 1)
                    told = not told
        finally:
            if told:
                progress.listener.get()(news, 1, 1)

    def map(self, function: Callable[[Any, Any], Any], job: Any, tasks: Tasks) -> Iterator[tuple[Any, Any]]:
        try:
            packed = cloudpickle.dumps((function, job))
        except Exception as error:  # the user's function can hold anything
            raise InputError(f"The model cannot be sent to a worker ({error}). Put it in a package.") from error
        name, source = hashlib.sha256(packed).hexdigest(), cache.source_digest()
        running: dict[Any, Any] = {}
        waiting, device = iter(tasks), devices.asked()
        try:
            # A task and not scattered data, so that the scheduler can make it again when its worker is lost.
            shared = self._client.submit(bytes, packed, pure=False)
            while True:
                for tag, argument in islice(waiting, max(2 * self.slots - len(running), 0)):
                    future = self._client.submit(_work, shared, name, source, device, argument, pure=False)
                    running[future] = tag
                if not running:
                    return
                future = self._one_finished(list(running))
                yield running.pop(future), future.result()
        except AdsorbError:
            raise
        except Exception as error:  # a lost scheduler, workers that keep dying, or whatever one raised
            cause = f"{type(error).__name__}: {error}".partition("\n")[0][:300]
            raise ComputationError(f"The cluster failed ({cause}). Look at its logs, and run this again.") from error


@contextmanager
def connected(scheduler: Any) -> Iterator[Cluster]:
    if isinstance(scheduler, distributed.Client):
        yield Cluster(scheduler)
        return
    # With no address, Dask would start a cluster of its own.
    if not isinstance(scheduler, str) or not scheduler.strip():
        raise InputError(f"The scheduler must be an address such as tcp://HOST:8786, or a Client, not {scheduler!r}.")
    try:
        client = distributed.Client(scheduler, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"No Dask scheduler answers at '{scheduler}' ({error}). Check the address.") from error
    with client:
        yield Cluster(client)
