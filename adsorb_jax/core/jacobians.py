"""How a model's predictions change with its parameters."""

from collections.abc import Callable
from typing import Any

import jax
from jaxtyping import Array, Float

from adsorb_jax.core.transforms import ravel_measurements, ravel_parameters
from adsorb_jax.numerics.forward_sensitivity import lacks_forward_mode

Model = Callable[[Any, Any], Any]  # from the parameters and the conditions to the measurements


def value_and_jacobian(function: Callable[[Array], Any], point: Array) -> tuple[Any, Float[Array, "values inputs"]]:
    """In forward mode, which suits few parameters and many measurements, unless the function lacks it."""

    def both(point: Array) -> tuple[Array, Any]:
        value = function(point)
        return ravel_measurements(value), value

    try:
        jacobian, value = jax.jacfwd(both, has_aux=True)(point)
    except TypeError as error:
        if not lacks_forward_mode(error):
            raise
        jacobian, value = jax.jacrev(both, has_aux=True)(point)
    return value, jacobian


def linearise(fn: Model, params: Any, x: Any) -> tuple[Any, Float[Array, "measurements parameters"]]:
    vector, unravel = ravel_parameters(params)
    return value_and_jacobian(lambda vector: fn(unravel(vector), x), vector)


def sensitivity(fn: Model, params: Any, x: Any) -> Float[Array, "measurements parameters"]:
    """The sensitivity matrix: the Jacobian of `fn(params, x)` by `params`.

    Args:
        fn: Any JAX function. It returns an array of measurements, or a pytree of them.
        params: Any pytree. Its floating-point leaves are the parameters, and its others are passed on as they are.
        x: The conditions of the experiment, in whatever form `fn` takes them.

    Returns:
        A matrix of measurements by parameters. Both are in the order of `jax.flatten_util.ravel_pytree`, so a dict's
        keys are sorted.
    """
    return linearise(fn, params, x)[1]
