"""What the reactors share. Each is the same chemistry, met for some contact time in its own pattern of flow."""

import abc
import dataclasses
from collections.abc import Callable, Mapping
from functools import lru_cache, partial
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

import adsorb_jax as aj
from adsorb_jax.toolkit import (
    MOST_STATES,
    TEMPERATURE,
    Columns,
    Formula,
    Kernels,
    Notice,
    Values,
    formula_system,
    integrate,
    require,
)
from kinetics.reactors import extent
from kinetics.reactors.chemistry import Chemistry, chemistry_of
from kinetics.reactors.extent import Amounts

MOLAR_VOLUME = 24465.0  # mL/mol, of an ideal gas at 25 °C and 1 atm

_TOLERANCES, _MOST_STEPS = (1e-3, 1e-9), (1000, 20_000)  # to screen, and in full

OPTIONS = {
    "species": aj.Option(
        'their names, or a table of their formulas to balance by: { A = "C6H12", B = "C6H6" }', example=["A", "B", "C"]
    ),
    "reactions": aj.Option(
        'a list such as ["A + B <=> C"]; an entry may be { equation = "…", rate = … }', example=["A + B <=> C"]
    ),
    "rate": aj.Option(
        "a formula, or the template's orders, reverse_orders, adsorbed and sites; by default, mass action",
        required=False,
    ),
    "feed": aj.Option("the species present at the start; the conversion is that of the first", required=False),
    "excess": aj.Option("species so plentiful that their amounts stay as they began", required=False),
    "basis": aj.Option("what the rate is per", lambda: ("catalyst", "volume"), required=False),
}


@lru_cache(maxsize=256)  # a fit asks hundreds of times
def _quantities(
    chemistry: Chemistry,
    operation: tuple[aj.Quantity, ...],
    rate_unit: tuple[tuple[str, float], ...],
    units: tuple[tuple[str, str], ...],
) -> tuple[aj.Quantity, ...]:
    unit, stated = chemistry.unit, dict(units)
    feed = (
        aj.Quantity(name, unit, f"of {each} in the feed", aj.Domain.NON_NEGATIVE if place else aj.Domain.POSITIVE)
        for place, (name, each) in enumerate(zip(chemistry.fed, chemistry.feed, strict=True))
    )
    response = partial(aj.Quantity, domain=aj.Domain.REAL, role=aj.Role.RESPONSE)
    responses = [response("conversion", "%", f"of {chemistry.feed[0]}")]
    responses += [response(f"{chemistry.symbol}_{name}", unit, f"of {name} at the end") for name in chemistry.species]
    own = [*feed, *operation, *chemistry.constants(dict(rate_unit))]
    taken = {each.name for each in (*own, *responses)}
    written = {name: None for each in chemistry.steps for name in Formula.parse(each.rate).names if name not in taken}
    for name in written:
        free = aj.Quantity(name, stated.get(name, ""), "of a rate formula", aj.Domain.REAL, any_unit=True)
        own.append(TEMPERATURE if name == TEMPERATURE.name else free)
    return (*own, *responses)


