"""The verb `campaign`."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from adsorb_jax.core.criteria.inputs import PriorInformation
from adsorb_jax.core.criteria.robust import Robust
from adsorb_jax.errors import ComputationError, InputError, listing, suggest
from adsorb_jax.estimation.problem import transform_of
from adsorb_jax.execution.devices import DeviceChoice, on_its_device
from adsorb_jax.execution.progress import Progress, silent, tells_of_compiling
from adsorb_jax.execution.workers import workers_of
from adsorb_jax.numerics.status import Accuracy
from adsorb_jax.planning.batches import Batches
from adsorb_jax.planning.campaigns.batch_fit import BatchFitter
from adsorb_jax.planning.campaigns.blocks import rehearse
from adsorb_jax.planning.campaigns.simulation import CampaignOutcome, CampaignProgress, CampaignSetup, spread_order
from adsorb_jax.planning.candidates import CandidateSet
from adsorb_jax.planning.problem import DesignProblem
from adsorb_jax.planning.space import Points
from adsorb_jax.results.design import CampaignResult, ScenarioResult, Stage
from adsorb_jax.results.recipe import recipe
from adsorb_jax.study.design import selection
from adsorb_jax.study.design.checks import require_candidates
from adsorb_jax.study.design.criteria import criterion_for, criterion_named, target_of
from adsorb_jax.study.design.models import (
    RivalModel,
    entry_key,
    require_same_measurements,
    require_stated_weights,
    rival_model,
)
from adsorb_jax.study.design.problem import StudyDesign, best_model, bindings_of, criterion_name, fits_for_planning
from adsorb_jax.study.design.space import common_scales, given_runs, space_of
from adsorb_jax.study.fits import Fits
from adsorb_jax.study.loading import StudyLike, contents_of
from adsorb_jax.study.schema.design import AbstractTruth
from adsorb_jax.study.schema.validation import at
from adsorb_jax.study.study import StudyContents

_CANDIDATES, _DYNAMIC_CANDIDATES = 1024, 256
_MOST_CANDIDATES = 65_536
_MOST_CELLS = 2e8


class _Scenario(NamedTuple):
    truth: int
    values: dict[str, float]  # in the model's units


def _scenarios(contents: StudyContents, models: Sequence[RivalModel], default: str | None) -> dict[str, _Scenario]:
    section, labels, found = contents.spec.campaign, [each.label for each in models], {}
    sections: Mapping[str, AbstractTruth] = section.scenarios or {"": section}
    for name, own in sections.items():
        key, label = f"campaign.scenarios.{name}" if name else "campaign", own.truth or section.truth or default
        with at(contents.name, f"{key}.truth"):
            if label not in labels:
                raise InputError(f"name the model that makes the simulated data. {suggest(label or '', labels)}")
        model = models[labels.index(label)]
        values = dict(zip(model.names, np.asarray(model.predictor.parameters).tolist(), strict=True))
        stated = (section.parameters if label == (section.truth or label) else {}) | own.parameters
        for parameter, amount in stated.items():
            with at(contents.name, f"{key}.parameters.{parameter}"):
                if parameter not in values:
                    raise InputError(f"{label} has no such parameter. {suggest(parameter, values)}")
                place = model.names.index(parameter)
                values[parameter] = model.scales[place].working(amount)
                if not model.parameters[place].low <= values[parameter] <= model.parameters[place].high:
                    raise InputError(f"{amount} lies outside the parameter's `min` and `max`. Move it or them.")
        unknown = [] if model.fit else [e.name for e in model.parameters if e.value is None and e.name not in stated]
        if unknown:
            raise InputError(f"{contents.name}, {key}.parameters: the truth needs a value for {listing(unknown)}.")
        found[name or str(label)] = _Scenario(labels.index(label), values)
    return found


def _with_nominal_values(
    models: Sequence[RivalModel], scenarios: Sequence[_Scenario], candidate_set: CandidateSet
) -> list[RivalModel]:
    """A parameter with no data and no value starts from the truth's, or from a guess at the truth's curve."""
    first, space = scenarios[0], candidate_set.space
    true = models[first.truth]
    true_values = np.array(list(first.values.values()))
    predictor = true.predictor.at(true_values, transform_of(true.parameters).scale(true_values))
    points = candidate_set.points[spread_order(candidate_set.points, 16)]
    batches = Batches(dataclasses.replace(candidate_set.plan, predictors=(predictor,)), space)
    predicted, housed = np.asarray(batches.plain(0, points, Accuracy.FULL)[0].prediction), []
    for place, model in enumerate(models):
        bound, (stretch, offset) = model.predictor.model, model.predictor.reported
        rows = (predicted.reshape(-1, len(bound.measured)) - offset) / stretch
        runs = [model.predictor.conditions(dict(zip(space.variables, point, strict=True))) for point in points]
        columns = {n: np.concatenate([np.resize(run[n], len(rows) // len(runs)) for run in runs]) for n in runs[0]}
        values = dict(zip(model.names, np.asarray(model.predictor.parameters).tolist(), strict=True))
        columns |= {name: np.full(len(rows), value) for name, value in values.items()}
        with np.errstate(all="ignore"):
            guess = dict(bound.model.guess(columns | dict(zip(bound.measured, rows.T, strict=True))))
        guess |= next((each.values for each in scenarios if each.truth == place), {})
        for each in (
            each for each in model.parameters if each.value is None and np.isfinite(guess.get(each.name, np.nan))
        ):
            values[each.name] = float(np.clip(guess[each.name], each.low, each.high))
        nominal = np.array(list(values.values()))
        housed.append(
            dataclasses.replace(
                model, predictor=model.predictor.at(nominal, transform_of(model.parameters).scale(nominal))
            )
        )
    return housed


def _plan(
    contents: StudyContents, name: str, models: Sequence[RivalModel], fits: Fits | None
) -> tuple[DesignProblem, list[int]]:
    """For one strategy, with the place of each of its models among all."""
    labels, order = [each.label for each in models], list(range(len(models)))
    stated = criterion_named(contents, name)
    if stated.needs_draws or isinstance(stated, Robust) or contents.spec.design.uncertainty:
        raise InputError(
            f"{contents.name}, design: a rehearsal takes local criteria. Remove eig and [design.uncertainty]."
        )
    if stated.discriminates and len(models) == 1:
        raise InputError(f"{contents.name}, campaign.strategies: {name} tells models apart, and needs at least two.")
    if stated.improves_one_model:
        best = labels.index(best_model(contents, name, labels, fits)[0])
        order = [best, *(each for each in order if each != best and stated.discriminates)]
    own = [models[each] for each in order]
    priors = tuple(PriorInformation(each.factor, np.float64(1)) for each in own)
    predictors, width = tuple(each.predictor for each in own), max(len(each.parameters) for each in own)
    criterion = criterion_for(contents, name, own, informed=True)
    target = target_of(contents, name, criterion, own[0])
    return DesignProblem(
        criterion, predictors, priors, width, float(contents.spec.design.replicates), target=target
    ), order


def _models(contents: StudyContents, fits: Fits | None) -> tuple[list[RivalModel], str | None]:
    """Rejected models take part too. The second item is the default truth, whose noise is the laboratory's."""
    labels = selection.fitted_entrants(contents, fits) if fits else selection.entrants(contents)
    scales = common_scales(bindings_of(contents, labels))
    models = [rival_model(contents, label, fits, scales, needs_values=False) for label in labels]
    require_same_measurements(contents, models, fits)
    require_stated_weights(contents, models, "a rehearsal")
    for model in (model for model in models if not model.parameters):
        raise InputError(f"{contents.name}, models.{model.label}: every parameter is fixed. Leave one to estimate.")
    noise = models[0].binding.spec.noise
    if fits is None:
        if noise.kind == "unknown" and noise.planned is None:
            raise InputError(
                f'{contents.name}, noise: a simulated laboratory needs it stated. Use kind = "known" with an `sd`.'
            )
        return models, labels[0] if len(labels) == 1 else None
    probabilities = selection.probabilities(contents, labels, fits)
    best = max(models, key=lambda each: probabilities[each.label])
    noises = [dataclasses.replace(each.predictor.noise, factor=best.predictor.noise.factor) for each in models]
    predictors = [dataclasses.replace(each.predictor, noise=own) for each, own in zip(models, noises, strict=True)]
    return [dataclasses.replace(each, predictor=own) for each, own in zip(models, predictors, strict=True)], best.label


