"""The D criterion of two reactions in series over 100,000 runs, against CVODES at matched accuracy."""

import tempfile
import tomllib
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq

import adsorb_jax as aj
from benchmarks.peers import casadi_cvodes
from benchmarks.timing import ACCURACY, cheapest, in_turns, timed

PEER_SAMPLE = 2000


def closed_form(
    a0: np.ndarray, temperature: np.ndarray, times: np.ndarray, values: np.ndarray, sds: np.ndarray
) -> np.ndarray:
    def curves(p: np.ndarray) -> np.ndarray:
        k1, k2 = (p[i] * np.exp(-1000 * p[i + 2] / (8.314 * temperature[:, None])) for i in (0, 1))
        a = np.exp(-k1 * times)
        b = k1 * a * -np.expm1((k1 - k2) * times) / (k2 - k1)
        return a0[:, None] * np.hstack([a, b, 1 - a - b]) / 0.01

    slopes = np.stack([curves(values + 1e-9j * step).imag / 1e-9 for step in np.diag(sds)], axis=1)
    return np.linalg.slogdet(np.eye(4) + slopes @ slopes.swapaxes(1, 2))[1] - 2 * np.log(sds).sum()


def main() -> None:
    print("Network sweep: time for one candidate, and speed relative to CVODES")
    study = tomllib.loads((Path(__file__).parent / "workloads" / "network.toml").read_text())
    parameters, times = study["models"]["series"]["parameters"], study["conditions"]["time"]
    stated = np.array([each["value"] for each in parameters.values()])
    for values in (stated, stated * [3, 0.5, 1, 0.8], stated * [0.3, 2, 1.3, 1]):
        sds = 0.3 * values
        parameters |= {name: {"value": v, "sd": s} for name, v, s in zip(parameters, values, sds, strict=True)}
        with tempfile.TemporaryDirectory() as scratch:

            def to_disk(loaded: aj.Study = aj.load_study(study), scratch: str = scratch) -> str:  # noqa: B008
                return aj.sweep(loaded, tempfile.mkdtemp(dir=scratch)).folder

            first, table = timed(to_disk), pq.read_table(to_disk())
            a0, temperature, ours = (table[name].to_numpy() for name in ("a0", "temperature", "value"))
            exact = closed_form(a0, temperature, np.array(times), values, sds)
            if not (error := np.abs(ours - exact).max()) <= ACCURACY:
                raise SystemExit(f"adsorb-jax is off by {error}, so it is not timed.")
            sample = np.random.default_rng(0).choice(len(a0), PEER_SAMPLE, replace=False)
            peer = partial(
                casadi_cvodes.build(values, sds, times, 0.01, Path(scratch)), a0[sample], temperature[sample]
            )
            tolerance = cheapest(peer, exact[sample])
            found = in_turns({"peer": partial(peer, tolerance), "ours": to_disk}, rounds=5)
        slow, fast = found["peer"].cpu / PEER_SAMPLE, found["ours"].cpu / len(a0)
        wall = 1e6 * found["ours"].wall / len(a0)
        print(f"{values.round(2).tolist()}: largest error {error:.1e}, first sweep {first.wall:.1f} s")
        print(f"  {f'CVODES, tolerance {tolerance:g}':28}{1e6 * slow:8.1f} µs CPU")
        print(
            f"  {'adsorb-jax, with Parquet':28}{1e6 * fast:8.1f} µs CPU{wall:8.1f} µs wall",
            end="",
        )
        print(f"{slow / fast:7.0f}×")
