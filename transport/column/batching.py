"""A batch of runs marched one by one, each on its own mesh."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

March = Callable[..., Array]


def one_by_one(march: March) -> March:
    """A run that repeats the one before it, as those that pad a batch do, is not marched again."""
    traced = jax.jit(march)
    single = jax.custom_batching.custom_vmap(traced)

    @single.def_vmap
    def _in_turn(size: int, batched: Any, *arguments: Any) -> tuple[Array, bool]:
        def whole(each: Array, is_batched: bool) -> Array:
            return each if is_batched else jnp.broadcast_to(each, (size, *each.shape))

        def run(before: Array, own: tuple[Array, list[Any]]) -> tuple[Array, Array]:
            found = jax.lax.cond(own[0], lambda: traced(*own[1]), lambda: before)
            return found, found

        def each_run(*runs: Any) -> Array:
            differs = [(each[1:] != each[:-1]).any(axis=range(1, each.ndim)) for each in jax.tree.leaves(runs)]
            fresh = jnp.concatenate([jnp.ones(1, bool), jnp.any(jnp.array(differs), axis=0)])
            blank = jnp.zeros_like(traced.eval_shape(*jax.tree.map(lambda each: each[0], runs)))
            return jax.lax.scan(run, blank, (fresh, list(runs)))[1]

        return one_by_one(each_run)(*jax.tree.map(whole, list(arguments), list(batched))), True

    return single
