"""One model as the planner sees it: its predictions, what is known of it, and how to refit it."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from adsorb_jax.errors import InputError, listing, suggest
from adsorb_jax.estimation import noise_blocks
from adsorb_jax.estimation.assembly import objective_of
from adsorb_jax.estimation.estimate import Estimate
from adsorb_jax.estimation.objective import Term
from adsorb_jax.estimation.problem import Parameter, Part, priors_of, transform_of
from adsorb_jax.estimation.residuals import Residuals, Weighting
from adsorb_jax.model import units
from adsorb_jax.model.bound import BoundModel
from adsorb_jax.numerics.qr_update import triangular
from adsorb_jax.planning.predictor import Predictor
from adsorb_jax.planning.refit import Refitter
from adsorb_jax.study.design.constraints import limits_of
from adsorb_jax.study.design.space import sample_names
from adsorb_jax.study.fit_problem import ModelEntry
from adsorb_jax.study.fits import Fits
from adsorb_jax.study.noise import noise_for, planned_noise, stated_responses
from adsorb_jax.study.roles import Binding, Source
from adsorb_jax.study.study import StudyContents
from adsorb_jax.study.units import QuantityUnits


def entry_key(contents: StudyContents, label: str) -> str:
    """With `by`, a design is for the fits of one group."""
    group = contents.spec.design.group
    if label in contents.entries:
        return label
    if f"{label}[{group}]" not in contents.entries:
        groups = [str(each.group) for each in contents.entries.values() if each.key == label]
        raise InputError(f"{contents.name}, design.group: name the group to plan for. {suggest(group or '', groups)}")
    return f"{label}[{group}]"


def planned_part(contents: StudyContents, entry: ModelEntry) -> str:
    """The part of a joint model that new runs belong to: the one named, or the only one that the space suits."""
    section = contents.spec.design
    if section.part is not None and not any(each.parts for each in contents.spec.models.values()):
        raise InputError(f"{contents.name}, design.part: no model is a joint one. Remove the key.")
    if not entry.section.parts:
        return ""
    suited = [part for part, each in entry.bindings.items() if set(section.space) <= set(each.model.inputs)]
    if section.part in entry.bindings or (section.part is None and len(suited) == 1):
        return section.part or suited[0]
    remedy = suggest(section.part or "", entry.bindings)
    raise InputError(f"{contents.name}, design.part: name the part of {entry.key} that new runs belong to. {remedy}")


@dataclass(frozen=True)
class RivalModel:
    """`parameters` leave out the constants of a variance formula; `kept` are their places in the fit."""

    label: str
    entry: ModelEntry
    binding: Binding
    fit: Estimate | None
    kept: np.ndarray
    parameters: tuple[Parameter, ...]
    scales: Sequence[QuantityUnits]
    predictor: Predictor
    factor: np.ndarray

    @property
    def names(self) -> list[str]:
        return [each.name for each in self.parameters]

    @property
    def part(self) -> Part | None:
        """The data that new runs would join."""
        parts = zip(self.entry.bindings.values(), self.fit.problem.parts if self.fit else (), strict=False)
        return next((part for binding, part in parts if binding is self.binding), None)

    def _term(self, misfit: Residuals, weighting: Weighting, like: Residuals | None) -> Term:
        part, runs, whitener = misfit.part, misfit.part.runs, weighting.whitener
        if like or part.noise_index or part.has_errors_in_variables:
            factors = (like or misfit).factors
            counted = part.noise.inputs is not None and part.noise.inputs.method != "ignored"
            slopes = misfit.input_slopes * np.sqrt(factors[0]) if counted else None
            whitener = noise_blocks.whitener(
                part, noise_blocks.of_means(part, misfit.stated_variance * factors, slopes)
            )
        index = runs.by_run(np.searchsorted(self.kept, part.index))
        arrays: Any = runs.conditions(part.data), runs.pack(part.data.mean), whitener, index
        conditions, observed, whitener, index = arrays
        return Term(part.model, conditions, observed, whitener, index)

    def refitter(self, noise_of: "RivalModel | None" = None) -> Refitter:
        """The data keep the fit's weights, with any factor that the residuals gave being that of `noise_of`."""
        coordinates, terms = transform_of(self.parameters), []
        if self.fit:
            residuals_by_part = self.fit.local_fit.residuals_by_part
            likes = (
                noise_of.fit.local_fit.residuals_by_part
                if noise_of and noise_of.fit
                else [None] * len(residuals_by_part)
            )
            terms = [
                self._term(*each) for each in zip(residuals_by_part, self.fit.local_fit.weights, likes, strict=True)
            ]
        return Refitter(
            self.predictor, objective_of(self.parameters, terms), coordinates.of(np.asarray(self.predictor.parameters))
        )

    def against(self, truth: "RivalModel") -> Refitter:
        """With the truth's predictions in place of the data."""
        refitter = self.refitter(truth)
        if not self.fit or not truth.fit:
            return refitter
        terms = []
        for term, own, true, binding, other in zip(
            refitter.past.terms,
            self.fit.problem.parts,
            truth.fit.local_fit.residuals_by_part,
            self.entry.bindings.values(),
            truth.entry.bindings.values(),
            strict=True,
        ):
            inward = [
                units.conversion(*(b.scales[n].quantity.unit for b in (other, binding))) for n in own.data.responses
            ]
            predicted = np.stack(
                [convert(each) for convert, each in zip(inward, true.prediction.T, strict=True)], axis=1
            )
            observed: Any = own.runs.pack(predicted)
            terms.append(dataclasses.replace(term, observed=observed))
        return dataclasses.replace(refitter, past=dataclasses.replace(refitter.past, terms=tuple(terms)))


