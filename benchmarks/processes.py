"""A command in a process of its own, and what it cost."""

import json
import os
import subprocess
import sys
import time
from statistics import median
from typing import Any, NamedTuple

# A process's peak memory starts at its parent's, so a small one stands between.
_LAUNCHER = """
import resource, subprocess, sys
code, used = subprocess.call(sys.argv[1:]), resource.getrusage(resource.RUSAGE_CHILDREN)
print(f"\\n{used.ru_utime + used.ru_stime} {used.ru_maxrss / (2**20 if sys.platform == 'darwin' else 2**10)}")
sys.exit(code)
"""


class Cost(NamedTuple):
    result: Any  # what it printed
    cpu: float
    wall: float
    megabytes: float


def measured(line: list[str], **options: Any) -> Cost:
    began = time.perf_counter()
    done = subprocess.run([sys.executable, "-c", _LAUNCHER, *line], stdout=subprocess.PIPE, text=True, **options)
    if done.returncode:
        raise SystemExit(f"This failed: {' '.join(line)}")
    printed, _, last = done.stdout.rstrip().rpartition("\n")
    cpu, megabytes = map(float, last.split())
    return Cost(printed.rstrip(), cpu, time.perf_counter() - began, megabytes)


def command(*arguments: object, **environment: str) -> Cost:
    line = [sys.executable, "-m", "adsorb_jax", *map(str, arguments), "--json"]
    cost = measured(line, stderr=subprocess.DEVNULL, env=os.environ | environment)
    return cost._replace(result=json.loads(cost.result))


def import_of_jax() -> float:
    """The CPU seconds that it takes, which is the unit of a first run's wait."""
    return median(measured([sys.executable, "-c", "import jax"]).cpu for _ in range(5))
