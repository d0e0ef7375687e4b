"""The interface of a law by which a constant of any model changes with temperature."""

import abc
from collections.abc import Mapping

import equinox as eqx

from adsorb_jax.errors import Notice
from adsorb_jax.model.quantity import Derived, Estimated, Quantity
from adsorb_jax.model.released_names import AbstractPlugin

GAS_CONSTANT = 8.314e-3  # kJ/(mol K), rounded as in the literature whose energies these are compared with
COLDEST = 150.0  # K; a study that is all colder is probably in °C
TEMPERATURE = Quantity("temperature", "K", "of the run")


class AbstractTemperatureLaw(AbstractPlugin):
    """Formulas that replace `constant` by parameters. Energies are in kJ/mol, and `reference` is in K."""

    reference: float = eqx.field(static=True)

    @abc.abstractmethod
    def parameters(self, constant: Quantity) -> tuple[Quantity, ...]:
        """Those that take the constant's place."""

    @abc.abstractmethod
    def equation(self, constant: Quantity) -> str:
        """As results show it."""

    @abc.abstractmethod
    def logarithm(self, constant: Quantity, temperature: str) -> str:
        """The formula of ln(constant), with the given name or number standing for the temperature."""

    @abc.abstractmethod
    def energy(self, constant: Quantity) -> str:
        """The formula of R T² d ln(constant)/dT at the reference."""

    @abc.abstractmethod
    def through(self, constant: Quantity, logarithm: float, energy: float) -> dict[str, float]:
        """The parameters that give this logarithm and this energy at the reference."""

    def derived(self, constant: Quantity) -> tuple[Derived, ...]:
        return ()

    def check_estimates(self, constant: Quantity, estimates: Mapping[str, Estimated]) -> list[Notice]:
        return []
