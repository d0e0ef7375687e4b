"""Polymerization by SciPy, from the reactions as written: nothing here comes from the package."""

import numpy as np
from scipy.integrate import solve_ivp

NAMES = ("k_initiation", "k_propagation", "k_transfer", "k_branching")
UNIT_MASS = 54.09
TIMES = np.arange(4.0, 121.0, 4.0)
FIRST = {"catalyst": 0.00035, "monomer": 0.6471}
SECOND = {"catalyst": 0.0001, "monomer": 3.0}
FIXED = {"volume": 1.0, "monomer_molar_mass": UNIT_MASS}
JOIN, SWAP, LINEAR = "reincorporation", "transfer_to_polymer", "none"
NOMINAL = {JOIN: (0.00535, 2818.4, 0.79326, 0.01218), SWAP: (0.00535, 3126.1, 0.79326, 0.19296)}
ESTIMATED = {JOIN: (0.0056, 2602.1361, 0.7357, 0.0158), SWAP: (0.0049, 3309.9391, 0.8330, 0.1786)}


def named(constants):
    return dict(zip(NAMES, constants, strict=False))


def closed_moments(branching, constants, catalyst, monomer, times=TIMES, branches=False):
    """Brandão's equations 3.20 to 3.47. Columns: mn, mw, pdi and conversion, or branches per dead unit and unit."""
    k1, kp, kt, k = (*constants, 0.0)[:4]
    kb, ktp = k * (branching == JOIN), k * (branching == SWAP)

    def rates(_, y):
        c, m, mu0, mu1, mu2, la0, la1, la2, _ = y
        la3 = la2 * (2 * la0 * la2 - la1**2) / (la0 * la1) if la0 * la1 > 0 else 0.0
        first, second = ktp * (mu0 * la2 - mu1 * la1) + kb * mu0 * la2, ktp * (mu0 * la3 - mu2 * la1) + kb * mu0 * la3
        return (
            -k1 * c * m,
            -k1 * c * m - (kp + kt) * m * mu0,
            k1 * c * m,
            k1 * c * m + kp * m * mu0 + kt * m * (mu0 - mu1) + first,
            k1 * c * m + kp * m * (mu0 + 2 * mu1) + kt * m * (mu0 - mu2) + second + 2 * kb * mu1 * la2,
            kt * m * mu0 - kb * mu0 * la1,
            kt * m * mu1 - first,
            kt * m * mu2 - second,
            (2 * kb + ktp) * mu0 * la1,
        )

    y = solve_ivp(rates, (0, times[-1]), [catalyst, monomer, *[0] * 7], "LSODA", times, rtol=1e-11, atol=1e-18).y
    chains, units, squares = y[2:5] + y[5:8]
    if branches:
        return np.stack([y[8] / y[6], y[8] / units], axis=1)
    mn, mw = UNIT_MASS * units / chains, UNIT_MASS * squares / units
    return np.stack([mn, mw, mw / mn, 100 * units / monomer], axis=1)


def every_chain(values, longest):
    """The balance of each length, with every step: the living and the dead chains, and the branches, at `time`."""
    volume, i = values["volume"], np.arange(1, longest + 1)
    k1, kp, kt, kb, ke, ktp, ka = (
        values.get(f"k_{name}", 0.0) / volume
        for name in ("initiation", "propagation", "transfer", "reincorporation", "terminal", "polymer", "agent")
    )
    kd, ks = values.get("k_deactivation", 0.0), values.get("k_spontaneous", 0.0)

    def rates(_, y):
        (c, m, a, _), p, q = y[:4], y[4 : 4 + longest], y[4 + longest :]
        mu0, la1, joins, stops = p.sum(), i @ q, (kb * i + ke) * q, kt * m + kd + ks + ka * a
        dp = kp * m * (np.r_[0, p[:-1]] - p) - (stops + joins.sum() + ktp * la1) * p + ktp * mu0 * i * q
        dp += np.r_[k1 * c * m + kt * m * mu0, np.convolve(p, joins)[: longest - 1]]
        dq = (stops + ktp * la1) * p - mu0 * (joins + ktp * i * q)
        small = (ks + ka * a) * mu0 - k1 * c * m, -k1 * c * m - (kp + kt) * m * mu0, -ka * a * mu0
        return np.r_[small, mu0 * ((2 * kb + ktp) * la1 + ke * q.sum()), dp, dq]

    start = np.r_[values["catalyst"], values["monomer"], values.get("agent", 0.0), np.zeros(2 * longest + 1)]
    y = solve_ivp(rates, (0, values["time"]), start, rtol=1e-9, atol=1e-15).y[:, -1]
    return y[4 : 4 + longest], y[4 + longest :], y[3]
