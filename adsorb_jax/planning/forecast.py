"""What one model expects of a run that has not been made."""

from collections.abc import Mapping
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from adsorb_jax.data.planned_noise import PlannedNoise
from adsorb_jax.model.bound import BoundModel
from adsorb_jax.numerics.status import Accuracy, Status, require

Affine = tuple[ArrayLike, ArrayLike]  # scale and offset


class Belief(NamedTuple):
    """What data and priors say of one model. `factor` is the triangular root of their information."""

    factor: Float[ArrayLike, "parameters parameters"]
    log_units: Float[ArrayLike, ""]  # takes ln det from scaled parameters to those reported
    probability: Float[ArrayLike, ""]

    def widened(self, size: int) -> "Belief":
        """With idle parameters added, so that models of any size share one compiled criterion."""
        factor, own = np.eye(size), len(np.asarray(self.factor))
        factor[:own, :own] = self.factor
        return self._replace(factor=factor)


class Forecast(NamedTuple):
    """The measurements of one run, or of several end to end. Sensitivities are divided by `sd`."""

    prediction: Float[Array, " measurements"]
    sd: Float[Array, " measurements"]
    sensitivity: Float[Array, "measurements parameters"]


class Forecaster(eqx.Module):
    """A model at its current estimates, as a function of the design variables."""

    model: BoundModel
    parameters: Float[ArrayLike, " parameters"]
    scale: Float[ArrayLike, " parameters"]
    noise: PlannedNoise
    fixed: Mapping[str, ArrayLike]
    chosen: Mapping[str, Affine]  # from the design space's units to the model's
    reported: Affine  # from the model's responses to the units that rivals are compared in

    def __call__(self, candidate: Mapping[str, ArrayLike], accuracy: Accuracy) -> tuple[Forecast, Int[Array, ""]]:
        conditions = {name: jnp.asarray(value) for name, value in self.fixed.items()}
        for name, (scale, offset) in self.chosen.items():
            conditions[name] = jnp.asarray(candidate[name]) * scale + offset
        if axis := self.model.model.axis:
            conditions[axis] = jnp.atleast_1d(conditions[axis])
        parameters = jnp.asarray(self.parameters)
        prediction, sensitivity, status = self.model.linearise(
            parameters, jnp.asarray(self.scale), conditions, accuracy
        )
        by_sample = prediction.reshape(-1, len(self.model.measured))
        propagated = jnp.zeros_like(by_sample)
        for name, error in self.noise.input_errors(conditions).items():
            _, slope = jax.jvp(
                lambda value, name=name: self.model.predict(parameters, {**conditions, name: value}, accuracy)[0],
                (conditions[name],),
                (error * jnp.ones_like(conditions[name]),),
            )
            propagated += slope.reshape(by_sample.shape) ** 2
        sd = jnp.sqrt(self.noise.variance(by_sample, conditions, propagated))
        scale, offset = (jnp.asarray(each)[None, :] for each in self.reported)
        forecast = Forecast((by_sample * scale + offset).ravel(), (sd * scale).ravel(), sensitivity / sd.reshape(-1, 1))
        return forecast, require(jnp.all(sd > 0), Status.ZERO_VARIANCE, status)

    @property
    def measurements(self) -> int:
        """How many numbers one run yields."""
        samples = np.size(self.fixed.get(self.model.model.axis or "", 0.0))
        return samples * len(self.model.measured)
