"""Rate laws: one template, k · Π K^a · (driving force) / (1 + Σ K a)^sites, or the user's own formula."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import adsorb_jax as aj
from adsorb_jax.toolkit import Formula, suggest
from kinetics.reactors.reactions import Reaction, Side, species_list

Orders = tuple[tuple[str, float | str], ...]  # a name stands for an order to estimate

_KEYS = ("orders", "reverse_orders", "adsorbed", "sites")


class Template(NamedTuple):
    """`reverse` is empty for an irreversible reaction. The constants are k and K_eq, numbered in a network."""

    k: str
    equilibrium: str
    forward: Orders
    reverse: Orders
    adsorbed: tuple[str, ...]
    sites: float
    symbol: str  # of activities: c or p

    @property
    def held(self) -> Orders:
        """The adsorbed reactants, whose constants multiply k."""
        return tuple((name, order) for name, order in self.forward if name in self.adsorbed and order != 0)

    def product(self, orders: Orders) -> str:
        return "*".join(_power(f"{self.symbol}_{name}", order) for name, order in orders if order != 0) or "1"

    @property
    def text(self) -> str:
        force = self.product(self.forward)
        force = f"({force} - {self.product(self.reverse)}/{self.equilibrium})" if self.reverse else force
        factors = [self.k, *(_power(f"K_{name}", order) for name, order in self.held), force]
        covered = " + ".join(["1", *(f"K_{name}*{self.symbol}_{name}" for name in self.adsorbed)])
        top = "*".join(each for each in factors if each != "1")
        return f"{top}/{_power(f'({covered})', self.sites)}" if self.adsorbed else top


class ReactionStep(NamedTuple):
    reaction: Reaction
    rate: str
    template: Template | None

    @property
    def regular(self) -> bool:
        """Whether the rate is known to be smooth and above zero at the start."""
        template = self.template
        if template is None:
            return False
        whole = all(isinstance(order, float) and order % 1 == 0 for _, order in template.reverse)
        return whole and all(self.reaction.change(name) <= 0 for name, order in template.forward if order != 0)


def _power(base: str, exponent: float | str) -> str:
    return base if exponent == 1 else f"{base}^{exponent if isinstance(exponent, str) else format(exponent, '.15g')}"


def _is_number(given: Any) -> bool:
    return isinstance(given, int | float) and not isinstance(given, bool) and math.isfinite(given)


def _orders(key: str, given: Any, side: Side, species: Sequence[str]) -> Orders:
    if not isinstance(given, Mapping):
        raise aj.InputError(f'rate.{key} must be a table, such as {{ {side[0][0]} = 1 }} or {{ {side[0][0]} = "n" }}.')
    species_list(f"rate.{key}", list(given), species)
    for name, order in given.items():
        if not _is_number(order) and not (isinstance(order, str) and order.isidentifier()):
            raise aj.InputError(
                f'rate.{key}.{name} must be a number, or a name such as "n" to estimate, not {order!r}.'
            )
    return tuple(
        (name, each if isinstance(each, str) else float(each)) for name, each in {**dict(side), **given}.items()
    )


def _template(
    given: Mapping[str, Any], reaction: Reaction, species: Sequence[str], symbol: str, number: str
) -> Template:
    for key in (key for key in given if key not in _KEYS):
        raise aj.InputError(f"'{key}' is not a key of `rate`. {suggest(key, _KEYS)}")
    if "reverse_orders" in given and not reaction.reversible:
        raise aj.InputError(f"rate.reverse_orders needs a reversible reaction, but '{reaction.text}' has no <=>.")
    forward = _orders("orders", given.get("orders", {}), reaction.reactants, species)
    reverse = _orders("reverse_orders", given.get("reverse_orders", {}), reaction.products, species)
    adsorbed = species_list("rate.adsorbed", given.get("adsorbed", []), species)
    held = [order for name, order in forward if name in adsorbed]
    sites = given.get("sites", max(sum(1.0 if isinstance(each, str) else each for each in held), 1.0))
    if not _is_number(sites) or sites <= 0 or ("sites" in given and not adsorbed):
        raise aj.InputError(f"rate.sites must be a number above zero, and goes with `adsorbed`; it is {sites!r}.")
    reverse = reverse if reaction.reversible else ()
    return Template(f"k{number}", f"K_eq{number}", forward, reverse, adsorbed, float(sites), symbol)


def step(reaction: Reaction, given: Any, species: Sequence[str], symbol: str, number: str) -> ReactionStep:
    if isinstance(given, Mapping):
        template = _template(given, reaction, species, symbol, number)
        return ReactionStep(reaction, template.text, template)
    if not isinstance(given, str):
        raise aj.InputError(
            f'`rate` must be a formula, or a table such as {{ adsorbed = ["{species[0]}"] }}, not {given!r}.'
        )
    for name in Formula.parse(given).names:
        prefix, _, rest = name.partition("_")
        if name in species or (prefix in ("c", "p") and prefix != symbol and rest in species):
            raise aj.InputError(
                f"the rate '{given}' uses '{name}'. In this phase, write {symbol}_{name if name in species else rest}."
            )
        if prefix == symbol and rest and rest not in species:
            raise aj.InputError(
                f"the rate '{given}' uses '{name}', but '{rest}' is not declared under `species`. "
                f"{suggest(rest, species)}"
            )
        if name in ("time", "conversion", "rate"):
            raise aj.InputError(
                f"the rate '{given}' uses '{name}', but it may depend only on the composition and constants."
            )
    return ReactionStep(reaction, given, None)
