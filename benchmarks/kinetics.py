"""The six rate laws of the cyclohexane example from no guess, against SciPy from the very same starts."""

import tempfile
from collections.abc import Callable
from functools import partial

import numpy as np

import adsorb_jax as aj
from adsorb_jax.estimation.multistart import SURVEY_STEPS
from adsorb_jax.estimation.starts import scattered_starts
from adsorb_jax.execution.progress import silent
from adsorb_jax.study.loading import contents_of
from benchmarks.peers import scipy_rate_laws
from benchmarks.timing import TOLERANCES, in_turns, timed

OBJECTIVES = np.array([253.71, 188.62, 170.01, 153.09, 51.18, 45.39])  # Kober's (2023) Table 18, recomputed
ACCURACY = 1e-3  # of each
SCRIPTS = {"row by row": scipy_rate_laws.row_by_row, "all at once": scipy_rate_laws.all_at_once}


def starts_of(study: aj.Study) -> dict[str, np.ndarray]:
    fits = contents_of(study).fits(silent).estimates
    return {label: scattered_starts(each.problem, each.local_fit.weights, 0) for label, each in fits.items()}


def accurate(objectives: list[float]) -> bool:
    return bool(np.abs(objectives / OBJECTIVES - 1).max() <= ACCURACY)


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        path = aj.example("cyclohexane", f"{scratch}/study")
        table = np.genfromtxt(path.with_name("cyclohexane_dehydrogenation.csv"), delimiter=",", names=True)
        ours = partial(aj.fit, path)  # reads the files, fits, and assesses the fits
        first, starts = timed(ours), starts_of(aj.load_study(path))
        if not accurate([each.objective for each in ours().models.values()]):
            raise SystemExit("adsorb-jax misses the objectives, so it is not timed.")

        def peer(script: Callable, tolerance: float) -> list[float]:
            beds = ((scipy_rate_laws.Bed(table, law, tolerance), each) for law, each in starts.items())
            return [scipy_rate_laws.fit(script, bed, each, SURVEY_STEPS) for bed, each in beds]

        rivals = {}
        for name, script in SCRIPTS.items():
            tolerance = next(each for each in TOLERANCES if accurate(peer(script, each)))
            rivals[f"SciPy {name}, tolerance {tolerance:g}"] = partial(peer, script, tolerance)
        found = in_turns({**rivals, "adsorb-jax": ours}, rounds=3)
    print(f"Six rate laws, {len(starts['C1'])} starts each; the first call takes {first.wall:.1f} s")
    for name, seconds in found.items():
        print(f"  {name:40}{1e3 * seconds.cpu:8.0f} ms CPU{1e3 * seconds.wall:8.0f} ms wall", end="")
        print(f"{found[next(iter(rivals))].cpu / seconds.cpu:7.1f}×")
