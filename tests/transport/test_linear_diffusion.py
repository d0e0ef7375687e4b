import numpy as np
import pytest
from scipy.optimize import brentq, curve_fit
from scipy.special import erfcx

import adsorb_jax as aj
from tests.silva import quickly

pytestmark = pytest.mark.usefixtures("compiled_quickly")


def crank(time, q_e, rate, alpha):
    """Crank's series for spheres in a finite bath, with SciPy's roots."""
    ends = np.pi * np.arange(1, 201)
    roots = np.array(
        [brentq(lambda x: np.sin(x) * (3 + alpha * x**2) - 3 * x * np.cos(x), e - 0.1, e + 1.6) for e in ends]
    )
    terms = 6 * alpha * (1 + alpha) / (9 * (1 + alpha) + (alpha * roots) ** 2)
    return q_e * np.where(time > 0, 1 - np.exp(-rate * np.outer(time, roots**2)) @ terms, 0.0)


def dye(public_data, **options):
    columns = {"time": "t_min", "q": "q_mg_g"} | ({"c0": "C0_mg_L", "mass": "m_g", "volume": "V_L"} if options else {})
    path = public_data / "field" / "dye_uptake_and_isotherm.csv"
    study = {
        "data": {"file": str(path), "where": {"arm": "kinetics"}, "columns": columns},
        "models": {"m": {"kind": "linear_diffusion", "form": "series", **options}},
        "fit": {"search": "local"},
    }
    return aj.fit(study).models["m"], np.loadtxt(path, delimiter=",", skiprows=1, max_rows=9, usecols=(1, 5)).T


def test_the_measured_dye_curve_gives_d_over_r2_as_scipy_does(public_data):
    found, (time, q) = dye(public_data)
    values, covariance = curve_fit(lambda t, q_e, rate: crank(t, q_e, rate, 1e9), time, q, [1, 5e-4], bounds=(0, 9))
    assert list(found.parameters) == ["q_e", "d_over_r2"]
    np.testing.assert_allclose([each.value for each in found.parameters.values()], values, rtol=2e-3)
    np.testing.assert_allclose(
        [each.stderr for each in found.parameters.values()], np.diag(covariance) ** 0.5, rtol=0.02
    )


def test_in_its_finite_bath_that_curve_fixes_neither_parameter(public_data):
    found, (time, q) = dye(public_data, bath="finite")
    assert {each.status for each in found.parameters.values()} == {"not_identifiable"}
    # The best fit is a half-space that would empty the bath.
    curve = lambda t, speed: 40 / 24 * (1 - erfcx(speed * np.sqrt(t)))  # noqa: E731
    assert found.objective == pytest.approx(np.sum((curve(time, *curve_fit(curve, time, q, [0.05])[0]) - q) ** 2))


def test_a_finite_bath_follows_crank():
    time, model = np.array([0, 1, 30, 900.0]), aj.make_model("linear_diffusion", form="series", bath="finite")
    found = quickly(lambda time: model(k=0.5, d_over_r2=1e-3, c0=40.0, mass=0.2, volume=0.05, time=time))(time)
    np.testing.assert_allclose(found["q"], crank(time, 20 / 3, 1e-3, 0.5), atol=1e-7)
    np.testing.assert_allclose(found["c"], 40 - 4 * found["q"])


@pytest.mark.parametrize(
    ("form", "error"), [("boyd", 1e-7), ("short_time", 1e-7), ("reichenberg", 4e-4), ("vermeulen", 0.0217)]
)
def test_each_form_is_as_near_to_boyds_sum_as_it_should_be(form, error):
    time = np.array([0, 1, 30, 157, 158, 900.0])
    model = aj.make_model("linear_diffusion", form=form)
    found = quickly(lambda time: model(q_e=2.0, d_over_r2=1e-3, time=time)["q"])(time)
    np.testing.assert_allclose(found, crank(time, 2.0, 1e-3, 1e9), atol=2 * error)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"form": "boyd", "shape": "slab"}, "derived for spheres"),
        ({"form": "vermeulen", "bath": "finite"}, "assumes an infinite bath"),
        ({"form": "series", "film": "yes"}, "true or false"),
    ],
)
def test_a_form_is_refused_outside_its_assumptions(options, reason):
    with pytest.raises(aj.InputError, match=reason):
        aj.make_model("linear_diffusion", **options)


def test_shortcuts_say_what_to_do_without_particle_properties():
    with pytest.raises(aj.InputError, match="linear_diffusion"):
        aj.analyze("shortcuts", {"conditions": {"time": 1}, "models": {"m": {"kind": "uptake", "law": "elovich"}}})
