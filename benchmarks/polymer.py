"""The D criterion of a branching polymerization over 40,000 batches, against CVODES at matched accuracy."""

import tempfile
import tomllib
from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq

import adsorb_jax as aj
from benchmarks.peers import casadi_moments
from benchmarks.timing import ACCURACY, in_turns, timed

PEER_SAMPLE = 400
SETTINGS = list(product((0.1, 0.03, 0.01, 3e-3, 1e-3), (1e-3, 3e-4, 1e-4, 1e-5)))  # relative and absolute tolerance
OTHER_VALUES = (  # the ends of the longest axis of Brandão's ellipsoid, the second stiff, and much branching
    (0.0227, 719.0, 0.150, 0.0064),
    (0.0014, 9418.0, 3.60, 0.0392),
    (0.0075, 1993.0, 0.618, 0.049),
)


def cheapest_settings(peer: Callable[..., np.ndarray], converged: np.ndarray) -> tuple[float, float]:
    """Looser is not always quicker for CVODES, so all the settings that meet the accuracy are timed."""

    def meets(settings: tuple[float, float]) -> bool:
        try:
            return bool(np.abs(peer(*settings) - converged).max() <= ACCURACY)
        except RuntimeError:
            return False

    found = in_turns({each: partial(peer, *each) for each in filter(meets, SETTINGS)}, rounds=2)
    return min(found, key=lambda each: found[each].cpu)


def compare(study: dict, values: np.ndarray, scratch: Path) -> None:
    sds, conditions, parameters = 0.3 * values, study["conditions"], study["models"]["reincorporation"]["parameters"]
    parameters |= {name: {"value": v, "sd": s} for name, v, s in zip(parameters, values, sds, strict=True)}
    loaded = aj.load_study(study)

    def to_disk() -> str:
        return aj.sweep(loaded, tempfile.mkdtemp(dir=scratch)).folder

    first, table = timed(to_disk), pq.read_table(to_disk())
    catalyst, monomer, ours = (table[name].to_numpy() for name in ("catalyst", "monomer", "value"))
    corners = [0, 199, len(ours) - 200, len(ours) - 1]
    sample = [*corners, *np.random.default_rng(0).choice(len(ours), PEER_SAMPLE - len(corners), replace=False)]
    noise = np.array(list(study["noise"]["sd"].values()))
    built = casadi_moments.build(values, sds, conditions["time"], noise, conditions["monomer_molar_mass"], scratch)
    peer = partial(built, catalyst[sample], monomer[sample])
    converged = peer(1e-8, 1e-11)
    if not (error := np.abs(ours[sample] - converged).max()) <= ACCURACY or not np.isfinite(ours).all():
        raise SystemExit(f"adsorb-jax is off by {error}, or failed on a candidate, so it is not timed.")
    settings = cheapest_settings(peer, converged)
    found = in_turns({"peer": partial(peer, *settings), "ours": to_disk}, rounds=3)
    slow, fast = found["peer"].cpu / PEER_SAMPLE, found["ours"].cpu / len(ours)
    wall = 1e6 * found["ours"].wall / len(ours)
    print(f"{values.tolist()}: largest error {error:.1e}, first sweep {first.wall:.1f} s")
    print(f"  {'CVODES, tolerances {:g}, {:g}'.format(*settings):36}{1e6 * slow:8.1f} µs CPU")
    print(f"  {'adsorb-jax, with Parquet':36}{1e6 * fast:8.1f} µs CPU{wall:8.1f} µs wall{slow / fast:7.0f}×")


def main() -> None:
    print("Polymer sweep: time for one candidate, and speed relative to CVODES")
    study = tomllib.loads((Path(__file__).parent / "workloads" / "polymer.toml").read_text())
    stated = [each["value"] for each in study["models"]["reincorporation"]["parameters"].values()]
    for values in (stated, *OTHER_VALUES):
        with tempfile.TemporaryDirectory() as scratch:
            compare(study, np.array(values, dtype=float), Path(scratch))


if __name__ == "__main__":
    main()
