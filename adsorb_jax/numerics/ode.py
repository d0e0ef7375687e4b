"""Initial-value problems, stiff or not, solved onto given sample times.

diffrax would do, and `solver` in a study selects it, but its programs hold host callbacks, so they
can be neither cached nor exported; nor can it change method midway. This starts explicit, and turns
to a Rosenbrock method for good once stability rather than accuracy limits the step.
"""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from adsorb_jax.numerics.kernels import Kernels
from adsorb_jax.numerics.step_control import StepController
from adsorb_jax.numerics.steppers import Rates, Scalar, State, Step, dormand_prince, rodas

MOST_STATES, MOST_INPUTS = 500, 1000  # a stiff step inverts a dense matrix, and carries every sensitivity

STIFF_AFTER = 600  # strain: one for each explicit step, and more for each at the stability limit
_STRAIN_AT_LIMIT = 15
_DAMPED, _UNSTABLE = 2.5, 3.0  # the step times the fastest rate constant; the method's own limit is 3.3
TIGHTEST_STIFF = 1e-8  # Rodas5P estimates the error of its lower order, which is then tens of times the real one
_OWN_FLOOR = 1e-3  # errors are relative down to this share of a state's own peak...
_COMMON_FLOOR = 1e-7  # ...and this share of the largest state's


class March(NamedTuple):
    time: Scalar
    state: State
    rate: State
    peak: State
    size: Scalar
    fastest: Scalar  # rate constant
    strain: Int[Array, ""]
    steps: Int[Array, ""]  # still allowed
    arrived: Bool[Array, ""]


def _excess(tolerance: Any, error: State, state: State, peak: State) -> Scalar:
    """The error as a multiple of what is allowed."""
    floor = _COMMON_FLOOR * reduce(jnp.maximum, map(jnp.max, peak)) + 1e-200
    ratios = (
        jnp.sum(jnp.abs(e) / (jnp.abs(y) + jnp.maximum(_OWN_FLOOR, tolerance) * p + floor))
        for e, y, p in zip(error, state, peak, strict=True)
    )
    excess = reduce(jnp.add, ratios) / tolerance
    return jnp.where(excess < jnp.inf, excess, jnp.inf)


def attempt(
    method: Callable[..., Step], rates: Rates, tolerance: Any, kernels: Kernels, target: Scalar, march: March
) -> March:
    """One try at a step towards `target`, which it lands on if that is near enough."""
    lands = march.time + 1.05 * march.size >= target
    size = jnp.where(lands, target - march.time, march.size)
    step = method(rates, march.time, march.state, march.rate, size, kernels)

    # Derivatives are those of the steps taken, not of their choice.
    state, error, taken = jax.lax.stop_gradient((step.state, step.error, size))
    peak = tuple(jnp.maximum(old, jnp.abs(new)) for old, new in zip(march.peak, state, strict=True))
    excess, stiffness = kernels.once(partial(_excess, tolerance), error, state, peak), step.stiffness
    # At the edge of stability a decayed mode lingers. Too small to show in the error, it still spoils derivatives.
    accept = (excess <= 1) & (taken * stiffness < _UNSTABLE)

    onward = (jnp.where(lands, target, march.time + size), step.state, step.rate, peak)
    time, kept, rate, peak = jax.tree.map(lambda new, old: jnp.where(accept, new, old), onward, march[:4])
    size = StepController(most=6.0)(excess, taken, march.size, accept & lands)
    # A mode that has decayed out of sight is still there, so the fastest one seen is remembered.
    fastest = jnp.where(accept, jnp.maximum(stiffness, march.fastest), march.fastest)
    size = jnp.where(accept, size, jnp.minimum(size, 0.7 * taken))
    capped = (size * fastest > _DAMPED) & (method is not rodas)
    size = jnp.where(capped, _DAMPED / fastest, size)
    strain = march.strain + ~(accept & lands) * jnp.where(capped, _STRAIN_AT_LIMIT, 1)
    steps = jnp.where(time + size > time, march.steps - ~(accept & lands), 0)
    return March(
        time, kept, rate, peak, size, fastest, strain.astype(jnp.int32), steps.astype(jnp.int32), accept & lands
    )


def first_march(initial: State, rate: State, times: Float[Array, " samples"], max_steps: Any) -> March:
    zero, steps = jnp.zeros(()), jnp.asarray(max_steps, jnp.int32)
    peak = jax.lax.stop_gradient(tuple(map(jnp.abs, initial)))
    size = jax.lax.stop_gradient(jnp.min(jnp.where(times > 0, times, jnp.maximum(times[-1], 1e-100)))) / 4
    return March(zero, initial, rate, peak, size, zero, jnp.int32(0), steps, jnp.bool_(False))


def integrate(
    rates: Rates,
    initial: State,
    times: Float[Array, " samples"],
    tolerance: Any,
    max_steps: Any,
    *,
    compact: bool = False,
) -> tuple[tuple[Float[Array, "samples *states"], ...], Bool[Array, ""]]:
    """The states at ascending `times`, starting from time 0, and whether every one was reached.

    `initial` is a tuple of scalars or, for more than a few states, a tuple of one vector.
    `compact` is quicker on a CPU for a few runs at a time (see `Kernels`). `rates` must then be plain arithmetic.
    """
    rates, kernels = jax.jit(rates), Kernels(compact)  # traced once, not once for each stage
    explicit = partial(attempt, dormand_prince, rates, tolerance, kernels)
    implicit = partial(attempt, rodas, rates, jnp.maximum(tolerance, TIGHTEST_STIFF), Kernels())

    def explicitly(march: March, target: Scalar) -> tuple[March, tuple[State, Array]]:
        march = jax.lax.while_loop(
            lambda m: ~m.arrived & (m.steps > 0) & (m.strain < STIFF_AFTER),
            partial(explicit, target),
            march._replace(arrived=jnp.bool_(False)),
        )
        return march, (march.state, march.arrived)

    def implicitly(march: March, sample: tuple[Scalar, State, Array]) -> tuple[March, State]:
        target, known, reached = sample
        march = jax.lax.while_loop(
            lambda m: ~m.arrived & (m.steps > 0), partial(implicit, target), march._replace(arrived=reached)
        )
        return march, jax.tree.map(partial(jnp.where, reached), known, march.state)

    def from_the_start(initial: State, times: Array) -> tuple[March, tuple[State, Array]]:
        return jax.lax.scan(explicitly, first_march(initial, rates(jnp.zeros(()), initial), times, max_steps), times)

    last, (states, reached) = kernels.whole(from_the_start, initial, times)
    # This runs once or never. Under `vmap`, a `cond` would run whether or not any lane is stiff.
    last, states = jax.lax.while_loop(
        lambda found: ~found[0].arrived & (found[0].steps > 0),
        lambda found: jax.lax.scan(implicitly, found[0], (times, found[1], reached)),
        (last, states),
    )
    return states, last.arrived
