"""The D criterion over a million flasks, against SciPy and NumPy at matched accuracy."""

from functools import partial

import numpy as np

from benchmarks.peers import numpy_newton, scipy_brentq
from benchmarks.sweeping import (
    OURS,
    Study,
    Sweeper,
    at_values,
    compare,
    each_of,
    resized,
    stated_values,
    sweepers,
    workload,
)
from benchmarks.timing import ACCURACY, cheapest

SCIPY_SAMPLE, TOP = 10_000, 100
OTHER_VALUES = ([200, 2.0, 0.9], [30, 0.005, 1.8])


def against_numpy(versions: dict[str, Sweeper], study: Study, values: list[float]) -> None:
    (table, first), sds = versions[OURS].scores(study), [0.3 * value for value in values]
    c0, mass, ours = (table[name].to_numpy() for name in ("c0", "mass", "value"))
    dose, sample = mass / study["conditions"]["volume"], np.random.default_rng(0).choice(len(c0), SCIPY_SAMPLE, False)
    scipy_peer = partial(scipy_brentq.sweep, c0[sample], dose[sample], values, sds)
    numpy_peer = partial(numpy_newton.sweep, c0, dose, values, sds)
    converged = numpy_peer(1e-10)
    if np.abs(scipy_peer(1e-14) - converged[sample]).max() > 1e-8:
        raise SystemExit("The two peers disagree on the converged values.")
    if not (error := np.abs(ours - converged).max()) <= ACCURACY:
        raise SystemExit(f"adsorb-jax is off by {error}, so it is not timed.")
    if not np.array_equal(versions[OURS].scores(study, top=TOP)[0]["value"].to_numpy(), np.sort(ours)[: -TOP - 1 : -1]):
        raise SystemExit("The top rows are not the best of all, so they are not timed.")
    rtol, step = cheapest(scipy_peer, converged[sample]), cheapest(numpy_peer, converged)
    print(f"q_max, k, n = {values}: largest error {error:.1e}, first sweep {first.wall:.1f} s")
    peers = {
        f"NumPy Newton, step {step:g}": each_of(len(c0), partial(numpy_peer, step)),
        f"SciPy brentq, rtol {rtol:g}": each_of(SCIPY_SAMPLE, partial(scipy_peer, rtol)),
    }
    compare(versions, resized(study, 2), peers, TOP)  # a million are too soon done to time


def main() -> None:
    print("Isotherm sweep: CPU time for one more candidate")
    study = workload("isotherm")
    with sweepers() as versions:
        for values in (list(stated_values(study).values()), *OTHER_VALUES):
            against_numpy(versions, at_values(study, values), values)
