"""Breakthrough curves, reactions, absorbances and BET, each from a bare table and against SciPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import integrate, optimize

import adsorb_jax as aj
from tests.tables.lab import TIME, WIGGLE, both_ways, by_scipy, flask, lines, load, noisy, ours, said, second_order

T = np.arange(0.0, 320, 20)
BED = {"c0": "50 mg/L", "flow": "5 mL/min", "mass": "2 g", "length": "10 cm", "diameter": "1 cm"}
LAWS = {
    "yoon_nelson": (lambda t, k, tau: 1 / (1 + np.exp(k * (tau - t))), [0.04, 150]),
    "clark": (lambda t, k, m, tau: (1 + (2**m - 1) * np.exp(k * (tau - t))) ** (-1 / m), [0.04, 1, 150]),
    "dose_response": (lambda t, a, tau: 1 - 1 / (1 + (t / tau) ** a), [6, 150]),
}
ORDERS = {
    "zero_order": (lambda t, c0, k: c0 - k * t, [20, 0.1]),
    "first_order": (lambda t, c0, k: c0 * np.exp(-k * t), [20, 0.02]),
    "second_order": (lambda t, c0, k: c0 / (1 + k * c0 * t), [20, 0.002]),
    "nth_order": (lambda t, c0, k, n: (c0 ** (1 - n) + (n - 1) * k * t) ** (1 / (1 - n)), [20, 0.005, 1.5]),
}
SHARE = np.round(LAWS["yoon_nelson"][0](T, 0.04, 150) + 0.005 * WIGGLE, 4)
DECAY = noisy(ORDERS["nth_order"][0](TIME, 20, 0.005, 1.5))


def assert_agrees(model, expected):
    np.testing.assert_allclose(ours(model), expected, rtol=2e-4)


@pytest.fixture(scope="module")
def bed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bed")
    return folder, both_ways(folder, "Time (min),Ct/C0\n" + lines(T, SHARE), conditions=BED)


@pytest.mark.parametrize("law", LAWS)
def test_each_breakthrough_law_and_where_it_reaches_five_per_cent(bed, law):
    (function, start), model = LAWS[law], bed[1].models[law]
    expected = by_scipy(function, T, SHARE, start)
    assert_agrees(model, expected)
    for name, share in (("breakthrough_time", 0.05), ("exhaustion_time", 0.95)):
        assert function(model.derived[name].value, *expected[0]) == approx(share, rel=1e-4)


def test_thomas_and_bohart_adams_fitted_in_their_own_forms_give_the_derived_constants(bed):
    found, area = bed[1].models["yoon_nelson"].derived, np.pi / 4
    thomas = by_scipy(lambda t, k, q: 1 / (1 + np.exp(k * q * 2 / 0.005 - k * 50 * t)), T, SHARE, [1e-3, 20])
    adams = by_scipy(lambda t, k, n: 1 / (1 + np.exp(k * n * 10 / (5 / area) - k * 50 * t)), T, SHARE, [1e-3, 5e3])
    for names, expected in ((("k_thomas", "q_thomas"), thomas), (("k_bohart_adams", "n_bohart_adams"), adams)):
        np.testing.assert_allclose(
            np.transpose([(found[n].value, found[n].stderr) for n in names]), expected, rtol=2e-4
        )
    assert [found[name].unit for name in ("k_thomas", "q_thomas", "n_bohart_adams")] == ["L/(mg min)", "mg/g", "mg/L"]


def test_the_capacity_by_integration_and_the_next_sample(bed):
    folder, result = bed
    found = result.models["clark"].derived
    assert found["capacity"].value == approx(integrate.trapezoid(1 - SHARE, T) * 50 * 0.005 / 2)
    assert found["measured_breakthrough_time"].value == approx(np.interp(0.05, SHARE[3:5], T[3:5]))
    assert 20 <= aj.design(folder / "study.toml").runs[0].conditions["time"] <= 300


def test_an_outlet_along_volume_has_the_same_capacity_and_an_unknown_feed_is_estimated(tmp_path, bed):
    content = "Effluent volume (L),C_eff (ug/L)\n" + lines(T * 0.005, 5e4 * SHARE)
    found = both_ways(tmp_path, content, conditions=BED, models=["thomas"]).models["yoon_nelson"].derived
    for name in ("capacity", "q_thomas"):
        assert (found[name].value, found[name].unit) == (
            approx(1e3 * bed[1].models["yoon_nelson"].derived[name].value),
            "ug/g",
        )
    assert found["k_thomas"].value == approx(bed[1].models["yoon_nelson"].derived["k_thomas"].value / 1e3, rel=1e-5)
    result = both_ways(tmp_path, "Time,Ct\n" + lines(T, 50 * SHARE), models=["yoon_nelson"])
    free = by_scipy(lambda t, c0, *p: c0 * LAWS["yoon_nelson"][0](t, *p), T, 50 * SHARE, [50, 0.04, 150])
    assert_agrees(result.models["yoon_nelson"], free)
    assert '--condition "c0=50"' in said(result, "feed_estimated")


def test_a_run_that_stops_short_of_saturation_says_so(tmp_path):
    model = aj.fit(load(tmp_path, "t (min),C/C0\n" + lines(T[:9], SHARE[:9]), conditions=BED)).models["yoon_nelson"]
    assert "lower bound" in said(model, "not_saturated")
    assert "only up to c/c0 = 0.6" in model.derived["capacity"].description


def test_each_order_of_reaction_and_its_next_sample(tmp_path):
    result = both_ways(tmp_path, "Time (min),Concentration (mg/L)\n" + lines(TIME, DECAY))
    for law, (function, start) in ORDERS.items():
        expected = by_scipy(function, TIME, DECAY, start)
        assert_agrees(result.models[law], expected)
        assert function(result.models[law].derived["half_time"].value, *expected[0]) == approx(expected[0][0] / 2, 1e-4)
    units = [each.parameters["k"].unit for each in result.models.values()]
    assert units == ["mg/L/min", "1/min", "L/mg/min", "(mg/L)^(1-n)/min"]
    assert all(word in said(result, "two_readings") for word in ("reaction", "uptake", "mass="))
    assert 5 <= aj.design(tmp_path / "study.toml").runs[0].conditions["time"] <= 120


@given(st.sampled_from([0.0, 0.5, 1 - 1e-6, 1.0, 1 + 1e-4, 2.0, 3.3]), st.floats(0.01, 0.5))
def test_any_order_solves_its_rate_equation(n, k):
    time = np.array([0, 0.5, 3])
    exact = integrate.solve_ivp(lambda _, c: -k * c**n, (0, 3), [2.0], t_eval=time, rtol=1e-11, atol=1e-13).y[0]
    found = aj.make_model("reaction_order", law="nth_order")(time=time, c0=2.0, k=k, n=n)["c"]
    np.testing.assert_allclose(found, exact, rtol=1e-8)


@pytest.mark.parametrize(("header", "scale"), [("C/C0", 0.05), ("Ct/Co (%)", 5), ("Abs 664 nm", 0.04), ("A664", 0.04)])
def test_a_first_order_constant_is_the_same_whatever_stands_for_the_concentration(tmp_path, header, scale):
    result = both_ways(tmp_path, f"minutes,{header}\n" + lines(TIME, scale * DECAY), models=["first_order"])
    k = result.models["first_order"].parameters["k"]
    assert (k.value, k.unit) == (
        approx(by_scipy(ORDERS["first_order"][0], TIME, DECAY, [20, 0.02])[0][1], 1e-5),
        "1/min",
    )


def test_the_time_in_the_dark_is_left_out(tmp_path):
    result = both_ways(tmp_path, "t (min),C/C0\n-30,1.1\n" + lines(TIME, DECAY / 20), models=["first_order"])
    assert (result.models["first_order"].dof, "row 2" in said(result, "rows_left_out")) == (6, True)


def test_avrami(tmp_path):
    q = noisy(second_order(TIME, 20, 0.004))
    model = aj.fit(load(tmp_path, "minutes,qt\n" + lines([0, *TIME], [0, *q]), models=["avrami"])).models["avrami"]
    expected = by_scipy(lambda t, q_e, k, n: q_e * (1 - np.exp(-((k * t) ** n))), [0, *TIME], [0, *q], [20, 0.05, 1])
    assert_agrees(model, expected)


C0, DILUTION = np.array([10.0, 25, 50, 100, 150, 200, 300]), np.array([1, 1, 1, 1, 5, 5, 10])
SIGNAL = noisy(0.02 * flask(C0, 80, 0.05) / DILUTION + 0.004, 0.003)
FLASKS = "C0 (mg/L),Absorbance,Dilution,V (mL),m (g)\n" + lines(C0, SIGNAL, DILUTION, [50] * 7, [0.1] * 7)
STANDARDS = np.array([0.0, 5, 10, 20, 30, 40])
READINGS = np.round(0.02 * STANDARDS + 0.004 + 0.01 * WIGGLE[:6], 4)


def carried(fit_with):
    """The estimates, and errors that add those of the standards' line by central differences."""
    line, covariance = np.polyfit(STANDARDS, READINGS, 1, cov=True)
    slopes = np.array([(fit_with(*line + step)[0] - fit_with(*line - step)[0]) / 2e-5 for step in 1e-5 * np.eye(2)])
    values, errors = fit_with(*line)
    return values, np.sqrt(errors**2 + np.diag(slopes.T @ covariance @ slopes)), errors


