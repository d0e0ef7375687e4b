"""The customary shortcuts from one uptake curve to a film coefficient or a diffusivity, as Silva (2020) reviews them.

Each assumes a constant bath, a linear isotherm or a single resistance. Regressions are unweighted and leave out
time 0. An estimator that cannot be applied raises `InputError` with the reason.
"""

import contextlib
import dataclasses
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

import adsorb_jax as aj
from transport import approximations
from transport.geometry import dimensions

_HALF, _REICHENBERG_SWITCH = 0.5, 0.85
_RUN_OFF = 1e-5  # the least that a parameter must move the curve, as a share of it


@dataclass(frozen=True)
class UptakeCurve:
    """One run. `density` is the particle's, in the unit of `dose`; `slope` and `k_linear` are in its reciprocal."""

    time: np.ndarray
    q: np.ndarray
    c0: float
    dose: float
    radius: float
    density: float
    shape: str
    q_e: float = math.nan
    slope: float = math.nan  # of the isotherm, at equilibrium
    k_linear: float = math.nan  # of the straight line that stands in for the isotherm

    @classmethod
    def of(cls, time: np.ndarray, q: np.ndarray, *conditions: float, shape: str) -> "UptakeCurve":
        """From raw rows: those at time 0 or with no measurement are dropped, and replicates are averaged."""
        kept = (time > 0) & np.isfinite(q)
        times, place, counts = np.unique(time[kept], return_inverse=True, return_counts=True)
        c0, dose, radius, density = map(float, conditions)
        return cls(times, np.bincount(place, q[kept]) / counts, c0, dose, radius, density, shape)

    @property
    def fraction(self) -> np.ndarray:
        return self.q / self.q_e

    @property
    def left(self) -> np.ndarray:
        """c/c0."""
        return 1 - self.dose * self.q / self.c0

    @property
    def area(self) -> float:
        """The particles' outer area, per volume of the bath."""
        if self.dose == 0:
            raise aj.InputError("it reads the fall in the bath's concentration, and this bath has none")
        return dimensions(self.shape) * self.dose / (self.radius * self.density)

    def window(self, above: float = -math.inf, up_to: float = math.inf, fewest: int = 2) -> "UptakeCurve":
        kept = (self.fraction > above) & (self.fraction <= up_to) & ((self.fraction < 1) | (up_to != 1))
        if kept.sum() < fewest:
            low, high = f"{above:g} < " * (above > 0), f" {'<' if up_to == 1 else '≤'} {up_to:g}" * (up_to <= 1)
            where = f" with {low}q/q_e{high}" if low or high else ""
            raise aj.InputError(f"it needs {fewest} sample times{where}, and the run has {kept.sum()}")
        return dataclasses.replace(self, time=self.time[kept], q=self.q[kept])

    def first(self) -> "UptakeCurve":
        if not len(self.time) or not self.q[0] > 0:
            raise aj.InputError("the first sample after time 0 shows no uptake")
        return dataclasses.replace(self, time=self.time[:1], q=self.q[:1])


class Found(NamedTuple):
    values: Mapping[str, float]
    points: int


def _least_squares(curve: Callable[..., np.ndarray], observed: np.ndarray, *start: float) -> list[float]:
    """Positive parameters. Each window is another shape, for which the engine's fit would compile again."""
    from scipy.optimize import least_squares  # a third of a second to import

    size = np.abs(observed).max()
    if not (np.array(start) > 0).all() or not np.isfinite(start).all():
        raise aj.InputError("the points in its window show no uptake")
    with np.errstate(all="ignore"):
        found = least_squares(lambda x: (curve(*np.exp(x)) - observed) / size, np.log(start), xtol=1e-12, gtol=1e-14)
    if not found.success or np.linalg.svd(found.jac, compute_uv=False)[-1] < _RUN_OFF:
        raise aj.InputError("its curve cannot follow the points, so the fit runs off to zero or infinity")
    return np.exp(found.x).tolist()


