"""What an `ode` states: read from its options, checked, and parsed with its definitions written out."""

import re
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

from adsorb_jax.custom.base import Named, formulas, names_in, optional_formulas, written_out
from adsorb_jax.errors import InputError, listing, suggest
from adsorb_jax.model.formula import Formula
from adsorb_jax.numerics.ode import MOST_INPUTS, MOST_STATES

_EVENT_KEYS = ("at", "every", "count", "when", "set")
_MOST_TIMES = 1000

Table = Mapping[str, Formula]


class Event(NamedTuple):
    """With `every`, each of the times `at` is the first of `count`, or of as many as the run has room for."""

    at: tuple[str, ...]
    every: str | None
    repeats: str | None
    when: str | None
    sets: Named

    @property
    def text(self) -> str:
        repeats = f", every {self.every}" * bool(self.every) + f", {self.repeats} times" * bool(self.repeats)
        changes = ", ".join(f"{name} ← {text}" for name, text in self.sets)
        return f"{f'when {self.when}' if self.when else f'at time {listing(self.at)}'}{repeats}: {changes}"


class Equations(NamedTuple):
    initial: Named  # of the states, and then the guesses of the algebraic variables
    rates: Named
    outputs: Named
    define: Named = ()
    algebraic: Named = ()
    steady: Named | None = None
    events: tuple[Event, ...] = ()

    @property
    def text(self) -> str:
        steady = ", ".join(f"{name} = {text}" for name, text in self.steady or ())
        parts = [f"d{name}/dtime = {text}" for name, text in self.rates] + [f"0 = {text}" for _, text in self.algebraic]
        if self.steady is None:
            parts += [f"{name}(0) = {text}" for name, text in self.initial[: len(self.rates)]]
        else:
            parts.append(f"steady at time 0{steady and ' with '}{steady}")
        parts += [f"{name} = {text}" for name, text in self.outputs + self.define if text != f"`{name}`"]
        return "; ".join(parts + [each.text for each in self.events])


class Parsed(NamedTuple):
    initial: Table
    rates: Table
    outputs: Table
    algebraic: Table
    steady: Table
    clocks: list[tuple[Formula, Formula, Formula]]  # the first time, the period and the count
    clocked: list[int]  # the event of each
    conditions: dict[int, Formula]  # by event
    sets: list[Table]
    inputs: list[str]


@lru_cache(maxsize=256)
def parsed(equations: Equations) -> Parsed:
    known, events = written_out(equations.define), list(enumerate(equations.events))

    def one(text: str, is_condition: bool = False) -> Formula:
        return Formula.parse(text, is_condition).substituted(known)

    def table(named: Named | None) -> Table:
        return {name: one(text) for name, text in named or ()}

    tables = list(map(table, (*equations[:3], equations.algebraic, equations.steady)))
    clocks = [
        (one(time), one(event.every or "1"), one(event.repeats or ("1e30" if event.every else "1")))
        for _, event in events
        for time in event.at
    ]
    clocked = [place for place, event in events for _ in event.at]
    conditions = {place: one(event.when, True) for place, event in events if event.when}
    sets = [table(event.sets) for _, event in events]
    used = [*(e for own in (*tables, *sets) for e in own.values()), *(e for own in clocks for e in own)]
    varying = {"time", *dict(equations.initial)}
    inputs = [name for name in names_in([*used, *conditions.values()]) if name not in varying]
    initial, rates, outputs, algebraic, steady = tables
    return Parsed(initial, rates, outputs, algebraic, steady, clocks, clocked, conditions, sets, inputs)


