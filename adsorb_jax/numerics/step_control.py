"""The size of an adaptive method's next step."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from adsorb_jax.numerics.elementary import log


class StepController(NamedTuple):
    """The next step is the last times `safety` excess^-`response`, held between the factors `least` and `most`."""

    safety: float = 0.85
    response: float = 0.25
    least: float = 0.1
    most: Any = 4.0

    def __call__(self, excess: Array, taken: Array, planned: Array, cut_short: Array) -> Array:
        """`excess` is the error of the step `taken`, as a multiple of what is allowed.

        A step that was `cut_short` of the one `planned`, to land on a sample, says nothing against a longer one.
        """
        # A power would be a call of the C library for each lane.
        ease = jax.lax.rsqrt(jnp.sqrt(excess)) if self.response == 0.25 else jnp.exp(-self.response * log(excess))
        proposed = taken * jnp.clip(self.safety * ease, self.least, self.most)
        return jnp.where(cut_short, jnp.maximum(proposed, planned), proposed)
