"""Two designs of profiles, as studies."""

from itertools import pairwise

import numpy as np

CONSTANTS = {"A1": 84.79, "A2": 371.72, "E1": 7.78, "E2": 15.05}


def reactor(steps=8, profile=(), **design):
    """A to B to C under a programme of temperatures, as in the first example of Pyomo.DoE."""
    model = {
        "kind": "ode",
        "define": {"k1": "A1*exp(-E1*1000/(8.314*T))", "k2": "A2*exp(-E2*1000/(8.314*T))"},
        "initial": {"CA": "CA0", "CB": 0},
        "rates": {"CA": "-k1*CA", "CB": "k1*CA - k2*CB"},
        "responses": {"a": "CA", "b": "CB", "c": "CA0 - CA - CB"},
        "parameters": {name: {"value": each, "min": 0} for name, each in CONSTANTS.items()},
    }
    space = {"CA0": {"min": 1, "max": 5}, "T": {"min": 300, "max": 700}} | design.pop("space", {})
    return {
        "models": {"m": model},
        "profiles": {"T": {"times": [place / steps for place in range(steps)], **dict(profile)}},
        "conditions": {"time": [place / 8 for place in range(9)]},
        "noise": {"kind": "known", "sd": dict.fromkeys("abc", 0.01)},
        "design": {"criterion": "d", "runs": 1, "space": space, **design},
    }


def reactor_ln_det(start, levels, times=None):
    """From the closed form, by complex steps."""
    times = np.arange(len(levels)) / len(levels) if times is None else np.array(times)
    a1, a2, e1, e2 = (np.array(list(CONSTANTS.values())) + 1e-30j * np.eye(4)).T
    a, b, rows, edges = start + 0 * a1, 0 * a1, [], np.unique(np.append(times, np.arange(9) / 8))
    for begin, end in pairwise(edges):
        heat = 8.314e-3 * levels[np.searchsorted(times, begin, side="right") - 1]
        k1, k2 = a1 * np.exp(-e1 / heat), a2 * np.exp(-e2 / heat)
        first, second = np.exp(-k1 * (end - begin)), np.exp(-k2 * (end - begin))
        a, b = a * first, b * second + a * k1 * (first - second) / (k2 - k1)
        rows += [a, b, -a - b] if end * 8 % 1 == 0 else []
    sensitivity = np.imag(rows) / 1e-30 / 0.01
    return np.linalg.slogdet(sensitivity.T @ sensitivity)[1]


def fermenter(**design):
    """The balances and ranges of Asprey and Macchietto (2002)."""
    model = {
        "kind": "ode",
        "define": {"r": "th1*x2/(th2*x1 + x2)"},
        "initial": {"x1": "x10", "x2": 0.1},
        "rates": {"x1": "(r - u1 - th4)*x1", "x2": "-r*x1/th3 + u1*(u2 - x2)"},
        "parameters": {f"th{n}": {"value": each, "min": 0} for n, each in enumerate([0.31, 0.18, 0.55, 0.05], start=1)},
    }
    space = {"x10": {"min": 1, "max": 10}, "u1": {"min": 0.05, "max": 0.2}, "u2": {"min": 5, "max": 35}}
    return {
        "models": {"m": model},
        "profiles": {name: {"times": [0, 4, 8, 12, 16]} for name in ("u1", "u2")},
        "conditions": {"time": list(range(2, 21, 2))},
        "noise": {"kind": "known", "sd": {"x1": 0.2, "x2": 0.2}},
        "design": {"criterion": "d", "runs": 1, "space": space, **design},
    }
