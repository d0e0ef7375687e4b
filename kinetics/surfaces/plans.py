"""The analysis `classical_plans`: factorial, central-composite and Box-Behnken plans, and what they are worth."""

from itertools import combinations, product

import jax
import numpy as np

import adsorb_jax as aj
from adsorb_jax import core
from adsorb_jax.toolkit import AnalysisContext, AnalysisOutput, Notice, ResultTable, StudyModel, listing, suggest
from kinetics.casework import Row, chosen, row
from kinetics.surfaces.box import Box
from kinetics.surfaces.polynomial import Polynomial

_AXIAL = ("face", "rotatable", "spherical")
_MOST_CENTRE_POINTS = 50
# Box and Behnken (1960) vary two factors at a time up to five, and these triples beyond.
_TRIPLES = {6: "124 235 346 145 256 136", 7: "456 167 257 124 347 135 236"}
_GRID = 3000
_NULL = 1e-8  # a singular value below this share of the largest is a direction that no run informs on
_GAP = 1e-3


def factorial(size: int) -> np.ndarray:
    return np.array(list(product((-1.0, 1.0), repeat=size)))[:, ::-1]


def central_composite(size: int, axial: str) -> np.ndarray:
    """Shrunk so that the axial points lie on the bounds, not beyond them."""
    distance = {"face": 1.0, "rotatable": 2 ** (size / 4), "spherical": size**0.5}[axial]
    return np.vstack([factorial(size) / distance, np.kron(np.eye(size), [[-1], [1]]) + 0.0])


def box_behnken(size: int) -> np.ndarray:
    triples = [tuple(int(digit) - 1 for digit in each) for each in _TRIPLES.get(size, "").split()]
    return np.vstack([factorial(len(e)) @ np.eye(size)[list(e)] + 0.0 for e in triples or combinations(range(size), 2)])


def _log_determinant(runs: np.ndarray) -> float:
    """Of the mean information of runs, each given as its whitened sensitivities."""
    return float(core.Information.from_sensitivity(runs.reshape(-1, runs.shape[-1]) / np.sqrt(len(runs))).logdet)


@jax.jit
def _ceiling(candidates: core.Information) -> jax.Array:
    """The same for the best shares of these runs.

    `design` cannot stand in here: it adds the information of the runs already made, and a plan is judged alone.
    """
    return core.optimal_weights(core.DOptimality(), candidates, gap=_GAP).value


def _efficiencies(subject: StudyModel, box: Box, plans: dict[str, np.ndarray]) -> tuple[Row, list[Notice]]:
    # A polynomial's information does not depend on its coefficients, so it needs none.
    blank = (
        dict.fromkeys(subject.estimated, 0.0)
        if isinstance(subject.model, Polynomial) and not subject.has_measurements
        else None
    )
    found = subject.forecast(box.conditions(subject, np.vstack([*plans.values(), box.grid(_GRID)])), blank)
    runs, label, notices = found.slopes / found.sd[..., None], subject.label, []
    solved = np.isfinite(runs).all(axis=(1, 2))
    runs[~solved] = 0.0
    if not runs.any():
        raise aj.ComputationError(f"{label} cannot be solved anywhere within the bounds. Check `factors`.")
    if not solved.all():
        notices.append(
            Notice("solver_failed", f"{label} cannot be solved in part of the box; such runs count for nothing.")
        )
    _, singular, directions = np.linalg.svd(runs.reshape(-1, runs.shape[-1]), full_matrices=False)
    seen = singular > _NULL * singular[0]
    if not seen.all():
        message = f"No plan fixes all the parameters of {label}. Its efficiencies are for {seen.sum()} combinations."
        notices.append(Notice("not_identifiable", message))
    runs = runs @ (directions[seen].T / singular[seen])
    best, own = (
        float(_ceiling(core.Information.from_sensitivity(runs))),
        np.split(runs, np.cumsum([len(each) for each in plans.values()])),
    )
    shares = {
        name: min(np.exp((_log_determinant(e) - best) / seen.sum()), 1.0) for name, e in zip(plans, own, strict=False)
    }
    return row(model=label, **shares), notices


def rate_plans(case: AnalysisContext) -> AnalysisOutput:
    settings = case.settings(models=[], factors={}, centre_points=3, axial="face")
    if settings["axial"] not in _AXIAL:
        raise case.refusal("axial", f"{settings['axial']!r} is not allowed. {suggest(settings['axial'], _AXIAL)}")
    if not 0 <= settings["centre_points"] <= _MOST_CENTRE_POINTS:
        raise case.refusal(
            "centre_points", f"it must be from 0 to {_MOST_CENTRE_POINTS}, not {settings['centre_points']}."
        )
    subjects = chosen(case, settings["models"], lambda each: each.estimated, "with parameters")
    box = Box.of(case, subjects, settings["factors"])
    size = len(box.factors)
    plans = {"factorial": factorial(size), "central_composite": central_composite(size, settings["axial"])}
    plans |= {"box_behnken": box_behnken(size)} if size > 2 else {}
    plans = {name: np.vstack([each, np.zeros((settings["centre_points"], size))]) for name, each in plans.items()}

    tables = {}
    for name, coded in plans.items():
        columns = box.natural(coded)
        rows = [row(**dict(zip(columns, cells, strict=True))) for cells in zip(*columns.values(), strict=True)]
        title = f"{name}: {len(rows)} runs in {listing(box.factors)}, to be made in random order"
        tables[name] = ResultTable(title, rows, box.units(subjects))
    found = [_efficiencies(each, box, plans) for each in subjects]
    title = "D-efficiency, run for run: the share of a plan's runs with which the best design would learn as much"
    tables["efficiency"] = ResultTable(title, [each for each, _ in found])
    return AnalysisOutput(tables, [each for _, notices in found for each in notices])
