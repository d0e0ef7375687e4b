"""The network workload in CasADi: CVODES (Adams) on the states and their sensitivities, compiled to C."""

import subprocess
from collections.abc import Callable
from pathlib import Path

import casadi as ca
import numpy as np


def compiled(function: ca.Function, folder: Path, *derivatives: ca.Function) -> ca.Function:
    generator = ca.CodeGenerator(f"{function.name()}.c")
    for each in (function, function.jacobian(), *derivatives):
        generator.add(each)
    source, library = generator.generate(f"{folder}/"), folder / f"{function.name()}.so"
    subprocess.run(["cc", "-O3", "-march=native", "-shared", "-fPIC", source, "-o", library], check=True)
    return ca.external(function.name(), str(library))


def build(
    values: np.ndarray, sds: np.ndarray, times: list[float], noise: float, folder: Path
) -> Callable[..., np.ndarray]:
    """A function of the tolerance and the candidates' a0 and temperature, which gives the D criterion."""
    state, slopes, inputs = ca.SX.sym("x", 3), ca.SX.sym("s", 3, 4), ca.SX.sym("p", 5)
    parameters, temperature = inputs[:4], inputs[4]
    k = parameters[:2] * ca.exp(-1000 * parameters[2:] / (8.314 * temperature))
    rates = ca.vertcat(-k[0] * state[0], k[0] * state[0] - k[1] * state[1], k[1] * state[1])
    # The sensitivities are to each parameter in units of its prior's standard deviation.
    changes = ca.jacobian(rates, state) @ slopes + ca.jacobian(rates, parameters) @ ca.diag(sds)
    both = ca.vertcat(state, ca.vec(slopes))
    system = compiled(ca.Function("system", [both, inputs], [ca.cse(ca.vertcat(rates, ca.vec(changes)))]), folder)
    x, p = ca.MX.sym("x", 15), ca.MX.sym("p", 5)
    solvers = {}

    def sweep(a0: np.ndarray, temperature: np.ndarray, tolerance: float) -> np.ndarray:
        count = len(a0)
        if (tolerance, count) not in solvers:
            options = {
                "reltol": tolerance,
                "abstol": tolerance,
                "linear_multistep_method": "adams",
                "nonlinear_solver_iteration": "functional",
            }
            solver = ca.integrator("solver", "cvodes", {"x": x, "p": p, "ode": system(x, p)}, 0.0, times, options)
            solvers[tolerance, count] = solver.map(count)
        start = np.vstack([a0, np.zeros((14, count))])
        given = np.vstack([np.repeat(values[:, None], count, axis=1), temperature])
        found = solvers[tolerance, count](x0=start, p=given)["xf"].full()[3:]
        jacobian = found.reshape(4, 3, count, len(times)).transpose(2, 0, 1, 3).reshape(count, 4, -1) / noise
        return np.linalg.slogdet(np.eye(4) + jacobian @ jacobian.swapaxes(1, 2))[1] - 2 * np.log(sds).sum()

    return sweep
