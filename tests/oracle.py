"""The isotherms and the flask written again, plainly, for SciPy and mpmath. Nothing here imports the package."""

import numpy as np
from scipy.optimize import brentq, least_squares

FORMS = {
    "henry": lambda c, k, m=np: k * c,
    "langmuir": lambda c, q_max, k, m=np: q_max * k * c / (1 + k * c),
    "freundlich": lambda c, k, n, m=np: k * c**n,
    "sips": lambda c, q_max, k, n, m=np: q_max * (k * c) ** n / (1 + (k * c) ** n),
    "redlich_peterson": lambda c, q_scale, k, n, m=np: q_scale * k * c / (1 + (k * c) ** n),
    "toth": lambda c, q_max, k, n, m=np: q_max * k * c / (1 + (k * c) ** n) ** (1 / n),
    "jovanovic": lambda c, q_max, k, m=np: -q_max * m.expm1(-k * c),
    "temkin": lambda c, q_scale, k, m=np: q_scale * m.log(k * c),
    "khan": lambda c, q_scale, k, n, m=np: q_scale * k * c / (1 + k * c) ** n,
    "bet": lambda c, q_max, k1, k2, m=np: q_max * k1 * c / ((1 - k2 * c) * (1 + (k1 - k2) * c)),
}
TYPICAL = {
    "henry": {"k": 0.7},
    "langmuir": {"q_max": 50.0, "k": 0.1},
    "freundlich": {"k": 25.0, "n": 0.3},
    "sips": {"q_max": 80.0, "k": 0.02, "n": 0.4},
    "redlich_peterson": {"q_scale": 30.0, "k": 0.6, "n": 0.9},
    "toth": {"q_max": 90.0, "k": 2.0, "n": 0.35},
    "jovanovic": {"q_max": 48.0, "k": 0.06},
    "temkin": {"q_scale": 5.4, "k": 38.0},
    "khan": {"q_scale": 31.0, "k": 0.5, "n": 0.85},
    "bet": {"q_max": 30.0, "k1": 0.4, "k2": 0.001},
}


def flask(name, c0, dose, **parameters):
    top = max(c0, 1 / parameters["k"]) if name == "temkin" else c0
    if name == "bet":
        top = min(c0, (1 - 1e-13) / parameters["k2"])

    def balance(log_c):
        return np.exp(log_c) + dose * FORMS[name](np.exp(log_c), **parameters) - c0

    return np.exp(brentq(balance, -600, np.log(top) + 1e-14, xtol=1e-14, rtol=1e-15, maxiter=500))


def flasks(name, c0, dose, **parameters):
    return np.array([flask(name, *each, **parameters) for each in np.broadcast(c0, dose)])


def jacobian(function, at, step=1e-5):
    """Central differences with relative steps."""
    at = np.asarray(at, dtype=float)
    shifts = np.diag(step * at)
    return np.stack([(function(at + h) - function(at - h)) / (2 * h.sum()) for h in shifts], axis=-1)


def fit(residuals, start):
    """Positive parameters and their unscaled covariance."""
    found = least_squares(lambda z: residuals(np.exp(z)), np.log(start), xtol=1e-15, ftol=1e-15, gtol=1e-15)
    values = np.exp(found.x)
    slopes = jacobian(residuals, values)
    return values, np.linalg.inv(slopes.T @ slopes)
