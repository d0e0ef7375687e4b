import jax
import mpmath
import numpy as np
import pytest
from pytest import approx

import adsorb_jax as aj
from tests.oracle import FORMS, MORE_FORMS, TYPICAL, jacobian

C = np.array([0.05, 1.0, 30.0, 900.0])
every_isotherm = pytest.mark.parametrize("name", FORMS)


def test_the_registry_holds_these():
    named = [*FORMS, *(name for name in MORE_FORMS if "+" not in name)]
    assert aj.models("isotherm").kinds["isotherm"].options["isotherm"].choices == sorted(named)


@every_isotherm
def test_values_and_derivatives(name):
    model, names = aj.make_model("isotherm", isotherm=name), ["c", *TYPICAL[name]]

    def ours(point):
        return model(**dict(zip(names, point, strict=True)))["q"]

    def plain(point):
        return FORMS[name](*point)

    slopes = jax.jit(jax.jacfwd(ours))
    for c in C:
        point = np.array([c, *TYPICAL[name].values()])
        assert ours(point) == approx(plain(point), rel=1e-13)
        assert slopes(point) * point == approx(jacobian(plain, point, 1e-6) * point, rel=1e-6, abs=1e-7)


@every_isotherm
def test_the_declared_start(name):
    model = aj.make_model("isotherm", isotherm=name)
    isotherm, parameters = model.isotherm, TYPICAL[name]
    assert isotherm.starts_at_zero == (name != "temkin")
    assert model(c=isotherm.zero(parameters), **parameters)["q"] == approx(0, abs=1e-14)
    if isotherm.starts_at_zero:
        slopes = jax.grad(lambda values: model(c=0.0, **values)["q"])(parameters)
        assert list(slopes.values()) == [0] * len(parameters)


def test_the_slope_at_zero_is_henrys_constant():
    model = aj.make_model("isotherm", isotherm="langmuir")
    assert jax.grad(lambda c: model(c=c, q_max=50, k=0.1)["q"])(0.0) == approx(5)


@every_isotherm
@pytest.mark.parametrize("n", [0.6, 1.0, 1.7])
def test_the_declared_rise(name, n):
    parameters = {key: n if key == "n" else value for key, value in TYPICAL[name].items()}
    isotherm = aj.make_model("isotherm", isotherm=name).isotherm
    top = float(isotherm.rises_until(parameters))
    c = np.geomspace(1e-3, min(top, 2000) * (1 - 1e-4), 200)
    assert (np.diff(FORMS[name](c, **parameters)) >= 0).all()
    if np.isfinite(top):
        assert FORMS[name](top * 1.001, **parameters) < FORMS[name](top * (1 - 1e-9), **parameters)
        assert isotherm.can_fall or top == isotherm.pole(parameters)


@pytest.mark.parametrize("name", ["sips", "redlich_peterson", "toth", "khan"])
def test_an_exponent_of_one_is_langmuir(name):
    capacity = next(iter(TYPICAL[name]))
    q = aj.make_model("isotherm", isotherm=name)(c=C, k=0.1, n=1, **{capacity: 50})["q"]
    assert q == approx(FORMS["langmuir"](C, 50, 0.1), rel=1e-13)


@pytest.mark.parametrize("name", ["redlich_peterson", "toth", "khan"])
def test_far_along_a_ridge_nothing_overflows(name):
    parameters = dict(zip(TYPICAL[name], [1e-20, 1e290, 0.9], strict=True))
    exact = FORMS[name](mpmath.mpf(1e30), *map(mpmath.mpf, parameters.values()))
    assert aj.make_model("isotherm", isotherm=name)(c=1e30, **parameters)["q"] == approx(float(exact), rel=1e-11, abs=0)


def test_beyond_bets_pole_there_is_no_number():
    q = aj.make_model("isotherm", isotherm="bet")(c=np.array([999.0, 1000.0, 2000.0]), **TYPICAL["bet"])["q"]
    assert np.isnan(q).tolist() == [False, True, True]


@pytest.mark.parametrize(
    ("values", "named"),
    [({"c0": 1, "dose": 1, "kk": 1}, "kk"), ({"c0": 1, "dose": 1}, "for k"), ({"c0": 1, "k": 1, "mass": 1}, "dose")],
)
def test_a_call_with_the_wrong_names_is_refused(values, named):
    with pytest.raises(aj.InputError, match=named):
        aj.make_model("batch_equilibrium", isotherm="henry")(**values)
