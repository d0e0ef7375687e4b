"""Profiles in studies: given, logged, estimated and designed."""

import csv
import tomllib

import jax
import jax.numpy as jnp
import numpy as np
import pyarrow.parquet as pq
import pytest
from pytest import approx
from scipy.integrate import quad
from scipy.optimize import least_squares
from scipy.special import erfc

import adsorb_jax as aj
from adsorb_jax import plots
from tests.dynamic_cases import CONSTANTS, fermenter, reactor, reactor_ln_det

GIVEN = [494, 300, 300, 300, 300, 300, 300, 300]


@pytest.fixture(scope="module")
def designed():
    return aj.design(reactor(existing=[{"CA0": 5, "T": GIVEN}]))


def test_the_reactor_reaches_the_best_known_design(designed):
    (run,) = designed.runs
    assert designed.value == approx(14.499877, abs=1e-5)
    assert designed.value == approx(reactor_ln_det(run.conditions["CA0"], run.conditions["T"]), abs=1e-6)
    assert run.conditions["T"] == approx([300, 490.36, 300, 300, 302.254, 304.383, 302.647, 300], abs=0.2)
    assert (run.profiles["T"].times, run.profiles["T"].shape) == ([place / 8 for place in range(8)], "steps")
    assert designed.existing.value == approx(14.105938, abs=1e-6)


def test_a_designed_profile_is_saved_tabulated_and_drawn(designed, tmp_path):
    designed.save(tmp_path / "design.json")
    assert aj.load_result(tmp_path / "design.json") == designed
    levels, tables = designed.runs[0].conditions["T"], designed.to_tables()
    assert ([row["level"] for row in tables["profiles"]], len(tables["runs"])) == (levels, 9)
    assert list(plots.input_profiles(designed).axes[0].lines[0].get_ydata()) == [*levels, levels[-1]]
    aj.write_report(tmp_path / "page.html", reactor(), designed)
    page = (tmp_path / "page.html").read_text()
    assert "The profiles to follow" in page
    assert "490.4 from 0.125" in page


def test_the_fermenter_reaches_the_best_known_design():
    given = {"x10": 5, "u1": [0.05, 0.2, 0.1, 0.2, 0.05], "u2": [35, 5, 20, 35, 5]}
    result = aj.design(fermenter(existing=[given]))
    assert (result.value, result.existing.value) == approx((44.81763, 38.853188), abs=1e-5)


def test_fifty_variables_do_as_well_as_their_special_case():
    coarse, fine = (aj.design(reactor(steps)) for steps in (24, 48))
    assert 14.4999 < coarse.value <= fine.value + 1e-6
    assert fine.value == approx(reactor_ln_det(5, fine.runs[0].conditions["T"]), abs=1e-6)


def test_no_step_between_levels_is_above_the_limit():
    result = aj.design(reactor(space={"T": {"min": 300, "max": 700, "max_step": 120}}))
    assert np.abs(np.diff(result.runs[0].conditions["T"])).max() == approx(120)
    assert reactor_ln_det(5, [420, *[300] * 7]) <= result.value < 14.4999


def test_switching_times_are_designed_in_order():
    space = {name: {"min": 0, "max": 1} for name in ("on", "off")}
    result = aj.design(reactor(profile={"times": [0, "on", "off"]}, space=space))
    profile = result.runs[0].profiles["T"]
    assert profile.times == [0, result.runs[0].conditions["on"], result.runs[0].conditions["off"]]
    assert result.value == approx(reactor_ln_det(5, profile.levels, profile.times), abs=1e-6)
    assert result.value > 15.69  # 24 even steps reach 15.696 with one pulse


def test_a_sweep_has_a_column_for_each_level(tmp_path):
    result = aj.sweep(reactor(sobol=64), tmp_path / "sweep", exact=True)
    rows = pq.read_table(result.folder).to_pylist()[3::9]
    assert [row["value"] for row in rows] == approx(
        [reactor_ln_det(row["CA0"], [row[f"T_{n}"] for n in range(1, 9)]) for row in rows],
        abs=1e-3,
    )
    assert result.best.profiles["T"].levels == approx([result.best.conditions[f"T_{n}"] for n in range(1, 9)])


