"""What a precision criterion sharpens, as gradients with respect to the scaled parameters."""

from collections.abc import Mapping

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from adsorb_jax.model.formula import Formula
from adsorb_jax.numerics.status import Accuracy, Status
from adsorb_jax.planning.constraints import Affine
from adsorb_jax.planning.predictor import Predictor

TargetJacobian = Float[Array, "targets parameters"]


class Quantities(eqx.Module):
    """Formulas of the parameters; a parameter's name is the simplest. `relative` takes their logarithms."""

    formulas: tuple[str, ...] = eqx.field(static=True)
    names: tuple[str, ...] = eqx.field(static=True)
    units: Affine  # for each formula, from the model's parameters to those that it is written in
    fixed: Mapping[str, Float[Array, " formulas"]]
    relative: bool = eqx.field(static=True)

    def __call__(self, predictor: Predictor) -> TargetJacobian:
        def evaluate(parameters: Array) -> Array:
            scale, offset = map(jnp.asarray, self.units)
            written = parameters[None, :] * scale + offset
            fixed = [{name: each[row] for name, each in self.fixed.items()} for row in range(len(written))]
            named = [own | dict(zip(self.names, row, strict=True)) for own, row in zip(fixed, written, strict=True)]
            found = jnp.stack([Formula.parse(t).evaluate(n, jnp) for t, n in zip(self.formulas, named, strict=True)])
            return jnp.log(jnp.abs(found)) if self.relative else found

        def along(direction: Array) -> Array:
            return jax.jvp(evaluate, (jnp.asarray(predictor.parameters),), (direction,))[1]

        return jax.vmap(along, out_axes=1)(jnp.diag(jnp.asarray(predictor.scale)))


class Predictions(eqx.Module):
    """Every measurement of the runs of a region, in standard deviations of its own noise."""

    region: Mapping[str, Float[ArrayLike, " runs"]]

    def __call__(self, predictor: Predictor) -> TargetJacobian:
        forecast, status = jax.vmap(lambda run: predictor(run, Accuracy.FULL))(self.region)
        rows = jnp.where((status == Status.OK.value)[:, None, None], forecast.slopes / forecast.sd[..., None], 0.0)
        return rows.reshape(-1, rows.shape[-1])
