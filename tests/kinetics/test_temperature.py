"""Temperature laws on constants of other libraries' models, and the noise of a conversion."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy import constants

import adsorb_jax as aj
from tests.kinetics.reaction_cases import R, codes, column, compiled, tables, values

pytestmark = pytest.mark.usefixtures("compiled_quickly")

HEAT = np.repeat([288.15, 303.15, 318.15, 333.15], 5)
COLDNESS = (1 / 298.15 - 1 / HEAT) / R
C = np.tile([2.0, 10, 40, 120, 400], 4)
WOBBLE = 1 + 1e-4 * np.cos(np.arange(20.0) ** 2)


def langmuir(enthalpy, **tables):
    k = 0.05 * np.exp(enthalpy * COLDNESS)
    model = {"kind": "isotherm", "isotherm": "langmuir", "temperature_laws": {"k": "van_t_hoff"}}
    data = {"c": C, "q": 80 * k * C / (1 + k * C) * WOBBLE, "temperature": HEAT}
    return aj.load_study({"models": {"m": model}, **tables}, data=data)


def test_an_isotherm_gives_its_heat_and_entropy_of_adsorption():
    found = aj.fit(langmuir(-25.0)).models["m"]
    assert values(found) == approx({"q_max": 80, "k_ref": 0.05, "k_enthalpy": -25}, rel=1e-3)
    assert found.parameters["k_ref"].unit == "L/mg" and not found.warnings
    assert found.derived["k_entropy"].value == approx(1e3 * (R * math.log(0.05) - 25 / 298.15), rel=1e-3)
    assert not aj.fit(langmuir(25.0)).models["m"].warnings  # displacing a solvent may well take up heat


def test_every_method_finds_the_same_heat_in_clean_data():
    assert column(tables("two_step", langmuir(-25.0))["laws"], "energy") == approx([-25] * 4, rel=1e-3)


def test_a_diffusivity_gives_its_activation_energy():
    terms = (np.pi * np.arange(1, 400)[:, None]) ** 2
    q = 30 * (1 - np.sum(6 / terms * np.exp(-terms * 4e-4 * np.exp(35 * COLDNESS) * C), axis=0))
    model = {"kind": "linear_diffusion", "form": "boyd", "temperature_laws": {"d_over_r2": "arrhenius"}}
    study = {"data": {"columns": {"temperature": {"unit": "degC"}}}, "models": {"m": model}}
    found = aj.fit(aj.load_study(study, data={"time": C, "q": q, "temperature": HEAT - 273.15})).models["m"]
    assert values(found) == approx({"q_e": 30, "d_over_r2_ref": 4e-4, "d_over_r2_energy": 35}, rel=1e-5)


def first_order(law, temperature=HEAT, **others):
    model = {"kind": "uptake", "law": "pseudo_first_order", "temperature_laws": {"k": law}, **others}
    q = -30 * np.expm1(-0.01 * np.exp(50 * COLDNESS) * C)
    return aj.load_study({"models": {"m": model}}, data={"time": C, "q": q * WOBBLE, "temperature": temperature})


def test_the_classical_form_is_the_same_fit_with_entangled_parameters():
    centred, classical = (aj.fit(first_order(law)).models["m"] for law in ("arrhenius", "classical"))
    assert classical.objective == approx(centred.objective, rel=1e-6)
    assert math.log(values(classical)["k_0"]) == approx(math.log(0.01) + 50 / (R * 298.15), rel=1e-3)
    assert centred.derived["ln_k_0"].stderr == approx(classical.derived["ln_k_0"].stderr, rel=1e-6)


def test_a_negative_activation_energy_is_warned_of():
    assert "unphysical_sign" in codes(aj.fit(first_order("arrhenius", 1 / (2 / 310 - 1 / HEAT))).models["m"])


def test_eyring_takes_the_unit_of_time_from_the_constant():
    model = aj.make_model("uptake", law="pseudo_first_order", temperature_laws={"k": "eyring"})
    per_minute = 60 * constants.k * HEAT / constants.h * np.exp(-0.150 / R - 50 / (R * HEAT))
    found = compiled(model)(q_e=1.0, k_entropy=-150.0, k_enthalpy=50.0, temperature=HEAT, time=C)["q"]
    assert np.asarray(found) == approx(-np.expm1(-per_minute * C), rel=1e-8)
    assert values(aj.fit(first_order("eyring")).models["m"])["k_enthalpy"] == approx(50 - R * 310, abs=0.1)


@pytest.mark.parametrize(
    ("temperature", "code"), [(HEAT - 273.15, "doubtful_unit"), (0 * HEAT + 300, "one_temperature")]
)
def test_temperatures_that_cannot_give_a_law_are_warned_of(temperature, code):
    assert code in codes(aj.fit(first_order("arrhenius", temperature)))


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"temperature_laws": {"kk": "arrhenius"}}, "no such constant"),
        ({"temperature_laws": {"k": "arhenius"}}, "not a known temperature law.*arrhenius"),
        ({"reference_temperature": "-300 degC"}, "above 0 K"),
        ({"reference_temperature": {"q_e": 300}}, "must name each constant"),
        ({"computed": {"q_e": "a", "a": "2*q_e"}}, "goes in a circle"),
        ({"computed": {"q_e": "2*q"}}, "uses the response"),
        ({"computed": {"qe": "2"}}, "no such input"),
    ],
)
def test_a_faulty_law_or_formula_is_refused(options, reason):
    with pytest.raises(aj.InputError, match=reason):
        first_order("arrhenius", **options)


def variance(percent):
    return 70 * np.square((1 - percent / 100) * np.log(np.maximum(1 - percent / 100, 1e-300))) + 0.2


def proportional(conversions, **noise):
    model = {"kind": "formula", "responses": {"conversion": "b*x"}, "parameters": {"b": 1}}
    study = {"noise": {"kind": "conversion", **noise}, "models": {"m": model}, "design": {"space": {"x": [63.0]}}}
    return aj.load_study(study, data={"x": np.round(conversions, -1), "conversion": conversions})


def test_a_conversion_is_weighted_as_observed_and_planned_as_predicted():
    observed = np.array([0.0, 12, 38, 63, 100])
    x, weights, study = np.round(observed, -1), 1 / variance(observed), proportional(observed, scale=70, floor=0.2)
    slope = weights @ (x * observed) / (weights @ x**2)
    assert aj.fit(study).models["m"].objective == approx(weights @ (observed - slope * x) ** 2)
    assert aj.design(study).value == approx(math.log(weights @ x**2 + 63**2 / variance(63 * slope)))


def test_the_constants_of_the_noise_are_recovered_from_pairs():
    means = np.array([10.0, 30, 60, 90])
    pairs = np.concatenate([means + sign * np.sqrt(variance(means) / 2) for sign in (1, -1)])
    for given in ({}, {"scale": 70}, {"floor": 0.2}):
        assert aj.fit(proportional(pairs, **given)).noise.constants == approx({"scale": 70, "floor": 0.2})
    with pytest.raises(aj.InputError, match="needs replicates that scatter"):
        aj.fit(proportional(means))
