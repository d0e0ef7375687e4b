"""An `ode` with profiles, events, switches, algebraic equations or a steady start, as a system for the solver."""

from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from adsorb_jax.custom.base import names_in
from adsorb_jax.custom.equations import Equations, parsed
from adsorb_jax.model.base import Prediction, Values
from adsorb_jax.model.formula import Formula
from adsorb_jax.model.formula_system import formula_system
from adsorb_jax.model.profiles import VaryingValues
from adsorb_jax.model.switches import Switches
from adsorb_jax.numerics.dense_roots import root, steady_state
from adsorb_jax.numerics.events import NEVER, AbstractEventSystem, integrate_with_events
from adsorb_jax.numerics.status import Status, require
from adsorb_jax.numerics.steppers import Scalar, State

Vector = Float[Array, " _"]


class Switched(NamedTuple):
    """The equations with their switches found."""

    switches: Switches
    rates: list[Formula]
    algebraic: list[Formula]
    triggers: dict[int, int]  # by gap, the event that it sets off


@lru_cache(maxsize=256)
def switched(equations: Equations, followed: tuple[str, ...]) -> Switched:
    own = parsed(equations)
    switches = Switches([*own.initial, *followed])
    rates, algebraic = (list(map(switches.held, each.values())) for each in (own.rates, own.algebraic))
    return Switched(switches, rates, algebraic, {switches.watch(each): event for event, each in own.conditions.items()})


class _Regime(NamedTuple):
    pieces: Int[Array, " profiles"]
    rung: Float[Array, " clocks"]  # how often each has
    modes: Float[Array, " modes"]
    guess: Float[Array, " algebraic"]


class _System(AbstractEventSystem):
    def __init__(
        self, equations: Equations, followed: tuple[str, ...], values: Values, as_scalars: bool = False
    ) -> None:
        self.as_scalars = as_scalars
        self.own, self.found = parsed(equations), switched(equations, followed)
        self.values, self.followed = VaryingValues.of(values), followed
        self.constants = {name: each for name, each in values.items() if name != "time"}
        self.linear_gaps = np.array([each.is_linear for each in self.found.switches.gaps], bool)
        self.first, self.period, self.count = (self.at_start(each[key] for each in self.own.clocks) for key in range(3))
        steady = {name: each for name, each in self.constants.items() if name not in followed}
        self._folded = [each.given(steady, jnp) for each in self.found.rates if as_scalars]  # outside the loop, once

    def packed(self, state: State, axis: int = 0) -> Vector:
        return jnp.stack(state, axis) if self.as_scalars else state[0]

    def unpacked(self, state: Vector) -> State:
        return jnp.unstack(state) if self.as_scalars else (state,)

    def at_start(self, formulas: Iterable[Formula]) -> Vector:
        listed = tuple(formulas)
        return formula_system(listed, ()).given(self.constants)(jnp.zeros(0)) if listed else jnp.zeros(0)

    def evaluator(self, formulas: Iterable[Formula], combined: bool = False) -> Callable[..., Vector]:
        """A function of the time, the state, the algebraic variables, the pieces and the modes."""
        listed = tuple(formulas)
        used, modes = set(names_in(listed)), self.found.switches.modes
        followed = [name for name in self.followed if name in used]
        groups = [tuple(self.own.rates), tuple(self.own.algebraic), tuple(followed), modes, ("time",)]
        wanted = [place == 0 or bool(used & set(names)) for place, names in enumerate(groups)]
        variables = tuple(name for names, want in zip(groups, wanted, strict=True) if want for name in names)
        system = formula_system(listed, variables).given(self.constants, np.eye(len(listed)) if combined else None)

        def evaluate(time: Scalar, state: Vector, solved: Vector, pieces: Array | None, modes: Vector) -> Vector:
            now = self.values.at(time, pieces) if followed else {}
            parts = state, solved, jnp.array([now[name] for name in followed], float), modes, time[None]
            return system(jnp.concatenate([part for part, want in zip(parts, wanted, strict=True) if want]))

        return evaluate

    def solved(self, time: Scalar, state: Vector, regime: _Regime, plain: bool = False) -> Vector:
        """The algebraic variables."""
        if not self.own.algebraic:
            return regime.guess
        residual = self.evaluator(self.own.algebraic.values() if plain else self.found.algebraic)
        return root(lambda unknown: residual(time, state, unknown, regime.pieces, regime.modes), regime.guess)

    def value(self, formulas: Iterable[Formula], time: Scalar, state: Vector, regime: _Regime, **how: bool) -> Vector:
        listed, plain = tuple(formulas), how.pop("plain", False)
        needs_root = bool(set(names_in(listed)) & set(self.own.algebraic))
        solved = self.solved(time, state, regime, plain) if needs_root else regime.guess
        return self.evaluator(listed, **how)(time, state, solved, regime.pieces, regime.modes)

    def rates(self, time: Scalar, state: State, regime: _Regime) -> State:
        if not self.as_scalars:
            return (self.value(self.found.rates, time, state[0], regime, combined=True),)
        known = {**self.values.at(time, regime.pieces), **dict(zip(self.own.rates, state, strict=True)), "time": time}
        return tuple(each.evaluate(known, jnp) + jnp.zeros_like(time) for each in self._folded)

    def gaps(self, time: Scalar, state: State, regime: _Regime) -> Vector:
        gaps = self.found.switches.gaps
        return self.value((each.distance for each in gaps), time, self.packed(state), regime) if gaps else jnp.zeros(0)

    def due(self, regime: _Regime) -> Vector:
        ringing = jnp.where(regime.rung + 0.5 < self.count, self.first + regime.rung * self.period, NEVER)
        return jnp.append(self.values.ends(regime.pieces), ringing)

    def happen(self, event: Array, gaps: Vector, time: Scalar, state: State, regime: _Regime) -> tuple[State, _Regime]:
        own, now, watched = self.own, self.packed(state), self.found.switches.gaps
        sizes = np.cumsum([len(regime.pieces), len(regime.rung), len(watched)])
        pieces, rung, closed = jnp.split(np.arange(sizes[-1]) == event, sizes[:-1])
        modes, solved = regime.modes, self.solved(time, now, regime)
        if watched:
            places, moves = np.array([(each.mode, each.move) for each in watched]).T[..., None]
            counts = 1 + jnp.floor(jnp.maximum(-gaps, 0.0))[:, None]
            moved = jnp.where(moves == 0, 1 - 2 * modes[None], moves * counts)
            modes += jnp.where(closed[:, None] & (places == np.arange(len(modes))), moved, 0.0).sum(axis=0)
        after = now
        for place, changes in enumerate(own.sets):
            fires = (rung & (np.array(own.clocked, int) == place)).any()
            for gap in (gap for gap, each in self.found.triggers.items() if each == place):
                fires |= closed[gap] & (modes[watched[gap].mode] == 1)
            formulas = (changes.get(name) or Formula.of(name) for name in own.rates)
            after = jnp.where(fires, self.evaluator(formulas)(time, now, solved, regime.pieces, modes), after)
        guess = jnp.where(jnp.isfinite(solved), jax.lax.stop_gradient(solved), regime.guess)
        return self.unpacked(after) if own.sets else state, _Regime(
            regime.pieces + pieces, regime.rung + rung, modes, guess
        )

    def remembered(self, regime: _Regime) -> Vector:
        return regime.guess


