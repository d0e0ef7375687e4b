"""The design problem that a study poses: which models, which criterion, over which space."""

import math
from dataclasses import dataclass

import numpy as np

from adsorb_jax.errors import ComputationError, InputError, Notice, listing
from adsorb_jax.estimation.problem import Coordinates
from adsorb_jax.execution.progress import Progress
from adsorb_jax.model import units
from adsorb_jax.model.bound import BoundModel
from adsorb_jax.planning.criteria import AbstractCriterion, DOptimality, Schwaab2008
from adsorb_jax.planning.forecast import Belief, Forecaster
from adsorb_jax.planning.plan import Plan
from adsorb_jax.planning.space import Range, Space
from adsorb_jax.study.contents import Contents, Fits
from adsorb_jax.study.error_model import noise_for
from adsorb_jax.study.findings import failure, shaky_ground, usable_fits
from adsorb_jax.study.predict import planned_noise
from adsorb_jax.study.roles import Binding, Source
from adsorb_jax.study.scales import Scale
from adsorb_jax.study.schema import SpaceEntry
from adsorb_jax.study.validation import at


@dataclass(frozen=True)
class Setup:
    plan: Plan
    space: Space
    bindings: list[Binding]  # of the plan's models, in its order
    scales: dict[str, Scale]  # of the design variables, and of the responses as rivals are compared
    notices: list[Notice]

    def pair(self, contest: tuple[int, ...]) -> list[str] | None:
        return [self.bindings[member].label for member in contest] if len(contest) > 1 else None

    @property
    def labels(self) -> list[str]:
        return [each.label for each in self.bindings]

    def fewest_runs(self) -> int:
        """From priors alone, the runs below which some parameter must stay unidentifiable."""
        return max(
            math.ceil(max(sum(each.prior_sd is None for each in binding.parameters), 1) / forecaster.measurements)
            for binding, forecaster in zip(self.bindings, self.plan.forecasters, strict=True)
        )


def _variable(entry: SpaceEntry, scale: Scale) -> Range | tuple[float, ...]:
    for amount in entry.amounts:
        scale.working(amount)
    values = [units.conversion(each.unit or scale.bare, scale.planned)(each.number) for each in entry.amounts]
    if entry.values is not None:
        return tuple(dict.fromkeys(values))
    low, high = values
    if low >= high:
        raise InputError(f"`min` ({entry.min}) must be below `max` ({entry.max}). For one value, write a list.")
    if entry.scale == "log" and low <= 0:
        raise InputError(f'scale = "log" needs a `min` above zero, not {entry.min}.')
    return Range(low, high, entry.points, entry.scale == "log")


def _scales(bindings: list[Binding]) -> dict[str, Scale]:
    return {name: scale for binding in reversed(bindings) for name, scale in binding.scales.items()}


def _space(contents: Contents, bindings: list[Binding]) -> Space:
    if not contents.spec.design.space:
        raise InputError(
            f"{contents.name}: there is no [design.space]. List what you can choose, such as "
            "c0 = { min = 1, max = 1000 }."
        )
    chosen = {name for each in bindings for name, source in each.sources(True).items() if source is Source.SPACE}
    variables, scales = {}, _scales(bindings)
    for name, entry in contents.spec.design.space.items():
        with at(contents.name, f"design.space.{name}"):
            if name not in chosen:
                raise InputError(
                    f"'{name}' does not change the predictions of {listing(each.label for each in bindings)}: "
                    "it is estimated, fixed for the model, or replaced by another input. Remove it."
                )
            variables[name] = _variable(entry, scales[name])
    return Space(variables)


def _in_play(contents: Contents, fits: Fits | None) -> list[str]:
    listed = contents.spec.design.models
    labels = list(dict.fromkeys(listed or contents.entries))
    if fits is None:
        return labels
    for label in (label for label in listed or () if fits.estimates[label].failed):
        raise ComputationError(
            f"design.models lists {label}, which could not be fitted. {failure(fits.estimates[label]).message}"
        )
    labels = [label for label in labels if listed or fits.standings[label].adequate is not False]
    if not labels:
        raise ComputationError(
            "Every model is rejected, so there is none to design for. Add models or check the noise; "
            "to go on regardless, list the models to use as `models = […]` under [design]."
        )
    return labels


def _probabilities(labels: list[str], fits: Fits | None) -> dict[str, float]:
    found = {label: fits.standings[label].probability if fits else None for label in labels}
    known = {label: each for label, each in found.items() if each is not None}
    return known if len(known) == len(labels) else dict.fromkeys(labels, 1 / len(labels))


def _criterion(
    contents: Contents, fits: Fits | None, labels: list[str]
) -> tuple[AbstractCriterion, list[str], list[Notice]]:
    section = contents.spec.design
    if section.criterion != "d" and len(labels) > 1:
        return Schwaab2008(section.z), labels, []
    notices = []
    if section.criterion == "schwaab_2008":
        if section.models or len(contents.bindings) == 1:
            raise InputError(
                f"{contents.name}, design.criterion: schwaab_2008 tells models apart, and needs at least two. "
                'Add a rival, or use criterion = "d".'
            )
        message = f"Only {labels[0]} is adequate, so discrimination is over. This design sharpens its parameters."
        notices.append(Notice("one_model_left", message))

    whole = [label for label in labels if not (fits and fits.estimates[label].limit)]
    if fits and not whole and (limit := fits.estimates[labels[0]].limit):
        raise ComputationError(
            f"{labels[0]} has collapsed to {limit[0]}, so it has no estimates to sharpen. Design for {limit[0]}."
        )
    probabilities = _probabilities(labels, fits)
    best = max(whole, key=lambda label: probabilities[label])
    if len(labels) > 1:
        why = "the most probable" if len(set(probabilities.values())) > 1 else "the first"
        message = (
            f"`d` sharpens one model: {best}, {why} of {listing(labels)}. Pick another with `models` under [design]."
        )
        notices.append(Notice("model_chosen", message))
    return DOptimality(), [best], notices


