"""Brandão's (2014) 178 scenarios, with replicates: can GPC data tell branching mechanisms apart?

python -m benchmarks.polymer_study [--campaigns N] [--every N] [--processes N] [--json FILE]
"""

import argparse
import json
import sys
import time
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np

import adsorb_jax as aj
from kinetics.polymerization import ellipsoid_scenarios

CONSTANTS = ("k_initiation", "k_propagation", "k_transfer", "k_branching")
CHI_SQUARE = 147.70  # that of her tables; her text has 9.49
EXPANSIONS = (1.05, 1.15, 1.25, 1.35, 1.45, 1.50, 1.65, 1.75, 1.85, 1.95)  # she ran 1.55 as 1.50
# Each truth's centre, and its covariance's eigenvalues and eigenvectors: Tables 4.7 and 4.29, equations 4.3 to 4.8.
ELLIPSOIDS = {
    "reincorporation": (
        (0.0056, 2602.1361, 0.7357, 0.0158),
        (0.00888, 0.00188, 0.000300, 0.0000177),
        (
            (-0.5299, 0.2422, 0.8126, 0.0182),
            (0.4877, -0.2201, 0.3665, 0.7612),
            (0.6022, -0.1434, 0.4498, -0.6438),
            (0.3447, 0.9340, -0.0553, 0.0758),
        ),
    ),
    "transfer_to_polymer": (
        (0.0049, 3309.9391, 0.8330, 0.1786),
        (0.00965, 0.00655, 0.000295, 0.0000192),
        (
            (-0.5308, -0.2007, 0.8232, -0.0190),
            (0.4824, 0.2025, 0.3781, 0.7637),
            (0.5708, 0.2834, 0.4222, -0.6447),
            (-0.3997, 0.9157, -0.0339, 0.0265),
        ),
    ),
}
# Of her 89 campaigns for each truth, how many were decided after 1, 2, … runs.
DECIDED = {"reincorporation": (11, 52, 6, 1, 0, 2), "transfer_to_polymer": (15, 36, 8, 6, 1, 0)}
SHOWN_RUNS = (1, 2, 3, 4, 6, 10)
CRITERION = "schwaab_2008"
MEASURED = {"GPC and conversion": [], "with branch frequency": ["branches_per_unit"]}


def scenarios(truth: str) -> dict[str, dict[str, float]]:
    centre, variances, axes = map(np.array, ELLIPSOIDS[truth])
    covariance = axes @ np.diag(variances) @ axes.T
    return ellipsoid_scenarios(dict(zip(CONSTANTS, centre, strict=True)), covariance, CHI_SQUARE, EXPANSIONS)


def study(branch_frequency: list[str], campaigns: int, every: int = 1) -> dict:
    truths = [
        (f"{truth} {label}", {"truth": truth, "parameters": values})
        for truth in ELLIPSOIDS
        for label, values in scenarios(truth).items()
    ]
    # NMR sees no fewer than 2 branches in 100,000 carbons. That limit is taken as three standard deviations.
    floors = dict.fromkeys(branch_frequency, 4 * 2e-5 / 3)
    options = {"branch_frequency": branch_frequency} if branch_frequency else {}
    return {
        "conditions": {"volume": 1, "monomer_molar_mass": 54.09, "time": list(range(4, 121, 4))},
        "noise": {
            "kind": "known",
            "relative": 0.1,
            "sd": dict.fromkeys(("mn", "mw", "pdi", "conversion"), 1e-9) | floors,
        },
        "models": {
            branching: {"kind": "polymerization", "branching": branching, **options}
            for branching in (*ELLIPSOIDS, "none")
        },
        "design": {
            "criterion": CRITERION,
            "space": {
                "catalyst": np.linspace(1e-4, 4e-4, 11).tolist(),
                "monomer": np.linspace(0.2, 3.0, 11).tolist(),
            },
        },
        "campaign": {
            "scenarios": dict(truths[::every]),
            "campaigns": campaigns,
            "max_runs": SHOWN_RUNS[-1],
            "start": [{"catalyst": 0.00035, "monomer": 0.6471}],
            "strategies": [CRITERION],
            "level": 0.025,
            "for_good": True,
            "stop_on_collapse": False,
        },
    }


