from functools import cache

import jax
import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import adsorb_jax as aj
from adsorb_jax.isotherms import flask as solving
from adsorb_jax.model.bound import BoundModel
from tests.oracle import FORMS, TYPICAL, flask, jacobian

every_isotherm = pytest.mark.parametrize("name", FORMS)


@cache
def solver(name):
    return jax.jit(lambda **values: aj.make_model("batch_equilibrium", isotherm=name)(**values)["ce"])


def decades(low, high):
    return st.floats(low, high).map(lambda exponent: 10.0**exponent)


def exactly(name, c0, dose, **parameters):
    """Bisection in 60 digits."""
    with mpmath.workdps(60):
        exact = {key: mpmath.mpf(value) for key, value in parameters.items()}
        top = min(c0, 1 / exact["k2"]) if name == "bet" else max(c0, 1 / exact["k"]) if name == "temkin" else c0
        low, high = mpmath.mpf(-690), mpmath.log(top)
        for _ in range(90):
            middle = (low + high) / 2
            c = mpmath.exp(middle)
            low, high = (middle, high) if c + dose * FORMS[name](c, **exact, m=mpmath) < c0 else (low, middle)
        return float(c)


def test_langmuirs_closed_form():
    c0, r, q_max, k = np.geomspace(1, 1000, 30), 0.7, 50.0, 0.1
    a = 1 + q_max * k / r - k * c0
    expected = (-a + np.sqrt(a**2 + 4 * k * c0)) / (2 * k)
    assert solver("langmuir")(c0=c0, v_over_m=r, q_max=q_max, k=k) == approx(expected, rel=1e-12)


def test_henrys_closed_form_and_the_variance_of_one_run():
    c0, r, k, sd = 80.0, 0.4, 0.7, 1.3
    assert solver("henry")(c0=c0, v_over_m=r, k=k) == approx(r * c0 / (k + r), rel=1e-14)
    result = aj.design(
        {
            "conditions": {"v_over_m": r},
            "noise": {"kind": "known", "sd": {"ce": sd}},
            "models": {"m": {"kind": "batch_equilibrium", "isotherm": "henry", "parameters": {"k": k}}},
            "design": {"space": {"c0": {"min": 1, "max": c0}}},
        }
    )
    assert [run.conditions["c0"] for run in result.runs] == [c0]
    assert np.exp(-result.value) == approx(sd**2 * (k + r) ** 4 / (r * c0) ** 2, rel=1e-12)


@every_isotherm
def test_derivatives_against_finite_differences_and_the_implicit_forms(name):
    parameters = TYPICAL[name]
    names = ["c0", "mass", "volume", *parameters]

    def ours(point):
        return solver(name)(**dict(zip(names, point, strict=True)))

    def plain(point):
        return flask(name, point[0], point[1] / point[2], **dict(zip(parameters, point[3:], strict=True)))

    forward, reverse = jax.jit(jax.jacfwd(ours)), jax.jit(jax.grad(ours))
    for c0 in (3.0, 40.0, 700.0):
        point = np.array([c0, 0.08, 0.05, *parameters.values()])
        ce, r, slopes = plain(point), 0.05 / 0.08, np.asarray(forward(point))
        assert slopes * point / ce == approx(jacobian(plain, point) * point / ce, rel=1e-6, abs=1e-8)
        assert reverse(point) * point / ce == approx(slopes * point / ce, rel=1e-10, abs=1e-13)
        dq_dc, *dq_dp = jacobian(lambda at: FORMS[name](*at), [ce, *parameters.values()])
        omega = r * (c0 - ce) / (dq_dc + r)
        implicit = np.array([r / (dq_dc + r), -omega / 0.08, omega / 0.05, *(-np.array(dq_dp) / (dq_dc + r))])
        assert slopes * point / ce == approx(implicit * point / ce, rel=1e-6, abs=1e-8)


def test_second_derivatives_are_implicit_too():
    slope = jax.grad(lambda c0: solver("langmuir")(c0=c0, dose=1.0, q_max=50.0, k=0.1))
    a, root = 1 + 5 - 4.0, np.sqrt(2.0**2 + 16)  # the closed form at c0 = 40
    assert jax.grad(slope)(40.0) == approx(0.1 * (1 - (2 - a) ** 2 / root**2) / (2 * root), rel=1e-10)


@every_isotherm
@given(c0=decades(-6, 5), dose=decades(-3, 4), affinity=decades(-4, 6), n=st.floats(0.05, 1.0))
def test_against_high_precision(name, c0, dose, affinity, n):
    changes = {"k": affinity, "k1": affinity, "n": n * (3 if name in ("sips", "toth", "freundlich") else 1)}
    parameters = {key: changes.get(key, value) for key, value in TYPICAL[name].items()}
    ce = solver(name)(c0=c0, dose=dose, **parameters)
    assert ce == approx(exactly(name, c0, dose, **parameters), rel=1e-9, abs=1e-290)


