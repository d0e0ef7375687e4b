"""Starting values for the rate constants, from the limit of slow initiation.

With τ the integral of the monomer's concentration over time, the mean length is then kp τ/(2 + kt τ), and the
units polymerized are kp k1 C0 τ²/2.
"""

import numpy as np

from adsorb_jax.toolkit import Columns

_USUAL_LENGTH = 3000.0
_MODEST = 0.3  # how often an optional step befalls a chain in a run, for it to show but not to dominate


def _mean_lengths(data: Columns) -> np.ndarray:
    missing = np.full(len(data["time"]), np.nan)
    mn = np.where(np.isnan(data.get("mn", missing)), data.get("mw", missing) / 2, data.get("mn", missing))
    return np.where(mn > 0, mn / data["monomer_molar_mass"], np.nan)


def _exposures(data: Columns, conversion: np.ndarray) -> np.ndarray:
    """τ of each row, by the trapezium rule within each charge."""
    charges = np.unique(
        np.stack([data[name] for name in ("catalyst", "monomer", "volume")]), axis=1, return_inverse=True
    )
    exposures = np.empty(len(conversion))
    for charge in np.unique(charges[1]):
        rows = np.flatnonzero(charges[1].ravel() == charge)
        rows = rows[np.argsort(data["time"][rows])]
        left = np.concatenate([[1.0], 1 - conversion[rows]])
        exposures[rows] = np.cumsum(np.diff(data["time"][rows], prepend=0.0) * (left[1:] + left[:-1]) / 2)
    return exposures * data["monomer"] / data["volume"]


def guess_constants(data: Columns) -> dict[str, float]:
    """The constant of every step."""
    started = data["time"] > 0
    if not started.any():
        return {}
    data = {name: column[started] for name, column in data.items()}
    time, end = data["time"], data["time"].max()
    measured = data.get("conversion", np.full(len(time), np.nan)) / 100
    conversion = np.clip(np.where(np.isnan(measured), -np.expm1(-((3 * time / end) ** 2)), measured), 1e-6, 1.0)
    exposure, lengths = _exposures(data, conversion), _mean_lengths(data)

    known = np.isfinite(lengths)
    transfer, length = 10 / np.median(exposure), _USUAL_LENGTH
    if known.any():
        # Branching lengthens the late chains too, so the constant is searched within what early samples can show.
        trials = np.geomspace(0.3 / exposure.max(), 30 / exposure.min(), 40)[:, None]
        limits = np.log(lengths[known] * (1 + 2 / (trials * exposure[known])))
        best = np.argmin(limits.var(axis=1) + 1e-6 * np.log(trials[:, 0] / transfer) ** 2)
        transfer, length = trials[best, 0], np.exp(limits[best].mean())
    propagation = transfer * length
    rising = conversion <= max(0.8, conversion.min())
    initiation = np.median((2 * conversion * data["monomer"] / (propagation * data["catalyst"] * exposure**2))[rising])

    living = np.mean(-data["catalyst"] / data["volume"] * np.expm1(-initiation * exposure))
    agent = np.mean(data.get("agent", data["monomer"]) / data["volume"]) or 1.0
    return {
        "initiation": initiation,
        "propagation": propagation,
        "transfer_to_monomer": transfer,
        "reincorporation": _MODEST / (living * length * end),
        "terminal_double_bond": _MODEST / (living * end),
        "transfer_to_polymer": 10 * _MODEST / (living * length * end),
        "deactivation": _MODEST / end,
        "spontaneous_transfer": _MODEST / end,
        "transfer_to_agent": _MODEST / (agent * end),
    }
