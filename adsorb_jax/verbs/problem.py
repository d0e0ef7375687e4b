"""The verb `problem`: one model of a study as pure functions, for the user's own JAX code."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from adsorb_jax.core.information import Information
from adsorb_jax.core.likelihood import gaussian_log_density
from adsorb_jax.errors import ComputationError, InputError, Notice, listing, suggest
from adsorb_jax.estimation.problem import priors_of
from adsorb_jax.estimation.pure_functions import pure_functions
from adsorb_jax.execution.progress import Progress, silent, tells_of_compiling
from adsorb_jax.model import units
from adsorb_jax.model.bound import BoundModel
from adsorb_jax.model.extended import profiles_of
from adsorb_jax.model.profiles import as_levels
from adsorb_jax.numerics.arrays import require_double_precision
from adsorb_jax.numerics.forward_sensitivity import with_forward_sensitivities
from adsorb_jax.numerics.status import Accuracy, Status
from adsorb_jax.planning.predictor import Predictor
from adsorb_jax.study.design.models import new_run_index, require_planned_noise
from adsorb_jax.study.fits import failure, fit_warnings
from adsorb_jax.study.loading import StudyLike, contents_of
from adsorb_jax.study.noise import noise_for, planned_noise, stated_responses
from adsorb_jax.study.roles import Binding
from adsorb_jax.study.study import StudyContents

Params = Mapping[str, ArrayLike]


def _by_level(binding: Binding, given: Params) -> Params:
    return as_levels(profiles_of(binding.model), given)


class Problem:
    """One model of a study, with the study's units, noise, priors and data inside. `problem` makes one.

    Its methods are pure functions that work under `jit`, `vmap` and every derivative. Where the size of the noise is
    unknown, they take the fit's estimate of it.

    Attributes:
        params: The estimates or, with no data, the given values, by name and in the units that `fit` reports.
        names: The order of the rows and columns of every matrix. It is sorted, as JAX orders a dict.
        units: Each parameter's unit.
        bounds: The lower and the upper limit of each parameter, as `core.least_squares` takes them.
        warnings: What `fit` would warn of in relying on the estimates.
    """

    def __init__(self, contents: StudyContents, label: str, progress: Progress) -> None:
        self._contents, self._entry, self._label = contents, contents.entries[label], label
        first, *others = self._entry.bindings.values()
        self._fit = contents.fits(progress).estimates[label] if first.sheet else None
        if self._fit and self._fit.failed:
            raise ComputationError(f"{label} could not be fitted. {failure(self._fit).message}")
        if self._fit:
            parameters, scales = self._fit.problem.parameters, contents.fits(progress).problems[label].scales
            values = self._fit.values
        elif others:
            raise InputError(f"{contents.name}, models.{label}: a joint model needs its data. Add them.")
        else:
            parameters, scales = first.parameters, [first.scales[name] for name in first.estimated]
            values = np.array(first.given_values("a problem without data"))
        if not parameters:
            raise InputError(f"{contents.name}, models.{label}: every parameter is fixed. Leave one to estimate.")
        self._own_order = [each.name for each in parameters]
        self._stretch, self._offset = np.array([dataclasses.astuple(each.to_reported) for each in scales]).T
        self._priors, self._functions = priors_of(parameters), pure_functions(parameters, self._fit)
        floor, ceiling = np.array([each.quantity.domain.bounds for each in parameters]).T
        self._low, self._high = (
            np.maximum(floor, [e.low for e in parameters]),
            np.minimum(ceiling, [e.high for e in parameters]),
        )

        self.names: list[str] = sorted(self._own_order)
        self.params: dict[str, float] = self._reported(values)
        self.units: dict[str, str] = {name: each.reported for name, each in zip(self._own_order, scales, strict=True)}
        self.bounds: tuple[dict[str, float], dict[str, float]] = self._reported(self._low), self._reported(self._high)
        self.warnings: list[Notice] = contents.notices([label]) + (fit_warnings(label, self._fit) if self._fit else [])

    def __repr__(self) -> str:
        return f"<Problem {self._label}: {listing(self.names)}>"

    def _reported(self, values: np.ndarray) -> dict[str, float]:
        return dict(sorted(zip(self._own_order, (values * self._stretch + self._offset).tolist(), strict=True)))

    def _working(self, params: Params) -> Float[Array, " parameters"]:
        require_double_precision()
        if not isinstance(params, Mapping) or set(params) != set(self.names) or any(map(np.ndim, params.values())):
            raise InputError(
                f"`params` must be a dict with one number for each of {listing(self.names)}. For many, use vmap."
            )
        return (
            jnp.stack([jnp.asarray(params[name], float) for name in self._own_order]) - self._offset
        ) / self._stretch

    def _information(self, rows: Float[Array, "*batch rows parameters"]) -> Information:
        with jax.numpy_rank_promotion("allow"):
            return Information.from_sensitivity((rows / self._stretch)[..., np.argsort(self._own_order)])

    def _binding(self, given: Mapping[str, Any]) -> tuple[Binding, int]:
        """The part that these conditions belong to, and its place."""
        bindings, named = self._entry.bindings, self._contents.spec.design.part
        suited = [part for part, each in bindings.items() if set(_by_level(each, given)) <= set(each.model.inputs)]
        part = next(iter(bindings)) if len(bindings) == 1 else suited[0] if len(suited) == 1 else named
        if part is None or part not in bindings:
            remedy = suggest(named or "", bindings)
            raise InputError(
                f"{self._contents.name}, design.part: name the part that these conditions belong to. {remedy}"
            )
        return bindings[part], list(bindings).index(part)

    def _index(self, place: int) -> np.ndarray:
        return (
            new_run_index(self._contents, self._fit.problem.parts[place]) if self._fit else np.arange(len(self.names))
        )

    @staticmethod
    def _conditions(binding: Binding, given: Params, planned: bool) -> tuple[dict[str, Array], dict[str, Array]]:
        """The model's inputs in its own units, and the stated values that it does without."""
        model, free = binding.model, [name for name in binding.model.inputs if name not in binding.estimated]
        known, given = (
            {name: jnp.asarray(value, float) for name, value in binding.fixed.items()},
            _by_level(binding, given),
        )
        for name, value in given.items():
            if name not in free:
                raise InputError(f"'{name}' is not a condition of {binding.label}. {suggest(name, free)}")
            scale = binding.scales[name]
            known[name] = units.conversion(scale.planned if planned else scale.reported, scale.quantity.unit)(
                jnp.asarray(value, float)
            )
        complete = [names for names in model.alternatives if set(names) <= {*known, *binding.estimated}]
        chosen = max(complete, key=lambda names: len(set(names) & set(given)), default=())
        unused = {name for names in model.alternatives for name in names} - set(chosen)
        conditions = {name: each for name, each in known.items() if name not in unused}
        model.check_inputs([*conditions, *binding.estimated])
        return conditions, {name: each for name, each in known.items() if name in unused}

    def predict(self, params: Params, **conditions: ArrayLike) -> dict[str, Float[Array, "..."]]:
        """Every response, in the units that `predict` reports; NaN where the model fails.

        The conditions are in those units too, and one that is left out comes from the study. They broadcast together,
        except that the last axis of a dynamic model's times runs over one run's samples.
        """
        values, (binding, place) = self._working(params), self._binding(conditions)
        own = dict(zip(binding.estimated, values[self._index(place)], strict=True))
        responses = binding.model(**self._conditions(binding, conditions, planned=False)[0], **own)
        return {name: binding.scales[name].to_reported(each) for name, each in responses.items()}

    def residuals(self, params: Params) -> Float[Array, " residuals"]:
        """Observed less predicted in standard deviations, row by row, and then one for each prior.

        The weights are the fit's, so the estimates minimise the sum of their squares.
        """
        return self._functions.residuals(self._working(params))

    def log_likelihood(self, params: Params) -> Float[Array, ""]:
        """The Gaussian log-density of the data, constants included; NaN where the model fails."""
        return self._functions.log_likelihood(self._working(params))

    def log_posterior(self, params: Params) -> Float[Array, ""]:
        """The log-likelihood plus the log-density of each normal prior. It is flat in the other parameters, and minus
        infinity outside the bounds or where the model fails."""
        values, (mean, weight) = self._working(params), self._priors
        stated, inside = weight > 0, jnp.all((values >= self._low) & (values <= self._high))
        sd = self._stretch[stated] / weight[stated]
        prior = gaussian_log_density(((values - mean) * weight)[stated] ** 2, 2 * np.log(sd)).sum()
        # Outside, the model is solved at the estimates instead, where it neither fails nor takes long.
        found = self._functions.log_likelihood(jnp.where(inside, values, self._working(self.params))) + prior
        return jnp.where(inside & ~jnp.isnan(found), found, -jnp.inf)

    def information(self, params: Params) -> Information:
        """The information in the data and the priors, in the order of `names`."""
        return self._information(self._functions.whitened_jacobian(self._working(params)))

    def fisher_information(self, params: Params, **candidate: ArrayLike) -> Information:
        """The information of one planned run, made once, in the order of `names`; NaN where the model fails.

        The candidate's conditions are in the units of a recipe, and one that is left out comes from the study. Arrays
        give a batch of runs, except that the last axis of a dynamic model's times runs over one run's samples.
        """
        values, (binding, place) = self._working(params), self._binding(candidate)
        conditions, spare = self._conditions(binding, candidate, planned=True)
        require_planned_noise(self._contents, binding)
        if self._fit:
            found = self._fit.local_fit.residuals_by_part[place]
            model, noise = found.part.model, planned_noise(binding, found)
        else:
            model = BoundModel(
                binding.model, binding.estimated, stated_responses(binding) or tuple(binding.model.responses)
            )
            noise = noise_for(binding, model.measured, None, None).planned
        axis, index = binding.model.axis, self._index(place)
        if not axis and (time := binding.model.time_input) not in candidate and jnp.ndim(conditions.get(time or "", 0)):
            axis = time  # the study lists the samples of a formula
        if axis:
            conditions[axis] = jnp.sort(jnp.atleast_1d(conditions[axis]))
        known = {
            *conditions,
            *spare,
            *(binding.model.implied(dict.fromkeys([*conditions, *spare], 1.0)) if spare else ()),
        }
        if missing := sorted(noise.inputs - known):
            raise InputError(f"The noise depends on {listing(missing)}. Give it with the run's other conditions.")

        @with_forward_sensitivities
        def one_run(values: Array, run: dict[str, Array]) -> Array:
            fixed, extra = ({name: run[name] for name in each} for each in (conditions, spare))
            predictor = Predictor(
                model,
                values,
                jnp.ones_like(values),
                noise,
                fixed,
                {},
                (np.ones(len(model.measured)), np.zeros(len(model.measured))),
                index,
                spare=extra,
            )
            predicted, status = predictor({}, Accuracy.FULL)
            allowed = [jnp.all(binding.model.inputs[name].domain.holds(each)) for name, each in run.items()]
            return predicted.sensitivity * jnp.where(
                jnp.all(jnp.array([status == Status.OK.value, *allowed])), 1.0, jnp.nan
            )

        inputs = {**conditions, **spare}
        signature = f"{','.join('(t)' if name == axis else '()' for name in inputs)}->(m,p)"
        batched = jnp.vectorize(lambda *run: one_run(values, dict(zip(inputs, run, strict=True))), signature=signature)
        with jax.numpy_rank_promotion("allow"):
            return self._information(batched(*inputs.values()) if inputs else one_run(values, {}))


@tells_of_compiling
def problem(study: StudyLike, label: str | None = None, *, progress: Progress = silent) -> Problem:
    """One model of a study as pure JAX functions, for your own optimiser, sampler or criterion.

    Args:
        study: A `Study`, the path of a study file or a table, or a mapping with a study file's keys. If it has data,
            it is fitted.
        label: The model's label. A study of one model needs none.
        progress: A function of (task, done, total).

    Returns:
        A `Problem`.
    """
    contents = contents_of(study)
    label = next(iter(contents.entries)) if label is None and len(contents.entries) == 1 else label
    if label not in contents.entries:
        fault = f"'{label}' is not the label of a model" if label else "it has several models, so give a label"
        raise InputError(f"{contents.name}: {fault}. {suggest(label or '', contents.entries)}")
    return Problem(contents, label, progress)
