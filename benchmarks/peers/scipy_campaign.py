"""One isotherm campaign as a careful SciPy user would write it: derivatives by hand, and candidates vectorised."""

from itertools import combinations

import numpy as np
from scipy import special
from scipy.optimize import least_squares

RESTARTS = 4


def _langmuir(c: np.ndarray, q_max: float, k: float) -> tuple[np.ndarray, ...]:
    q = q_max * k * c / (1 + k * c)
    return q, q / (1 + k * c), q, q / (1 + k * c)


def _freundlich(c: np.ndarray, k: float, n: float) -> tuple[np.ndarray, ...]:
    q = k * c**n
    return q, n * q, q, n * q * np.log(c)


def _jovanovic(c: np.ndarray, q_max: float, k: float) -> tuple[np.ndarray, ...]:
    q, knee = -q_max * np.expm1(-k * c), q_max * k * c * np.exp(-k * c)
    return q, knee, q, knee


# Each gives q, and its derivatives in ln c and in the logarithm of each parameter.
ISOTHERMS = {"langmuir": _langmuir, "freundlich": _freundlich, "jovanovic": _jovanovic}


def flasks(name: str, c0: np.ndarray, logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Ce at a dose of 1 g/L by Newton's method in ln Ce, and its derivatives."""
    c, values = c0, np.exp(logs)
    for _ in range(50):
        q, slope, *by_parameter = ISOTHERMS[name](c, *values)
        step = np.log((c + q) / c0) * (c + q) / (c + slope)
        c = c * np.exp(-np.clip(step, -5, 5))
        if np.abs(step).max() < 1e-4:
            break
    return c, -np.stack(by_parameter, axis=1) * (c / (c + slope))[:, None]


def _fit(
    name: str, c0: np.ndarray, ce: np.ndarray, sd: float, start: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    last = {}

    def residuals(logs: np.ndarray) -> np.ndarray:
        predicted, last["slopes"] = flasks(name, c0, logs)
        return np.nan_to_num((predicted - ce) / sd, nan=1e6)

    found = least_squares(residuals, start, lambda _: np.nan_to_num(last["slopes"]) / sd, method="lm", ftol=1e-5)
    return 2 * found.cost, found.x, found.jac


@np.errstate(all="ignore")
def campaign(
    homes: dict[str, list[float]], candidates: np.ndarray, start: list[float], sd: float, max_runs: int, seed: int
) -> str:
    """The first model is true, at its home values. Returns "right", "wrong" or "undecided"."""
    random, names = np.random.default_rng(seed), list(homes)
    at, playing = {name: np.log(each) for name, each in homes.items()}, names

    def measure(c0: np.ndarray) -> np.ndarray:
        return flasks(names[0], c0, np.log(homes[names[0]]))[0] + sd * random.standard_normal(len(c0))

    c0 = np.array(start, dtype=float)
    ce = measure(c0)
    while True:
        fits = {name: _fit(name, c0, ce, sd, at[name]) for name in names}
        for name in (name for name in playing if special.chdtrc(len(c0) - 2, fits[name][0]) < 0.05):
            starts = np.log(homes[name]) + np.array([0, 0, 0.5, 2])[:RESTARTS, None] * random.standard_normal(
                (RESTARTS, 2)
            )
            fits[name] = min([fits[name], *(_fit(name, c0, ce, sd, each) for each in starts[1:])], key=lambda f: f[0])
        at = {name: each[1] for name, each in fits.items()}
        adequacy = {name: special.chdtrc(len(c0) - 2, each[0]) for name, each in fits.items()}
        playing = [name for name in names if adequacy[name] >= 0.05]
        if len(playing) <= 1 or len(c0) == max_runs:
            return "undecided" if len(playing) > 1 else "right" if playing == names[:1] else "wrong"
        curves = {}
        for name in playing:
            predicted, slopes = flasks(name, candidates, at[name])
            variance = np.sum((slopes @ np.linalg.pinv(fits[name][2])) ** 2, axis=1)
            curves[name] = predicted, sd**2 + variance * sd**2 / (variance + sd**2)
        scores = [
            adequacy[m] * adequacy[n] * (curves[m][0] - curves[n][0]) ** 2 / (curves[m][1] + curves[n][1])
            for m, n in combinations(playing, 2)
        ]
        chosen = candidates[[np.argmax(np.max(scores, axis=0))]]
        c0, ce = np.append(c0, chosen), np.append(ce, measure(chosen))
