"""The inverse method, the design of injections, and the analyses of outlet curves."""

import jax
import numpy as np
import pytest

import adsorb_jax as aj
import transport
from tests.compiling import AS_IN_A_STUDY, SOONER
from tests.severo_column import INDANOL, LANGMUIR, R_INDANOL, T0, T_INJ, F

COLUMN = aj.make_model("column", isotherm="langmuir")
FEEDS, TIMES = np.array([5.0, 10, 15]), np.linspace(9, 20, 248)
BROAD = R_INDANOL | {"peclet": 150}
DETECTOR = {"kind": "known", "sd": {"c": 0.05}}
FEED_ERROR = DETECTOR | {"input_sd": {"feed": {"formula": "0.025*feed"}}, "input_errors": "propagated"}


def langmuir(c):
    return 2.8 * np.asarray(c) / (1 + 0.04 * np.asarray(c))


def study(data, conditions=R_INDANOL, model=(), **sections):
    models = {"langmuir": {"kind": "column", "isotherm": "langmuir", **dict(model)}}
    return aj.load_study({"format": 1, "conditions": conditions, "models": models} | sections, data=data)


_solve = jax.jit(lambda values: COLUMN(**values)["c"], compiler_options=AS_IN_A_STUDY)


def curves(time, *runs):
    """The table of runs that each change something of the indanol column."""
    usual, rows = R_INDANOL | LANGMUIR | {"preload": 0, "dead_volume": 0, "time": np.resize(time, 1000)}, []
    for run in runs:
        c = _solve({name: np.asarray(each, float) for name, each in (usual | run).items()})[: len(time)]
        rows.append({name: np.full(len(time), each) for name, each in run.items()} | {"time": time, "c": np.array(c)})
    return {name: np.concatenate([each[name] for each in rows]) for name in rows[0]}


def pulses(feed_error=0.0, noise=0.0):
    random = np.random.default_rng(3)
    data = curves(
        TIMES, *({"feed": each * (1 + feed_error * random.standard_normal()), "peclet": 150} for each in FEEDS)
    )
    return {"feed": np.repeat(FEEDS, len(TIMES)), "time": data["time"], "c": data["c"] + random.normal(0, noise, 744)}


def errors(model):
    return [model.parameters[name].stderr for name in LANGMUIR]


def codes(result):
    return [each.code for each in result.warnings]


def column(table, name):
    return [row[name] for row in table.rows]


def test_r27_what_ignoring_the_feeds_error_costs():
    def profiles(point):
        return COLUMN(**BROAD, q_max=point[0], k=point[1], feed=FEEDS * point[2], time=TIMES)["c"]

    slopes = np.asarray(jax.jit(jax.jacfwd(profiles), compiler_options=SOONER)(np.array([70, 0.04, 1])))
    gain = np.linalg.pinv(slopes[..., :2].reshape(-1, 2))
    detector = 0.05**2 * gain @ gain.T
    shifts = np.einsum("prt,rt->pr", gain.reshape(2, 3, -1), 0.025 * slopes[..., 2])
    for covariance, stderr, correlation in (
        (detector, [0.3272, 2.301e-4], -0.9978),
        (detector + shifts @ shifts.T, [1.6836, 1.115e-3], -0.9864),
    ):
        assert np.sqrt(np.diag(covariance)) == pytest.approx(stderr, rel=0.01)
        assert covariance[0, 1] / np.sqrt(np.prod(np.diag(covariance))) == pytest.approx(correlation, abs=5e-4)


def test_r27_a_fit_with_no_guess_shares_the_feeds_error_along_each_chromatogram():
    found = aj.fit(study(pulses(0.025, 0.05), BROAD, noise=FEED_ERROR)).models["langmuir"]
    assert found.converged and found.adequate and not found.warnings
    assert errors(found) == pytest.approx([0.3458, 2.438e-4], rel=0.03)
    assert [found.parameters[name].value for name in LANGMUIR] == pytest.approx([70, 0.04], rel=0.02)