def test_derivatives_by_levels_and_times_in_both_modes_with_no_callback():
    profiles = {"k": {"times": [0, "middle", 3], "shape": "linear"}}
    model = aj.make_model("ode", initial={"c": 1}, rates={"c": "-k*c"}, profiles=profiles)

    def ours(point):
        return model(k=point[:3], middle=point[3], time=jnp.array([2.0, 4.0]))["c"]

    def exact(point):
        knots = [0, point[3], 3]
        return np.exp([-quad(np.interp, 0, end, (knots, point[:3]), points=knots)[0] for end in (2, 4)])

    point = np.array([0.2, 1.0, 0.1, 1.3])
    slopes = np.column_stack([(exact(point + each) - exact(point - each)) / 2e-6 for each in 1e-6 * np.eye(4)])
    both = jax.jit(lambda point: (jax.jacfwd(ours)(point), jax.jacrev(ours)(point))).lower(point)
    assert "callback" not in both.as_text()
    assert np.array(both.compile()(point)) == approx(np.array([slopes, slopes]), abs=1e-8)


HEATED = {
    "kind": "ode",
    "initial": {"c": 1},
    "rates": {"c": "-k_ref*exp(-E*(1/T - 1/320))*c"},
    "parameters": {"k_ref": {"value": 0.1, "min": 0}, "E": {"value": 5000, "min": 0}},
}
LOG = {
    "run": ["A"] * 11,
    "time": list(range(11)),
    "T": [300 + 5 * each for each in range(11)],
    "c": [1.0, 0.9602, 0.9105, 0.8499, 0.7778, 0.6946, 0.6019, 0.5026, 0.4013, 0.3034, 0.2149],
}
LOGGED = {"data": {"run": "run"}, "profiles": {"T": {"logged": True}}, "models": {"m": HEATED}}


def estimates(result):
    return [each.value for each in result.models["m"].parameters.values()]


def test_a_logged_temperature_is_followed():
    result = aj.fit(aj.load_study(LOGGED, data=LOG))
    assert (estimates(result), result.warnings) == (approx([0.10000459, 4999.0727], rel=1e-6), [])
    late = aj.fit(aj.load_study(LOGGED, data={name: each[1:] for name, each in LOG.items()}))
    assert (estimates(late), [each.code for each in late.warnings]) == (approx(estimates(result)), ["log_starts_late"])


def test_each_run_has_its_own_log_in_any_order_and_with_gaps():
    def c(time):
        return np.exp(
            -quad(lambda s: 0.1 * np.exp(-5000 * (1 / np.interp(s, [0, 4, 6], [340, 340, 290]) - 1 / 320)), 0, time)[0]
        )

    cooled = {
        "run": ["B"] * 5,
        "time": [0, 3, 4, 6, 8],
        "T": [340, None, 340, 290, None],
        "c": [None, c(3), None, None, c(8)],
    }
    order = np.random.default_rng(0).permutation(16)
    study = aj.load_study(LOGGED, data={name: [(LOG[name] + cooled[name])[row] for row in order] for name in LOG})
    assert (estimates(aj.fit(study)), aj.fit(study).warnings) == (approx([0.1, 5000], rel=2e-4), [])
    rows = aj.predict(study, {"time": [5, 5], "T": [320, 320]}).models["m"].rows
    assert rows[0].responses["c"].value == approx(np.exp(-0.5), rel=1e-4)
    assert len(plots.curves(study).axes[0].lines) >= 4


def test_a_column_that_varies_within_a_run_is_refused_without_a_profile():
    with pytest.raises(aj.InputError, match=r"row 2.*T changes within run A.*\[profiles.T\] with logged = true"):
        aj.fit(aj.load_study({"data": {"run": "run"}, "models": {"m": HEATED}}, data=LOG))
    planned = {"profiles": {"T": {"times": [0, 5]}}, "models": {"m": HEATED}}
    with pytest.raises(aj.InputError, match="T changes within the run"):
        aj.fit(aj.load_study(planned, data=LOG))


def test_a_label_may_be_used_again_for_whole_curves():
    time, heat = np.tile([1, 2, 4], 2), np.repeat([310, 330], 3)
    data = {"run": ["1"] * 6, "time": time, "T": heat, "c": np.exp(-0.1 * np.exp(-5000 * (1 / heat - 1 / 320)) * time)}
    assert aj.simulate(aj.load_study({"data": {"run": "run"}, "models": {"m": HEATED}}, data=data)).models["m"].rows[
        -1
    ]["c"] == approx(data["c"][-1])


