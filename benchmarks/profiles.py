"""Two designs of input profiles, beside CasADi from as many starts, and the first beside Pyomo.DoE."""

import contextlib
import itertools
import tempfile
from functools import partial

import adsorb_jax as aj
from benchmarks.environments import ask
from benchmarks.peers import casadi_profiles
from benchmarks.timing import in_turns, timed
from tests.dynamic_cases import CONSTANTS, fermenter, reactor, reactor_ln_det

STARTS = 8
DESIGNS = {
    "reactor": (reactor, casadi_profiles.REACTOR, 1e-3),
    "fermenter": (fermenter, casadi_profiles.FERMENTER, 1e-2),
}


def _fastest_peer(job: casadi_profiles.Job, accuracy: float) -> tuple[str, partial[float], float]:
    """Of the settings that come within `accuracy` of what the same starts reach at a tight tolerance."""
    converged, trials = casadi_profiles.build(job, 1e-8, "adams", False, False)(STARTS), []
    for tolerance, reverse, in_c in itertools.product((1e-3, 1e-4, 1e-5, 1e-6), (False, True), (False, True)):
        search = partial(casadi_profiles.build(job, tolerance, "adams", reverse, in_c), STARTS)
        found = []
        seconds = timed(lambda search=search, found=found: found.append(search())).cpu
        if abs(found[0] - converged) <= accuracy:
            trials.append((seconds, f"{tolerance:g}, {'adjoint' if reverse else 'forward'}{', in C' * in_c}", search))
    _, setting, search = min(trials, key=lambda each: each[0])
    return setting, search, converged


def main() -> None:
    print("Designs of profiles: CPU seconds for the whole search, the study's loading included")
    for name, (study, job, accuracy) in DESIGNS.items():
        first, value = timed(lambda study=study: aj.design(study())), aj.design(study()).value
        with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
            setting, search, reached = _fastest_peer(job, accuracy)
            ours, peer = in_turns({"ours": lambda study=study: aj.design(study()), "peer": search}, rounds=5).values()
        print(f"  {name}: ln det {value:.4f} in {ours.cpu:.2f} s; the first call, compiling, waits {first.wall:.1f} s")
        print(
            f"    CVODES ({setting}) and L-BFGS-B: {reached:.4f} in {peer.cpu:.2f} s, {peer.cpu / ours.cpu:.1f} times"
        )
    for points in (3, 5):
        job = {"values": list(CONSTANTS.values()), "start": [5, 500, *[300] * 7], "points": points}
        if found := ask("pyomo", "pyomo_profile", job):
            exact = reactor_ln_det(found["design"][0], found["design"][1:])
            print(
                f"  Pyomo.DoE, {points} points an element, from its manual's start: {exact:.4f} in {found['cpu']:.2f} s"
            )