def _start(contents: StudyContents, setup: StudyDesign, candidates: Points) -> tuple[Points, np.ndarray]:
    """The first runs, and the evenly spaced candidates that follow them."""
    section, models, replicates = contents.spec.campaign, setup.models, contents.spec.design.replicates
    order, most = spread_order(candidates, 2 * section.max_runs + 64), max(len(each.parameters) for each in models)
    if section.start is not None:
        start, _ = given_runs(contents, [each.binding for each in models], setup.space, section.start, "campaign.start")
    else:
        yields = models[0].predictor.measurements
        start = candidates[
            order[: 0 if setup.fits else max(math.ceil(most / yields), most // (yields * replicates) + 1)]
        ]
    if len(start) > section.max_runs:
        raise InputError(f"{contents.name}, campaign.max_runs: a campaign starts with {len(start)} runs. Raise it.")
    fresh = ~np.isclose(candidates[order][:, None], start[None], rtol=1e-9, atol=0).all(axis=2).any(axis=1)
    return start, np.resize(order[fresh] if fresh.any() else order, section.max_runs)


def _stages(tallies: Sequence[CampaignProgress], rows: slice) -> list[Stage]:
    stages = []
    for tally in tallies:
        share = np.bincount(tally.outcome[rows], minlength=len(CampaignOutcome)) / len(tally.outcome[rows])
        wrong, undecided = (
            share[[CampaignOutcome.WRONG, CampaignOutcome.ALL_REJECTED]].sum(),
            share[[CampaignOutcome.GOING, CampaignOutcome.GAVE_UP]].sum(),
        )
        numbers = (
            share[CampaignOutcome.RIGHT],
            wrong,
            undecided,
            share[CampaignOutcome.ALL_REJECTED],
            np.median(tally.error[rows]),
        )
        stages.append(Stage(tally.runs, *map(float, numbers)))
    return stages


def _true_values(model: RivalModel, scenarios: Mapping[str, _Scenario], campaigns: int) -> np.ndarray:
    own = dict(zip(model.names, np.asarray(model.predictor.parameters).tolist(), strict=True))
    box = transform_of(model.parameters)
    values = np.array([[each.values.get(name, own[name]) for name in own] for each in scenarios.values()])
    found = box.of(values)
    found = np.where(np.isnan(found), box.of(np.array(list(own.values()))), found)
    return np.repeat(np.clip(found, box.low, box.high), campaigns, axis=0)


@tells_of_compiling
@on_its_device
def campaign(
    study: StudyLike, *, scheduler: Any = None, device: DeviceChoice = "auto", progress: Progress = silent
) -> CampaignResult:
    """Rehearse whole campaigns against a simulated laboratory, and count how each strategy's end.

    Args:
        study: A `Study`, the path of a study file or of a table, or a mapping with a study file's keys.
        scheduler: A Dask scheduler's address or a `distributed.Client`, to have a cluster do the work.
        device: "cpu", "gpu", or "auto" for the cards if there are any. On a cluster, it holds for each worker.
        progress: A function of (task, done, total), which is told how the work goes.

    Returns:
        A `CampaignResult`.
    """
    contents = contents_of(study)
    spec, section = contents.spec, contents.spec.campaign
    fits = fits_for_planning(contents, progress)
    models, likeliest = _models(contents, fits)
    labels, bindings = [each.label for each in models], [each.binding for each in models]
    scenarios, space = _scenarios(contents, models, likeliest), space_of(contents, bindings)
    name = criterion_name(contents, labels)[0]
    strategies: list[str] = [*dict.fromkeys(section.strategies or ())] or [name, "random", "even"]

    dynamic = any(each.model.axis for each in bindings)
    grid = (space.probes if space.samples else space.coarse)(_DYNAMIC_CANDIDATES if dynamic else _CANDIDATES)
    grid = space.seeds(_DYNAMIC_CANDIDATES) if space.is_wide(grid, _MOST_CANDIDATES) else grid
    cells = section.campaigns * len(scenarios) * section.max_runs * models[0].predictor.measurements
    if grid.size > _MOST_CANDIDATES or cells > _MOST_CELLS:
        raise InputError(
            f"{contents.name}, campaign: {grid.size:,} candidates and {cells:,} simulated measurements are too many. "
            "Shorten the lists of [design.space], or lower `campaigns`."
        )

    def surveyed(models: Sequence[RivalModel]) -> CandidateSet:
        plan, _ = _plan(contents, "roth" if len(models) > 1 else spec.design.precision, models, fits)
        return CandidateSet(Batches(plan, space), grid.points(), Accuracy.SCREEN, grid)

    if fits is None and any(each.value is None for model in models for each in model.parameters):
        models = _with_nominal_values(models, list(scenarios.values()), surveyed(models))
    candidate_set, scales = surveyed(models), common_scales(bindings)
    setup = StudyDesign(name, candidate_set.plan, space, models, labels, {}, fits, scales, [])
    require_candidates(contents, setup, candidate_set)
    candidates = candidate_set.points[candidate_set.usable(range(len(models)))]
    start, even = _start(contents, setup, candidates)
    plans = {each: _plan(contents, each, models, fits) for each in strategies if each not in ("random", "even")}

    best = models[labels.index(likeliest)] if fits and likeliest else None
    residuals_by_part = [each.fit.local_fit.residuals_by_part if each.fit else [] for each in models]
    factors = [each.factors for each in best.fit.local_fit.residuals_by_part] if best and best.fit else []
    world = CampaignSetup(
        fitters=[
            BatchFitter(each.refitter(best), each.names, space, candidates[spread_order(candidates, 8)])
            for each in models
        ],
        space=space,
        candidates=candidates,
        even=even,
        start=start,
        truth=np.repeat([each.truth for each in scenarios.values()], section.campaigns),
        true_values=[_true_values(each, scenarios, section.campaigns) for each in models],
        testable=best.fit.problem.testable if best and best.fit else bindings[0].spec.noise.kind != "unknown",
        past_size=sum(each.part.size for each in residuals_by_part[0]),
        past_scatter=[
            sum(float(np.sum(m.part.data.scatter / m.stated_variance / f)) for m, f in zip(own, factors, strict=True))
            for own in residuals_by_part
        ],
        replicates=spec.design.replicates,
        max_runs=section.max_runs,
        stopping=selection.stopping_of(contents),
        confidence=spec.fit.confidence,
        seed=spec.seed,
    )
    with workers_of(scheduler) as workers:
        played = {each: plans.get(each, each) for each in strategies}
        tallies, unsolved = rehearse(world, played, None if scheduler is None else workers, progress)
    if unsolved is not None:
        scenario = list(scenarios)[unsolved // section.campaigns]
        raise ComputationError(
            f"The truth of '{scenario}' cannot be solved for any of the first runs. Check its values."
        )

    def outcome(index: int, scenario: _Scenario) -> ScenarioResult:
        model, rows = models[scenario.truth], slice(index * section.campaigns, (index + 1) * section.campaigns)
        values = {n: scale.to_reported(v) for (n, v), scale in zip(scenario.values.items(), model.scales, strict=True)}
        return ScenarioResult(model.label, values, {each: _stages(tallies[each], rows) for each in strategies})

    first = [dict(zip(space.variables, run, strict=True)) for run in [*start.tolist(), candidates[0].tolist()]]
    *recipes, typical = [recipe(bindings[0], models[0].predictor, scales, each) for each in first]
    return CampaignResult(
        models=labels,
        campaigns=section.campaigns,
        replicates=spec.design.replicates,
        start=recipes,
        units={each: scales[each].planned for each in typical},
        strategies={each: _stages(tallies[each], slice(None)) for each in strategies},
        scenarios={key: outcome(index, each) for index, (key, each) in enumerate(scenarios.items())},
        warnings=contents.notices(entry_key(contents, label) for label in labels),
    )
