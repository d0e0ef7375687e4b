"""The cores and devices at hand, and how a batched kernel is spread over them."""

import os
import threading
from collections.abc import Callable
from typing import Any

import jax
from jax.sharding import Mesh, PartitionSpec

from adsorb_jax.errors import InputError
from adsorb_jax.execution import pool

_MEMORY_FOR_A_CHUNK = 128 * 2**20  # ample for a chunk that was sized for a CPU's cache
_MOST_WIDENING = 256

_THREAD = threading.local()


def cores() -> int:
    """How many this thread may keep busy."""
    if getattr(_THREAD, "has_one_core", False):
        return 1
    stated = os.environ.get("ADSORB_JAX_CORES")
    if stated and not (stated.isdecimal() and int(stated)):
        raise InputError(f"ADSORB_JAX_CORES must be a count of cores, such as 4, not '{stated}'. Correct or unset it.")
    return int(stated or pool.allowed_cores())


def keep_to_one_core() -> None:
    """For a thread that is one of many, and must start no more."""
    _THREAD.has_one_core = True


def threads() -> int:
    """XLA runs one thread's programs in turn, and different threads' at once. Other devices need only be kept fed."""
    if jax.default_backend() != "cpu":
        return min(cores(), 2)
    return max(min(cores(), pool.PROGRAMS_AT_ONCE // jax.local_device_count()), 1)


def chunk_for_devices(on_a_cpu: int) -> int:
    """A GPU wants many more lanes than a CPU's cache can hold, so it gets what its memory allows."""
    memory = (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit", 0)
    widening = 2 ** max((memory // _MEMORY_FOR_A_CHUNK).bit_length() - 1, 0)
    return on_a_cpu * min(widening, _MOST_WIDENING) * jax.local_device_count()


def over_devices(function: Callable[[Any, Any], Any], shared: Any, batch: Any) -> Any:
    """`function(shared, batch)`, with each device taking an equal share of the batch."""
    if jax.local_device_count() == 1:
        return function(shared, batch)
    mesh, whole, split = Mesh(jax.local_devices(), ("batch",)), PartitionSpec(), PartitionSpec("batch")
    return jax.shard_map(function, mesh=mesh, in_specs=(whole, split), out_specs=split, check_vma=False)(shared, batch)
