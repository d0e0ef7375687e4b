"""Temperature laws, for any constant of any model."""

import abc
import dataclasses
import math
import re
from collections.abc import Mapping
from typing import ClassVar

import numpy as np

import adsorb_jax as aj
from adsorb_jax.toolkit import GAS_CONSTANT, AbstractTemperatureLaw, Derived, Estimated, Notice

_SCATTER = 40.0  # kJ/mol, of a search's starts
_BOLTZMANN_OVER_PLANCK = 2.083661912e10  # 1/(K s)
_SECONDS = {
    "ms": 1e-3,
    "min": 60.0,
    "minute": 60.0,
    "h": 3600.0,
    "hr": 3600.0,
    "hour": 3600.0,
    "d": 86400.0,
    "day": 86400.0,
}


def _word(constant: aj.Quantity, suffix: str) -> str:
    """A parameter's name as a formula spells it."""
    name = f"{constant.name}_{suffix}"
    return name if name.isidentifier() else f"`{name}`"


def _factor(constant: aj.Quantity, suffix: str, description: str) -> aj.Quantity:
    return dataclasses.replace(
        constant,
        name=f"{constant.name}_{suffix}",
        description=description,
        domain=aj.Domain.POSITIVE,
        role=aj.Role.PARAMETER,
    )


def _signed(constant: aj.Quantity, suffix: str, description: str, unit: str = "kJ/mol") -> aj.Quantity:
    name = f"{constant.name}_{suffix}"
    return aj.Quantity(
        name, unit, f"{description} of {constant.name}", aj.Domain.REAL, aj.Role.PARAMETER, scatter=_SCATTER
    )


def _wrong_sign(name: str, estimates: Mapping[str, Estimated], sign: int, rule: str) -> list[Notice]:
    found = estimates.get(name)
    if found is None or sign * found.value >= 0:
        return []
    if found.low < 0 < found.high:
        verdict = "Its interval reaches the right sign, so the data may just not fix it."
    else:
        verdict = "Its whole linear interval has the wrong sign: doubt the model, or look for transport limits."
    bound = "min" if sign > 0 else "max"
    message = f"{name} is {found.value:.4g} kJ/mol, but {rule}. {verdict} `{bound} = 0` enforces the sign."
    return [Notice("unphysical_sign", message)]


def _negative_barrier(name: str, estimates: Mapping[str, Estimated]) -> list[Notice]:
    return _wrong_sign(name, estimates, 1, "an activation barrier should be positive")


class AbstractCentredLaw(AbstractTemperatureLaw):
    """A straight line of ln(constant) against 1/T, held by its value at the reference."""

    slope: ClassVar[tuple[str, str]]  # its suffix and its meaning

    @abc.abstractmethod
    def intercept(self, constant: aj.Quantity, logarithm: str) -> Derived:
        """What the line's logarithm at infinite temperature is known as."""

    def parameters(self, constant: aj.Quantity) -> tuple[aj.Quantity, ...]:
        return _factor(constant, "ref", f"{constant.name} at {self.reference:g} K"), _signed(constant, *self.slope)

    def equation(self, constant: aj.Quantity) -> str:
        return f"{constant.name} = {constant.name}_ref exp({self.energy(constant)}/R (1/{self.reference:g} K - 1/T))"

    def logarithm(self, constant: aj.Quantity, temperature: str) -> str:
        coldness = f"(1/{self.reference!r} - 1/{temperature})/{GAS_CONSTANT}"
        return f"log({_word(constant, 'ref')}) + {self.energy(constant)}*{coldness}"

    def energy(self, constant: aj.Quantity) -> str:
        return _word(constant, self.slope[0])

    def through(self, constant: aj.Quantity, logarithm: float, energy: float) -> dict[str, float]:
        return {f"{constant.name}_ref": float(np.exp(logarithm)), f"{constant.name}_{self.slope[0]}": energy}

    def derived(self, constant: aj.Quantity) -> tuple[Derived, ...]:
        level = f"log({_word(constant, 'ref')})"
        return (
            Derived(f"ln_{constant.name}_ref", level, "", "as it is fitted"),
            self.intercept(constant, f"{level} + {self.energy(constant)}/({GAS_CONSTANT}*{self.reference!r})"),
        )


class Arrhenius(AbstractCentredLaw):
    """A rate constant or a diffusivity, about a reference temperature.

    k = k_ref exp(E/R (1/T_ref - 1/T)), for an activation energy E that does not change with temperature. A reference
    amid the data keeps the two estimates apart. Schwaab and Pinto (2007).
    """

    slope: ClassVar[tuple[str, str]] = ("energy", "activation energy")

    def intercept(self, constant: aj.Quantity, logarithm: str) -> Derived:
        return Derived(f"ln_{constant.name}_0", logarithm, "", "of the classical form's factor")

    def check_estimates(self, constant: aj.Quantity, estimates: Mapping[str, Estimated]) -> list[Notice]:
        return _negative_barrier(f"{constant.name}_energy", estimates)


