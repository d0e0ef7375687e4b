"""The small calculations that come before a fit: calibration, and the properties of an adsorbent."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

import adsorb_jax as aj

_AVOGADRO = 6.02214076e23
_GAS_CONSTANT = 8.314462618
_BET_RANGE = (0.05, 0.30)


class Calibration(NamedTuple):
    """absorbance = slope × concentration."""

    slope: float
    stderr: float
    residual_sd: float


class BetSurface(NamedTuple):
    area: float  # m²/g
    monolayer: float  # mmol/g
    c: float
    points: int


def _numbers(name: str, values: ArrayLike, above: float = 0.0, below: float = np.inf) -> np.ndarray:
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise aj.InputError(f"{name} must be a number or a list of numbers, not {values!r}.") from error
    for bad in array[~((array > above) & (array < below))]:
        limits = [f"above {above:g}"] * (above > -np.inf) + [f"below {below:g}"] * (below < np.inf)
        raise aj.InputError(f"{name} must be {' and '.join(limits) or 'finite'}, not {bad:g}.")
    return array


def _paired(**columns: np.ndarray) -> None:
    (first, x), (second, y) = columns.items()
    if x.ndim != 1 or x.shape != y.shape:
        raise aj.InputError(f"{first} and {second} must be lists of one length, not of {x.size} and {y.size}.")


def separation_factor(k: ArrayLike, c0: ArrayLike) -> np.ndarray:
    """R_L = 1/(1 + k c0), for Langmuir's k. Below 1, the isotherm is favourable."""
    return 1 / (1 + _numbers("k", k) * _numbers("c0", c0))


def calibration_line(concentration: ArrayLike, absorbance: ArrayLike) -> Calibration:
    """The least-squares line through the origin."""
    x, y = _numbers("concentration", concentration, -np.inf), _numbers("absorbance", absorbance, -np.inf)
    _paired(concentration=x, absorbance=y)
    if np.count_nonzero(x) < 2:
        raise aj.InputError("A calibration line needs at least two standards above zero.")
    slope = x @ y / (x @ x)
    sd = np.sqrt(np.sum((y - slope * x) ** 2) / (len(x) - 1))
    return Calibration(float(slope), float(sd / np.sqrt(x @ x)), float(sd))


def particle_porosity(pore_volume: ArrayLike, solid_density: ArrayLike) -> np.ndarray:
    """From the pore volume in cm³/g and the density of the solid in g/cm³."""
    pores_per_solid = _numbers("pore_volume", pore_volume) * _numbers("solid_density", solid_density)
    return pores_per_solid / (1 + pores_per_solid)


def pycnometer_density(
    sample: ArrayLike, with_water: ArrayLike, with_both: ArrayLike, water_density: float = 0.99705
) -> np.ndarray:
    """The solid's, in g/cm³, from the masses of the sample, the flask full of water, and that with the sample."""
    mass = _numbers("sample", sample)
    displaced = mass + _numbers("with_water", with_water) - _numbers("with_both", with_both)
    water = _numbers("The water displaced, sample + with_water - with_both,", displaced)
    return _numbers("water_density", water_density) * mass / water


def bet_surface(relative_pressure: ArrayLike, adsorbed: ArrayLike, cross_section: float = 0.162) -> BetSurface:
    """From the points at p/p0 = 0.05 to 0.30. `adsorbed` is in mmol/g; the cross-section, in nm², is nitrogen's."""
    x, n = _numbers("relative_pressure", relative_pressure, -np.inf), _numbers("adsorbed", adsorbed, -np.inf)
    _paired(relative_pressure=x, adsorbed=n)
    inside = (x >= _BET_RANGE[0]) & (x <= _BET_RANGE[1])
    x, n = x[inside], _numbers("adsorbed", n[inside])
    if len(set(x)) < 3:
        raise aj.InputError(
            f"The BET line needs three pressures with p/p0 from 0.05 to 0.30, but there are {len(set(x))}."
        )
    slope, intercept = np.polyfit(x, x / (n * (1 - x)), 1).tolist()
    if intercept <= 0 or slope + intercept <= 0:
        raise aj.InputError(
            "The BET line gives a negative constant c, so the equation does not hold from p/p0 = 0.05 to 0.30. "
            "That is usual for a microporous solid: leave out the higher pressures."
        )
    monolayer = 1 / (slope + intercept)
    area = monolayer * 1e-3 * _AVOGADRO * float(_numbers("cross_section", cross_section)) * 1e-18
    return BetSurface(area, monolayer, 1 + slope / intercept, len(x))


def bjh_radius(
    relative_pressure: ArrayLike, temperature: float = 77.35, surface_tension: float = 8.85, molar_volume: float = 34.7
) -> np.ndarray:
    """The radius in nm of the pores that empty at p/p0: Kelvin's, plus Halsey's thickness of the adsorbed layer.

    The defaults are for nitrogen at its boiling point, in K, mN/m and cm³/mol.
    """
    log_x = np.log(_numbers("relative_pressure", relative_pressure, below=1.0))
    energy = _numbers("surface_tension", surface_tension) * _numbers("molar_volume", molar_volume)
    return -2 * energy / (_GAS_CONSTANT * _numbers("temperature", temperature) * log_x) + 0.354 * np.cbrt(-5 / log_x)
