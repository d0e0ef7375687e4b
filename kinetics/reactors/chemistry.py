"""What every reactor holds: species, reactions with their rate laws, and a phase."""

import math
import re
from collections import Counter
from collections.abc import Mapping
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

import adsorb_jax as aj
from adsorb_jax.toolkit import Formula, suggest
from kinetics.reactors import reactions
from kinetics.reactors.rate_laws import Orders, ReactionStep, Template, step

_ABSENT = 1e-12  # an adsorption constant that changes nothing; its reciprocal does for K_eq


class Chemistry(NamedTuple):
    """Amounts are in the unit of the feed: mol/L, or the bar that they would exert if the gas did not expand."""

    species: tuple[str, ...]
    steps: tuple[ReactionStep, ...]
    feed: tuple[str, ...]  # the first is the one whose conversion is given
    excess: tuple[str, ...]
    gas: bool

    @property
    def symbol(self) -> str:
        return "p" if self.gas else "c"

    @property
    def unit(self) -> str:
        return "bar" if self.gas else "mol/L"

    @property
    def templates(self) -> list[Template]:
        return [each.template for each in self.steps if each.template]

    @property
    def fed(self) -> list[str]:
        return [f"{self.symbol}0_{name}" for name in self.feed]

    def changes(self, step: ReactionStep) -> tuple[float, ...]:
        return tuple(0.0 if name in self.excess else step.reaction.change(name) for name in self.species)

    def initial(self, values: Mapping[str, Any]) -> tuple[Any, ...]:
        none = 0 * values[self.fed[0]]
        return tuple(values[f"{self.symbol}0_{name}"] if name in self.feed else none for name in self.species)

    def activities(self, amounts: tuple[Any, ...], values: Mapping[str, Any]) -> dict[str, Any]:
        if self.gas:
            inert = values["pressure"] - sum(self.initial(values))
            squeeze = values["pressure"] / (inert + sum(amounts))
            amounts = tuple(each * squeeze for each in amounts)
        return {f"{self.symbol}_{name}": each for name, each in zip(self.species, amounts, strict=True)}

    def evaluate(self, text: str, amounts: tuple[Any, ...], values: Mapping[str, Any], library: ModuleType) -> Any:
        found = Formula.parse(text).evaluate({**values, **self.activities(amounts, values)}, library)
        return found + library.zeros_like(amounts[0])

    def _per_activity(self, power: float | None, top: dict[str, float]) -> str:
        """The unit `top` per activity to a power, which is None if it is estimated."""
        powers = Counter(top)
        for name, each in ({"bar": 1} if self.gas else {"mol": 1, "L": -1}).items():
            powers[name] -= each * (power or 0)  # type: ignore[assignment]
        above, below = (
            [
                name if sign * each == 1 else f"{name}^{sign * each:g}"
                for name, each in powers.items()
                if sign * each > 0
            ]
            for sign in (1, -1)
        )
        text = " ".join(above) or "1" * bool(below)
        text += "" if not below else f"/{below[0]}" if len(below) == 1 else f"/({' '.join(below)})"
        return text if power is not None else f"{text} per ({self.unit})^orders".strip()

    def constants(self, rate_unit: dict[str, float]) -> list[aj.Quantity]:
        """Those of the templates."""
        found: dict[str, aj.Quantity] = {}
        orders: dict[str, aj.Quantity] = {}  # apart, so that one with a constant's name is noticed

        def add(name: str, unit: str, meaning: str, **flags: Any) -> None:
            found[name] = aj.Quantity(name, unit, meaning, role=aj.Role.PARAMETER, follows_data=True, **flags)

        for reaction, _, own in self.steps:
            if own is None:
                continue
            free = tuple(each for each in own.forward if each not in own.held)
            add(own.k, self._per_activity(_total(free), rate_unit), f"rate constant of {reaction.text}")
            if own.reverse:
                ahead, back = _total(own.forward), _total(own.reverse)
                power = None if ahead is None or back is None else ahead - back
                add(own.equilibrium, self._per_activity(power, {}), f"equilibrium constant of {reaction.text}")
            for name in own.adsorbed:
                add(f"K_{name}", self._per_activity(1, {}), f"adsorption constant of {name}", exothermic=True)
            for name, order in own.forward + own.reverse:
                if isinstance(order, str):
                    meaning = f"order in {name}"
                    orders[order] = aj.Quantity(
                        order, "", meaning, aj.Domain.REAL, aj.Role.PARAMETER, True, scatter=0.4
                    )
        return [*found.values(), *orders.values()]

    def guess(self, data: Mapping[str, np.ndarray], contact: np.ndarray) -> dict[str, float]:
        """Half-covered sites, an equilibrium beyond the data, and the k that then gives the measured conversions."""
        start, key = self.initial(data), self.species.index(self.feed[0])
        left = data.get(f"{self.symbol}_{self.feed[0]}", np.nan) / start[key]
        done = np.clip(
            np.nan_to_num(data["conversion"] / 100 if "conversion" in data else 1 - left, nan=0.5), 0.01, 0.95
        )
        changes = self.changes(self.steps[0])
        single = len(self.steps) == 1 and changes[key] < 0

        def amounts(share: float) -> tuple[np.ndarray, ...]:
            if not single:
                return tuple(np.maximum(each, start[key] * done / 2) for each in start)
            extent = share * done * start[key] / -changes[key]
            return tuple(np.maximum(a + change * extent, 0.02 * a) for a, change in zip(start, changes, strict=True))

        def settled(name: str, guessed: float) -> None:
            """A constant that nobody has given a value arrives as 1."""
            found[name] = guessed if (data[name] == 1).all() else float(np.median(data[name]))
            known[name] = found[name] if (data[name] == 1).all() else data[name]

        found: dict[str, float] = {}
        known: dict[str, Any] = dict(data)
        for own in self.templates:
            for order in (order for _, order in own.forward + own.reverse if isinstance(order, str)):
                settled(order, 1.0)
            for name in own.adsorbed:
                settled(f"K_{name}", 1 / _typical(self.activities(amounts(0.5), data)[f"{self.symbol}_{name}"]))
            if own.reverse:
                quotient = self.evaluate(
                    f"{own.product(own.reverse)}/({own.product(own.forward)})", amounts(1), known, np
                )
                settled(own.equilibrium, 3 * _typical(quotient, 0.9))
            unit_rate = self.evaluate(own.text, amounts(0.5), {**known, own.k: 1.0}, np)
            found[own.k] = _typical(done * start[key] / (-changes[key] if single else 1) / (contact * unit_rate))
        return found

    def embed(self, simpler: Mapping[str, float]) -> Mapping[str, float] | None:
        """Nothing adsorbs that the simpler law leaves out, with k making up for it, and nothing goes back."""
        if len(self.templates) < len(self.steps):
            return None
        found = dict(simpler)
        for own in self.templates:
            if own.k not in simpler:
                return None
            found |= {
                order: simpler.get(order, 1.0) for _, order in own.forward + own.reverse if isinstance(order, str)
            }
            found.setdefault(own.equilibrium, _ABSENT**-2)
            for name in (name for name in own.adsorbed if f"K_{name}" not in simpler):
                order = dict(own.held).get(name, 0.0)
                found[f"K_{name}"] = _ABSENT
                found[own.k] /= _ABSENT ** float(np.clip(found[order] if isinstance(order, str) else order, -9, 9))
        return found


