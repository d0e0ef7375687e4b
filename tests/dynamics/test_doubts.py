"""Studies of changing runs that could be read otherwise than they are meant."""

import numpy as np
import pytest
from pytest import approx

import adsorb_jax as aj

DECAY = {"kind": "ode", "initial": {"x": 10}, "rates": {"x": "-k*x"}, "parameters": {"k": 0.3}}
FED = {"kind": "ode", "initial": {"x": 0}, "rates": {"x": "g*u"}, "parameters": {"g": 1}}
REACTOR = {"kind": "batch_reactor", "species": ["A", "B"], "reactions": ["A -> B"], "basis": "volume"}
REACTOR |= {"temperature_laws": {"k": "arrhenius"}, "conditions": {"k_energy": 50}, "parameters": {"k_ref": 0.2}}


def warned(result):
    return " ".join(f"{each.code}: {each.message}" for each in result.warnings)


def test_an_events_time_is_converted_to_the_unit_of_the_data():
    time = np.array([0.25, 1, 2, 4])
    dosed = DECAY | {"events": [{"at": "t_add", "set": {"x": "x + 5"}}]}
    data = {"time (h)": time, "x": 10 * np.exp(-0.4 * time) + 5 * np.exp(-0.4 * (time - 0.5)) * (time > 0.5)}
    found = aj.fit(aj.load_study({"models": {"m": dosed}, "conditions": {"t_add": "30 min"}}, data=data))
    assert found.models["m"].parameters["k"].value == approx(0.4, rel=1e-6)
    with pytest.raises(aj.InputError, match="t_add must be"):
        aj.load_study({"models": {"m": dosed}, "conditions": {"t_add": -1}}, data=data)
    with pytest.raises(aj.InputError, match="Write a name for '30 min'"):
        aj.make_model("ode", initial={"x": 1}, rates={"x": "0"}, events=[{"at": "30 min", "set": {"x": 2}}])


def test_a_time_in_a_formula_that_is_in_another_unit_is_named():
    study = {"models": {"m": DECAY | {"rates": {"x": "-k*x*step(time - t0)"}}}}
    for given, expected in (("120 min", True), ("2 h", False)):
        found = aj.simulate(aj.load_study(study | {"conditions": {"time": ["1 h", "3 h"], "t0": given}}))
        assert ("t0 is in min and time in h" in warned(found)) is expected


def test_bare_times_and_temperatures_of_a_profile_are_doubted():
    def said(times, levels):
        conditions = {"c0_A": 1, "temperature": levels, "time": ["1 h", "2 h"]}
        study = {"models": {"m": REACTOR}, "profiles": {"temperature": {"times": times}}, "conditions": conditions}
        return warned(aj.simulate(aj.load_study(study)))

    assert "profiles.temperature.times is read in min" in said([0, 1], [298, 318])
    assert "temperature_1 is read as 25 K" in said([0, "1 h"], [25, 45])
    assert said([0, "1 h"], [298, 318]) == ""


def test_a_table_that_looks_like_one_logged_run_is_pointed_out():
    data = {"time": [1, 2, 3, 4], "u": [1, 2, 3, 4], "x": [1.1, 3.9, 9.2, 15.9], "flask": list("abcd")}
    assert "input_changes" in warned(aj.fit(aj.load_study({"models": {"m": FED}}, data=data)))
    labelled = aj.load_study({"models": {"m": FED}, "data": {"run": "flask"}}, data=data)
    assert "input_changes" not in warned(aj.fit(labelled))


def test_two_distant_readings_at_one_time_are_pointed_out():
    study = {"models": {"m": FED}, "profiles": {"u": {"logged": True}}}
    for second, expected in ((3, True), (1.02, False)):
        data = {"time": [0, 2, 2, 4], "u": [1, 1, second, 3], "x": [0, 2.1, 1.9, 8]}
        assert ("log_averaged" in warned(aj.fit(aj.load_study(study, data=data)))) is expected
