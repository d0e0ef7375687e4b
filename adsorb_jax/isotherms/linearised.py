"""The straight-line fits of the textbooks. They distort the errors, and are here only to show by how much."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

Column = np.ndarray


class Line(NamedTuple):
    axes: Callable[[Column, Column], tuple[Column, Column]]  # x and y, from c and q
    parameters: Callable[[float, float], Mapping[str, float]]  # from the intercept and the slope


LINES: Mapping[str, Mapping[str, Line]] = {
    "Langmuir": {
        "c/q against c": Line(lambda c, q: (c, c / q), lambda a, b: {"q_max": 1 / b, "k": b / a}),
        "1/q against 1/c": Line(lambda c, q: (1 / c, 1 / q), lambda a, b: {"q_max": 1 / a, "k": a / b}),
        "q against q/c": Line(lambda c, q: (q / c, q), lambda a, b: {"q_max": a, "k": -1 / b}),
        "q/c against q": Line(lambda c, q: (q, q / c), lambda a, b: {"q_max": -a / b, "k": -b}),
    },
    "Freundlich": {
        "ln q against ln c": Line(lambda c, q: (np.log(c), np.log(q)), lambda a, b: {"k": np.exp(a), "n": b})
    },
    "Temkin": {"q against ln c": Line(lambda c, q: (np.log(c), q), lambda a, b: {"q_scale": b, "k": np.exp(a / b)})},
}


def straight_lines(isotherm: object, c: Column, q: Column) -> dict[str, tuple[Mapping[str, float], float]]:
    """Each line's parameters and R², from the points where c and q are both above zero."""
    usable, found = np.isfinite(c * q) & (c > 0) & (q > 0), {}
    for name, line in LINES.get(type(isotherm).__name__, {}).items():
        x, y = line.axes(c[usable], q[usable])
        if len(x) > 2 and np.ptp(x) and np.ptp(y):
            (spread, together), (_, total) = np.cov(x, y)
            with np.errstate(all="ignore"):
                parameters = line.parameters(y.mean() - together / spread * x.mean(), together / spread)
            found[name] = (parameters, float(together**2 / (spread * total)))
    return found
