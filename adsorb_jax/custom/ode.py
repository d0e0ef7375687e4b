"""The `ode` kind."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from adsorb_jax.custom.base import DEFINE, AbstractCustomModel, names_in
from adsorb_jax.custom.equations import Equations, Table, equations_of, parsed
from adsorb_jax.custom.switching import solve_switching, switched
from adsorb_jax.errors import InputError
from adsorb_jax.model.base import Option, Prediction, Values
from adsorb_jax.model.formula import Formula
from adsorb_jax.model.formula_system import formula_system
from adsorb_jax.model.quantity import Domain, Quantity
from adsorb_jax.numerics.kernels import Kernels
from adsorb_jax.numerics.ode import integrate
from adsorb_jax.numerics.status import Accuracy, Status, require
from adsorb_jax.numerics.steppers import Rates, State

_TOLERANCES, _MOST_STEPS = (4e-3, 1e-9), (1000, 20_000)  # to screen, and in full
_TOLERANCES_WITH_EVENTS = 1e-4, 1e-9  # an error moves every later event
_MOST_STATES_BALANCED = 50  # more take longer to trace than a fit's other starts do to try
_DIFFRAX_SOLVERS = ("Tsit5", "Dopri5", "Dopri8", "Kvaerno3", "Kvaerno5")


def _with_diffrax(solver: str, rates: Rates, initial: Array, times: Array, tolerance: Any) -> tuple[Array, Array]:
    import diffrax  # a second to import, and seldom asked for

    scale = jnp.max(jnp.abs(initial))
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(lambda time, state, _: rates(jnp.asarray(time), (state,))[0]),
        getattr(diffrax, solver)(),
        t0=0.0,
        t1=times[-1],
        dt0=None,
        y0=initial,
        saveat=diffrax.SaveAt(ts=times),
        stepsize_controller=diffrax.PIDController(tolerance, 1e-5 * tolerance * jnp.where(scale > 0, scale, 1.0)),
        adjoint=diffrax.ForwardMode(),
        max_steps=100_000,
        throw=False,
    )
    return jnp.asarray(solution.ys), jnp.asarray(solution.result == diffrax.RESULTS.successful)


class Ode(AbstractCustomModel):
    """States that change with time at rates written as formulas: dy/dtime = f(time, y), from y(0).

    It starts with the explicit 5(4) pair of Dormand and Prince (1980), and turns to the Rosenbrock method Rodas5P
    (Steinebach 2023) if the system proves stiff. It stops at every event, and wherever a profile or a formula switches.
    Algebraic equations must be of index 1.
    """

    options: ClassVar[Mapping[str, Option]] = {
        "initial": Option("each state at time 0: a number or a formula"),
        "rates": Option("each state's rate of change, as a formula"),
        "responses": Option("formulas of the states; by default, the states themselves", required=False),
        "define": DEFINE,
        "algebraic": Option("by variable, a formula that is held at zero; `initial` has its guess", required=False),
        "steady_start": Option("the inputs under which the run is steady before time 0", required=False),
        "events": Option("a list of tables, each with `set`, and `at` (`every`, `count`) or `when`", required=False),
        "solver": Option("a diffrax solver, in place of the automatic one", lambda: _DIFFRAX_SOLVERS, required=False),
    }
    axis: ClassVar[str] = "time"
    runtime_accuracy: ClassVar[bool] = True

    equations: Equations = eqx.field(static=True)
    solver: str | None = eqx.field(static=True, default=None)
    followed: tuple[str, ...] = eqx.field(static=True, default=(), kw_only=True)  # type: ignore[misc]
    as_scalars: bool = eqx.field(static=True, default=False, kw_only=True)
    compact: bool = eqx.field(static=True, default=False, kw_only=True)  # type: ignore[misc]

    @classmethod
    def from_options(cls, **options: Any) -> "Ode":
        for key in (key for key in ("algebraic", "steady_start", "events") if key in options and "solver" in options):
            raise InputError(f"only the automatic solver can take `{key}`. Remove `solver`.")
        return cls(equations_of(options), options.get("solver"))

    def following(self, shapes: Mapping[str, str]) -> "Ode":
        if self.solver:
            raise InputError("a `solver` of diffrax cannot follow a profile, though the automatic one can.")
        for name in (n for clock in parsed(self.equations).clocks for e in clock for n in e.names if n in shapes):
            raise InputError(f"the time of an event cannot follow a profile, as '{name}' would.")
        return dataclasses.replace(self, followed=tuple(shapes))

    @property
    def switches(self) -> bool:
        """Whether a run is more than smooth rates from a given start."""
        return bool(self.followed) or self._has_events

    @property
    def _has_events(self) -> bool:
        own = self.equations
        return bool(own.events or own.algebraic or own.steady is not None or switched(own, self.followed).switches.gaps)

    @property
    def rates(self) -> Table:
        return parsed(self.equations).rates

    def for_sweeps(self) -> "Ode":
        if self.switches:
            return self.solver_form(0)
        as_scalars = not self.solver and Kernels.suits_scalars(len(self.rates))
        return dataclasses.replace(
            self, as_scalars=as_scalars, compact=as_scalars and Kernels.can_hold(len(self.rates))
        )

    def solver_form(self, number: int) -> "Ode":
        """With profiles, a compact loop compiles as soon as the other, and solves sixteen runs in the time of one.

        XLA aborts on some compact loops with events or switches, so those keep the other.
        """
        if self.compact or not self.followed or self._has_events or not Kernels.can_hold(len(self.rates)):
            return self
        return dataclasses.replace(self, as_scalars=True, compact=True)

    @property
    def kernel_lanes(self) -> int:  # type: ignore[override]
        return 16 if self.compact else 8 if self.switches and Kernels.suits_scalars(len(self.rates)) else 1

    @property
    def chunk(self) -> int:  # type: ignore[override]
        return 16 if not Kernels.suits_scalars(len(self.rates)) else 256 if self._has_events else 4096

    @property
    def names(self) -> tuple[list[str], list[str]]:
        own = parsed(self.equations)
        return ["time", *own.inputs], list(own.outputs)

    @property
    def quantities(self) -> tuple[Quantity, ...]:
        """A name that is an event's time or period is converted to the unit of time, as a profile's is."""
        clocks, unit = parsed(self.equations).clocks, dict(self.units).get("time", "")
        times = {each.tree for clock in clocks for each in clock[:2] if isinstance(each.tree, str)}
        return tuple(
            Quantity(each.name, unit, "of an event", Domain.NON_NEGATIVE, follows_data=True)
            if each.name in times
            else each
            for each in super().quantities
        )

    @property
    def equation(self) -> str:
        return self.equations.text

    @property
    def hidden(self) -> list[str]:
        return [f"state {name}" for name, _ in self.equations.initial]

    def balances(self, values: Values) -> list[tuple[Any, Any, float]]:
        """A state changes by its own size in the time of the data, and may end far from where it began."""
        own = parsed(self.equations)
        known = {**values, **{name: values[f"state {name}"] for name in own.initial}}

        def value(formula: Formula) -> Any:
            return formula.evaluate(known, jnp)

        if len(own.rates) > _MOST_STATES_BALANCED:
            return []
        # A formula that is set beside itself still says that the terms of its sums are alike.
        alone = [value(each) for each in (*own.algebraic.values(), *own.conditions.values())]
        return [
            *((value(each), known[name] / values["time"], 1.0) for name, each in own.rates.items()),
            *((value(each), known[name], 0.3) for table in (own.initial, *own.sets) for name, each in table.items()),
            *((value(each), values[name], 3.0) for name, each in own.outputs.items()),
            *((value(each), values["time"] / 2, 1.0) for clock in own.clocks for each in clock[:2] if each.names),
            *((each, each, 1.0) for each in alone),
        ]

    def _solved_as_scalars(self, constants: Values, times: Array, *limits: Any) -> tuple[Sequence[Array], Array]:
        own = parsed(self.equations)

        def given(table: Table) -> list[Formula]:
            return [each.given(constants, jnp) for each in table.values()]

        def as_rates(parts: list[Formula]) -> Rates:
            def evaluate(time: Array, state: State) -> State:
                known = {"time": time, **dict(zip(own.rates, state, strict=False))}
                return tuple(each.evaluate(known, jnp) + jnp.zeros_like(time) for each in parts)

            return evaluate

        def settled() -> tuple[State, list[Any]]:
            return as_rates(given(own.initial))(jnp.zeros(()), ()), [each.tree for each in given(own.rates)]

        # Rate constants are worked out once here, not at every stage of every step.
        initial, trees = Kernels(self.compact).together(settled)
        rates = as_rates([Formula("", (), tree) for tree in trees])
        states, reached = integrate(rates, initial, times, *limits, compact=self.compact)
        return as_rates(given(own.outputs))(times, states), reached

    def _solved_as_a_vector(self, constants: Values, times: Array, *limits: Any) -> tuple[Sequence[Array], Array]:
        own = parsed(self.equations)

        def prepared(table: Table) -> Rates:
            written = formula_system(tuple(table.values()), (*own.rates, "time"))
            system = written.given(constants, np.eye(len(table)) if table is own.rates else None)
            if "time" in names_in(table.values()):
                return lambda time, state: (system(jnp.append(state[0], time)),)
            return lambda _, state: (system(state[0]),)

        (initial,) = prepared(own.initial)(jnp.zeros(()), (jnp.zeros(0),))
        if self.solver:
            states, reached = _with_diffrax(self.solver, prepared(own.rates), initial, times, limits[0])
        else:
            (states,), reached = integrate(prepared(own.rates), (initial,), times, *limits)
        return jnp.unstack(jax.vmap(prepared(own.outputs))(times, (states,))[0], axis=1), reached

    def solve(self, values: Values, accuracy: Accuracy) -> Prediction:
        tolerances = _TOLERANCES_WITH_EVENTS if self.switches else _TOLERANCES
        limits = accuracy.pick(*tolerances), accuracy.pick(*_MOST_STEPS)
        if self.switches:
            return solve_switching(self.equations, self.followed, values, self.compact, *limits)
        constants, times = {name: value for name, value in values.items() if name != "time"}, values["time"]
        solve = self._solved_as_scalars if self.as_scalars else self._solved_as_a_vector
        responses, reached = solve(constants, times, *limits)
        in_order = require(jnp.all(jnp.diff(times, prepend=0.0) >= 0), Status.OUT_OF_RANGE)
        return Prediction(
            dict(zip(self.names[1], responses, strict=True)), require(reached, Status.SOLVER_FAILED, in_order)
        )
