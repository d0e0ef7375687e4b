"""Run every benchmark, or those named: python -m benchmarks [NAME ...]."""

import importlib
import platform
import sys
from importlib.metadata import version

NAMES = ("isotherm", "network", "bootstrap", "coverage", "weights", "campaigns", "kinetics", "startup")

libraries = ", ".join(f"{name} {version(name)}" for name in ("jax", "numpy", "scipy"))
print(f"Python {platform.python_version()} on {platform.machine()}, {libraries}")
for name in sys.argv[1:] or NAMES:
    if name not in NAMES:
        sys.exit(f"'{name}' is not a benchmark. Choose from: {', '.join(NAMES)}.")
    print()
    importlib.import_module(f"benchmarks.{name}").main()
