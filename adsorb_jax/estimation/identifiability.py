"""When the data cannot fix some parameters one by one, the products or sums of them that they do fix."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from adsorb_jax.estimation.estimate import Estimate
from adsorb_jax.estimation.local_fit import descend_each

_INVOLVED = 0.15  # the least share that a parameter has in a weak direction, beside the largest
_TRIAL_MOVE = 0.4
_PLAINLY_WORSE = 1.05
_SNAP = 0.07
_FLAT = 1e-3  # standard errors, that a factor of e moves the fit by


@dataclass(frozen=True)
class WeakDirections:
    names: list[str]
    formulas: list[str]  # of the combinations that are fixed


def _reduced(weak: np.ndarray) -> np.ndarray:
    """Rows orthogonal to the weak directions, each with as few parameters as it can have."""
    rows = linalg.null_space(weak)
    pivots = np.sort(linalg.qr(rows.T, pivoting=True)[2][: rows.shape[1]])
    reduced = np.linalg.solve(rows[pivots].T, rows.T)
    nearest = np.round(2 * reduced) / 2
    return np.where(np.abs(reduced - nearest) < _SNAP, nearest, reduced)


def _written(names: list[str], row: np.ndarray, as_product: bool) -> str:
    text, row = "", row * np.sign(row[row != 0][0])
    for name, number in sorted(zip(names, row, strict=True), key=lambda both: both[1] < 0):
        word = name if name.isidentifier() else f"`{name}`"
        size = f"{abs(number):.3g}"
        if number and as_product:
            text += ("/" if number < 0 else "*") + (word if size == "1" else f"{word}^{size}")
        elif number:
            text += (" - " if number < 0 else " + ") + (word if size == "1" else f"{size}*{word}")
    return text.lstrip("* +")


def _within(weak: np.ndarray, sizes: np.ndarray, names: list[str], as_product: bool) -> list[str]:
    """The combinations of these parameters alone that no weak direction moves."""
    if len(names) < 2:
        return []
    _, strength, basis = np.linalg.svd(weak, full_matrices=False)
    weak = basis[strength > _INVOLVED] * sizes
    return [_written(names, row, as_product) for row in _reduced(weak)] if 0 < len(weak) < len(names) else []


def along_ridge(fit: Estimate) -> list[str]:
    """The products of positive parameters, each lost on its own, that stay the same along a ridge."""
    lost = np.flatnonzero(~fit.uncertainty.identifiable & ~fit.one_sided & fit.problem.transform.logarithmic)
    lost = lost[np.linalg.norm(fit.local_fit.factor[:-1, lost], axis=0) > _FLAT]
    if fit.limit or not fit.converged or len(lost) < 2:
        return []
    _, singular, directions = np.linalg.svd(fit.local_fit.factor[:-1, lost], full_matrices=False)
    flat, names = directions[singular < _FLAT], [fit.problem.names[place] for place in lost]
    rows = list(_reduced(flat)) if 0 < len(flat) < len(lost) else []
    return [_written(names, row, as_product=True) for row in rows if np.count_nonzero(row) > 1]


def weak_directions(fit: Estimate) -> WeakDirections | None:
    """Weak directions are those along which the parameters can change by their own size within one error."""
    problem, coordinates, values = fit.problem, fit.problem.transform, fit.values
    free = np.flatnonzero(~fit.uncertainty.at_bound & (values != 0))
    if fit.limit or not fit.converged or len(free) < 2:
        return None
    scatter = np.where(coordinates.logarithmic, 0.0, [each.quantity.scatter for each in problem.parameters])
    sizes = np.where(coordinates.logarithmic, 1.0, np.where(scatter > 0, scatter, values))
    relative = (fit.local_fit.factor[:-1, :-1] * sizes)[:, free]
    _, singular, directions = np.linalg.svd(relative, full_matrices=False)
    weak = directions[singular < max(1.0, 1e-9 * singular[0])]
    # A parameter that is merely small, or matters nowhere, is weak on its own and entangles nothing.
    shares = np.linalg.norm(weak, axis=0)
    involved = (shares > _INVOLVED * shares.max(initial=0.0)) & (np.linalg.norm(relative, axis=0) > 2)
    if involved.sum() < 2:
        return None
    _, strength, basis = np.linalg.svd(weak[:, involved], full_matrices=False)
    weak, places = basis[strength > _INVOLVED], free[involved]
    names = [problem.names[place] for place in places]
    if not 0 < len(weak) < len(places):
        return None

    if (summed := scatter[places] > 0).any():
        # Energies and orders stand in exponents, so they combine as sums, and never with a factor.
        groups = ((coordinates.logarithmic[places], True), (summed, False))
        found = (_within(weak[:, own], sizes[places[own]], np.array(names)[own].tolist(), kind) for own, kind in groups)
        return WeakDirections(names, [text for each in found for text in each])

    # Locally a product and a sum look alike, so a step is taken along each to see which keeps the fit.
    step = np.zeros(len(values))
    step[places] = _TRIAL_MOVE * weak[-1]
    trials = coordinates.of(np.array([values * np.exp(step), values * (1 + step)]))
    for loose in (True, False)[not problem.integrates :]:
        by_product, by_sum = descend_each(replace(problem, loose=loose), fit.local_fit.weights, trials, max_steps=1)
        if by_sum.cost > _PLAINLY_WORSE * fit.local_fit.cost + 1 and by_sum.cost >= by_product.cost:
            break
    as_product = not by_sum.beats(by_product) or (
        coordinates.logarithmic[places].all() and by_sum.cost > fit.local_fit.cost + 1e-6
    )
    rows = _reduced(weak if as_product else weak * values[places])
    return WeakDirections(names, [_written(names, row, as_product) for row in rows])