def test_two_sites_fitted_to_langmuir_data_are_not_identifiable():
    models = {name: {"kind": "column", "isotherm": name} for name in ("langmuir", "bi_langmuir")}
    one, two = aj.fit(study(pulses(noise=0.05), BROAD, noise=DETECTOR, models=models)).models.values()
    assert one.correlation[0][1] == pytest.approx(-0.998, abs=5e-4)
    assert errors(one) == pytest.approx([0.3272, 2.301e-4], rel=0.02)
    assert "not_identifiable" in codes(two)
    assert not all(each.stderr and each.stderr < each.value / 2 for each in two.parameters.values())


def test_the_heaviest_injection_is_the_most_informative():
    space = {"feed": [2, 20], "injection_volume": ["5 uL", "20 uL"]}
    conditions = INDANOL | {"peclet": 150, "time": TIMES[::8].tolist()}
    found = aj.design(study(None, conditions, {"parameters": LANGMUIR}, noise=DETECTOR, design={"space": space}))
    (run,) = found.runs
    assert (run.conditions["feed"], run.conditions["injection_volume"]) == (20, 20)
    moved = (LANGMUIR | {name: each * (1 + side * 1e-4)} for name, each in LANGMUIR.items() for side in (1, -1))
    c = curves(TIMES[::8], *({"feed": 20, "peclet": 150} | each for each in moved))["c"].reshape(2, 2, -1)
    slopes = (c[:, 0] - c[:, 1]) / (2e-4 * 0.05 * np.array([[70], [0.04]]))
    assert found.value == pytest.approx(np.linalg.slogdet(slopes @ slopes.T)[1], abs=0.01)


@pytest.mark.parametrize("run", [{}, {"injection_volume": 0.15}, {"preload": 1.0}], ids=["pulse", "plateau", "preload"])
def test_retention_times_give_a_start_near_the_truth(run):
    data = curves(np.linspace(5, 30, 500), *({"feed": each} | run for each in (5, 20)))
    guess = COLUMN.guess({name: np.full(1000, each, float) for name, each in R_INDANOL.items()} | data)
    assert guess["q_max"] * guess["k"] == pytest.approx(2.8, rel=0.05)
    assert guess["k"] == pytest.approx(0.04, rel=0.25)


def test_a_summed_signal_gives_each_component_its_own_start():
    model = aj.make_model("column", isotherm="langmuir", components=["a", "b"], transfer="ldf")
    time, slopes = np.linspace(5, 30, 500), np.array([[2.0], [5.0]])
    variance = 2 * T0**2 * (1 + F * slopes) ** 2 / 1400 + 2 * T0 * F * slopes / 20
    peaks = np.exp(-((time - T0 * (1 + F * slopes)) ** 2) / (2 * variance)) / np.sqrt(variance)
    run = R_INDANOL | {"injection_volume": 1e-4, "feed_a": 1, "feed_b": 1}
    guess = model.guess({name: np.full(500, each) for name, each in run.items()} | {"time": time, "c": peaks.sum(0)})
    assert [guess["q_max"] * guess[name] for name in ("k_a", "k_b")] == pytest.approx([2, 5], rel=0.05)
    assert [guess["k_ldf_a"], guess["k_ldf_b"]] == pytest.approx([20, 20], rel=0.3)


def test_a_peak_of_the_wrong_area_is_doubted():
    data = {name: np.full(744, each, float) for name, each in BROAD.items()} | pulses(noise=0.05)
    assert not COLUMN.check_data(data)
    assert [each.code for each in COLUMN.check_data(data | {"c": 1000 * data["c"]})] == ["mass_balance"]


