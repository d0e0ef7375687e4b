"""Why a design space holds no design, in words that name the constraint or the parameters."""

import numpy as np

from adsorb_jax.errors import ComputationError, InputError, listing
from adsorb_jax.numerics.status import Status
from adsorb_jax.planning.candidates import CandidateSet
from adsorb_jax.planning.constraints import TOLERANCE
from adsorb_jax.study.design.constraints import constraints_of
from adsorb_jax.study.design.problem import StudyDesign
from adsorb_jax.study.study import StudyContents

_NULL = 1e-9  # a singular value, beside the largest
_LOADING = 1e-4


def require_candidates(contents: StudyContents, setup: StudyDesign, candidate_set: CandidateSet) -> None:
    model_sets = [(0,)] if setup.plan.rivals else setup.plan.model_sets
    if not any(candidate_set.solved(each).any() for each in model_sets):
        statuses = np.max([candidate_set.predicted(model)[1] for each in model_sets for model in each], axis=0)
        raise ComputationError(
            f"No candidate in [design.space] could be scored: {Status(int(np.bincount(statuses).argmax())).meaning}. "
            "Check the ranges and the parameter values."
        )
    usable = np.any([candidate_set.usable(each) for each in model_sets], axis=0)
    if not usable.any():
        _refuse_constraints(
            contents, setup, candidate_set, next(each for each in model_sets if candidate_set.solved(each).any())
        )
    section, costs = contents.spec.design, candidate_set.costs
    if costs is not None and not (costs[usable] > 0).all():
        raise InputError(
            f"{contents.name}, design.cost: '{section.cost}' is {costs[usable].min():.4g} for some runs. "
            "It must be above zero throughout the design space."
        )
    count = section.runs if isinstance(section.runs, int) else 0 if section.runs else 1
    if (
        costs is not None
        and section.budget is not None
        and count * costs[usable].min() > section.budget * (1 + TOLERANCE)
    ):
        raise ComputationError(
            f"design.budget is {section.budget:g}, but the cheapest run costs {costs[usable].min():.4g}, and "
            f"{count} must be made. Raise `budget`, or lower `runs`."
        )


def _refuse_constraints(
    contents: StudyContents, setup: StudyDesign, candidate_set: CandidateSet, model_set: tuple[int, ...]
) -> None:
    texts = [f"'{each.text}'" for each in constraints_of(contents, setup.scales)]
    texts += [f"min_gap = {contents.spec.design.min_gap} between {setup.space.samples} samples"] * bool(setup.space.gap)
    solved, shape = candidate_set.solved(model_set), (len(candidate_set.points), setup.plan.draws, len(texts), -1)
    slacks = [np.reshape(np.asarray(candidate_set.predicted(model)[0].slack), shape)[solved] for model in model_set]
    met = np.all([(each >= -TOLERANCE).all(axis=(1, 3)) for each in slacks], axis=0)
    needed = list(range(len(texts)))
    for index in reversed(needed):
        if not met[:, [each for each in needed if each != index]].all(axis=1).any():
            needed.remove(index)
    together = " together" if len(needed) > 1 else ""
    raise ComputationError(
        f"None of {solved.sum():,} candidates tried in [design.space] meets {' and '.join(texts[i] for i in needed)}"
        f"{together}. Loosen {'one' if together else 'it'} or widen the space; a bare number is in the default unit."
    )


def require_identifiable(setup: StudyDesign, candidate_set: CandidateSet) -> None:
    """What every run of the space together cannot identify, no design can."""
    model, size = setup.models[0], len(setup.models[0].parameters)
    blocks = [np.asarray(setup.plan.priors[0].factor), candidate_set.reference[..., :size, :size]]
    rows = np.concatenate([each.reshape(-1, size, size)[0] for each in blocks])
    norms = np.linalg.norm(rows, axis=0)
    norms = np.where(norms > 0, norms, 1.0)
    _, singular, directions = np.linalg.svd(rows / norms)
    null = directions[singular <= _NULL * singular[0]]
    judged = setup.plan.criterion.precision_criterion
    wanted = np.asarray(judged.gradients(size)) / norms
    if setup.plan.criterion.partial:
        null = null[(np.abs(wanted @ null.T) > 1e-6 * np.linalg.norm(wanted, axis=1, keepdims=True)).any(axis=0)]
        wanted = wanted / (np.linalg.norm(wanted, axis=1, keepdims=True) + 1e-300)
        if np.linalg.matrix_rank(wanted, tol=_NULL) < (len(wanted) if judged.needs_targets else 1):
            raise ComputationError(
                f"design.target: at the values of {model.label}, a target does not vary, or follows from the others. "
                "Remove it."
            )
    if lost := [
        name for name, share in zip(model.names, np.linalg.norm(null, axis=0), strict=True) if share > _LOADING
    ]:
        raise ComputationError(
            f"No design in [design.space] identifies {listing(lost)} of {model.label}, however many runs it has. "
            "Widen the space, or narrow it to where the curve changes; measure more responses; "
            "or fix a parameter, or give it a prior with `sd`."
        )


def nothing_found(setup: StudyDesign, runs: object) -> ComputationError:
    first, *rivals = setup.models
    if setup.plan.criterion.refits_rivals:
        return ComputationError(
            f"With runs = {runs}, {listing(each.label for each in rivals)} can match {first.label} exactly on every "
            "design. Raise `runs`; or, if one holds the other as a special case, list the larger model first."
        )
    if not setup.needs_identifiability:
        return ComputationError("No candidate in [design.space] has a finite score. Check the ranges and the values.")
    within = " within the budget" if setup.plan.budget is not None else ""
    return ComputationError(
        f"With runs = {runs}, no design in [design.space] identifies {listing(first.names)} of {first.label}{within}. "
        "Raise `runs`, widen the space, or give the parameters priors with `sd`."
    )
