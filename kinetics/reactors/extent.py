"""One reaction's progress, without time steps.

The contact time is the integral of d(extent)/rate, which is inverted instead. In u = -ln(1 - extent/equilibrium)
its integrand is smooth both where a product throttles the start and where fast kinetics sit at equilibrium. Steppers
fail or crawl at both ends, and a global search visits both.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from adsorb_jax.toolkit import Bracket, Values, newton_bisection

Scalar = Float[Array, ""]
Amounts = tuple[Array, ...]
Rate = Callable[[Amounts, Values], Array]

_LAST_U = 23.0  # within 1e-10 of equilibrium, where rounding takes over the driving force
_FAR_LOGIT, _NEAR_LOGIT = 34.0, 230.0  # all but exhausted, and all but untouched
_TOLERANCE = 1e-6  # Newton's last step, whose square is the error
_SCAN = np.concatenate([np.linspace(-20, -4.5, 8), np.linspace(-4, 4, 49), np.linspace(4.5, 20, 8)])


class Path(NamedTuple):
    """From the feed to a composition that `length` of extent leads to. Mixing the two ends cancels no digits."""

    start: Amounts
    end: Amounts
    length: Scalar  # below zero if the reaction runs backwards
    constants: Values

    def at(self, done: Array, left: Array) -> Amounts:
        return tuple(first * left + last * done for first, last in zip(self.start, self.end, strict=True))

    def shortened(self, done: Array, left: Array) -> "Path":
        return self._replace(end=self.at(done, left), length=self.length * done)


def _to_exhaustion(feed: Amounts, changes: tuple[float, ...], sign: Scalar, constants: Values) -> Path:
    room = jnp.float64(jnp.inf)
    for amount, change in zip(feed, changes, strict=True):
        if change:
            own = amount / abs(change)
            room = jnp.where((sign * change < 0) & (own < room), own, room)
    ends = (amount + change * sign * room for amount, change in zip(feed, changes, strict=True))
    return Path(
        feed, tuple(each - jax.lax.stop_gradient(jnp.minimum(each, 0)) for each in ends), sign * room, constants
    )


def _split(logit: Array) -> tuple[Array, Array]:
    """The shares done and left, where `logit` is ln(left/done)."""
    return jax.nn.sigmoid(-logit), jax.nn.sigmoid(logit)


def _shares(u: Array) -> tuple[Array, Array]:
    """The same from u. XLA's expm1 does not vectorise, so a series stands in where 1 - left would lose digits."""
    left = jnp.exp(-u)
    return jnp.where(u < 1e-3, u * (1 - u * (1 / 2 - u * (1 / 6 - u / 24))), 1 - left), left


def _root(residual: Callable[[Array, Path], Array], path: Path, bracket: Bracket, tolerance: float) -> Array:
    """At the bracket's lower end there is no root to differentiate, and the end itself stands."""
    root = newton_bisection(residual, tolerance, path, jax.lax.stop_gradient(bracket))
    return jnp.where(root <= bracket.low, bracket.low, root)


def course(
    rate: Rate, imbalance: Rate | None, feed: Amounts, changes: tuple[float, ...], constants: Values
) -> tuple[Path, Bool[Array, ""]]:
    """The path to where the reaction stops, and whether it starts at all.

    `imbalance` has the sign of the rate and is near linear in the logit; None if only exhaustion stops it.
    """
    first = rate(feed, constants)
    path = _to_exhaustion(feed, changes, jnp.where(first < 0, -1.0, 1.0), constants)
    moves = (first != 0) & (path.length != 0)
    if imbalance is None:
        return path, moves

    def residual(logit: Array, path: Path) -> Array:
        value = jnp.sign(path.length) * imbalance(path.at(*_split(logit)), path.constants)
        return jnp.where(path.length == 0, logit, value)

    logit = _root(residual, path, Bracket(*jnp.array([-_FAR_LOGIT, _NEAR_LOGIT, 0.0])), _TOLERANCE / 10)
    return path.shortened(*_split(logit)), moves


def _nodes(regular: bool) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Legendre points on (0, 1), crowded towards the start; far more so if the rate may be singular there."""
    count, grading = (24, 2) if regular else (96, 5)
    points, weights = np.polynomial.legendre.leggauss(count)
    points = (points + 1) / 2
    return points**grading, grading * points ** (grading - 1) * weights / 2


def _timed(path: Path, contact: Scalar) -> Path:
    return path._replace(constants={**path.constants, " contact": contact})


def plug_flow(rate: Rate, path: Path, contact: Scalar, regular: bool) -> tuple[Scalar, Scalar]:
    """The shares of the path that are done and left after `contact`, in a batch or along a bed."""
    points, weights = _nodes(regular)

    def residual(x: Array, path: Path) -> Array:
        done, left = _shares(jnp.exp(-x) * points)
        pace = path.length * left / rate(path.at(done, left), path.constants)
        # Past a pole of the rate law, or a stop short of the path's end, the time is infinite.
        needed = jnp.where(pace < 0, 1e100, pace) @ weights / path.constants[" contact"]
        return x - jnp.log(needed)

    halfway = rate(path.at(*_split(jnp.zeros(()))), path.constants)
    start = -jnp.log(jnp.abs(contact * halfway / path.length) * 2)
    low = jnp.float64(-np.log(_LAST_U))
    bracket = Bracket(low, jnp.float64(_NEAR_LOGIT), jnp.clip(jnp.nan_to_num(start), low, _NEAR_LOGIT / 2))
    return _shares(jnp.exp(-_root(residual, _timed(path, contact), bracket, _TOLERANCE)))


def mixed_flow(rate: Rate, path: Path, contact: Scalar) -> tuple[Scalar, Scalar]:
    """The same for a stirred tank: of several steady states, the one that a tank full of feed runs into."""

    def residual(logit: Array, path: Path) -> Array:
        done, left = _split(logit)
        made = path.constants[" contact"] * rate(path.at(done, left), path.constants) / path.length
        return jnp.log(jnp.maximum(made, 1e-300) / done)

    timed, low = _timed(path, contact), -_LAST_U
    overshot = residual(jnp.asarray(_SCAN), jax.lax.stop_gradient(timed)) < 0
    below = jnp.max(jnp.where(overshot, _SCAN, low))
    above = jnp.min(jnp.where(below < _SCAN, _SCAN, _NEAR_LOGIT))
    return _split(_root(residual, timed, Bracket(below, above, below), _TOLERANCE))