def solve_switching(
    equations: Equations, followed: tuple[str, ...], values: Values, compact: bool, tolerance: Any, max_steps: Any
) -> Prediction:
    system = _System(equations, followed, values, compact)
    own, zero, times = system.own, jnp.zeros(()), values["time"]
    state, guess = jnp.split(system.at_start(own.initial.values()), [len(own.rates)])
    pieces, starts = jnp.zeros(len(system.values.profiles), int), system.found.switches.starts
    regime = _Regime(pieces, jnp.zeros(len(own.clocks)), jnp.zeros(len(starts)), jax.lax.stop_gradient(guess))
    if equations.steady is not None:
        changed = dict(zip(own.steady, system.at_start(own.steady.values()), strict=True))
        before = _System(equations, (), {**values, **changed})
        state = steady_state(lambda each: before.value(own.rates.values(), zero, each, regime, plain=True), state)
    solved = jax.lax.stop_gradient(system.solved(zero, state, regime, plain=True))
    has_root = jnp.isfinite(solved).all() & (jnp.isfinite(state).all() | (equations.steady is None))
    modes = system.evaluator(starts)(zero, state, solved, pieces, regime.modes) if starts else regime.modes
    regime = regime._replace(modes=jax.lax.stop_gradient(modes), guess=solved)

    sound = (system.first >= 0).all() & (system.period > 0).all()
    status = require(has_root, Status.NO_ROOT, require(sound, Status.OUT_OF_RANGE))
    steps, may_rest = jnp.where(status == Status.OK.value, max_steps, 0), "time" in names_in(own.rates.values())
    states, guesses, ended = integrate_with_events(
        system, system.unpacked(state), regime, times, tolerance, steps, may_rest=may_rest, compact=compact
    )

    def responses(time: Scalar, state: Vector, guess: Vector) -> Vector:
        at = jnp.array([each.piece(time) for each in system.values.profiles.values()], int)
        return system.value(own.outputs.values(), time, state, regime._replace(pieces=at, guess=guess), plain=True)

    found = jnp.unstack(jax.vmap(responses)(times, system.packed(states, 1), guesses), axis=1)
    return Prediction(dict(zip(own.outputs, found, strict=True)), jnp.where(status == Status.OK.value, ended, status))