@pytest.mark.parametrize("name", [name for name in FORMS if name != "temkin"])
def test_at_a_trillionth_of_c0(name):
    c0, ce = 100.0, 1e-10
    dose = (c0 - ce) / FORMS[name](ce, **TYPICAL[name])
    assert solver(name)(c0=c0, dose=dose, **TYPICAL[name]) == approx(ce, rel=1e-11, abs=0)


@pytest.mark.parametrize("gap", [1e-2, 1e-6, 1e-10])
def test_up_to_bets_pole(gap):
    parameters = TYPICAL["bet"]
    ce = (1 - gap) / parameters["k2"]
    c0 = ce + FORMS["bet"](ce, **parameters)
    assert 1 - solver("bet")(c0=c0, dose=1.0, **parameters) * parameters["k2"] == approx(gap, rel=1e-4, abs=0)


def test_temkin_gives_solute_back_below_its_zero():
    ce = solver("temkin")(c0=0.01, dose=1.0, **TYPICAL["temkin"])
    assert 0.01 < ce < 1 / 38
    assert ce == approx(flask("temkin", 0.01, 1.0, **TYPICAL["temkin"]), rel=1e-12)


@pytest.mark.parametrize("name", ["redlich_peterson", "khan"])
def test_of_three_roots_the_flask_stops_at_the_highest(name):
    parameters = {"q_scale": 400.0, "k": 1.0, "n": 2.0}
    c = np.geomspace(1e-3, 60, 400_000)
    crossings = c[1:][np.diff(np.sign(c + FORMS[name](c, **parameters) - 60)) != 0]
    assert len(crossings) == 3
    assert solver(name)(c0=60.0, dose=1.0, **parameters) == approx(crossings[-1], rel=1e-4)


@every_isotherm
def test_blanks(name):
    parameters = TYPICAL[name]
    assert solver(name)(c0=40.0, dose=0.0, **parameters) == approx(40, rel=1e-14)
    expected = flask(name, 0.0, 1.0, **parameters) if name == "temkin" else 0.0
    assert solver(name)(c0=0.0, dose=1.0, **parameters) == approx(expected, rel=1e-12, abs=0)


def test_impossible_conditions_give_nan_and_spare_their_neighbours():
    ce = solver("langmuir")(c0=np.array([-1.0, 40.0, 40.0]), dose=np.array([1.0, 1.0, -1.0]), q_max=50.0, k=0.1)
    assert np.isnan(ce).tolist() == [True, False, True]


@every_isotherm
def test_a_loose_solve_moves_the_d_criterion_by_less_than_0_03(name):
    random, typical = np.random.default_rng(0), TYPICAL[name]
    model = BoundModel(aj.make_model("batch_equilibrium", isotherm=name), tuple(typical), ("ce",))
    flasks = {"c0": 10 ** random.uniform(0, 3, 20_000), "dose": 10 ** random.uniform(-1, 1, 20_000)}
    spreads = [(value / 5, value * 15) if key == "n" else (value / 50, value * 50) for key, value in typical.items()]
    values = np.exp(random.uniform(*np.log(spreads).T, (20_000, len(typical))))

    def criterion(accuracy):
        slopes = jax.jit(jax.vmap(lambda p, run: model.linearise(p, p, run, accuracy).sensitivity))(values, flasks)
        return np.log1p(9 * np.sum(np.square(slopes), axis=(1, 2)))

    assert np.abs(criterion(aj.Accuracy.SCREEN) - criterion(aj.Accuracy.FULL)).max() < 0.03


@pytest.mark.parametrize(("k", "n"), [(0.02, 0.4), (2.0, 0.9), (20.0, 1.0), (0.005, 1.8)])
def test_the_rough_start_is_near_the_root_even_from_a_plateau(k, n):
    isotherm, parameters = aj.make_model("isotherm", isotherm="sips").isotherm, {"q_max": 200.0, "k": k, "n": n}
    c, dose = (each.ravel() for each in np.meshgrid(np.geomspace(1e-3, 1e3, 60), np.geomspace(0.2, 5, 9)))
    c0 = c + dose * 200 / (1 + (k * c) ** -n)

    def start(c0, dose):
        contents = c0, dose, parameters
        return solving._with_rough_start(isotherm, contents, solving._bracket(isotherm, contents)).start

    assert jax.jit(jax.vmap(start))(c0, dose) == approx(np.log(c), abs=0.03)
