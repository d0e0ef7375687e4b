"""D-optimal weights by pydex, given its cheapest input: sensitivities by hand, not its finite differences."""

import math
import warnings

import numpy as np
from pydex.core.designer import Designer
from scipy.optimize import brentq


def flask(c0: float, dose: float, values: np.ndarray) -> tuple[float, np.ndarray]:
    """Ce under the Sips isotherm, and its derivatives in the logarithms of the parameters."""
    q_max, k, n = values
    c = brentq(lambda c: c + dose * q_max * (k * c) ** n / (1 + (k * c) ** n) - c0, 0.0, c0, xtol=1e-300, rtol=1e-8)
    x = (k * c) ** n
    knee = q_max * n * x / (1 + x) ** 2
    return c, -dose / (1 + dose * knee / c) * np.array([q_max * x / (1 + x), knee, knee * math.log(k * c)])


def weights(candidates: np.ndarray, values: list[float]) -> np.ndarray:
    """Each row of `candidates` is a c0 and a dose."""
    designer = Designer()

    def simulate(ti_controls: np.ndarray, model_parameters: np.ndarray) -> object:
        ce, slopes = flask(*ti_controls, model_parameters)
        # Slopes of about 1 suit its conic solvers; a common factor moves no weight.
        scaled = slopes[None, None] / model_parameters / 100
        return (np.array([ce]), scaled) if designer.do_sensitivity_analysis else np.array([ce])

    designer.simulate, designer.use_finite_difference, designer.error_cov = simulate, False, np.eye(1)
    designer.model_parameters, designer.ti_controls_candidates = np.array(values, dtype=float), candidates
    designer.initialize(verbose=0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        # Its other solver, SCS, takes longer and stops at an efficiency of 0.99.
        designer.design_experiment(designer.d_opt_criterion, package="cvxpy", optimizer="CLARABEL")
    return np.maximum(np.ravel(designer.efforts), 0.0)
