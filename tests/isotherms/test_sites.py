"""The isotherms of chromatography and of pore filling, and sums of sites."""

import dataclasses

import jax
import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq

import adsorb_jax as aj
from adsorb_jax.estimation.label_switching import sorting
from adsorb_jax.study.loading import contents_of
from adsorb_jax.toolkit import dissolved
from tests import oracle
from tests.oracle import FORMS, MORE_FORMS, TYPICAL
from tests.silva import FINE_CARBON, diffusion, quickly

C = np.geomspace(0.2, 600, 16)
JITTER = np.random.default_rng(3).standard_normal(len(C))
BI_LANGMUIR = MORE_FORMS["bi_langmuir"][1]
every_isotherm = pytest.mark.parametrize("name", MORE_FORMS)


def curve(name):
    if name in FORMS:
        return lambda c: FORMS[name](c, **TYPICAL[name])
    return lambda c: MORE_FORMS[name][0](c, *MORE_FORMS[name][1].values())


def study(q, **model):
    models = {"m": {"kind": "isotherm", "isotherm": "bi_langmuir", **model}}
    return aj.load_study({"noise": {"kind": "known", "sd": {"q": 0.05}}, "models": models}, data={"c": C, "q": q})


def values(fit):
    return {name: each.value for name, each in fit.parameters.items()}


@every_isotherm
def test_values_slopes_and_the_division_of_a_total(name):
    (form, parameters), isotherm = MORE_FORMS[name], aj.make_model("isotherm", isotherm=name).isotherm
    assert list(isotherm.parameters) == list(parameters)

    @quickly
    def ours(c, p):
        q, change = jax.jvp(isotherm, (c, p), (c, p))
        return q, change, dissolved(isotherm, c + 50 * q, np.float64(50), p, np.float64(900), 0 * c, 1e-6)[0]

    q, change, c = ours(np.append(C, 0.0), parameters)
    (scaled,) = oracle.jacobian(lambda s: form(s[0] * C, *(s[0] * each for each in parameters.values())), [1.0]).T
    assert q == approx([*curve(name)(C), 0], rel=1e-12, abs=0)
    assert change == approx([*scaled, 0], rel=1e-6, abs=1e-7)
    assert c == approx([*C, 0], rel=1e-9, abs=0)


@every_isotherm
def test_flasks_are_fitted_from_no_guess(name):
    data = {"c0": C + 2 * curve(name)(C), "dose": np.full(len(C), 2), "ce": C}
    spec = {"models": {"m": {"kind": "batch_equilibrium", "isotherm": name}}}
    found = aj.fit(aj.load_study(spec, data=data)).models["m"]
    assert values(found) == approx(MORE_FORMS[name][1], rel=1e-6)
    assert ("depends_on_unit" in [each.code for each in found.warnings]) == (name == "dubinin_radushkevich")


@pytest.mark.parametrize("name", ["bi_langmuir", "dubinin_radushkevich"])
def test_diffusion_ends_at_equilibrium(name):
    run = FINE_CARBON | MORE_FORMS[name][1] | {"mass": 0.05, "volume": 0.04, "c0": 80.0, "d_surface": 2e-8}
    end = quickly(lambda run: diffusion(name, "surface", cells=16)(**run))(run | {"time": np.array([1e5])})["c"]
    assert end == approx([brentq(lambda c: 80 - c - 1.25 * (curve(name)(c) + 0.4 * c / 918), 1, 80)], rel=1e-5)


@pytest.mark.parametrize("name", [name for name in (*FORMS, *MORE_FORMS) if name != "temkin"])
def test_the_spreading_pressure(name):
    isotherm, c = aj.make_model("isotherm", isotherm=name).isotherm, np.array([0.3, 30, 990 if "bet" in name else 1e9])
    found = quickly(isotherm.spreading)(c, TYPICAL.get(name) or MORE_FORMS[name][1])
    # The reference's own pieces are too wide for a kink, or beside a pole.
    loose = name == "dubinin_polanyi" or "bet" in name
    assert found == approx([oracle.spreading(curve(name), each) for each in c], rel=1e-4 if loose else 1e-8)


def test_sites_come_out_in_order_even_from_a_start_in_the_other():
    q = curve("bi_langmuir")(C) + 0.05 * JITTER
    expected, covariance = oracle.fit(
        lambda p: (MORE_FORMS["bi_langmuir"][0](C, *p) - q) / 0.05, [*BI_LANGMUIR.values()]
    )
    found = aj.fit(study(q, parameters={"q_max1": 6, "k1": 1.5, "q_max2": 89, "k2": 0.02})).models["m"]
    assert list(values(found).values()) == approx(expected, rel=1e-6)
    assert np.array(found.covariance) == approx(covariance, rel=1e-4)


@pytest.mark.parametrize("k1", [{"min": 0.5}, {"value": 1.5, "sd": 0.5}])
def test_a_bound_or_a_prior_keeps_a_site_in_its_place(k1):
    found = values(aj.fit(study(curve("bi_langmuir")(C), parameters={"k1": k1})).models["m"])
    assert (found["k1"], found["k2"]) == approx((1.5, 0.02), rel=1e-5)


def test_draws_are_sorted_one_by_one_unless_another_model_uses_a_site():
    problem = contents_of(study(curve("bi_langmuir")(C))).fits(lambda *_: None).estimates["m"].problem
    draws = np.array([[[9, 1, 8, 2], [9, 2, 8, 1]]])
    assert sorting(problem, draws).tolist() == [[[0, 1, 2, 3], [2, 3, 0, 1]]]
    (part,) = problem.parts
    alone = dataclasses.replace(part.model, model=aj.make_model("isotherm", isotherm="henry"), estimated=("k",))
    joint = dataclasses.replace(problem, parts=(part, dataclasses.replace(part, model=alone, index=part.index[:, 1:2])))
    assert (sorting(joint, draws) == np.arange(4)).all()


@pytest.mark.parametrize("seed", range(6))
def test_bi_langmuir_claims_no_second_site_in_langmuir_data(seed):
    noise = 0.05 * np.random.default_rng(seed).standard_normal(len(C)) * bool(seed)
    found = aj.fit(study(curve("langmuir")(C) + noise)).models["m"]
    assert {each.code for each in found.warnings} & {"not_identifiable", "poorly_determined"}
    assert any(each.stderr is None or each.low < 0 for each in found.parameters.values())
    assert seed or found.collapsed_to.model == "langmuir"


@pytest.mark.parametrize("name", ["langmuir_freundlich", "jovanovic_freundlich"])
def test_on_a_power_law_they_collapse_to_freundlich(name):
    data = {"c0": C + 2 * curve("freundlich")(C), "dose": np.full(len(C), 2), "ce": C}
    found = aj.fit(aj.load_study({"models": {"m": {"kind": "batch_equilibrium", "isotherm": name}}}, data=data))
    assert values(found.models["m"].collapsed_to) == approx(TYPICAL["freundlich"], rel=1e-6)


@pytest.mark.parametrize(
    ("isotherm", "words"),
    [
        ("langmuir + temkin", "does not start at zero"),
        ("langmuir + tot", "Did you mean 'toth'"),
        ("langmuir +", "'' is not a known isotherm"),
        (["langmuir", "toth"], "langmuir \\+ toth"),
        ("+".join(["tri_langmuir"] * 4), "at most 9"),
    ],
)
def test_refusals(isotherm, words):
    with pytest.raises(aj.InputError, match=words):
        aj.make_model("isotherm", isotherm=isotherm)
