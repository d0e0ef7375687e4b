"""A thousand vmapped `core.least_squares` fits, against SciPy's `curve_fit` and vmapped optimistix."""

import jax
import numpy as np
import optimistix
from scipy.optimize import curve_fit

from adsorb_jax import core
from benchmarks.timing import in_turns, timed

C = np.array([2, 5, 10, 20, 40, 80, 150, 300.0])
SETS = 5 * C / (1 + 0.1 * C) + np.random.default_rng(0).normal(size=(1000, len(C)))
START = np.array([40, 0.05])


def langmuir(p: np.ndarray, c: np.ndarray) -> np.ndarray:
    return p[0] * p[1] * c / (1 + p[1] * c)


def main() -> None:
    print(f"Least squares: {len(SETS):,} Langmuir fits to {len(C)} points each")
    solver = optimistix.LevenbergMarquardt(rtol=1e-7, atol=1e-7)
    ours = jax.jit(jax.vmap(lambda q: core.least_squares(langmuir, START, C, q).params))
    theirs = jax.jit(
        jax.vmap(lambda q: optimistix.least_squares(lambda p, _: langmuir(p, C) - q, solver, START, throw=False).value)
    )
    rivals = {
        "adsorb-jax": lambda: np.asarray(ours(SETS)),
        "optimistix": lambda: np.asarray(theirs(SETS)),
        "curve_fit": lambda: np.array([curve_fit(lambda c, *p: langmuir(p, c), C, q, START)[0] for q in SETS]),
    }
    first, times = {name: timed(each) for name, each in rivals.items()}, in_turns(rivals)
    for name, each in rivals.items():
        gap = np.abs(each() / rivals["adsorb-jax"]() - 1).max()
        print(
            f"  {name:12}{1e3 * times[name].cpu:7.1f} ms ({first[name].cpu:.1f} s the first time)  "
            f"{times[name].cpu / times['adsorb-jax'].cpu:5.1f}× ours; estimates within {gap:.0e} of ours"
        )
