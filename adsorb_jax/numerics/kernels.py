"""Telling XLA's compiler where its kernels begin and end.

On a CPU it dispatches each operation in a loop on its own. That takes thousands of lanes to repay, and so many neither
fit in the nearest cache nor finish together. A loop that is compiled as one kernel needs only a few.

A card has the opposite needs: very many lanes, and few launches. So some solvers have a second form for it, which is
chosen as a program is traced. Both forms give the same values, and both run anywhere.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.experimental.xla_metadata import set_xla_metadata
from jaxtyping import Array

Result = TypeVar("Result")

# What a program is being traced for. JAX's caches of traced functions take these into account.
for_cards = jax.make_user_context(False)
for_wide_work = jax.make_user_context(False)  # it will be optimised in full


def _not_inlined(function: Callable[..., Result], *arguments: Any, **marks: str) -> Result:
    # A mark on any result goes to the call. All get it, since a result that is not used is dropped with its mark.
    found: Result = set_xla_metadata(jax.jit(function)(*arguments), inlineable="false", **marks)
    return found


def as_one_kernel(function: Callable[..., Result], *arguments: Any) -> Result:
    """The function must hold no optimisation barrier and no call of LAPACK: XLA aborts on them in such a kernel."""
    if for_cards.value:
        return function(*arguments)
    return _not_inlined(function, *arguments, xla_cpu_small_call="true")


class Kernels(NamedTuple):
    """How a solver's steps are compiled. A `compact` loop is one kernel, so it may hold nothing but arithmetic."""

    compact: bool = False

    @staticmethod
    def on_cards() -> bool:
        """Whether the program that is being traced is for a GPU."""
        return bool(for_cards.value)

    @staticmethod
    def padded(array: Array, before: int, after: int) -> Array:
        """With rows of zeros added on its first axis, and stored.

        Optimised in full, the array is written straight into its place. Otherwise that would use no vector
        instructions, and a copy is sooner done.
        """
        if for_wide_work.value:
            longer = jnp.pad(array, [(before, after)] + [(0, 0)] * (array.ndim - 1))
        else:
            first, last = (jnp.zeros((count, *array.shape[1:]), array.dtype) for count in (before, after))
            longer = jnp.concatenate(jax.lax.optimization_barrier([first, array, last]))
        stored: Array = jax.lax.optimization_barrier(longer)
        return stored

    @staticmethod
    def can_hold(states: int) -> bool:
        """Whether a compact loop repays its compiling. Eight states take twice as long, to save 40 µs a run."""
        return states <= 6

    @staticmethod
    def suits_scalars(states: int) -> bool:
        """Whether a sweep should hold each state as its own scalar. Compiling then takes a second for each."""
        return states <= 12

    def once(self, function: Callable[..., Result], *arguments: Any) -> Result:
        """The function's result, which XLA would otherwise work out again inside each of its uses."""
        if self.compact:
            return _not_inlined(function, *arguments)
        found: Result = jax.lax.optimization_barrier(function(*arguments))
        return found

    def whole(self, function: Callable[..., Result], *arguments: Any) -> Result:
        """The result of a function that loops."""
        return as_one_kernel(function, *arguments) if self.compact else function(*arguments)

    def together(self, function: Callable[[], Result]) -> Result:
        """Many small and independent results, in a pytree whose other leaves pass as they are.

        With more than eight kernels ready at once, XLA wakes another thread, which costs more than they all do.
        """
        others = []

        def arrays() -> Any:
            found, rest = eqx.partition(function(), lambda leaf: isinstance(leaf, jax.Array))
            others.append(rest)
            return found

        found: Result = eqx.combine(self.whole(arrays), others[0])
        return found