def test_an_absorbance_through_a_line_and_through_standards(tmp_path):
    def fit_with(slope, intercept):
        return by_scipy(flask, C0, DILUTION * (SIGNAL - intercept) / slope, [80, 0.05])

    with pytest.raises(aj.InputError, match="--calibration SLOPE,INTERCEPT"):
        load(tmp_path, FLASKS)
    exact = both_ways(tmp_path, FLASKS, calibration="0.02,0.004", models=["langmuir"])
    assert_agrees(exact.models["langmuir"], fit_with(0.02, 0.004))
    (tmp_path / "standards.csv").write_text("Standard (mg/L),Abs\n" + lines(STANDARDS, READINGS))
    model = both_ways(tmp_path, FLASKS, calibration=tmp_path / "standards.csv", models=["langmuir"]).models["langmuir"]
    values, errors, without = carried(fit_with)
    np.testing.assert_allclose(ours(model), [values, errors], rtol=5e-3)
    assert errors[0] > 2 * without[0]
    assert model.derived["separation_factor"].value == approx(1 / (1 + values[1] * 300), rel=1e-5)


def test_absorbances_side_by_side_are_replicates(tmp_path):
    content = "C0 (mg/L),Abs 1,Abs 2,DF,Dose (g/L)\n" + lines(C0, SIGNAL + 1e-3, SIGNAL - 1e-3, DILUTION, [2] * 7)
    model = both_ways(tmp_path, content, calibration=(0.02, 0.004), models=["langmuir"]).models["langmuir"]
    assert ours(model)[0] == approx(by_scipy(flask, C0, DILUTION * (SIGNAL - 0.004) / 0.02, [80, 0.05])[0], rel=1e-5)


