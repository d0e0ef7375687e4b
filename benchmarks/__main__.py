"""Run every benchmark, or those named: python -m benchmarks [NAME ...]."""

import importlib
import platform
import sys
from importlib.metadata import version

SWEEPS = ("isotherm", "network", "polymer", "diffusion", "column", "design_tools", "scale")
NAMES = (
    *SWEEPS,
    "weights",
    "campaigns",
    "bootstrap",
    "kinetics",
    "coverage",
    "diffusion_cases",
    "table_size",
    "startup",
)

libraries = ", ".join(f"{name} {version(name)}" for name in ("jax", "numpy", "scipy"))
print(f"Python {platform.python_version()} on {platform.machine()}, {libraries}")
for name in sys.argv[1:] or NAMES:
    if name not in NAMES:
        sys.exit(f"'{name}' is not a benchmark. Choose from: {', '.join(NAMES)}.")
    print()
    importlib.import_module(f"benchmarks.{name}").main()
