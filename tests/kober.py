"""Tartrazine on MgO, measured by Kober (2019): the first sixteen flasks, and summaries of later conditions."""

import csv
from importlib.resources import files

import adsorb_jax

RIVALS = ["langmuir", "freundlich", "sips", "redlich_peterson", "toth", "jovanovic", "temkin", "khan"]
SETS = {"A": "I1 I2 I3", "B": "I2 I3 I4", "C": "I1 I2 I3 I4"}
# V/M in L/g, planned C0, then the mean and variance of Ce over four flasks (Tables 28, 37, 43, 49, 54, 61 and 66).
FOLLOW_UPS = {
    "E5": (1, 27.2982, 1.6831, 0.23232),
    "E7": (1, 17.5265, 0.0745, 0.00257),
    "E8": (0.1, 185.069, 0.8254, 0.5830),
    "E10": (1, 24.6531, 0.9798, 0.20693),
    "E11": (0.1, 271.905, 5.6393, 6.58793),
    "E12": (0.1, 198.042, 0.8680, 0.11626),
    "E14": (1, 20.8433, 0.6390, 0.06110),
    "E15": (0.1, 234.196, 2.1247, 1.74995),
    "E16": (0.1, 219.844, 1.8052, 1.20518),
    "E17": (0.1788, 1000.0, 709.6962, 43.87018),
}


def columns(conditions):
    wanted = " ".join(SETS.get(word, word) for word in conditions.split()).split()
    text = files("adsorb_jax.examples.tartrazine").joinpath("runs.csv").read_text()
    rows = []
    for row in csv.DictReader(text.splitlines()):
        c0, mass, volume, ce = (float(row[key]) for key in ("c0_mg_l", "mass_g", "volume_ml", "ce_mg_l"))
        if row["condition"] in wanted:
            rows.append((row["condition"], c0, mass, volume / 1000, ce, None, None))
    for label in (label for label in wanted if label in FOLLOW_UPS):
        ratio, c0, mean, variance = FOLLOW_UPS[label]
        rows.append((label, c0, 0.05 / ratio, 0.05, mean, variance, 4))
    names = ["condition", "c0", "mass", "volume", "ce", "variance", "count"]
    return dict(zip(names, map(list, zip(*rows, strict=True)), strict=True))


def spec(noise="pooled", rivals=RIVALS, **design):
    return {
        "data": {"replicates": "condition", "columns": {"ce": {"variance": "variance", "count": "count"}}},
        "conditions": {"volume": "50 mL", "mass": "50 mg"},
        "noise": {"kind": noise},
        "models": {name: {"kind": "batch_equilibrium", "isotherm": name} for name in rivals},
        "design": {"z": 0, "space": {"c0": {"min": 1, "max": 1000}}, **design},
    }


def study(conditions, noise="pooled", rivals=RIVALS, **design):
    return adsorb_jax.load_study(spec(noise, rivals, **design), data=columns(conditions))


def propagated(conditions, rivals=RIVALS, campaign=None, **design):
    """Weights from each condition's replicates; for a planned flask, the errors of weighing and diluting."""
    inputs = {"volume": 1e-6, "mass": {"formula": "sqrt(2e-4*mass)"}, "c0": {"formula": "sqrt(c0/300)"}}
    noise = {"kind": "replicates", "planned": {"sd": {"ce": 0.05**0.5}, "input_sd": inputs}}
    whole = spec(rivals=rivals, **design) | {"noise": noise, "campaign": campaign or {}}
    return adsorb_jax.load_study(whole, data=columns(conditions))
