"""What enters and leaves a column, between the clock and a march of even steps.

A change of feed is spread over four steps by a kernel that keeps its amount, its mean time and its variance. So the
steps need not land on it, and the profile is smooth in the injected volume. The outlet is interpolated from what left
in each step, by a kernel that keeps the amount too.
"""

from functools import cache

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

LEAD = 2  # steps that the march begins before time 0
KEPT = 10  # steps whose effluent gives one sample
_POINTS = 6


def switched(steps_since: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """From 0 to 1: the integral of the cubic convolution kernel."""
    x = jnp.clip(steps_since, -LEAD, LEAD)
    side = jnp.where(x < 0, -1.0, 1.0)
    x, y = side * x, side * x - LEAD
    near, far = x * (1 + x * x * (3 / 8 * x - 5 / 6)), 1 / 2 - y**3 * (1 / 6 + y / 8)
    return 1 / 2 + side * jnp.where(x < 1, near, far)


@cache
def _kernel() -> Float[np.ndarray, "powers kept"]:
    """Lagrange's polynomials through the values at mid-step, which come from the steps' means."""
    lagrange = np.linalg.inv(np.vander(np.arange(_POINTS) - (_POINTS // 2 - 1)))
    from_means = np.array([3 / 640, -29 / 480, 1067 / 960, -29 / 480, 3 / 640])
    return np.array([np.convolve(row, from_means) for row in lagrange])


def placed(steps_since_zero: Float[Array, " samples"]) -> tuple[Array, Float[Array, "samples kept"]]:
    """For each sample, the steps to be made before it can be read, and the weights of the last ones' mean effluent."""
    position = steps_since_zero + LEAD - 1 / 2
    before = jnp.floor(position)
    weights = jnp.zeros((len(position), KEPT))
    for row in _kernel():
        weights = weights * (position - before)[:, None] + row[None]
    return before + KEPT // 2 + 1, weights


def ramped(steps_since: Float[Array, "*shape"], length: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """The same for a change that was spread evenly over the `length` of steps before."""

    def integral(x: Array) -> Array:
        near = jnp.minimum(jnp.where(x < 0, -x, x), LEAD)
        inner, y = near * (near * (1 / 2 + near**2 * (3 / 40 * near - 5 / 24)) - 1 / 2), near - LEAD
        return jnp.where(x < 0, 0.0, x) + jnp.where(near < 1, inner, -7 / 60 - y**4 * (1 / 24 + y / 40))

    is_long = length > 1e-3
    mean = (integral(steps_since + length) - integral(steps_since)) / jnp.where(is_long, length, 1.0)
    return jnp.where(is_long, mean, switched(steps_since + length / 2))
