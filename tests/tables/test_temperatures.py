"""Equilibria at several temperatures, against van 't Hoff lines worked out apart."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import adsorb_jax as aj
from tests.tables.lab import TIME, C, R, affinity, both_ways, by_scipy, flask, langmuir, lines, load, noisy, ours, said

CELSIUS = np.array([25.0, 35, 45])
KELVIN, C0 = CELSIUS + 273.15, np.array([10.0, 25, 50, 100, 150, 200, 300])
CE = [noisy(flask(C0, 80, affinity(each)), turn=turn) for turn, each in enumerate(CELSIUS)]
FLASKS = "Temperature_C,C0_mg_L,Ce_mg_L,V_mL,m_g\n" + lines(
    np.repeat(CELSIUS, 7), np.tile(C0, 3), np.concatenate(CE), [50] * 21, [0.1] * 21
)
EACH = [by_scipy(flask, C0, ce, [80, 0.05]) for ce in CE]


@pytest.fixture(scope="module")
def flasks(tmp_path_factory):
    folder = tmp_path_factory.mktemp("flasks")
    return folder, both_ways(folder, FLASKS, models=["langmuir"], conditions={"molar_mass": 320})


def test_a_fit_at_each_and_one_across_all(flasks):
    models = flasks[1].models
    for celsius, expected in zip(CELSIUS, EACH, strict=True):
        np.testing.assert_allclose(ours(models[f"langmuir[{celsius}]"]), expected, rtol=1e-4)

    def joint(x, q_max, k, enthalpy):
        return flask(x[0], q_max, k * np.exp(enthalpy / R * (1 / 308 - 1 / x[1])))

    expected = by_scipy(joint, [np.tile(C0, 3), np.repeat(KELVIN, 7)], np.concatenate(CE), [80, 0.04, -20])
    np.testing.assert_allclose(ours(models[flasks[1].thermodynamics.across]), expected, rtol=1e-4)


def test_the_energies_in_the_molar_standard_state(flasks):
    found, (k, errors) = flasks[1].thermodynamics, np.array(EACH)[..., 1].T
    line = stats.linregress(1 / KELVIN, np.log(k * 320e3))
    assert (found.enthalpy.value, found.entropy.value) == approx((-R * line.slope, 1e3 * R * line.intercept), rel=1e-5)
    assert [each.value for each in found.gibbs_energy] == approx(-R * KELVIN * np.log(k * 320e3), rel=1e-6)
    assert [each.stderr for each in found.gibbs_energy] == approx(R * KELVIN * errors / k, rel=1e-3)
    draws = np.log(k) + errors / k * np.random.default_rng(0).normal(size=(40_000, 3))
    spread = np.polyfit(1 / KELVIN, draws.T, 1).std(axis=1) * [R, 1e3 * R]
    floor = [R * line.stderr, 1e3 * R * line.intercept_stderr]
    assert [found.enthalpy.stderr, found.entropy.stderr] == approx(np.maximum(spread, floor), rel=0.02)
    assert ("L/mol" in found.constant, found.standard_state) == (True, "1 mol/L")


def test_the_isosteric_heat_and_its_error(flasks):
    def residuals(p, ce):
        return flask(C0, *p) - ce

    random, draws = np.random.default_rng(1), []
    for (values, _), ce in zip(EACH, CE, strict=True):
        slopes = np.array([residuals(values * (1 + e), ce) - residuals(values, ce) for e in 1e-6 * np.eye(2)]).T
        slopes /= 1e-6 * values
        covariance = np.linalg.inv(slopes.T @ slopes) * np.sum(residuals(values, ce) ** 2) / 5
        draws.append(np.vstack([values, random.multivariate_normal(values, covariance, 20_000)]))
    q_max, k = np.moveaxis(draws, -1, 0)
    assert len(flasks[1].thermodynamics.isosteric_heat) == 5
    for each in flasks[1].thermodynamics.isosteric_heat:
        level = np.log(each.loading / (k * (q_max - each.loading)))
        heat, scatter = -R * np.polyfit(1 / KELVIN, level, 1)[0], R * stats.linregress(1 / KELVIN, level[:, 0]).stderr
        assert (each.value, each.stderr) == (approx(heat[0], rel=1e-3), approx(max(heat.std(), scatter), rel=0.05))


def test_the_result_is_saved_whole_and_a_plan_is_for_one_temperature_or_for_all(flasks):
    folder, result = flasks
    result.save(folder / "fit.json")
    assert aj.load_result(folder / "fit.json") == result
    assert [each["quantity"] for each in result.to_tables()["thermodynamics"]][:3] == [
        "enthalpy",
        "entropy",
        "gibbs_energy",
    ]
    assert 298 <= aj.design(folder / "study.toml").runs[0].conditions["temperature"] <= 318.2
    one = (folder / "study.toml").read_text().partition("[design.space.temperature]")[0]
    (folder / "one.toml").write_text(one + '[design]\ngroup = "35.0"\n')
    plan = aj.design(folder / "one.toml", run_sheet=folder / "next.csv")
    assert (plan.models, list(plan.runs[0].conditions)) == (["langmuir"], ["c0", "mass", "volume"])
    assert (folder / "next.csv").read_text().splitlines()[-1].startswith("35.0,")


def test_gases_refer_to_one_bar_whatever_their_unit_and_however_the_rows_are_ordered(tmp_path):
    q = np.concatenate([noisy(langmuir(C, 4, affinity(each)), turn=int(each)) for each in CELSIUS])
    found = []
    for unit, scale, step in (("kPa", 1, 1), ("Pa", 1e3, -1)):
        columns = (each[::step] for each in (np.repeat(KELVIN, 7), np.tile(C, 3) * scale, q))
        result = both_ways(
            tmp_path, f"T [K],pressure [{unit}],uptake [mmol/g]\n" + lines(*columns), models=["langmuir"]
        )
        found.append([result.thermodynamics.entropy.value, result.thermodynamics.isosteric_heat[2].value])
    k = [by_scipy(langmuir, C, each, [4, 0.05])[0][1] * 100 for each in q.reshape(3, 7)]
    assert found[0] == approx(found[1], rel=1e-5)
    assert found[0] == [
        approx(1e3 * R * stats.linregress(1 / KELVIN, np.log(k)).intercept, rel=1e-5),
        approx(25, abs=2),
    ]


def test_one_flask_at_each_temperature_has_a_distribution_coefficient(tmp_path):
    kelvin, ce = np.array([293, 303, 313, 323, 333]), np.array([5.386, 7.074, 9.075, 11.52, 14.06])
    rows = lines(kelvin, [50] * 5, ce, [50] * 5, [0.1] * 5)
    found = both_ways(tmp_path, "T (K),C0 (mg/L),Ce (mg/L),V (mL),m (g)\n" + rows).thermodynamics
    line = stats.linregress(1 / kelvin, np.log((50 - ce) / 2 / ce))
    assert (found.enthalpy.value, found.enthalpy.stderr) == approx((-R * line.slope, R * line.stderr))
    assert (found.entropy.value, found.entropy.stderr) == approx(
        (1e3 * R * line.intercept, 1e3 * R * line.intercept_stderr)
    )
    assert found.constant == "Kd = qe/Ce in L/g"
    series = aj.fit(
        load(tmp_path, "pH,C0 (mg/L),Ce (mg/L),V (mL),m (g)\n" + lines(range(3, 8), [50] * 5, ce, [50] * 5, [0.1] * 5))
    )
    assert "differ in 'pH'" in said(series, "series_mixed")


def test_each_adsorbent_has_its_own_energies(tmp_path):
    rows = [
        lines([name] * 7, [celsius] * 7, C, noisy(langmuir(C, 4, affinity(celsius, enthalpy)), 0.001))
        for name, enthalpy in (("coal", -25), ("clay", 12))
        for celsius in CELSIUS
    ]
    result = both_ways(tmp_path, "Adsorbent,Temp,Ce (mg/L),qe (mg/g)\n" + "".join(rows), models=["langmuir"])
    found = {name: each.enthalpy.value for name, each in result.thermodynamics_by_group.items()}
    assert found == approx({"coal": -25, "clay": 12}, abs=0.2)
    assert "read in °C" in said(result, "doubtful_unit")


def test_a_study_that_is_split_by_temperature_needs_no_more_keys(tmp_path, flasks):
    (tmp_path / "lab.csv").write_text(FLASKS)
    study = {"data": {"file": str(tmp_path / "lab.csv")}, "fit": {"by": "Temperature_C"}}
    found = aj.fit(study | {"models": {"m": {"kind": "batch_equilibrium", "isotherm": "langmuir"}}}).thermodynamics
    assert (found.enthalpy.value, found.standard_state) == (approx(flasks[1].thermodynamics.enthalpy.value), "1 mg/L")


def test_rates_at_several_temperatures_have_an_activation_energy(tmp_path):
    c = [noisy(10 * np.exp(-affinity(each, 40) / 5 * TIME), 0.002) for each in CELSIUS]
    content = "t (min),C/C0 25 °C,C/C0 35 °C,C/C0 45 °C\n" + lines(TIME, *np.divide(c, 10))
    model = both_ways(tmp_path, content, models=["first_order"]).models["first_order_arrhenius"]
    assert model.parameters["k_energy"].value == approx(40, abs=0.3)


def test_the_measured_isotherms_of_ethane(public_data):
    options = {"columns": {"temperature": 1, "c": 2, "q": 3}, "units": {"temperature": "K", "c": "bar", "q": "mol/kg"}}
    path = public_data / "field" / "ethane_dut8_three_temperatures.csv"
    result = aj.fit(aj.load_table(path, models=["langmuir"], **options))
    assert ours(result.models["langmuir_van_t_hoff"])[0, ::2] == approx([8.68372, -2747.69 * R], rel=1e-5)
    assert "which the data reject" in said(result, "thermodynamics_of_rejected_model")
