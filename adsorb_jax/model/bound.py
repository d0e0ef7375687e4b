"""A model once a study has said which quantities are estimated and which responses are measured."""

from functools import partial
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from adsorb_jax.model.base import AbstractModel, Values
from adsorb_jax.numerics.status import Accuracy, Status, require


class Linearisation(NamedTuple):
    """One run's measurements, ordered by sample and then by response, and their derivatives."""

    prediction: Float[Array, " measurements"]
    sensitivity: Float[Array, "measurements parameters"]
    status: Int[Array, ""]


class BoundModel(eqx.Module):
    """A function from a parameter vector and one run's conditions to that run's measurements."""

    model: AbstractModel
    estimated: tuple[str, ...] = eqx.field(static=True)
    measured: tuple[str, ...] = eqx.field(static=True)

    def predict(
        self, parameters: Float[Array, " parameters"], conditions: Values, accuracy: Accuracy
    ) -> tuple[Float[Array, " measurements"], Int[Array, ""]]:
        values = {**conditions, **dict(zip(self.estimated, parameters, strict=True))}
        varying = {name: each for name, each in conditions.items() if jnp.ndim(each) and not self.model.axis}
        if varying:  # rows of a static model that share a run
            responses, status = jax.vmap(lambda row: self.model.solve({**values, **row}, accuracy))(varying)
            status = jnp.max(status)
        else:
            responses, status = self.model.solve(values, accuracy)
        prediction = jnp.stack([responses[name] for name in self.measured], axis=-1).ravel()
        return prediction, require(jnp.isfinite(prediction).all(), Status.NOT_FINITE, status)

    @partial(jax.jit, static_argnames="accuracy")  # traced once for a fit and a design
    def linearise(
        self,
        parameters: Float[Array, " parameters"],
        scale: Float[Array, " parameters"],
        conditions: Values,
        accuracy: Accuracy,
    ) -> Linearisation:
        """Sensitivities to `parameters / scale`, which stay finite when a parameter is 1e200."""

        def along(direction: Array) -> tuple[Array, Array, Array]:
            return jax.jvp(
                lambda point: self.predict(point, conditions, accuracy),
                (parameters,),
                (direction,),
                has_aux=True,
            )

        prediction, sensitivity, status = jax.vmap(along, out_axes=(None, 1, None))(jnp.diag(scale))
        return Linearisation(
            prediction, sensitivity, require(jnp.isfinite(sensitivity).all(), Status.NOT_FINITE, status)
        )
