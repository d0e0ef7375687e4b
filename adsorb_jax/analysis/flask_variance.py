"""The analysis `flask_variance`: how the scatter of Ce changes with the mass of adsorbent (Severo Júnior 2011).

With a linear isotherm, ce = c0/(1 + k2 mass). If k2 differs from flask to flask, the variance of ce is
k1 mass^power/(1 + k2 mass)^4: the power is 2 if the spread of k2 is fixed, and 1 if it averages out over the grains.
"""

from collections.abc import Iterator
from itertools import permutations
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from adsorb_jax.analysis.context import AnalysisContext, AnalysisOutput
from adsorb_jax.analysis.study_model import StudyModel
from adsorb_jax.errors import Notice
from adsorb_jax.isotherms.vessel import AbstractVessel
from adsorb_jax.results.analysis import ResultTable

Row = dict[str, float | str | None]

_LEVEL = 0.05
_ALIKE = 0.05  # flasks whose c0 and volume differ by less than this share are one series
_FEWEST = 3
_REACH = 1e4  # how far beyond the masses 1/k2 is looked for
_GRID = 2001
_METHODS = ("likelihood", "least_squares")


class _Series(NamedTuple):
    """Replicated flasks that differ only in mass, the lightest first."""

    mass: np.ndarray
    variance: np.ndarray
    dof: np.ndarray


def _series(subject: StudyModel, response: str) -> Iterator[_Series]:
    groups, columns = subject.replicates(), subject.columns()
    counts, _, squares = subject.scatter(response)
    means = {name: np.bincount(groups, each) / np.bincount(groups) for name, each in columns.items()}
    held = np.column_stack([means[name] for name in subject.conditions if name != "mass"])
    waiting = (counts > 1) & (squares > 0) & (means["mass"] > 0)
    while waiting.any():
        members = np.flatnonzero(waiting & np.isclose(held, held[waiting][0], rtol=_ALIKE, atol=0).all(axis=1))
        waiting[members] = False
        members = members[np.argsort(means["mass"][members])]
        if len(set(means["mass"][members])) >= _FEWEST:
            yield _Series(means["mass"][members], squares[members] / (counts[members] - 1), counts[members] - 1)


def _law(series: _Series, k2: float, power: float, by_likelihood: bool) -> tuple[float, np.ndarray, float]:
    """The best k1 for this k2, the variances that they give, and the deviance or the sum of squares."""
    shape = series.mass**power / (1 + k2 * series.mass) ** 4
    if not by_likelihood:
        k1 = shape @ series.variance / (shape @ shape)
        return k1, k1 * shape, np.sum((series.variance - k1 * shape) ** 2)
    k1 = np.average(series.variance / shape, weights=series.dof)
    ratios = series.variance / (k1 * shape)
    return k1, k1 * shape, series.dof @ (ratios - 1 - np.log(ratios))


def _fit(series: _Series, power: float, by_likelihood: bool) -> tuple[Row, np.ndarray]:
    def cost(log_k2: float) -> float:
        return _law(series, np.exp(log_k2), power, by_likelihood)[2]

    grid = np.linspace(-np.log(_REACH * series.mass[-1]), np.log(_REACH / series.mass[0]), _GRID)
    costs = np.array([cost(each) for each in grid])
    best = int(np.argmin(costs))
    around = grid[np.clip([best - 1, best + 1], 0, _GRID - 1)]
    k2 = float(np.exp(optimize.minimize_scalar(cost, bounds=around, options={"xatol": 1e-9}).x))
    k1, fitted, lowest = _law(series, k2, power, by_likelihood)
    found: Row = {"k1": float(k1), "k2": k2, "peak_mass": power / (4 - power) / k2}
    if best in (0, _GRID - 1):
        found = dict.fromkeys(found)
    if by_likelihood:
        inside = np.flatnonzero(costs <= max(lowest + special.chdtri(1, _LEVEL), costs[best]))
        found["k2_low"] = float(np.exp(grid[inside[0]])) if inside[0] else None
        found["k2_high"] = float(np.exp(grid[inside[-1]])) if inside[-1] < _GRID - 1 else None
        # Bartlett's correction, since triplicates are far from the large samples that χ² assumes.
        found["adequacy"] = float(special.chdtrc(len(fitted) - 2, lowest / (1 + np.mean(1 / series.dof) / 3)))
    return found, fitted


def _even_from(series: _Series) -> float | None:
    """The least mass from which on every pair of variances passes the two-sided F test."""
    mass, variance, dof = series
    pairs = permutations(range(len(mass)), 2)
    unlike = [min(a, b) for a, b in pairs if variance[a] / variance[b] > special.fdtri(dof[a], dof[b], 1 - _LEVEL / 2)]
    first = max(unlike, default=-1) + 1
    return float(mass[first]) if first < len(mass) - 1 else None


def _notices(name: str, law: Row) -> Iterator[Notice]:
    if law["k2"] is None:
        message = f"{name}: the variance is a plain power of the mass, so k1 and k2 are not fixed. Widen the masses."
        yield Notice("not_identifiable", message)
    if isinstance(adequacy := law.get("adequacy"), float) and adequacy < _LEVEL:
        message = f"{name}: the law does not describe these variances (p = {adequacy:.2g}). Trust the table of them."
        yield Notice("law_rejected", message)


def examine_variance(case: AnalysisContext) -> AnalysisOutput:
    settings = case.settings(power=2.0, method=_METHODS[0])
    if not 0 < settings["power"] < 4:
        raise case.refusal("power", f"{settings['power']} gives no maximum. Use a number between 0 and 4, such as 2.")
    if settings["method"] not in _METHODS:
        raise case.refusal("method", f"'{settings['method']}' must be {' or '.join(_METHODS)}.")
    flasks = (each for each in case.subjects if isinstance(each.model, AbstractVessel) and each.has_measurements)
    subject = next((each for each in flasks if "mass" in each.conditions), None)
    if subject is None:
        raise case.refusal("", 'this needs a model with kind = "batch_equilibrium", and measured flasks with a mass.')

    laws: list[Row] = []
    rows: list[Row] = []
    notices: list[Notice] = []
    for response in subject.measured:
        for number, series in enumerate(_series(subject, response), 1):
            label: Row = {"response": response, "series": number}
            law, fitted = _fit(series, settings["power"], settings["method"] == "likelihood")
            laws.append(label | law | {"even_from": _even_from(series)})
            notices += _notices(f"{response}, series {number}", law)
            table = np.column_stack([*series, fitted]).tolist()
            rows += [label | dict(zip((*series._fields, "fitted"), each, strict=True)) for each in table]
    if not laws:
        message = f"this needs replicates that scatter, at {_FEWEST} masses or more with the same c0 and volume."
        raise case.refusal("", f"{message} If their masses differ a little, label them with `replicates` under [data].")

    mass, square = subject.model.inputs["mass"].unit, f"({subject.model.responses[subject.measured[0]].unit})^2"
    units = dict.fromkeys(("k2", "k2_low", "k2_high"), f"1/{mass}") | dict.fromkeys(("peak_mass", "even_from"), mass)
    title = f"variance = k1 mass^{settings['power']:g} / (1 + k2 mass)^4, by {settings['method'].replace('_', ' ')}"
    tables = {
        "variances": ResultTable(
            "Variance of the replicates", rows, {"mass": mass, "variance": square, "fitted": square}
        ),
        "laws": ResultTable(title, laws, units | {"k1": f"{square}/{mass}^{settings['power']:g}"}),
    }
    return AnalysisOutput(tables, notices)
