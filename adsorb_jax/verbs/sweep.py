"""The verb `sweep`."""

import hashlib
import json
import os
import re
from pathlib import Path
from typing import Any

import jax
import numpy as np

from adsorb_jax.core.criteria.precision import OwnCriterion
from adsorb_jax.core.information import Information
from adsorb_jax.data.text import read_bytes
from adsorb_jax.errors import ComputationError, InputError, Notice, listing
from adsorb_jax.execution.devices import DeviceChoice, on_its_device
from adsorb_jax.execution.progress import Progress, silent, tells_of_compiling
from adsorb_jax.execution.store import SweepStore, locked
from adsorb_jax.execution.workers import workers_of
from adsorb_jax.numerics.status import Accuracy, Status
from adsorb_jax.planning.indexing import Indexing
from adsorb_jax.planning.problem import DesignProblem
from adsorb_jax.planning.scoring import SweepJob
from adsorb_jax.planning.space import Grid, Space
from adsorb_jax.planning.sweep import sweep_grid
from adsorb_jax.results.design import BestCandidate, SweepResult
from adsorb_jax.results.recipe import planned_profiles
from adsorb_jax.study.design.checks import require_candidates
from adsorb_jax.study.design.criteria import stated_name
from adsorb_jax.study.design.mesh_checks import coarse_meshes
from adsorb_jax.study.design.problem import set_up
from adsorb_jax.study.loading import StudyLike, contents_of
from adsorb_jax.study.study import StudyContents

_MOST_CANDIDATES = 10**15 - 1  # a part's name has fifteen digits for them


def _written(section: Any) -> Any:
    """The keys that the user wrote, so that a key added to the format leaves old fingerprints valid."""
    if hasattr(section, "model_fields_set"):
        return {key: _written(value) for key, value in section if key in section.model_fields_set}
    return {key: _written(value) for key, value in section.items()} if isinstance(section, dict) else section


def _own_criterion(contents: StudyContents, plan: DesignProblem) -> bytes:
    """What a criterion that was given in Python computes, since its name does not say."""
    given, part = contents.spec.design.criterion, plan.criterion.precision_criterion
    if isinstance(part, OwnCriterion):
        traced = jax.make_jaxpr(lambda factor: part.function(Information(factor)))(np.eye(part.shape[0]))
        given = (
            re.sub(r" at 0x\w+", "", str(traced)),
            traced.consts,
            [] if given is part.function else jax.tree.leaves(given),
        )
    elif callable(given):
        given = str(jax.tree.structure(given)), jax.tree.leaves(given)
    else:
        return b""
    return b"".join(np.asarray(leaf).tobytes() for leaf in jax.tree.leaves(given))


def _fingerprint(contents: StudyContents) -> str:
    spec, sheet = contents.spec, contents.sheet
    table = [sheet.table.headers, sheet.table.rows] if sheet else None
    # The order of the variables is that of the candidates, and the order of the models names the pairs.
    written = _written(spec)
    if callable(spec.design.criterion):
        written["design"]["criterion"] = stated_name(contents)
    text = json.dumps([written, list(spec.design.space), list(spec.models), table], sort_keys=True, default=str)
    return hashlib.sha256(
        b"".join([text.encode(), *(each.fingerprint for each in contents.candidates.values())])
    ).hexdigest()


def _other_inputs(contents: StudyContents, plan: DesignProblem) -> str:
    """What the first release's fingerprint leaves out. It is kept apart, so that its folders still resume."""
    spec, tables = contents.spec, [each.sheet.table for each in contents.bindings.values() if each.sheet]
    sections = [part for model in spec.models.values() for part in (model, *(model.parts or {}).values())]
    code = [name.rpartition(":")[0] for each in sections if isinstance(name := getattr(each, "function", None), str)]
    matrices = [each.spec.noise.covariance for each in contents.bindings.values()]
    files = [read_bytes(contents.folder / each) for each in [*code, *matrices] if isinstance(each, str)]
    cells = [[each.headers, each.stated_units, each.rows] for each in {id(e): e for e in tables}.values()]
    units = {name: each.unit for name, each in contents.candidates.items()}
    return hashlib.sha256(
        b"".join([json.dumps([cells, units]).encode(), *files, _own_criterion(contents, plan)])
    ).hexdigest()


def _grid(contents: StudyContents, space: Space) -> Grid:
    count = contents.spec.design.sobol
    if count and not space.ranges:
        raise InputError(f"{contents.name}, design.sobol: there is no range to scatter over. Add one, or remove it.")
    return space.scattered(count) if count else space.grid()


