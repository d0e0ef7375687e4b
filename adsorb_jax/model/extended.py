"""Any model with some of its inputs replaced: by a temperature law, a formula of other inputs or a profile."""

import dataclasses
import math
import weakref
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import wraps
from types import ModuleType
from typing import Any, TypeVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from adsorb_jax.errors import InputError, Notice
from adsorb_jax.model import units
from adsorb_jax.model.base import AbstractModel, Columns, Limit, Prediction, Refinement, Values
from adsorb_jax.model.formula import Formula
from adsorb_jax.model.laws import LARGEST_LOG, CompiledLaws, check_temperatures, guess_laws, within_range
from adsorb_jax.model.profiles import LOGGED_RUN, ProfileForm, VaryingValues, as_levels
from adsorb_jax.model.quantity import Derived, Domain, Estimated, Quantity, Role
from adsorb_jax.model.temperature import TEMPERATURE, AbstractTemperatureLaw
from adsorb_jax.numerics.status import Accuracy, Status, require

Result = TypeVar("Result")


def _forwarded(name: str) -> Any:
    return property(lambda model: getattr(model.inner, name))


def _remembered(method: Callable[..., Result]) -> Callable[..., Result]:
    """A search asks at every step. A module can hold no cache of its own, and its arrays have no hash."""
    known: dict[tuple[Any, ...], Result] = {}

    @wraps(method)
    def remembering(model: Any, *arguments: Any) -> Result:
        if (key := (id(model), *arguments)) not in known:
            known[key] = method(model, *arguments)
            weakref.finalize(model, known.pop, key)
        return known[key]

    return remembering


