"""Adaptive integration by extrapolating a stable first-order step to a step of no length.

Transfer makes these equations stiff, but each amount can be solved for implicitly by one division. So no Jacobian
is needed, a state may be a whole distribution, and a stiff batch costs little more than a mild one.
"""

import math
from collections.abc import Callable
from functools import partial
from itertools import islice
from operator import itemgetter
from typing import Any, Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from adsorb_jax.toolkit import Kernels, StepController
from kinetics.polymerization.steps import Scalar

State = TypeVar("State")
Seen = TypeVar("Seen")


class Control(NamedTuple):
    order: int
    tolerance: float
    most_steps: int  # beside those that land on a sample
    kernels: Kernels = Kernels()  # if compact, `stride` runs twice as fast and takes twice as long to compile


class System(NamedTuple, Generic[State]):
    initial: State
    advance: Callable[[State, Scalar], State]  # by a step of time
    relative_error: Callable[[State, State], Scalar]  # of a state, given the error in it


class _March(NamedTuple, Generic[State]):
    time: Scalar
    state: State
    size: Scalar
    steps: Int[Array, ""]  # still allowed
    arrived: Bool[Array, ""]


def first_sample(times: Float[Array, " samples"]) -> Scalar:
    """The earliest time after the start."""
    return jax.lax.stop_gradient(jnp.min(jnp.where(times > 0, times, jnp.maximum(times[-1], 1e-30))))


def _rows(order: int) -> list[tuple[int, float, float]]:
    """Each number of substeps, its result's weight in the limit, and its weight in that limit's error."""

    def weight(count: int, fewest: int) -> float:
        others = (other for other in range(fewest, order + 1) if other != count)
        return math.prod(count / (count - other) for other in others) * (count >= fewest)

    return [(count, weight(count, 1), weight(count, 1) - weight(count, 2)) for count in range(1, order + 1)]


def _plus(total: Any, weight: Any, later: Any, earlier: Any) -> Any:
    return jax.tree.map(lambda sum_, new, old: sum_ + weight * (new - old), total, later, earlier)


def _attempt(
    system: System[State], control: Control, now: _March[State], target: Scalar, step: Callable[[Scalar], Any]
) -> tuple[_March[State], Any]:
    """One try at a step toward `target`. `step` takes its size, and gives the state, its error and anything else."""
    # Derivatives are those of the steps taken, not of their choice. Equal pieces keep that choice from drifting.
    left = target - now.time
    pieces = jnp.maximum(jnp.ceil(jax.lax.stop_gradient(left) / now.size - 0.1), 1)
    size, lands = left / pieces, pieces == 1
    state, error, extra = step(size)

    def excess_of(state: State, error: State) -> Scalar:
        excess = system.relative_error(state, error) / control.tolerance
        return jnp.where(excess < jnp.inf, excess, jnp.inf)

    excess = control.kernels.once(excess_of, *jax.lax.stop_gradient((state, error)))
    accept = excess <= 1
    onward = (jnp.where(lands, target, now.time + size), state)
    time, state = jax.tree.map(lambda new, old: jnp.where(accept, new, old), onward, now[:2])
    arrived = accept & lands
    size = StepController()(excess, jax.lax.stop_gradient(size), now.size, arrived & (size < 0.5 * now.size))
    return _March(time, state, size, now.steps - ~arrived, arrived), extra


def _start(system: System[State], times: Float[Array, " samples"], control: Control) -> _March[State]:
    steps = jnp.int32(control.most_steps)
    return _March(jnp.zeros_like(times[0]), system.initial, first_sample(times) / 5, steps, jnp.bool_(False))


def _unfinished(now: _March[State]) -> Bool[Array, ""]:
    return ~now.arrived & (now.steps > 0)


