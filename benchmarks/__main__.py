"""Run every benchmark, or those named: python -m benchmarks [NAME ...]."""

import os
import platform
import subprocess
import sys
import time
from importlib.metadata import version

SWEEPS = ("isotherm", "network", "polymer", "diffusion", "column", "design_tools", "scale", "cards")
COMMANDS = ("scale", "table_size", "waiting")
NAMES = (
    *SWEEPS,
    "weights",
    "campaigns",
    "bootstrap",
    "kinetics",
    "table_size",
    "core_fits",
    "odes",
    "profiles",
    "waiting",
    "coverage",
    "diffusion_cases",
    "trust",
    "polymer_study",
)

chosen = sys.argv[1:] or NAMES
for name in (name for name in chosen if name not in NAMES):
    sys.exit(f"'{name}' is not a benchmark. Choose from: {', '.join(NAMES)}.")

libraries = ", ".join(f"{name} {version(name)}" for name in ("jax", "numpy", "scipy"))
print(f"Python {platform.python_version()} on {platform.machine()}, {libraries}")
for name in chosen:
    print(f"\n{name}, at {time.strftime('%H:%M:%S')}", flush=True)
    # A fresh process with no cache, so that a first call includes compiling whatever ran before.
    line = [sys.executable, "-u", "-c", f"from benchmarks.{name} import main; main()"]
    environment = os.environ | {"ADSORB_JAX_NO_CACHE": "1"}
    if name not in COMMANDS:  # an idle BLAS thread spins, and its CPU time would be charged to whoever runs next
        environment["OPENBLAS_NUM_THREADS"] = "1"
    if failure := subprocess.run(line, env=environment, check=False).returncode:
        sys.exit(failure)
