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
# Each with typical parameters.
MORE_FORMS = {
    "langmuir_freundlich": (
        lambda c, q_max, k, n: q_max * k * c**n / (1 + k * c**n),
        {"q_max": 80.0, "k": 0.2, "n": 0.6},
    ),
    "jovanovic_freundlich": (
        lambda c, q_max, k, n: -q_max * np.expm1(-((k * c) ** n)),
        {"q_max": 48.0, "k": 0.02, "n": 0.7},
    ),
    "moreau": (
        lambda c, q_max, k, i: q_max * (k * c + i * (k * c) ** 2) / (1 + 2 * k * c + i * (k * c) ** 2),
        {"q_max": 50.0, "k": 0.03, "interaction": 6.0},
    ),
    "dubinin_radushkevich": (lambda c, q_max, k: q_max * np.exp(-k * np.log1p(1 / c) ** 2), {"q_max": 60.0, "k": 0.8}),
    "dubinin_polanyi": (
        lambda c, q_max, k, c_sat: q_max * np.exp(-k * np.log(np.maximum(c_sat / c, 1)) ** 2),
        {"q_max": 60.0, "k": 0.04, "c_sat": 2000.0},
    ),
    "bi_langmuir": (lambda c, *p: _langmuirs(c, p), {"q_max1": 89.0, "k1": 0.02, "q_max2": 6.0, "k2": 1.5}),
    "tri_langmuir": (
        lambda c, *p: _langmuirs(c, p),
        {"q_max1": 89.0, "k1": 0.004, "q_max2": 20.0, "k2": 0.1, "q_max3": 4.0, "k3": 3.0},
    ),
    "bet + toth": (
        lambda c, *p: FORMS["bet"](c, *p[:3]) + FORMS["toth"](c, *p[3:]),
        {"q_max1": 30.0, "k1_1": 0.02, "k2_1": 0.001, "q_max2": 10.0, "k2": 2.0, "n2": 0.7},
    ),
}


def _langmuirs(c, p):
    return sum(FORMS["langmuir"](c, q_max, k) for q_max, k in zip(p[::2], p[1::2], strict=True))


def spreading(loading, c):
    """The integral of q d(ln c), piece by piece."""
    nodes, weights = np.polynomial.legendre.leggauss(12)
    middles = np.log(c) - np.arange(0.125, 150, 0.25)
    return (loading(np.exp(middles[:, None] + nodes / 8)) @ weights).sum() / 8


def iast(pure, c):
    """The loadings of a binary ideal adsorbed solution, by a search in the logit of a mole fraction."""

    def fractions(logit):
        return 1 / (1 + np.exp([-logit, logit]))

    def gap(logit):
        first, second = (spreading(each, at) for each, at in zip(pure, c / fractions(logit), strict=True))
        return first - second

    x = fractions(brentq(gap, -30, 30, xtol=1e-13))
    return x / sum(share / each(at / share) for each, at, share in zip(pure, c, x, strict=True))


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