def test_a_coarse_mesh_is_reported(compiled_quickly):
    data, model = {"time": np.linspace(10, 12, 64), "feed": np.full(64, 20.0)}, {"parameters": LANGMUIR}
    assert not aj.simulate(study(data, model=model)).models["langmuir"].warnings
    coarse = aj.simulate(study(data, model=model | {"cells": 200})).models["langmuir"]
    assert codes(coarse) == ["mesh_error"]
    (row,) = aj.analyze("column_mesh", study(data, model=model | {"cells": 200})).tables["langmuir"].rows
    exact = curves(data["time"], {"feed": 20})["c"]
    assert row["cells"] == 200
    assert row["error"] == pytest.approx(100 * np.abs(column(coarse, "c") - exact).max() / exact.max(), rel=0.3)


def test_frontal_analysis_of_a_staircase_gives_the_isotherm(compiled_quickly):
    model = {"inlet": "staircase", "stairs": [0.25, 1, 0.5], "parameters": LANGMUIR}
    conditions = INDANOL | {"peclet": 200, "injection_volume": 0.3, "feed": 20, "dead_volume": "30 uL"}
    found = aj.analyze("frontal", study({"time": np.linspace(0, 62, 500)}, conditions, model))
    assert not found.warnings
    assert column(found.tables["langmuir"], "q") == pytest.approx(langmuir([5, 20, 10]), rel=2e-4)
    assert column(found.tables["langmuir"], "q")[1] == pytest.approx(31.111, abs=0.005)  # R24


def test_the_real_breakthrough_curve_stops_short_of_saturation(public_data):
    clock = "Day fraction since midnight on"
    columns = {"time": {"formula": f"(`{clock}` - 0.6337385823)*1440"}, "c": {"column": "Photometer (mg/L)"}}
    written = {
        "format": 1,
        "data": {"file": str(public_data / "field" / "dye_breakthrough_carbon.xls"), "columns": columns},
        "conditions": {"length": 15.2, "diameter": 2.54, "total_porosity": 0.4, "flow": "0.5 mL/s", "feed": "50 mg/L"},
        "models": {"bed": {"kind": "column", "isotherm": "langmuir", "inlet": "step", "parameters": {"peclet": {}}}},
    }
    assert codes(aj.analyze("frontal", aj.load_study(written)))[1:] == ["baseline_offset", "not_saturated"]
    found = aj.analyze("frontal", aj.load_study(written | {"analysis": {"frontal": {"baseline": -5.7}}}))
    (row,) = found.tables["bed"].rows
    assert codes(found) == ["rows_left_out", "not_saturated"]
    assert row["q"] is None
    days, c = np.loadtxt(written["data"]["file"], skiprows=2, usecols=(0, 1)).T
    assert row["reached"] == pytest.approx(2 * (c[-24:].mean() + 5.7))
    volume = np.pi / 4 * 2.54**2 * 15.2
    assert row["q_at_least"] == pytest.approx((30 * np.trapezoid(44.3 - c, 1440 * days) - 20 * volume) / (0.6 * volume))


def test_perturbation_peaks_give_the_slope_and_the_isotherm():
    plateaus = np.array([0, 5, 12, 20.0])
    data = curves(np.linspace(6, 18, 600), *({"preload": each, "feed": each + 0.01} for each in plateaus))
    found = aj.analyze("perturbation", study(data))
    assert not found.warnings
    assert column(found.tables["langmuir"], "slope") == pytest.approx(2.8 / (1 + 0.04 * plateaus) ** 2, rel=1e-3)
    assert column(found.tables["langmuir"], "q") == pytest.approx(langmuir(plateaus), rel=1e-3)


