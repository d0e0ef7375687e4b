"""The cells and the time step that a run needs, from the width of its peaks and the thickness of its shock layers."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from adsorb_jax.toolkit import AbstractMixture, Values
from transport.column.march import Elution
from transport.column.steps import Scheme
from transport.column.transfer import AbstractTransfer, ByComponent, phase_ratio

ACCURACY = 3e-3  # of a peak's height; the next two were fitted to it, on peaks and fronts of every kind in the tests

_FEWEST, _BY_WIDTH = 10, 2.6  # cells, and more for each √Pe
_BY_SHOCK = 1.65  # cells for each unit of a shock's steepness
_ORDER = 2.5  # at which the error of a front falls: 3 where it is only just resolved, and 2 in the limit
_DISPLACEMENT = 1.3  # how much steeper competition makes a front
_OVERSHOOT = 1.25  # of the total that is fed
_SHARES = np.geomspace(1e-8, 1, 96)  # of the way from the least concentrations to the greatest
_WITHIN = np.linspace(0, 1, 33)[1:] ** 2
_FOOT = 2  # the place among those of about 1 %


class Needs(NamedTuple):
    """Speeds are in columns for each hold-up time."""

    leaving: Float[Array, ""]  # the column's length over the thickness of the sharpest shock at its outlet
    entering: Float[Array, ""]  # the same before the band has eroded, when an error shifts the front for good
    fastest: Float[Array, ""]  # of any ripple
    elution: Float[Array, ""]  # the speed of the first peak


def _held(mixture: AbstractMixture, values: Values, c: Array) -> Array:
    return c + phase_ratio(values) * mixture(c, values)


def _rise(
    mixture: AbstractMixture, values: Values, start: ByComponent, change: ByComponent, shares: Array
) -> tuple[Array, Array]:
    """On the way from `start`, what each component's total has gained and its slope, for a unit of the whole change."""
    c, along = (
        start[:, None] + change[:, None] * shares[None],
        jnp.broadcast_to(change[:, None], (len(start), len(shares))),
    )
    total, slope = jax.jvp(lambda c: _held(mixture, values, c), (c,), (along,))
    unit = jnp.where(change == 0, jnp.inf, change)[:, None]
    return (total - _held(mixture, values, start[:, None])) / unit, slope / unit


def _shock(
    mixture: AbstractMixture, values: Values, start: ByComponent, injected: Array, change: ByComponent
) -> tuple[Array, Array]:
    """By component, the steepness of a shock layer over Pe, and its retention factor.

    Its height is the ideal model's: that at which the dispersed side of the band holds all that was injected.
    """
    gained, slope = _rise(mixture, values, start, change, jnp.asarray(_SHARES))
    dispersed = jax.lax.cummax(jnp.abs(gained - _SHARES[None] * slope).max(axis=0))
    height = jnp.interp(injected, dispersed + 1e-300, _SHARES)
    gained, _ = _rise(mixture, values, start, change, height * _WITHIN)
    bulge = 4 * jnp.abs(gained / gained[:, -1:] - _WITHIN[None]).max(axis=1)
    # A strong shock's foot is sharper than its middle, and Freundlich's is a corner however weak the shock.
    foot = jnp.abs(gained[:, _FOOT] / (gained[:, -1] * _WITHIN[_FOOT]) - 1)
    steepness = jnp.maximum(bulge * (1 + bulge / 2), foot / (2 + foot / 8))
    return jnp.where(change == 0, 0.0, steepness), jnp.maximum(gained[:, -1] / height - 1, 1e-12)


def _least_slope(mixture: AbstractMixture, values: Values, top: ByComponent) -> Array:
    if len(top) > 1:  # a component that is displaced rises above its feed
        # Many cells, since XLA makes the loop over a few into one kernel, which can hold no barrier.
        total = _OVERSHOOT * _held(mixture, values, top[:, None] * _SHARES[None])
        top = mixture.dissolved(total, phase_ratio(values), values, top, jnp.zeros_like(total), 1e-4)[0].max(axis=1)
    return jnp.maximum(_rise(mixture, values, 0 * top, top, jnp.append(_SHARES, _WITHIN))[1].min(), 1.0)


def needs(
    mixture: AbstractMixture, transfer: AbstractTransfer, values: Values, elution: Elution, top: ByComponent
) -> Needs:
    start, count = elution.levels[0], len(top)
    changes = elution.levels - start[None]
    change = jnp.where(changes.max(axis=0) > -changes.min(axis=0), changes.max(axis=0), changes.min(axis=0))
    injected = jnp.where((changes[-1] == 0).all(), elution.switches[-1] / elution.hold_up, jnp.inf)
    rays = change[None] * (np.vstack([np.ones(count), np.eye(count)]) if count > 1 else np.ones((1, 1)))

    def front(injected: Array, ray: ByComponent) -> tuple[Array, Array]:
        bulge, retention = _shock(mixture, values, start, injected, ray)
        lag = transfer.lag(mixture, values, retention) / elution.hold_up
        return jnp.max(bulge / (1 / elution.peclet + lag / (1 + retention) ** 2)), jnp.min(retention**2 / lag)

    steepness, exchanges = jax.vmap(lambda each: jax.vmap(partial(front, each))(rays))(jnp.array([injected, jnp.inf]))
    leaving, entering = steepness.max(axis=1) * (_DISPLACEMENT if count > 1 else 1.0)
    speed = 1 / _least_slope(mixture, values, top)
    if not transfer.rates:
        return Needs(leaving, entering, speed, speed)
    # Where transfer is slow, some solute passes through without ever entering the packing.
    fastest, passing = 1 / transfer.flowing(values), jnp.exp(-exchanges[0, 0] / 4)
    return Needs(leaving, entering, fastest, speed + (fastest - speed) * passing)


def cells_for(found: Needs, elution: Elution, accuracy: ArrayLike) -> Float[Array, ""]:
    plain = _FEWEST + _BY_WIDTH * jnp.sqrt(elution.peclet.max())
    sharp = _BY_SHOCK * jnp.sqrt(found.leaving * jnp.maximum(found.leaving, found.entering))
    return (plain**1.5 + sharp**1.5) ** (2 / 3) * (ACCURACY / accuracy) ** (1 / _ORDER)


def cells_within(work: float, found: Needs, scheme: Scheme, elution: Elution, duration: Array) -> Float[Array, ""]:
    """About the most cells that stable steps can carry through `duration` for this product of cells and steps."""
    each = work * elution.hold_up / (found.fastest * duration)
    return jnp.minimum(jnp.sqrt(each / scheme.by_flow), jnp.cbrt(each * elution.peclet.min() / scheme.by_dispersion))


def step_for(found: Needs, scheme: Scheme, elution: Elution, cells: Array, accuracy: ArrayLike) -> Float[Array, ""]:
    """In minutes."""
    peclet = elution.peclet
    stable = 1 / (found.fastest * cells * (scheme.by_flow + scheme.by_dispersion * cells / peclet.min()))
    width = jnp.sqrt(2 / peclet.max())
    accurate = width * (accuracy / 3 * width / scheme.error) ** (1 / scheme.order) / found.elution
    return elution.hold_up * jnp.minimum(stable, accurate)


def implicit_cells_for(found: Needs, elution: Elution, accuracy: ArrayLike) -> Float[Array, ""]:
    """The implicit steps' fluxes are of the third order."""
    return jnp.maximum(4 * elution.peclet.max() ** (2 / 3), 3 * found.leaving) * (ACCURACY / accuracy) ** (1 / 3)
