"""The design problem that a study poses: which models, which criterion, over which space."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from adsorb_jax.core.criteria.base import ModelSet
from adsorb_jax.core.criteria.inputs import PriorInformation
from adsorb_jax.core.criteria.robust import Robust
from adsorb_jax.errors import ComputationError, InputError, Notice, listing
from adsorb_jax.execution.progress import Progress, silent
from adsorb_jax.planning.candidates import CandidateSet
from adsorb_jax.planning.problem import DesignProblem
from adsorb_jax.planning.space import Space
from adsorb_jax.study.design import selection
from adsorb_jax.study.design.criteria import criterion_for, criterion_named, stated_name, target_of
from adsorb_jax.study.design.draws import drawn
from adsorb_jax.study.design.models import (
    RivalModel,
    entry_key,
    planned_part,
    require_same_measurements,
    require_stated_weights,
    rival_model,
)
from adsorb_jax.study.design.space import common_scales, space_of
from adsorb_jax.study.fits import Fits, fit_warnings
from adsorb_jax.study.roles import Binding
from adsorb_jax.study.schema.design import UncertaintySection
from adsorb_jax.study.study import StudyContents, usable_fits
from adsorb_jax.study.units import QuantityUnits

_DRAWS, _DRAWS_FOR_A_GAIN = 128, 512


@dataclass(frozen=True)
class StudyDesign:
    criterion: str
    plan: DesignProblem
    space: Space
    models: list[RivalModel]  # in the plan's order
    survivors: list[str]
    probabilities: dict[str, float]
    fits: Fits | None
    scales: dict[str, QuantityUnits]  # of the design variables, and of the responses as rivals are compared
    notices: list[Notice]

    @cached_property
    def candidate_set(self) -> CandidateSet:
        return CandidateSet.of(self.plan, self.space)

    @property
    def labels(self) -> list[str]:
        return [each.label for each in self.models]

    @property
    def needs_identifiability(self) -> bool:
        """Whether the criterion needs the first model's parameters identified."""
        return self.plan.criterion.precision_criterion is not None

    def pair(self, model_set: ModelSet) -> list[str] | None:
        rivals = [self.models[member].label for member in self.plan.criterion.rivals(model_set)]
        return [label for label in self.survivors if label in rivals] if len(rivals) == 2 else None

    def fewest_runs(self) -> int:
        """From priors alone, the runs below which some parameter must stay unidentifiable, or a rival fit exactly."""
        if not self.plan.criterion.uses_sensitivities:
            return 1
        models, spare = (self.models[1:], 1) if self.plan.criterion.refits_rivals else (self.models, 0)
        return max(
            math.ceil(
                max(sum(each.prior_sd is None for each in model.parameters) + spare, 1) / model.predictor.measurements
            )
            for model in models
        )


def bindings_of(contents: StudyContents, labels: Sequence[str]) -> list[Binding]:
    entries = [contents.entries[entry_key(contents, label)] for label in labels]
    return [each.bindings[planned_part(contents, each)] for each in entries]


def fits_for_planning(contents: StudyContents, progress: Progress) -> Fits | None:
    # Faults in the space are found before the wait for the fits.
    bindings = bindings_of(contents, selection.entrants(contents))
    space_of(contents, bindings)
    grouped = any(each.per for b in bindings for each in b.spec.models[b.label].parameters.values())
    if contents.spec.design.group is not None and not grouped and contents.spec.fit.by is None:
        raise InputError(f"{contents.name}, design.group: neither `by` nor `per` makes any groups. Remove the key.")
    return usable_fits(contents, progress) if contents.sheet else None


def criterion_name(contents: StudyContents, labels: Sequence[str]) -> tuple[str, list[Notice]]:
    section, name = contents.spec.design, stated_name(contents)
    if name is None:
        return section.discrimination if len(labels) > 1 else section.precision, []
    if len(labels) > 1 or not criterion_named(contents, name).discriminates:
        return name, []
    if section.models or len(contents.spec.models) == 1:
        raise InputError(
            f"{contents.name}, design.criterion: {name} tells models apart, and needs at least two. "
            'Add a rival, or use criterion = "d".'
        )
    message = f"Only {labels[0]} is left, so discrimination is over. This design sharpens its parameters."
    return section.precision, [Notice("one_model_left", message)]


def best_model(
    contents: StudyContents, name: str, labels: Sequence[str], fits: Fits | None
) -> tuple[str, list[Notice]]:
    """The model to sharpen."""
    limits = {label: fits.estimates[entry_key(contents, label)].limit if fits else None for label in labels}
    whole = [label for label in labels if not limits[label]]
    if not whole and (limit := limits[labels[0]]):
        raise ComputationError(
            f"{labels[0]} has collapsed to {limit[0]}, so it has no estimates to sharpen. Design for {limit[0]}."
        )
    probabilities = selection.probabilities(contents, labels, fits)
    best = max(whole, key=lambda label: probabilities[label])
    why = "the most probable" if len(set(probabilities.values())) > 1 else "the first"
    message = (
        f"`{name}` sharpens one model: {best}, {why} of {listing(labels)}. Pick another with `models` under [design]."
    )
    return best, [Notice("model_chosen", message)] if len(labels) > 1 else []


