"""The network workload in other tools for the design of experiments, and a picture of accuracy against cost."""

import tempfile
import tomllib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow.parquet as pq
from matplotlib.figure import Figure

import adsorb_jax as aj
from benchmarks.environments import ROOT, ask
from benchmarks.network import closed_form
from benchmarks.peers import casadi_cvodes
from benchmarks.timing import ACCURACY, in_turns, timed

# Each tool's environment, script, and how many levels of each variable it is timed on, the corners among them.
TOOLS = {
    "discopt-doe": ("discopt", "discopt_network", 45),
    "pydex": (None, "pydex_network", 10),
    "Pyomo.DoE": ("pyomo", "pyomo_network", 3),
}
PICTURE = ROOT / "build" / "accuracy-against-cost.png"


class DesignWeights(NamedTuple):
    setting: str
    error: float
    cpu: float  # for one candidate
    first: float  # wall time of the first call, compiling included


def _even(levels: int) -> list[np.ndarray]:
    return [each.ravel() for each in np.meshgrid(np.linspace(1, 5, levels), np.linspace(300, 700, levels))]


def _ours(study: dict, exact: Callable[..., np.ndarray], scratch: str) -> list[DesignWeights]:
    trials, loaded = [], aj.load_study(study)
    for setting in ("default", "--exact"):

        def to_disk(fully: bool = setting == "--exact") -> str:
            return aj.sweep(loaded, tempfile.mkdtemp(dir=scratch), exact=fully).folder

        first, table = timed(to_disk), pq.read_table(to_disk())
        a0, temperature, found = (table[name].to_numpy() for name in ("a0", "temperature", "value"))
        cpu = in_turns({"": to_disk}, rounds=1)[""].cpu / len(a0)
        trials.append(DesignWeights(setting, np.abs(found - exact(a0, temperature)).max(), cpu, first.wall))
    return trials


def _cvodes(job: dict, exact: Callable[..., np.ndarray], scratch: str) -> list[DesignWeights]:
    built = casadi_cvodes.build(
        np.array(job["values"]), np.array(job["sds"]), job["times"], job["noise"], Path(scratch)
    )
    trials, runs = [], _even(30)
    for tolerance in (1e-2, 3e-3, 1e-3, 3e-4, 1e-4, 1e-6):
        first, found = timed(peer := partial(built, *runs, tolerance)), peer()
        trials.append(
            DesignWeights(f"{tolerance:g}", np.abs(found - exact(*runs)).max(), timed(peer).cpu / 900, first.wall)
        )
    return trials


def _draw(trials: dict[str, list[DesignWeights]]) -> None:
    axes = Figure(figsize=(6, 3.8), layout="constrained").add_subplot()
    for name, own in trials.items():
        points = sorted((each.error, each.cpu) for each in own if each.error < 10)
        axes.loglog([cpu for _, cpu in points], [error for error, _ in points], "o-", label=name)
    axes.axhline(ACCURACY, color="grey", linewidth=0.8)
    axes.set(xlabel="CPU seconds for one candidate", ylabel="largest error in ln det M")
    axes.legend(fontsize=8)
    PICTURE.parent.mkdir(exist_ok=True)
    axes.figure.savefig(PICTURE, dpi=110)


def main() -> None:
    print("The network in other design tools: each at its cheapest setting that meets the accuracy")
    study = tomllib.loads((Path(__file__).parent / "workloads" / "network.toml").read_text())
    parameters, times = study["models"]["series"]["parameters"].values(), study["conditions"]["time"]
    values, sds = ([each[key] for each in parameters] for key in ("value", "sd"))
    job = {"values": values, "sds": sds, "times": times, "noise": study["noise"]["sd"]["a"]}
    exact = partial(closed_form, times=np.array(times), values=np.array(values), sds=np.array(sds))
    with tempfile.TemporaryDirectory() as scratch:
        trials, memory = {"adsorb-jax": _ours(study, exact, scratch), "CVODES": _cvodes(job, exact, scratch)}, {}
    for name, (environment, script, levels) in TOOLS.items():
        a0, temperature = _even(levels)
        if told := ask(environment, script, job | {"a0": a0.tolist(), "temperature": temperature.tolist()}):
            memory[name], true = told["megabytes"], exact(a0, temperature)
            trials[name] = [
                DesignWeights(
                    each["setting"], np.abs(each["values"] - true).max(), each["cpu"] / len(a0), each["first"]
                )
                for each in told["trials"]
            ]
    for name, own in trials.items():
        if not (good := [each for each in own if each.error <= ACCURACY]):
            raise SystemExit(f"{name} meets the accuracy at none of its settings: {own}")
        best, peak = min(good, key=lambda each: each.cpu), f", {memory[name]:.0f} MB" if name in memory else ""
        print(
            f"  {name:12}{best.setting:16}error {best.error:.1e}{1e6 * best.cpu:12,.1f} µs CPU"
            f"{best.cpu / trials['adsorb-jax'][0].cpu:9,.0f}×   first call {best.first:.1f} s{peak}"
        )
    _draw(trials)
    print(f"Accuracy against cost: {PICTURE}")