class VantHoff(AbstractCentredLaw):
    """A constant of equilibrium or of adsorption, about a reference temperature.

    K = K_ref exp(ΔH/R (1/T_ref - 1/T)), for an enthalpy ΔH that does not change with temperature. van 't Hoff (1884).
    """

    slope: ClassVar[tuple[str, str]] = ("enthalpy", "enthalpy")

    def intercept(self, constant: aj.Quantity, logarithm: str) -> Derived:
        standard = f"with {constant.name} in {constant.unit}" if constant.unit else "in the standard state"
        return Derived(f"{constant.name}_entropy", f"{1e3 * GAS_CONSTANT:g}*({logarithm})", "J/(mol K)", standard)

    def check_estimates(self, constant: aj.Quantity, estimates: Mapping[str, Estimated]) -> list[Notice]:
        if not constant.exothermic:
            return []
        name, level = f"{constant.name}_enthalpy", estimates.get(f"{constant.name}_ref")
        notices = _wrong_sign(name, estimates, -1, "adsorption should give off heat")
        if notices or not level or name not in estimates or constant.unit != "1/bar":
            return notices
        entropy = 1e3 * (GAS_CONSTANT * math.log(level.value) + estimates[name].value / self.reference)
        message = (
            f"{constant.name}_entropy is {entropy:.3g} J/(mol K), but a gas should lose entropy as it adsorbs. "
            "Doubt the model if its error does not reach below zero."
        )
        return [Notice("unphysical_sign", message)] if entropy > 0 else []


class Classical(AbstractTemperatureLaw):
    """Arrhenius's law with its factor at infinite temperature, which the data can hardly tell from the energy.

    k = A exp(-E/(R T)), for a constant E. Arrhenius (1889).
    """

    def parameters(self, constant: aj.Quantity) -> tuple[aj.Quantity, ...]:
        return _factor(constant, "0", "pre-exponential factor"), _signed(constant, "energy", "activation energy")

    def equation(self, constant: aj.Quantity) -> str:
        return f"{constant.name} = {constant.name}_0 exp(-{constant.name}_energy/(R T))"

    def logarithm(self, constant: aj.Quantity, temperature: str) -> str:
        return f"log({_word(constant, '0')}) - {self.energy(constant)}/({GAS_CONSTANT}*{temperature})"

    def energy(self, constant: aj.Quantity) -> str:
        return _word(constant, "energy")

    def through(self, constant: aj.Quantity, logarithm: float, energy: float) -> dict[str, float]:
        factor = float(np.exp(logarithm + energy / (GAS_CONSTANT * self.reference)))
        return {f"{constant.name}_0": factor, f"{constant.name}_energy": energy}

    def derived(self, constant: aj.Quantity) -> tuple[Derived, ...]:
        return (Derived(f"ln_{constant.name}_0", f"log({_word(constant, '0')})", "", "as it is fitted"),)

    def check_estimates(self, constant: aj.Quantity, estimates: Mapping[str, Estimated]) -> list[Notice]:
        return _negative_barrier(f"{constant.name}_energy", estimates)


class Eyring(AbstractTemperatureLaw):
    """Transition-state theory. The standard state is 1 in whatever else than time the constant's unit holds.

    k = (kB T/h) exp(ΔS‡/R - ΔH‡/(R T)), for a constant enthalpy and entropy of activation. Eyring (1935).
    """

    @staticmethod
    def _frequency(constant: aj.Quantity) -> float:
        """kB/h in the constant's unit of time, which is the second if it names none."""
        seconds = (_SECONDS[word] for word in re.findall("[a-z]+", constant.unit) if word in _SECONDS)
        return _BOLTZMANN_OVER_PLANCK * next(seconds, 1.0)

    def parameters(self, constant: aj.Quantity) -> tuple[aj.Quantity, ...]:
        entropy = _signed(constant, "entropy", "activation entropy", "J/(mol K)")
        return entropy, _signed(constant, "enthalpy", "activation enthalpy")

    def equation(self, constant: aj.Quantity) -> str:
        name = constant.name
        return f"{name} = (kB T/h) exp({name}_entropy/R - {name}_enthalpy/(R T)), in {constant.unit or '1/s'}"

    def logarithm(self, constant: aj.Quantity, temperature: str) -> str:
        free = f"{_word(constant, 'entropy')}/1000 - {_word(constant, 'enthalpy')}/{temperature}"
        return f"log({self._frequency(constant)!r}*{temperature}) + ({free})/{GAS_CONSTANT}"

    def energy(self, constant: aj.Quantity) -> str:
        return f"{_word(constant, 'enthalpy')} + {GAS_CONSTANT}*{self.reference!r}"

    def through(self, constant: aj.Quantity, logarithm: float, energy: float) -> dict[str, float]:
        enthalpy = energy - GAS_CONSTANT * self.reference
        level = np.nan_to_num(logarithm) - math.log(self._frequency(constant) * self.reference)
        entropy = 1e3 * (GAS_CONSTANT * level + enthalpy / self.reference)
        return {f"{constant.name}_entropy": entropy, f"{constant.name}_enthalpy": enthalpy}

    def derived(self, constant: aj.Quantity) -> tuple[Derived, ...]:
        free = f"{_word(constant, 'enthalpy')} - {self.reference!r}*{_word(constant, 'entropy')}/1000"
        return (Derived(f"{constant.name}_gibbs_energy", free, "kJ/mol", f"of activation, at {self.reference:g} K"),)

    def check_estimates(self, constant: aj.Quantity, estimates: Mapping[str, Estimated]) -> list[Notice]:
        return _negative_barrier(f"{constant.name}_enthalpy", estimates)