def new_run_index(contents: StudyContents, part: Part) -> np.ndarray:
    """The problem's parameters that a new run would use."""
    index, group = part.index[0].copy(), contents.spec.design.group
    for name, labels in part.data.group_labels.items():
        if group not in labels:
            remedy = suggest(group or "", dict.fromkeys(labels.tolist()))
            raise InputError(f"{contents.name}, design.group: name the group whose {name} new runs have. {remedy}")
        column = part.model.estimated.index(name)
        index[column] = part.index[labels == group][0, column]
    return index


def _guessed(parameter: Parameter) -> float:
    bounded = np.isfinite([parameter.low, parameter.high]).all()
    middle = np.sqrt(parameter.low * parameter.high) if bounded and parameter.low > 0 else None
    return float(
        middle or ((parameter.low + parameter.high) / 2 if bounded else np.clip(1.0, parameter.low, parameter.high))
    )


def require_planned_noise(contents: StudyContents, binding: Binding) -> None:
    spec = binding.spec.noise
    if spec.planned is None and (spec.covariance or spec.independent):
        raise InputError(
            f"{contents.name}, noise: `{'covariance' if spec.covariance else 'independent'}` does not say what noise "
            "a new run has. State it under [noise.planned]."
        )


def rival_model(
    contents: StudyContents,
    label: str,
    fits: Fits | None,
    scales: Mapping[str, QuantityUnits],
    needs_values: bool = True,
) -> RivalModel:
    """Without `needs_values`, a parameter that has neither data nor a value starts from 1, or between its bounds."""
    key = entry_key(contents, label)
    entry, index = contents.entries[key], None
    name = planned_part(contents, entry)
    binding, fit = entry.bindings[name], fits.estimates[key] if fits else None
    spec = binding.spec.noise
    require_planned_noise(contents, binding)
    if fits is None or fit is None:
        parameters, own_scales = binding.parameters, [binding.scales[each] for each in binding.estimated]
        guesses = [_guessed(each) if each.value is None else each.value for each in parameters]
        values = np.array(binding.given_values("a design without data") if needs_values else guesses, dtype=float)
        named = stated_responses(binding)
        model = BoundModel(binding.model, binding.estimated, named or tuple(binding.model.responses))
        noise, kept = noise_for(binding, model.measured, None, None).planned, np.arange(len(parameters))
        for constant in set(spec.parameters) - set(noise.constants):
            raise InputError(f"{contents.name}, noise.parameters.{constant}: a design without data needs its value.")
        factor = np.diag(transform_of(parameters).scale(values) * priors_of(parameters)[1])
    else:
        misfit = next(each for each in fit.local_fit.residuals_by_part if each.part.name == name)
        constants = sorted({place for part in fit.problem.parts for place in part.noise_index.values()})
        kept = np.setdiff1d(np.arange(len(fit.values)), constants)
        parameters, own_scales = (
            tuple(fit.problem.parameters[i] for i in kept),
            [fits.problems[key].scales[i] for i in kept],
        )
        values, model, noise = fit.values[kept], misfit.part.model, planned_noise(binding, misfit)
        # The constants of a variance formula are integrated out by putting them first in the factor.
        factor = triangular(fit.local_fit.factor[:-1, [*constants, *kept]])[len(constants) :, len(constants) :]
        index = np.searchsorted(kept, new_run_index(contents, misfit.part))
        index = None if np.array_equal(index, np.arange(len(kept))) else index

    if missing := sorted(noise.inputs - set(binding.recipe_names())):
        raise InputError(
            f"{contents.name}, noise: it depends on {listing(missing)}, which a planned run of {label} does not have. "
            "Add what is missing under [conditions], or state the noise under [noise.planned]."
        )
    fixed, chosen = {}, {}
    for each, source in binding.sources(planned=True).items():
        if source is Source.SPACE:
            inward = units.conversion(scales[each].planned, binding.scales[each].quantity.unit)
            chosen[each] = (inward.scale, inward.offset)
        else:
            fixed[each] = np.array(binding.fixed[each])
    outward = [units.conversion(binding.scales[each].quantity.unit, scales[each].reported) for each in model.measured]
    reported = np.array([each.scale for each in outward]), np.array([each.offset for each in outward])
    limits, samples = limits_of(contents, binding, model.measured, scales), sample_names(contents, binding)
    scale, spare = (
        transform_of(parameters).scale(values),
        binding.spare_inputs()[0] if limits or noise.inputs else {},
    )
    predictor = Predictor(model, values, scale, noise, fixed, chosen, reported, index, limits, samples, spare)
    return RivalModel(label, entry, binding, fit, kept, parameters, own_scales, predictor, factor)


def require_same_measurements(contents: StudyContents, rival_models: Sequence[RivalModel], fits: Fits | None) -> None:
    keys = {entry_key(contents, each.label) for each in rival_models}
    alike = fits is None or any(keys <= set(each) for each in fits.rivals)
    if not alike or len({(each.predictor.model.measured, each.predictor.measurements) for each in rival_models}) > 1:
        raise InputError(
            f"{contents.name}, design: {listing(each.label for each in rival_models)} do not all predict the same "
            "measurements, so no run can tell them apart. List the rivals as `models = […]` under [design]."
        )


def require_stated_weights(contents: StudyContents, rival_models: Sequence[RivalModel], purpose: str) -> None:
    for part in (part for each in rival_models if each.fit for part in each.fit.problem.parts):
        if part.noise_index or part.noise.combinations is not None:
            raise InputError(
                f"{contents.name}, noise: {purpose} weighs every model's residuals alike, but here each estimates "
                'its own weights. State the estimates instead, as `constants` or with kind = "known".'
            )
