"""The D criterion of film and pore diffusion over 4,096 runs, against CVODES at matched accuracy."""

import tempfile
from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import jax
import numpy as np

import adsorb_jax as aj
from adsorb_jax.execution.programs import Effort, program
from adsorb_jax.toolkit import integrate_banded
from benchmarks.peers import casadi_diffusion
from benchmarks.sweeping import (
    OURS,
    Study,
    Sweeper,
    at_values,
    compare,
    each_of,
    medians,
    resized,
    stated_values,
    sweepers,
    workload,
)
from benchmarks.timing import ACCURACY, in_turns, timed
from transport.particle import Particles

PEER_CELLS = (8, 12, 16, 20, 24, 30, 36, 44)
PEER_GRADINGS = (2, 3)
PEER_TOLERANCES = (1e-2, 5e-3, 2e-3, 1e-3, 5e-4, 2e-4, 1e-4)
CONVERGED = (80, 3, 1e-5)
USUAL = (30, 2, 1e-3)
# An even 7 by 7 sample of the 64 by 64 grid, with its corners.
SAMPLE = np.add.outer(64 * np.linspace(0, 63, 7).astype(int), np.linspace(0, 63, 7).astype(int)).ravel()


def cheapest_settings(peer: Callable[..., np.ndarray], converged: np.ndarray) -> tuple[float, ...]:
    """Of the three coarsest meshes that meet the accuracy, each at its loosest tolerance, the fastest."""
    passing: list[tuple[float, ...]] = []
    for mesh in product(PEER_CELLS, PEER_GRADINGS):
        if len(passing) < 3 and np.abs(peer(*mesh, PEER_TOLERANCES[-1]) - converged).max() <= 2 * ACCURACY:
            good = (each for each in PEER_TOLERANCES if np.abs(peer(*mesh, each) - converged).max() <= ACCURACY)
            passing += [(*mesh, tolerance)] if (tolerance := next(good, None)) else []
    return min(passing, key=lambda settings: timed(partial(peer, *settings)).cpu)


def against_cvodes(versions: dict[str, Sweeper], stated: Study, scratch: str) -> None:
    cvodes = casadi_diffusion.build(stated["conditions"], Path(scratch))
    for factors in ([1, 1, 1, 1], [1.3, 1.5, 0.7, 1.5], [0.7, 0.6, 2, 0.5]):
        values = np.array(list(stated_values(stated).values())) * factors
        study = at_values(stated, values)
        table, first = versions[OURS].scores(study)
        c0, mass, ours = (table[name].to_numpy() for name in ("c0", "mass", "value"))
        peer = partial(cvodes, values, c0[SAMPLE], mass[SAMPLE])
        converged = peer(*CONVERGED)
        if not (error := np.abs(ours[SAMPLE] - converged).max()) <= ACCURACY or np.isnan(ours).any():
            raise SystemExit(f"adsorb-jax is off by {error}, so it is not timed.")
        settings = {"cheapest": cheapest_settings(peer, converged), "usual": USUAL}
        print(f"Parameters × {factors}: largest error {error:.3f}, first sweep {first.wall:.1f} s")
        peers = {
            f"CVODES, {name}: {own[0]} cells, tolerance {own[2]:g}": each_of(len(SAMPLE), partial(peer, *own))
            for name, own in settings.items()
        }
        compare(versions, study, peers)


def by_isotherm(versions: dict[str, Sweeper], stated: Study) -> None:
    rates = {"d_pore": 2.9e-6, "k_film": 0.03}
    fitted = {"langmuir": {"q_max": 59.1, "k": 0.0406}, "freundlich": {"k": 20.7, "n": 0.163}}  # Silva (2020), table 10
    fitted["sips"] = {"q_max": 807.0, "k": 6.82e-10, "n": 0.173}
    studies = {name: at_values(resized(stated, 0.5), each | rates, isotherm=name) for name, each in fitted.items()}
    print("The same adsorbent by three isotherms, as multiples of Langmuir's time; errors are from 128 cells in full:")
    found = medians({(v, n): partial(each.one_more, own) for v, each in versions.items() for n, own in studies.items()})
    for name, study in studies.items():
        few = resized(study, 1 / 8)
        exact = versions[OURS].scores(at_values(few, fitted[name] | rates, cells=128), exact=True)[0]["value"]
        error = np.abs(versions[OURS].scores(few)[0]["value"].to_numpy() - exact.to_numpy()).max()
        times = (f"{v} {1e6 * found[v, name]:6,.0f} µs {found[v, name] / found[v, 'langmuir']:4.1f}×" for v in versions)
        print(f"  {name:12}{'   '.join(times)}   largest error {error:.3f}{'' if error <= ACCURACY else ', TOO LARGE'}")


def by_cells(study: dict[str, Any]) -> None:
    given = stated_values(study)
    given |= {"c0": 100.0, "radius": 0.001875, "particle_porosity": 0.54, "particle_density": 1274.2}
    isotherm, doses = aj.make_model("isotherm", isotherm="langmuir").isotherm, np.linspace(0.2, 4, 64)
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
    print("Diffusion sweep: CPU time for one more candidate")
    study = workload("diffusion")
    with tempfile.TemporaryDirectory() as scratch, sweepers() as versions:
        against_cvodes(versions, study, scratch)
        by_isotherm(versions, study)
    by_cells(study)


if __name__ == "__main__":
    main()
