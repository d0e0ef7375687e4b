"""Kober's (2023) fits to three sets of biodiesel data, at the values that the printed data give."""

import math

import numpy as np
import pytest
from pytest import approx

import adsorb_jax as aj
from tests.kinetics.reaction_cases import codes, column, constant, marched, measurements, spec, tables, values

pytestmark = pytest.mark.usefixtures("compiled_quickly")

TABLE_36 = {"k_ref": math.exp(-10.641), "k_energy": 26.16, "K_eq_ref": math.exp(4.651), "K_eq_enthalpy": -283.1}
TABLE_36 |= {"K_A_ref": math.exp(1.712), "K_A_enthalpy": 109.10}


def objectives(result):
    return {label: each.objective for label, each in result.models.items()}


def no_worse(found, recomputed):
    return {label: found[label] for label, each in recomputed.items() if not found[label] <= 1.005 * each} == {}


def with_excess(study, excess):
    return study | {"models": {label: each | {"excess": excess} for label, each in study["models"].items()}}


@pytest.fixture(scope="module")
def wu():
    return aj.fit(spec("biodiesel"))


def test_the_first_runs_are_predicted_from_given_constants():
    study = spec("biodiesel", "E2")
    study["models"]["E2"]["parameters"] = {"k": 2.2e-3, "K_eq": 0.4}
    rows = aj.simulate(study).models["E2"].rows
    assert column(rows, "conversion")[:3] == approx([67.528, 73.946, 80.283], abs=2e-3)


def test_table_5(wu):
    expected = [2647.25, 1047.25, 956.32, 1047.25, 736.18, 788.41, 644.84, 644.84]
    assert list(objectives(wu).values()) == approx(expected, rel=1e-3)
    e2 = wu.models["E2"]
    assert values(e2) == approx({"k": 2.195e-3, "K_eq": 0.3994}, rel=1e-3)
    assert [each.stderr for each in e2.parameters.values()] == approx([0.345e-3, 0.0920], rel=0.01)
    assert e2.correlation[0][1] == approx(-0.467, abs=1e-3) and e2.parameters["k"].unit == "L^2/(mol g h)"
    (pair,) = (each for each in wu.to_dict()["comparisons"] if list(each["models"]) == ["E1", "E2"])
    assert pair["nested"] and pair["f"] == approx(22.92, abs=0.01)
    assert all(each.lack_of_fit.p < 1e-3 for each in wu.models.values())


def test_table_5_with_constant_alcohol():
    found = objectives(aj.fit(with_excess(spec("biodiesel", "E1", "E2"), ["B"])))
    assert found == approx({"E1": 2861.55, "E2": 1111.30}, rel=1e-3)


@pytest.mark.parametrize(
    ("label", "lost", "kept"),
    [("E4", ["k", "K_B"], "k*K_B"), ("E5", ["K_A", "K_C"], "K_A/K_C"), ("E6", ["k", "K_B", "K_D"], "k*K_B/K_D")],
)
def test_a_ridge_to_infinity_is_reported_with_what_is_left_on_it(wu, label, lost, kept):
    model = wu.models[label]
    assert [name for name, each in model.parameters.items() if each.stderr is None] == lost
    assert model.identifiability.combinations[0].formula == kept
    assert [kept in each.message for each in model.warnings if each.code == "not_identifiable"] == [True]


def test_the_product_on_the_ridge_of_e4_is_the_constant_of_e2(wu):
    assert wu.models["E4"].identifiability.combinations[0].value == approx(values(wu.models["E2"])["k"], rel=1e-4)


def test_tables_7_and_8():
    study = spec("biodiesel_methanol")
    result = aj.fit(study)
    found = objectives(result)
    assert [found["E1"], found["E2"]] == approx([5509.2, 3116.8], rel=1e-3)
    assert no_worse(found, {"E3": 2013.7, "E4": 2356.1, "E5": 1054.2, "E7": 847.5, "E8": 803.9})
    # E6 gets below 1223 only where a cut in the exponent puts a kink in its laws. The thesis prints 1266.52.
    assert found["E6"] == approx(1223.1, rel=1e-3)
    k, energy = result.models["E1"].parameters.values()
    assert [math.log(k.value), energy.value] == approx([-7.141, 20.23], rel=1e-3)
    assert [k.stderr / k.value, energy.stderr] == approx([0.106, 3.64], rel=0.01)

    study = spec("biodiesel_methanol", "E1", "E2")
    del study["data"]["exclude"]
    assert objectives(aj.fit(study)) == approx({"E1": 6854.3, "E2": 3571.3}, rel=1e-3)