def integrate_onto_samples(
    system: System[State], times: Float[Array, " samples"], control: Control
) -> tuple[State, Bool[Array, ""]]:
    """The states at ascending `times`, landing on each, and whether every one was reached."""
    rows = tuple(map(jnp.array, zip(*_rows(control.order), strict=True)))

    def attempt(now: _March[State], target: Scalar) -> _March[State]:
        def step(size: Scalar) -> Any:
            def add(sums: Any, row: Any) -> tuple[Any, None]:
                count, weight, gap = row
                end = jax.lax.fori_loop(0, count, lambda _, each: system.advance(each, size / count), now.state)
                error = jax.lax.stop_gradient(_plus(sums[1], gap, end, now.state))
                return (_plus(sums[0], weight, end, now.state), error), None

            return *jax.lax.scan(add, (now.state, jax.tree.map(jnp.zeros_like, now.state)), rows)[0], None

        return _attempt(system, control, now, target, step)[0]

    def to_sample(now: _March[State], target: Scalar) -> tuple[_March[State], State]:
        now = jax.lax.while_loop(
            _unfinished, lambda each: attempt(each, target), now._replace(arrived=jnp.bool_(False))
        )
        return now, now.state

    last, states = jax.lax.scan(to_sample, _start(system, times, control), times)
    return states, last.arrived


def _paths(
    advance: Callable[[State, Scalar], State], start: State, size: Scalar, control: Control
) -> list[list[State]]:
    """The states along one step taken in 1, 2, … substeps."""
    counts = range(1, control.order + 1)
    if control.kernels.compact:
        paths = [[start] for _ in counts]
        for count, path in zip(counts, paths, strict=True):
            for _ in range(count):
                path.append(control.kernels.once(advance, path[-1], size / count))
        return paths

    def substep(last: State, row: Array) -> tuple[State, State]:
        count, place = row
        reached = advance(jax.tree.map(partial(jnp.where, place == 0), start, last), size / count)
        return reached, reached

    rows = [(count, place) for count in counts for place in range(count)]
    _, stacked = jax.lax.scan(substep, start, jnp.array(rows, size.dtype))
    states = (jax.tree.map(itemgetter(index), stacked) for index in range(len(rows)))
    return [[start, *islice(states, count)] for count in counts]


def _cubic(rise: Scalar, first_slope: Scalar, last_slope: Scalar) -> tuple[Scalar, Scalar, Scalar]:
    """Its coefficients, from the first power up."""
    cubed = first_slope + last_slope - 2 * rise
    return first_slope, rise - first_slope - cubed, cubed


def integrate_dense(
    system: System[State], observe: Callable[[State], Seen], times: Float[Array, " samples"], control: Control
) -> tuple[Seen, Bool[Array, ""]]:
    """Like `march`, but it steps over the samples and fills them in with cubics: less exact, and fewer steps.

    Only the numbers that `observe` picks from a state are filled in.
    """
    advance = jax.jit(system.advance)  # traced once, not once for each substep

    def attempt(carried: tuple[_March[State], Seen]) -> tuple[_March[State], Seen]:
        now, samples = carried
        before = observe(now.state)

        def step(size: Scalar) -> Any:
            state, (error, leaving, reaching) = now.state, jax.tree.map(jnp.zeros_like, (now.state, before, before))
            paths = _paths(advance, now.state, size, control)
            for (count, weight, gap), path in zip(_rows(control.order), paths, strict=True):
                state, error = _plus(state, weight, path[-1], path[0]), _plus(error, gap, path[-1], path[0])
                leaving = _plus(leaving, weight * count, observe(path[1]), before)
                reaching = _plus(reaching, weight * count, observe(path[-1]), observe(path[-2]))
            return state, error, (size, observe(state), leaving, reaching)

        onward, (size, *ends) = _attempt(system, control, now, jax.lax.stop_gradient(times[-1]) + 1e-30, step)
        share = (times - now.time) / size

        def filled(old: Array, start: Scalar, end: Scalar, first_slope: Scalar, last_slope: Scalar) -> Array:
            linear, squared, cubed = control.kernels.once(_cubic, end - start, first_slope, last_slope)
            # Samples beyond the step, or within a rejected one, are written again later.
            return jnp.where(times >= now.time, start + share * (linear + share * (squared + share * cubed)), old)

        return onward, jax.tree.map(filled, samples, before, *ends)

    blank = jax.tree.map(lambda _: jnp.zeros_like(times), observe(system.initial))
    loop = partial(jax.lax.while_loop, lambda each: _unfinished(each[0]), attempt)
    last, samples = control.kernels.whole(loop, (_start(system, times, control), blank))
    return samples, last.arrived
