"""The ideal model, of a column with no dispersion."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

import adsorb_jax as aj
from adsorb_jax.toolkit import AbstractMixture, Values
from transport.column.model import Column
from transport.column.operation import delay, hold_up, injection_time
from transport.column.transfer import phase_ratio

_SHARES = np.geomspace(1e-12, 1, 1 << 15)  # of the feed; between them, a straight line is good to 1e-7


class IdealBand(NamedTuple):
    """Times are in minutes from the start of the injection."""

    hold_up: float
    front: float  # when the shock leaves
    height: float
    end: float  # when the last trace leaves; infinite after a step
    loading_factor: float  # what was injected over what the column can hold; NaN if the isotherm has no `q_max`
    c: Float[np.ndarray, " times"]


@jax.jit
def _with_slopes(mixture: AbstractMixture, p: Values, c: Array) -> tuple[Array, Array]:
    return jax.jvp(lambda c: mixture.loadings(c[None], p)[0], (c,), (jnp.ones_like(c),))


def ideal_band(model: aj.AbstractModel, **values: ArrayLike) -> IdealBand:
    """One solute's pulse or step on a clean column, if its isotherm is concave. It takes a `column` model's inputs."""
    if not isinstance(model, Column) or model.is_mixture or len(model.shares) > 1 + model.operation.is_pulse:
        raise aj.InputError("The ideal model needs a column with one solute, and a pulse or a step.")
    needed = ["length", "diameter", "total_porosity", "flow", "feed", *model.mixture.parameters]
    for name in [*needed, *["injection_volume"] * model.operation.is_pulse]:
        if np.shape(values.get(name, [])) or not 0 < np.asarray(values[name]) < np.inf:
            raise aj.InputError(f"The ideal model needs one value of {name}, above zero.")
    run = {name: np.asarray(each, float) for name, each in values.items()}
    if run.get("preload"):
        raise aj.InputError("The ideal model needs a clean column. Remove `preload`.")
    c, t0 = run["feed"] * _SHARES, hold_up(run)
    p = {name: jnp.asarray(run[name]) for name in model.mixture.parameters}
    held, slope = (t0 * phase_ratio(run) * np.asarray(each) for each in _with_slopes(model.mixture, p, c))
    if not ((np.diff(slope) <= 1e-9 * slope[1:]).all() and slope[-1] > 0):
        raise aj.InputError("The ideal model here needs an isotherm that rises and is concave up to the feed.")
    start, lasts = t0 + delay(run), injection_time(run) if model.operation.is_pulse else np.inf
    # The rear holds this much below each concentration, and the shock stands where that is all there is.
    rear = np.maximum.accumulate(held - c * slope)
    height = float(np.interp(run["feed"] * lasts, rear, c))
    eroded = height < run["feed"]
    front = start + (lasts + np.interp(height, c, slope) if eroded else held[-1] / c[-1])
    time = np.atleast_1d(run.get("time", []))
    profile = np.minimum(np.interp(start + lasts - time, -slope, c, left=0.0), height)
    endless = slope[0] > 1.001 * slope[len(slope) // 8]  # as Freundlich's tail is
    capacity = t0 * phase_ratio(run) * run.get("q_max", np.nan)
    found = (t0, front, height, np.inf if endless else start + lasts + slope[0], run["feed"] * lasts / capacity)
    return IdealBand._make([*map(float, found), np.where(time >= front, profile, 0.0)])