def test_a_first_concentration_that_was_read_off_the_line_moves_with_it(tmp_path):
    time = np.append(0, TIME)
    signal = noisy(0.004 + 0.02 * (40 - 2 * second_order(time, 15, 0.004)), 0.002)

    def fit_with(slope, _):
        return by_scipy(second_order, time, (signal[0] - signal) / slope / 2, [15, 0.004])

    (tmp_path / "standards.csv").write_text("C (mg/L),A\n" + lines(STANDARDS, READINGS))
    options = {"conditions": {"dose": "2 g/L"}, "models": ["pseudo_second_order"]}
    result = both_ways(
        tmp_path, "t (min),Abs\n" + lines(time, signal), calibration=tmp_path / "standards.csv", **options
    )
    np.testing.assert_allclose(ours(result.models["pseudo_second_order"]), carried(fit_with)[:2], rtol=2e-3)


def bet(x, q_m, c):
    return q_m * c * x / ((1 - x) * (1 - x + c * x))


X = np.array([0.02, 0.06, 0.1, 0.15, 0.2, 0.25, 0.3, 0.5, 0.7])
N = noisy(bet(X, 2.1, 90), 0.001)


def aif(gas, unit, tags, *columns):
    head = f"data_a\n_exptl_adsorptive {gas}\n_units_pressure {unit}\n_units_loading mmol/g\nloop_\n"
    return head + "".join(f"_adsorp_{each}\n" for each in (*tags, "amount")) + lines(*columns, N, between=" ")