class Extended(AbstractModel):
    """`inner`, whose `constants` follow `laws`, whose `computed` inputs follow formulas, and with `profiles`.

    It answers for every member of `AbstractModel`, so that wrapping a model loses none of its interface.
    """

    inner: AbstractModel
    constants: tuple[str, ...] = eqx.field(static=True, default=())
    computed: tuple[tuple[str, str], ...] = eqx.field(static=True, default=())
    units: tuple[tuple[str, str], ...] = eqx.field(static=True, default=())  # of the formulas' own names
    compiled_laws: CompiledLaws = CompiledLaws.of(())
    profiles: tuple[ProfileForm, ...] = ()

    axis = _forwarded("axis")
    chunk = _forwarded("chunk")
    kernel_lanes = _forwarded("kernel_lanes")
    solver_noise = _forwarded("solver_noise")
    multistart = _forwarded("multistart")
    iterative = _forwarded("iterative")
    compact = _forwarded("compact")
    integrates = _forwarded("integrates")
    runtime_accuracy = _forwarded("runtime_accuracy")
    may_raise = _forwarded("may_raise")
    followed = _forwarded("followed")

    @property
    def laws(self) -> tuple[AbstractTemperatureLaw, ...]:
        return self.compiled_laws.templates.laws

    def with_laws(self, laws: Mapping[str, AbstractTemperatureLaw]) -> "Extended":
        named = dataclasses.replace(self, constants=tuple(laws)).named
        compiled = CompiledLaws.of([(named[name], law) for name, law in laws.items()])
        return dataclasses.replace(self, constants=tuple(laws), compiled_laws=compiled)

    @property
    def _mentioned(self) -> list[str]:
        return [name for _, text in self.computed for name in Formula.parse(text).names]

    @property
    def _passed_over(self) -> set[str]:
        """Inputs of the inner model's other alternatives, once a formula or a law has settled which is meant."""
        for touched in ({*self.constants, *dict(self.computed)}, set(self._mentioned)):
            for chosen in (names for names in self.inner.alternatives if touched & set(names)):
                return {name for names in self.inner.alternatives for name in names} - set(chosen)
        return set()

    @property
    def alternatives(self) -> tuple[tuple[str, ...], ...]:  # type: ignore[override]
        return () if self._passed_over else self.inner.alternatives

    @property
    def named(self) -> dict[str, Quantity]:
        """The inputs of the inner model and of the formulas, replaced or not."""
        own, mentioned, stated = self.inner.inputs, self._mentioned, dict(self.units)
        spare = self._passed_over - set(mentioned)
        found = {name: each for name, each in own.items() if name not in spare}
        for name in [*mentioned, *[TEMPERATURE.name] * bool(self.constants)]:
            free = Quantity(name, stated.get(name, ""), "of a formula", Domain.REAL, any_unit=True)
            found.setdefault(name, TEMPERATURE if name == TEMPERATURE.name else free)
        for form in self.profiles:
            time = own[str(self.axis)]
            for name in filter(None, form.time_names):
                meaning = f"at which {form.name} changes"
                found.setdefault(name, Quantity(name, time.unit, meaning, Domain.NON_NEGATIVE, follows_data=True))
            found |= {} if form.logs is None else {LOGGED_RUN.name: LOGGED_RUN}
        return found

    def made_from(self, name: str) -> list[str]:
        """The inner model's inputs that change when this one does."""
        moved, needs = {name}, {each: set(Formula.parse(text).names) for each, text in self.computed}
        needs |= {each: {TEMPERATURE.name} for each in self.constants}
        while more := {each for each, used in needs.items() if used & moved} - moved:
            moved |= more
        return [each for each in self.inner.inputs if each in moved]

    def following(self, shapes: Mapping[str, str]) -> "Extended":
        raise InputError("give every profile at once, in the key `profiles`.")

    @property
    def ruled(self) -> list[tuple[Quantity, AbstractTemperatureLaw]]:
        named = self.named
        return [(named[name], law) for name, law in zip(self.constants, self.laws, strict=True)]

    @property
    @_remembered
    def quantities(self) -> tuple[Quantity, ...]:
        replacing = {name: () for name, _ in self.computed} | {c.name: law.parameters(c) for c, law in self.ruled}
        named = self.named
        replacing |= {form.name: tuple(form.quantities(named[form.name])) for form in self.profiles}
        inputs = [each for name, own in named.items() for each in replacing.get(name, (own,))]
        return (*sorted(inputs, key=lambda each: each.role is Role.PARAMETER), *self.inner.responses.values())

    @property
    def equation(self) -> str:
        # Formulas for conditions only prepare the run, and would bury the model.
        shown = [f"{n} = {text}" for n, text in self.computed if self.named[n].role is Role.PARAMETER]
        return "; ".join([self.inner.equation, *(law.equation(constant) for constant, law in self.ruled), *shown])

    def kelvin(self, temperature: Any) -> Any:
        """One of the user's own models has its temperature in the unit of the data."""
        return units.conversion(self.named[TEMPERATURE.name].unit or "K", "K")(temperature)

    def completed(self, values: Mapping[str, Any], library: ModuleType) -> dict[str, Any]:
        """`values`, with every replaced input that they are enough for."""
        known = dict(values)
        for form in self.profiles:
            if form.name not in known and {*form.levels, *filter(None, form.time_names), self.axis} <= set(known):
                # A law is judged at each row's own temperature. Other guesses are made for a run as a whole.
                course = form.profile(known)
                known[form.name] = (
                    course.at(known[str(self.axis)]) if form.name == TEMPERATURE.name else course.levels.max(-1)
                )
        waiting = {name: Formula.parse(text) for name, text in self.computed}
        waiting |= dict(zip(self.constants, map(Formula.parse, self.compiled_laws.templates.logarithms), strict=True))
        numbers = self.compiled_laws.numbers
        while ready := [
            name for name, each in waiting.items() if name not in known and set(each.names) <= {*known, *numbers}
        ]:
            for name in ready:
                if name in self.constants:
                    heated = {**known, **numbers, TEMPERATURE.name: self.kelvin(known[TEMPERATURE.name])}
                    logarithm = waiting[name].evaluate(heated, library)
                    known[name] = library.exp(library.clip(logarithm, -LARGEST_LOG, LARGEST_LOG))
                else:
                    known[name] = waiting[name].evaluate(known, library)
        return known

    def _inward(self, known: Mapping[str, Any]) -> dict[str, Any]:
        wanted = {each.name for each in self.inner.quantities} - self._passed_over
        return {name: each for name, each in known.items() if name in wanted}

    def solve(self, values: Values, accuracy: Accuracy) -> Prediction:
        courses = {form.name: form.profile(values) for form in self.profiles}
        start = {**values, **{name: each.levels[0] for name, each in courses.items()}}
        known, named = self.completed(start, jnp), self.named
        allowed = [named[name].domain.holds(known[name]) for name in (*self.constants, *dict(self.computed))]
        allowed += [self.kelvin(known[TEMPERATURE.name]) > 0] if self.laws else []
        allowed += [within_range([known[name] for name in self.constants])] if len(self.laws) > 1 else []
        allowed += [form.in_order(values) for form in self.profiles]
        inward = self._inward(known)
        if self.followed:
            inward = VaryingValues(inward, courses, lambda new: self._inward(self.completed({**start, **new}, jnp)))
        responses, status = self.inner.solve(inward, accuracy)
        inside = jnp.all(jnp.array(allowed, dtype=bool))
        return Prediction(responses, jnp.where(inside, status, require(inside, Status.OUT_OF_RANGE)).astype(jnp.int32))

    def __call__(self, **values: ArrayLike) -> dict[str, Array]:
        return super().__call__(**as_levels(self.profiles, values))

    def for_sweeps(self) -> "Extended":
        return dataclasses.replace(self, inner=self.inner.for_sweeps())

    def solver_form(self, number: int) -> "Extended":
        return _other_form(self, number) or self

    def in_units(self, units: Mapping[str, str]) -> "Extended":
        given = dict(units)
        for form in self.profiles:
            if stated := [given.pop(name) for name in form.levels if name in given]:
                given[form.name] = stated[0]
        for constant, law in self.ruled:  # a constant that takes any unit takes that of its value at the reference
            for each in (each for each in law.parameters(constant) if each.any_unit and each.name in units):
                given[constant.name] = units[each.name]
        own = {each.name for each in self.inner.quantities}
        inner = self.inner.in_units({name: unit for name, unit in given.items() if name in own})
        others = tuple(sorted((name, unit) for name, unit in given.items() if name not in own))
        found = dataclasses.replace(self, inner=inner, units=others).without_laws(
            ()
        )  # a law may follow its constant's unit
        if self.laws:
            found.kelvin(0.0)  # refuses what is not a temperature
        return found

    def columns(self, data: Columns) -> dict[str, np.ndarray]:
        """`data` with the replaced inputs."""
        with np.errstate(all="ignore"):
            known = self.completed(data, np)
        return {name: each + np.zeros(len(next(iter(data.values())))) for name, each in known.items()}

    def _unheated(self, data: Columns) -> Columns:
        """What the inner model guesses from: the laws' constants stand at 1, as any unknown does."""
        ones = np.ones(len(next(iter(data.values()))))
        return self.columns({**data, **dict.fromkeys(self.constants, ones)})

    def _by_level(self, values: Mapping[str, Any]) -> dict[str, Any]:
        return {
            **values,
            **{n: values[each.name] for each in self.profiles if each.name in values for n in each.levels},
        }

    def guess(self, data: Columns) -> Mapping[str, float]:
        known = self._unheated(data)
        columns = self._inward(known)
        guessed = self._by_level(self.inner.guess(columns))
        if not self.laws:
            return guessed

        def of_rows(rows: np.ndarray) -> Mapping[str, float]:
            return self.inner.guess({name: each[rows] for name, each in columns.items()})

        return guessed | guess_laws(self.ruled, self.kelvin(known[TEMPERATURE.name]), guessed, of_rows)

    def trial_values(self, data: Columns, unknown: Collection[str], count: int, random: np.random.Generator) -> Columns:
        """A law is tried with no energy. An input that a formula makes from unknowns is unknown too."""
        replaced = {*self.constants, *(n for n, text in self.computed if set(Formula.parse(text).names) & set(unknown))}
        replaced |= {form.name for form in self.profiles if set(form.levels) <= set(unknown)}
        wanted = [name for name in self.inner.inputs if name in {*unknown, *replaced}]
        trials = self._by_level(self.inner.trial_values(self._inward(self._unheated(data)), wanted, count, random))
        for names in ([name for name in form.time_names if name in unknown] for form in self.profiles):
            spread = np.sort(random.random((len(names), count)), axis=0) * data[str(self.axis)].max()
            trials |= dict(zip(map(str, names), spread, strict=True))
        for constant, law in (each for each in self.ruled if each[0].name in trials):
            through = [law.through(constant, math.log(abs(each)), 0.0) for each in trials[constant.name]]
            trials |= {name: np.array([each[name] for each in through]) for name in through[0]}
        return {name: each for name, each in trials.items() if name in unknown}

    def sorbed(self, data: Columns) -> Columns:
        return self.inner.sorbed(self._inward(self._unheated(data)))

    def check_data(self, data: Columns) -> list[Notice]:
        known = self._unheated(data)
        notices = self.inner.check_data(self._inward(known))
        if self.named.get(TEMPERATURE.name) != TEMPERATURE and not self.laws:
            return notices
        heated = TEMPERATURE.name in {*self.followed, *(form.name for form in self.profiles)}
        return [*notices, *check_temperatures(self.ruled, self.kelvin(known[TEMPERATURE.name]), heated)]

    def check_predictions(self, predicted: Columns) -> list[Notice]:
        return self.inner.check_predictions(self._inward(self.columns(predicted)))

    def check_estimates(self, estimates: Mapping[str, Estimated]) -> list[Notice]:
        own = [notice for constant, law in self.ruled for notice in law.check_estimates(constant, estimates)]
        return own + self.inner.check_estimates(estimates)

    def straight_lines(self, data: Columns) -> Mapping[str, tuple[Mapping[str, float], float]]:
        """The inner model's, where they are of parameters that have not been replaced."""
        lines, replaced = (
            self.inner.straight_lines(self._inward(self._unheated(data))),
            {*self.constants, *dict(self.computed)},
        )
        return {name: line for name, line in lines.items() if not replaced & set(line[0])}

    def implied(self, conditions: Mapping[str, float]) -> Mapping[str, float]:
        return {} if self._passed_over else self.inner.implied(self._inward(conditions))

    def embed(self, simpler: Mapping[str, float]) -> Mapping[str, float] | None:
        values, energies = dict(simpler), {}
        for constant, law in self.ruled:
            if {each.name for each in law.parameters(constant)} <= set(simpler):
                level, energy = (Formula.parse(text).evaluate(simpler, np) for text in self.lines[constant.name])
                values[constant.name] = math.exp(np.clip(level, -LARGEST_LOG, LARGEST_LOG))
                energies[constant.name] = energy
        found = self.inner.embed({**dict.fromkeys(dict(self.computed), math.nan), **values})
        if not found:
            return found
        for constant, law in (each for each in self.ruled if found.get(each[0].name, 0) > 0):
            found = {**found, **law.through(constant, math.log(found[constant.name]), energies.get(constant.name, 0.0))}
        return found

    @property
    def lines(self) -> dict[str, tuple[str, str]]:
        """By constant, the formulas of its logarithm and of its energy at its reference."""
        return {c.name: (law.logarithm(c, repr(law.reference)), law.energy(c)) for c, law in self.ruled}

    @property
    def derived(self) -> tuple[Derived, ...]:
        """The inner model's own are kept where they hold at every temperature."""
        replaced = {*self.constants, *dict(self.computed), *self.followed}
        kept = (each for each in self.inner.derived if not replaced & set(Formula.parse(each.formula).names))
        return (*kept, *(each for constant, law in self.ruled for each in law.derived(constant)))

    @property
    def _touched(self) -> set[str]:
        return {*self.constants, *dict(self.computed), *self._mentioned, *self.followed}

    @property
    def interchangeable(self) -> Sequence[Sequence[Sequence[str]]]:
        return [kind for kind in self.inner.interchangeable if not any(self._touched & set(each) for each in kind)]

    @property
    def limit(self) -> Limit | None:
        """The inner model's, if only conditions have been replaced."""
        own = self.inner.limit
        if not own or any(
            each.role is Role.PARAMETER and name in self._touched for name, each in self.inner.inputs.items()
        ):
            return None
        simpler = dataclasses.replace(self, inner=own.model)
        return Limit(own.name, simpler, lambda values, data: own.approach(values, self._inward(self._unheated(data))))

    @property
    def refinement(self) -> Refinement | None:
        own = self.inner.refinement
        if own is None:
            return None
        finer = dataclasses.replace(self, inner=own.model)
        limit = own.allowed
        return dataclasses.replace(own, model=finer, allowed=limit and (lambda rows: limit(self.columns(rows))))

    def without_laws(self, constants: Collection[str]) -> "Extended":
        kept = [(name, law) for name, law in zip(self.constants, self.laws, strict=True) if name not in constants]
        return self.with_laws(dict(kept))


@_remembered
def _other_form(model: Extended, number: int) -> Extended | None:
    inner = model.inner.solver_form(number)
    return None if inner is model.inner else dataclasses.replace(model, inner=inner)


def profiles_of(model: AbstractModel) -> tuple[ProfileForm, ...]:
    return model.profiles if isinstance(model, Extended) else ()


def with_profiles(model: AbstractModel, forms: Sequence[ProfileForm]) -> AbstractModel:
    """The model with new forms of the profiles that it has."""
    return dataclasses.replace(model, profiles=tuple(forms)) if isinstance(model, Extended) and forms else model
