"""Initial-value problems whose rates or states jump. The solver stops at each such event, and steps never span one.

An event is either due at a known time, or happens when a gap closes. The steps that land on one keep the derivative of
their length, so derivatives by its time, or by a threshold, need no rule of their own. A gap that is not linear in time
is closed by Newton's method, whose last two steps make the first three derivatives of its time exact.
"""

import abc
from collections.abc import Callable
from functools import partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from adsorb_jax.numerics.arrays import library_of
from adsorb_jax.numerics.kernels import Kernels
from adsorb_jax.numerics.ode import STIFF_AFTER, TIGHTEST_STIFF, March, attempt, first_march
from adsorb_jax.numerics.status import Status, require
from adsorb_jax.numerics.steppers import Rates, Scalar, State, Step, dormand_prince, rodas

NEVER = 1e30  # a time; infinity would spoil derivatives
SAME_TIME = 1e-14  # relative: times this close differ by rounding, as 3*0.1 and 0.3 do
MOST_EVENTS = 10_000

_NEAR = 1e-10  # of the time: a gap that closes this soon is as good as closed
_CHATTER = 1e-6  # of the time: a gap that closes again this soon, twice running, chatters
_STEPS_FOR_AN_EVENT = 50
_ROUNDING = 2e-15
_FEW = 12

Gaps = Float[Array, " gaps"]


class AbstractEventSystem(abc.ABC):
    """Rates that are smooth while the `regime` stays the same. That is any pytree, which only events change."""

    linear_gaps: np.ndarray = np.zeros(0, bool)  # which of the gaps are linear in time

    @abc.abstractmethod
    def rates(self, time: Scalar, state: State, regime: Any) -> State: ...

    @abc.abstractmethod
    def due(self, regime: Any) -> Float[Array, " clocks"]:
        """The next time of each event that has set times."""

    @abc.abstractmethod
    def happen(self, event: Int[Array, ""], gaps: Gaps, time: Scalar, state: State, regime: Any) -> tuple[State, Any]:
        """The state and regime after an event. The clocks are numbered first and then the gaps; -1 is no event."""

    def gaps(self, time: Scalar, state: State, regime: Any) -> Gaps:
        """Each is above zero until its event."""
        return jnp.zeros(0)

    def remembered(self, regime: Any) -> Any:
        """What to keep of the regime at each sample."""
        return ()


class _Watch(NamedTuple):
    """What is known of the gaps."""

    limit: Scalar  # on the next step, after one that crossed
    hunted: Bool[Array, " gaps"]
    polished: Int[Array, " gaps"]  # Newton's steps made from near the root
    closed: Gaps  # when each last did
    haste: Int[Array, " gaps"]


class _Run(NamedTuple):
    march: March
    regime: Any
    watch: _Watch
    sample: Int[Array, ""]
    events: Int[Array, ""]
    awaited: Scalar  # the rate that states at rest will reach, until they are under way
    records: Any


def _chosen(condition: Array, new: Any, old: Any) -> Any:
    return jax.tree.map(partial(jnp.where, condition), new, old)


def picked(array: Any, place: Any) -> Any:
    """Along the last axis. A few choices are selected in turn, which vector instructions can do and indexing cannot."""
    xp, count = library_of(array, place), array.shape[-1]
    if count > _FEW:
        return xp.take_along_axis(
            array, xp.minimum(place, count - 1)[..., None], axis=-1, **({"mode": "clip"} if xp is jnp else {})
        )[..., 0]
    return reduce(
        lambda found, index: xp.where(place >= index, array[..., index], found), range(1, count), array[..., 0]
    )


def _first(flags: Bool[Array, " n"]) -> Int[Array, ""]:
    return jnp.where(flags, np.arange(len(flags)), len(flags)).min()


def _largest(arrays: State) -> Scalar:
    return reduce(jnp.maximum, (jnp.max(jnp.where(jnp.isfinite(each), jnp.abs(each), 0.0)) for each in arrays))


def _forgiving(
    awaited: Scalar, rates: Rates, time: Scalar, state: State, rate: State, size: Scalar, kernels: Kernels
) -> Step:
    """An explicit step, less the error that rounding makes. A state that starts from zero has no size to hide it."""
    step = dormand_prince(rates, time, state, rate, size, kernels)
    error = tuple(
        jnp.maximum(jnp.abs(own) - _ROUNDING * (time * jnp.abs(new) + awaited * jnp.abs(size)), 0.0)
        for own, new in zip(step.error, step.rate, strict=True)
    )
    return step._replace(error=error)