def _contender(
    contents: Contents, binding: Binding, fits: Fits | None, scales: dict[str, Scale], probability: float
) -> tuple[Forecaster, Belief]:
    if not binding.parameters:
        raise InputError(f"{contents.name}, models.{binding.label}: every parameter is fixed. Leave one to estimate.")
    coordinates = Coordinates(binding.parameters)
    if fits is None:
        values = np.array(binding.given_values("a design without data"))
        named = tuple(
            name for name in binding.model.responses if name in {*contents.spec.noise.sd, *contents.spec.noise.variance}
        )
        model = BoundModel(binding.model, binding.estimated, named or tuple(binding.model.responses))
        noise = noise_for(binding, model.measured, None, None).planned
        for name in set(contents.spec.noise.parameters) - set(noise.constants):
            raise InputError(f"{contents.name}, noise.parameters.{name}: a design without data needs its value.")
        factor = np.diag(coordinates.scale(values) * coordinates.prior_weight)
    else:
        fit = fits.estimates[binding.label]
        own, model, noise = (
            len(binding.parameters),
            fit.problem.parts[0].model,
            planned_noise(binding, fit.descent.misfits[0]),
        )
        # The constants of a variance formula are integrated out by putting them first in the factor.
        factor = np.asarray(np.linalg.qr(np.roll(fit.descent.factor[:-1, :-1], -own, axis=1), mode="r"))[-own:, -own:]
        values, factor = fit.values[:own], np.where(np.diag(factor)[:, None] < 0, -factor, factor)

    fixed, chosen = {}, {}
    for name, source in binding.sources(planned=True).items():
        if source is Source.SPACE:
            inward = units.conversion(scales[name].planned, binding.scales[name].quantity.unit)
            chosen[name] = (inward.scale, inward.offset)
        else:
            fixed[name] = np.array(binding.fixed[name])
    outward = [units.conversion(binding.scales[name].quantity.unit, scales[name].reported) for name in model.measured]
    reported = np.array([each.scale for each in outward]), np.array([each.offset for each in outward])
    scale = coordinates.scale(values)
    log_units = -2 * np.sum(
        np.log(scale) + np.log([binding.scales[name].to_reported.scale for name in model.estimated])
    )
    forecaster = Forecaster(model, values, scale, noise, fixed, chosen, reported)
    if noise.has_input_errors and forecaster.measurements > 1:
        raise InputError(
            f"{contents.name}, noise: an input's error ties a run's measurements together, but planned ones are taken "
            "as independent. State their noise under [noise.planned], without `input_sd`."
        )
    return forecaster, Belief(factor, np.float64(log_units), np.float64(probability))


def _refuse_what_cannot_be_planned(contents: Contents) -> None:
    spec, noise = contents.spec, contents.spec.noise
    if spec.fit.by is not None:
        raise InputError(
            f"{contents.name}, fit.by: a design is for one set of fits. Pick a group with `where` instead."
        )
    for label in spec.design.models or spec.models:
        if spec.models[label].parts or any(each.per for each in spec.models[label].parameters.values()):
            raise InputError(
                f"{contents.name}, models.{label}: runs cannot be planned for a joint model, or for parameters with "
                "`per`. Design for one part or group, with the estimates as its values and priors."
            )
    if noise.planned is None and (noise.kind == "determinant" or noise.correlation or noise.covariance):
        raise InputError(
            f"{contents.name}, noise: planned measurements are taken as independent, but these are not. "
            "State their noise under [noise.planned]."
        )


def set_up(contents: Contents, progress: Progress) -> Setup:
    _refuse_what_cannot_be_planned(contents)
    # Faults in the space are found before the wait for the fits.
    _space(contents, [contents.bindings[label] for label in _in_play(contents, None)])
    fits = usable_fits(contents, progress) if contents.sheet else None
    labels = _in_play(contents, fits)
    probabilities = _probabilities(labels, fits)
    criterion, labels, notices = _criterion(contents, fits, labels)
    bindings = [contents.bindings[label] for label in labels]
    scales = _scales(bindings)
    forecasters, beliefs = zip(
        *(_contender(contents, each, fits, scales, probabilities[each.label]) for each in bindings),
        strict=True,
    )
    if len({(each.model.measured, each.measurements) for each in forecasters}) > 1:
        raise InputError(
            f"{contents.name}, design: {listing(labels)} do not all predict the same measurements, so no run can "
            "tell them apart. List the rivals as `models = […]` under [design]."
        )
    width = max(len(each.parameters) for each in (contents.bindings.values() if len(labels) > 1 else bindings))
    for label in labels if fits else ():
        notices += shaky_ground(label, contents.fits(progress).estimates[label])
    plan = Plan(criterion, forecasters, beliefs, width)
    return Setup(plan, _space(contents, bindings), bindings, scales, contents.notices(labels) + notices)