@tells_of_compiling
@on_its_device
def sweep(
    study: StudyLike,
    out: str | os.PathLike[str],
    *,
    exact: bool = False,
    top: int | None = None,
    device: DeviceChoice = "auto",
    scheduler: Any = None,
    progress: Progress = silent,
) -> SweepResult:
    """Score every candidate of the study's grid into the Parquet folder `out`. Run again, it resumes.

    Args:
        study: A `Study`, the path of a study file or of a table, or a mapping with a study file's keys.
        out: The folder: a new one, or that of the same sweep.
        exact: Solve at the accuracy of a fit, not at the looser one that is enough to rank candidates.
        top: Keep only so many rows, the best first, in place of every candidate's.
        device: "cpu", "gpu", or "auto" for the cards if there are any. On a cluster, it holds for each worker.
        scheduler: A Dask scheduler's address or a `distributed.Client`, to have a cluster do the work.
        progress: A function of (task, done, total), which is told how the work goes.

    Returns:
        A `SweepResult`.
    """
    if top is not None and (isinstance(top, bool) or not isinstance(top, int | np.integer) or top < 1):
        raise InputError(f"top must be a count of rows, such as 100, not {top!r}.")
    contents, top = contents_of(study), top and int(top)
    if contents.spec.design.samples:
        raise InputError(
            f"{contents.name}, design.samples: a grid cannot list schedules. Use `design`, or remove the key."
        )
    setup = set_up(contents, progress)
    plan, grid = setup.plan, _grid(contents, setup.space)
    if contents.sheet is None and (setup.needs_identifiability or plan.rivals) and setup.fewest_runs() > 1:
        model = setup.models[-1 if plan.rivals else 0]
        raise InputError(
            f"{contents.name}, models.{model.label}: a sweep's candidate is one run, which cannot identify "
            f"{listing(model.names)}. Add data or priors (`sd`), or use `design` to plan several runs."
        )
    if grid.size > _MOST_CANDIDATES:
        raise InputError(
            f"{contents.name}, design.space: there are {grid.size:,} candidates, and a sweep can number "
            f"{_MOST_CANDIDATES:,}. Use fewer points, or `design`."
        )
    for name in {"value", "status", "pair"} & setup.space.variables.keys():
        raise InputError(f"{contents.name}, design.space.{name}: a sweep has a column of that name. Rename the input.")
    accuracy = Accuracy.FULL if exact else Accuracy.SCREEN
    units = {name: setup.scales[name].planned for name in setup.space.variables}
    manifest = {
        "inputs": _other_inputs(contents, plan),
        "criterion": setup.criterion,
        "models": setup.labels,
        "candidates": grid.size,
        "units": units,
        **({"top": top} if top else {}),
    }
    pairs = {" vs ".join(pair): pair for pair in map(setup.pair, plan.model_sets) if pair}
    indexing = Indexing.of(setup.space, grid, contents.spec.design.sobol)
    with workers_of(scheduler) as workers, locked(Path(out)):
        store = SweepStore(Path(out), {"fingerprint": _fingerprint(contents), "accuracy": accuracy.value, **manifest})
        job = SweepJob(plan, accuracy, indexing, -(-grid.size // workers.machines), top, bool(pairs))
        tally = sweep_grid(job, grid, list(pairs), store, workers, progress)

    failures = listing(f"{count:,} {status}" for status, count in tally.statuses.items() if status != Status.OK.label)
    if not tally.best:
        if Status.INFEASIBLE.label in tally.statuses:
            require_candidates(contents, setup, setup.candidate_set)
        raise ComputationError(f"No candidate could be scored ({failures}). Check the ranges and parameter values.")
    failed = [Notice("candidates_failed", f"Some candidates have no value: {failures}.")] if failures else []
    chosen, first = {name: tally.best[name] for name in setup.space.variables}, setup.models[0]
    profiles = planned_profiles(first.binding, first.predictor, setup.scales, chosen)
    best = BestCandidate(chosen, tally.value, pairs.get(tally.best.get("pair", "")), profiles or None)
    leading = np.array([list(best.conditions.values())])
    judged = [each for each in setup.models if not best.pair or each.label in best.pair]
    meshes = [notice for each in judged for notice in coarse_meshes(each, setup.space, leading, compiled=False)]
    return SweepResult(
        folder=str(out),
        criterion=setup.criterion,
        models=setup.labels,
        candidates=grid.size,
        reused=tally.reused,
        statuses=dict(tally.statuses),
        best=best,
        units=units,
        warnings=setup.notices + failed + meshes,
        top=top,
    )
