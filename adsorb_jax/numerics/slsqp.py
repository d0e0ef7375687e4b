"""A local maximum in the unit box under constraints, by SciPy's SLSQP.

It is for what `ascent` cannot do: follow a curved constraint, keep weights on their simplex, and
cross the nearly sharp ridges of a rounded kink, which takes a full quasi-Newton matrix.
"""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

Vector = Float[np.ndarray, " coordinates"]

_MARGIN = 1e-9  # SLSQP nears a constraint from outside
_ALLOWED = -1e-12
_FAILED = 1e6


class Point(NamedTuple):
    value: float
    gradient: Vector
    slack: Float[np.ndarray, " constraints"]
    slack_gradients: Float[np.ndarray, "constraints coordinates"]


def maximise(
    evaluate: Callable[[Vector], Point],
    start: Vector,
    shares: Bool[np.ndarray, " coordinates"],
    steps: int,
    noise: float,
) -> tuple[Vector, float]:
    """The best allowed point met, and its value. The coordinates flagged as `shares` sum to 1.

    A gain below `noise` ends the search.
    """
    from scipy.optimize import minimize  # half a second, which most designs never spend

    # SLSQP's first step is the gradient itself, which would leap across the box.
    stretch = np.where(shares, 1.0, 8.0)
    best, last = (start, -np.inf), {}

    def at(stretched: Vector) -> Point:
        nonlocal best, last
        if stretched.tobytes() not in last:
            x = np.clip(stretched / stretch, 0.0, 1.0)
            x[shares] /= x[shares].sum() or 1.0
            found = evaluate(x)
            if found.value >= best[1] and (found.slack >= _ALLOWED).all():
                best = x, found.value
            last = {stretched.tobytes(): Point(found.value, *map(_finite, found[1:]))}
        return last[stretched.tobytes()]

    first = at(start * stretch)
    if not np.isfinite(first.value):
        return best
    movable = first.slack_gradients.any(axis=1)
    limits = {
        "type": "ineq",
        "fun": lambda x: at(x).slack[movable] - _MARGIN,
        "jac": lambda x: at(x).slack_gradients[movable] / stretch,
    }
    simplex = {"type": "eq", "fun": lambda x: x[shares].sum() - 1, "jac": lambda _: 1.0 * shares}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Values in x were outside bounds")
        minimize(
            lambda x: min(first.value - at(x).value, _FAILED),
            start * stretch,
            jac=lambda x: -at(x).gradient / stretch,
            method="SLSQP",
            bounds=[(0.0, each) for each in stretch],
            constraints=[each for each, needed in ((limits, movable.any()), (simplex, shares.any())) if needed],
            options={"maxiter": steps, "ftol": max(noise, 1e-15)},
        )
    return best


def _finite(array: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(array), array, 0.0)
