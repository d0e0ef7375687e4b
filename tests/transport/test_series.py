"""The series and the short-time forms, against published tables, and Laplace inversion in mpmath."""

import math
from functools import partial

import jax
import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

import adsorb_jax as aj
import transport
from transport import approximations

INF = math.inf
SHAPES = ["slab", "cylinder", "sphere"]


def uptake(tau, shape, alpha=INF, biot=INF):
    """Padded to one shape, so that each geometry compiles once."""
    padded = np.resize(np.asarray(tau, float), 4)
    found = np.asarray(transport.series_uptake(padded, shape, np.float64(alpha), np.float64(biot)))
    return found[: np.size(tau)].reshape(np.shape(tau))


def by_mpmath(tau, shape, alpha, biot):
    m = SHAPES.index(shape) + 1

    def transform(p):
        h = mpmath.sqrt(p) * mpmath.besseli(m / 2, mpmath.sqrt(p)) / mpmath.besseli(m / 2 - 1, mpmath.sqrt(p))
        return (1 + 1 / alpha) / (p * (1 / alpha + p / m * (1 / h + 1 / biot)))

    return float(mpmath.invertlaplace(transform, tau, method="talbot"))


@pytest.mark.parametrize(
    ("shape", "alpha", "biot", "roots", "fractions"),
    [
        ("slab", INF, 10, (1.428870, 4.305801), (0.00804033, 0.05559627, 0.27388228, 0.68498373)),
        ("slab", 1, 10, (1.896437, 4.489872), (0.01601074, 0.10753642, 0.45751045, 0.87656003)),
        ("cylinder", 1, INF, (2.949601, 5.841132), (0.13326193, 0.36656075, 0.79301009, 0.99381759)),
        ("cylinder", 1, 10, (2.789876, 5.356748), (0.03181229, 0.20457039, 0.70962016, 0.98770052)),
        ("sphere", INF, INF, (3.141593, 6.283185), (0.10404745, 0.30851375, 0.77047874, 0.99562786)),
        ("sphere", INF, 10, (2.836300, 5.717249), (0.02401403, 0.16093535, 0.65398816, 0.98637424)),
        ("sphere", 1, INF, (3.726385, 6.681435), (0.19207640, 0.49084605, 0.90391653, 0.99963668)),
        ("sphere", 1, 10, (3.548524, 6.153403), (0.04740644, 0.29203803, 0.84792118, 0.99905305)),
    ],
)
def test_the_reference_table(shape, alpha, biot, roots, fractions):
    np.testing.assert_allclose(transport.series_roots(56, shape, float(alpha), float(biot))[:2], roots, atol=1e-6)
    np.testing.assert_allclose(uptake([0.001, 0.01, 0.1, 0.5], shape, alpha, biot), fractions, atol=1e-7)


@pytest.mark.parametrize(
    ("shape", "expected"), [("slab", 0.06310195), ("cylinder", 0.08828432), ("sphere", 0.11926964)]
)
def test_the_reference_profiles(shape, expected):
    found = transport.series_profile(np.array([0.05, 1e-5, 0.05]), np.array([0.5, 0.5, 1.5]), shape, 1.0, 10.0)
    assert found[0] == pytest.approx(expected, abs=1e-7)
    assert np.isnan(found[1:]).all()


@given(st.sampled_from(SHAPES), st.floats(-9, 1), st.floats(-3, 6), st.floats(-4, 9))
def test_any_time_bath_and_film(shape, log_tau, log_alpha, log_biot):
    arguments = 10**log_tau, shape, 10**log_alpha, 10**log_biot
    assert uptake(*arguments) == pytest.approx(by_mpmath(*arguments), abs=1e-10)


def test_the_edges_of_the_series():
    assert uptake(0.0, "sphere") == 0
    assert np.isnan([uptake(-1.0, "sphere"), uptake(0.1, "sphere", -1), uptake(0.1, "sphere", 1, 0)]).all()
    with pytest.raises(aj.InputError, match="'cube' is not a known shape"):
        transport.series_uptake(0.1, "cube")


def test_the_roots_are_differentiated():
    slopes = jax.grad(lambda x: transport.series_uptake(x[0], "sphere", x[1], x[2]))(point := np.array([0.05, 1, 10]))
    for slope, step in zip(slopes, np.diag(1e-5 * point), strict=True):
        high, low = (uptake(x[0], "sphere", *x[1:]) for x in (point + step, point - step))
        assert slope == pytest.approx((high - low) / (2 * step.sum()), rel=1e-7)


