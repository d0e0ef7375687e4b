import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.optimize import curve_fit

import adsorb_jax as aj

LAWS = ("pseudo_first_order", "pseudo_second_order", "elovich", "weber_morris")
RATES = {
    "pseudo_first_order": (("q_e", "k"), lambda q, q_e, k: k * (q_e - q)),
    "pseudo_second_order": (("q_e", "k"), lambda q, q_e, k: k * (q_e - q) ** 2),
    "elovich": (("alpha", "beta"), lambda q, alpha, beta: alpha * np.exp(-beta * q)),
}


def fit(section, laws=LAWS, table=None):
    study = {"data": section, "models": {law: {"kind": "uptake", "law": law} for law in laws}}
    return aj.fit(aj.load_study(study, data=table)).models


def summary(model):
    return [*(x for each in model.parameters.values() for x in (each.value, each.stderr)), model.objective]


@given(st.sampled_from(list(RATES)), st.floats(0.1, 20), st.floats(0.01, 1))
def test_each_law_solves_its_rate_equation(law, first, second):
    (names, rate), time = RATES[law], np.array([0, 0.5, 10])
    exact = solve_ivp(lambda _, q: rate(q, first, second), (0, 10), [0.0], t_eval=time, rtol=1e-10, atol=1e-12).y[0]
    found = aj.make_model("uptake", law=law)(time=time, **dict(zip(names, (first, second), strict=True)))["q"]
    np.testing.assert_allclose(found, exact, rtol=1e-7)


def test_the_measured_dye_curve(public_data):
    path = public_data / "field" / "dye_uptake_and_isotherm.csv"
    found = fit({"file": str(path), "where": {"arm": "kinetics"}, "columns": {"time": "t_min", "q": "q_mg_g"}})
    second, first = (
        [0.936006, 0.01731, 0.0252135, 0.001770, 9.387789e-4],
        [0.739860, 0.01286, 0.0242077, 0.001245, 1.994733e-3],
    )
    np.testing.assert_allclose(summary(found["pseudo_second_order"]), second, rtol=5e-4)
    np.testing.assert_allclose(summary(found["pseudo_first_order"]), first, rtol=5e-4)
    time, q = np.loadtxt(path, delimiter=",", skiprows=1, max_rows=9, usecols=(1, 5)).T
    elovich, _ = curve_fit(lambda t, alpha, beta: np.log1p(alpha * beta * t) / beta, time, q, [0.03, 4])
    np.testing.assert_allclose(summary(found["elovich"])[:4:2], elovich, rtol=1e-4)
    np.testing.assert_allclose(summary(found["weber_morris"])[:4:2], np.polyfit(np.sqrt(time), q, 1), rtol=1e-8)


def test_parameters_follow_the_units_of_the_data():
    hours = np.array([0.5, 1, 2, 4, 8])
    table = {"t": hours, "q": 3 * 4 * hours / (1 + 6 * hours)}
    columns = {"time": {"column": "t", "unit": "h"}, "q": {"column": "q", "unit": "mmol/g"}}
    found = fit({"columns": columns}, ["pseudo_second_order"], table)["pseudo_second_order"]
    assert {name: (round(each.value, 6), each.unit) for name, each in found.parameters.items()} == {
        "q_e": (2, "mmol/g"),
        "k": (3, "g/mmol/h"),
    }
    assert found.derived["half_time"].value == pytest.approx(1 / 6)
    with pytest.raises(aj.InputError, match="cannot be converted to min"):
        fit({"columns": {"time": {"column": "t", "unit": "g"}}}, ["elovich"], table)
