"""`fit TABLE` on ever longer tables, each in a process of its own: time and memory must grow in proportion."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

ROWS = (1_000, 10_000, 100_000)


def _cost(table: Path) -> tuple[float, float, float]:
    """CPU seconds, peak MB, and the q_max found."""
    command = [sys.executable, "-m", "adsorb_jax", "fit", str(table), "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as process:
        found = json.load(process.stdout)
        usage = os.wait4(process.pid, 0)[2]
    q_max = found["models"]["langmuir"]["parameters"]["q_max"]["value"]
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024, q_max


def main() -> None:
    random = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        for rows in ROWS:
            c, table = random.uniform(1, 200, rows), Path(folder, f"{rows}.csv")
            q = 50 * 0.1 * c / (1 + 0.1 * c) + random.normal(0, 1, rows)
            np.savetxt(table, np.stack([c, q], axis=1), "%.5g", ",", header="Ce (mg/L),qe (mg/g)", comments="")
            seconds, megabytes, q_max = _cost(table)
            assert abs(q_max - 50) < 15 / rows**0.5, q_max
            print(f"{rows:>7,} rows, nine isotherms: {seconds:.1f} CPU s, {megabytes:.0f} MB")


if __name__ == "__main__":
    main()