@pytest.mark.parametrize(
    "content",
    [
        aif("Nitrogen", "Pa", ["pressure", "p0"], X * 101_000, [101_000] * 9),
        aif("N2", "kPa", ["pressure", "p0"], X * (100 + X), 100 + X),
        aif("N2", "relative", ["pressure"], X),
        aif("N2", "kPa", ["fugacity"], X * 100).replace("loop_", "_exptl_p0 100\nloop_"),
        "Adsorptive: N2\np/p0,n (mmol/g)\n" + lines(X, N),
    ],
    ids=["p0", "drifting p0", "relative", "fugacity", "table"],
)
def test_bet_and_the_surface_area_of_nitrogen(tmp_path, content):
    model = both_ways(tmp_path, content, models=["bet"]).models["bet"]
    assert_agrees(model, by_scipy(bet, X, N, [2, 90]))
    slope, intercept = np.polyfit(X[1:7], (X / N / (1 - X))[1:7], 1)
    area = model.derived["surface_area"]
    assert area.value == approx(1e-3 / (slope + intercept) * 6.02214e23 * 0.162e-18, rel=1e-5)
    assert not said(model, "adsorptive_assumed")


def test_the_area_rests_on_low_pressures_and_on_the_gas(tmp_path):
    def of(content, **options):
        return aj.fit(load(tmp_path, content, models=["bet"], **options)).models["bet"]

    content = "P/Po,Quantity Adsorbed (cm³/g STP)\n" + lines(X, 22.414 * np.minimum(N, N[6] + X / 10))
    assert of(content).derived["surface_area"].value == approx(2.1 * 97.56, rel=3e-3)
    assert "only if the gas is nitrogen" in said(of(content), "adsorptive_assumed")
    assert "surface_area" not in of(content, conditions={"adsorptive": "argon"}).derived
    assert "fewer than three" in said(of("p/p0,n (mmol/g)\n" + lines(X[5:], N[5:])), "no_surface_area")


def test_a_water_activity_has_bet_and_gab(tmp_path):
    q = noisy(bet(0.85 * X, 7, 15))
    models = both_ways(tmp_path, "RH (%),Moisture content (%)\n" + lines(100 * X, q), models=["gab", "bet"]).models
    (q_m, c, k), _ = optimize.curve_fit(lambda a, q_m, c, k: bet(k * a, q_m, c), X, q, [7, 15, 0.8])
    assert [*ours(models["gab"])[0][::2], models["gab"].derived["c_bet"].value] == approx([q_m, k, c], rel=1e-4)
    assert "surface_area" not in models["bet"].derived
    assert {"bet", "gab"} <= set(repr(load(tmp_path, "aw,q\n" + lines(X, q))).strip(">").split(", "))


def test_a_dilution_in_the_first_row_alone_is_pointed_out(tmp_path):
    for rest, expected in (("", True), (1, False)):
        path = tmp_path / f"diluted{rest}.csv"
        path.write_text(
            "t (min),Abs,Dilution\n" + lines([0, 5, 10, 20, 40], [0.1, 0.8, 0.7, 0.6, 0.55], [10, *[rest] * 4])
        )
        options = {"calibration": "0.02,0", "conditions": {"dose": "1 g/L"}, "models": ["pseudo_second_order"]}
        assert ("dilution_once" in [each.code for each in aj.fit(aj.load_table(path, **options)).warnings]) is expected
