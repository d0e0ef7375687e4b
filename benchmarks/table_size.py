"""`fit TABLE` on ever longer tables, each in a process of its own: time and memory must grow in proportion."""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.processes import command

ROWS = (1_000, 10_000, 100_000)


def main() -> None:
    print("`fit TABLE` with an empty cache")
    random = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        for rows in ROWS:
            c, table = random.uniform(1, 200, rows), Path(folder, f"{rows}.csv")
            q = 50 * 0.1 * c / (1 + 0.1 * c) + random.normal(0, 1, rows)
            np.savetxt(table, np.stack([c, q], axis=1), "%.5g", ",", header="Ce (mg/L),qe (mg/g)", comments="")
            cost = command("fit", table)
            if abs(cost.result["models"]["langmuir"]["parameters"]["q_max"]["value"] - 50) > 15 / rows**0.5:
                raise SystemExit("The fit missed the true q_max.")
            print(f"  {rows:>7,} rows{cost.cpu:7.1f} s CPU{cost.megabytes:7.0f} MB")
