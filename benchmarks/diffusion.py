"""The D criterion of film and pore diffusion over 4,096 runs, against CVODES at matched accuracy."""

import copy
import tempfile
import tomllib
from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pyarrow.parquet as pq

import adsorb_jax as aj
from adsorb_jax.execution.programs import Effort, program
from adsorb_jax.toolkit import integrate_banded
from benchmarks.peers import casadi_diffusion
from benchmarks.timing import ACCURACY, in_turns, timed
from transport.particle import Particles

PEER_CELLS = (8, 12, 16, 20, 24, 30, 36, 44)
PEER_GRADINGS = (2, 3)
PEER_TOLERANCES = (1e-2, 5e-3, 2e-3, 1e-3, 5e-4, 2e-4, 1e-4)
CONVERGED = (80, 3, 1e-5)
USUAL = (30, 2, 1e-3)
# An even 7 by 7 sample of the 64 by 64 grid, with its corners.
SAMPLE = np.add.outer(64 * np.linspace(0, 63, 7).astype(int), np.linspace(0, 63, 7).astype(int)).ravel()


def sweeper(study: dict[str, Any], parameters: dict[str, float], scratch: str, **options: str) -> Callable[[], str]:
    study = copy.deepcopy(study)
    priors = {name: {"value": value, "sd": 0.3 * value} for name, value in parameters.items()}
    study["models"]["pore"] |= {**options, "parameters": priors}
    loaded = aj.load_study(study)
    return lambda: aj.sweep(loaded, tempfile.mkdtemp(dir=scratch)).folder


def cheapest_settings(peer: Callable[..., np.ndarray], converged: np.ndarray) -> tuple[float, ...]:
    """Of the three coarsest meshes that meet the accuracy, each at its loosest tolerance, the fastest."""
    passing: list[tuple[float, ...]] = []
    for mesh in product(PEER_CELLS, PEER_GRADINGS):
        if len(passing) < 3 and np.abs(peer(*mesh, PEER_TOLERANCES[-1]) - converged).max() <= 2 * ACCURACY:
            good = (each for each in PEER_TOLERANCES if np.abs(peer(*mesh, each) - converged).max() <= ACCURACY)
            passing += [(*mesh, tolerance)] if (tolerance := next(good, None)) else []
    return min(passing, key=lambda settings: timed(partial(peer, *settings)).cpu)


def against_cvodes(study: dict[str, Any], scratch: str) -> None:
    stated = {name: each["value"] for name, each in study["models"]["pore"]["parameters"].items()}
    cvodes = casadi_diffusion.build(study["conditions"], Path(scratch))
    for factors in ([1, 1, 1, 1], [1.3, 1.5, 0.7, 1.5], [0.7, 0.6, 2, 0.5]):
        values = np.array(list(stated.values())) * factors
        to_disk = sweeper(study, dict(zip(stated, values.tolist(), strict=True)), scratch)
        first, table = timed(to_disk), pq.read_table(to_disk())
        c0, mass, ours = (table[name].to_numpy() for name in ("c0", "mass", "value"))
        peer = partial(cvodes, values, c0[SAMPLE], mass[SAMPLE])
        converged = peer(*CONVERGED)
        if not (error := np.abs(ours[SAMPLE] - converged).max()) <= ACCURACY or np.isnan(ours).any():
            raise SystemExit(f"adsorb-jax is off by {error}, so it is not timed.")
        settings = {"cheapest": cheapest_settings(peer, converged), "usual": USUAL}
        peer(*USUAL)
        found = in_turns({name: partial(peer, *each) for name, each in settings.items()} | {"ours": to_disk}, rounds=3)
        fast, wall = (each / len(c0) for each in found["ours"])
        print(f"Parameters × {factors}: largest error {error:.3f}, first sweep {first.wall:.1f} s")
        print(f"  {'adsorb-jax, with Parquet':46}{1e3 * fast:7.2f} ms CPU{1e3 * wall:7.2f} ms wall")
        for name, (cells, _, tolerance) in settings.items():
            slow, label = found[name].cpu / len(SAMPLE), f"CVODES, {name}: {cells} cells, tolerance {tolerance:g}"
            print(f"  {label:46}{1e3 * slow:7.2f} ms CPU{slow / fast:7.1f}×")


def by_isotherm(study: dict[str, Any], scratch: str) -> None:
    study = copy.deepcopy(study)
    study["design"]["space"]["c0"]["points"] = 4
    rates = {"d_pore": 2.9e-6, "k_film": 0.03}
    fitted = {"langmuir": {"q_max": 59.1, "k": 0.0406}, "freundlich": {"k": 20.7, "n": 0.163}}  # Silva (2020), table 10
    fitted["sips"] = {"q_max": 807.0, "k": 6.82e-10, "n": 0.173}
    sweeps = {name: sweeper(study, each | rates, scratch, isotherm=name) for name, each in fitted.items()}
    failed = {name: int(np.isnan(pq.read_table(each())["value"].to_numpy()).sum()) for name, each in sweeps.items()}
    print("The same adsorbent by three isotherms, 256 candidates:")
    for name, seconds in in_turns(sweeps, rounds=3).items():
        print(f"  {name:46}{1e3 * seconds.cpu / 256:7.2f} ms CPU, {failed[name]} failed")


def by_cells(study: dict[str, Any]) -> None:
    given = {name: each["value"] for name, each in study["models"]["pore"]["parameters"].items()}
    given |= {"c0": 100.0, "radius": 0.001875, "particle_porosity": 0.54, "particle_density": 1274.2}
    isotherm, doses = aj.make_model("isotherm", isotherm="langmuir").isotherm, np.linspace(0.2, 4, 32)
    print("One curve on finer meshes, at one tolerance:")
    for cells in (32, 128, 512):
        system = Particles(isotherm, "sphere", ("film", "pore"), cells, tolerance=2e-5)

        def solve(doses: jax.Array, system: Particles = system) -> jax.Array:
            times = np.array(study["conditions"]["time"], float)
            return jax.vmap(
                lambda dose: integrate_banded(system, given | {"dose": dose}, times, system.tolerance, 10**4)
            )(doses)

        solve.__name__ += str(cells)
        run = partial(program(solve, Effort.THOROUGH), doses)
        steps = int(run().steps.max())
        cpu = in_turns({"": lambda run=run: jax.block_until_ready(run())})[""].cpu / len(doses)
        print(f"  {cells:4} cells{1e3 * cpu:8.2f} ms CPU{steps:5} steps{1e6 * cpu / cells:7.1f} µs a cell")


def main() -> None:
    print("Diffusion sweep: time for one candidate, and speed relative to CVODES")
    study = tomllib.loads((Path(__file__).parent / "workloads" / "diffusion.toml").read_text())
    with tempfile.TemporaryDirectory() as scratch:
        against_cvodes(study, scratch)
        by_isotherm(study, scratch)
    by_cells(study)


if __name__ == "__main__":
    main()
