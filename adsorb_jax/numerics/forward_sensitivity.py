"""Every mode of differentiation, for a function that has only one.

A solve whose length is known only as it runs has no reverse mode, and one with a hand-written adjoint has no forward
mode. Either can give its Jacobian by the inputs that vary, and a product with that is linear, so JAX can run it both
ways. Reverse mode then stores a Jacobian and no step: its memory does not grow with the steps.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array

Flat = Callable[..., Array]  # from arrays to one array of floats


def _size(value: Array) -> Array:
    """Derivatives are taken for a relative change in each input, so that they stay finite for one of 1e-200."""
    return jax.lax.stop_gradient(jnp.where((value == 0) | ~jnp.isfinite(value), 1.0, value))


def _with_jacobian(function: Flat, reverse: bool, places: tuple[int, ...], sizes: Array, *inputs: Any) -> Array:
    """The value, and below it the derivative by each number in the inputs at `places`, times its size."""
    ends = np.cumsum([jnp.size(inputs[place]) for place in places])

    def moved(varied: Array) -> Array:
        changed = dict(zip(places, jnp.split(varied, ends[:-1]), strict=True))
        return function(*(changed[i].reshape(jnp.shape(e)) if i in changed else e for i, e in enumerate(inputs)))

    point = jnp.concatenate([jnp.ravel(inputs[place]) for place in places])
    if reverse:
        value, pull = jax.vjp(moved, point)
        (slopes,) = jax.vmap(pull)(jnp.eye(value.size).reshape(-1, *value.shape))
        slopes = (slopes * sizes[None]).T.reshape(-1, *value.shape)
    else:
        value, slopes = jax.vmap(partial(jax.jvp, moved, (point,)), out_axes=(None, 0))((jnp.diag(sizes),))
    return jnp.concatenate([value[None], slopes])


@partial(jax.custom_jvp, nondiff_argnums=(0, 1, 2))
def _linearisable(function: Flat, reverse: bool, batching: Callable[[Flat], Flat], *inputs: Any) -> Array:
    return batching(function)(*inputs)


@partial(_linearisable.defjvp, symbolic_zeros=True)
def _derivative(function: Flat, reverse: bool, batching: Any, inputs: Any, changes: Any) -> tuple[Array, Array]:
    places = tuple(
        place
        for place, change in enumerate(changes)
        if not isinstance(change, SymbolicZero) and change.dtype != jax.dtypes.float0
    )
    sizes = _size(jnp.concatenate([jnp.ravel(inputs[place]) for place in places]))
    stacked = _linearisable(partial(_with_jacobian, function, reverse, places), reverse, batching, sizes, *inputs)
    shares = jnp.concatenate([jnp.ravel(changes[place]) for place in places]) / sizes
    return stacked[0], jnp.sum(stacked[1:] * shares.reshape(-1, *[1] * (stacked.ndim - 1)), axis=0)


def _unchanged(function: Flat) -> Flat:
    return function


def with_forward_sensitivities(
    function: Callable[..., Array], *, reverse: bool = False, batching: Callable[[Flat], Flat] = _unchanged
) -> Callable[..., Array]:
    """Make a function differentiable in every mode and order, though it has forward mode alone.

    The cost of a gradient is that of one forward pass for each number that it is taken by.

    Args:
        function: It maps pytrees of arrays to one array of floats. Whatever is to be differentiated must be an
            argument, and not closed over.
        reverse: The function has reverse mode alone, as a diffrax solve with its default adjoint has.
        batching: A transformation that gives the function, and its derivatives, a rule of their own under `vmap`.

    Returns:
        A function with the same arguments and values.
    """

    def wrapped(*arguments: Any) -> Array:
        leaves, structure = jax.tree.flatten(arguments)
        return _linearisable(lambda *flat: function(*jax.tree.unflatten(structure, flat)), reverse, batching, *leaves)

    return wrapped


def lacks_forward_mode(error: Exception) -> bool:
    return isinstance(error, TypeError) and "forward-mode autodiff" in str(error)