def _rehearse(campaigns: int, every: int, measured: str) -> aj.CampaignResult:
    cpu = time.process_time()
    found = aj.campaign(study(MEASURED[measured], campaigns, every))
    spent = time.process_time() - cpu
    print(f"{measured}: {len(found.scenarios)} scenarios × {found.campaigns} in {spent:.0f} s of CPU", flush=True)
    return found


def _row(cells: Sequence[object]) -> None:
    print("|", " | ".join(map(str, cells)), "|")


def _header(cells: Sequence[str]) -> None:
    print()
    _row(cells)
    print("|---" * len(cells) + "|")


def _shares(result: aj.CampaignResult, prefix: str) -> np.ndarray:
    """After each count of runs, the mean percentages right, wrongly decided, and with every model rejected."""
    own = [each.strategies[CRITERION] for name, each in result.scenarios.items() if name.startswith(prefix)]
    shares = [[(s.right, s.wrong - s.all_rejected, s.all_rejected) for s in stages] for stages in own]
    return 100 * np.mean(shares, axis=0) if own else np.full((SHOWN_RUNS[-1], 3), np.nan)


def report(results: dict[str, aj.CampaignResult]) -> None:
    _header(["Truth", "% right after runs:", *map(str, SHOWN_RUNS), "Wrong", "All rejected", "Undecided"])
    for truth, counts in DECIDED.items():
        hers = [100 * sum(counts[:runs]) / 89 for runs in SHOWN_RUNS]
        _row([truth, "Brandão (2014), decided", *(f"{each:.0f}" for each in hers), "", "", f"{100 - hers[-1]:.0f}"])
        for name, result in results.items():
            shares = _shares(result, truth)
            numbers = [*(shares[runs - 1, 0] for runs in SHOWN_RUNS), *shares[-1, 1:], abs(100 - shares[-1].sum())]
            _row(["", name, *(f"{each:.0f}" for each in numbers)])

    print("\nTenths of the campaigns that end right (# is all), from each axis's end outward:")
    _header(["Direction", *(f"{truth}, {name}" for truth in ELLIPSOIDS for name in results)])
    for direction in (f"{axis}{end}" for axis in "1234" for end in "ab"):
        cells = []
        for truth, result in ((truth, result) for truth in ELLIPSOIDS for result in results.values()):
            found = (result.scenarios.get(f"{truth} {direction}{step or ''}") for step in range(len(EXPANSIONS) + 1))
            marks = ("0123456789#"[int(10 * e.strategies[CRITERION][-1].right + 1e-9)] if e else "." for e in found)
            cells.append(f"`{''.join(marks)}`")
        _row([direction, *cells])


def main(arguments: Sequence[str] = ()) -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--campaigns", type=int, default=10, help="for each scenario")
    parser.add_argument("--every", type=int, default=1, help="take only every Nth scenario")
    parser.add_argument("--processes", type=int, choices=(1, 2), default=2)
    parser.add_argument("--json", type=Path, help="a file for every scenario's outcomes")
    options = parser.parse_args(arguments)
    if min(options.campaigns, options.every) < 1:
        parser.error("--campaigns and --every must be at least 1")
    began = time.perf_counter()
    # Tracing holds Python's lock, so the two halves take a process each.
    with ProcessPoolExecutor(options.processes, get_context("spawn")) as pool:
        done = pool.map(partial(_rehearse, options.campaigns, options.every), MEASURED)
        results = dict(zip(MEASURED, done, strict=True))
    print(f"Polymer study: {time.perf_counter() - began:.0f} s in all")
    report(results)
    if options.json:
        options.json.write_text(json.dumps({name: each.to_dict() for name, each in results.items()}))


if __name__ == "__main__":
    main(sys.argv[1:])