def test_characteristic_points_are_exact_for_an_ideal_band_and_high_for_a_real_one():
    time = np.linspace(9, 18, 900)
    ideal = {"time": time, "c": transport.ideal_band(COLUMN, **R_INDANOL, **LANGMUIR, feed=20, time=time).c}
    for data, peclet, low, high in ((ideal, 1e6, 0.9999, 1.0001), (curves(time, {"feed": 20}), 1400, 1.02, 1.07)):
        found = aj.analyze("characteristic_points", study(data, R_INDANOL | {"feed": 20, "peclet": peclet}))
        ratios = column(found.tables["langmuir"], "q") / langmuir(column(found.tables["langmuir"], "c"))
        assert len(ratios) == 9 and low < ratios.min() and ratios.max() < high
        assert codes(found) == ["few_plates"] * (peclet == 1400)
    with pytest.raises(aj.ComputationError, match="overloaded"):
        aj.analyze("characteristic_points", study(curves(time, {"feed": 0.01})))


def gaussians(flows):
    """Peaks whose plate height is 0.01 + 0.02/u + 0.003 u, behind a dead volume of 5 µL."""
    flow = np.repeat(flows, 200)
    t0, lasts, z = T0 * 0.015 / flow, 0.002 / flow, np.tile(np.linspace(-7, 7, 200), len(flows))
    sd = np.sqrt((0.01 + 0.02 * t0 / 15 + 0.003 * 15 / t0) / 15 * (2 * t0) ** 2 + lasts**2 / 12)
    c = lasts * np.exp(-(z**2) / 2) / (sd * np.sqrt(2 * np.pi))
    data = {"flow": flow, "time": 2 * t0 + lasts / 2 + 0.005 / flow + sd * z, "c": c}
    return study(data, R_INDANOL | {"feed": 1, "injection_volume": 0.002, "dead_volume": 0.005})


def test_moments_and_van_deemter_recover_the_plate_height():
    peaks = gaussians([0.005, 0.01, 0.02, 0.04])
    moments = aj.analyze("peak_moments", peaks)
    assert not moments.warnings
    assert column(moments.tables["langmuir"], "retention_factor") == pytest.approx([1] * 4)
    assert column(moments.tables["langmuir"], "recovery") == pytest.approx([100] * 4)
    expected = [0.01, 0.02, 0.003, np.sqrt(0.02 / 0.003), 0.01 + 2 * np.sqrt(0.02 * 0.003)]
    assert column(aj.analyze("van_deemter", peaks).tables["langmuir"], "value") == pytest.approx(expected)
    with pytest.raises(aj.InputError, match="at 2 flows"):
        aj.analyze("van_deemter", gaussians([0.01, 0.02]))


def test_moments_doubt_overloaded_and_cut_peaks():
    time = np.linspace(9, 17, 400)
    data = curves(time, {"feed": 20, "dead_volume": 0}, {"feed": 20, "dead_volume": 0.06})
    assert sorted(codes(aj.analyze("peak_moments", study(data)))) == ["peak_incomplete", "skewed_peak"]
    assert transport.peak_moments(time, data["c"][:400])[:3] == pytest.approx([20 * T_INJ, 12.1722, 1.33506], rel=1e-3)
    with pytest.raises(aj.InputError, match='inlet = "step"'):
        aj.analyze("frontal", study(data))


def test_the_ideal_analysis_gives_the_closed_form():
    conditions = R_INDANOL | {"feed": 10, "time": [12.0, 14]}
    (row,) = aj.analyze("ideal_column", study(None, conditions, {"parameters": LANGMUIR})).tables["langmuir"].rows
    root = np.sqrt(10 * T_INJ / (T0 * F * 70))
    assert row["front"] == pytest.approx(T0 + T_INJ + T0 * F * 2.8 * (1 - root) ** 2)
    assert row["height"] == pytest.approx(root / (0.04 * (1 - root)))


def test_the_example_says_that_it_is_simulated_and_shows_its_isotherm(tmp_path):
    path = aj.example("indanol_column", tmp_path / "example")
    assert "SIMULATED" in path.read_text("utf-8")
    (table,) = aj.analyze("characteristic_points", path).tables.values()
    c = np.array(column(table, "c"))
    assert np.median(column(table, "q") / (60.2 * 0.046 * c / (1 + 0.046 * c))) == pytest.approx(1, abs=0.1)
