"""A command of adsorb-jax in a process of its own, and what it cost."""

import json
import os
import subprocess
import sys
import time
from typing import Any, NamedTuple


class Cost(NamedTuple):
    result: Any
    cpu: float
    wall: float
    megabytes: float


def command(*arguments: object, **environment: str) -> Cost:
    line, began = [sys.executable, "-m", "adsorb_jax", *map(str, arguments), "--json"], time.perf_counter()
    with subprocess.Popen(
        line, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, env=os.environ | environment
    ) as child:
        printed, (_, status, usage) = child.stdout.read(), os.wait4(child.pid, 0)
    if status:
        raise SystemExit(f"This failed: {' '.join(line)}")
    return Cost(
        json.loads(printed), usage.ru_utime + usage.ru_stime, time.perf_counter() - began, usage.ru_maxrss / 1024
    )
