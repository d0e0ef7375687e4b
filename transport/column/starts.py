"""Starting values from retention times. A peak that is guessed wide of the measured one gives a fit no gradient."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from adsorb_jax.toolkit import AbstractMixture, Columns, Notice
from transport.column.curves import FEWEST_SAMPLES, Curve, stairs
from transport.column.operation import Operation, Run, hold_up, injection_time, runs_of
from transport.column.transfer import AbstractTransfer, phase_ratio

_LEVELS = np.linspace(0.1, 0.9, 9)  # of a peak's height
_USUAL = {"total_porosity": 0.7, "particle_porosity": 0.4}  # where they are to be estimated
_TETHER = 1e-3  # of each logarithm to the isotherm's own guess, beside relative errors in retention
_LEAST_RETENTION = 1e-2
_LOST = 0.2  # of what was injected, before the user is told


class Passage(NamedTuple):
    """How one component's concentrations between two levels were retained."""

    component: int
    low: Float[np.ndarray, " components"]
    high: Float[np.ndarray, " components"]
    retention: float  # F Δq/Δc
    width: float  # a standard deviation of the sharper side, in hold-up times
    run: Run


def _runs(operation: Operation, data: Columns) -> Iterator[Run]:
    if {"length", "diameter", "flow"} <= set(data):
        yield from (_USUAL | run for _, run in runs_of(data, ("c", *operation.mixture.names("c"))))


def _curves(operation: Operation, run: Run) -> Iterator[tuple[int, Curve]]:
    """Each component's own. A summed pulse is shared out by area, in the order in which the components are named."""
    names = operation.mixture.names("c")
    own = {place: Curve.rise(operation, run, name) for place, name in enumerate(names) if name in run}
    own = {place: each for place, each in own.items() if len(each.c) >= FEWEST_SAMPLES}
    if own or "c" not in run or not operation.is_pulse:
        yield from own.items()
        return
    (preload, feed), weights, whole = operation.ends(run), operation.weights("c", run), Curve.rise(operation, run, "c")
    shares = np.abs(weights * (feed - preload))
    if len(whole.c) >= FEWEST_SAMPLES and shares.any():
        passed = np.cumsum(whole.upright.c * np.gradient(whole.time))
        owner = np.searchsorted(np.cumsum(shares)[:-1] / shares.sum() * passed[-1], np.maximum.accumulate(passed))
        for place in np.flatnonzero(shares).tolist():
            yield place, Curve(whole.time, np.where(owner == place, whole.c / weights[place], 0.0))


def _of_pulse(operation: Operation, run: Run, place: int, curve: Curve) -> Iterator[Passage]:
    """The diffuse side gives the isotherm's slope at each level. What the sharp side has of width is dispersion's."""
    preload, t0, peak = operation.ends(run)[0], hold_up(run), curve.upright
    front, rear = peak.sides(_LEVELS * peak.c.max())
    lead, lag = np.nan_to_num(front[-1] - front), np.nan_to_num(rear - rear[-1])
    apex = peak.time[peak.c.argmax()]
    top_front, top_rear = np.nan_to_num([front[-1], rear[-1]], nan=apex)
    tailing = lag.max() / (lag.max() + lead.max()) if lag.any() or lead.any() else 0.5
    times = tailing * (top_rear - injection_time(run)) + (1 - tailing) * top_front + lag - lead
    change = np.eye(len(preload))[place] * curve.c[peak.c.argmax()]
    width = min(lead.max(), lag.max()) / (1.69 * t0)
    for low, high, time in zip([0, *_LEVELS[:-1] + 0.05], _LEVELS + 0.05, times, strict=True):
        yield Passage(place, preload + low * change, preload + high * change, time / t0 - 1, width, run)


def _of_stairs(operation: Operation, run: Run, place: int, curve: Curve) -> Iterator[Passage]:
    preload, feed = operation.ends(run)
    change = feed - preload
    for stair in (each for each in stairs(operation, run, curve, change[place]) if each.level):
        early, late = stair.curve.reaches(np.array([0.16, 0.84]))
        high, retention = preload + change * stair.level / change[place], phase_ratio(run) * stair.held / stair.level
        yield Passage(place, preload, high, retention, (late - early) / (2 * hold_up(run)), run)


def _passages(operation: Operation, data: Columns) -> list[Passage]:
    read = _of_pulse if operation.is_pulse else _of_stairs
    found = (
        each._replace(retention=max(each.retention, _LEAST_RETENTION), high=np.maximum(each.high, 0.0))
        for run in _runs(operation, data)
        for place, curve in _curves(operation, run)
        if np.abs(curve.c).max() > 5 * curve.noise
        for each in read(operation, run, place, curve)
    )
    return [
        each for each in found if np.isfinite(each.retention) and each.high[each.component] != each.low[each.component]
    ]


