"""The D criterion of a Langmuir column over 128 injections, against CADET at matched accuracy."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

import adsorb_jax as aj
from benchmarks.environments import ask, is_made
from benchmarks.sweeping import OURS, Study, Sweeper, at_values, compare, stated_values, sweepers, workload
from benchmarks.timing import ACCURACY

PROFILE_ACCURACY = 0.005  # of the peak
# Degree (0 for finite volumes with WENO) and elements, roughly by cost.
MESHES = ((6, 16), (4, 30), (0, 400), (6, 20), (4, 40), (6, 25), (4, 50), (6, 32), (4, 64), (6, 40), (6, 50))
TOLERANCES = (3e-3, 1e-3, 3e-4, 1e-4)
CONVERGED = (6, 64, 1e-5)
# The corners of the 16 by 8 grid, the hardest first, and two within it. Their mean feed and volume are the grid's.
SAMPLE = np.array([127, 7, 120, 0, 45, 82])
FACTORS = ([1, 1], [1.2, 1.1], [0.8, 0.8])


class Answer(NamedTuple):
    c: np.ndarray
    value: np.ndarray
    seconds: float  # for one candidate


def cadet(study: dict[str, Any], values: np.ndarray, runs: list[dict[str, float]], *settings: float) -> Answer:
    job = {"given": study["conditions"], "parameters": values.tolist(), "runs": runs}
    job["settings"] = dict(zip(("degree", "elements", "tolerance"), settings, strict=True))
    found = ask("cadet", "cadet_column", job)
    profiles = np.array(found["profiles"])
    whitened = profiles[:, 1:] / study["noise"]["sd"]["c"]
    with np.errstate(invalid="ignore"):
        value = np.linalg.slogdet(whitened @ whitened.swapaxes(1, 2) + np.diag((0.3 * values) ** -2))[1]
    return Answer(profiles[:, 0], value, float(np.mean(found["seconds"])))


def cheapest(peer: Callable[..., Answer], runs: list[dict[str, float]], converged: np.ndarray) -> tuple[float, ...]:
    """Of the first two meshes that meet the accuracy in `value`, each at its loosest tolerance, the faster."""
    passing: dict[tuple[float, ...], float] = {}
    for mesh in MESHES:
        for settings in ((*mesh, each) for each in TOLERANCES if len(passing) < 2):
            # The hardest candidate is tried alone first, and a mesh that misses it by far is given up.
            miss = abs(peer(runs[:1], *settings).value[0] - converged[0])
            if miss <= ACCURACY and np.abs((found := peer(runs, *settings)).value - converged).max() <= ACCURACY:
                passing[settings] = found.seconds
            if settings in passing or (miss > 2 * ACCURACY and settings[2] != TOLERANCES[0]):
                break
    return min(passing, key=passing.__getitem__)


def against_cadet(versions: dict[str, Sweeper], study: Study, factors: list[float]) -> None:
    stated = stated_values(study)
    values = np.array(list(stated.values())) * factors
    study = at_values(study, values)
    table, first = versions[OURS].scores(study)
    ours, sampled = table["value"].to_numpy(), table.select(["feed", "injection_volume"]).take(SAMPLE)
    peer, runs = partial(cadet, study, values), sampled.to_pylist()
    converged, model = peer(runs, *CONVERGED), aj.make_model("column", isotherm="langmuir")
    inputs = study["conditions"] | sampled.to_pydict() | dict(zip(stated, values, strict=True))
    c = jax.jit(model)(**{name: np.array(each, float) for name, each in inputs.items()})["c"]
    gap = np.max(np.abs(c - converged.c).max(axis=1) / converged.c.max(axis=1))
    error = np.abs(ours[SAMPLE] - converged.value).max()
    if not (error <= ACCURACY and gap <= PROFILE_ACCURACY) or np.isnan(ours).any():
        raise SystemExit(f"adsorb-jax is off by {error:.3f} in value and {gap:.2%} of a peak, so it is not timed.")
    settings = cheapest(peer, runs, converged.value)
    print(
        f"Parameters × {factors}: largest error {error:.3f}, profiles within {gap:.2%}, first sweep {first.wall:.1f} s"
    )
    label = "CADET, degree {}, {} elements, tolerance {:g}".format(*settings)
    compare(versions, study, {label: lambda: peer(runs, *settings).seconds})


def main() -> None:
    if not is_made("cadet"):
        return
    print("Column sweep: CPU time for one more candidate")
    with sweepers() as versions:
        for factors in FACTORS:
            against_cadet(versions, workload("column"), factors)


if __name__ == "__main__":
    main()
