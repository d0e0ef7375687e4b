"""The D criterion of two reactions in series over 100,000 runs, against CVODES at matched accuracy."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.peers import casadi_cvodes
from benchmarks.sweeping import (
    OURS,
    Study,
    Sweeper,
    at_values,
    compare,
    each_of,
    stated_values,
    sweepers,
    workload,
)
from benchmarks.timing import ACCURACY, cheapest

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


def against_cvodes(versions: dict[str, Sweeper], study: Study, values: np.ndarray, scratch: Path) -> None:
    (table, first), sds, times = versions[OURS].scores(study), 0.3 * values, study["conditions"]["time"]
    a0, temperature, ours = (table[name].to_numpy() for name in ("a0", "temperature", "value"))
    exact = closed_form(a0, temperature, np.array(times), values, sds)
    if not (error := np.abs(ours - exact).max()) <= ACCURACY:
        raise SystemExit(f"adsorb-jax is off by {error}, so it is not timed.")
    sample = np.random.default_rng(0).choice(len(a0), PEER_SAMPLE, replace=False)
    peer = partial(casadi_cvodes.build(values, sds, times, 0.01, scratch), a0[sample], temperature[sample])
    tolerance = cheapest(peer, exact[sample])
    print(f"{values.round(2).tolist()}: largest error {error:.1e}, first sweep {first.wall:.1f} s")
    compare(versions, study, {f"CVODES, tolerance {tolerance:g}": each_of(PEER_SAMPLE, partial(peer, tolerance))})


def main() -> None:
    print("Network sweep: CPU time for one more candidate")
    study = workload("network")
    stated = np.array(list(stated_values(study).values()))
    with sweepers() as versions:
        for values in (stated, stated * [3, 0.5, 1, 0.8], stated * [0.3, 2, 1.3, 1]):
            with tempfile.TemporaryDirectory() as scratch:
                against_cvodes(versions, at_values(study, values), values, Path(scratch))
