"""Each workload on this machine's cards, beside all its cores."""

import tempfile
from functools import partial

import numpy as np
import pyarrow.parquet as pq

import adsorb_jax as aj
from benchmarks.sweeping import Study, resized, workload
from benchmarks.timing import ACCURACY, in_turns, timed

# Times the points in each range. As written, the workloads would not fill a card.
FACTORS = {"isotherm": 10, "network": 6, "polymer": 5, "diffusion": 4, "column": 6}
TOP = 100


def swept(study: Study, device: str, top: int | None = None) -> np.ndarray:
    with tempfile.TemporaryDirectory() as folder:
        return pq.read_table(aj.sweep(study, folder, device=device, top=top).folder)["value"].to_numpy()


def main() -> None:
    if (machine := aj.devices()).wide_work != "gpu":
        print("JAX finds no GPU, so none is timed.")
        return
    print(f"Candidates a second, with --top {TOP}: {', '.join(machine.devices)}; {machine.cores} cores")
    for name, factor in FACTORS.items():
        apart = np.abs(swept(workload(name), "gpu") - swept(workload(name), "cpu")).max()
        if not apart <= ACCURACY / 10:
            raise SystemExit(f"The card's values for {name} differ from the CPU's by {apart}, so it is not timed.")
        study = resized(workload(name), factor)
        count = np.prod([each["points"] for each in study["design"]["space"].values()])
        rivals = {device: partial(swept, study, device, TOP) for device in ("gpu", "cpu")}
        first, (gpu, cpu) = timed(rivals["gpu"]), in_turns(rivals, rounds=3).values()
        print(f"  {name:10}{count:13,}: GPU {count / gpu.wall:.3g}, CPU {count / cpu.wall:.3g}", end=" ")
        print(f"({cpu.wall / gpu.wall:.1f}×); first on the GPU {first.wall:.1f} s; values within {apart:.0e}")
