"""A thousand rehearsed isotherm campaigns, against campaigns made one after another with SciPy."""

from collections import Counter
from functools import partial

import numpy as np

import adsorb_jax as aj
from benchmarks.peers import scipy_campaign
from benchmarks.timing import in_turns, timed

HOMES = {"langmuir": [50, 0.1], "freundlich": [15, 0.25], "jovanovic": [48, 0.07]}
NAMES = {"langmuir": ("q_max", "k"), "freundlich": ("k", "n"), "jovanovic": ("q_max", "k")}
CANDIDATES, START, SD, MAX_RUNS = np.geomspace(5, 500, 100), [20, 100, 500], 1.5, 10
CAMPAIGNS, TIMED_BY_SCIPY = 1000, 100


def by_scipy(count: int) -> Counter:
    return Counter(scipy_campaign.campaign(HOMES, CANDIDATES, START, SD, MAX_RUNS, seed) for seed in range(count))


def main() -> None:
    print("Rehearsed campaigns: three isotherms, 100 candidate flasks, up to ten runs")
    models = {
        name: {"kind": "batch_equilibrium", "isotherm": name, "parameters": dict(zip(NAMES[name], each, strict=True))}
        for name, each in HOMES.items()
    }
    rules = {"campaigns": CAMPAIGNS, "max_runs": MAX_RUNS, "start": [{"c0": each} for each in START]}
    study = {
        "conditions": {"dose": 1},
        "noise": {"kind": "known", "sd": {"ce": SD}},
        "models": models,
        "design": {"space": {"c0": CANDIDATES}},
        "campaign": {"truth": "langmuir", "strategies": ["schwaab_2008"], **rules},
    }
    ours = partial(aj.campaign, aj.load_study(study))
    first, last, theirs = timed(ours), ours().strategies["schwaab_2008"][-1], by_scipy(CAMPAIGNS)
    for end in ("right", "wrong", "undecided"):
        share, peer = getattr(last, end), theirs[end] / CAMPAIGNS
        print(f"  {end:10} {share:.3f}; SciPy {peer:.3f}")
        if abs(share - peer) > 4 * np.sqrt(2 * peer * (1 - peer) / CAMPAIGNS):
            raise SystemExit("The two disagree by more than chance, so they are not timed.")
    times = in_turns({"adsorb-jax": ours, "SciPy": partial(by_scipy, TIMED_BY_SCIPY)}, rounds=5)
    each, all_ours = times["SciPy"].cpu / TIMED_BY_SCIPY, times["adsorb-jax"].cpu
    print(f"  {CAMPAIGNS:,} campaigns take {all_ours:.2f} s of CPU ({first.wall:.1f} s of wall time the first time)")
    print(f"  SciPy takes {1e3 * each:.1f} ms for one, so it makes {all_ours / each:.0f} in that time")
