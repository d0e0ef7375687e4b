"""Derivatives of a march whose length is known only as it runs.

The march carries one column for each input that varies, and its result is linear in those inputs' changes. So reverse
mode stores a Jacobian and no step: its memory does not grow with the steps, and nothing is marched twice.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array

from adsorb_jax.toolkit import Values

March = Callable[[Values, Any], Array]  # of scalars, and of what has no derivative


def _size(value: Array) -> Array:
    return jax.lax.stop_gradient(jnp.where(value == 0, 1.0, value))


def _widened(march: March, names: tuple[str, ...], inputs: Values, rest: tuple[Any, Array]) -> Array:
    fixed, sizes = rest

    def moved(varied: Array) -> Array:
        return march({**inputs, **dict(zip(names, varied, strict=True))}, fixed)

    along = partial(jax.jvp, moved, (jnp.stack([inputs[name] for name in names]),))
    value, slopes = jax.vmap(along, out_axes=(None, 0))((jnp.diag(sizes),))
    return jnp.concatenate([value[None], slopes])


def _one_by_one(march: March) -> March:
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

        return _one_by_one(each_run)(*jax.tree.map(whole, list(arguments), list(batched))), True

    return single


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def differentiably(march: March, inputs: Values, fixed: Any) -> Array:
    """`march(inputs, fixed)`, in any mode and order. Under `vmap` the runs go one by one, each on its own mesh."""
    return _one_by_one(march)(inputs, fixed)


@partial(differentiably.defjvp, symbolic_zeros=True)
def _derivative(march: March, primals: tuple[Values, Any], tangents: tuple[Values, Any]) -> tuple[Array, Array]:
    (inputs, fixed), changes = primals, tangents[0]
    names = tuple(name for name, change in changes.items() if not isinstance(change, SymbolicZero))
    sizes = _size(jnp.stack([inputs[name] for name in names]))
    value, *slopes = differentiably(partial(_widened, march, names), inputs, (fixed, sizes))
    first, *others = (slope * (changes[name] / size) for name, slope, size in zip(names, slopes, sizes, strict=True))
    return value, sum(others, first)
