"""Kober's (2019) designs, against values recomputed independently with SciPy."""

import math

import pytest
from pytest import approx

import adsorb_jax as aj
from tests import kober

C0 = {"min": 1, "max": 1000}
C0_AND_RATIO = {"c0": C0, "v_over_m": {"min": 0.1, "max": 5}}


def test_the_example_proposes_freundlich_against_khan(tartrazine):
    result = aj.design(tartrazine)
    (run,) = result.runs
    assert (result.criterion, result.pair) == ("schwaab_2008", ["freundlich", "khan"])
    assert result.value == approx(1.63236, abs=1e-5)
    assert run.conditions == {"c0": approx(27.176, abs=5e-3), "mass": 50, "volume": 50}
    assert result.units == {"c0": "mg/L", "mass": "mg", "volume": "mL"}
    assert result.warnings == []

    ranked = [(each.pair, each.value, each.runs[0].conditions["c0"]) for each in result.runners_up]
    assert len(ranked) == 14
    expected = [
        (["freundlich", "redlich_peterson"], 1.4171, 27.38),
        (["freundlich", "sips"], 0.6168, 1000),
        (["sips", "khan"], 0.6099, 23.36),
        (["freundlich", "toth"], 0.6015, 1000),
        (["temkin", "khan"], 0.4944, 24.90),
    ]
    assert ranked[:5] == [(pair, approx(value, abs=1e-4), approx(c0, abs=0.01)) for pair, value, c0 in expected]
    assert ranked[-1][:2] == (["redlich_peterson", "khan"], approx(0.0071, abs=1e-4))


@pytest.mark.parametrize(("z", "value"), [(0, 1.63216), (1, 0.041777)])
def test_the_criterion_at_the_printed_point(z, value):
    result = aj.design(kober.study("C", z=z, models=["freundlich", "khan"], space={"c0": [27.2982]}))
    assert result.value == approx(value, rel=1e-4)
    assert result.runs[0].predictions == {
        "freundlich": {"ce": approx(1.361573, rel=1e-4)},
        "khan": {"ce": approx(4.057358, rel=1e-4)},
    }


def test_with_the_dose_free():
    result = aj.design(kober.study("C", space=C0_AND_RATIO))
    conditions = result.runs[0].conditions
    assert (result.pair, result.value) == (["freundlich", "toth"], approx(5.44046, rel=1e-4))
    assert (conditions["c0"], conditions["v_over_m"]) == (1000, approx(0.1561, rel=5e-3))
    assert conditions["mass"] == approx(conditions["volume"] / conditions["v_over_m"])  # mg = mL / (L/g)
    assert (result.runners_up[0].pair, result.runners_up[0].value) == (["freundlich", "sips"], approx(5.4353, rel=1e-4))


@pytest.mark.parametrize(
    ("conditions", "space", "pair", "value", "c0", "hopeless"),
    [
        ("A", {"c0": C0}, ["langmuir", "jovanovic"], 2.87190, 1000, False),
        ("A", C0_AND_RATIO, ["langmuir", "jovanovic"], 143.8235, 1000, False),
        ("B", {"c0": C0}, ["freundlich", "temkin"], 0.32321, 32.1333, True),
        ("B", C0_AND_RATIO, ["freundlich", "temkin"], 0.97932, 342.735, True),
    ],
)
def test_the_other_first_steps(conditions, space, pair, value, c0, hopeless):
    result = aj.design(kober.study(conditions, space=space))
    assert (result.pair, result.value) == (pair, approx(value, rel=1e-4))
    assert result.runs[0].conditions["c0"] == approx(c0, rel=5e-3)
    assert ("discrimination_hopeless" in [each.code for each in result.warnings]) == hopeless


@pytest.mark.parametrize(
    ("design", "value"),
    [
        ({"criterion": "hunter_reiner"}, 7.26726),
        ({"criterion": "buzzi_ferraris"}, 1.52750),
        ({"criterion": "schwaab_2006", "z": 1}, 0.039098),
        ({"criterion": "box_hill"}, 0.164748),
        ({"replicates": 4}, 1.7562),
    ],
)
def test_the_other_criteria_at_the_printed_point(design, value):
    result = aj.design(kober.study("C", models=["freundlich", "khan"], space={"c0": [27.2982]}, **design))
    assert result.value == approx(value, rel=1e-4)


def first_design(kind, isotherm, parameters, space, runs=None, **conditions):
    model = {"kind": kind, "isotherm": isotherm, "parameters": parameters}
    return aj.design({"conditions": conditions, "models": {"m": model}, "design": {"space": space, "runs": runs}})


@pytest.mark.parametrize(
    ("isotherm", "parameters", "low_point", "determinant"),
    [
        ("langmuir", {"q_max": 100, "k": 1.5}, 1 / 3.5, 12.96),
        ("freundlich", {"k": 10, "n": 0.5}, math.exp(-2), 54.1341),
        ("jovanovic", {"q_max": 100, "k": 1.5}, 1 / 1.5 - 1 / math.expm1(1.5), 49.0067),
    ],
)
def test_analytical_d_optimal_designs(isotherm, parameters, low_point, determinant):
    result = first_design("isotherm", isotherm, parameters, {"c": {"min": 0, "max": 1}})
    assert [run.conditions["c"] for run in result.runs] == approx([low_point, 1], abs=1e-6)
    assert math.exp(result.value) == approx(determinant, rel=1e-5)