def _through_origin(x: np.ndarray, y: np.ndarray) -> float:
    if not (slope := float(x @ y / (x @ x))) > 0:
        raise aj.InputError("the points in its window show no uptake")
    return slope


def _film(curve: UptakeCurve, k_film: float) -> Found:
    return Found({"k_film": float(k_film)}, len(curve.time))


def _film_from_initial_rate(curve: UptakeCurve, rate: float) -> Found:
    return _film(curve, rate * curve.radius * curve.density / (dimensions(curve.shape) * curve.c0))


def _furusawa_smith(curve: UptakeCurve) -> Found:
    first = curve.first()
    return _film_from_initial_rate(first, first.q[0] / first.time[0])


def _mathews_weber_1(curve: UptakeCurve) -> Found:
    first = curve.first()
    if not first.left[0] > 0:
        raise aj.InputError("the bath is empty at the first sample, and has no logarithm")
    return _film(first, -math.log(first.left[0]) / (first.area * first.time[0]))


def _fitted_film(curve: UptakeCurve, left: Callable[[UptakeCurve, float], np.ndarray]) -> Found:
    early = curve.window(up_to=_HALF)
    (rate,) = _least_squares(
        partial(left, early), early.left, _through_origin(early.time, 1 - early.left) if early.area else 0
    )
    return _film(early, rate / early.area)


def _towards_linear_plateau(curve: UptakeCurve, rate: float) -> np.ndarray:
    x = curve.dose * curve.k_linear
    return (1 + x * np.exp(-(1 + 1 / x) * rate * curve.time)) / (1 + x)


def _yao_chen_film(curve: UptakeCurve) -> Found:
    early = curve.window(up_to=_HALF)
    time, start = early.time, (_through_origin(early.time, early.q), 1 / early.time[-1])
    return _film_from_initial_rate(early, _least_squares(lambda r, a: r * time / (1 + a * time), early.q, *start)[0])


def _yao_chen_film_linear(curve: UptakeCurve) -> Found:
    early = curve.window(0.0, _HALF)
    if not (intercept := np.polyfit(early.time, early.time / early.q, 1)[1]) > 0:
        raise aj.InputError("the line of t/q against t has no positive intercept")
    return _film_from_initial_rate(early, 1 / intercept)


def _diffusivity(curve: UptakeCurve, boyd_b: float) -> Found:
    if curve.shape != "sphere":
        raise aj.InputError(f"it is derived for spheres, not for a {curve.shape}")
    return Found({"d_apparent": float(boyd_b * curve.radius**2 / math.pi**2)}, len(curve.time))


def _linearised(window: UptakeCurve, inverse: Callable[[np.ndarray], np.ndarray]) -> Found:
    if window.fraction.max() >= 1:
        raise aj.InputError(f"q/q_e reaches {window.fraction.max():.4f}, and from 1 up it has no logarithm")
    return _diffusivity(window, _through_origin(window.time, inverse(np.maximum(window.fraction, 0.0))))


def _nonlinear(window: UptakeCurve, form: Callable[..., np.ndarray]) -> Found:
    start = _through_origin(window.time, approximations.vermeulen_inverse(np.clip(window.fraction, 0.0, 0.99)))
    return _diffusivity(window, *_least_squares(lambda b: form(b * window.time, np), window.fraction, start))


def _weber_morris(curve: UptakeCurve) -> Found:
    early = curve.window(up_to=_HALF)
    slope = _through_origin(np.sqrt(early.time), early.fraction)
    return Found({"d_apparent": math.pi * (slope * early.radius / (2 * dimensions(early.shape))) ** 2}, len(early.time))


def _yao_chen_diffusion(curve: UptakeCurve) -> Found:
    late = curve.window(_HALF, 1)
    rate = np.polyfit(late.time, -np.log1p(-late.fraction), 1)[0]
    try:
        film = curve.radius * curve.density * curve.slope / (3 * _yao_chen_film(curve).values["k_film"])
    except aj.InputError as error:
        raise aj.InputError(f"it rests on yao_chen_film, which is refused: {error}") from error
    if not rate > 0 or not (bracket := (1 + curve.dose * curve.slope) / rate - film) > 0:
        raise aj.InputError("the film alone accounts for the late rate, which leaves diffusion no positive resistance")
    return _diffusivity(late, 1 / bracket)


