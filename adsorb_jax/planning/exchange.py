"""The first half of a search for a count of runs: exchange among the candidates of a candidate set."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from adsorb_jax.numerics.status import Accuracy
from adsorb_jax.planning.candidates import CandidateSet
from adsorb_jax.planning.constraints import TOLERANCE
from adsorb_jax.planning.evaluation import Design, DesignEvaluator
from adsorb_jax.planning.exchange_scores import ExchangeScores, Values
from adsorb_jax.planning.levels import Levels
from adsorb_jax.planning.space import Range

SHARPNESS = 1e3

_PEAKS = 4
_EXCHANGE_STARTS = 4
_MOST_PASSES = 8
_LEVELS_TRIED = 24
_WIDE_STARTS, _WIDE_SEARCH = 8, (2, 6)  # among scattered candidates; passes and levels


def _best(
    scores: ExchangeScores, held: Sequence[int | None], among: np.ndarray | None = None, known: Values | None = None
) -> tuple[int, float]:
    """The best candidate to add, and its ln efficiency. Over the budget, that is the cheapest, and has none."""
    among = np.arange(len(scores.usable)) if among is None else among
    log_efficiencies = (scores.log_efficiencies(held, SHARPNESS)[0] if known is None else known)[among]
    costs, budget = scores.candidate_set.costs, scores.evaluator.plan.budget
    if costs is not None and budget is not None:
        costs = np.where(scores.usable, costs, np.inf)
        spent = sum(costs.min() if each is None else costs[each] for each in held)
        log_efficiencies = np.where(spent + costs[among] <= budget * (1 + TOLERANCE), log_efficiencies, -np.inf)
        if log_efficiencies.max() == -np.inf:
            return int(among[np.argmin(costs[among])]), -np.inf
    return int(among[np.argmax(log_efficiencies)]), float(log_efficiencies.max())


def _exchange(scores: ExchangeScores, design: list[int | None]) -> tuple[int, ...]:
    """Replace each run in turn by the best candidate, until none changes."""
    for _ in range(_MOST_PASSES):
        before = list(design)
        for place in range(len(design)):
            design[place], _ = _best(scores, design[:place] + design[place + 1 :])
        if design == before:
            break
    return tuple(sorted(each for each in design if each is not None))


def _is_first(designs: np.ndarray) -> np.ndarray:
    """Which designs repeat no earlier one."""
    return ~np.tril((designs[:, None] == designs).all(axis=(2, 3)), -1).any(axis=1)


def _exchange_coordinates(evaluator: DesignEvaluator, designs: list[Design]) -> list[Design]:
    """Move one variable of one run at a time, which reaches schedules that no candidate set could list.

    The designs move side by side, since asking a model for a few runs costs more than solving them. Those that meet go
    on as one.
    """
    space, runs = evaluator.space, np.array([each.runs for each in designs])
    passes, tries = _WIDE_SEARCH if evaluator.candidate_set.is_scattered else (_MOST_PASSES, _LEVELS_TRIED)
    # Polishing does little for switching times, whose criterion has a kink at each sample, or along a step's limit.
    limited = {name for chain in space.chains if chain.step != np.inf for name in chain.names}
    passes, count = _MOST_PASSES if limited else passes, runs.shape[1]

    def levels_of(name: str, variable: Range | Levels) -> np.ndarray:
        if not isinstance(variable, Range):
            return variable[:]
        return (
            np.linspace(variable.low, variable.high, _LEVELS_TRIED + 1) if name in limited else variable.probes(tries)
        )

    levels = {column: levels_of(*each) for column, each in enumerate(space.variables.items()) if column >= space.tabled}
    reached, idle = np.full(len(runs), -np.inf), np.zeros(len(runs), int)  # turns since each last moved
    kept, rising = np.ones(len(runs), bool), np.ones(len(runs), bool)
    for _ in range(passes):
        before = reached.copy()
        for place, column in product(range(count), levels):
            if not len(going := np.flatnonzero(kept & rising & (idle < count * len(levels)))):
                break
            points = runs[going][:, [*range(count), *[place] * len(levels[column])]]
            points[:, count:, column] = levels[column]
            if limited:
                points[:, count:] = space.chained(points[:, count:], column)
            tried = CandidateSet(evaluator.candidate_set.batches, points.reshape(-1, runs.shape[2]), Accuracy.SCREEN)
            scores, rows = ExchangeScores(evaluator, designs[0].model_set, tried), np.arange(len(tried.points))
            alone = scores.log_efficiencies([], SHARPNESS)[0] if count == 1 else None
            for design, own in zip(going, rows.reshape(len(going), -1), strict=True):
                best, reached[design] = _best(scores, [*own[:place], *own[place + 1 : count]], own, alone)
                idle[design] = (idle[design] + 1) * np.array_equal(runs[design, place], tried.points[best])
                runs[design, place] = tried.points[best]
            kept[going] = _is_first(runs[going])
        rising &= reached > before + 1e-3
    # A design may also have come to one that had stopped.
    distinct = np.flatnonzero(kept)[_is_first(runs[kept])]
    return [designs[each]._replace(runs=runs[each]) for each in distinct.tolist()]


def screen(
    scores: ExchangeScores, runs: int, random: np.random.Generator, starts: Sequence[Sequence[int]] = ()
) -> list[Design]:
    """The designs worth polishing. `starts` are further ones to exchange from."""
    points, costs, budget = scores.candidate_set.points, scores.candidate_set.costs, scores.evaluator.plan.budget
    is_scattered = scores.candidate_set.is_scattered
    if runs == 1:
        peaks = _WIDE_STARTS if is_scattered else _PEAKS
        log_efficiencies = scores.log_efficiencies([], SHARPNESS)[0]
        if costs is not None and budget is not None:
            log_efficiencies = np.where(costs <= budget * (1 + TOLERANCE), log_efficiencies, -np.inf)
        found: list[tuple[int, ...]] = [(int(peak),) for peak in scores.peaks(log_efficiencies, peaks)]
    else:
        tried = random.choice(np.flatnonzero(scores.usable), (_EXCHANGE_STARTS, runs)).tolist()
        tried[0] = [None] * runs  # built up greedily
        found = list(dict.fromkeys(_exchange(scores, list(each)) for each in [*tried, *starts]))
    designs = [Design.exact(scores.model_set, points[list(each)]) for each in found]
    moves = designs and (scores.candidate_set.space.samples or is_scattered)
    return _exchange_coordinates(scores.evaluator, designs) if moves else designs
