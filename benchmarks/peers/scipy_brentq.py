"""The isotherm workload as a careful SciPy user would write it: `brentq`, with derivatives by hand."""

import math

import numpy as np
from scipy.optimize import brentq


def sweep(c0: np.ndarray, dose: np.ndarray, values: list[float], sds: list[float], tolerance: float) -> np.ndarray:
    q_max, k, n = values
    log_prior = -2 * sum(map(math.log, sds))

    def balance(c: float, c0: float, dose: float) -> float:
        x = (k * c) ** n
        return c + dose * q_max * x / (1 + x) - c0

    def score(c0: float, dose: float) -> float:
        c = brentq(balance, 0.0, c0, args=(c0, dose), xtol=1e-300, rtol=tolerance, maxiter=1000)
        x = (k * c) ** n
        filled = x / (1 + x)
        knee = q_max * filled / (1 + x)
        gain = dose / (1 + dose * n * knee / c)
        spread = (filled * sds[0]) ** 2 + (n * knee / k * sds[1]) ** 2 + (knee * math.log(k * c) * sds[2]) ** 2
        return log_prior + math.log1p(gain**2 * spread)  # the determinant lemma; no matrix is built

    return np.array(list(map(score, c0.tolist(), dose.tolist())))
