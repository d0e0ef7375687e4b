"""The whole wait for a command, with an empty cache and with a full one, in units of importing JAX.

If ADSORB_JAX_BASELINE names the Python of another installation, each job is run by that one too, in turns.
"""

import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import adsorb_jax as aj
from benchmarks.processes import import_of_jax, measured

EXAMPLES = ("tartrazine", "dye_diffusion", "indanol_column", "butadiene", "cyclohexane", "transesterification")
WARM_ROUNDS = 2

LATE_FRONT = """
conditions = { length = 10, diameter = 1, total_porosity = 0.5, flow = 5, peclet = 100, feed = 0.005, time = [10470] }
[models.bed]
kind = "column"
isotherm = "langmuir"
transfer = "ldf"
inlet = "step"
parameters = { q_max = 50, k = 1000, k_ldf = 0.002 }
"""
ERRORS_IN_VARIABLES = """
data = { file = "rows.csv" }
noise = { kind = "known", sd = { y = 0.05 }, input_sd = { x = 0.1 } }
models.m = { kind = "formula", responses = { y = "a*x/(b + x)" }, parameters = { a = {}, b = {} } }
"""


def _cpu(python: str, cache: Path, *arguments: object) -> float:
    environment = os.environ | {"XDG_CACHE_HOME": str(cache), "ADSORB_JAX_NO_CACHE": "", "PYTHONPATH": ""}
    line = [python, "-m", "adsorb_jax", *map(str, arguments)]
    with tempfile.TemporaryFile() as ignored:
        return measured(line, env=environment, cwd=cache.parent, stderr=ignored).cpu


def _seconds_to_stop(study: Path, after: float) -> float:
    """From a Ctrl-C that comes so long after a design has begun to compile, to the end of its process."""
    line = [sys.executable, "-m", "adsorb_jax", "design", str(study)]
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job's children would ignore it
    with subprocess.Popen(line, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as design:
        next(each for each in design.stderr if "Compiling" in each)
        time.sleep(after)
        began = time.perf_counter()
        design.send_signal(signal.SIGINT)
        if not design.wait():
            raise SystemExit("The design ended before it was interrupted.")
        return time.perf_counter() - began


def main() -> None:
    unit, pythons = import_of_jax(), [sys.executable, *filter(None, [os.environ.get("ADSORB_JAX_BASELINE")])]
    print(f"design --report: CPU seconds, and imports of JAX ({unit:.2f} s), with an empty cache and with a full one")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for name in EXAMPLES:
            job = "design", aj.example(name, folder / name), "--report", folder / "report.html"
            laps = [
                [_cpu(each, folder / f"{name}{i}", *job) for i, each in enumerate(pythons)]
                for _ in range(1 + WARM_ROUNDS)
            ]
            cold, warm = laps[0], np.min(laps[1:], axis=0)
            beside = "".join(
                f"; the baseline takes {c / cold[0]:.2f} and {w / warm[0]:.2f} times that"
                for c, w in zip(cold[1:], warm[1:], strict=True)
            )
            print(
                f"  {name:20}{cold[0]:5.1f} s ({cold[0] / unit:4.1f}){warm[0]:6.1f} s ({warm[0] / unit:4.1f}){beside}"
            )
        longest = max(_seconds_to_stop(folder / "indanol_column" / "study.toml", after) for after in (0.2, 1, 2, 3))
        print(f"Ctrl-C while the column compiles ends the command within {longest:.2f} s")
        random, x = np.random.default_rng(0), np.linspace(0.5, 10, 500)
        rows = np.column_stack([x + random.normal(0, 0.1, len(x)), 3 * x / (2 + x) + random.normal(0, 0.05, len(x))])
        np.savetxt(folder / "rows.csv", rows, delimiter=",", header="x,y", comments="")
        for title, verb, study in [
            ("a front after 8,300 hold-up times", "simulate", LATE_FRONT),
            ("errors in variables on 500 rows", "fit", ERRORS_IN_VARIABLES),
        ]:
            (folder / "study.toml").write_text(study)
            cold = _cpu(sys.executable, folder / verb, verb, folder / "study.toml")
            print(f"{verb}, {title}, with an empty cache: {cold:.1f} s ({cold / unit:.1f})")
