"""A thousand refits of a Langmuir isotherm, against lmfit."""

from functools import partial

import numpy as np

import adsorb_jax as aj
from benchmarks.environments import ask
from benchmarks.peers import lmfit_refits
from benchmarks.timing import in_turns, timed

REFITS = 1000
TRUTH = {"q_max": 50.0, "k": 0.1}
LEVELS = np.array([1.0, 2, 5, 10, 20, 40, 80, 200])
SD = 0.5


def study(noise: dict, replicates: int, random: np.random.Generator) -> tuple[aj.Study, np.ndarray]:
    c = np.repeat(LEVELS, replicates)
    q = random.normal(TRUTH["q_max"] * c / (1 / TRUTH["k"] + c), SD)
    models = {"m": {"kind": "isotherm", "isotherm": "langmuir"}}
    return aj.load_study({"noise": noise, "models": models}, data={"c": c, "q": q}), c


def main() -> None:
    random = np.random.default_rng(0)
    loaded, c = study({"kind": "known", "sd": {"q": SD}}, 3, random)
    ours = partial(aj.fit, loaded, bootstrap=REFITS)
    first, (q_max, k) = timed(ours), ours().models["m"].parameters.values()
    data_sets = random.normal(q_max.value * c / (1 / k.value + c), SD, (REFITS, len(c)))
    peer = partial(lmfit_refits.refit, c, data_sets, q_max.value, k.value)
    if np.abs(peer().std(axis=0) / [q_max.bootstrap.sd, k.bootstrap.sd] - 1).max() > 0.1:
        raise SystemExit("The two bootstraps disagree, so they are not timed.")
    found = in_turns({"lmfit": peer, "adsorb-jax": ours}, rounds=5)
    print(f"{REFITS} refits of {len(c)} points; the first call takes {first.wall:.1f} s")
    for name, seconds in found.items():
        print(f"  {name:28}{1e3 * seconds.cpu:8.0f} ms CPU{1e3 * seconds.wall:8.0f} ms wall", end="")
        print(f"{found['lmfit'].cpu / seconds.cpu:7.0f}×")
    job = {"c": c.tolist(), "data_sets": data_sets.tolist(), "q_max": q_max.value, "k": k.value}
    if told := ask("pygaps", "pygaps_refits", job):
        if not np.allclose(told["estimates"], peer(), rtol=1e-4):
            raise SystemExit("pyGAPS and lmfit disagree.")
        print(f"  {'pyGAPS':28}{1e3 * told['cpu']:8.0f} ms CPU, {told['cpu'] / found['adsorb-jax'].cpu:.0f} times ours")