def _points(mixture: AbstractMixture, found: list[Passage]) -> tuple[np.ndarray, np.ndarray]:
    c = np.array([each.high for each in found]).reshape(-1, len(mixture.components)).T
    q = np.full(c.shape, np.nan)
    for row, each in enumerate(found):
        q[each.component, row] = c[each.component, row] * each.retention / phase_ratio(each.run)
    return c, q


def points(operation: Operation, data: Columns) -> tuple[np.ndarray, np.ndarray]:
    return _points(operation.mixture, _passages(operation, data))


@jax.jit
def _rises(mixture: AbstractMixture, logarithms: Array, low: Array, high: Array) -> Array:
    p = dict(zip(mixture.parameters, jnp.exp(logarithms), strict=True))
    return mixture(high, p) - mixture(low, p)


def _matched(mixture: AbstractMixture, found: list[Passage]) -> dict[str, float]:
    """The isotherm whose chords give the retention times."""
    from scipy.optimize import least_squares

    rough = dict(mixture.guess(*_points(mixture, found)))
    if set(rough) != set(mixture.parameters) or not all(0 < each < np.inf for each in rough.values()):
        return rough
    first = np.log([rough[name] for name in mixture.parameters])
    components, low, high, retention = (np.array(each) for each in list(zip(*found, strict=True))[:4])
    own, ratio = (components, np.arange(len(found))), np.array([phase_ratio(each.run) for each in found])

    def misfit(logarithms: np.ndarray) -> np.ndarray:
        chords = np.asarray(_rises(mixture, logarithms, low.T, high.T))[own] / (high - low).T[own]
        errors = np.nan_to_num(np.log((1 + ratio * chords) / (1 + retention)), nan=1e2, posinf=1e2, neginf=1e2)
        return np.concatenate([errors, _TETHER * np.sqrt(len(found)) * (logarithms - first)])

    return dict(zip(mixture.parameters, np.exp(least_squares(misfit, first, max_nfev=100).x).tolist(), strict=True))


def guess(operation: Operation, transfer: AbstractTransfer, data: Columns) -> Mapping[str, float]:
    mixture, found = operation.mixture, _passages(operation, data)
    guessed = _USUAL | (_matched(mixture, found) if found else dict(mixture.guess(*_points(mixture, found))))
    for place, peclet in enumerate(mixture.names("peclet")):
        own = [each for each in found if each.component == place and each.width > 0]
        if not own:
            continue
        # Overload sharpens one side, so the broadest band is the nearest to the truth.
        broadest = max(own, key=lambda each: each.width / (1 + each.retention))
        run, scale = broadest.run, (1 + broadest.retention) ** 2
        guessed[peclet] = guessed["peclet"] = 2 * scale / broadest.width**2 * (2 if transfer.rates else 1)
        dispersion = scale / run.get(peclet, run.get("peclet", guessed[peclet]))
        lag = hold_up(run) * max(broadest.width**2 / 2 - dispersion, dispersion / 3)
        if "radius" in run or not transfer.conditions:
            factors = transfer.lags(run, broadest.retention)
            guessed |= {mixture.names(stem)[place]: each / lag for stem, each in factors.items()}
    return guessed


def check_data(operation: Operation, data: Columns) -> list[Notice]:
    """No isotherm changes a peak's area, so one that is not what was injected is an error of the data."""
    runs, notices = list(_runs(operation, data)), []
    if any("particle_porosity" in data and run["particle_porosity"] >= run["total_porosity"] for run in runs):
        message = "total_porosity counts the pores too, so it must be above particle_porosity."
        notices.append(Notice("doubtful_porosity", message))
    for run in (
        run for run in runs if operation.is_pulse and {"injection_volume", *operation.mixture.names("feed")} <= set(run)
    ):
        for name in (name for name in ("c", *operation.mixture.names("c")) if name in run):
            (preload, feed), curve = operation.ends(run), Curve.rise(operation, run, name)
            injected = operation.weights(name, run) @ (feed - preload) * injection_time(run)
            if not injected or len(curve.c) < FEWEST_SAMPLES or not curve.upright.is_whole:
                continue
            share = curve.area(-np.inf, curve.time[-1]) / injected
            blur = 4 * curve.noise * np.linalg.norm(np.diff(curve.time)) / abs(injected)
            if abs(share - 1) > _LOST + blur:
                message = (
                    f"The area under {name} is {share:.3g} times what was injected, at feed = "
                    f"{', '.join(f'{each:g}' for each in feed)}. No isotherm can change it: check the detector's "
                    "calibration and baseline, and the units of feed, injection_volume, flow and time."
                )
                return [*notices, Notice("mass_balance", message)]
    return notices
