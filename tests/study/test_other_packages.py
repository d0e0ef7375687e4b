"""A model brings equations only: these have dynamics, two responses and several runs, and get the whole engine."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import adsorb_jax as aj
from tests import oracle, plugin

pytestmark = pytest.mark.usefixtures("plugin")

SD = {"a": 0.01, "b": 0.03}
TIMES = [0.5, 2.0, 6.0]


def series(a0, time, k1, k2):
    time = np.asarray(time)
    return np.stack([a0 * np.exp(-k1 * time), a0 * k1 / (k2 - k1) * (np.exp(-k1 * time) - np.exp(-k2 * time))], -1)


@pytest.fixture
def frame():
    """Runs of unequal length, shuffled, with some responses missing."""
    random = np.random.default_rng(3)
    a0, time = np.repeat([1.0, 2.0, 3.0], [4, 7, 5]), random.uniform(0.1, 8, 16)
    measured = series(a0, time, 0.7, 0.2) + random.normal(size=(16, 2)) * [list(SD.values())]
    measured[[1, 5], 0] = measured[[2, 9, 11], 1] = np.nan
    return pd.DataFrame({"a0": a0, "time": time, "a": measured[:, 0], "b": measured[:, 1]}).sample(16, random_state=1)


def scipy_fit(frame, sd):
    def residuals(k):
        misfit = (series(frame.a0.to_numpy(), frame.time, *k) - frame[["a", "b"]].to_numpy()) / sd
        return misfit[np.isfinite(misfit)]

    return oracle.fit(residuals, [1.0, 0.1])


def test_fit(frame):
    study = {"noise": {"kind": "known", "sd": SD}, "models": {"m": {"kind": "series"}}}
    model = aj.fit(aj.load_study(study, data=frame)).models["m"]
    values, covariance = scipy_fit(frame, list(SD.values()))
    assert [each.value for each in model.parameters.values()] == approx(values, rel=1e-7)
    assert np.array(model.covariance) == approx(covariance, rel=1e-6)
    assert model.dof == 32 - 5 - 2


def test_unknown_noise_has_a_variance_for_each_unit(frame):
    study = {"data": {"columns": {"b": {"formula": "1000*b", "unit": "mmol/L"}}}, "models": {"m": {"kind": "series"}}}
    model = aj.fit(aj.load_study(study, data=frame)).models["m"]
    sd = np.sqrt([model.variance_factor["a"], model.variance_factor["b"] / 1e6])
    values, covariance = scipy_fit(frame, sd)
    assert [each.value for each in model.parameters.values()] == approx(values, rel=1e-6)
    assert np.array(model.covariance) == approx(covariance, rel=1e-5)
    misfit = series(frame.a0.to_numpy(), frame.time, *values) - frame[["a", "b"]].to_numpy()
    assert sd**2 == approx(np.nanmean(misfit**2, axis=0) * 27 / 25, rel=1e-6)


def test_simulate_keeps_the_order_of_the_rows(frame):
    study = {"models": {"m": {"kind": "series", "parameters": {"k1": 0.7, "k2": "12 1/h"}}}}
    rows = aj.simulate(aj.load_study(study, data=frame[["a0", "time"]])).models["m"].rows
    assert np.array([[row["a"], row["b"]] for row in rows]) == approx(series(frame.a0.to_numpy(), frame.time, 0.7, 0.2))


def rivals(**design):
    def model(k1, k2):
        return {"kind": "series", "parameters": {"k1": {"value": k1, "sd": 0.1}, "k2": {"value": k2, "sd": 0.05}}}

    return {
        "conditions": {"time": TIMES, "a0": 1},
        "noise": {"kind": "known", "sd": SD},
        "models": {"slow": model(0.7, 0.2), "fast": model(0.9, 0.25)},
        "design": design,
    }


def schwaab(a0, times):
    noise = np.diag(np.tile(np.array(list(SD.values())) ** 2, len(times)))
    total, predictions = 2 * noise, []
    for k in ([0.7, 0.2], [0.9, 0.25]):
        slopes = oracle.jacobian(lambda k: series(a0, times, *k).ravel(), k)
        posterior = np.linalg.inv(slopes.T @ np.linalg.inv(noise) @ slopes + np.diag([0.1**-2, 0.05**-2]))
        total = total + slopes @ posterior @ slopes.T
        predictions.append(series(a0, times, *k).ravel())
    gap = predictions[0] - predictions[1]
    return 0.25 * gap @ np.linalg.solve(total, gap)


def test_schwaab_with_several_responses_and_samples(tmp_path):
    study = rivals(space={"a0": {"min": 0.5, "max": 2, "points": 4}})
    result = aj.design(study)
    assert result.runs[0].conditions == {"a0": 2, "time": TIMES}
    assert result.value == approx(schwaab(2, TIMES), rel=1e-7)
    assert result.runs[0].predictions["slow"]["b"] == approx(series(2, TIMES, 0.7, 0.2)[:, 1])
    aj.sweep(study, tmp_path / "out")
    swept = pd.read_parquet(tmp_path / "out")
    assert swept.value.tolist() == approx([schwaab(a0, TIMES) for a0 in swept.a0], rel=1e-7)


def test_time_in_the_space_makes_each_candidate_one_sample():
    result = aj.design(rivals(space={"time": {"min": 0, "max": 20}}))
    best = result.runs[0].conditions["time"]
    assert result.value == approx(schwaab(1, [best]), rel=1e-7)
    assert result.value >= max(schwaab(1, [time]) for time in np.linspace(0.01, 20, 300))


def test_a_new_isotherm_works_in_the_flask():
    c0 = np.array([5.0, 20.0, 80.0])
    data = {"c0": c0, "dose": [1, 1, 1], "ce": oracle.flasks("freundlich", c0, 1.0, k=3.0, n=0.5)}
    study = aj.load_study({"models": {"m": {"kind": "batch_equilibrium", "isotherm": "root"}}}, data=data)
    assert aj.fit(study).models["m"].parameters["k"].value == approx(3, rel=1e-9)


def test_an_edited_model_is_not_served_from_the_cache(monkeypatch):
    study = {"conditions": {"c": 16}, "models": {"m": {"kind": "isotherm", "isotherm": "root", "parameters": {"k": 1}}}}
    assert aj.simulate(study).models["m"].rows[0]["q"] == 4

    class Root(aj.AbstractIsotherm):
        equation = "q = k c"
        parameters = plugin.Root.parameters

        def loading(self, c, p):
            return p["k"] * c

    Root.__module__, Root.__qualname__ = plugin.Root.__module__, plugin.Root.__qualname__
    monkeypatch.setattr(plugin, "Root", Root)
    assert aj.simulate(study).models["m"].rows[0]["q"] == 16
