"""Several solutes, at known concentrations and in the flask."""

from functools import cache

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import adsorb_jax as aj
from adsorb_jax.isotherms.options import make_mixture
from tests import oracle
from tests.oracle import FORMS
from tests.silva import quickly

AB = ["a", "b"]
MASSES = np.array([94.0, 408.0])


def pair(first, second):
    return np.array([first, second])


def toth(c, q_max, k_a, k_b, n):
    return q_max * pair(k_a, k_b) * c / (1 + (pair(k_a, k_b) @ c) ** n) ** (1 / n)


def powers(q_max, terms):
    return q_max * terms / (1 + terms.sum())


def by_mass(c, *p):
    pure = (lambda c: FORMS["jovanovic"](c, *p[:2]) / MASSES[0], lambda c: FORMS["sips"](c, *p[2:]) / MASSES[1])
    return MASSES * oracle.iast(pure, c)


# The options, the parameters, and the loadings written plainly.
CASES = {
    "nonselective": (
        {"isotherm": "bi_langmuir", "nonselective_sites": 1},
        {"q_max1": 21.4, "k1": 0.011, "q_max2": 1.51, "k2_a": 0.065, "k2_b": 0.378},
        lambda c, q1, k1, q2, *k2: powers(q1, k1 * c) + powers(q2, np.array(k2) * c),
    ),
    "extended": (
        {"isotherm": "langmuir", "competition": "extended"},
        {"q_max_a": 50.0, "q_max_b": 20.0, "k_a": 1.5, "k_b": 3.5},
        lambda c, *p: powers(np.array(p[:2]), np.array(p[2:]) * c),
    ),
    "toth": ({"isotherm": "toth"}, {"q_max": 50.0, "k_a": 1.5, "k_b": 3.5, "n": 0.5}, toth),
    "sips": (
        {"isotherm": "sips"},
        {"q_max": 50.0, "k_a": 1.5, "k_b": 3.5, "n_a": 0.6, "n_b": 0.9},
        lambda c, q_max, *p: powers(q_max, (np.array(p[:2]) * c) ** p[2:]),
    ),
    "none": (
        {"isotherm": {"a": "henry", "b": "jovanovic"}, "competition": "none"},
        {"k_a": 2.0, "q_max_b": 20.0, "k_b": 0.3},
        lambda c, k, *p: pair(k * c[0], FORMS["jovanovic"](c[1], *p)),
    ),
    "iast": (
        {"isotherm": {"a": "jovanovic", "b": "sips"}, "competition": "iast", "molar_masses": {"a": 94, "b": 408}},
        {"q_max_a": 30.0, "k_a": 0.4, "q_max_b": 90.0, "k_b": 2.0, "n_b": 0.7},
        by_mass,
    ),
}
every_case = pytest.mark.parametrize("case", CASES)


def decades(low, high, count):
    return st.lists(st.floats(low, high), min_size=count, max_size=count).map(lambda each: 10.0 ** np.array(each))


@cache
def flask(case):
    """From (c0_a, c0_b, dose, parameters) and a direction, ce and its change."""
    model = aj.make_model("batch_equilibrium", components=AB, **CASES[case][0])
    names = ["c0_a", "c0_b", "dose", *CASES[case][1]]
    assert names[3:] == list(model.mixture.parameters)

    def final(point):
        return jax.numpy.stack(list(model(**dict(zip(names, point, strict=True))).values()))

    return quickly(lambda point, direction: jax.jvp(final, (point,), (direction,)))


@every_case
@given(c0=decades(-3, 3, 2), dose=decades(-2, 1, 1), factors=decades(-0.15, 0.15, 5))
def test_a_flask_conserves_each_solute(case, c0, dose, factors):
    parameters = [value * factor for value, factor in zip(CASES[case][1].values(), factors, strict=False)]
    point = np.array([*c0, *dose, *parameters])
    ce = np.asarray(flask(case)(point, point)[0])
    assert ce + dose * CASES[case][2](ce, *parameters) == approx(c0, rel=1e-8)


@every_case
def test_a_flasks_derivatives_are_those_of_its_balance(case):
    point = np.array([12.0, 30.0, 0.8, *CASES[case][1].values()])
    ce = np.asarray(flask(case)(point, point)[0])
    slopes = oracle.jacobian(lambda at: at[:2] + at[4] * CASES[case][2](at[:2], *at[5:]) - at[2:4], [*ce, *point])
    found = np.column_stack([flask(case)(point, each)[1] for each in np.diag(point)])
    assert found == approx(-np.linalg.solve(slopes[:, :2], slopes[:, 2:]) * point, rel=1e-6, abs=1e-7)


