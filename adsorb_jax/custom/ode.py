"""The `ode` kind."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from adsorb_jax.custom.base import AbstractCustomModel, Named, formulas, names_in
from adsorb_jax.errors import InputError, listing
from adsorb_jax.model.base import Option, Prediction, Values
from adsorb_jax.model.formula import Formula
from adsorb_jax.model.formula_system import formula_system
from adsorb_jax.numerics.kernels import Kernels
from adsorb_jax.numerics.ode import MOST_INPUTS, MOST_STATES, integrate
from adsorb_jax.numerics.status import Accuracy, Status, require
from adsorb_jax.numerics.steppers import Rates, State

_TOLERANCES, _MOST_STEPS = (4e-3, 1e-9), (1000, 20_000)  # to screen, and in full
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
    (Steinebach 2023) if the system proves stiff. The rates must be smooth.
    """

    options: ClassVar[Mapping[str, Option]] = {
        "initial": Option("each state at time 0: a number or a formula"),
        "rates": Option("each state's rate of change, as a formula"),
        "responses": Option("formulas of the states; by default, the states themselves", required=False),
        "solver": Option("a diffrax solver, in place of the automatic one", lambda: _DIFFRAX_SOLVERS, required=False),
    }
    axis: ClassVar[str] = "time"
    kernel_lanes: ClassVar[int] = 1
    runtime_accuracy: ClassVar[bool] = True

    initial: Named = eqx.field(static=True)
    rates: Named = eqx.field(static=True)
    outputs: Named = eqx.field(static=True)
    solver: str | None = eqx.field(static=True, default=None)
    as_scalars: bool = eqx.field(static=True, default=False, kw_only=True)
    compact: bool = eqx.field(static=True, default=False, kw_only=True)  # type: ignore[misc]

    @classmethod
    def from_options(cls, **options: Any) -> "Ode":
        initial, rates = dict(formulas("initial", options["initial"])), formulas("rates", options["rates"])
        states = list(dict(rates))
        if unmatched := sorted(set(initial) ^ set(states)):
            raise InputError(f"`initial` and `rates` must name the same states, but only one has {listing(unmatched)}.")
        if len(states) > MOST_STATES:
            raise InputError(
                f"there are {len(states):,} states, and at most {MOST_STATES} are solved. Lump some together."
            )
        if "time" in states:
            raise InputError("'time' is the axis, and cannot be a state. Rename the state.")
        start = tuple((name, initial[name]) for name in states)
        for name in (name for name in names_in(start) if name in [*states, "time"]):
            raise InputError(f"`initial` uses '{name}', which changes with time. Use another name, such as {name}0.")
        outputs = formulas("responses", options.get("responses", {name: f"`{name}`" for name in states}))
        model = cls(start, rates, outputs, options.get("solver"))
        if (count := len(model.names[0])) > MOST_INPUTS:
            raise InputError(
                f"the formulas have {count:,} inputs, and may have {MOST_INPUTS:,}. Write some as numbers."
            )
        for name in set(model.names[0]) & set(model.names[1]):
            raise InputError(f"'{name}' is both a response and an input of the formulas. Rename one.")
        return model

    def for_sweeps(self) -> "Ode":
        as_scalars = not self.solver and Kernels.suits_scalars(len(self.rates))
        return dataclasses.replace(
            self, as_scalars=as_scalars, compact=as_scalars and Kernels.can_hold(len(self.rates))
        )

    @property
    def chunk(self) -> int:  # type: ignore[override]
        return 4096 if Kernels.suits_scalars(len(self.rates)) else 16

    @property
    def names(self) -> tuple[list[str], list[str]]:
        used = names_in(self.initial, self.rates, self.outputs)
        varying = {"time", *dict(self.rates)}
        return ["time", *(name for name in used if name not in varying)], list(dict(self.outputs))

    @property
    def equation(self) -> str:
        parts = [f"d{name}/dtime = {text}" for name, text in self.rates]
        parts += [f"{name}(0) = {text}" for name, text in self.initial]
        return "; ".join(parts + [f"{name} = {text}" for name, text in self.outputs if text != f"`{name}`"])

    @property
    def hidden(self) -> list[str]:
        return [f"state {name}" for name, _ in self.rates]

    def balances(self, values: Values) -> list[tuple[Any, Any, float]]:
        """A state changes by its own size in the time of the data, and may end far from where it began."""
        known = {**values, **{name: values[f"state {name}"] for name, _ in self.rates}}

        def value(text: str) -> Any:
            return Formula.parse(text).evaluate(known, jnp)

        if len(self.rates) > _MOST_STATES_BALANCED:
            return []
        return [
            *((value(text), known[name] / values["time"], 1.0) for name, text in self.rates),
            *((value(text), known[name], 0.3) for name, text in self.initial),
            *((value(text), values[name], 3.0) for name, text in self.outputs),
        ]

    def _solved_as_scalars(self, constants: Values, times: Array, *limits: Any) -> tuple[Sequence[Array], Array]:
        def prepared(table: Named) -> Rates:
            # Rate constants are worked out once here, not at every stage of every step.
            parts = [Formula.parse(text).given(constants, jnp) for _, text in table]

            def evaluate(time: Array, state: State) -> State:
                known = {"time": time, **dict(zip(dict(self.rates), state, strict=False))}
                return tuple(each.evaluate(known, jnp) + jnp.zeros_like(time) for each in parts)

            return evaluate

        initial = prepared(self.initial)(jnp.zeros(()), ())
        states, reached = integrate(prepared(self.rates), initial, times, *limits, compact=self.compact)
        return prepared(self.outputs)(times, states), reached

    def _solved_as_a_vector(self, constants: Values, times: Array, *limits: Any) -> tuple[Sequence[Array], Array]:
        def prepared(table: Named) -> Rates:
            written = formula_system(tuple(dict(table).values()), (*dict(self.rates), "time"))
            system = written.given(constants, np.eye(len(table)) if table is self.rates else None)
            if "time" in names_in(table):
                return lambda time, state: (system(jnp.append(state[0], time)),)
            return lambda _, state: (system(state[0]),)

        (initial,) = prepared(self.initial)(jnp.zeros(()), (jnp.zeros(0),))
        if self.solver:
            states, reached = _with_diffrax(self.solver, prepared(self.rates), initial, times, limits[0])
        else:
            (states,), reached = integrate(prepared(self.rates), (initial,), times, *limits)
        return jnp.unstack(jax.vmap(prepared(self.outputs))(times, (states,))[0], axis=1), reached

    def solve(self, values: Values, accuracy: Accuracy) -> Prediction:
        constants, times = {name: value for name, value in values.items() if name != "time"}, values["time"]
        solve = self._solved_as_scalars if self.as_scalars else self._solved_as_a_vector
        responses, reached = solve(constants, times, accuracy.pick(*_TOLERANCES), accuracy.pick(*_MOST_STEPS))
        in_order = require(jnp.all(jnp.diff(times, prepend=0.0) >= 0), Status.OUT_OF_RANGE)
        return Prediction(
            dict(zip(dict(self.outputs), responses, strict=True)), require(reached, Status.SOLVER_FAILED, in_order)
        )
