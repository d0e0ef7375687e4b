"""A thousand seeded runs from the hard corners of batch diffusion: does any fail, or err without a warning?"""

import dataclasses
from typing import NamedTuple

import numpy as np

import adsorb_jax as aj
from adsorb_jax.data.dataset import Dataset
from adsorb_jax.estimation.prediction import evaluate
from adsorb_jax.model.bound import BoundModel

FAMILIES = (
    ("langmuir", "sphere", ["pore", "surface"]),
    ("langmuir", "slab", ["film", "pore", "surface"]),
    ("freundlich", "sphere", ["film", "pore", "surface"]),
    ("freundlich", "cylinder", ["pore", "surface"]),
)
LARGEST_ERROR = 1e-3  # in c/c0
SAMPLES = 8


class Verdict(NamedTuple):
    failed: int
    flagged: int
    unflagged_error: float


def draw(model: aj.AbstractModel, count: int, seed: int) -> dict[str, np.ndarray]:
    """Bi from 0.1 to 1e6, k c0 up to 1e4, n down to 0.08, and baths depleted by 1 to 99 %."""
    random = np.random.default_rng(seed)

    def spread(low: float, high: float) -> np.ndarray:
        return np.exp(random.uniform(np.log(low), np.log(high), count))

    c0, q0, radius, porosity = spread(10, 1000), spread(5, 400), spread(1e-3, 0.1), random.uniform(0.3, 0.7, count)
    density, left = 2000 * (1 - porosity), 1 / (1 + spread(1 / 99, 99))
    if "n" in model.inputs:
        n = spread(0.08, 1)
        isotherm, q_e = {"k": q0 / c0**n, "n": n}, q0 * left**n
    else:
        kc = spread(0.1, 1e4)
        isotherm, q_e = {"q_max": q0 * (1 + kc) / kc, "k": kc / c0}, q0 * (1 + kc) * left / (1 + kc * left)
    dose = c0 * (1 - left) / (q_e + porosity * c0 * left / density)
    # Half are by pore diffusion alone, which has the sharpest fronts, and a quarter by surface diffusion alone.
    by_surface = np.clip(random.uniform(-2, 2, count), 1e-14, 1 - 1e-14)
    conductance = spread(1e-6, 1e-4)
    rates = {
        "d_pore": conductance * (1 - by_surface) / porosity,
        "d_surface": conductance * by_surface * c0 / (density * q0),
    }
    rates["k_film"] = spread(0.1, 1e6) * conductance / radius
    resistance = radius**2 / conductance + 5 * radius / rates["k_film"] * ("k_film" in model.inputs)
    scale = resistance * (porosity + density * q0 / c0) * spread(0.3, 3)
    values = {"c0": c0, "mass": dose, "volume": np.ones(count), "radius": radius, "particle_porosity": porosity}
    values |= {"solid_density": np.full(count, 2.0), "time": np.outer(scale, np.geomspace(1e-5, 1, SAMPLES))}
    return {name: (values | isotherm | rates)[name] for name, each in model.inputs.items() if not each.optional}


def solve(model: aj.AbstractModel, cases: dict[str, np.ndarray]) -> np.ndarray:
    """c/c0 of each case and sample, as `simulate` gives it. Two cases are solved at a time."""
    found, rows = [], 2 * SAMPLES
    columns = {name: each.ravel() if each.ndim > 1 else np.repeat(each, SAMPLES) for name, each in cases.items()}
    for start in range(0, len(columns["time"]), rows):
        nothing = np.zeros((rows, 0))
        conditions = {name: each[start : start + rows] for name, each in columns.items()}
        data = Dataset("cases", np.arange(rows), conditions, (), nothing, nothing, nothing)
        found.append(evaluate(BoundModel(model, (), ("c",)), nothing, data)[0])
    return np.reshape(found, (-1, SAMPLES)) / cases["c0"][:, None]


def judge(model: aj.AbstractModel, count: int, checked: int, seed: int) -> Verdict:
    """The first `checked` cases are given the mesh check, and compared with a mesh four times as fine."""
    cases = draw(model, count, seed)
    found, some = solve(model, cases), {name: each[:checked] for name, each in cases.items()}
    allowed = model.refinement.allowed(some)["c"] / some["c0"]
    flagged = ~(np.abs(solve(model.refinement.model, some) - found[:checked]).max(axis=1) <= allowed)
    error = np.abs(solve(dataclasses.replace(model, cells=4 * model.cells), some) - found[:checked]).max(axis=1)
    return Verdict(int(np.isnan(found).any(axis=1).sum()), int(flagged.sum()), float(np.max(error[~flagged])))


def main(count: int = 250, checked: int = 24) -> None:
    print(f"Random cases: {count} of each family, of which {checked} are checked against a finer solution")
    for seed, (isotherm, shape, mechanisms) in enumerate(FAMILIES):
        model = aj.make_model("batch_diffusion", isotherm=isotherm, shape=shape, mechanisms=mechanisms)
        failed, flagged, error = judge(model, count, checked, seed)
        family = f"{isotherm}, {shape}, {'film' if 'film' in mechanisms else 'no film'}"
        print(f"  {family:32}{failed} failed, {flagged} flagged, largest unflagged error {error:.1e}")
        if failed or not error <= LARGEST_ERROR:
            raise SystemExit("A case failed, or erred without a warning.")