def _shortening(before: tuple[Gaps, Gaps], after: tuple[Gaps, Gaps], size: Scalar, near: Scalar) -> Gaps:
    """For each gap that a step has crossed, or may have dipped under, a share of the step that stops short; else 1."""
    (first, leaving), (last, reaching) = before, after
    crossed = (last < jnp.minimum(first, 0)) & ~(-last <= -reaching * near)
    # Whichever way the gap curves, one of the secant and the tangent falls short.
    short = jnp.where(leaving < 0, first * jnp.minimum(1 / (first - last), -1 / (leaving * size)), 0.5)
    turn = leaving / (leaving - reaching)
    dipped = (leaving < 0) & (reaching > 0) & (first + (last - first - reaching * size) * turn < 0)
    share = jnp.where(crossed, jnp.clip(short, 0.0, 1 - 1e-9), jnp.where(dipped, jnp.clip(turn, 0.1, 0.9), 1.0))
    return jnp.where(size > near, share, 1.0)


def _advance(system: AbstractEventSystem, times: Array, tolerance: Any, kernels: Kernels | None, run: _Run) -> _Run:
    """One try at a step, and then the event or the sample that it has landed on."""
    march, regime, watch, linear = *run[:3], system.linear_gaps
    time, curved, explicit = march.time, not linear.all(), kernels is not None
    now, near = jax.lax.stop_gradient((time, _NEAR * (time + march.size)))
    shared_rates = jax.jit(system.rates)  # traced once, not once for each stage

    def gaps_at(time: Scalar, state: State, rate: State) -> tuple[Gaps, Gaps]:
        return jax.jvp(lambda time, state: system.gaps(time, state, regime), (time, state), (jnp.ones(()), rate))

    def inside(moment: Scalar, end: Any) -> Scalar:
        """The same time, kept off the ends of its piece, where rounding could put a formula on the wrong side."""
        still = jax.lax.stop_gradient(moment)
        return moment + (jnp.maximum(jnp.minimum(still, end * (1 - _ROUNDING)), now * (1 + _ROUNDING) + 1e-100) - still)

    rate = shared_rates(inside(time, now), march.state, regime)
    gaps, slopes = gaps_at(time, march.state, rate) if len(linear) else (jnp.zeros(0),) * 2
    wait = gaps / jnp.where(slopes < 0, -slopes, 1.0)
    is_near = (slopes < 0) & (jnp.abs(wait) <= near)
    passed = (gaps < 0) & ~(-gaps <= jnp.abs(slopes) * near)  # by an event's jump, or before the run began
    closing = jnp.where((slopes < 0) & (linear | watch.hunted | is_near), time + wait, NEVER)
    clocks = system.due(regime)
    sample = picked(times, run.sample)
    stops = jnp.concatenate([clocks, closing, sample[None], (time + watch.limit)[None]])
    soonest = jax.lax.stop_gradient(stops.min())
    stop = _first(stops <= soonest + SAME_TIME * jnp.abs(soonest))
    target, end = picked(stops, stop), soonest

    def rates(moment: Scalar, state: State) -> State:
        return shared_rates(inside(moment, end), state, regime)

    method = partial(_forgiving, run.awaited) if explicit else rodas
    ahead = attempt(method, rates, tolerance, kernels or Kernels(), target, march._replace(rate=rate))
    is_gap, undone = np.arange(len(linear)) + len(clocks) == stop, passed.any()
    if curved:
        far, size, before = jax.lax.stop_gradient((ahead, ahead.time - time, (gaps, slopes)))
        after = jax.lax.stop_gradient(
            gaps_at(far.time, far.state, far.rate if explicit else rates(far.time, far.state))
        )
        shares = jnp.where(linear, 1.0, _shortening(before, after, size, near))
        limit = jnp.where(size > 0, NEVER, watch.limit)
        limit = jnp.where(shares.min() < 1, jnp.maximum(shares.min() * size, near / 2), limit)
        hunted = (watch.hunted & (slopes < 0)) | (shares < 1)
        polished = jnp.where(is_near, watch.polished + (is_gap & ahead.arrived), 0)
        watch, undone = watch._replace(limit=limit, hunted=hunted, polished=polished), undone | (shares.min() < 1)
    ahead = (
        _chosen(undone, march._replace(arrived=jnp.bool_(False), steps=march.steps - 1), ahead)
        if len(linear)
        else ahead
    )

    closes = is_gap & ahead.arrived & (linear | (watch.polished >= 2))
    event = jnp.where(ahead.arrived & ((stop < len(clocks)) | closes.any()), stop, -1)
    if len(linear):
        event = jnp.where(passed.any(), len(clocks) + _first(passed), event)
    state, regime = system.happen(event, jax.lax.stop_gradient(gaps), ahead.time, ahead.state, regime)
    if curved:
        located = closes & ~linear
        # The way back from an event may be at once, as when a ball bounces. It takes more to be chatter.
        hurried = now - watch.closed <= _CHATTER * now
        haste = jnp.where(located, jnp.where(hurried, watch.haste + 1, 0), watch.haste)
        limit, closed = jnp.where(event < 0, watch.limit, NEVER), jnp.where(located, now, watch.closed)
        watch = _Watch(limit, watch.hunted & ~located, jnp.where(located, 0, watch.polished), closed, haste)

    sampled = ahead.arrived & (stop == len(stops) - 2)
    records = jax.tree.map(
        lambda all_, one: jnp.where((np.arange(len(all_)) == run.sample).reshape(-1, *[1] * one.ndim), one[None], all_),
        run.records,
        (state, system.remembered(regime)),
    )
    steps = ahead.steps + jnp.where(event >= 0, _STEPS_FOR_AN_EVENT, -1 * (ahead.arrived & ~sampled))
    strain = jnp.where(event >= 0, ahead.strain // 2, ahead.strain)
    ahead = ahead._replace(state=state, rate=march.rate, steps=steps.astype(jnp.int32), strain=strain)
    awaited = jnp.where(_largest(jax.lax.stop_gradient(rate)) > 1e-3 * run.awaited, 0.0, run.awaited)
    return _Run(ahead, regime, watch, run.sample + sampled, run.events + (event >= 0), awaited, records)


def _awaited(system: AbstractEventSystem, initial: State, regime: Any, times: Array) -> Scalar:
    """If every state is zero, the largest rate at the samples and at the first events."""
    zero, still = jnp.zeros(()), jax.tree.map(jnp.zeros_like, initial)
    gaps, slopes = jax.jvp(lambda time: system.gaps(time, initial, regime), (zero,), (zero + 1,))
    probes = jnp.append(times, jnp.clip(jnp.nan_to_num(-gaps / slopes), 0.0, times[-1]))
    found = _largest(jax.vmap(lambda time: system.rates(time, still, regime))(probes))
    return jax.lax.stop_gradient(jnp.where(_largest(initial) > 0, 0.0, found))


def integrate_with_events(
    system: AbstractEventSystem,
    initial: State,
    regime: Any,
    times: Float[Array, " samples"],
    tolerance: Any,
    max_steps: Any,
    *,
    may_rest: bool = False,
    compact: bool = False,
) -> tuple[State, Any, Int[Array, ""]]:
    """The states at ascending `times`, what was remembered of the regime there, and the status.

    A sample at an event's own time comes after it. `may_rest` allows for rates that depend on time itself.
    """
    count, none = len(system.linear_gaps), jnp.int32(0)
    watch = _Watch(
        jnp.float64(NEVER),
        jnp.zeros(count, bool),
        jnp.zeros(count, int),
        jnp.full(count, -NEVER),
        jnp.zeros(count, int),
    )
    blank = jax.tree.map(
        lambda each: jnp.zeros((len(times), *jnp.shape(each)), each.dtype), (initial, system.remembered(regime))
    )
    awaited = _awaited(system, initial, regime, times) if may_rest else jnp.zeros(())
    march = first_march(initial, jax.tree.map(jnp.zeros_like, initial), times, max_steps)
    run = _Run(march, regime, watch, none, none, awaited, blank)

    def chatters(run: _Run) -> Array:
        return (run.events > MOST_EVENTS) | (run.watch.haste >= 4).any()

    def going(run: _Run) -> Array:
        return (run.sample < len(times)) & (run.march.steps > 0) & ~chatters(run)

    advance: Callable[..., _Run] = partial(_advance, system, times)
    explicitly = partial(
        jax.lax.while_loop,
        lambda run: going(run) & (run.march.strain < STIFF_AFTER),
        partial(advance, tolerance, Kernels(compact)),
    )
    run = Kernels(compact).whole(explicitly, run)
    run = jax.lax.while_loop(going, partial(advance, jnp.maximum(tolerance, TIGHTEST_STIFF), None), run)
    status = require(jnp.all(jnp.diff(times, prepend=0.0) >= 0), Status.OUT_OF_RANGE)
    status = require(run.sample == len(times), Status.SOLVER_FAILED, require(~chatters(run), Status.CHATTERING, status))
    return run.records[0], run.records[1], status
