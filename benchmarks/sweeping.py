"""The time for one more candidate of a sweep: today's, the first release's and the peers', taking turns."""

import copy
import json
import os
import subprocess
import sys
import tempfile
import tomllib
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks.environments import RELEASE, ROOT, folder_of, is_made
from benchmarks.timing import Seconds, timed

Study = dict[str, Any]
Peers = Mapping[str, Callable[[], float]]  # each gives its CPU seconds for one candidate

OURS = "adsorb-jax"
ROUNDS = int(os.environ.get("BENCHMARK_ROUNDS", 5))


def workload(name: str) -> Study:
    return tomllib.loads((ROOT / "benchmarks" / "workloads" / f"{name}.toml").read_text())


def stated_values(study: Study) -> dict[str, float]:
    (model,) = study["models"].values()
    return {name: each["value"] for name, each in model["parameters"].items()}


def at_values(study: Study, values: Any, **options: Any) -> Study:
    """With priors of 30 %. The values come by name, or in the order of the study's."""
    named = values if isinstance(values, dict) else dict(zip(stated_values(study), values, strict=True))
    study = copy.deepcopy(study)
    (model,) = study["models"].values()
    model |= options | {"parameters": {name: {"value": float(v), "sd": 0.3 * float(v)} for name, v in named.items()}}
    return study


def resized(study: Study, factor: float) -> Study:
    """With so many times the points in each range."""
    study = copy.deepcopy(study)
    for each in study["design"]["space"].values():
        each["points"] = round(factor * each["points"])
    return study


def each_of(count: int, peer: Callable[[], object]) -> Callable[[], float]:
    return lambda: timed(peer).cpu / count


class Sweeper:
    """One version of the package, in a process that stays warm and keeps off any card."""

    def __init__(self, process: subprocess.Popen[str], home: Path) -> None:
        self._process, self._home = process, home

    def sweep(self, study: Study, folder: str, **options: Any) -> tuple[int, Seconds]:
        print(json.dumps({"study": study, "folder": folder, "options": options}), file=self._process.stdin, flush=True)
        count, cpu, wall, source = json.loads(self._process.stdout.readline() or sys.exit("A sweep failed."))
        if Path(source).parents[1] != self._home:
            sys.exit(f"{source} was timed in place of the package in {self._home}.")
        return count, Seconds(cpu, wall)

    def scores(self, study: Study, **options: Any) -> tuple[pa.Table, Seconds]:
        with tempfile.TemporaryDirectory() as folder:
            seconds = self.sweep(study, folder, **options)[1]
            return pq.read_table(folder), seconds

    def one_more(self, study: Study, **options: Any) -> float:
        """The study's grid less one a quarter its size, which leaves out setting up and the check of the mesh."""
        with tempfile.TemporaryDirectory() as large, tempfile.TemporaryDirectory() as small:
            (more, longer), (fewer, shorter) = (
                self.sweep(own, folder, **options) for own, folder in ((study, large), (resized(study, 0.5), small))
            )
        return (longer.cpu - shorter.cpu) / (more - fewer)


@contextmanager
def sweepers() -> Iterator[dict[str, Sweeper]]:
    homes = {OURS: ROOT} | ({RELEASE: folder_of(RELEASE)} if is_made(RELEASE) else {})
    with ExitStack() as started:

        def start(home: Path) -> Sweeper:
            line = [sys.executable, "-P", ROOT / "benchmarks" / "peers" / "sweeper.py"]
            environment = os.environ | {"PYTHONPATH": str(home), "JAX_PLATFORMS": "cpu"}
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
            return Sweeper(started.enter_context(subprocess.Popen(line, env=environment, **pipes)), home)

        yield {name: start(home) for name, home in homes.items()}


def medians(rivals: Peers, rounds: int = ROUNDS) -> dict[str, float]:
    """They take turns, so that a slow spell falls on all alike. A first lap warms them up."""
    laps = [[each() for each in rivals.values()] for _ in range(1 + rounds)]
    return dict(zip(rivals, np.median(laps[1:], axis=0).tolist(), strict=True))


def compare(versions: Mapping[str, Sweeper], study: Study, peers: Peers, top: int | None = None) -> None:
    """Prints each one's time, and that as a multiple of ours."""
    best = {f"{OURS}, the top {top}": partial(versions[OURS].one_more, study, top=top)} if top else {}
    whole = {name: partial(each.one_more, study) for name, each in versions.items()}
    found = medians(best | whole | dict(peers), 4 * ROUNDS if top else ROUNDS)  # those laps are short, and so noisy
    ours = next(iter(found.values()))
    for name, seconds in found.items():
        print(f"  {name:52}{1e6 * seconds:14,.{3 if seconds < 1e-4 else 0}f} µs{seconds / ours:9.2f}×")