class AbstractReactor(aj.AbstractModel):
    """Isobaric or of constant density, and isothermal unless a subclass says otherwise."""

    usual_phase: ClassVar[str] = "liquid"
    iterative: ClassVar[bool] = True
    runtime_accuracy: ClassVar[bool] = True

    chemistry: Chemistry = eqx.field(static=True)
    catalytic: bool = eqx.field(static=True)
    units: tuple[tuple[str, str], ...] = eqx.field(static=True, default=(), kw_only=True)  # of time and free names
    as_scalars: bool = eqx.field(static=True, default=False, kw_only=True)
    compact: bool = eqx.field(static=True, default=False, kw_only=True)  # type: ignore[misc]

    @property
    @abc.abstractmethod
    def balance(self) -> str:
        """The reactor's own equation."""

    @abc.abstractmethod
    def outlet(self, values: Values, accuracy: aj.Accuracy) -> tuple[Amounts, Array, Array]:
        """The amounts that leave, how much of the first one fed has been used, and the status."""

    @classmethod
    def from_options(cls, **options: Any) -> Self:
        chemistry = chemistry_of(options, options.get("phase", cls.usual_phase) == "gas")
        if len(chemistry.species) > MOST_STATES:
            raise aj.InputError(
                f"there are {len(chemistry.species):,} species, and a reactor may have {MOST_STATES}. Lump some."
            )
        model = cls(chemistry, options.get("basis", "catalyst") == "catalyst").configured(options)
        names = [each.name for each in model.quantities]
        for name in (name for name in names if names.count(name) > 1):
            raise aj.InputError(f"'{name}' cannot name an order, because the reactor uses it already. Rename it.")
        return model

    def configured(self, options: Mapping[str, Any]) -> Self:
        return self

    @property
    def integrates(self) -> bool:
        return len(self.chemistry.steps) > 1

    def for_sweeps(self) -> Self:
        count = len(self.chemistry.species)
        return dataclasses.replace(
            self, as_scalars=Kernels.suits_scalars(count), compact=self.integrates and Kernels.can_hold(count)
        )

    @property
    def kernel_lanes(self) -> int | None:  # type: ignore[override]
        return 1 if self.integrates else None

    @property
    def time_unit(self) -> str:
        return dict(self.units).get("time", "min")

    @property
    def size(self) -> aj.Quantity:
        if self.catalytic:
            return aj.Quantity("catalyst", "g", "mass of catalyst", aj.Domain.NON_NEGATIVE)
        return aj.Quantity("volume", "L", "of the reacting mixture")

    @property
    def operation(self) -> tuple[aj.Quantity, ...]:
        """The conditions beside the feed's composition."""
        if not self.chemistry.gas:
            return self.size, aj.Quantity("flow", "mL/min", "of the feed")
        flow = aj.Quantity("flow", "mL/min", "of the whole feed, at 25 °C and 1 atm")
        return self.size, flow, aj.Quantity("pressure", "bar", "total; what the feed's species leave of it is inert")

    def contact(self, values: Mapping[str, Any]) -> Any:
        """What multiplies a rate to give the change in amounts."""
        per_flow = values["pressure"] * MOLAR_VOLUME if self.chemistry.gas else 1000.0
        return values[self.size.name] * per_flow / values["flow"]

    @property
    def rate_unit(self) -> dict[str, float]:
        return {"mol": 1, "g" if self.catalytic else "L": -1, self.time_unit: -1}

    @property
    def quantities(self) -> tuple[aj.Quantity, ...]:
        return _quantities(self.chemistry, self.operation, tuple(self.rate_unit.items()), self.units)

    @property
    def equation(self) -> str:
        steps = self.chemistry.steps
        rates = (
            f"{each.reaction.text}: r{n if len(steps) > 1 else ''} = {each.rate}" for n, each in enumerate(steps, 1)
        )
        constant = (f"{self.chemistry.symbol}_{name} constant" for name in self.chemistry.excess)
        return "; ".join([*rates, *constant, self.balance])

    def in_units(self, units: Mapping[str, str]) -> Self:
        followed = {each.name for each in self.quantities if each.any_unit or each.name == "time"}
        changes: dict[str, Any] = {"units": tuple(sorted(each for each in units.items() if each[0] in followed))}
        return dataclasses.replace(self, **changes)

    def guess(self, data: Columns) -> Mapping[str, float]:
        return self.chemistry.guess(data, self.contact(data))

    def embed(self, simpler: Mapping[str, float]) -> Mapping[str, float] | None:
        return self.chemistry.embed(simpler)

    def check_data(self, data: Columns) -> list[Notice]:
        measured = data.get("conversion")
        if measured is not None and not (measured > 1).any():
            message = "Conversions are read in %, and none is above 1. If they are fractions, multiply them by 100."
            return [Notice("doubtful_unit", message)]
        if measured is not None and (measured > 105).any():
            return [
                Notice("conversion_above_100", "Some conversions are well above 100 %, which no rate law can give.")
            ]
        return []

    def rate(self, amounts: Amounts, constants: Values) -> Array:
        """Of the only reaction."""
        return self.chemistry.evaluate(self.chemistry.steps[0].rate, amounts, constants, jnp)

    def production(self, amounts: Amounts, constants: Values) -> Amounts:
        chemistry, present = self.chemistry, tuple(jnp.where(each < 0, 0.0, each) for each in amounts)
        rates = [chemistry.evaluate(each.rate, present, constants, jnp) for each in chemistry.steps]
        return tuple(
            sum(
                (change * rate for change, rate in zip(changes, rates, strict=True) if change), jnp.zeros_like(rates[0])
            )
            for changes in zip(*map(chemistry.changes, chemistry.steps), strict=True)
        )

    def _imbalance(self, amounts: Amounts, constants: Values) -> Array:
        own = self.chemistry.steps[0].template
        if own is None:
            scale = self.rate(tuple(each + constants[self.chemistry.fed[0]] for each in amounts), constants)
            return self.rate(amounts, constants) / jax.lax.stop_gradient(
                jnp.where(jnp.abs(scale) > 0, jnp.abs(scale), 1)
            )
        ahead, back = (
            self.chemistry.evaluate(own.product(each), amounts, constants, jnp) for each in (own.forward, own.reverse)
        )
        return jnp.log(jnp.clip(constants[own.equilibrium] * ahead / jnp.maximum(back, 1e-150), 1e-300, 1e300))

    def one_reaction(self, values: Values, contact: Array, mixed: bool) -> tuple[Amounts, Array, Array]:
        chemistry, (step,) = self.chemistry, self.chemistry.steps
        constants = {name: each for name, each in values.items() if name != "time"}
        feed, changes = chemistry.initial(values), chemistry.changes(step)
        stops = step.template is None or bool(step.template.reverse)
        path, moves = extent.course(self.rate, self._imbalance if stops else None, feed, changes, constants)

        def after(contact: Array) -> tuple[Amounts, Array]:
            runs = moves & (contact > 0)
            safe = jnp.where(runs, contact, 1.0)
            if mixed:
                done, left = extent.mixed_flow(self.rate, path, safe)
            else:
                done, left = extent.plug_flow(self.rate, path, safe, step.regular)
            amounts = tuple(jnp.where(runs, *both) for both in zip(path.at(done, left), feed, strict=True))
            return amounts, jnp.where(runs, done * path.length, 0.0)

        amounts, progress = jax.vmap(after)(contact) if jnp.ndim(contact) else after(contact)
        used = -changes[chemistry.species.index(chemistry.feed[0])] * progress
        return amounts, used, require(jnp.isfinite(used).all(), aj.Status.SOLVER_FAILED)

    def _production_of_a_vector(self, constants: Values) -> Callable[[Array], Array]:
        """The stoichiometric matrix times the reactions' rates, with no formula for each species."""
        chemistry = self.chemistry
        names = tuple(f"{chemistry.symbol}_{name}" for name in chemistry.species)
        stoichiometry = np.array([chemistry.changes(each) for each in chemistry.steps]).T
        made = formula_system(tuple(each.rate for each in chemistry.steps), names).given(constants, stoichiometry)
        inert = constants["pressure"] - sum(chemistry.initial(constants)) if chemistry.gas else None

        def production(amounts: Array) -> Array:
            present = jnp.where(amounts < 0, 0.0, amounts)
            return made(present if inert is None else present * (constants["pressure"] / (inert + present.sum())))

        return production

    def network(
        self, values: Values, pace: Array, times: Array, accuracy: aj.Accuracy, flushed: bool = False
    ) -> tuple[Amounts, Array, Array]:
        """At each of `times`. A `flushed` vessel has its contents replaced by feed once in each unit of time."""
        constants = {name: each for name, each in values.items() if name != "time"}
        feed = tuple(map(jnp.asarray, self.chemistry.initial(values)))
        limits, of_vector = (accuracy.pick(*_TOLERANCES), accuracy.pick(*_MOST_STEPS)), self._production_of_a_vector
        start, production = (feed, None) if self.as_scalars else ((jnp.stack(feed),), of_vector(constants))

        def rates(_: Array, amounts: Amounts) -> Amounts:
            gained = (production(amounts[0]),) if production else self.production(amounts, constants)
            made = zip(gained, start, amounts, strict=True)
            return tuple(pace * each + (fed - held) if flushed else pace * each for each, fed, held in made)

        amounts, reached = integrate(rates, start, times, *limits, compact=self.compact)
        amounts = tuple(jnp.unstack(amounts[0], axis=1)) if production else amounts
        key = self.chemistry.species.index(self.chemistry.feed[0])
        # A law that does not slow as its reactant runs out takes more than there is.
        overdrawn = jnp.stack(amounts).min() < -accuracy.pick(1e-2, 1e-5) * feed[key]
        status = require(~overdrawn, aj.Status.OUT_OF_RANGE, require(reached, aj.Status.SOLVER_FAILED))
        return amounts, feed[key] - amounts[key], status

    def solve(self, values: Values, accuracy: aj.Accuracy) -> aj.Prediction:
        chemistry = self.chemistry
        amounts, used, status = self.outlet(values, accuracy)
        responses = {"conversion": 100 * used / values[chemistry.fed[0]], **chemistry.activities(amounts, values)}
        possible = jnp.all(self.contact(values) >= 0)
        if chemistry.gas:
            possible &= sum(chemistry.initial(values)) <= values["pressure"] * (1 + 1e-9)
        return aj.Prediction(responses, jnp.where(possible, status, require(possible, aj.Status.OUT_OF_RANGE)))