def _event(number: int, given: Any, states: list[str]) -> Event:
    key = f"events, number {number}"
    if not isinstance(given, Mapping):
        raise InputError(f'{key}: it must be a table, such as {{ at = 5, set = {{ c = "c + 1" }} }}.')
    for name in (name for name in given if name not in _EVENT_KEYS):
        raise InputError(f"{key}: '{name}' is not a key of an event. {suggest(name, _EVENT_KEYS)}")
    if ("at" in given) == ("when" in given) or "set" not in given:
        raise InputError(f"{key}: give `set`, and one of `at` (a time or a list of them) and `when` (a comparison).")
    for name, needed in (("every", "at"), ("count", "every")):
        if name in given and needed not in given:
            raise InputError(f"{key}: `{name}` goes with `{needed}`. Add that, or remove the key.")
    for name, text in ((name, given.get(name, "")) for name in ("every", "count")):
        if isinstance(text, int | float) and not (text > 0 and (name == "every" or text % 1 == 0)):
            raise InputError(f"{key}: `{name}` must be a {'whole ' * (name == 'count')}number above zero, not {text}.")
    times = given.get("at", [])
    times = [times] if isinstance(times, str) or not hasattr(times, "__len__") else list(times)
    times = [each.item() if hasattr(each, "item") else each for each in times]
    if "at" in given and not 0 < len(times) <= _MOST_TIMES:
        raise InputError(f"{key}: `at` must list from 1 to {_MOST_TIMES:,} times. For a series, use `every`.")
    if any(isinstance(each, int | float) and each < 0 for each in times):
        raise InputError(f"{key}: a time in `at` is below zero, where the run starts. Remove it.")
    for text in (e for e in (*times, given.get("every")) if isinstance(e, str) and re.fullmatch(r"[\d.]+ +\w+", e)):
        raise InputError(f"{key}: a formula takes no unit. Write a name for '{text}', and give it under [conditions].")
    at = tuple(formulas(key, {"at": each})[0][1] for each in times)
    every, count = (formulas(key, {name: given[name]})[0][1] if name in given else None for name in ("every", "count"))
    sets = formulas(f"{key}: set", given["set"])
    for name in (name for name, _ in sets if name not in states):
        raise InputError(f"{key}: it sets '{name}', which is not a state. {suggest(name, states)}")
    return Event(at, every, count, str(given["when"]) if "when" in given else None, sets)


def constant_formulas(found: Parsed) -> Iterator[tuple[str, Formula]]:
    """Those that are worked out once for a run, each with its key."""
    yield from (("initial", each) for each in found.initial.values())
    yield from (("steady_start", each) for each in found.steady.values())
    yield from (("at`, `every` or `count", each) for clock in found.clocks for each in clock)


def _steady(given: Any) -> Named | None:
    if given is None or given is False:
        return None
    return () if given is True or given == {} else formulas("steady_start", given)


def equations_of(options: Mapping[str, Any]) -> Equations:
    initial, rates = dict(formulas("initial", options["initial"])), formulas("rates", options["rates"])
    algebraic, define = optional_formulas("algebraic", options), optional_formulas("define", options)
    states, solved = list(dict(rates)), list(dict(algebraic))
    names = ["time", *states, *solved, *dict(define)]
    for name in (name for name in names if names.count(name) > 1):
        what = "is the axis, and cannot be a state" if name == "time" else "is defined twice"
        raise InputError(f"'{name}' {what}. Rename {'the state' if name == 'time' else 'one'}.")
    if unmatched := sorted((set(initial) - set(solved)) ^ set(states)):
        raise InputError(f"`initial` and `rates` must name the same states, but only one has {listing(unmatched)}.")
    if len(states) > MOST_STATES:
        raise InputError(f"there are {len(states):,} states, and at most {MOST_STATES} are solved. Lump some together.")
    if not isinstance(given := options.get("events", []), list | tuple):
        raise InputError('`events` must be a list, such as [{ at = 5, set = { c = "c + 1" } }].')
    events = tuple(_event(number, each, states) for number, each in enumerate(given, start=1))
    start = tuple((name, initial.get(name, "1")) for name in states + solved)
    outputs = formulas("responses", options.get("responses", {name: f"`{name}`" for name in states + solved}))
    equations = Equations(start, rates, outputs, define, algebraic, _steady(options.get("steady_start")), events)

    found = parsed(equations)
    for key, formula in constant_formulas(found):
        for name in (name for name in formula.names if name in ["time", *states, *solved]):
            raise InputError(f"`{key}` uses '{name}', which changes with time. Use another name, such as {name}0.")
    for name in (name for name in solved if name not in names_in(found.algebraic.values())):
        raise InputError(
            f"algebraic.{name}: no algebraic equation holds '{name}', so none can be solved for it (the index is above "
            "1). Differentiate the equation until one does."
        )
    driving = [name for name in names_in([*found.rates.values(), *found.algebraic.values()]) if name in found.inputs]
    for name in (name for name in found.steady if name not in driving):
        raise InputError(f"steady_start.{name}: the rates have no such input. {suggest(name, driving)}")
    if len(found.inputs) >= MOST_INPUTS:
        raise InputError(
            f"the formulas have {len(found.inputs) + 1:,} inputs, and may have {MOST_INPUTS:,}. Write some as numbers."
        )
    for name in {"time", *found.inputs} & set(found.outputs):
        raise InputError(f"'{name}' is both a response and an input of the formulas. Rename one.")
    return equations