@pytest.mark.parametrize(
    ("shape", "roots", "minutes"),
    [
        ("slab", (0.59637, 0.75366), (59.28, 94.67)),
        ("cylinder", (0.09902, 0.21835), (1.634, 7.946)),
        ("sphere", (0.05774, 0.12910), (0.5556, 2.778)),
    ],
)
def test_where_the_root_of_time_stops_holding(shape, roots, minutes):
    def excess(root, allowed):
        return 2 * (SHAPES.index(shape) + 1) * root / math.sqrt(math.pi) - uptake(root**2, shape) - allowed

    found = np.array([brentq(excess, 0.01, 1, args=(allowed,)) for allowed in (0.01, 0.05)])
    np.testing.assert_allclose(found, roots, rtol=1e-3)
    np.testing.assert_allclose(found**2 / 0.006, minutes, rtol=1e-3)


@pytest.mark.parametrize(
    ("shape", "short", "root", "expected"),
    [
        ("slab", lambda tau: 2 * math.sqrt(tau / math.pi), math.pi / 2, (0.21303, 0.52001)),
        ("cylinder", lambda tau: 4 * math.sqrt(tau / math.pi) - tau, 2.4048255577, (0.09537, 0.59433)),
        ("cylinder", partial(transport.short_time_uptake, shape="cylinder"), 2.4048255577, (0.1233, 0.658)),
        ("sphere", lambda tau: approximations.reichenberg_low(math.pi**2 * tau, np), math.pi, (0.15741, 0.87113)),
    ],
)
def test_where_short_and_long_time_forms_err_alike(shape, short, root, expected):
    def gap(tau):
        long = 1 - 2 * (SHAPES.index(shape) + 1) / root**2 * math.exp(-(root**2) * tau)
        return abs(short(tau) - uptake(tau, shape)) - abs(long - uptake(tau, shape))

    tau = brentq(gap, 0.05, 0.3)
    np.testing.assert_allclose([tau, uptake(tau, shape)], expected, rtol=1e-3)


def test_boyds_times_and_vermeulens_error():
    def boyd(bt):
        return uptake(bt / math.pi**2, "sphere")

    times = [brentq(lambda bt, f=f: boyd(bt) - f, 0.01, 5) for f in (0.25, 0.5, 0.85, 0.95)]
    np.testing.assert_allclose(times, [0.062293, 0.301482, 1.403128, 2.498171], rtol=1e-5)
    assert approximations.reichenberg_low_inverse(np.array(0.5)) == pytest.approx(0.30148, rel=1e-4)
    errors = [approximations.vermeulen(bt, np) - boyd(bt) for bt in np.linspace(0.01, 4, 400)]
    assert max(errors, key=abs) == pytest.approx(0.02168, rel=1e-3)


@pytest.mark.parametrize(
    ("shape", "until", "error"), [("slab", 1, 1e-10), ("cylinder", 0.01, 2e-5), ("sphere", 1, 1e-10)]
)
def test_short_time_forms_follow_the_series(shape, until, error):
    tau = until * np.array([0, 1e-4, 0.1, 1])
    np.testing.assert_allclose(transport.short_time_uptake(tau, shape), uptake(tau, shape), atol=error)
    at = np.full(3, until / 2), np.array([0.7, 0.9, 1.0])
    np.testing.assert_allclose(
        transport.short_time_profile(*at, shape), transport.series_profile(*at, shape), atol=error
    )


def test_short_time_forms_with_a_film():
    tau = np.array([1e-6, 1e-3, 0.02])
    np.testing.assert_allclose(transport.short_time_uptake(tau, "slab", 50.0), uptake(tau, "slab", INF, 50), atol=1e-10)
    assert transport.short_time_profile(0.01, 0.9, "sphere", 5.0) == pytest.approx(0.17216, abs=1e-5)
    assert transport.short_time_profile(0.01, 0.9, "cylinder", 5.0) == pytest.approx(0.15876, abs=1e-5)
    at = np.full(3, 0.01), np.array([0.7, 0.9, 1.0]), "sphere"
    np.testing.assert_allclose(
        transport.short_time_profile(*at, 1.0), transport.series_profile(*at, INF, 1.0), atol=1e-9
    )
    with pytest.raises(aj.InputError, match="use series_uptake"):
        transport.short_time_uptake(0.01, "sphere", 5.0)
