"""Severo Júnior's (2011) competitive campaigns, against values recomputed independently with SciPy."""

import numpy as np
import pytest
from pytest import approx

import adsorb_jax as aj
from adsorb_jax.data.replicates import Group, _f_test
from tests.severo import CAMPAIGNS, campaign, check, concentrations

RIVALS = ("toth", "langmuir", "langmuir_freundlich", "bi_langmuir")


@pytest.mark.parametrize(
    ("table", "runs", "isotherm", "values", "errors", "objective", "adequacy"),
    [
        pytest.param("6.41", 7, RIVALS[1], [50.863, 1.6198, 3.5913], [0.410, 0.0215, 0.0434], 20.96, 0.282, id="R7"),
        pytest.param("6.41", 7, "toth", [50.813, 1.6158, 3.5815, 1.0072], [0.451], 20.89, None, id="R8"),
        pytest.param(
            "6.36", 5, RIVALS[2], [48.455, 1.0091, 1.7061, 1.0039, 1.1019], [1.044, 0.173, 0.521], 10, 0.440, id="R9"
        ),
        pytest.param("6.31", 7, "toth", [48.830, 1.2550, 2.9701, 0.5416], None, 21.95, None, id="R10"),
    ],
)
def test_the_fits(table, runs, isotherm, values, errors, objective, adequacy):
    found = aj.fit(campaign(table, runs, isotherm)).models[isotherm]
    check(found, values, errors, objective)
    assert adequacy is None or found.adequacy == approx(adequacy, abs=1e-3)


def test_seven_runs_single_out_toth():
    """R11. Bi-Langmuir has a minimum of 98.82, but does better as its first affinity goes to infinity."""
    found = aj.fit(campaign("6.26", 7, *RIVALS)).models
    assert [found[name].objective for name in RIVALS[:3]] == approx([18.31, 306.73, 288.58], abs=0.05)
    assert [found[name].adequate for name in RIVALS] == [True, False, False, False]
    assert (found["toth"].chi2_low, found["toth"].chi2_high) == approx((7.564, 30.191), abs=1e-3)  # R17

    q_max1, k1, q_max2, k_1, k_2 = (each.value for each in found["bi_langmuir"].parameters.values())
    (c_1, c_2), (_, _, mean, sd) = np.array(concentrations("6.26")), CAMPAIGNS["6.26"]
    q = q_max1 * k1 * c_1 / (1 + k1 * (c_1 + c_2)) + q_max2 * k_1 * c_1 / (1 + k_1 * c_1 + k_2 * c_2)
    assert found["bi_langmuir"].objective == approx(np.sum(2 + 3 * ((q - mean) / sd) ** 2), rel=1e-9)
    assert found["bi_langmuir"].objective < 35
    assert found["bi_langmuir"].parameters["k1"].stderr is None


@pytest.mark.parametrize(
    ("table", "runs", "rivals", "c", "value"),
    [
        pytest.param("6.36", 5, 3, (3.10, 0), 2.74, id="R14-5"),
        pytest.param("6.36", 6, 3, (0.40, 0), 1.55, id="R14-6"),
        pytest.param("6.41", 5, 3, (0, 0.10), None, id="R15-5"),
        pytest.param("6.41", 6, 3, (20, 11.35), 0.064, id="R15-6"),
        pytest.param("6.26", 5, 4, (4.65, 0), None, id="R16-6.26-5"),
        pytest.param("6.26", 6, 4, (0.40, 0), None, id="R16-6.26-6"),
        pytest.param("6.31", 5, 4, (0, 0.75), None, id="R16-6.31-5"),
        pytest.param("6.31", 6, 4, (0, 0.10), None, id="R16-6.31-6"),
    ],
)
def test_the_designs(table, runs, rivals, c, value):
    result = aj.design(campaign(table, runs, *RIVALS[:rivals], models=list(RIVALS[:rivals])))
    assert tuple(result.runs[0].conditions.values()) == approx(c, abs=0.05)
    assert value is None or result.value == approx(value, rel=0.02)
    assert table != "6.36" or result.pair == ["toth", "langmuir_freundlich"]


def test_five_runs_of_langmuir_show_no_second_site():
    found = aj.fit(campaign("6.36", 5, "langmuir", "bi_langmuir")).models
    assert found["bi_langmuir"].collapsed_to.model == "langmuir"
    assert found["bi_langmuir"].objective == approx(found["langmuir"].objective, rel=1e-9)


def standing(objective, dof):
    """Of a mean fitted to one row that summarises dof + 1 measurements."""
    spec = {
        "data": {"columns": {"q": {"variance": "variance", "count": dof + 1}}},
        "noise": {"kind": "known", "sd": {"q": 1}},
        "models": {"m": {"kind": "isotherm", "isotherm": "henry"}},
    }
    return aj.fit(aj.load_study(spec, data={"c": [1], "q": [1], "variance": [objective / dof]})).models["m"]


def test_the_limits_of_chi_squared_and_of_f():
    """R17."""
    for dof, limits in {7: (1.690, 16.013), 17: (7.564, 30.191), 1183: (1089.57, 1280.22)}.items():
        found = standing(dof, dof)
        assert (found.chi2_low, found.chi2_high) == approx(limits, rel=1e-4)
    test = _f_test(*[Group("", 3, 0.0, 1.0, None, None)] * 2)
    assert (test.low, test.high) == approx((0.0256, 39.0), rel=2e-3)


@pytest.mark.parametrize(("objective", "dof", "adequacy"), [(6.24, 7, 0.512), (18.23, 16, 0.311), (17.70, 27, 0.912)])
def test_the_adequacy(objective, dof, adequacy):
    """R18."""
    assert standing(objective, dof).adequacy == approx(adequacy, abs=1e-3)


# Tables 7.22 and 7.23: Langmuir's q_max and 100 k, fitted to ten simulated replicates.
STATIC = (
    [64.28, 67.69, 66.12, 74.75, 74.08, 71.81, 68.53, 66.59, 71.63, 75.12],
    [4.52, 4.24, 4.27, 3.62, 3.72, 3.81, 4.14, 4.28, 3.91, 3.60],
)
COLUMN = (
    [71.14, 71.41, 70.55, 69.43, 70.02, 70.16, 69.54, 69.63, 70.59, 70.39],
    [3.91, 3.89, 3.97, 4.04, 4.00, 3.99, 4.03, 4.01, 3.97, 3.97],
)


@pytest.mark.parametrize(
    ("estimates", "means", "sds", "correlation"),
    [(STATIC, (70.060, 4.011), (3.919, 0.3205), -0.993), (COLUMN, (70.286, 3.978), (0.664, 0.0480), -0.984)],
)
def test_the_spread_of_replicated_estimates(estimates, means, sds, correlation):
    """R19. Means fitted by the determinant criterion have the correlation of the sample."""
    model = {"kind": "formula", "responses": {"q_max": "a", "k": "b"}, "parameters": {"a": 70, "b": 4}}
    spec = {"noise": {"kind": "determinant"}, "fit": {"search": "local"}, "models": {"m": model}}
    result = aj.fit(aj.load_study(spec, data=dict(zip(("q_max", "k"), estimates, strict=True))))
    assert [each.value for each in result.models["m"].parameters.values()] == approx(means, rel=1e-4)
    assert [each.pooled_variance**0.5 for each in result.noise.replicates.values()] == approx(sds, rel=2e-3)
    assert result.models["m"].correlation[0][1] == approx(correlation, abs=1e-3)
