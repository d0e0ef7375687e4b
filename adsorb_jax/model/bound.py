"""A model once a study has said which quantities are estimated and which responses are measured."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from adsorb_jax.model.base import AbstractModel, Values
from adsorb_jax.numerics.status import Status, require


class Linearisation(NamedTuple):
    """A run's measurements, ordered by sample and then by response, and their derivatives."""

    prediction: Float[Any, "*runs measurements"]
    sensitivity: Float[Any, "*runs measurements parameters"]
    by_input: Float[Any, "*runs measurements inputs"]  # for a unit change in each at all the samples
    status: Int[Any, "*runs"]


class BoundModel(eqx.Module):
    """A function from a parameter vector and one run's conditions to that run's measurements."""

    model: AbstractModel
    estimated: tuple[str, ...] = eqx.field(static=True)
    measured: tuple[str, ...] = eqx.field(static=True)
    erring: tuple[str, ...] = eqx.field(static=True, default=())  # the conditions whose errors need derivatives

    def predict(
        self, parameters: Float[Array, " parameters"], conditions: Values, accuracy: Any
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

    def linearise(
        self,
        parameters: Float[Array, " parameters"],
        scale: Float[Array, " parameters"],
        conditions: Values,
        accuracy: Any,
    ) -> Linearisation:
        """Sensitivities to `parameters / scale`, which stay finite when a parameter is 1e200."""
        count, shifts = len(self.estimated), jnp.zeros(len(self.erring))

        def predict(point: Array) -> tuple[Array, Array]:
            moved = {name: conditions[name] + point[count + place] for place, name in enumerate(self.erring)}
            return self.predict(point[:count], {**conditions, **moved}, accuracy)

        def along(direction: Array) -> tuple[Array, Array, Array]:
            return jax.jvp(predict, (jnp.append(parameters, shifts),), (direction,), has_aux=True)

        if not count and not self.erring:
            prediction, status = self.predict(parameters, conditions, accuracy)
            nothing = jnp.zeros((len(prediction), 0))
            return Linearisation(prediction, nothing, nothing, status)
        prediction, slopes, status = jax.vmap(along, out_axes=(None, 1, None))(jnp.diag(jnp.append(scale, shifts + 1)))
        status = require(jnp.isfinite(slopes).all(), Status.NOT_FINITE, status)
        return Linearisation(prediction, slopes[:, :count], slopes[:, count:], status)