def _plan(
    contents: StudyContents, name: str, models: list[RivalModel], shares: Sequence[float]
) -> tuple[DesignProblem, list[Notice]]:
    section, has_data, notices = contents.spec.design, models[0].fit is not None, []
    criterion, stated = criterion_for(contents, name, models, has_data), criterion_named(contents, name)
    target, predictors = target_of(contents, name, criterion, models[0]), [each.predictor for each in models]
    priors = [PriorInformation(each.factor, np.float64(share)) for each, share in zip(models, shares, strict=True)]
    if section.uncertainty or criterion.needs_draws or isinstance(stated, Robust):
        asked, takes_mean = section.uncertainty or UncertaintySection(), criterion.needs_draws
        if criterion.refits_rivals:
            raise InputError(f"{contents.name}, design.criterion: {name} refits its rivals, so it cannot take draws.")
        if (takes_mean or isinstance(stated, Robust)) and asked.model_fields_set & {"statistic", "tail"}:
            what = "is a mean" if takes_mean else "has a statistic"
            raise InputError(
                f"{contents.name}, design.uncertainty: {name} {what} already. Give only `source` and `draws`."
            )
        source = asked.source or ("posterior" if has_data else "prior")
        count = asked.draws or (_DRAWS_FOR_A_GAIN if takes_mean else _DRAWS)
        for place, model in enumerate(models):
            predictors[place], factors, found = drawn(contents, model, source, count, place)
            priors[place] = PriorInformation(factors, np.full(count, shares[place]), np.ones(count, dtype=bool))
            notices += found
        summary = stated if isinstance(stated, Robust) else asked
        criterion = criterion if takes_mean else Robust(criterion, summary.statistic, summary.tail)
    if target:
        if not np.isfinite(jacobian := target(predictors[0])).all():
            raise InputError(
                f"{contents.name}, design: a target has no finite derivative at the values of {models[0].label}. "
                "Check its formula; with `relative`, it must not be zero."
            )
        criterion = criterion.with_targets(jacobian)
    rivals = []
    if criterion.refits_rivals:
        require_stated_weights(contents, models, "t")
        for model in (model for model in models[1:] if not model.parameters):
            raise InputError(
                f'{contents.name}, models.{model.label}: t refits it, but it has no parameters. Use "hunter_reiner".'
            )
        rivals = [each.against(models[0]) for each in models[1:]]
    sizes = [len(each.parameters) for each in [*models, *(contents.bindings.values() if len(models) > 1 else ())]]
    arguments = float(section.replicates), section.budget, tuple(rivals)
    return DesignProblem(criterion, tuple(predictors), tuple(priors), max(*sizes, 1), *arguments), notices


def set_up(contents: StudyContents, progress: Progress) -> StudyDesign:
    """It is kept for the plots, which would otherwise solve every candidate again."""
    contents.design = setup = _set_up(contents, progress)
    return setup


def latest_setup(contents: StudyContents) -> StudyDesign:
    return cast(StudyDesign, contents.design or set_up(contents, silent))


def _set_up(contents: StudyContents, progress: Progress) -> StudyDesign:
    fits = fits_for_planning(contents, progress)
    survivors = labels = selection.in_play(contents, fits)
    name, notices = criterion_name(contents, labels)
    criterion = criterion_named(contents, name)
    if criterion.improves_one_model:
        best, chosen = best_model(contents, name, labels, fits)
        labels = [best, *(label for label in labels if label != best and criterion.discriminates)]
        notices += [] if criterion.discriminates else chosen
    bindings = bindings_of(contents, labels)
    scales = common_scales(bindings)
    models = [
        rival_model(contents, each, fits, scales, not criterion.refits_rivals or each == labels[0]) for each in labels
    ]
    require_same_measurements(contents, models, fits)
    probabilities = selection.probabilities(contents, survivors, fits)
    if fits and contents.spec.design.probabilities == "bayes" and len(models) > 1:
        probabilities = selection.updated_probabilities(contents, models)
    plan, of_draws = _plan(contents, name, models, [probabilities[label] for label in labels])
    notices += [*of_draws, *(each for model in models if model.fit for each in fit_warnings(model.label, model.fit))]
    notices = contents.notices(entry_key(contents, label) for label in labels) + notices
    return StudyDesign(
        name, plan, space_of(contents, bindings), models, survivors, probabilities, fits, scales, notices
    )
