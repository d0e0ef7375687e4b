"""D-optimal weights: on a million flasks against sweeping them, and on a small grid against pydex."""

import tempfile
import tomllib
from functools import partial
from pathlib import Path

import numpy as np

import adsorb_jax as aj
from adsorb_jax.execution.progress import silent
from adsorb_jax.planning.scoring import score_candidates
from adsorb_jax.study.design.problem import set_up
from adsorb_jax.study.loading import contents_of
from benchmarks.peers import pydex_weights
from benchmarks.timing import in_turns

WORKLOAD = Path(__file__).parent / "workloads" / "isotherm.toml"
BOUND = 0.9999
LEVELS = 60  # of each variable; on 30, Clarabel fails


def listed(levels: int) -> tuple[aj.Study, np.ndarray, list[float]]:
    """The workload with no priors and its ranges as lists; its candidates as c0 and dose; its values."""
    study = tomllib.loads(WORKLOAD.read_text())
    model, design = study["models"]["sips"], study["design"]
    model["parameters"] = {name: each["value"] for name, each in model["parameters"].items()}
    design["space"] = {name: np.linspace(each["min"], each["max"], levels) for name, each in design["space"].items()}
    design["runs"] = "continuous"
    c0, mass = (each.ravel() for each in np.meshgrid(*design["space"].values(), indexing="ij"))
    return aj.load_study(study), np.column_stack([c0, mass / 0.05]), list(model["parameters"].values())


def efficiency_bound(slopes: np.ndarray, support: np.ndarray, weights: np.ndarray) -> float:
    """The equivalence theorem's, in NumPy."""
    information = support.T * (weights / weights.sum()) @ support
    return 3 / np.sum(slopes * np.linalg.solve(information, slopes.T).T, axis=1).max()


def slopes_of(candidates: np.ndarray, values: list[float]) -> np.ndarray:
    return np.array([pydex_weights.flask(*each, values)[1] for each in candidates.tolist()])


def checked(study: aj.Study, slopes: np.ndarray, values: list[float]) -> tuple[np.ndarray, np.ndarray]:
    result = aj.design(study)
    support = np.array([[run.conditions["c0"], run.conditions["mass"] / 0.05] for run in result.runs])
    weights = np.array([run.weight for run in result.runs])
    if not BOUND <= result.efficiency_bound <= efficiency_bound(slopes, slopes_of(support, values), weights) + 1e-6:
        raise SystemExit("adsorb-jax's bound is too low, or SciPy does not confirm it, so it is not timed.")
    return support, weights


def against_a_sweep() -> None:
    study, candidates, values = listed(1000)
    checked(study, slopes_of(candidates, values), values)
    workload = aj.load_study(WORKLOAD)
    setup = set_up(contents_of(workload), silent)
    columns = setup.space.grid().columns(range(len(candidates)))
    with tempfile.TemporaryDirectory() as scratch:
        rivals = {
            "weights": partial(aj.design, study),
            "sweep": lambda: aj.sweep(workload, tempfile.mkdtemp(dir=scratch)),
            "sweep, in memory": partial(score_candidates, setup.plan, columns, aj.Accuracy.SCREEN),
        }
        rivals["sweep"]()
        times = in_turns(rivals)
    print(f"{len(candidates):,} candidates: CPU time, and the weights' time as a multiple of it")
    for name, seconds in times.items():
        print(f"  {name:20}{seconds.cpu:8.3f} s{times['weights'].cpu / seconds.cpu:8.1f}×")


def against_pydex(levels: int) -> None:
    study, candidates, values = listed(levels)
    slopes = slopes_of(candidates, values)
    support, weights = checked(study, slopes, values)
    found = pydex_weights.weights(candidates, values)
    theirs = np.array([found[np.isclose(candidates, each).all(axis=1)].sum() for each in support])
    bound, apart = efficiency_bound(slopes, slopes, found), np.abs(theirs - weights).max()
    print(f"{len(candidates):,} candidates: pydex's bound is {bound:.6f}, and its weights within {apart:.1e} of ours")
    if bound < BOUND:
        raise SystemExit("pydex's design falls short of the bound, so it is not timed.")
    rivals = {"adsorb-jax": partial(aj.design, study), "pydex": partial(pydex_weights.weights, candidates, values)}
    times = in_turns(rivals, rounds=3)
    for name, seconds in times.items():
        print(f"  {name:20}{seconds.cpu:8.3f} s{seconds.cpu / times['adsorb-jax'].cpu:8.0f}×")


def main() -> None:
    print(f"D-optimal weights of Sips flasks, to a proven efficiency of {BOUND}")
    against_a_sweep()
    against_pydex(LEVELS)
