"""Fronts that leave after thousands of hold-up times."""

import numpy as np
import pytest
from pytest import approx

import adsorb_jax as aj

BED = {"length": 10, "diameter": 1, "total_porosity": 0.5, "flow": 5, "peclet": 100, "feed": 0.005}
TIMES = np.array([3930, 5240, 5890, 6550, 7200, 8510, 10470.0])
MODEL = {"kind": "column", "isotherm": "langmuir", "transfer": "ldf", "inlet": "step"}
BY_BDF = [0, 0.0033, 0.1366, 0.5929, 0.8479, 0.9815, 0.9992]  # SciPy, on 400 and on 800 finite volumes


def test_a_late_breakthrough_is_simulated_and_fitted():
    content = {"conditions": BED, "models": {"m": MODEL | {"parameters": {"q_max": 50, "k": 1000, "k_ldf": 0.002}}}}
    found = aj.simulate(aj.load_study(content, data={"time": TIMES})).models["m"]
    assert ([row["c"] / 0.005 for row in found.rows], found.warnings) == (approx(BY_BDF, abs=1e-3), [])
    content["models"]["m"] = MODEL | {"conditions": {"k": 1000}, "parameters": {"q_max": 45, "k_ldf": 0.003}}
    study = aj.load_study(content | {"fit": {"search": "local"}}, data={"time": TIMES, "c": 0.005 * np.array(BY_BDF)})
    assert [each.value for each in aj.fit(study).models["m"].parameters.values()] == approx([50, 0.002], rel=5e-3)


@pytest.mark.parametrize(
    ("options", "values"),
    [
        ({"isotherm": "freundlich"}, {"k": 2, "n": 0.7}),
        ({"isotherm": "langmuir", "transfer": "pore", "mechanisms": ["film"]}, {"q_max": 3, "k": 1, "k_film": 1e-3}),
        ({"isotherm": "langmuir", "transfer": "ldf", "components": ["a", "b"]}, {"q_max": 3, "k_a": 0.5, "k_b": 1}),
    ],
    ids=["equilibrium", "film", "mixture"],
)
def test_both_kinds_of_step_give_one_pulse(options, values):
    run = BED | {"peclet": 50, "injection_volume": 2, "time": np.linspace(0.5, 6, 12)} | values
    run |= {"radius": 0.005, "particle_porosity": 0.3} if "k_film" in values else {}
    run |= {"feed_a": 1, "feed_b": 1, "k_ldf_a": 10, "k_ldf_b": 5} if "k_a" in values else {"feed": 1}
    models = [
        aj.make_model("column", **options, stepping=each, cells=n) for each, n in (("explicit", 64), ("implicit", 256))
    ]
    explicit, implicit = (
        np.asarray(model(**{name: each for name, each in run.items() if name in model.inputs})["c"]) for model in models
    )
    assert implicit == approx(explicit, abs=5e-3 * explicit.max())