@every_case
def test_blanks_and_impossible_flasks(case):
    def solve(*contents):
        point = np.array([*contents, *CASES[case][1].values()])
        return np.array(flask(case)(point, point))

    assert solve(0.0, 0.0, 1.0).tolist() == [[0, 0], [0, 0]]
    assert solve(3.0, 5.0, 0.0)[0] == approx([3, 5], rel=1e-12)
    assert solve(0.0, 5.0, 1.0) == approx(solve(1e-40, 5.0, 1.0), rel=1e-9, abs=1e-30)
    assert np.isnan([solve(-1.0, 5.0, 1.0)[0], solve(1.0, 5.0, -1e-3)[0]]).all()


@cache
def loadings(isotherm, components, competition):
    mixture = make_mixture(isotherm, list(components), competition=competition)
    return quickly(lambda c, p: mixture(c, dict(zip(mixture.parameters, p, strict=True))))


@given(c=decades(-6, 4, 3), k=decades(-3, 3, 3), absent=st.integers(0, 5), order=st.permutations(range(3)))
def test_at_equal_capacities_iast_is_competitive_langmuir_in_any_order(c, k, absent, order):
    c = np.where(np.arange(3) == absent, 0.0, c)
    found = loadings("langmuir", "abc", "iast")(c[order], np.column_stack([np.full(3, 40.0), k[order]]).ravel())
    assert found == approx(powers(40, k * c)[order], rel=1e-10, abs=0)
    assert loadings("langmuir", "abc", "shared_sites")(c, np.array([40, *k])) == approx(powers(40, k * c), rel=1e-12)


@given(c=decades(-4, 4, 2), k=decades(-2, 2, 2), n=st.floats(0.2, 2.5))
def test_competitive_toth_is_the_iast_of_its_pure_isotherms(c, k, n):
    found = loadings("toth", "ab", "iast")(c, np.array([50, k[0], n, 50, k[1], n]))
    assert found == approx(toth(c, 50, *k, n), rel=1e-8, abs=0)


def test_a_flask_with_an_s_shaped_isotherm():
    point = np.array([4.27e-3, 228.0, 72.3, 500.0, 0.25, 160.0, 0.8, 1.6])
    ce = np.asarray(flask("sips")(point, point)[0])
    assert ce + point[2] * CASES["sips"][2](ce, *point[3:]) == approx(point[:2], rel=1e-10)


def test_iast_up_to_a_pole_and_no_further():
    """Crowded out of the surface, a component that condenses keeps the mole fraction c/c_sat."""
    model = aj.make_model("isotherm", isotherm={"a": "bet", "b": "henry"}, components=AB, competition="iast")
    solve = quickly(lambda c_a, c_b: model(c_a=c_a, c_b=c_b, q_max_a=3.0, k1_a=0.4, k2_a=1e-3, k_b=5.0))
    assert solve(250.0, 1e3) == approx({"q_a": 0.25 * 5e3 / 0.75**2, "q_b": 5e3 / 0.75}, rel=1e-3)
    assert np.isnan(solve(1001.0, 1.0)["q_a"])


def test_iast_gives_no_number_past_a_maximum():
    model = aj.make_model("isotherm", isotherm={"a": "khan", "b": "henry"}, components=AB, competition="iast")
    solve = quickly(lambda c_b: model(c_a=0.1, c_b=c_b, q_scale_a=10.0, k_a=1.0, n_a=2.0, k_b=1.0)["q_a"])
    assert np.isnan([solve(1.0), solve(7.0)]).tolist() == [False, True]


@pytest.mark.parametrize("isotherm", ["tri_langmuir", "toth"])
def test_cells_are_solved_together_from_any_hint_with_gradients_in_reverse(isotherm):
    mixture, random = make_mixture(isotherm, AB), np.random.default_rng(0)
    p = {name: 0.6 if name == "n" else 10 ** random.uniform(-1, 2) for name in mixture.parameters}
    c = 10 ** random.uniform(-6, 2, (2, 200)) * random.choice([-1, 0, 1, 1], (2, 200))

    @quickly
    def there_and_back(c, hint):
        def back(c):
            return mixture.dissolved(c + 0.44 * mixture(c, p), np.float64(0.44), p, np.full(2, 100.0), hint, 1e-7)

        found, pull, hint = jax.vjp(back, c, has_aux=True)
        return found, pull(1.0 * (c != 0))[0], hint

    hint = np.zeros_like(c)
    for _ in range(2):
        found, slopes, hint = there_and_back(c, hint[:, ::-1])
        assert found == approx(c, rel=1e-6, abs=0)
        assert slopes[c != 0] == approx(1, rel=1e-5)
        assert np.isfinite(slopes).all()


