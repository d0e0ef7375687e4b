"""The verb `design`, and the pure scoring function beneath it."""

import os
from collections.abc import Callable
from pathlib import Path

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from adsorb_jax.errors import InputError, Notice, listing
from adsorb_jax.execution.devices import DeviceChoice, on_its_device
from adsorb_jax.execution.progress import Progress, silent, tells_of_compiling
from adsorb_jax.model.extended import profiles_of
from adsorb_jax.model.profiles import as_levels
from adsorb_jax.numerics.arrays import require_double_precision
from adsorb_jax.numerics.forward_sensitivity import with_forward_sensitivities
from adsorb_jax.numerics.status import Accuracy
from adsorb_jax.planning.candidates import CandidateSet
from adsorb_jax.planning.continuous import apportion
from adsorb_jax.planning.evaluation import Proposal
from adsorb_jax.planning.pareto import pareto_front
from adsorb_jax.results.advice import advise, cautions
from adsorb_jax.results.design import DesignResult, FrontPoint, Rated, Reading, Run, RunnerUp, RunProfile
from adsorb_jax.results.expected_covariance import expected_covariances
from adsorb_jax.results.recipe import planned_profiles, recipe, with_lists
from adsorb_jax.results.run_sheet import require_free, write_run_sheet
from adsorb_jax.study.design import checks
from adsorb_jax.study.design.mesh_checks import coarse_meshes
from adsorb_jax.study.design.problem import StudyDesign, set_up
from adsorb_jax.study.design.search import Searcher, costs
from adsorb_jax.study.design.space import given_runs
from adsorb_jax.study.loading import StudyLike, contents_of

_MOST_RUNNERS_UP_FOR_ONE_CONTEST = 3


def _listed(proposal: Proposal) -> Int[np.ndarray, " runs"]:
    return np.lexsort(proposal.design.runs.T[::-1])


def _runs(setup: StudyDesign, proposal: Proposal, as_shares: bool = False) -> list[Run]:
    """Predictions over draws are their means. Shares are of the runs made, not of the cost."""
    design, cost, runs = proposal.design, costs(proposal), []
    weights = design.weights / (cost if as_shares and setup.plan.budget is not None and cost is not None else 1)
    weights = weights / weights.sum() if as_shares else weights
    for row in _listed(proposal):
        chosen = dict(zip(setup.space.variables, design.runs[row].tolist(), strict=True))
        conditions: dict[str, Reading] = {}
        predictions, profiles = {}, dict[str, RunProfile]()
        for member, forecast in zip(design.model_set, proposal.predictions, strict=True):
            model = setup.models[member]
            bound, predicted = model.predictor.model, np.atleast_2d(forecast.prediction[row]).mean(axis=0)
            conditions = recipe(model.binding, model.predictor, setup.scales, chosen) | conditions
            profiles = planned_profiles(model.binding, model.predictor, setup.scales, chosen) | profiles
            by_response = predicted.reshape(-1, len(bound.measured)).T
            if not isinstance(conditions.get(bound.model.time_input or ""), list):
                by_response = by_response[:, 0]
            predictions[model.label] = dict(zip(bound.measured, by_response.tolist(), strict=True))
        weight = int(weights[row]) if weights[row] % 1 == 0 else float(weights[row])
        spent = None if cost is None else float(cost[row])
        runs.append(Run(with_lists(conditions, profiles), weight, predictions, spent, profiles or None))
    return runs


def _runners_up(proposals: list[Proposal], model_sets: int) -> list[Proposal]:
    if model_sets == 1:
        return proposals[1:][:_MOST_RUNNERS_UP_FOR_ONE_CONTEST]
    best_of = {each.design.model_set: each for each in reversed(proposals)}
    return [each for each in proposals[1:] if best_of[each.design.model_set] is each]


def _rated(setup: StudyDesign, proposal: Proposal, efficiency: float) -> Rated:
    return Rated(proposal.value if proposal.regular else None, efficiency, _runs(setup, proposal))


def _bound_over(candidates: CandidateSet) -> str:
    count = len(candidates.points)
    if candidates.is_scattered or candidates.space.samples:
        return f"{count:,} points scattered over the space, and the peaks nearest to the best of them"
    if not candidates.space.ranges:
        return f"all {count:,} listed candidates"
    return f"{count:,} points of the ranges, placed where the sensitivities change, and the peaks between them"


