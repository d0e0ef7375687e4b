"""The flasks and the competitive campaigns of Severo Júnior (2011): means and deviations of three replicates."""

import csv
import tomllib
from importlib.resources import files

from pytest import approx

import adsorb_jax

_EXAMPLE = files("adsorb_jax.examples.crystal_violet")
HEADERS = ["c0_g_per_l", "mass_mean_g", "ce_mean_g_per_l", "ce_sd_g_per_l"]
VIOLET = [[float(row[h]) for h in HEADERS] for row in csv.DictReader((_EXAMPLE / "runs.csv").read_text().splitlines())]
# Table 6.60.
BLUE = [
    [0.75, 0.4018, 1.184e-3, 1.093e-4],
    [0.75, 0.4542, 1.163e-3, 6.876e-5],
    [0.75, 0.5030, 1.041e-3, 1.109e-4],
    [1.00, 0.2015, 1.044e-2, 1.015e-4],
]
_FACTORIAL = [(0.5, 0.5), (0.5, 20), (20, 0.5), (20, 20), (10.25, 10.25)]
# By table: the component measured, the two designed runs, and each run's loading and deviation. They are simulated.
CAMPAIGNS = {
    "6.26": (
        1,
        [(3.65, 0.0), (0.45, 0.0)],
        [5.85, 0.42, 35.36, 12.35, 11.75, 25.08, 10.12],
        [0.24, 0.01, 0.07, 0.42, 0.47, 0.33, 0.26],
    ),
    "6.31": (
        2,
        [(0.0, 18.5), (0.0, 0.1)],
        [13.48, 40.41, 2.02, 29.95, 27.42, 38.98, 6.7],
        [0.43, 0.69, 0.07, 1.01, 0.5, 0.83, 0.15],
    ),
    "6.36": (
        1,
        [(3.0, 0.0), (0.4, 0.0)],
        [10.61, 0.51, 44.54, 14.61, 15.05, 40.95, 19.27],
        [0.47, 0.02, 1.4, 0.52, 0.26, 0.9, 0.24],
    ),
    "6.41": (
        2,
        [(0.0, 0.05), (20.0, 11.15)],
        [25.43, 49.09, 2.58, 35.56, 34.02, 7.74, 27.32],
        [0.45, 0.83, 0.05, 0.68, 1.31, 0.08, 1.02],
    ),
}


def flasks(runs, *isotherms, **design):
    """The study of the example, on other runs."""
    spec = tomllib.loads((_EXAMPLE / "study.toml").read_text("utf-8"))
    spec["data"] = {"columns": spec["data"]["columns"]}
    spec["models"] = {name: spec["models"][name] for name in isotherms}
    spec["design"] |= design
    columns = dict(zip(HEADERS, map(list, zip(*runs, strict=True)), strict=True))
    return adsorb_jax.load_study(spec, data=columns | {"n_replicates": [3] * len(runs)})


def concentrations(table):
    return tuple(zip(*_FACTORIAL, *CAMPAIGNS[table][1], strict=True))


def campaign(table, runs, *isotherms, **design):
    (component, _, q, sd), (c_1, c_2) = CAMPAIGNS[table], concentrations(table)
    data = {name: list(each[:runs]) for name, each in {"c_1": c_1, "c_2": c_2, f"q_{component}": q, "sd": sd}.items()}
    grid = {"min": 0, "max": 20, "points": 401}
    spec = {
        "data": {"columns": {f"q_{component}": {"sd": "sd", "count": 3}}},
        "noise": {"kind": "replicates"},
        "models": {
            name: {"kind": "isotherm", "isotherm": name, "components": ["1", "2"]}
            | ({"nonselective_sites": 1} if name == "bi_langmuir" else {})
            for name in isotherms
        },
        "design": {"criterion": "schwaab_2008", "space": {"c_1": grid, "c_2": grid}, **design},
    }
    return adsorb_jax.load_study(spec, data=data)


def check(model, values, errors, objective):
    assert model.converged
    assert [each.value for each in model.parameters.values()] == approx(values, rel=2e-3)
    if errors:
        assert [each.stderr for each in model.parameters.values()][: len(errors)] == approx(errors, rel=0.02)
    if objective:
        assert model.objective == approx(objective, abs=0.05, rel=1e-3)