@pytest.mark.parametrize(
    ("isotherm", "parameters", "ratio", "support", "covariance_determinant"),
    [
        ("langmuir", {"q_max": 1, "k": 10}, 1, [0.6321, 1], 514948),
        ("sips", {"q_max": 1, "k": 5, "n": 0.1}, 1, [0.4407, 0.5924, 1], 5.40484e10),
        ("langmuir", {"q_max": 0.5, "k": 5}, 1, [0.4260, 1], 36692.4),
        ("langmuir", {"q_max": 1, "k": 50}, 1, [0.7825, 1], 2.45276e7),
        ("langmuir", {"q_max": 1, "k": 5}, 1e4, [0.14293, 1], None),
        ("freundlich", {"k": 1, "n": 1}, 3, [1 / math.e, 1], None),
        ("henry", {"k": 1}, 3, [1], None),
        ("sips", {"q_max": 1, "k": 5, "n": 0.5}, 1, [0.3114, 0.6580, 1], 3.74192e8),
        ("sips", {"q_max": 1, "k": 5 / 3, "n": 0.57}, 3, [0.0891, 0.4070, 1], None),
        ("sips", {"q_max": 1, "k": 5 / 3, "n": 1}, 3, [0.1199, 0.5127, 1], None),
        ("sips", {"q_max": 1, "k": 5 / 3, "n": 0.1}, 3, [0.1370, 0.2567, 1], None),
        ("redlich_peterson", {"q_scale": 1, "k": 50, "n": 0.65}, 3, [0.2489, 0.6673, 1], None),
        ("bet", {"q_max": 1, "k1": 10 / 3, "k2": 0.633}, 3, [0.2508, 0.6902, 1], None),
        ("sips", {"q_max": 1, "k": 50, "n": 1}, 3, [0.2162, 0.4176, 1], None),
        ("redlich_peterson", {"q_scale": 1, "k": 50, "n": 0.85}, 3, [0.2830, 0.6113, 1], None),
        ("bet", {"q_max": 1, "k1": 100, "k2": 0.5}, 3, [0.3111, 0.5667, 1], None),
    ],
)
def test_first_flasks_at_a_fixed_dose(isotherm, parameters, ratio, support, covariance_determinant):
    result = first_design("batch_equilibrium", isotherm, parameters, {"c0": {"min": 0, "max": 1}}, v_over_m=ratio)
    assert [run.conditions["c0"] for run in result.runs] == approx(support, abs=1e-3)
    if covariance_determinant:
        assert math.exp(-result.value) == approx(covariance_determinant, rel=1e-4)


@pytest.mark.parametrize(
    ("isotherm", "parameters", "ratios", "support"),
    [
        ("langmuir", {"q_max": 1, "k": 5 / 3}, (0.01, 100), [(1, 0.3534), (1, 1.4129)]),
        ("langmuir", {"q_max": 2, "k": 5 / 3}, (0.01, 100), [(1, 0.7069), (1, 2.8258)]),
        ("freundlich", {"k": 1, "n": 1}, (0.01, 100), [(1, 0.2173), (1, 1.7827)]),
        ("sips", {"q_max": 1, "k": 20 / 3, "n": 1}, (0.01, 100), [(1, 0.3029), (1, 0.8305), (1, 2.0468)]),
        ("sips", {"q_max": 4, "k": 20 / 3, "n": 1}, (0.01, 100), [(1, 1.2115), (1, 3.3222), (1, 8.1871)]),
        ("freundlich", {"k": 1, "n": 0.1}, (0.01, 100), [(1, 0.8211), (1, 1.6088)]),
        ("sips", {"q_max": 1, "k": 50, "n": 1}, (0.01, 100), [(1, 0.6544), (1, 1.0225), (1, 1.7755)]),
        ("sips", {"q_max": 1, "k": 20 / 3, "n": 1}, (0.5, 10), [(0.6566, 0.5), (1, 0.8370), (1, 2.0602)]),
    ],
)
def test_first_flasks_with_the_dose_free(isotherm, parameters, ratios, support):
    space = {"c0": {"min": 0, "max": 1}, "v_over_m": {"min": ratios[0], "max": ratios[1]}}
    result = first_design("batch_equilibrium", isotherm, parameters, space)
    found = [(run.conditions["c0"], run.conditions["v_over_m"]) for run in result.runs]
    assert found == [approx(point, abs=1e-3) for point in support]


@pytest.mark.parametrize(
    ("isotherm", "parameters", "ratios", "covariance_determinant"),
    [
        ("langmuir", {"q_max": 0.5, "k": 5}, [0.2928, 0.8353], 11648.9),
        ("langmuir", {"q_max": 1, "k": 10}, [0.7144, 1.6740], 147612),
        ("langmuir", {"q_max": 1, "k": 50}, [0.8992, 1.5002], 4.25149e6),
        ("sips", {"q_max": 1, "k": 5, "n": 0.1}, [0.4446, 0.5519, 1.0706], 1.35903e10),
        ("sips", {"q_max": 1, "k": 5, "n": 0.5}, [0.3316, 0.6515, 1.6078], 8.73518e7),
    ],
)
def test_the_equivalence_theorem_confirms_equal_weights(isotherm, parameters, ratios, covariance_determinant):
    space, count = {"c0": {"min": 0, "max": 1}, "v_over_m": {"min": 0.01, "max": 100}}, len(ratios)
    result = first_design("batch_equilibrium", isotherm, parameters, space, "continuous")
    found = sorted((run.conditions["v_over_m"], run.conditions["c0"], run.weight) for run in result.runs)
    assert found == [approx((ratio, 1, 1 / count), abs=1e-3) for ratio in ratios]
    assert math.exp(-result.value) / count**count == approx(covariance_determinant, rel=1e-4)
    assert result.efficiency_bound >= 0.9999
