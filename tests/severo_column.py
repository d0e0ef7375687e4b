"""The columns of Severo Júnior (2011), and an independent solve of the driving-force model."""

import numpy as np
from scipy.integrate import solve_ivp

INDANOL = {"length": 15, "diameter": 0.107, "total_porosity": 0.694, "flow": 0.015}
R_INDANOL = INDANOL | {"peclet": 1400, "injection_volume": 0.02}
LANGMUIR = {"q_max": 70.0, "k": 0.04}
F, T0, T_INJ = 1 / 0.694 - 1, 0.694 * np.pi / 4 * 0.107**2 * 15 / 0.015, 0.02 / 0.015


def by_scipy(*problem):
    """c by component and time, for a pulse on the indanol column: central differences, extrapolated from two meshes."""
    return (4 * _on_mesh(200, *problem) - _on_mesh(100, *problem)) / 3


def _on_mesh(cells, loadings, rates, feed, peclet, times):
    feed, rates = np.array(feed, float)[:, None], np.array(rates, float)[:, None]

    def change(_, state, fed):
        c, q = state.reshape(2, len(feed), cells)
        flux = np.hstack([fed, (c[:, 1:] + c[:, :-1]) / 2 - np.diff(c) * cells / peclet, c[:, -1:]])
        uptake = rates * (loadings(c) - q)
        return np.ravel([-np.diff(flux) * cells / T0 - F * uptake, uptake])

    tight = {"rtol": 1e-6, "atol": 1e-8}
    loaded = solve_ivp(change, (0, T_INJ), np.zeros(2 * feed.size * cells), args=(feed,), **tight).y[:, -1]
    found = solve_ivp(change, (T_INJ, times[-1]), loaded, t_eval=times, args=(0 * feed,), **tight)
    return found.y.reshape(2, len(feed), cells, -1)[0, :, -1]
