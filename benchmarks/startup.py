"""The wait for `adsorb-jax design` on the tartrazine example, in units of importing JAX."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from statistics import median

import adsorb_jax as aj
from benchmarks.timing import timed

ROUNDS = 3


def main() -> None:
    print("Start-up: wall time, and its ratio to importing JAX")
    laps: dict[str, list[float]] = {}
    for _ in range(ROUNDS):
        with tempfile.TemporaryDirectory() as scratch:
            environment = {**os.environ, "XDG_CACHE_HOME": scratch, "ADSORB_JAX_NO_CACHE": ""}
            command = [sys.executable, "-m", "adsorb_jax"]
            design = [*command, "design", str(aj.example("tartrazine", Path(scratch, "study")))]
            importing = ("import jax", [sys.executable, "-c", "import jax"])
            steps = [importing, ("design, first run", design), importing, ("design, second run", design)]
            for name, arguments in [*steps, ("--help", [*command, "--help"])]:
                run = partial(subprocess.run, arguments, env=environment, capture_output=True, check=True)
                laps.setdefault(name, []).append(timed(run).wall)
    for name, seconds in laps.items():
        print(f"  {name:28}{median(seconds):6.2f} s{median(seconds) / median(laps['import jax']):7.1f}×")