def test_levels_and_their_times_are_estimated():
    time = np.arange(1.0, 13)

    def exact(first, second, lag):
        return np.exp(-first * np.minimum(time, lag) - second * np.maximum(time - lag, 0))

    c = exact(0.05, 0.3, 4.4) + np.random.default_rng(1).normal(0, 0.003, 12)
    best = least_squares(lambda point: exact(*point) - c, [0.05, 0.3, 4.4], xtol=1e-14).x
    model = {"kind": "ode", "initial": {"c": 1}, "rates": {"c": "-k*c"}, "profiles": {"k": {"times": [0, "lag"]}}}
    for parameters in ({"k": {"value": [0.1, 0.1], "min": 0}, "lag": 6}, {"k": {}, "lag": {}}):
        result = aj.fit(
            aj.load_study({"models": {"m": model | {"parameters": parameters}}}, data={"time": time, "c": c})
        )
        assert [result.models["m"].parameters[name].value for name in ("k_1", "k_2", "lag")] == approx(best, rel=1e-5)


@pytest.mark.parametrize("profile", [{"times": [0, 4]}, {"times": [0, 4], "logged": True, "shape": "steps"}])
def test_a_run_sheet_carries_a_profile_beside_runs_that_had_none(profile, tmp_path):
    def rate(heat):
        return 0.1 * np.exp(-5000 * (1 / np.array(heat) - 1 / 320))

    rows = [
        [run, time, heat, np.exp(-rate(heat) * time)] for run, heat in (("A", 310), ("B", 325)) for time in (0, 2, 6)
    ]
    with (tmp_path / "data.csv").open("w", newline="") as file:
        csv.writer(file).writerows([["run", "time", "T", "c"], *rows])
    study = {"profiles": {"T": profile}, "models": {"m": HEATED}, "conditions": {"time": [3, 8]}}
    study |= {"noise": {"kind": "known", "sd": {"c": 0.01}}, "design": {"space": {"T": {"min": 300, "max": 350}}}}
    sheet = tmp_path / "sheet.csv"
    levels = (
        aj.design(study | {"data": {"file": tmp_path / "data.csv", "run": "run"}}, run_sheet=sheet)
        .runs[0]
        .conditions["T"]
    )
    assert abs(levels[0] - levels[1]) > 1
    found = aj.simulate(study | {"data": {"file": sheet, "run": "run"}}).models["m"].rows
    assert [each["c"] for each in found[:6]] == approx([each[-1] for each in rows])
    assert found[-1]["c"] == approx(np.exp(-4 * rate(levels).sum()), rel=1e-4)


def test_units_of_times_and_levels_are_converted():
    model = HEATED | {"rates": {"c": "-k*c"}, "parameters": {"k_ref": 0.1, "k_energy": 40}}
    model |= {"temperature_laws": {"k": "arrhenius"}, "reference_temperature": 300}
    conditions = {"time": ["2 min"], "temperature": ["300 K", "46.85 degC"]}
    study = {"models": {"m": model}, "conditions": conditions, "profiles": {"temperature": {"times": [0, "30 s"]}}}
    hot = 0.1 * np.exp(-40 / 8.314e-3 * (1 / 320 - 1 / 300))
    assert aj.simulate(study).models["m"].rows[0]["c"] == approx(np.exp(-0.05 - 1.5 * hot))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"conditions": {"time": [1], "T": [300, 310]}}, "conditions.T: it lists 2, but the profile of T has 8 levels"),
        ({"profiles": {"T": {"times": [0, 0.5, 0.2]}}}, r"profiles.T.times must rise, but 0.2 comes after 0.5"),
        ({"profiles": {"T": {"times": [0, 1]}, "TT": {"times": [0]}}}, "'TT' is not an input of any model"),
        ({"profiles": {"T": {"time": [0, 1]}}}, "'time' is not a key of a profile. Did you mean 'times'"),
        (
            {"design": {"space": {"CA0": {"min": 1, "max": 2, "max_step": 1}}}},
            "CA0.max_step.*an input that has a profile",
        ),
        ({"design": {"space": {"CA0": [1, 2]}}}, "a planned run has no 'T'"),
        ({"models": {"m": {"kind": "formula", "responses": {"a": "CA0*T*time"}}}}, "cannot follow a profile of T"),
    ],
)
def test_bad_input_gets_one_message(changes, message):
    with pytest.raises(aj.InputError, match=message):
        aj.design(reactor() | changes)


def test_times_out_of_order_fail_that_run_alone():
    study = reactor(profile={"times": [0, "on", 0.5]}) | {"conditions": {"CA0": 1, "T": [300, 400, 300]}}
    found = aj.simulate(aj.load_study(study, data={"time": [1, 1], "on": [0.2, 0.7]})).models["m"]
    assert ([row["a"] is None for row in found.rows], [each.code for each in found.warnings]) == (
        [False, True],
        ["out_of_range"],
    )