def flasks_of(case, order=slice(None), unit="mg/L", factor=1):
    ce = np.stack(np.meshgrid([0.02, 0.3, 3, 60], [0.01, 0.5, 40]), axis=-1).reshape(-1, 2)[order]
    c0 = ce + 0.5 * np.array([CASES[case][2](each, *CASES[case][1].values()) for each in ce])
    data = {"c0_a": c0[:, 0], "c0_b": factor * c0[:, 1], "ce_a": ce[:, 0], "ce_b": factor * ce[:, 1]}
    spec = {
        "data": {"columns": {"c0_b": {"unit": unit}, "ce_b": {"unit": unit}}},
        "conditions": {"mass": "25 mg", "volume": "50 mL"},
        "noise": {"kind": "known", "relative": 0.01},
        "models": {"m": {"kind": "batch_equilibrium", "components": AB, **CASES[case][0]}},
    }
    return aj.load_study(spec, data=data)


@pytest.mark.parametrize("case", ["nonselective", "iast"])
def test_flasks_are_fitted_from_no_guess_in_any_order_and_units(case):
    for study in (flasks_of(case), flasks_of(case, slice(None, None, -1), "g/L", 1e-3)):
        found = aj.fit(study).models["m"]
        assert {name: each.value for name, each in found.parameters.items()} == approx(CASES[case][1], rel=1e-6)
        assert [each.unit for each in found.parameters.values()][:2] == ["mg/g", "L/mg"]


def test_a_rival_with_shared_values_is_a_special_case():
    model = aj.make_model("isotherm", isotherm="langmuir", components=AB, competition="extended")
    found = model.embed({"q_max": 5.0, "k_a": 1.0, "k_b": 2.0})
    assert [found[name] for name in model.mixture.parameters] == [5, 5, 1, 2]
    assert model.embed({"k_a": 1.0, "k_b": 2.0}) is None


@pytest.mark.parametrize(
    ("masses", "unit", "codes"),
    [
        (False, "mg/g", ["no_molar_masses"]),
        (True, "mmol/g", ["needless_molar_masses"]),
        (True, "g/L", []),
        (False, "mol/kg", []),
    ],
)
def test_iast_asks_for_moles(masses, unit, codes):
    options = {"molar_masses": {"a": 16, "b": 30}} if masses else {}
    model = aj.make_model("isotherm", isotherm="sips", components=AB, competition="iast", **options)
    data = dict.fromkeys(("c_a", "c_b", "q_a"), np.ones(2))
    assert [each.code for each in model.in_units({"q_a": unit}).check_data(data)] == codes


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"components": "a"}, "two names or more"),
        ({"components": ["a"]}, "two names or more"),
        ({"components": ["a", "A"]}, "twice"),
        ({"components": ["a", "methyl blue"]}, "methyl blue"),
        ({"components": [1, 2]}, "quotation marks"),
        ({"components": None, "competition": "iast"}, "`competition` goes with several solutes"),
        ({"competition": "isat"}, "Did you mean 'iast'"),
        ({"isotherm": "freundlich"}, 'Add competition = "iast"'),
        ({"isotherm": "temkin", "competition": "iast"}, "does not start at zero"),
        ({"isotherm": {"a": "toth"}, "competition": "iast"}, "an entry for each of a, b"),
        ({"isotherm": {"a": "toth", "b": "toth"}}, "A table of names goes with"),
        ({"isotherm": "toth", "competition": "extended"}, "is for langmuir"),
        ({"nonselective_sites": 2}, "from 0 to 1"),
        ({"nonselective_sites": True}, "whole number"),
        ({"nonselective_sites": 1, "competition": "iast"}, "`nonselective_sites` goes with"),
        ({"molar_masses": {"a": 1, "b": 2}}, "`molar_masses` goes with"),
        ({"molar_masses": {"a": 1, "b": 0}, "competition": "iast"}, "above zero"),
    ],
)
def test_refusals(options, words):
    given = {key: each for key, each in {"isotherm": "langmuir", "components": AB, **options}.items() if each}
    with pytest.raises(aj.InputError, match=words):
        aj.make_model("batch_equilibrium", **given)
