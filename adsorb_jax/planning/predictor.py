"""What one model expects of a run that has not been made."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import ArrayLike, Float, Int

from adsorb_jax.core.criteria.inputs import RunPrediction
from adsorb_jax.core.noise import pivots, whitened
from adsorb_jax.data.planned_noise import PlannedNoise
from adsorb_jax.model.bound import BoundModel
from adsorb_jax.model.kernel import linearise_runs, without_sensitivities
from adsorb_jax.numerics.arrays import broadcasting, library_of
from adsorb_jax.numerics.status import Accuracy, Status, require
from adsorb_jax.planning.constraints import Affine, ConstraintSet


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

    def conditions(self, candidate: Mapping[str, Any], batch: tuple[int, ...] = ()) -> dict[str, Any]:
        """The model's inputs, for candidates whose values have the shape `batch`."""
        xp, axis = library_of(*candidate.values(), *self.fixed.values()), self.model.model.axis
        if self.samples:
            times = xp.sort(xp.stack([candidate[name] for name in self.samples], axis=-1))
            candidate = {**candidate, str(self.model.model.time_input): times}
        conditions = {name: xp.broadcast_to(each, (*batch, *np.shape(each))) for name, each in self.fixed.items()}
        conditions |= {
            name: xp.asarray(candidate[name]) * scale + offset for name, (scale, offset) in self.chosen.items()
        }
        if axis and conditions[axis].ndim == len(batch):
            conditions[axis] = conditions[axis][..., None]
        return conditions

    def __call__(self, candidate: Mapping[str, Any], accuracy: Accuracy) -> tuple[RunPrediction, Int[Any, "*batch"]]:
        """For one candidate or a batch, in NumPy or JAX. Any draws of the parameters follow the batch's axes."""
        xp, draws = library_of(*candidate.values(), self.parameters), np.shape(self.parameters)[:-1]
        batch = np.broadcast_shapes(*map(np.shape, candidate.values()))
        spread = {name: xp.reshape(each, batch + (1,) * len(draws)) for name, each in candidate.items()}
        spread = {name: xp.broadcast_to(each, batch + draws) for name, each in spread.items()} if draws else spread
        shape = (*batch, *draws, self.size)
        parameters, scale = (xp.broadcast_to(each, shape) for each in (self.parameters, self.scale))
        # Here and below methods are taken from the class, since binding a module's costs as much as a small solve.
        predicted, status = Predictor.each_at(self, spread, parameters, scale, accuracy)
        return predicted, status.max(axis=-1) if draws else status

    @broadcasting
    def each_at(
        self, candidates: Mapping[str, Any], parameters: Any, scale: Any, accuracy: Accuracy
    ) -> tuple[RunPrediction, Int[Any, "*batch"]]:
        """Each candidate at its own parameters."""
        xp, batch = library_of(parameters, *candidates.values()), parameters.shape[:-1]
        conditions = Predictor.conditions(self, candidates, batch)
        own = (parameters, scale) if self.index is None else (parameters[..., self.index], scale[..., self.index])
        recipe: dict[str, Any] = {
            **{name: xp.broadcast_to(each, batch) for name, each in self.spare.items()},
            **conditions,
        }
        recipe |= self.model.model.implied(recipe) if self.spare else {}
        by_sample = {name: each if each.ndim > len(batch) else each[..., None] for name, each in recipe.items()}
        errors = PlannedNoise.input_errors(self.noise, by_sample, xp)

        erring = tuple(name for name in sorted(errors) if name in conditions)
        model = self.model if erring == self.model.erring else dataclasses.replace(self.model, erring=erring)
        prediction, jacobian, by_input, status = linearise_runs(model, *own, conditions, accuracy)
        slopes = dict(zip(model.erring, xp.moveaxis(by_input, -1, 0), strict=True))
        for name in (name for name in errors if name not in conditions):
            # A dose is chosen, but what errs is the mass that is weighed for it.
            others = {each for names in model.model.alternatives if name not in names for each in names}
            inputs = {key: each for key, each in recipe.items() if key not in others}
            moved, named = without_sensitivities(dataclasses.replace(model, erring=(name,)), own[0], inputs)
            slopes[name] = linearise_runs(moved, own[0][..., :0], own[1][..., :0], named, accuracy).by_input[..., 0]
        if self.index is not None:
            jacobian = jacobian @ (1.0 * (xp.asarray(self.index)[:, None] == xp.arange(parameters.shape[-1])))

        table = prediction.reshape(*batch, -1, len(model.measured))
        moves = [
            (slopes[name].reshape(table.shape) * xp.asarray(sd)[..., None]).reshape(prediction.shape)
            for name, sd in errors.items()
        ]
        cholesky = PlannedNoise.cholesky(self.noise, table, by_sample, xp.stack(moves, axis=-1) if moves else None)
        stretch, offset = (xp.tile(xp.asarray(each), table.shape[-2]) for each in self.reported)
        limited = self.limits(model, by_sample, table) if self.limits else ()
        found = RunPrediction(
            prediction * stretch + offset, cholesky * stretch[:, None], whitened(cholesky, jacobian), *limited
        )
        return found, require((pivots(cholesky) > 0).all(axis=-1), Status.ZERO_VARIANCE, status)

    @property
    def measurements(self) -> int:
        """How many numbers one run yields."""
        samples = len(self.samples) or max(map(np.size, self.fixed.values()), default=1)
        return samples * len(self.model.measured)

    @property
    def size(self) -> int:
        """How many parameters there are."""
        return np.shape(self.parameters)[-1]


def predict_rows(
    model: BoundModel, noise: PlannedNoise, reported: Affine, parameters: Any, scale: Any, conditions: Mapping[str, Any]
) -> tuple[RunPrediction, Int[np.ndarray, " rows"]]:
    """Each row has its own parameters, their scale, and its conditions."""
    # The floor lets a blank, which has no noise under a share of the prediction, have a sensitivity.
    noise = dataclasses.replace(noise, constant=np.maximum(noise.constant, 1e-200))
    predictor = Predictor(model, 0.0, 0.0, noise, {}, dict.fromkeys(conditions, (1.0, 0.0)), reported)
    return predictor.each_at(conditions, parameters, scale, Accuracy.FULL)