def _empirical(curve: UptakeCurve, law: Callable[..., np.ndarray], constants: Callable[..., dict[str, float]]) -> Found:
    """`law` is the shape of the curve, as a function of the time over a time scale."""
    every = curve.window(fewest=3)
    start = every.q.max(), 1 / every.time[np.argmax(every.q >= every.q.max() / 2)]
    size, rate = _least_squares(lambda size, rate: size * law(rate * every.time), every.q, *start)
    return Found(constants(size, rate), len(every.time))


def _low(curve: UptakeCurve) -> UptakeCurve:
    return curve.window(up_to=_REICHENBERG_SWITCH)


def _high(curve: UptakeCurve) -> UptakeCurve:
    return curve.window(_REICHENBERG_SWITCH, 1)


ESTIMATORS: Mapping[str, Callable[[UptakeCurve], Found]] = {
    "furusawa_smith": _furusawa_smith,
    "mathews_weber_1": _mathews_weber_1,
    "mathews_weber_2": lambda curve: _fitted_film(curve, lambda early, rate: np.exp(-rate * early.time)),
    "yao_chen_film": _yao_chen_film,
    "yao_chen_film_linear": _yao_chen_film_linear,
    "film_linear": lambda curve: _fitted_film(curve, _towards_linear_plateau),
    "boyd_low_linear": lambda curve: _linearised(_low(curve), approximations.reichenberg_low_inverse),
    "boyd_high_linear": lambda curve: _linearised(_high(curve), approximations.reichenberg_high_inverse),
    "boyd_low_nonlinear": lambda curve: _nonlinear(_low(curve), approximations.reichenberg_low),
    "boyd_high_nonlinear": lambda curve: _nonlinear(_high(curve), approximations.reichenberg_high),
    "vermeulen": lambda curve: _nonlinear(curve.window(), approximations.vermeulen),
    "vermeulen_linear": lambda curve: _linearised(curve.window(), approximations.vermeulen_inverse),
    "weber_morris": _weber_morris,
    "yao_chen_diffusion": _yao_chen_diffusion,
    "pseudo_first_order": lambda curve: _empirical(curve, lambda x: -np.expm1(-x), lambda q, r: {"q_e": q, "k1": r}),
    "pseudo_second_order": lambda curve: _empirical(curve, lambda x: x / (1 + x), lambda q, r: {"q_e": q, "k2": r / q}),
    "elovich": lambda curve: _empirical(curve, np.log1p, lambda q, r: {"alpha": q * r, "beta": 1 / q}),
}


def pore_diffusivity(d_apparent: float, porosity: float, density: float, k_linear: float) -> float:
    """The d_pore that gives this apparent diffusivity, with a linear isotherm and no surface diffusion."""
    return d_apparent * (porosity + density * k_linear) / porosity


def starting_values(curve: UptakeCurve, porosity: float) -> dict[str, float]:
    """What each mechanism's coefficient would be if it acted alone, with the last of the curve for equilibrium."""
    found: dict[str, float] = {}
    if not len(curve.q) or not curve.q.max() > 0 or not curve.density > 0:
        return found
    curve = dataclasses.replace(curve, q_e=1.05 * curve.q.max(), shape="sphere")
    with contextlib.suppress(aj.InputError):
        found |= _furusawa_smith(curve).values
    with contextlib.suppress(aj.InputError):
        found["d_surface"] = ESTIMATORS["vermeulen_linear"](curve).values["d_apparent"]
        chord = curve.q_e / (curve.c0 * max(float(np.mean(curve.left)), 0.05))
        found["d_pore"] = pore_diffusivity(found["d_surface"], porosity, curve.density, chord)
    return found
