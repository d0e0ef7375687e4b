"""What a laboratory can do: constraints on a run's inputs and predictions, and its cost."""

from collections.abc import Mapping
from typing import Any

import equinox as eqx
from jaxtyping import ArrayLike, Float

from adsorb_jax.model.bound import BoundModel
from adsorb_jax.model.formula import Formula
from adsorb_jax.numerics.arrays import library_of

Affine = tuple[ArrayLike, ArrayLike]  # scale and offset

TOLERANCE = 1e-12  # of a slack, so that a listed value that meets a limit exactly is allowed


class ConstraintSet(eqx.Module):
    """Each constraint is a pair of formulas, the lower first. Samples must also be `gap` apart."""

    constraints: tuple[tuple[str, str], ...] = eqx.field(static=True)
    cost: str | None = eqx.field(static=True)
    units: Mapping[str, Affine]  # from the model's units to the formulas'
    gap: ArrayLike | None = None

    def __call__(
        self, model: BoundModel, conditions: Mapping[str, Any], prediction: Float[Any, "*runs samples responses"]
    ) -> tuple[Float[Any, "*runs slacks"] | None, Float[Any, "*runs"] | None]:
        """The slack of each constraint at each sample, as a share of its two sides, and then the cost.

        Conditions have a last axis for the samples.
        """
        xp, shape = library_of(prediction), prediction.shape[:-1]
        known = {**conditions, **dict(zip(model.measured, xp.moveaxis(prediction, -1, 0), strict=True))}
        named = {name: known[name] * scale + offset for name, (scale, offset) in self.units.items()}

        def by_sample(text: str) -> Any:
            return Formula.parse(text).evaluate(named, xp) + xp.zeros(shape)

        slacks = []
        for low, high in ((by_sample(low), by_sample(high)) for low, high in self.constraints):
            # Against zero the sides have no size, and the slack keeps its unit.
            size = xp.abs(low) + xp.abs(high)
            slacks.append(
                xp.nan_to_num(high - low, nan=-1.0) / xp.where((low == 0) | (high == 0) | ~xp.isfinite(size), 1.0, size)
            )
        if self.gap is not None:
            slacks += [xp.diff(conditions[model.model.time_input or ""]) / self.gap - 1, xp.ones((*shape[:-1], 1))]
        return xp.concatenate(slacks, axis=-1) if slacks else None, by_sample(self.cost).max(
            axis=-1
        ) if self.cost else None
