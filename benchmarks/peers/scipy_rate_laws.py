"""The six cyclohexane laws by SciPy: `least_squares` around LSODA, as usually written and at its best."""

import warnings
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.integrate import ODEintWarning, odeint
from scipy.optimize import least_squares

# Whether each law is reversible, and the species that adsorbs.
LAWS = {"C1": (0, ""), "C2": (1, ""), "C3": (0, "A"), "C4": (1, "A"), "C5": (0, "B"), "C6": (1, "B")}
PRESSURE, GAS_CONSTANT, REFERENCE = 1.01325, 8.314e-3, 573.15
NUDGE = 1e-6


class Bed:
    """A point is ln k and its energy, then ln K and its enthalpy."""

    def __init__(self, data: Mapping[str, np.ndarray], law: str, tolerance: float) -> None:
        self.reversible, self.adsorbed = LAWS[law]
        self.tolerances = {"rtol": tolerance, "atol": tolerance / 100}
        heat, self.observed = data["temperature_c"] + 273.15, data["conversion_pct"]
        self.sd = np.sqrt(71.47 * ((1 - self.observed / 100) * np.log(1 - self.observed / 100)) ** 2 + 0.168)
        self.fed = 10 ** (3.93 - 1182.774 / (data["saturator_temperature_c"] + 220.618))
        self.contact = data["catalyst_g"] * 24465 * PRESSURE / (self.fed * data["flow_ml_min"])
        polynomial = np.polyval([7.55e-14, 2.537e-9, -7.975e-6, 4.646e-3, -11.823], heat)
        self.back = np.exp(2.23e4 / heat - polynomial - 8.165 * np.log(heat))
        self.coldness = (1 / REFERENCE - 1 / heat) / GAS_CONSTANT

    def rate(self, x: Any, _: float, k: Any, constant: Any, fed: Any, back: Any) -> Any:
        made = fed * x
        squeeze = PRESSURE / (PRESSURE + 3 * made)
        force = p_a = (fed - made) * squeeze
        if self.reversible:
            p_h = (PRESSURE - fed + 3 * made) * squeeze
            force = p_a - back * made * squeeze * p_h * p_h * p_h
        if not self.adsorbed:
            return k * force
        return k * force / (1 + constant * (p_a if self.adsorbed == "A" else made * squeeze))

    def arguments(self, points: np.ndarray) -> np.ndarray:
        """Of `rate`, for every row at each point."""
        constants = np.exp(points[:, 0::2, None] + points[:, 1::2, None] * self.coldness)
        k = self.contact * constants[:, 0] * (constants[:, 1] if self.adsorbed == "A" else 1)
        return np.reshape(np.broadcast_arrays(k, constants[:, -1], self.fed, self.back), (4, -1))

    def misses(self, x: np.ndarray) -> np.ndarray:
        return np.nan_to_num((100 * np.clip(x, 0, 1) - self.observed) / self.sd, nan=1e3)


def row_by_row(bed: Bed) -> tuple[Callable[..., np.ndarray], str]:
    """The usual script: a solve for each row, on plain floats, and the Jacobian left to `least_squares`."""

    def rate(x: np.ndarray, *others: float) -> float:
        return bed.rate(x.item(), *others)

    def residuals(point: np.ndarray) -> np.ndarray:
        rows = bed.arguments(point[None]).T.tolist()
        return bed.misses(np.array([odeint(rate, 0.0, [0, 1], tuple(row), **bed.tolerances)[-1, 0] for row in rows]))

    return residuals, "2-point"


def all_at_once(bed: Bed) -> tuple[Callable[..., np.ndarray], Callable[..., np.ndarray]]:
    """One solve carries every row, with a nudged copy for each parameter, and LSODA is told that they are independent.

    The copies share their steps, so the Jacobian is smooth however loose the tolerance is.
    """

    @lru_cache(maxsize=1)
    def nudged(*point: float) -> np.ndarray:
        own = bed.arguments(np.array(point) + NUDGE * np.eye(len(point) + 1, len(point), -1))
        x = odeint(bed.rate, 0 * own[2], [0, 1], tuple(own), ml=0, mu=0, **bed.tolerances)[-1]
        return bed.misses(x.reshape(len(point) + 1, -1))

    return lambda point: nudged(*point)[0], lambda point: (nudged(*point)[1:] - nudged(*point)[0]).T / NUDGE


def fit(script: Callable[[Bed], Any], bed: Bed, starts: np.ndarray, steps: int) -> float:
    """The least S from `starts`."""
    residuals, jacobian = script(bed)
    stop = {"method": "lm", "x_scale": "jac", "max_nfev": steps, "ftol": bed.tolerances["rtol"]}
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore", category=ODEintWarning):
        return min(2 * least_squares(residuals, each, jacobian, **stop).cost for each in starts)
