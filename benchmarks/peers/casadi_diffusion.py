"""The diffusion workload in CasADi: CVODES (BDF, sparse LU) with its own forward sensitivities, compiled to C.

It has the finite volumes of adsorb-jax, graded as suits it best. Its state is the pore concentration, which Langmuir
allows.
"""

from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from benchmarks.peers.casadi_cvodes import compiled
from transport.geometry import Mesh


def _rates(conditions: Mapping[str, Any], cells: int, grading: float) -> ca.Function:
    mesh, state, inputs = Mesh.across("sphere", cells, grading), ca.SX.sym("c", cells + 1), ca.SX.sym("p", 6)
    q_max, k, d_pore, k_film, c0, mass = ca.vertsplit(inputs)
    radius, porosity = conditions["radius"], conditions["particle_porosity"]
    density = 1000 * conditions["solid_density"] * (1 - porosity)
    conductances = ca.vertcat(mesh.conductances * porosity * d_pore / radius**2, 3 * k_film / radius)
    inward = conductances * ca.diff(state)
    capacity = porosity + density * q_max * k / (1 + k * c0 * state[:-1]) ** 2
    inside = ca.diff(ca.vertcat(0, inward)) / (mesh.volumes * capacity)
    bath = -inward[-1] * mass / (conditions["volume"] * density)
    return ca.Function(f"rates{cells}_{10 * grading:.0f}", [state, inputs], [ca.cse(ca.vertcat(inside, bath))])


def build(conditions: Mapping[str, Any], folder: Path) -> Callable[..., np.ndarray]:
    """A function of the parameters, the candidates and the solver's settings, which gives the D criterion."""

    @cache
    def system(cells: int, grading: float) -> ca.Function:
        rates = _rates(conditions, cells, grading)
        return compiled(rates, folder, rates.forward(4))

    @cache
    def solver(cells: int, grading: float, tolerance: float, count: int) -> ca.Function:
        x, p, sds = ca.MX.sym("x", cells + 1), ca.MX.sym("p", 6), ca.MX.sym("sd", 4)
        options = {
            "reltol": tolerance,
            "abstol": tolerance,
            "linear_solver": "csparse",
            "second_order_correction": False,  # it would need second derivatives
            "disable_internal_warnings": True,
        }
        problem = {"x": x, "p": p, "ode": system(cells, grading)(x, p)}
        integrator = ca.integrator("solver", "cvodes", problem, 0.0, conditions["time"], options)
        bath = p[4] * integrator(x0=[0] * cells + [1], p=p)["xf"][-1, :].T
        slopes = ca.jtimes(bath, p, ca.vertcat(ca.diag(sds), ca.DM(2, 4)))
        return ca.Function("slopes", [p, sds], [slopes.T]).map(count)

    def sweep(values: np.ndarray, c0: np.ndarray, mass: np.ndarray, *settings: float) -> np.ndarray:
        """The settings are the cells, their grading and the tolerance."""
        sds, given = 0.3 * values, np.vstack([np.repeat(values[:, None], len(c0), axis=1), c0, mass])
        try:
            found = solver(*settings, len(c0))(given, sds).full()
        except RuntimeError:  # too loose a tolerance makes CVODES give up
            return np.full(len(c0), np.nan)
        jacobian = found.reshape(4, len(c0), -1).swapaxes(0, 1)
        return np.linalg.slogdet(np.eye(4) + jacobian @ jacobian.swapaxes(1, 2))[1] - 2 * np.log(sds).sum()

    return sweep
