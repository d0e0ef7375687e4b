"""Closed forms for the fractional uptake of a sphere in an infinite bath, against B t = π² D t / R².

`xp` is NumPy or `jax.numpy`, so that the shortcuts and the models share each equation.
"""

import math
from typing import Any

import numpy as np

REICHENBERG_SWITCH = math.pi**2 * 0.15741  # in B t: where the two forms err alike, at an uptake of 0.87


def reichenberg_low(bt: Any, xp: Any) -> Any:
    return 6 * xp.sqrt(bt) / math.pi**1.5 - 3 * bt / math.pi**2


def reichenberg_high(bt: Any, xp: Any) -> Any:
    return 1 - 6 / math.pi**2 * xp.exp(-bt)


def vermeulen(bt: Any, xp: Any) -> Any:
    return xp.sqrt(-xp.expm1(-bt))


def reichenberg_low_inverse(fraction: np.ndarray) -> np.ndarray:
    return math.pi * (1 - np.sqrt(1 - math.pi * fraction / 3)) ** 2


def reichenberg_high_inverse(fraction: np.ndarray) -> np.ndarray:
    return -np.log(math.pi**2 * (1 - fraction) / 6)


def vermeulen_inverse(fraction: np.ndarray) -> np.ndarray:
    return -np.log1p(-(fraction**2))
