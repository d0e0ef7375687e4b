"""Liquid in the pores of a flask's adsorbent, and the scatter of ce against its mass."""

import numpy as np
import pytest
from pytest import approx
from scipy import optimize, stats

import adsorb_jax as aj
from tests.silva import quickly

MASSES = np.array([0.01, 0.02, 0.05, 0.1, 0.2, 0.4, 0.8])


@pytest.mark.parametrize("components", [{}, {"components": ["a", "b"]}])
@pytest.mark.parametrize(("per", "unit"), [("mass", "mg/L"), ("solid_volume", "mg/mL")])
def test_pore_liquid_takes_its_share(per, unit, components):
    model = aj.make_model("batch_equilibrium", isotherm="henry", pore_liquid=True, loading_per=per, **components)
    model = model.in_units(dict.fromkeys(model.responses, unit))
    run = {"mass": 6.0, "volume": 0.03 if unit == "mg/L" else 30.0, "particle_porosity": 0.4, "solid_density": 2.0}
    run |= {name: 5.0 if name.startswith("c0") else 0.01 for name in model.inputs if name.startswith(("c0", "k"))}
    # In mL: 3 of solid, so 2 of pores; and the solid holds as much as 60 of liquid, or as 0.03.
    expected = 5 * 30 / (30 + 2 + (60 if per == "mass" else 0.03))
    assert list(quickly(lambda run: model(**run))(run).values()) == approx([expected] * len(model.responses), rel=1e-12)


def test_pores_need_a_switch_and_a_mass():
    with pytest.raises(aj.InputError, match="true or false"):
        aj.make_model("batch_equilibrium", isotherm="henry", pore_liquid="false")
    with pytest.raises(aj.InputError, match="not its volume"):
        aj.make_model("batch_equilibrium", isotherm="henry", pore_liquid=True).in_units({"mass": "mL"})


def analyze(data, columns=None, kind="batch_equilibrium", **settings):
    spec = {
        "data": {"columns": columns or {}},
        "conditions": {"volume": 0.03} if kind == "batch_equilibrium" else {},
        "models": {"m": {"kind": kind, "isotherm": "henry"}},
        "analysis": {"flask_variance": settings},
    }
    return aj.analyze("flask_variance", aj.load_study(spec, data=data))


def of_variances(variances, **settings):
    data = {"c0": 500 + 0 * MASSES, "mass": MASSES, "ce": 1 + 0 * MASSES, "variance": variances}
    return analyze(data, {"ce": {"variance": "variance", "count": 3}}, **settings)


def test_the_law_is_found_in_flasks_whose_uptake_fluctuates():
    random, mass = np.random.default_rng(0), np.tile(np.repeat(MASSES, 200), 2)
    c0 = np.repeat([500.0, 100.0], len(mass) // 2)
    ce = c0 / (1 + mass * random.normal(20, 0.2, len(mass)))
    result = analyze({"c0": c0, "mass": mass, "ce": ce})
    assert len(result.tables["variances"].rows) == 2 * len(MASSES)
    for law, each in zip(result.tables["laws"].rows, (500, 100), strict=True):
        assert law["k2_low"] < 20 < law["k2_high"] < 1.2 * law["k2_low"]
        assert (law["k1"], law["peak_mass"]) == approx(((0.2 * each) ** 2, 1 / 20), rel=0.2)
    assert result.warnings == []


def test_the_likelihood_is_that_of_sample_variances():
    variances = 9 * MASSES / (1 + 30 * MASSES) ** 4 * np.random.default_rng(1).exponential(size=len(MASSES))

    def cost(logs):
        return -stats.gamma.logpdf(
            variances, 1, scale=np.exp(logs[0]) * MASSES / (1 + np.exp(logs[1]) * MASSES) ** 4
        ).sum()

    k1, k2 = np.exp(optimize.minimize(cost, np.log([9, 30]), tol=1e-9).x)
    (law,) = of_variances(variances, power=1).tables["laws"].rows
    assert (law["k1"], law["k2"], law["peak_mass"]) == approx((k1, k2, 1 / (3 * k2)), rel=1e-4)


def test_variances_are_even_from_the_mass_past_the_last_that_fails_the_f_test():
    result = of_variances(np.array([1e5, 1e-2, 3e4, 40, 1, 38, 5]))
    assert result.tables["laws"].rows[0]["even_from"] == 0.2
    assert [each.code for each in result.warnings][-1] == "law_rejected"


def test_a_variance_that_only_grows_fixes_no_peak():
    result = of_variances(MASSES**2.2)
    assert result.tables["laws"].rows[0]["peak_mass"] is None
    assert [each.code for each in result.warnings] == ["not_identifiable"]


def test_the_analysis_says_what_it_needs():
    with pytest.raises(aj.InputError, match="3 masses or more"):
        analyze({"c0": [5, 5, 5], "mass": [1, 2, 3], "ce": [3, 2, 1]})
    with pytest.raises(aj.InputError, match="batch_equilibrium"):
        analyze({"c": [1, 2], "q": [1, 2]}, kind="isotherm")
    with pytest.raises(aj.InputError, match="between 0 and 4"):
        of_variances(MASSES, power=4)
    with pytest.raises(aj.InputError, match="likelihood or least_squares"):
        of_variances(MASSES, method="ols")
