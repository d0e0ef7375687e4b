"""Designs of profiles by CasADi's CVODES, restarted at every interval, and SciPy's L-BFGS-B from random starts."""

from collections.abc import Callable
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from scipy.optimize import minimize


class Job(NamedTuple):
    """The first design variable is the first state's start, and then come each input's levels."""

    rates: Callable[[Any, Any, Any], list[Any]]  # of the states, the inputs and the parameters
    measured: Any  # the responses' sensitivities from those of the states, as a matrix
    parameters: list[float]
    second_state: float
    interval: float
    samples_a_level: int
    levels: int
    bounds: list[tuple[float, float]]  # of the start, and of each input
    sd: float


REACTOR = Job(
    lambda x, u, p: [
        -p[0] * ca.exp(-p[2] / (8.314e-3 * u[0])) * x[0],
        p[0] * ca.exp(-p[2] / (8.314e-3 * u[0])) * x[0] - p[1] * ca.exp(-p[3] / (8.314e-3 * u[0])) * x[1],
    ],
    ca.DM([[1, 0], [0, 1], [-1, -1]]),
    [84.79, 371.72, 7.78, 15.05],
    0.0,
    1 / 8,
    1,
    8,
    [(1, 5), (300, 700)],
    0.01,
)
FERMENTER = Job(
    lambda x, u, p: [
        (p[0] * x[1] / (p[1] * x[0] + x[1]) - u[0] - p[3]) * x[0],
        -p[0] * x[1] / (p[1] * x[0] + x[1]) * x[0] / p[2] + u[0] * (u[1] - x[1]),
    ],
    ca.DM.eye(2),
    [0.31, 0.18, 0.55, 0.05],
    0.1,
    2.0,
    2,
    5,
    [(1, 10), (0.05, 0.2), (5, 35)],
    0.2,
)


def build(job: Job, tolerance: float, method: str, reverse: bool, in_c: bool) -> Callable[[int], float]:
    """A search from a count of starts, which returns the best ln det. Compiling to C fills the working folder."""
    inputs, values = len(job.bounds) - 1, ca.DM(job.parameters)
    x, s, u, shares = ca.SX.sym("x", 2), ca.SX.sym("s", 2, 4), ca.SX.sym("u", inputs), ca.SX.sym("p", 4)
    f = ca.vertcat(*job.rates(x, u, shares * values))
    whole = ca.substitute(ca.vertcat(f, ca.vec(ca.jacobian(f, x) @ s + ca.jacobian(f, shares))), shares, ca.DM.ones(4))
    options: dict[str, Any] = {"reltol": tolerance, "abstol": tolerance, "linear_multistep_method": method}
    options |= {"nonlinear_solver_iteration": "functional" if method == "adams" else "newton"}
    if in_c:
        compiler = {"flags": ["-O3", "-march=native"], "cleanup": False}
        options |= {"jit": True, "jit_cleanup": False, "compiler": "shell", "jit_options": compiler}
    problem = {"x": ca.vertcat(x, ca.vec(s)), "p": u, "ode": ca.cse(whole)}
    grid = job.interval * np.arange(1, job.samples_a_level + 1)
    advance = ca.integrator("advance", "cvodes", problem, 0, grid, options)

    low, high = np.array([job.bounds[0], *np.repeat(job.bounds[1:], job.levels, axis=0)]).T
    unit = ca.MX.sym("unit", len(low))
    design = low + (high - low) * unit
    state, rows = ca.vertcat(design[0], job.second_state, ca.DM.zeros(8)), []
    for level in range(job.levels):
        ends = advance(x0=state, p=design[1 + level :: job.levels])["xf"]
        rows += [job.measured @ ca.reshape(ends[2:, each], 2, 4) / job.sd for each in range(job.samples_a_level)]
        state = ends[:, -1]
    matrix, stacked = ca.SX.sym("m", 4, 4), ca.vertcat(*rows)
    value = (
        ca.Function("log_det", [matrix], [ca.log(ca.det(matrix))])(stacked.T @ stacked)
        - 2 * np.log(job.parameters).sum()
    )
    slopes = ca.gradient(-value, unit) if reverse else ca.jtimes(-value, unit, ca.DM.eye(len(low))).T
    evaluated = ca.Function("both", [unit], [-value, slopes])

    def evaluate(point: np.ndarray) -> tuple[float, np.ndarray]:
        found, gradient = evaluated(point)
        return float(found), gradient.full().ravel()

    def search(starts: int) -> float:
        points = np.random.default_rng(0).random((starts, len(low)))
        return -min(
            minimize(evaluate, each, jac=True, method="L-BFGS-B", bounds=[(0, 1)] * len(low)).fun for each in points
        )

    return search
