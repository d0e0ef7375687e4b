"""Made-up measurements, and SciPy's fits of them."""

import numpy as np
from scipy import optimize

import adsorb_jax as aj

R = 8.314e-3
TIME = np.array([5.0, 10, 20, 30, 45, 60, 90, 120])
C = np.array([2.0, 5, 10, 25, 50, 100, 200])
WIGGLE = np.array([0.4, -0.9, 0.7, 0.2, -1.1, 0.8, -0.3, 0.5, -0.6, 1.0, -0.2, -0.7, 0.9, -0.4, 0.1, 0.6])


def noisy(values, share=0.01, turn=0):
    return np.round(values * (1 + share * np.resize(np.roll(WIGGLE, turn), len(values))), 5)


def second_order(t, q_e, k):
    return k * q_e**2 * t / (1 + k * q_e * t)


def langmuir(c, q_max, k):
    return q_max * k * c / (1 + k * c)


def flask(c0, q_max, k, dose=2.0):
    b = 1 + dose * q_max * k - k * c0
    return (np.sqrt(b**2 + 4 * k * c0) - b) / (2 * k)


def affinity(celsius, enthalpy=-25.0):
    return 0.05 * np.exp(enthalpy / R * (1 / 298.15 - 1 / (celsius + 273.15)))


def by_scipy(function, x, y, start):
    """The estimates and their standard errors."""
    found, covariance = optimize.curve_fit(function, x, y, start, xtol=1e-13, ftol=1e-13, maxfev=10_000)
    return found, np.sqrt(np.diag(covariance))


def ours(model):
    return np.array([(each.value, each.stderr) for each in model.parameters.values()]).T


def lines(*columns, between=","):
    return "".join(between.join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


def load(folder, content, name="lab.csv", **options):
    (folder / name).write_text(content, "utf-8")
    return aj.load_table(folder / name, **options)


def both_ways(folder, content, **options):
    """The fit of a table, which the study that it writes must repeat."""
    (study := folder / "study.toml").unlink(missing_ok=True)
    given = {"write_study": study, **options}
    result = aj.fit(load(folder, content, **given) if isinstance(content, str) else aj.load_table(content, **given))
    again = aj.fit(study)
    assert {n: e.parameters for n, e in again.models.items()} == {n: e.parameters for n, e in result.models.items()}
    assert again.thermodynamics == result.thermodynamics
    return result


def said(result, code):
    return " ".join(each.message for each in result.warnings if each.code == code)
