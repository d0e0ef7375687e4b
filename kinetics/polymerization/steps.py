"""The elementary steps, and what they do to catalyst, monomer and chains in a short time.

The moments and both distributions are driven by the same `Events`, so a step is written once.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
from jaxtyping import Array, Float

Scalar = Float[Array, ""]

_BIMOLECULAR = "L/(mol min)"


class MomentStep(NamedTuple):
    reaction: str
    constant: str
    unit: str = _BIMOLECULAR


STEPS = {
    "initiation": MomentStep("C + M -> P(1)", "k_initiation"),
    "propagation": MomentStep("P(i) + M -> P(i+1)", "k_propagation"),
    "transfer_to_monomer": MomentStep("P(i) + M -> Q(i) + P(1)", "k_transfer"),
    "reincorporation": MomentStep("P(i) + Q(j) -> P(i+j) + 2 b, at any of j units", "k_reincorporation"),
    "terminal_double_bond": MomentStep("P(i) + Q(j) -> P(i+j) + b, at the chain's end", "k_terminal"),
    "transfer_to_polymer": MomentStep("P(i) + Q(j) -> Q(i) + P(j) + b, at any of j units", "k_polymer"),
    "deactivation": MomentStep("P(i) -> Q(i)", "k_deactivation", "1/min"),
    "spontaneous_transfer": MomentStep("P(i) -> Q(i) + C", "k_spontaneous", "1/min"),
    "transfer_to_agent": MomentStep("P(i) + A -> Q(i) + C", "k_agent"),
}
LINEAR = ("initiation", "propagation", "transfer_to_monomer")
BRANCHING = ("reincorporation", "terminal_double_bond", "transfer_to_polymer")


class Batch(NamedTuple):
    """What was charged, in mol, and the constant of each step that takes place, in amounts."""

    catalyst: Scalar
    monomer: Scalar
    agent: Scalar | None
    constants: Mapping[str, Scalar]

    @classmethod
    def of(cls, constants: Mapping[str, Scalar], values: Mapping[str, Scalar]) -> "Batch":
        in_amounts = {
            step: each / values["volume"] if STEPS[step].unit == _BIMOLECULAR else each
            for step, each in constants.items()
        }
        return cls(values["catalyst"], values["monomer"], values.get("agent"), in_amounts)

    def total(self, *steps: str) -> Any:
        """The sum of the constants of those steps that take place."""
        return sum(self.constants[step] for step in steps if step in self.constants)

    def has(self, *steps: str) -> bool:
        return any(step in self.constants for step in steps)


class Sites(NamedTuple):
    """In mol. None stands for an amount that no step changes, which then costs nothing."""

    living: Scalar
    deactivated: Scalar | None
    agent_used: Scalar | None

    @classmethod
    def fresh(cls, batch: Batch, zero: Scalar) -> "Sites":
        return cls(zero, zero if batch.has("deactivation") else None, zero if batch.has("transfer_to_agent") else None)


class Events(NamedTuple):
    """What happens in one step of time, branching apart."""

    sites: Sites  # afterwards
    born: Scalar  # mol of chains that start from one unit
    growth: Scalar  # units added to each living chain
    stops: Scalar  # times that each living chain is cut loose


@jax.custom_jvp
def reciprocal(x: Array) -> Array:
    """1/x, whose derivatives take no further division."""
    return 1 / x


@reciprocal.defjvp
def _reciprocal_slope(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    inverse = reciprocal(*primals)
    return inverse, -(inverse * tangents[0]) * inverse


def events(batch: Batch, sites: Sites, polymerized: Scalar, size: Scalar) -> Events:
    """A step of first order in `size`, implicit in whatever is used up, so that no amount turns negative."""
    k, (living, deactivated, agent_used) = batch.constants, sites
    monomer = batch.monomer - polymerized
    catalyst = batch.catalyst - (living if deactivated is None else living + deactivated)
    chance = size * k["initiation"]
    started = chance * catalyst * monomer * reciprocal(1 + chance * (monomer + catalyst))
    living += started

    endings = size * batch.total("deactivation", "spontaneous_transfer")
    if agent_used is not None and batch.agent is not None:
        chance = size * k["transfer_to_agent"]
        by_agent = chance * (batch.agent - agent_used) * reciprocal(1 + chance * living)
        endings += by_agent
    ends = batch.has("deactivation", "spontaneous_transfer", "transfer_to_agent")
    if ends:
        living *= reciprocal(1 + endings)
    if agent_used is not None:
        agent_used += by_agent * living
    if deactivated is not None:
        deactivated += size * k["deactivation"] * living

    exposure = size * (monomer - started) * reciprocal(1 + size * batch.total(*LINEAR[1:]) * living)
    transfers = k["transfer_to_monomer"] * exposure
    return Events(
        Sites(living, deactivated, agent_used),
        started + transfers * living,
        k["propagation"] * exposure,
        transfers + endings if ends else transfers,
    )
