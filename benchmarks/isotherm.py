"""The D criterion over a million flasks, against SciPy and NumPy at matched accuracy."""

import resource
import tempfile
import tomllib
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq

import adsorb_jax as aj
from adsorb_jax.execution.progress import silent
from adsorb_jax.planning.scoring import score_candidates
from adsorb_jax.study.design.problem import set_up
from adsorb_jax.study.loading import contents_of
from benchmarks.peers import numpy_newton, scipy_brentq
from benchmarks.timing import ACCURACY, cheapest, in_turns, timed

SCIPY_SAMPLE = 10_000
OTHER_VALUES = ([200, 2.0, 0.9], [30, 0.005, 1.8])


def compare(study: dict, values: list[float]) -> None:
    sds = [0.3 * value for value in values]
    parameters = study["models"]["sips"]["parameters"]
    for name, value, sd in zip(parameters, values, sds, strict=True):
        parameters[name] = {"value": value, "sd": sd}
    loaded = aj.load_study(study)
    setup = set_up(contents_of(loaded), silent)
    grid = setup.space.grid()
    candidates = grid.columns(range(grid.size))
    c0, dose = candidates["c0"], candidates["mass"] / study["conditions"]["volume"]

    sample = np.random.default_rng(0).choice(grid.size, SCIPY_SAMPLE, replace=False)
    scipy_peer = partial(scipy_brentq.sweep, c0[sample], dose[sample], values, sds)
    numpy_peer = partial(numpy_newton.sweep, c0, dose, values, sds)
    converged = numpy_peer(1e-10)
    if np.abs(scipy_peer(1e-14) - converged[sample]).max() > 1e-8:
        raise SystemExit("The two peers disagree on the converged values.")

    with tempfile.TemporaryDirectory() as scratch:

        def to_disk() -> str:
            return aj.sweep(loaded, tempfile.mkdtemp(dir=scratch)).folder

        first = timed(to_disk)
        error = np.abs(pq.read_table(to_disk())["value"].to_numpy() - converged).max()
        if not error <= ACCURACY:
            raise SystemExit(f"adsorb-jax is off by {error}, so it is not timed.")
        scipy_tolerance, numpy_tolerance = cheapest(scipy_peer, converged[sample]), cheapest(numpy_peer, converged)
        scipy_name = f"SciPy brentq, rtol {scipy_tolerance:g}"
        times = in_turns(
            {
                scipy_name: partial(scipy_peer, scipy_tolerance),
                f"NumPy Newton, step {numpy_tolerance:g}": partial(numpy_peer, numpy_tolerance),
                "adsorb-jax, scoring": partial(score_candidates, setup.plan, candidates, aj.Accuracy.SCREEN),
                "adsorb-jax, with Parquet": to_disk,
            }
        )
    print(f"q_max, k, n = {values}: largest error {error:.1e}, first sweep {first.wall:.1f} s")
    for name, seconds in times.items():
        count = SCIPY_SAMPLE if name == scipy_name else grid.size
        ratio = times[scipy_name].cpu / SCIPY_SAMPLE / (seconds.cpu / count)
        print(
            f"  {name:28}{1e6 * seconds.cpu / count:8.3f} µs CPU{1e6 * seconds.wall / count:8.3f} µs wall{ratio:7.0f}×"
        )


def main() -> None:
    print("Isotherm sweep: time for one candidate, and speed relative to SciPy")
    study = tomllib.loads((Path(__file__).parent / "workloads" / "isotherm.toml").read_text())
    stated = [each["value"] for each in study["models"]["sips"]["parameters"].values()]
    for values in (stated, *OTHER_VALUES):
        compare(study, values)
    print(f"Peak memory, peers included: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")
