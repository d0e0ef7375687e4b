"""A batch of runs sorted by their meshes, and marched in groups that step together."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int

from adsorb_jax.toolkit import Kernels

March = Callable[..., Array]

_RUNS_IN_A_GROUP = 4  # on a CPU: enough to repay dispatching each operation, and few enough for its cache
_GROUPS_ON_CARDS = 4


@jax.custom_batching.custom_vmap
def longest(count: Int[Array, ""]) -> Int[Array, ""]:
    """The count itself or, under `vmap`, the largest in the batch, so that a loop has one length for every run."""
    return count


@longest.def_vmap
def _of_all(size: int, batched: list[bool], counts: Array) -> tuple[Array, bool]:
    return longest(counts.max()) if batched[0] else counts, False


def _in_groups(march: March, *runs: Array) -> Array:
    """The only whole numbers among the arguments are the cells, and the steps at which samples are due."""
    count, (cells, due) = len(runs[0]), (each for each in runs if jnp.issubdtype(each.dtype, jnp.integer))
    size = -(-count // _GROUPS_ON_CARDS) if Kernels.on_cards() else min(count, _RUNS_IN_A_GROUP)
    differs = [(each[1:] != each[:-1]).any(axis=range(1, each.ndim)) for each in runs]
    fresh = jnp.concatenate([jnp.ones(1, bool), jnp.any(jnp.array(differs), axis=0)])
    order, needed = jnp.argsort(jnp.where(fresh, -cells * due.max(axis=1), 1)), fresh.sum()

    def group(index: Array, found: Array) -> Array:
        members = order[jnp.minimum(index * size + jnp.arange(size), needed - 1)]
        marched = jax.vmap(march)(*(each[members] for each in runs))
        return jax.lax.dynamic_update_index_in_dim(found, marched, index, 0)

    shape = jax.eval_shape(march, *(each[0] for each in runs)).shape
    found = jax.lax.fori_loop(0, -(-needed // size), group, jnp.zeros((-(-count // size), size, *shape)))
    original = jax.lax.cummax(jnp.where(fresh, jnp.arange(count), 0))
    return found.reshape(-1, *shape)[jnp.argsort(order)[original]]


def _whole(size: int, arguments: Any, batched: Any) -> list[Array]:
    pairs = zip(arguments, batched, strict=True)
    return [each if is_batched else jnp.broadcast_to(each, (size, *each.shape)) for each, is_batched in pairs]


def grouped_by_mesh(march: March) -> March:
    """A run that repeats the one before it, as those that pad a batch do, is not marched again."""
    march = jax.jit(march)  # traced once, for one run and for many
    single = jax.custom_batching.custom_vmap(march)
    many = jax.custom_batching.custom_vmap(partial(_in_groups, march))

    @single.def_vmap
    def _as_a_batch(size: int, batched: Any, *arguments: Array) -> tuple[Array, bool]:
        runs = _whole(size, arguments, batched)
        return single(*(each[0] for each in runs))[None] if size == 1 else many(*runs), True

    @many.def_vmap
    def _as_a_longer_batch(size: int, batched: Any, *arguments: Array) -> tuple[Array, bool]:
        found = many(*(each.reshape(-1, *each.shape[2:]) for each in _whole(size, arguments, batched)))
        return found.reshape(size, -1, *found.shape[1:]), True

    return single
