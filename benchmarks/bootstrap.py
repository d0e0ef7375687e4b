"""A thousand refits of a Langmuir isotherm, against lmfit; and how often intervals hold the truth."""

from functools import partial

import numpy as np

import adsorb_jax as aj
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


def speed() -> None:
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


def coverage() -> None:
    print("Share of 95 % intervals that hold the truth, over 1000 separate studies (q_max, k)")
    stated = {"kind": "known", "sd": {"q": SD}}
    cases = [
        (stated, 3),
        *(({"kind": kind}, 3) for kind in ("unknown", "pooled", "replicates")),
        ({"kind": "replicates"}, 4),
    ]
    for noise, replicates in cases:
        random, hits = np.random.default_rng(1), []
        refits = 400 * (noise["kind"] == "replicates")
        for _ in range(1000):
            found = aj.fit(study(noise, replicates, random)[0], bootstrap=refits).models["m"].parameters
            intervals = [[each, each.bootstrap or each] for each in found.values()]
            hits.append(
                [[i.low <= t <= i.high for i in both] for both, t in zip(intervals, TRUTH.values(), strict=True)]
            )
        linear, resampled = np.mean(hits, axis=0).T.round(3).tolist()
        print(
            f"  {noise['kind']:12}{replicates} replicates  linear {linear}" + f"  bootstrap {resampled}" * bool(refits)
        )


def main() -> None:
    speed()
    coverage()
