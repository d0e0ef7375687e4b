"""The polymer workload in CasADi: CVODES (Adams) on the moments and their sensitivities, compiled to C."""

from collections.abc import Callable
from pathlib import Path

import casadi as ca
import numpy as np

from benchmarks.peers.casadi_cvodes import compiled

_STATES = 6


def _rates(state: ca.SX, k: ca.SX, catalyst: ca.SX, monomer: ca.SX) -> ca.SX:
    """The balances leave six moments to integrate, as for adsorb-jax."""
    (mu0, mu1, mu2, la0, la1, la2), (k1, kp, kt, kb) = ca.vertsplit(state), ca.vertsplit(k)
    m = monomer - mu1 - la1
    started = k1 * (catalyst - mu0) * m
    la3 = la2 * (2 * la2 / (ca.fabs(la1) + 1e-12) - la1 / (ca.fabs(la0) + 1e-15))
    return ca.vertcat(
        started,
        started + kp * m * mu0 + kt * m * (mu0 - mu1) + kb * mu0 * la2,
        started + kp * m * (mu0 + 2 * mu1) + kt * m * (mu0 - mu2) + kb * (2 * mu1 * la2 + mu0 * la3),
        kt * m * mu0 - kb * mu0 * la1,
        kt * m * mu1 - kb * mu0 * la2,
        kt * m * mu2 - kb * mu0 * la3,
    )


def build(
    values: np.ndarray, sds: np.ndarray, times: list[float], noise: np.ndarray, unit_mass: float, folder: Path
) -> Callable[..., np.ndarray]:
    """A function of the candidates' catalyst and monomer and of the solver's settings, which gives the D criterion."""
    state, slopes, inputs = ca.SX.sym("x", _STATES), ca.SX.sym("s", _STATES, 4), ca.SX.sym("p", 6)
    k, catalyst, monomer = inputs[:4], inputs[4], inputs[5]
    # Each moment is scaled by its size at full conversion, so that one absolute tolerance suits all.
    length = values[1] / values[2]
    sizes = np.tile([1 / length, 1, 2 * length], 2)
    rates = _rates(state * sizes * monomer, k, catalyst, monomer) / (sizes * monomer)
    # The sensitivities are to each parameter in units of its prior's standard deviation.
    changes = ca.jtimes(rates, ca.vertcat(state, k), ca.vertcat(slopes, ca.diag(sds)))
    both = ca.vertcat(state, ca.vec(slopes))
    system = compiled(ca.Function("moments", [both, inputs], [ca.cse(ca.vertcat(rates, ca.vec(changes)))]), folder)
    x, p = ca.MX.sym("x", both.numel()), ca.MX.sym("p", 6)
    solvers = {}

    def sweep(catalyst: np.ndarray, monomer: np.ndarray, relative: float, absolute: float) -> np.ndarray:
        count = len(catalyst)
        if (relative, absolute, count) not in solvers:
            options = {
                "reltol": relative,
                "abstol": absolute,
                "linear_multistep_method": "adams",
                "nonlinear_solver_iteration": "functional",
                "disable_internal_warnings": True,
                "show_eval_warnings": False,
                "max_num_steps": 100_000,
            }
            solver = ca.integrator("solver", "cvodes", {"x": x, "p": p, "ode": system(x, p)}, 0.0, times, options)
            solvers[relative, absolute, count] = solver.map(count)
        given = np.vstack([np.repeat(values[:, None], count, axis=1), catalyst, monomer])
        found = solvers[relative, absolute, count](x0=0, p=given)["xf"].full()
        totals = found.reshape(5, 2, 3, count, len(times)).sum(axis=1)
        (chains, units, squares), logarithmic = totals[0], totals[1:] / totals[:1]
        mn, mw = unit_mass * length * units / chains, unit_mass * 2 * length * squares / units
        columns = (
            mn * (logarithmic[:, 1] - logarithmic[:, 0]),
            mw * (logarithmic[:, 2] - logarithmic[:, 1]),
            100 * totals[1:, 1],
        )
        jacobian = np.concatenate([each / sd for each, sd in zip(columns, noise, strict=True)], axis=-1).swapaxes(0, 1)
        return np.linalg.slogdet(np.eye(4) + jacobian @ jacobian.swapaxes(1, 2))[1] - 2 * np.log(sds).sum()

    return sweep
