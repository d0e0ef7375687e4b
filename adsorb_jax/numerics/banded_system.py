"""Stiff systems with a banded Jacobian, such as a mesh in one dimension, solved onto sample times.

A stock implicit solver under `vmap` factorises dense matrices and is slower than CVODES. Here `vmap` adds lanes
to one march, and a derivative adds a column to it for each input that varies. The result is linear in those
inputs' changes, so JAX can also run it in reverse.
"""

import abc
import dataclasses
from collections.abc import Callable, Mapping
from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from adsorb_jax.numerics.banded import Columns, Rows
from adsorb_jax.numerics.kernels import Kernels, for_wide_work
from adsorb_jax.numerics.legs import AbstractLeggedStack, march_in_legs
from adsorb_jax.numerics.rosenbrock_w import AbstractStack, InitialState, march

Inputs = Mapping[str, Float[Array, ""]]
Times = Float[Array, " samples"]


class AbstractBandedSystem(abc.ABC):
    """Rates that depend on nearby rows of the state, and not on time. Make a subclass a frozen dataclass.

    `start` sees one solve. `rates` and `record` see many: the state, and every constant and hint, is a matrix with a
    column for each. A constant that was a scalar has one row, so that plain broadcasting works.
    """

    @property
    def bands(self) -> tuple[int, int]:
        """How many rows before and after its own a rate depends on."""
        return 1, 1

    @abc.abstractmethod
    def start(self, inputs: Inputs) -> InitialState:
        """Everything that is to be differentiated must come from `inputs`."""

    @abc.abstractmethod
    def rates(self, state: Rows, constants: Any, hint: Any) -> tuple[Rows, Any]:
        """The state's rate of change, and the hint for the next call."""

    def record(self, state: Rows, constants: Any) -> Float[Array, "kept lanes"]:
        """What to keep of the state at each sample."""
        return state

    @property
    def legs(self) -> int:
        """If above zero, a solve is so many legs, each one unit of time long, with a record at the end of each."""
        return 0

    def next_leg(self, state: Rows, constants: Any, leg: Int[Array, ""]) -> tuple[Rows, Any]:
        """The state after whatever happens as a leg begins, and its constants, from those that `start` gave."""
        return state, constants


class Trajectory(NamedTuple):
    records: Float[Array, "samples kept"]
    reached: Bool[Array, ""]  # whether every sample was; if not, the records mean nothing
    steps: Int[Array, ""]  # attempted


@dataclasses.dataclass(frozen=True)
class _Plain(AbstractLeggedStack):
    system: AbstractBandedSystem

    @property
    def bands(self) -> tuple[int, int]:
        return self.system.bands

    def start(self, inputs: Inputs) -> InitialState:
        start = self.system.start(inputs)
        return start._replace(state=start.state[None])

    def rates(self, state: Columns, constants: Any, hint: Any) -> tuple[Columns, Any]:
        rates, hint = self.system.rates(state[0], constants, hint)
        return rates[None], hint

    def first_rates(self, state: Rows, constants: Any, hint: Any) -> tuple[Rows, Any]:
        return self.system.rates(state, constants, hint)

    def record(self, state: Columns, constants: Any) -> Array:
        return self.system.record(state[0], constants)[None]

    @property
    def legs(self) -> int:
        return self.system.legs

    def next_leg(self, state: Columns, constants: Any, leg: Array) -> tuple[Columns, Any]:
        rows, own = self.system.next_leg(state[0], constants, leg)
        return rows[None], own


def _size(value: Array) -> Array:
    """Derivatives are taken for a relative change in each input, so that one tolerance suits them all."""
    return jnp.where(value == 0, 1.0, value)


def _joined(value: Array, changes: Array) -> Array:
    # Fused with its neighbours, joining stops them using vector instructions.
    if for_wide_work.value:
        joined = jax.lax.dynamic_update_index_in_dim(Kernels.padded(changes, 1, 0), value, 0, 0)
    else:
        joined = jnp.concatenate(jax.lax.optimization_barrier([value[None], changes]))
    return jax.lax.optimization_barrier(joined).reshape(-1, *value.shape[1:])