@tells_of_compiling
@on_its_device
def design(
    study: StudyLike,
    *,
    run_sheet: str | os.PathLike[str] | None = None,
    device: DeviceChoice = "auto",
    progress: Progress = silent,
) -> DesignResult:
    """Propose the next runs from the fits or, with no data, the first runs from the given values.

    Args:
        study: A `Study`, the path of a study file or of a table, or a mapping with a study file's keys.
        run_sheet: A new CSV file for the runs, which once filled in is the study's data.
        device: "cpu", "gpu", or "auto" for the CPU, with many draws on the cards if there are any.
        progress: A function of (task, done, total), which is told how the work goes.

    Returns:
        A `DesignResult`.
    """
    contents = contents_of(study)
    section, weighed = contents.spec.design, contents.spec.design.runs == "continuous"
    if run_sheet is not None:
        require_free(Path(run_sheet))
        if weighed and not section.round_to:
            raise InputError(f"{contents.name}, design: a run sheet needs whole runs. Add `round_to`, such as 12.")
    setup = set_up(contents, progress)
    bindings, search = [each.binding for each in setup.models], Searcher(contents, setup)
    in_hand = section.existing and given_runs(contents, bindings, setup.space, section.existing, "design.existing")
    candidate_set = setup.candidate_set
    checks.require_candidates(contents, setup, candidate_set)
    if setup.needs_identifiability:
        checks.require_identifiable(setup, candidate_set)
    proposals = search(candidate_set, progress)
    best = proposals[0]
    runs, notices = _runs(setup, best, weighed), cautions(setup, proposals, weighed)
    for member in dict.fromkeys(best.design.model_set):
        notices += coarse_meshes(setup.models[member], setup.space, best.design.runs[_listed(best)])

    rounded = front = None
    cost_of_each = costs(best) if weighed and section.budget else None
    counts = best.design.weights / (1 if cost_of_each is None else cost_of_each * section.replicates)
    if section.round_to:
        counts = apportion(best.design.weights, section.round_to)
        rounded = _rated(
            setup, *search.rated(candidate_set, best.design.runs[counts > 0], 1.0 * counts[counts > 0], best)
        )
        if rounded.value is None:
            message = f"{section.round_to} runs are too few for the design's {len(runs)} points. Raise `round_to`."
            notices.append(Notice("rounding_singular", message))
    if section.front and setup.plan.criterion.discriminates and setup.plan.criterion.improves_one_model:
        points = pareto_front(candidate_set, search, len(runs) == 1 and not weighed, progress)
        front = [
            FrontPoint(e.parts[0], e.parts[1], setup.pair(e.design.model_set), _runs(setup, e, weighed)) for e in points
        ]
    existing = _rated(setup, *search.rated(candidate_set, *in_hand, best)) if in_hand else None
    if run_sheet is not None:
        notices += write_run_sheet(Path(run_sheet), setup, rounded.runs if rounded else runs, section.replicates)

    others = _runners_up(proposals, 2 if setup.pair(best.design.model_set) else 1)
    cost = sum(each.weight * (each.cost or 0.0) * section.replicates for each in (rounded.runs if rounded else runs))
    return DesignResult(
        criterion=setup.criterion,
        value=best.value,
        pair=setup.pair(best.design.model_set),
        models=setup.labels,
        runs=runs,
        units={name: (setup.scales.get(name) or setup.scales[f"{name}_1"]).planned for name in runs[0].conditions},
        response_units={name: setup.scales[name].reported for name in setup.models[0].predictor.model.measured},
        efficiency_bound=best.bound,
        bound_over=None if best.bound is None else _bound_over(candidate_set),
        runners_up=[
            RunnerUp(each.value, setup.pair(each.design.model_set), _runs(setup, each, weighed)) for each in others
        ],
        warnings=setup.notices + notices,
        advice=advise(contents, setup, candidate_set, runs, notices),
        probabilities=setup.probabilities,
        replicates=section.replicates,
        cost=(section.budget if weighed and section.budget else cost) if section.cost else None,
        rounded=rounded,
        existing=existing,
        front=front,
        run_sheet=None if run_sheet is None else str(run_sheet),
        covariance=expected_covariances(setup, best.design.runs, counts),
    )


def scorer(study: StudyLike) -> Callable[..., Float[Array, "..."]]:
    """The study's criterion for one more run, as a pure function of the design variables.

    Args:
        study: A `Study`, the path of a study file or of a table, or a mapping with a study file's keys.

    Returns:
        A function that takes the design variables by keyword, in the units of a recipe. It broadcasts them, and works
        under `jit`, `vmap` and every derivative. Where a candidate cannot be scored the value is NaN. With `samples`,
        the last axis of the times runs over them, as that of a profile does over its levels.
    """
    contents = contents_of(study)
    setup = set_up(contents, silent)
    names, first = list(contents.spec.design.space), setup.models[0].predictor

    @with_forward_sensitivities
    def one(*values: Array) -> Array:
        return setup.plan.score(dict(zip(setup.space.variables, values, strict=True)), Accuracy.FULL).value

    def score(**candidate: ArrayLike) -> Float[Array, "..."]:
        require_double_precision()
        candidate = as_levels(profiles_of(first.model.model), candidate)
        if set(candidate) != set(names):
            raise InputError(f"The scorer takes {listing(names)}, but was given {listing(candidate) or 'nothing'}.")
        arrays = {name: jnp.asarray(value, dtype=float) for name, value in candidate.items()}
        if first.samples:
            times = jnp.atleast_1d(arrays[str(first.model.model.time_input)])
            if times.shape[-1] != len(first.samples):
                raise InputError(f"The scorer takes {len(first.samples)} times for a run, but got {times.shape[-1]}.")
            arrays |= dict(zip(first.samples, jnp.moveaxis(times, -1, 0), strict=True))
        return jnp.vectorize(one)(*jnp.broadcast_arrays(*(arrays[name] for name in setup.space.variables)))

    return score
