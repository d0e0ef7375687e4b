"""The D criterion of a branching polymerization over 40,000 batches, against CVODES at matched accuracy."""

import tempfile
from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np

from benchmarks.peers import casadi_moments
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
from benchmarks.timing import ACCURACY, in_turns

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


def against_cvodes(versions: dict[str, Sweeper], study: Study, values: np.ndarray, scratch: Path) -> None:
    (table, first), sds, conditions = versions[OURS].scores(study), 0.3 * values, study["conditions"]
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
    print(f"{values.tolist()}: largest error {error:.1e}, first sweep {first.wall:.1f} s")
    label = "CVODES, tolerances {:g}, {:g}".format(*settings)
    compare(versions, study, {label: each_of(PEER_SAMPLE, partial(peer, *settings))})


def main() -> None:
    print("Polymer sweep: CPU time for one more candidate")
    study = workload("polymer")
    with sweepers() as versions:
        for values in map(np.array, (list(stated_values(study).values()), *OTHER_VALUES)):
            with tempfile.TemporaryDirectory() as scratch:
                against_cvodes(versions, at_values(study, values), values, Path(scratch))