@dataclasses.dataclass(frozen=True)
class _Differentiated(AbstractLeggedStack):
    """Another stack's columns, then their derivatives by each of `names`, and last by a stretch of time."""

    inner: AbstractLeggedStack
    names: tuple[str, ...]
    by_time: bool

    @property
    def bands(self) -> tuple[int, int]:
        return self.inner.bands

    @property
    def directions(self) -> int:
        return len(self.names) + self.by_time

    def start(self, inputs: Inputs) -> InitialState:
        def moved(shares: Array) -> InitialState:
            changed = {name: inputs[name] + shares[i] * _size(inputs[name]) for i, name in enumerate(self.names)}
            start = self.inner.start({**inputs, **changed})
            return jax.tree.map(lambda each: jnp.atleast_1d(jnp.asarray(each, float)), start)

        still, each_way = jnp.zeros(self.directions), jnp.eye(self.directions)
        start, changes = jax.vmap(lambda way: jax.jvp(moved, (still,), (way,)), out_axes=(None, 0))(each_way)
        return start._replace(state=_joined(start.state, changes.state), constants=(start.constants, changes.constants))

    def _along(self, function: Callable[..., Any], state: Columns, constants: Any) -> tuple[Array, Array, Any]:
        blocks = state.reshape(1 + self.directions, -1, *state.shape[1:])
        along = partial(jax.jvp, function, (blocks[0], constants[0]), has_aux=True)
        return jax.vmap(along, out_axes=(None, 0, None))((blocks[1:], constants[1]))

    def rates(self, state: Columns, constants: Any, hint: Any) -> tuple[Columns, Any]:
        rates, changes, hint = self._along(partial(self.inner.rates, hint=hint), state, constants)
        if self.by_time:
            is_last = (jnp.arange(self.directions) == len(self.names))[:, None, None, None]
            changes = changes + jnp.where(is_last, rates[None], 0.0)
        return _joined(rates, changes), hint

    def first_rates(self, state: Rows, constants: Any, hint: Any) -> tuple[Rows, Any]:
        return self.inner.first_rates(state, constants[0], hint)

    def record(self, state: Columns, constants: Any) -> Array:
        return _joined(*self._along(lambda *both: (self.inner.record(*both), ()), state, constants)[:2])

    @property
    def legs(self) -> int:
        return self.inner.legs

    def next_leg(self, state: Columns, constants: Any, leg: Array) -> tuple[Columns, Any]:
        blocks = state.reshape(1 + self.directions, -1, *state.shape[1:])
        along = partial(jax.jvp, partial(self.inner.next_leg, leg=leg), (blocks[0], constants[0]))
        (state, own), (changes, of_own) = jax.vmap(along, out_axes=(None, 0))((blocks[1:], constants[1]))
        return _joined(state, changes), (own, of_own)


@lru_cache(maxsize=256)
def _in_lanes(stack: AbstractLeggedStack, tolerance: float, max_steps: int) -> Callable[..., Any]:
    """The march as a function whose every `vmap` lengthens the one axis of lanes."""
    marching = jax.custom_batching.custom_vmap(
        jax.jit(partial(march_in_legs if stack.legs else march, stack, tolerance, max_steps))
    )

    @marching.def_vmap
    def _with_more_lanes(size: int, batched: Any, *arguments: Any) -> Any:
        def merged(each: Array, is_batched: bool) -> Array:
            whole = each if is_batched else jnp.broadcast_to(each, (size, *each.shape))
            return whole.reshape(-1, *whole.shape[2:])

        found = marching(*jax.tree.map(merged, list(arguments), list(batched)))
        return tuple(each.reshape(size, -1, *each.shape[1:]) for each in found), (True,) * len(found)

    return marching


@partial(jax.custom_jvp, nondiff_argnums=(0, 1, 2))
def _solve(
    stack: AbstractLeggedStack, tolerance: float, max_steps: int, inputs: Inputs, times: Times
) -> tuple[Array, Array]:
    """The records, and the steps attempted: negative if they did not get there."""
    one_lane = jax.tree.map(lambda each: each[None], (inputs, times))
    records, reached, steps = _in_lanes(stack, tolerance, max_steps)(*one_lane)
    return records[0], jnp.where(reached, steps, -1.0 - steps)[0].astype(float)


def _first_slope(stack: AbstractStack, inputs: Inputs) -> Array:
    """The records' rate of change at time 0, where a stretch of time changes nothing."""
    start = jax.tree.map(lambda each: jnp.atleast_1d(jnp.asarray(each, float))[..., None], stack.start(inputs))
    rates, _ = stack.rates(start.state, start.constants, start.hint)
    return jax.jvp(lambda state: stack.record(state, start.constants), (start.state,), (rates,))[1][..., 0]


@partial(_solve.defjvp, symbolic_zeros=True)
def _derivative(stack: AbstractLeggedStack, tolerance: float, max_steps: int, primals: Any, tangents: Any) -> Any:
    (inputs, times), (changes, delays) = primals, tangents
    names = tuple(name for name, change in changes.items() if not isinstance(change, SymbolicZero))
    wider = _Differentiated(stack, names, by_time=not isinstance(delays, SymbolicZero))
    stacked, steps = _solve(wider, tolerance, max_steps, inputs, times)
    records, *slopes = jnp.split(stacked, 1 + wider.directions, axis=1)
    change = sum(slope * (changes[name] / _size(inputs[name])) for name, slope in zip(names, slopes, strict=False))
    if wider.by_time:
        when = times[:, None, None]
        speed = jnp.where(when == 0, _first_slope(stack, inputs)[None], slopes[-1] / _size(when))
        change = change + speed * delays[:, None, None]
    return (records, steps), (change, jnp.zeros_like(steps))


def integrate_banded(
    system: AbstractBandedSystem, inputs: Mapping[str, ArrayLike], times: ArrayLike, tolerance: float, max_steps: int
) -> Trajectory:
    """Solve from time 0, for scalar `inputs`. It can be differentiated by them and by `times`, in any mode and order.

    Each step's weighted error stays below `tolerance`, and that of each derivative taken is watched too. A system
    with `legs` has a record for each, and its `times` are not used.
    """
    scalars = {name: jnp.asarray(value, float) for name, value in inputs.items()}
    records, steps = _solve(_Plain(system), tolerance, max_steps, scalars, jnp.asarray(times, float))
    return Trajectory(records[:, 0], steps >= 0, jnp.where(steps >= 0, steps, -1 - steps).astype(jnp.int32))
