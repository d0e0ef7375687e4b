"""Keeping like terms, such as the sites of a bi-Langmuir isotherm, from swapping their labels."""

import numpy as np
from jaxtyping import Float, Int

from adsorb_jax.estimation.problem import Part, Problem

_Kind = tuple[tuple[int, ...], ...]  # for each term, the places of its parameters


def _kinds(part: Part) -> set[_Kind]:
    """Those whose parameters are all estimated, once for all rows."""
    columns = zip(part.model.estimated, part.index.T, strict=True)
    places = {name: int(column[0]) for name, column in columns if (column == column[0]).all()}
    return {
        tuple(tuple(places[name] for name in term) for term in kind)
        for kind in part.model.model.interchangeable
        if all(name in places for term in kind for name in term)
    }


def _is_symmetric(problem: Problem, kind: _Kind) -> bool:
    """A prior, a bound on one term alone, or another use of a parameter gives a label a meaning, which is kept."""
    terms = [[problem.parameters[place] for place in term] for term in kind]
    ranges = {tuple((each.low, each.high) for each in term) for term in terms}
    users = (part for part in problem.parts if np.isin(part.index, kind).any())
    free = not any(each.prior_sd for term in terms for each in term)
    return free and len(ranges) == 1 and all(kind in _kinds(part) for part in users)


def sorting(problem: Problem, points: Float[np.ndarray, "*batch parameters"]) -> Int[np.ndarray, "*batch parameters"]:
    """For each point, the order of its parameters in which like terms ascend by their first."""
    order = np.broadcast_to(np.arange(points.shape[-1]), points.shape).copy()
    for kind in {kind for part in problem.parts for kind in _kinds(part)}:
        if _is_symmetric(problem, kind):
            places = np.array(kind)
            order[..., places] = places[np.argsort(points[..., places[:, 0]], axis=-1, kind="stable")]
    return order
