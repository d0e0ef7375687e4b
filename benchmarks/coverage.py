"""How often intervals hold the truth."""

import numpy as np

import adsorb_jax as aj
from benchmarks.bootstrap import SD, TRUTH, study


def main() -> None:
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
