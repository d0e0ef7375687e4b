"""The temperature laws of one model together: their compiled form, their range, their guesses and their checks."""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from adsorb_jax.errors import Notice, listing
from adsorb_jax.model.formula import with_named_numbers
from adsorb_jax.model.quantity import Quantity
from adsorb_jax.model.temperature import COLDEST, GAS_CONSTANT, TEMPERATURE, AbstractTemperatureLaw

Ruled = Sequence[tuple[Quantity, AbstractTemperatureLaw]]  # each constant with its law

LARGEST_LOG = 300.0  # so that a constant, its reciprocal and their derivatives stay finite
_LARGEST_PARTNER = 75.0  # the logarithm of a constant that cannot cancel one so large, even when it is cubed
_LARGEST_GUESS = 300.0  # kJ/mol


@dataclasses.dataclass(frozen=True)
class _Templates:
    logarithms: tuple[str, ...]
    laws: tuple[AbstractTemperatureLaw, ...] = dataclasses.field(compare=False, repr=False)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class CompiledLaws:
    """Temperature laws as formulas whose numbers are a program's arguments, so a new reference compiles nothing."""

    numbers: dict[str, Any]
    templates: _Templates = dataclasses.field(metadata={"static": True})

    @classmethod
    def of(cls, ruled: Ruled) -> "CompiledLaws":
        numbers: dict[str, float] = {}
        texts = tuple(with_named_numbers(law.logarithm(constant, TEMPERATURE.name), numbers) for constant, law in ruled)
        return cls(numbers, _Templates(texts, tuple(law for _, law in ruled)))


def within_range(constants: Sequence[Any]) -> Any:
    """One constant cut off at the largest is as good as infinite.

    Against a partner that cancels it, the cut would be a kink in the law, in which a fit along a ridge finds a false
    minimum.
    """
    cut, large = (
        sum((each >= math.exp(size)) * 1 + (each <= math.exp(-size)) for each in constants)
        for size in (LARGEST_LOG - 1, _LARGEST_PARTNER)
    )
    return (cut == 0) | (large == 1)


def guess_laws(
    ruled: Ruled, kelvin: np.ndarray, overall: Mapping[str, float], guess: Callable[[np.ndarray], Mapping[str, float]]
) -> dict[str, float]:
    """Each law's parameters, from the line through what `guess` makes of the colder rows and of the warmer."""
    guessed: dict[str, float] = {}
    coldness = 1 / (GAS_CONSTANT * kelvin)
    sides = [rows for rows in (coldness > coldness.mean(), coldness <= coldness.mean()) if rows.any()]
    halves, places = list(map(guess, sides)), [coldness[rows].mean() for rows in sides]
    for constant, law in ruled:
        logarithms = np.log([half.get(constant.name, np.nan) for half in halves])
        level, energy = np.log(overall.get(constant.name, np.nan)), 0.0
        if len(sides) == 2 and np.isfinite(logarithms).all():
            slope = (logarithms[1] - logarithms[0]) / (places[0] - places[1])
            level, energy = logarithms.mean(), float(np.clip(slope, -_LARGEST_GUESS, _LARGEST_GUESS))
        guessed |= law.through(
            constant, level + energy * (np.mean(places) - 1 / (GAS_CONSTANT * law.reference)), energy
        )
    return guessed


def check_temperatures(ruled: Ruled, kelvin: np.ndarray, heated: bool) -> list[Notice]:
    """Of the rows' temperatures. If runs are `heated`, these are only where each starts."""
    if kelvin.max() < COLDEST:
        message = f'No temperature is above {kelvin.max():g} K. If they are in °C, give the unit "degC".'
        return [Notice("doubtful_unit", message)]
    notices = []
    if ruled and np.ptp(kelvin) == 0 and not heated:
        message = f"Every row is at {kelvin[0]:g} K, so no energy can be estimated. Fix it, or remove the law."
        notices.append(Notice("one_temperature", message))
    reach = max(float(np.ptp(kelvin)), 20.0)
    if far := [c.name for c, law in ruled if not kelvin.min() - reach <= law.reference <= kelvin.max() + reach]:
        message = (
            f"The reference temperature of {listing(far)} is far from the data ({kelvin.min():g} to "
            f"{kelvin.max():g} K), which entangles the estimates. `analyze reference_temperature` finds the best."
        )
        notices.append(Notice("distant_reference", message))
    return notices
