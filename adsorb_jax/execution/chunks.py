"""Fixed shapes for inputs of any length, so that a program is compiled once."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np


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


def map_chunks(function: Callable[[Any], Any], batch: Any, size: int) -> Any:
    """Apply a batched function to a pytree of equally long arrays, `size` entries at a time."""
    leaves, structure = jax.tree.flatten(batch)
    count = len(leaves[0])
    # Every chunk is dispatched before any is read, so the device never waits for Python.
    chunks = [
        function(jax.tree.unflatten(structure, [pad(leaf[start : start + size], size) for leaf in leaves]))
        for start in range(0, count, size)
    ]
    return jax.tree.map(lambda *parts: np.concatenate([np.asarray(part) for part in parts])[:count], *chunks)
