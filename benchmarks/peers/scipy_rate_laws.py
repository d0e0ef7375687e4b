"""The six cyclohexane laws as a careful SciPy user would fit them: `least_squares` around LSODA.

One call of the solver carries every row, with a nudged copy for each parameter, so it gives the Jacobian too, free
of the noise of adaptive steps. The rows are independent, so LSODA is told that its own Jacobian is diagonal.
"""

import warnings
from collections.abc import Mapping
from functools import lru_cache

import numpy as np
from scipy.integrate import ODEintWarning, odeint
from scipy.optimize import least_squares

# Whether each law is reversible, and the species that adsorbs.
LAWS = {"C1": (0, ""), "C2": (1, ""), "C3": (0, "A"), "C4": (1, "A"), "C5": (0, "B"), "C6": (1, "B")}
PRESSURE, GAS_CONSTANT, REFERENCE = 1.01325, 8.314e-3, 573.15
NUDGE = 1e-6


def fit(data: Mapping[str, np.ndarray], law: str, starts: np.ndarray, steps: int, tolerance: float) -> float:
    """The least S from `starts`, each of which is ln k and its energy, then ln K and its enthalpy."""
    reversible, adsorbed = LAWS[law]
    heat, observed = data["temperature_c"] + 273.15, data["conversion_pct"]
    sd = np.sqrt(71.47 * ((1 - observed / 100) * np.log(1 - observed / 100)) ** 2 + 0.168)
    fed = 10 ** (3.93 - 1182.774 / (data["saturator_temperature_c"] + 220.618))
    contact = data["catalyst_g"] * 24465 * PRESSURE / (fed * data["flow_ml_min"])
    polynomial = np.polyval([7.55e-14, 2.537e-9, -7.975e-6, 4.646e-3, -11.823], heat)
    back = np.exp(2.23e4 / heat - polynomial - 8.165 * np.log(heat))
    coldness = (1 / REFERENCE - 1 / heat) / GAS_CONSTANT
    copies = starts.shape[1] + 1
    fed, back = np.tile(fed, copies), np.tile(back, copies)
    growth, hydrogen = 3 * fed / PRESSURE, PRESSURE - fed

    def rate(x: np.ndarray, _: float, k: np.ndarray, constant: np.ndarray) -> np.ndarray:
        squeeze, made = 1 / (1 + growth * x), fed * x
        p_a, p_b = (fed - made) * squeeze, made * squeeze
        force = p_a
        if reversible:
            p_h = (hydrogen + 3 * made) * squeeze
            force = p_a - back * p_b * p_h * p_h * p_h
        return k * force / (1 + constant * (p_a if adsorbed == "A" else p_b)) if adsorbed else k * force

    @lru_cache(maxsize=1)
    def residuals(point: tuple[float, ...]) -> np.ndarray:
        nudged = np.array(point) + NUDGE * np.eye(copies, copies - 1, -1)
        constants = np.exp(nudged[:, 0::2, None] + nudged[:, 1::2, None] * coldness)
        k = contact * constants[:, 0] * (constants[:, 1] if adsorbed == "A" else 1)
        both = k.ravel(), constants[:, -1].ravel()
        x = odeint(rate, np.zeros(k.size), [0, 1], both, ml=0, mu=0, rtol=tolerance, atol=tolerance / 100)[-1]
        return np.nan_to_num((100 * np.clip(x.reshape(copies, -1), 0, 1) - observed) / sd, nan=1e3)

    def jacobian(point: np.ndarray) -> np.ndarray:
        found = residuals(tuple(point))
        return (found[1:] - found[0]).T / NUDGE

    stop = {"method": "lm", "x_scale": "jac", "max_nfev": steps, "ftol": tolerance}
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore", category=ODEintWarning):
        return min(2 * least_squares(lambda p: residuals(tuple(p))[0], each, jacobian, **stop).cost for each in starts)