def _total(orders: Orders) -> float | None:
    numbers = [order for _, order in orders if not isinstance(order, str)]
    return sum(numbers) if len(numbers) == len(orders) else None


def _typical(values: np.ndarray, share: float = 0.5) -> float:
    usable = values[np.isfinite(values) & (values > 0)]
    return math.exp(np.quantile(np.log(usable), share)) if len(usable) else 1.0


def _steps(
    options: Mapping[str, Any], species: Mapping[str, Mapping[str, float]], symbol: str
) -> tuple[ReactionStep, ...]:
    given = options["reactions"]
    entries = given if isinstance(given, list | tuple) else [given]
    if not entries:
        raise aj.InputError('`reactions` is empty. List at least one, such as ["A + B <=> C"].')
    steps = []
    for number, entry in enumerate(entries, start=1):
        table = entry if isinstance(entry, Mapping) else {"equation": entry}
        for key in (key for key in table if key not in ("equation", "rate")):
            raise aj.InputError(f"'{key}' is not a key of a reaction. {suggest(key, ('equation', 'rate'))}")
        reaction, rate = reactions.parse(table.get("equation", ""), species), table.get("rate", options.get("rate", {}))
        if isinstance(rate, str) and "rate" not in table and len(entries) > 1:
            raise aj.InputError(
                'one formula cannot serve several reactions. Write each as { equation = "…", rate = "…" }.'
            )
        steps.append(step(reaction, rate, list(species), symbol, str(number) if len(entries) > 1 else ""))
    return tuple(steps)


def chemistry_of(options: Mapping[str, Any], gas: bool) -> Chemistry:
    elements = reactions.declared(options["species"])
    species, steps = tuple(elements), _steps(options, elements, "p" if gas else "c")
    if not any(elements.values()):
        reactions.require_conserved_mass([each.reaction for each in steps], species)
    for name in (name for name in species if re.fullmatch(r"eq\d*", name)):
        raise aj.InputError(f"species: '{name}' would share its constant with the equilibrium. Rename it.")

    # By default, whatever is needed before any reaction has made it; an inert that adsorbs is needed too.
    needed, made = [], set[str]()
    for reaction, *_ in steps:
        needed += [name for name, _ in reaction.reactants if name not in made]
        made |= set(dict(reaction.products))
    feed = reactions.species_list("feed", options.get("feed", needed + [n for n in species if n not in made]), species)
    excess = reactions.species_list("excess", options.get("excess", []), species)
    for name in (name for name in excess if name not in feed):
        raise aj.InputError(f"'{name}' is in `excess`, so it must be in `feed` too.")
    found = Chemistry(species, steps, feed, excess, gas)
    key = species.index(feed[0]) if feed else None
    if key is None or not any(found.changes(each)[key] < 0 for each in steps):
        raise aj.InputError(
            "the conversion is that of the first species of `feed`, so a reaction must use that one up, and it cannot "
            f"be in `excess`. Here the feed is {list(feed)}: write `feed` with the limiting reactant first."
        )
    return found
