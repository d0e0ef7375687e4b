"""What a laboratory can do: constraints on a run's inputs and predictions, and its cost."""

from collections.abc import Mapping

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from adsorb_jax.model.bound import BoundModel
from adsorb_jax.model.formula import Formula

Affine = tuple[ArrayLike, ArrayLike]  # scale and offset

TOLERANCE = 1e-12  # of a slack, so that a listed value that meets a limit exactly is allowed


class ConstraintSet(eqx.Module):
    """Each constraint is a pair of formulas, the lower first. Samples must also be `gap` apart."""

    constraints: tuple[tuple[str, str], ...] = eqx.field(static=True)
    cost: str | None = eqx.field(static=True)
    units: Mapping[str, Affine]  # from the model's units to the formulas'
    gap: ArrayLike | None = None

    def __call__(
        self, model: BoundModel, conditions: Mapping[str, Array], prediction: Float[Array, "samples responses"]
    ) -> tuple[Float[Array, " slacks"] | None, Float[Array, ""] | None]:
        """The slack of each constraint at each sample, as a share of its two sides, and then the cost."""
        known = {**conditions, **dict(zip(model.measured, prediction.T, strict=True))}
        named = {name: known[name] * scale + offset for name, (scale, offset) in self.units.items()}

        def by_sample(text: str) -> Array:
            return Formula.parse(text).evaluate(named, jnp) + jnp.zeros(len(prediction))

        slacks = []
        for low, high in ((by_sample(low), by_sample(high)) for low, high in self.constraints):
            slacks.append(jnp.nan_to_num(high - low, nan=-1.0) / _size(low, high))
        if self.gap is not None:
            apart = jnp.diff(conditions[model.model.axis or ""]) / self.gap - 1
            slacks.append(jnp.append(apart, 1.0))
        return jnp.concatenate(slacks) if slacks else None, by_sample(self.cost).max() if self.cost else None


def _size(low: Array, high: Array) -> Array:
    """Of a constraint's sides. Against zero there is none, and the slack keeps its unit."""
    size = jnp.abs(low) + jnp.abs(high)
    return jnp.where((low == 0) | (high == 0) | ~jnp.isfinite(size), 1.0, size)
