"""The `ode` kind."""

import dataclasses
from collections.abc import Mapping
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array

from adsorb_jax.custom.base import AbstractCustomModel, Named, formulas, names_in
from adsorb_jax.errors import InputError, listing
from adsorb_jax.model.base import Option, Prediction, Values
from adsorb_jax.model.formula import Formula
from adsorb_jax.numerics.kernels import Kernels
from adsorb_jax.numerics.ode import integrate
from adsorb_jax.numerics.status import Accuracy, Status, require
from adsorb_jax.numerics.steppers import Rates, State

_TOLERANCE = {Accuracy.SCREEN: 4e-3, Accuracy.FULL: 1e-9}
_MOST_STEPS = {Accuracy.SCREEN: 1000, Accuracy.FULL: 20_000}
_DIFFRAX_SOLVERS = ("Tsit5", "Dopri5", "Dopri8", "Kvaerno3", "Kvaerno5")


def _with_diffrax(solver: str, rates: Rates, initial: State, times: Array, tolerance: float) -> tuple[State, Array]:
    import diffrax  # a second to import, and seldom asked for

    scale = jnp.max(jnp.abs(jnp.stack(initial)))
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(lambda time, state, _: jnp.stack(rates(jnp.asarray(time), tuple(state)))),
        getattr(diffrax, solver)(),
        t0=0.0,
        t1=times[-1],
        dt0=None,
        y0=jnp.stack(initial),
        saveat=diffrax.SaveAt(ts=times),
        stepsize_controller=diffrax.PIDController(tolerance, 1e-5 * tolerance * jnp.where(scale > 0, scale, 1.0)),
        adjoint=diffrax.ForwardMode(),
        max_steps=100_000,
        throw=False,
    )
    return tuple(jnp.asarray(solution.ys).T), jnp.asarray(solution.result == diffrax.RESULTS.successful)


class Ode(AbstractCustomModel):
    """States that change with time at rates written as formulas."""

    options: ClassVar[Mapping[str, Option]] = {
        "initial": Option("each state at time 0: a number or a formula"),
        "rates": Option("each state's rate of change, as a formula"),
        "responses": Option("formulas of the states; by default, the states themselves", required=False),
        "solver": Option("a diffrax solver, in place of the automatic one", lambda: _DIFFRAX_SOLVERS, required=False),
    }
    axis: ClassVar[str] = "time"
    chunk: ClassVar[int] = 4096

    initial: Named = eqx.field(static=True)
    rates: Named = eqx.field(static=True)
    outputs: Named = eqx.field(static=True)
    solver: str | None = eqx.field(static=True, default=None)
    compact: bool = eqx.field(static=True, default=False, kw_only=True)  # type: ignore[misc]

    @classmethod
    def from_options(cls, **options: Any) -> "Ode":
        initial, rates = dict(formulas("initial", options["initial"])), formulas("rates", options["rates"])
        states = list(dict(rates))
        if unmatched := sorted(set(initial) ^ set(states)):
            raise InputError(f"`initial` and `rates` must name the same states, but only one has {listing(unmatched)}.")
        if "time" in states:
            raise InputError("'time' is the axis, and cannot be a state. Rename the state.")
        start = tuple((name, initial[name]) for name in states)
        for name in (name for name in names_in(start) if name in [*states, "time"]):
            raise InputError(f"`initial` uses '{name}', which changes with time. Use another name, such as {name}0.")
        outputs = formulas("responses", options.get("responses", {name: f"`{name}`" for name in states}))
        model = cls(start, rates, outputs, options.get("solver"))
        for name in set(model.names[0]) & set(model.names[1]):
            raise InputError(f"'{name}' is both a response and an input of the formulas. Rename one.")
        return model

    def for_sweeps(self) -> "Ode":
        return dataclasses.replace(self, compact=not self.solver and Kernels.can_hold(len(self.rates)))

    @property
    def names(self) -> tuple[list[str], list[str]]:
        used = names_in(self.initial, self.rates, self.outputs)
        return ["time", *(name for name in used if name not in {"time", *dict(self.rates)})], list(dict(self.outputs))

    @property
    def equation(self) -> str:
        parts = [f"d{name}/dtime = {text}" for name, text in self.rates]
        parts += [f"{name}(0) = {text}" for name, text in self.initial]
        return "; ".join(parts + [f"{name} = {text}" for name, text in self.outputs if text != f"`{name}`"])

    def solve(self, values: Values, accuracy: Accuracy) -> Prediction:
        constants = {name: value for name, value in values.items() if name != "time"}

        def prepared(table: Named) -> Rates:
            # Rate constants are worked out once here, not at every stage of every step.
            parts = [Formula.parse(text).given(constants, jnp) for _, text in table]

            def evaluate(time: Array, state: State) -> State:
                known = {"time": time, **dict(zip(dict(self.rates), state, strict=False))}
                return tuple(each.evaluate(known, jnp) + jnp.zeros_like(time) for each in parts)

            return evaluate

        times, rates, initial = values["time"], prepared(self.rates), prepared(self.initial)(jnp.zeros(()), ())
        if self.solver:
            states, reached = _with_diffrax(self.solver, rates, initial, times, _TOLERANCE[accuracy])
        else:
            states, reached = integrate(
                rates, initial, times, _TOLERANCE[accuracy], _MOST_STEPS[accuracy], compact=self.compact
            )
        responses = dict(zip(dict(self.outputs), prepared(self.outputs)(times, states), strict=True))
        in_order = require(jnp.all(jnp.diff(times, prepend=0.0) >= 0), Status.OUT_OF_RANGE)
        return Prediction(responses, require(reached, Status.SOLVER_FAILED, in_order))
