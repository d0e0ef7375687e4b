"""Fixed shapes for inputs of any length, so that a program is compiled once."""

import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from adsorb_jax.execution.workers import Threads

_SECONDS_WORTH_A_THREAD = 5e-3  # for a chunk; handing it over costs a fortieth of that


def padded_size(count: int, smallest: int) -> int:
    """`smallest`, doubled until it holds `count`."""
    size = smallest
    while size < count:
        size *= 2
    return size


def pad(array: np.ndarray, size: int) -> np.ndarray:
    """Lengthen the first axis with copies of the last entry, which are as safe to compute as it is."""
    missing = size - len(array)
    return np.concatenate([array, np.repeat(array[-1:], missing, axis=0)]) if missing else array


def map_chunks(function: Callable[[Any], Any], batch: Any, size: int, *, wide: bool = False) -> Any:
    """Apply a batched function to a pytree of equally long arrays, `size` entries at a time."""
    leaves, structure = jax.tree.flatten(batch)
    count = len(leaves[0])

    def dispatch(start: int) -> Any:
        return function(jax.tree.unflatten(structure, [pad(leaf[start : start + size], size) for leaf in leaves]))

    if count <= size:
        return jax.tree.map(lambda leaf: np.array(leaf)[:count], dispatch(0))

    def collect(start: int, found: Any) -> None:
        for whole, part in zip(jax.tree.leaves(result), jax.tree.leaves(found), strict=True):
            whole[start : start + size] = np.asarray(part)[: count - start]

    began, running, later = time.perf_counter(), dispatch(0), range(size, count, size)
    result = jax.tree.map(lambda leaf: np.empty((count, *leaf.shape[1:]), leaf.dtype), running)
    if len(later) > 1 and (threads := Threads(wide=wide)).slots > 1:
        collect(0, running)
        if time.perf_counter() - began > _SECONDS_WORTH_A_THREAD:
            tasks = ((start, start) for start in later)
            for start, found in threads.map(lambda _, each: jax.block_until_ready(dispatch(each)), None, tasks):
                collect(start, found)
            return result
    for start in range(0, count, size):
        # The next chunk is on its way before this one is read, so the device never waits for Python.
        finished, running = running, dispatch(start + size) if start + size < count else None
        collect(start, finished)
    return result


def map_rows(function: Callable[[np.ndarray], Any], table: np.ndarray, size: int) -> np.ndarray:
    """The same for one array in and one out, at less cost for each of a few chunks."""
    began, count = time.perf_counter(), len(table)
    table = pad(table, -(-count // size) * size)
    first = np.asarray(function(table[:size]))
    if count > 2 * size and time.perf_counter() - began > _SECONDS_WORTH_A_THREAD:
        return np.concatenate([first, map_chunks(function, table[size:], size)])[:count]
    later = [function(table[start : start + size]) for start in range(size, count, size)]
    return np.concatenate([first, *later])[:count]
