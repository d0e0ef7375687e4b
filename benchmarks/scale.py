"""Memory and time as a sweep grows, the gain from more cores, and every workload on several devices."""

import os
import tempfile
import tomllib
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import pyarrow.parquet as pq
import tomli_w

import adsorb_jax as aj
from adsorb_jax.execution.devices import cores
from benchmarks.processes import command
from benchmarks.timing import in_turns

WORKLOADS = Path(__file__).parent / "workloads"


def growing(scratch: str) -> None:
    print("The isotherm sweep as a command, start-up included")
    study, path = tomllib.loads((WORKLOADS / "isotherm.toml").read_text()), Path(scratch, "study.toml")
    every, top = (), ("--top", 100)
    # The first of each kind fills the cache.
    for millions, kept in ((0.001, every), (2, every), (100, every), (2, top), (2, top), (1000, top)):
        study["design"]["space"]["c0"]["points"] = max(int(1000 * millions), 2)
        path.write_text(tomli_w.dumps(study))
        with tempfile.TemporaryDirectory(dir=scratch) as out:
            cost = command("sweep", path, "--out", out, "--device", "cpu", *kept, ADSORB_JAX_NO_CACHE="")
        if cost.result["statuses"] != {"ok": cost.result["candidates"]}:
            raise SystemExit(f"Not every candidate was scored: {cost.result['statuses']}")
        figures = f"{cost.cpu:7.1f} s CPU{cost.wall:7.1f} s wall{cost.megabytes:7.0f} MB"
        print(f"  {cost.result['candidates']:14,} {' '.join(map(str, kept)):10}{figures}")


def by_cores(scratch: str) -> None:
    study = aj.load_study(WORKLOADS / "diffusion.toml")

    def sweep(count: int) -> None:
        with mock.patch.dict(os.environ, ADSORB_JAX_CORES=str(count)):
            aj.sweep(study, tempfile.mkdtemp(dir=scratch), device="cpu")

    sweep(cores())
    one, every = in_turns({"one": partial(sweep, 1), "all": partial(sweep, cores())}, rounds=3).values()
    print(f"The diffusion sweep: {one.wall:.2f} s on one core ({one.cpu:.2f} s CPU), {every.wall:.2f} s on {cores()}")
    print(f"  ({every.cpu:.2f} s CPU): {one.wall / every.wall:.2f} times as fast")


def by_devices(scratch: str) -> None:
    print("Each workload as a command with an empty cache, and its values on two simulated devices")
    for path in sorted(WORKLOADS.glob("*.toml")):
        outs = [tempfile.mkdtemp(dir=scratch) for _ in range(2)]
        cost = command("sweep", path, "--out", outs[0], "--device", "cpu")
        command("sweep", path, "--out", outs[1], JAX_NUM_CPU_DEVICES="2", JAX_PLATFORMS="cpu")
        apart = np.abs(np.subtract(*(pq.read_table(each)["value"].to_numpy() for each in outs))).max()
        print(f"  {path.stem:12}{cost.wall:7.1f} s wall{cost.megabytes:7.0f} MB   differ by {apart:.1e}")
        if not apart < 1e-8:
            raise SystemExit("The values depend on the devices.")


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        growing(scratch)
        by_cores(scratch)
        by_devices(scratch)
