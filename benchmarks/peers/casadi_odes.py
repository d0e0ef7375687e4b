"""An `ode` study in CasADi: CVODES with its own forward sensitivities, and SciPy's least squares on top."""

from collections.abc import Callable, Mapping, Sequence
from types import SimpleNamespace
from typing import Any

import casadi as ca
import numpy as np
from scipy.optimize import least_squares

from adsorb_jax.toolkit import Formula

_LIBRARY: Any = SimpleNamespace(float64=float, exp=ca.exp, log=ca.log, negative=lambda each: -each)

Solver = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


def solver(model: Mapping[str, Any], responses: Sequence[str], times: np.ndarray, tolerance: float) -> Solver:
    """From the parameters to the responses, by time and then by response, and their Jacobian."""
    states, names = list(model["rates"]), list(model["parameters"])
    x, p, t = ca.SX.sym("x", len(states)), ca.SX.sym("p", len(names)), ca.SX.sym("t")
    known = {
        **dict(zip(states, ca.vertsplit(x), strict=True)),
        **dict(zip(names, ca.vertsplit(p), strict=True)),
        "time": t,
    }

    def vector(table: Mapping[str, Any], keys: Sequence[str]) -> ca.SX:
        return ca.vertcat(*(ca.SX(Formula.parse(str(table.get(key, key))).evaluate(known, _LIBRARY)) for key in keys))

    initial = ca.Function("initial", [p], [vector(model["initial"], states)])
    observed = ca.Function("observed", [x, p], [vector(model.get("responses", {}), responses)])
    size = max(float(np.abs(initial(np.ones(len(names)))).max()), 1e-3)
    options = {"reltol": tolerance, "abstol": 1e-3 * tolerance * size, "max_num_steps": 100_000}
    quiet = {"disable_internal_warnings": True, "show_eval_warnings": False}
    # Sensitivities are to relative changes, as CVODES's own scaling has them, so that one tolerance suits them all.
    base, sizes, shares = (ca.SX.sym(each, len(names)) for each in ("base", "sizes", "shares"))
    rates = ca.substitute(vector(model["rates"], states), p, base + sizes * shares)
    system = {"x": x, "p": ca.vertcat(base, sizes, shares), "t": t, "ode": rates}
    cvodes = ca.integrator("cvodes", "cvodes", system, 0.0, times, options | quiet)
    inputs = [ca.MX.sym(each, len(names)) for each in ("base", "sizes", "shares")]
    given = inputs[0] + inputs[1] * inputs[2]
    values = ca.vec(observed.map(len(times))(cvodes(x0=initial(given), p=ca.vertcat(*inputs))["xf"], given))
    both = ca.Function("both", inputs, [values, ca.jacobian(values, inputs[2], {"allow_reverse": False})])
    plain = ca.Function("plain", inputs, [values])

    def solve(parameters: np.ndarray, jacobian: bool = True) -> Any:
        scale = np.where(parameters == 0, 1.0, parameters)
        if not jacobian:
            return plain(parameters, scale, 0).full()
        found, slopes = both(parameters, scale, 0)
        return found.full(), slopes.full() / scale

    return solve


def descend(
    solve: Any, observed: np.ndarray, sd: np.ndarray, start: np.ndarray, low: np.ndarray, high: np.ndarray
) -> float:
    """S at the end of one descent, in the logarithm of a parameter whose lower bound is above zero."""
    logarithmic, present = low > 0, np.isfinite(observed)

    def coordinates(values: np.ndarray) -> np.ndarray:
        return np.where(logarithmic, np.log(np.where(logarithmic, values, 1)), values)

    def values(at: np.ndarray) -> np.ndarray:
        return np.where(logarithmic, np.exp(np.where(logarithmic, at, 0)), at)

    def residuals(at: np.ndarray) -> np.ndarray:
        try:
            return ((solve(values(at), False)[:, 0] - observed) / sd)[present]
        except RuntimeError:
            return np.full(present.sum(), np.inf)

    def jacobian(at: np.ndarray) -> np.ndarray:
        return (solve(values(at))[1] * np.where(logarithmic, values(at), 1) / sd[:, None])[present]

    try:
        bounds = coordinates(low), coordinates(high)
        return 2 * least_squares(residuals, np.clip(coordinates(start), *bounds), jacobian, bounds).cost
    except (RuntimeError, ValueError):
        return np.inf
