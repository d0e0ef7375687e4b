"""The variance of a measured conversion, after Alberton et al. (2009): scale·[(1−X) ln(1−X)]² + floor, in %²."""

import numpy as np
from scipy import special

from adsorb_jax.data.dataset import Dataset
from adsorb_jax.data.noise import Noise
from adsorb_jax.data.planned_noise import PlannedNoise
from adsorb_jax.data.replicates import group_moments, replicate_groups, unlike_input_notices
from adsorb_jax.errors import InputError, Notice

# With a space in them, they can be no name of the user's.
_KEYS = {"scale": "conversion scale", "floor": "conversion floor"}


def _shape(percent: np.ndarray) -> np.ndarray:
    left = np.clip(1 - percent / 100, 0.0, 1.0)
    return special.xlogy(left, left) ** 2


def _formula(response: str) -> str:
    left = f"min(max(1 - `{response}`/100, 1e-100), 1)"
    return f"`{_KEYS['scale']}`*({left}*log({left}))^2 + `{_KEYS['floor']}`"


def _fitted(
    data: Dataset, axis: str | None, scale: float | None, floor: float | None
) -> tuple[float, float, list[Notice]]:
    """The unweighted straight line through the replicates' variances."""
    moments = [group_moments(data, replicate_groups(data, axis), index) for index in range(len(data.responses))]
    counts, means, scatter = np.concatenate(moments, axis=1)
    repeated, unknowns = counts > 1, [scale, floor].count(None)
    shape, variance = _shape(means[repeated]), scatter[repeated] / (counts[repeated] - 1)
    if len(np.unique(shape)) < unknowns or not variance.any() or (scale is None and not shape.any()):
        raise InputError(
            f"fitting {'`scale` and `floor`' if unknowns == 2 else 'the missing constant'} needs replicates that "
            f"scatter, at {unknowns} or more conversions, and {data.source} has them at {np.count_nonzero(variance)}. "
            "Label them with `replicates` under [data], or give both constants."
        )
    notices = unlike_input_notices(data, axis)
    if floor is None:
        slope = max(float(np.polyfit(shape, variance, 1)[0]), 0.0) if scale is None else scale
        floor = float(np.mean(variance - slope * shape))
        if floor <= 0:
            floor = float(variance[variance > 0].min())
            message = (
                f"The line through the replicate variances has no floor above zero, so the smallest of them, "
                f"{floor:.3g}, stands in. Give `floor` under [noise] if you know the analysis's own variance."
            )
            notices.append(Notice("no_floor", message))
    if scale is None:
        scale = max(float(shape @ (variance - floor) / (shape @ shape)), 0.0)
    return scale, floor, notices


def of_conversions(
    responses: tuple[str, ...], data: Dataset | None, axis: str | None, scale: float | None, floor: float | None
) -> Noise:
    """At the observed conversions, and at the predicted ones for planned runs. Missing constants are fitted."""
    notices: list[Notice] = []
    if scale is None or floor is None:
        if data is None:
            raise InputError('with no replicates to fit them to, kind = "conversion" needs `scale` and `floor`.')
        scale, floor, notices = _fitted(data, axis, scale, floor)
    none, constants = np.zeros(len(responses)), {_KEYS["scale"]: scale, _KEYS["floor"]: floor}
    planned = PlannedNoise(none, none, constants=constants, formulas=tuple((n, _formula(n)) for n in responses))
    if data is None:
        return Noise(np.zeros((0, len(responses))), none, planned, constants=constants)
    variance = np.where(data.count > 0, scale * _shape(data.mean) + floor, 1.0)
    for row in np.flatnonzero((variance == 0).any(axis=1)).tolist():
        raise InputError(
            f"{data.place(row)} has a variance of zero, and so infinite weight. Give a `floor` above zero."
        )
    if data.mean.max() <= 1:
        message = "The conversion noise reads every response as a percentage, but none is above 1. Are they fractions?"
        notices.append(Notice("doubtful_unit", message))
    return Noise(variance, none, planned, constants=constants, notices=tuple(notices))


def constants_of(noise: Noise) -> dict[str, float]:
    return {name: noise.constants[key] for name, key in _KEYS.items() if key in noise.constants}