def test_a_problem_takes_a_profile_as_a_list():
    problem = aj.problem(reactor())
    assert problem.params == CONSTANTS
    assert jax.jit(lambda heat: problem.fisher_information(CONSTANTS, CA0=5, T=heat).logdet)(np.array(GIVEN)) == approx(
        14.105938
    )


@pytest.mark.parametrize("count", [10, 60])
def test_many_ranges(count):
    names = [f"x{place}" for place in range(count)]
    model = {"kind": "formula", "responses": {"y": f"k*({' + '.join(names)})"}, "parameters": {"k": 1}}
    result = aj.design(
        {"models": {"m": model}, "design": {"runs": 1, "space": {name: {"min": 0, "max": 1} for name in names}}}
    )
    assert result.value == approx(2 * np.log(count))


RISE = {
    "noise": {"kind": "known", "sd": {"y": 1}},
    "models": {
        "m": {
            "kind": "formula",
            "responses": {"y": "a*(exp(-k2*time) - exp(-k1*time))"},
            "parameters": {"a": 10, "k1": 0.8, "k2": 0.03},
        }
    },
}


def test_the_samples_of_a_formula_are_kept_apart():
    result = aj.design(
        RISE | {"design": {"runs": 1, "samples": 6, "min_gap": 1, "space": {"time": {"min": 0, "max": 100}}}}
    )
    assert result.runs[0].conditions["time"] == approx([0.944, 1.944, 5.826, 6.826, 39.43, 40.43], abs=0.01)
    assert result.value == approx(13.6948, abs=1e-4)


def test_a_continuous_design_shares_its_effort_among_samples_or_schedules():
    space = {"time": {"min": 0, "max": 100}}
    singles = aj.design(RISE | {"design": {"runs": "continuous", "space": space}})
    assert [run.weight for run in singles.runs] == approx([1 / 3] * 3, abs=1e-4)
    pairs = aj.design(RISE | {"design": {"runs": "continuous", "samples": 2, "space": space}})
    assert pairs.value == approx(singles.value + 3 * np.log(2), abs=1e-4)


def test_a_tracer_is_fitted_with_erfc_and_a_definition():
    time = np.array([200, 300, 400, 500, 600, 700, 800, 1000, 1200, 1500])
    y = [0, 0.014, 0.097, 0.277, 0.498, 0.682, 0.82, 0.955, 0.985, 0.996]
    model = {
        "kind": "formula",
        "define": {"width": "2*sqrt(D*time)"},
        "responses": {"y": "0.5*erfc((12 - v*time)/width)"},
    }
    result = aj.fit(
        aj.load_study(
            {"models": {"m": model | {"parameters": {"v": {"min": 0}, "D": {"min": 0}}}}}, data={"time": time, "y": y}
        )
    )
    v, spread = estimates(result)
    assert (v, spread, result.models["m"].objective) == approx((0.019951, 0.01180, 7.162e-5), rel=5e-4)
    assert np.sum((0.5 * erfc((12 - v * time) / (2 * np.sqrt(spread * time))) - y) ** 2) == approx(7.162e-5, rel=1e-3)


def test_a_dose_in_a_formula_of_time_is_fitted():
    rate = "10*max(0, min(1, 1000*min(time - 24, 25 - time))) - k*c"
    data = {
        "time": [2, 6, 12, 18, 23, 26, 30, 36, 48, 60, 72],
        "c": [9.1, 7.33, 5.47, 4.02, 3.23, 12, 9.79, 7.2, 3.97, 2.19, 1.17],
    }
    model = {"kind": "ode", "initial": {"c": 10}, "rates": {"c": rate}, "parameters": {"k": {"min": 0}}}
    assert estimates(aj.fit(aj.load_study({"models": {"m": model}}, data=data))) == approx([0.05025], abs=5e-5)


def test_the_example_tells_two_routes_from_one_as_no_isothermal_run_can(tmp_path):
    path = aj.example("two_routes", tmp_path)
    result, study = aj.design(path), tomllib.loads(path.read_text())
    heat, ends = np.repeat(result.runs[0].conditions["temperature"], 2) + 273.15, study["conditions"]["time"]

    def left(*routes):
        return np.exp(
            -10 * np.cumsum(sum(k * np.exp(-energy / 8.314e-3 * (1 / heat - 1 / 333.15)) for k, energy in routes))
        )

    truth = left((0.006, 30), (0.004, 100))
    assert result.runs[0].predictions["two_routes"]["c_A"] == approx(truth[: len(ends)])
    refit = least_squares(lambda point: left(point) - truth, [0.01, 60], x_scale=[0.01, 60], xtol=1e-14)
    assert result.value == approx(2 * refit.cost, rel=1e-4)
    assert result.value / 0.005**2 > 50
