"""Finding which rivals are special cases of which, and starting the larger from the smaller."""

from collections.abc import Iterator, Mapping
from itertools import islice, permutations, product

import numpy as np

from adsorb_jax.estimation.estimate import Estimate
from adsorb_jax.estimation.local_fit import LocalFit, descend, descend_each
from adsorb_jax.estimation.multistart import SURVEY_STEPS, SearchSettings, estimate, finish
from adsorb_jax.estimation.problem import Problem, Vector
from adsorb_jax.estimation.ridges import follow_ridge

_MOST_TRIALS = 256
_SAME_CURVE = 1e-7


def _trials(small: Estimate, large: Problem) -> Iterator[Vector]:
    """The smaller fit's values in the larger model: by name, or else in every order.

    Left-over parameters try 0 and 1, and any value that the smaller model fixes them at.
    """
    values = small.named_values
    own = large.plain_part.model.model.embed(values) if large.plain_part else None
    if own is not None:
        yield from [np.array([own[name] for name in large.names])] if set(large.names) <= set(own) else ()
        return
    fixed = {name: float(column[0]) for part in small.problem.parts for name, column in part.data.conditions.items()}
    stems = [name if name in values else name.partition("[")[0] for name in large.names]
    named = {place: values[stem] for place, stem in enumerate(stems) if stem in values}
    if large.solver_noise:  # too dear to try every order; a mechanism drops out when its coefficient is 0 or infinite
        ends = ([named[place]] if place in named else [1e-30, 1e12] for place in range(len(stems)))
        yield from map(np.array, product(*ends) if set(values) <= set(stems) else ())
        return
    for kept in (named, {}):
        loose = [value for name, value in values.items() if not kept or name not in stems]
        open_places = [place for place in range(len(stems)) if place not in kept]
        for places in permutations(open_places, len(loose)):
            placed = kept | dict(zip(places, loose, strict=True))
            rest = [place for place in open_places if place not in placed]
            for chosen in product(*([fixed[stems[p]]] if stems[p] in fixed else [0.0, 1.0] for p in rest)):
                yield np.array([each for _, each in sorted((placed | dict(zip(rest, chosen, strict=True))).items())])


def embed(small: Estimate, large: Estimate) -> LocalFit | None:
    """The larger model set so that it predicts exactly what the smaller one does, if it can be."""
    problem, coordinates = large.problem, large.problem.coordinates
    values = np.array(list(islice(_trials(small, problem), _MOST_TRIALS))).reshape(-1, len(problem.parameters))
    starts = coordinates.of(values)
    allowed = (
        (starts >= coordinates.low) & (starts <= coordinates.high) & ((values > 0) | ~coordinates.logarithmic)
    ).all(1)
    if not allowed.any():
        return None
    for tried in descend_each(problem, large.local_fit.weights, np.unique(starts[allowed], axis=0), max_steps=1):
        pairs = zip(tried.residuals_by_part, small.local_fit.residuals_by_part, strict=True)
        same = max(_SAME_CURVE, 10 * problem.solver_noise)
        gaps = (np.abs(a.prediction - b.prediction) - same * np.abs(b.prediction).max(axis=0) for a, b in pairs)
        if not tried.failed and all((gap <= 0).all() for gap in gaps):
            return tried
    return None


def _is_limit(small: Estimate, large: Estimate) -> bool:
    inner, outer = small.problem.plain_part, large.problem.plain_part
    limit = outer and outer.model.model.limit
    return bool(inner and limit and limit.model == inner.model.model)


def start_from_nested(
    fits: Mapping[str, Estimate], search: SearchSettings
) -> tuple[dict[str, Estimate], set[tuple[str, str]]]:
    """The fits, none now worse than a model nested in it, and the (smaller, larger) pairs found."""
    fits, nested = dict(fits), set()
    by_size = sorted(fits, key=lambda label: len(fits[label].values))
    for outer in by_size:
        starts = []
        for inner in by_size:
            small, large = fits[inner], fits[outer]
            if small.failed or len(small.values) >= len(large.values):
                continue
            if _is_limit(small, large):
                nested.add((inner, outer))
                if large.limit is None and not large.failed and large.objective > small.objective:
                    fits[outer] = follow_ridge(large, lambda simpler: estimate(simpler, search))
            elif start := embed(small, large):
                nested.add((inner, outer))
                starts.append(start.coordinates)
        if starts:  # together, because a descent's spare lanes cost as much as those in use
            own = fits[outer].local_fit
            onward = descend(own.problem, own.weights, np.stack(starts), SURVEY_STEPS)
            if onward.beats(own):
                fits[outer] = finish(onward, search)
    return fits, nested
