"""Finding which rivals are special cases of which, and starting the larger from the smaller."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import islice, permutations, product
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from adsorb_jax.core.transforms import ParameterTransform
from adsorb_jax.estimation.estimate import Estimate
from adsorb_jax.estimation.local_fit import LocalFit, Starts, descend, descend_each
from adsorb_jax.estimation.multistart import SURVEY_STEPS, SearchSettings, estimate, finish
from adsorb_jax.estimation.problem import Vector
from adsorb_jax.estimation.ridges import follow_ridge
from adsorb_jax.model.base import AbstractModel

_MOST_TRIALS = 256
_SAME_CURVE = 1e-7


class Special(NamedTuple):
    """A model that may be a special case of another: its parameters, the inputs that it fixes, and what it predicts."""

    model: AbstractModel | None  # None for a joint model, or one with parameters by group
    values: Mapping[str, float]
    fixed: Mapping[str, float]
    predictions: Sequence[Float[np.ndarray, "rows responses"]]


class General(NamedTuple):
    """A model that may hold another. `predict` gives predictions like the other's for each of some coordinates."""

    model: AbstractModel | None
    names: Sequence[str]
    transform: ParameterTransform
    solver_noise: float
    predict: Callable[[Starts], Iterable[Sequence[np.ndarray]]]


def _trials(small: Special, large: General) -> Iterator[Vector]:
    """The smaller model's values in the larger one: by name, or else in every order.

    Left-over parameters try 0 and 1, and any value that the smaller model fixes them at.
    """
    values, fixed = small.values, small.fixed
    own = large.model.embed(values) if large.model else None
    if own is not None:
        yield from [np.array([own[name] for name in large.names])] if set(large.names) <= set(own) else ()
        return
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


def embedding(small: Special, large: General) -> Vector | None:
    """Coordinates at which the larger model predicts exactly what the smaller one does, if there are any."""
    transform, same = large.transform, max(_SAME_CURVE, 10 * large.solver_noise)
    values = np.array(list(islice(_trials(small, large), _MOST_TRIALS))).reshape(-1, len(large.names))
    starts = transform.of(values)
    allowed = ((starts >= transform.low) & (starts <= transform.high) & ((values > 0) | ~transform.logarithmic)).all(1)
    starts = np.unique(starts[allowed], axis=0)
    for start, predictions in zip(starts, large.predict(starts) if len(starts) else (), strict=True):
        pairs = zip(predictions, small.predictions, strict=True)
        if all((np.abs(found - wanted) <= same * np.abs(wanted).max(axis=0)).all() for found, wanted in pairs):
            return start
    return None


def is_limit(small: Special, large: General) -> bool:
    """Whether the larger model tends to the smaller as its parameters run to zero or infinity."""
    limit = large.model and large.model.limit
    return bool(small.model and limit and limit.model == small.model)


def _predictions(fit: LocalFit) -> list[np.ndarray]:
    return [each.prediction * (np.nan if fit.failed else 1) for each in fit.residuals_by_part]


def _as_pair(small: Estimate, large: Estimate) -> tuple[Special, General]:
    problem, (inner, outer) = large.problem, (e.problem.plain_part for e in (small, large))
    fixed = {name: float(column[0]) for part in small.problem.parts for name, column in part.data.conditions.items()}

    def predict(starts: Starts) -> Iterable[Sequence[np.ndarray]]:
        return map(_predictions, descend_each(problem, large.local_fit.weights, starts, max_steps=1))

    return (
        Special(inner.model.model if inner else None, small.named_values, fixed, _predictions(small.local_fit)),
        General(outer.model.model if outer else None, problem.names, problem.transform, problem.solver_noise, predict),
    )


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
            pair = _as_pair(small, large)
            if is_limit(*pair):
                nested.add((inner, outer))
                if large.limit is None and not large.failed and large.objective > small.objective:
                    fits[outer] = follow_ridge(large, lambda simpler: estimate(simpler, search))
            elif (start := embedding(*pair)) is not None:
                nested.add((inner, outer))
                starts.append(start)
        if starts:
            own = fits[outer].local_fit
            # The fit so far runs too, so that starts which cannot catch it are given up.
            onward = descend(own.problem, own.weights, np.stack([*starts, own.coordinates]), SURVEY_STEPS)
            if onward.beats(own):
                fits[outer] = finish(onward, search)
    return fits, nested
