"""What one model expects of a run that has not been made."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from adsorb_jax.data.planned_noise import PlannedNoise
from adsorb_jax.model.bound import BoundModel
from adsorb_jax.numerics.status import Accuracy, Status, require
from adsorb_jax.planning.constraints import Affine, ConstraintSet

# The Cholesky factor of a run's noise or, for independent measurements, its diagonal as one column.
Root = Float[Array, "*batch measurements measurements_or_1"]
Columns = Float[Array, "*batch measurements columns"]


def whitened(root: Root, columns: Columns) -> Columns:
    if root.shape[-1] == 1:
        return columns / root
    return jax.lax.linalg.triangular_solve(root, columns, left_side=True, lower=True)


def coloured(root: Root, columns: Columns) -> Columns:
    return root * columns if root.shape[-1] == 1 else root @ columns


def summed(roots: Sequence[Root]) -> Root:
    """Of the sum of the covariances."""
    if roots[0].shape[-1] == 1:
        return jnp.sqrt(sum(each**2 for each in roots))
    return jnp.linalg.cholesky(sum(each @ each.swapaxes(-1, -2) for each in roots))


def _padded(array: Any, size: int, axes: int = 1) -> Any:
    library = np if isinstance(array, np.ndarray) else jnp
    missing = size - array.shape[-1]
    return library.pad(array, [(0, 0)] * (array.ndim - axes) + [(0, missing)] * axes) if missing else array


class PriorInformation(NamedTuple):
    """What data and priors say of one model. `factor` is the triangular root of their information."""

    factor: Float[ArrayLike, "*draws parameters parameters"]
    probability: Float[ArrayLike, "*draws"]
    in_play: Bool[ArrayLike, "*draws"] = np.True_

    def widened(self, size: int) -> "PriorInformation":
        """With idle parameters added, so that models of any size share one compiled criterion."""
        *batch, own, _ = np.shape(self.factor)
        idle = np.broadcast_to(np.diag(1.0 * (np.arange(size) >= own)), (*batch, size, size))
        return self._replace(factor=_padded(self.factor, size, axes=2) + idle)


class RunPrediction(NamedTuple):
    """The measurements of one run. `sensitivity` is whitened by the noise."""

    prediction: Float[Array, "*batch measurements"]
    noise_cholesky: Root
    sensitivity: Float[Array, "*batch measurements parameters"]
    slack: Float[Array, "*batch constraints"] | None = None  # below zero where a constraint is broken
    cost: Float[Array, "*batch"] | None = None

    @property
    def sd(self) -> Float[Array, "*batch measurements"]:
        return (self.noise_cholesky**2).sum(axis=-1) ** 0.5

    @property
    def slopes(self) -> Float[Array, "*batch measurements parameters"]:
        return coloured(self.noise_cholesky, self.sensitivity)

    def widened(self, size: int) -> "RunPrediction":
        """With the idle parameters of `PriorInformation.widened`, which no run is sensitive to."""
        return self._replace(sensitivity=_padded(self.sensitivity, size))


class Predictor(eqx.Module):
    """A model at its current estimates, or at each of several draws, as a function of the design variables."""

    model: BoundModel
    parameters: Float[ArrayLike, "*draws parameters"]
    scale: Float[ArrayLike, "*draws parameters"]
    noise: PlannedNoise
    fixed: Mapping[str, ArrayLike]
    chosen: Mapping[str, Affine]  # from the design space's units to the model's
    reported: Affine  # from the model's responses to the units that rivals are compared in
    index: Int[ArrayLike, " own"] | None = None  # of the model's parameters, where a joint fit has more
    limits: ConstraintSet | None = None
    samples: tuple[str, ...] = eqx.field(static=True, default=())  # the design variables that are sample times
    spare: Mapping[str, ArrayLike] = eqx.field(default_factory=dict)  # stated in a recipe, but not needed

    def at(self, parameters: ArrayLike, scale: ArrayLike) -> "Predictor":
        return dataclasses.replace(self, parameters=parameters, scale=scale)

    def conditions(self, candidate: Mapping[str, ArrayLike]) -> dict[str, Array]:
        axis = self.model.model.axis or ""
        if self.samples:
            candidate = {**candidate, axis: jnp.sort(jnp.stack([candidate[name] for name in self.samples]))}
        conditions = {name: jnp.asarray(value) for name, value in self.fixed.items()}
        for name, (scale, offset) in self.chosen.items():
            conditions[name] = jnp.asarray(candidate[name]) * scale + offset
        if axis:
            conditions[axis] = jnp.atleast_1d(conditions[axis])
        return conditions

    def __call__(self, candidate: Mapping[str, ArrayLike], accuracy: Accuracy) -> tuple[RunPrediction, Int[Array, ""]]:
        if np.ndim(self.parameters) == 2:
            forecast, status = jax.vmap(lambda *draw: self.at(*draw)(candidate, accuracy))(self.parameters, self.scale)
            return forecast, status.max()
        conditions = self.conditions(candidate)
        parameters, scale = jnp.asarray(self.parameters), jnp.asarray(self.scale)
        own, own_scale = (parameters, scale) if self.index is None else (parameters[self.index], scale[self.index])
        prediction, slopes, status = self.model.linearise(own, own_scale, conditions, accuracy)
        if self.index is not None:
            slopes = slopes @ jax.nn.one_hot(self.index, len(parameters))
        by_sample = prediction.reshape(-1, len(self.model.measured))

        recipe: dict[str, Any] = {**self.spare, **conditions}
        recipe |= self.model.model.implied(recipe) if self.spare else {}

        def moved_by(name: str, error: Array) -> Array:
            # A dose is chosen, but what errs is the mass that is weighed for it.
            others = {each for names in self.model.model.alternatives if name not in names for each in names}
            inputs = conditions if name in conditions else {key: recipe[key] for key in recipe if key not in others}

            def predict(value: Array) -> Array:
                return self.model.predict(own, {**inputs, name: value}, accuracy)[0]

            return jax.jvp(predict, (inputs[name],), (error * jnp.ones_like(inputs[name]),))[1]

        moves = [moved_by(name, error) for name, error in self.noise.input_errors(recipe).items()]
        root = self.noise.noise_cholesky(by_sample, recipe, moves)
        stretch, offset = (jnp.tile(jnp.asarray(each), len(by_sample)) for each in self.reported)
        limited = self.limits(self.model, recipe, by_sample) if self.limits else ()
        forecast = RunPrediction(
            prediction * stretch + offset, root * stretch[:, None], whitened(root, slopes), *limited
        )
        return forecast, require(
            jnp.all((root if root.shape[1] == 1 else jnp.diag(root)) > 0), Status.ZERO_VARIANCE, status
        )

    @property
    def measurements(self) -> int:
        """How many numbers one run yields."""
        samples = len(self.samples) or np.size(self.fixed.get(self.model.model.axis or "", 0.0))
        return samples * len(self.model.measured)

    @property
    def size(self) -> int:
        """How many parameters there are."""
        return np.shape(self.parameters)[-1]
