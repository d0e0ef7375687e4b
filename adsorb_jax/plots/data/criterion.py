"""A criterion over the design space, around a proposal or from a sweep's folder."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from adsorb_jax.core.criteria.inputs import LEAST_SMOOTHING
from adsorb_jax.errors import InputError
from adsorb_jax.planning import continuous, t_optimal
from adsorb_jax.planning.candidates import CandidateSet
from adsorb_jax.planning.evaluation import Design, DesignEvaluator
from adsorb_jax.planning.exchange_scores import ExchangeScores
from adsorb_jax.plots.data.curves import Axis
from adsorb_jax.results.design import DesignResult, Run, SweepResult, by_level
from adsorb_jax.study.design.problem import StudyDesign, latest_setup
from adsorb_jax.study.study import StudyContents

_MOST_RIVAL_PAIRS = 3
_MOST_RUNS_EXCHANGED = 12
_MOST_LEVELS = 600


class Ridge(NamedTuple):
    """The best that each value of one variable allows, the others being free."""

    axis: Axis
    lines: dict[str, np.ndarray]
    marked: np.ndarray  # the proposal's values
    height: float  # the proposal's
    is_list: bool


def _best_by_level(levels: np.ndarray, values: np.ndarray) -> np.ndarray:
    distinct, place = np.unique(levels, return_inverse=True)
    best = np.full(len(distinct), -np.inf)
    np.fmax.at(best, place, values)
    return np.stack([distinct, np.where(np.isfinite(best), best, np.nan)])


def _thinned(line: np.ndarray) -> np.ndarray:
    """Each stretch keeps its highest point."""
    parts = np.array_split(line, min(line.shape[1], _MOST_LEVELS), axis=1)
    return np.stack([each[:, np.argmax(np.nan_to_num(each[1], nan=-np.inf))] for each in parts], axis=1)


def _points(setup: StudyDesign, runs: list[Run]) -> np.ndarray:
    names, axis = list(setup.space.variables), str(setup.models[0].binding.model.time_input)
    fixed = names[: len(names) - setup.space.samples]
    times: list[Iterable[float]] = [np.ravel(run.conditions[axis]) if setup.space.samples else [] for run in runs]
    return np.array([[*(by_level(run)[n] for n in fixed), *own] for run, own in zip(runs, times, strict=True)], float)


def _design(contents: StudyContents, setup: StudyDesign, runs: list[Run], pair: list[str] | None) -> Design:
    section = contents.spec.design
    model_set = next(each for each in setup.plan.model_sets if setup.pair(each) == pair)
    weights = np.array([run.weight * (run.cost or 1 if section.budget else 1) for run in runs], dtype=float)
    if section.runs != "continuous":
        return Design.exact(model_set, _points(setup, runs))
    return Design(model_set, _points(setup, runs), weights / weights.sum() * (section.budget or section.round_to or 1))


def _exchanged(candidate_set: CandidateSet, design: Design) -> tuple[np.ndarray, np.ndarray]:
    """The ln efficiency with the most suitable run exchanged for each candidate. The design's own runs come first."""
    count, points = len(design.runs), np.vstack([design.runs, candidate_set.points])
    scores = ExchangeScores(
        DesignEvaluator(candidate_set, count),
        design.model_set,
        CandidateSet(candidate_set.batches, points, candidate_set.accuracy),
    )
    places = np.unique(design.runs, axis=0, return_index=True)[1][:_MOST_RUNS_EXCHANGED]
    log_efficiencies = [
        scores.log_efficiencies([each for each in range(count) if each != place], LEAST_SMOOTHING)[0]
        for place in places
    ]
    return points, np.max(log_efficiencies, axis=0)


def _derivatives(candidate_set: CandidateSet, design: Design, per_cost: bool) -> tuple[np.ndarray, np.ndarray]:
    points = np.vstack([design.runs, candidate_set.points])
    evaluator = DesignEvaluator(candidate_set, design.weights.sum(), per_cost)
    scores = ExchangeScores(
        evaluator, design.model_set, CandidateSet(candidate_set.batches, points, candidate_set.accuracy)
    )
    rates, mean = continuous.directional_derivatives(scores, design, LEAST_SMOOTHING, None)
    return points, rates / mean


