"""How often a verdict, a fit or a bound is wrong, on seeded problems whose data and answers come from closed forms."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import least_squares

import adsorb_jax as aj

ROWS = (4, 6, 10, 16, 30)
RIVALS = ("henry", "langmuir", "freundlich", "sips")
EXCUSES = {"not_converged", "fit_failed", "not_identifiable", "at_bound"}

FORMULAS: dict[str, Callable[..., Any]] = {
    "a*x/(b + x)": lambda x, a, b: a * x / (b + x),
    "a*(1 - exp(-k*x))": lambda x, a, k: a * (1 - np.exp(-k * x)),
    "a*exp(-k*x) + b": lambda x, a, k, b: a * np.exp(-k * x) + b,
    "a/(1 + k*a*x)": lambda x, a, k: a / (1 + k * a * x),
    "a/(1 + exp(k*(b - x)))": lambda x, a, k, b: a / (1 + np.exp(k * (b - x))),
    "a*x^2/(1 + b*x^2)": lambda x, a, b: a * x**2 / (1 + b * x**2),
    "a*x^n": lambda x, a, n: a * x**n,
}
ISOTHERMS: dict[str, Callable[..., Any]] = {
    "langmuir": lambda c, q, k: q * k * c / (1 + k * c),
    "freundlich": lambda c, k, n: k * c ** (n / 3),
    "langmuir_freundlich": lambda c, q, k, n: q * k * c**n / (1 + k * c**n),
    "toth": lambda c, q, k, n: q * k * c / (1 + (k * c) ** n) ** (1 / n),
}
TWO_SITES: dict[str, Callable[..., Any]] = {
    "bi_langmuir": lambda c, q, k, r, m: q * k * c / (1 + k * c) + r * 20 * m * c / (1 + 20 * m * c),
    "langmuir_freundlich + langmuir_freundlich": lambda c, q, k, n, r, m, s: (
        q / (1 + (k * c) ** -(n**0.5)) + r / (1 + (5 * m * c) ** -(s**0.5))
    ),
}


def _isotherms(names: Any, c: np.ndarray, q: np.ndarray, **sections: Any) -> dict[str, Any]:
    models = {name: {"kind": "isotherm", "isotherm": name} for name in names}
    return aj.fit(aj.load_study({"models": models, **sections}, data={"c": c, "q": q})).models


def dropped(noise: str, rows: int, trials: int) -> float:
    """The truth is Langmuir's. Only with unknown noise can a rival drop it, and there it is a line half of the time."""
    random, count = np.random.default_rng([0, rows]), 0
    for trial in range(trials):
        repeats = 2 if noise == "replicates" else 1
        levels = {"pooled": int(random.integers(3, rows))}.get(noise, rows // repeats)
        c, truth = (
            np.resize(np.geomspace(2, 200, levels), rows),
            "henry" if noise == "unknown" and trial % 2 else "langmuir",
        )
        q = (0.25 * c if truth == "henry" else 50 * c / (20 + c)) + random.normal(0, 0.5, rows)
        stated = {"kind": noise} | ({"sd": {"q": 0.5}} if noise == "known" else {})
        found = _isotherms(
            RIVALS[: rows - 1] if noise == "unknown" else [truth], c, q, noise=stated, fit={"search": "local"}
        )
        count += found[truth].adequate is False
    return count / trials


def line_dropped(trials: int) -> float:
    random, c, count = np.random.default_rng(1), np.array([5.0, 12, 25, 45, 70]), 0
    for _ in range(trials):
        q = 100 * c / (50 + c) * (1 + 0.03 * random.standard_normal(5))
        count += _isotherms((*RIVALS[:3], "jovanovic", "temkin"), c, q)["henry"].adequate is False
    return count / trials


def _is_missed(model: dict[str, Any], names: str, curve: Any, noise: float, random: np.random.Generator) -> bool:
    """Whether a fit from no guess, in random units, ends above SciPy's from the truth and does not say so."""
    truth = np.exp(random.uniform(-0.7, 0.9, curve.__code__.co_argcount - 1))
    x = np.geomspace(0.003, 30, 16) if noise < 0.01 else np.linspace(0.15, 4, 12)
    y = curve(x, *truth) + noise * random.standard_normal(len(x))
    with np.errstate(all="ignore"):
        least = 2 * least_squares(lambda p: curve(x, *np.exp(p)) - y, np.log(truth), xtol=1e-13, ftol=1e-13).cost
    sizes = 10 ** random.uniform(-15, 15, 2)
    data = dict(zip(names, (x * sizes[0], y * sizes[1]), strict=True))
    found = aj.fit(aj.load_study({"models": {"m": model}}, data=data)).models["m"]
    return found.objective / sizes[1] ** 2 > 1.001 * least and not EXCUSES & {each.code for each in found.warnings}


def missed(trials: int) -> int:
    random, cases = np.random.default_rng(2), []
    for text, curve in FORMULAS.items():
        names = curve.__code__.co_varnames[1:]
        model = {"kind": "formula", "responses": {"y": text}, "parameters": {name: {} for name in names}}
        cases.append((model, "xy", curve))
    cases += [({"kind": "isotherm", "isotherm": name}, "cq", curve) for name, curve in ISOTHERMS.items()]
    return sum(_is_missed(*cases[trial % len(cases)], 0.01, random) for trial in range(trials))


def two_sites_missed(trials: int) -> int:
    random = np.random.default_rng(3)
    cases = [({"kind": "isotherm", "isotherm": name}, "cq", curve) for name, curve in TWO_SITES.items()]
    return sum(_is_missed(*cases[trial % 2], 0.001, random) for trial in range(trials))


def _best_design(trial: int, random: np.random.Generator) -> tuple[str, dict[str, float], float, float]:
    """A formula, its parameters, the end of a range from zero, and the largest ln det M there, in closed form."""
    top, k = 10 ** random.uniform(-3, 6), 10 ** random.uniform(1.5, 10)
    if trial % 3 == 0:
        low = 1 / (2 + k)
        determinant = k * low * (1 - low) / ((1 + k * low) * (1 + k)) ** 2 * k * top
        return "a*k*x/(1 + k*x)", {"a": 1, "k": k / top}, top, 2 * np.log(determinant / 2)
    if trial % 3 == 1:
        return "a*exp(-k*x)", {"a": 1, "k": k / top}, top, 2 * np.log(top / k / np.e / 2)
    z = 1.0436269
    slope = np.exp(z) / (1 + np.exp(z)) ** 2
    front = {"k": 10 * k**0.6 / top, "a": top * random.uniform(0.2, 0.8)}
    return "1/(1 + exp(min(k*(a - x), 300)))", front, top, 2 * np.log(z * slope**2)


def false_bounds(trials: int) -> tuple[int, float]:
    """With the least true efficiency. A refusal counts as false."""
    random, count, least = np.random.default_rng(4), 0, 1.0
    for trial in range(trials):
        text, values, top, best = _best_design(trial, random)
        model = {"kind": "formula", "responses": {"y": text}, "parameters": values}
        try:
            found = aj.design(
                {"models": {"m": model}, "design": {"runs": "continuous", "space": {"x": {"min": 0, "max": top}}}}
            )
        except aj.ComputationError:
            count += 1
            continue
        efficiency = float(np.exp((found.value - best) / 2))
        count, least = count + ((found.efficiency_bound or 0.0) > efficiency + 1e-7), min(least, efficiency)
    return count, least


def main(share: float = 1.0) -> None:
    def some(count: int) -> int:
        return round(count * share)

    print(f"The true model is dropped, of {some(1000)} fits ({some(400)} for unknown and replicates), by rows {ROWS}")
    for noise in ("unknown", "known", "pooled", "replicates"):
        trials = some(1000 if noise in ("known", "pooled") else 400)
        cells = ("-" if (noise, rows) == ("replicates", 4) else f"{dropped(noise, rows, trials):.3f}" for rows in ROWS)
        print(f"  {noise:12}" + "".join(f"{each:>8}" for each in cells))
    print(f"A line is dropped from five bent points with 3 % noise: {line_dropped(some(200)):.3f} of {some(200)}")
    print(f"Worse than SciPy from the truth, with no warning: {missed(some(1000))} of {some(1000)}")
    print(f"  two-site isotherms: {two_sites_missed(some(300))} of {some(300)}")
    count, least = false_bounds(some(200))
    print(f"A bound above the true efficiency: {count} of {some(200)}; the least efficiency is {least:.6f}")
