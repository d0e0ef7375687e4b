"""What a precision criterion judges, as gradients with respect to the scaled parameters."""

from collections.abc import Mapping
from typing import Any

import equinox as eqx
from jaxtyping import Array, ArrayLike, Float

from adsorb_jax.model.formula import Formula
from adsorb_jax.numerics.arrays import along, broadcasting, library_of
from adsorb_jax.numerics.status import Accuracy, Status
from adsorb_jax.planning.constraints import Affine
from adsorb_jax.planning.predictor import Predictor

TargetJacobian = Float[Any, "*draws targets parameters"]


class Quantities(eqx.Module):
    """Formulas of the parameters; a parameter's name is the simplest. `relative` takes their logarithms."""

    formulas: tuple[str, ...] = eqx.field(static=True)
    names: tuple[str, ...] = eqx.field(static=True)
    units: Affine  # for each formula, from the model's parameters to those that it is written in
    fixed: Mapping[str, Float[Array, " formulas"]]
    relative: bool = eqx.field(static=True)

    @broadcasting
    def __call__(self, predictor: Predictor) -> TargetJacobian:
        xp, (scale, offset) = library_of(predictor.parameters), map(library_of(*self.units).asarray, self.units)

        def evaluate(parameters: Any) -> Any:
            found = []
            for row, text in enumerate(self.formulas):
                named = dict(zip(self.names, xp.moveaxis(parameters * scale[row] + offset[row], -1, 0), strict=True))
                found.append(Formula.parse(text).evaluate({n: each[row] for n, each in self.fixed.items()} | named, xp))
            return xp.stack(found, axis=-1)

        directions = xp.moveaxis(xp.asarray(predictor.scale)[..., None] * xp.eye(predictor.size), -1, 0)
        values, changes = along(evaluate, (xp.asarray(predictor.parameters),), (directions,))
        return xp.moveaxis(changes / values if self.relative else changes, 0, -1)


class Predictions(eqx.Module):
    """Every measurement of the runs of a region, in standard deviations of its own noise.

    With `mean`, they are reduced to a few rows that have the same mean variance.
    """

    region: Mapping[str, Float[ArrayLike, " runs"]]
    mean: bool = eqx.field(static=True)

    @broadcasting
    def __call__(self, predictor: Predictor) -> TargetJacobian:
        predicted, status = predictor(self.region, Accuracy.FULL)
        xp, rows = library_of(status), predicted.jacobian / predicted.sd[..., None]
        rows = xp.moveaxis(xp.where((status == Status.OK.value).reshape(-1, *[1] * (rows.ndim - 1)), rows, 0.0), 0, -3)
        rows = rows.reshape(*rows.shape[:-3], -1, rows.shape[-1])
        if not self.mean:
            return rows
        reduced = xp.linalg.qr(rows, mode="r")
        return reduced * (reduced.shape[-2] / rows.shape[-2]) ** 0.5


Target = Quantities | Predictions
