"""Further starts for isotherms that have several minima, scattered alike in any units."""

import re
from collections.abc import Collection, Mapping

import numpy as np

from adsorb_jax.isotherms.base import AbstractEquilibrium

_POWER = re.compile(r"\(\{per_c\}\)\^(\w+)")


def trial_values(
    isotherm: AbstractEquilibrium,
    guess: Mapping[str, float],
    c: np.ndarray,
    unknown: Collection[str],
    count: int,
    random: np.random.Generator,
) -> dict[str, np.ndarray]:
    """A constant whose unit is a power of c's follows its exponent, so that the curve stays where the data are."""
    declared, c = isotherm.parameters, c[np.isfinite(c) & (c > 0)]
    powers = {name: found[1] for name, (unit, _) in declared.items() if (found := _POWER.search(unit))}
    if not len(c) or not (powers or isotherm.interchangeable):
        return {}
    reach, trials = np.geomspace(0.3, 1, count), {}
    for name in (name for name in declared if name in unknown and name in guess):
        unit = declared[name][0]
        spread = max(np.ptp(np.log(c)) / 2, 2.0) if "per_c" in unit else 1.0 if unit else 0.6
        trials[name] = guess[name] * np.exp(spread * reach * random.standard_normal(count))
    anchors = np.quantile(c, random.uniform(0.4, 1, count))
    for name, exponent in powers.items():
        if name in trials and exponent in trials:
            trials[name] *= anchors ** (guess[exponent] - trials[exponent])
    return trials