def around_proposal(contents: StudyContents, result: DesignResult) -> list[Ridge]:
    """Efficiency beside the proposal's or, for a continuous design, the equivalence theorem's worth of a run."""
    setup, section = latest_setup(contents), contents.spec.design
    if (setup.criterion, setup.labels) != (result.criterion, result.models):
        raise InputError(f"This result is not that of {contents.name}. Run `design` on the study again.")
    candidate_set, weighed = setup.candidate_set, section.runs == "continuous"
    if candidate_set.is_scattered:  # so few points in so many variables show no curve
        return []
    rivals = [each for each in result.runners_up if each.pair][
        : _MOST_RIVAL_PAIRS * (len(result.runs) == 1 and not weighed)
    ]
    proposals = [(result.runs, result.pair), *((each.runs, each.pair) for each in rivals)]
    designs, surfaces = [_design(contents, setup, *each) for each in proposals], {}
    for design in designs:
        per_cost = weighed and section.budget is not None
        own = t_optimal.linearised(candidate_set, design, per_cost)[0] if setup.plan.rivals else candidate_set
        found = _derivatives(own, design, per_cost) if weighed else _exchanged(own, design)
        surfaces[" vs ".join(setup.pair(design.model_set) or [result.criterion])] = found
    if not weighed:
        top = next(iter(surfaces.values()))[1][0]
        surfaces = {key: (x, np.where(np.isfinite(y), np.exp(y - top), np.nan)) for key, (x, y) in surfaces.items()}
    ridges, names, space = [], list(setup.space.variables), setup.space
    axis = str(setup.models[0].binding.model.time_input)
    for column, name in enumerate(names[: len(names) - space.samples]):
        # The proposal's own runs lie between the grid's levels, at heights that its other variables do not reach.
        skipped = len(result.runs) * (len(names) > 1)
        lines = {key: _thinned(_best_by_level(x[skipped:, column], y[skipped:])) for key, (x, y) in surfaces.items()}
        ridges.append(
            Ridge(
                Axis(name, setup.scales[name].planned),
                lines,
                designs[0].runs[:, column],
                1.0,
                column not in space.ranges,
            )
        )
    if space.samples:
        (key, (x, y)), *_ = surfaces.items()
        line = _thinned(_best_by_level(x[:, -space.samples :].ravel(), np.repeat(y, space.samples)))
        marked = designs[0].runs[:, -space.samples :].ravel()
        ridges.append(Ridge(Axis(f"one sample's {axis}", result.units[axis]), {key: line}, marked, 1.0, True))
    return ridges


def _parts(folder: Path, names: list[str]) -> Iterable[Mapping[str, np.ndarray]]:
    import pyarrow.parquet as pq

    for path in sorted(folder.glob("part-*.parquet")):
        with pq.ParquetFile(path) as file:
            for batch in file.iter_batches(2**20, columns=names):
                yield {name: batch[name].to_numpy() for name in names}


def of_sweep(result: SweepResult) -> list[Ridge]:
    """The folder is read a batch at a time, however large it is."""
    lines = dict.fromkeys(result.units, np.zeros((2, 0)))
    for part in _parts(Path(result.folder), [*lines, "value"]):
        for name, (levels, values) in lines.items():
            line = _best_by_level(np.append(levels, part[name]), np.append(values, part["value"]))
            lines[name] = _thinned(line) if line.shape[1] > 100 * _MOST_LEVELS else line
    if not all(each.size for each in lines.values()):
        raise InputError(f"{result.folder} holds no sweep. Run this from where the sweep was made.")
    return [
        Ridge(
            Axis(name, result.units[name]),
            {result.criterion: _thinned(line)},
            np.array([result.best.conditions[name]]),
            result.best.value,
            line.shape[1] < 12,
        )
        for name, line in lines.items()
    ]