def test_a_fit_cannot_hide_in_the_cut_of_two_huge_constants():
    study = spec("biodiesel_methanol", "E6", fit={"search": "local"})
    start = [math.exp(290), 500, math.exp(2), -50, math.exp(-5), 0, math.exp(292), 450]
    names = ["k_ref", "k_energy", *(f"K_{name}_{end}" for name in ("eq", "B", "D") for end in ("ref", "enthalpy"))]
    study["models"]["E6"]["parameters"] = dict(zip(names, start, strict=True))
    with pytest.raises(aj.ComputationError, match="No start could be evaluated"):  # it would end at S = 978.6
        aj.fit(study)


def test_table_10():
    found = objectives(aj.fit(spec("biodiesel_jatropha", file="overall.toml")))
    assert [found["T1"], found["T2"]] == approx([4272.9, 4164.8], rel=1e-3)
    assert no_worse(found, {"T3": 4164.8, "T4": 1782.5, "T5": 4164.7, "T6": 1782.5, "T7": 773.4})
    varying = with_excess(spec("biodiesel_jatropha", "T1", file="overall.toml"), [])
    assert objectives(aj.fit(varying)) == approx({"T1": 5741.9}, rel=1e-3)


def eley_rideal(given, run):
    """S3 with constant alcohol, by SciPy."""
    k, equilibrium, held = (
        constant(given, name, run["temperature_c"] + 273.15, 353.15) for name in ("k", "K_eq", "K_A")
    )
    oil, ratio = 70 / 892, run["alcohol_molar_ratio"]
    c0 = 1000 / (892 / 0.90 + ratio * 74.12 / 0.81)

    def slope(x):
        return [k * held * c0**2 * ((1 - x) * ratio - 3 * x * x / equilibrium) / (1 + held * c0 * (1 - x))]

    return 100 * marched(slope, [0.0], run["time_min"] * 12.075 / oil)[0]


def test_table_12():
    study = spec("biodiesel_jatropha")
    result = aj.fit(study)
    found = objectives(result)
    assert [found[label] for label in ("S1", "S2", "S4", "S6")] == approx([1115.47, 983.94, 923.36, 923.36], rel=1e-3)
    assert no_worse(found, {"S3": 579.53, "S5": 579.5, "S7": 179.1})
    # S3 does a little better than at the minimum of Table 36, so its S is checked by another solver.
    runs = [run for run in measurements(study) if run["run"] != 3]
    misses = [eley_rideal(values(result.models["S3"]), run) - run["conversion_pct"] for run in runs]
    assert np.sum(np.square(misses)) == approx(found["S3"], rel=1e-6)


def from_table_36(**others):
    study = spec("biodiesel_jatropha", "S3", fit={"search": "local"}, **others)
    study["models"]["S3"]["parameters"] = TABLE_36
    return study


def test_table_36_is_a_local_minimum():
    found = aj.fit(from_table_36()).models["S3"]
    assert found.objective == approx(579.53, rel=1e-3) and values(found) == approx(TABLE_36, rel=0.01)
    errors = [each.stderr / (each.value if name.endswith("_ref") else 1) for name, each in found.parameters.items()]
    assert errors == approx([0.330, 107.0, 4.44, 370.8, 0.803, 176.9], rel=0.01)
    assert "unphysical_sign" in codes(found)


def test_the_time_course_is_predicted_from_the_printed_table_36():
    study = from_table_36()
    printed = [math.exp(-10.6), 26.1, math.exp(4.7), -283.7, math.exp(1.71), 109.2]
    study["models"]["S3"]["parameters"] = dict(zip(TABLE_36, printed, strict=True))
    rows = aj.simulate(study).models["S3"].rows
    found = [column(rows, "conversion", time=time)[0] for time in (10, 60, 210)]
    assert found == approx([14.046, 72.065, 99.688], abs=2e-3)


@pytest.mark.parametrize(("time", "best", "conversion"), [(90, 85.60, 98.73), (210, 78.8, 99.80)])
def test_the_best_temperature_of_table_36(time, best, conversion):
    factors = {"time": time, "alcohol_molar_ratio": 13.23}
    found = tables("optimum", from_table_36(analysis={"optimum": {"factors": factors}}))
    assert column(found["point"], "value", factor="temperature") == approx([best], abs=0.06)
    assert column(found["value"], "value") == approx([conversion], abs=0.01)
