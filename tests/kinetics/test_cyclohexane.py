"""Kober's (2023) Tables 15 to 19, at the values that his printed data give."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy import optimize

import adsorb_jax as aj
from tests.kinetics.reaction_cases import R, codes, column, measurements, spec, tables, values

pytestmark = pytest.mark.usefixtures("compiled_quickly")

WEIGHTED = {"kind": "conversion", "scale": 71.47, "floor": 0.168}
RESCALED = WEIGHTED | {"rescale": True}
UNWEIGHTED = {"kind": "unknown"}
POOLED_VARIANCE = 4.2344


def cyclohexane(*labels, **others):
    return spec("cyclohexane", *labels, **others)


def in_logarithms(model, reach):
    """The estimates as the thesis gives them, and their half-widths."""
    pairs = [
        (math.log(each.value), each.stderr / each.value) if name.endswith("_ref") else (each.value, each.stderr)
        for name, each in model.parameters.items()
    ]
    return np.array(pairs).T * [[1], [reach]]


def near(found, expected):
    return (np.abs(np.subtract(found, expected)) <= [0.02, 1, 0.02, 1]).all()


@pytest.fixture(scope="module")
def study():
    analysis = {"differential": {"weights": "replicates"}, "reference_temperature": {"models": ["C2", "C6"]}}
    return aj.load_study(cyclohexane(analysis=analysis))


@pytest.fixture(scope="module")
def fit(study):
    return aj.fit(study)


@pytest.fixture(scope="module")
def unweighted():
    return aj.fit(cyclohexane(noise=UNWEIGHTED))


def test_the_first_series_is_predicted_from_the_printed_constants():
    study = cyclohexane("C6")
    study["data"]["where"] = {"series": 1}
    given = {"k_ref": math.exp(0.42), "k_energy": 232.63, "K_B_ref": math.exp(7.61), "K_B_enthalpy": 109.92}
    study["models"]["C6"]["parameters"] = given
    rows = aj.simulate(study).models["C6"].rows
    assert column(rows, "conversion") == approx([2.2788, 9.5904, 19.7684, 33.1297, 50.1435], abs=1e-3)


def test_the_equilibrium_constant_follows_the_corrected_polynomial():
    computed = cyclohexane()["computed"]
    model = aj.make_model("formula", responses={"y": "K_eq"}, computed={n: computed[n] for n in ("K_eq", "T")})
    assert model(temperature=np.array([523.15, 573.15, 623.15]))["y"] == approx([0.06582, 5.2341, 211.61], rel=1e-4)


def test_table_18_leaves_only_the_law_in_which_benzene_blocks_the_sites(fit, unweighted):
    models = fit.models.values()
    assert [each.objective for each in models] == approx([253.71, 188.62, 170.01, 153.09, 51.18, 45.39], rel=1e-3)
    assert [each.chi2_limit for each in models] == approx([52.19] * 2 + [49.80] * 4, abs=0.01)
    assert [label for label, each in fit.models.items() if each.adequate] == ["C6"]
    plain = [each.objective / POOLED_VARIANCE for each in unweighted.models.values()]
    assert plain == approx([187.57, 172.69, 163.30, 156.07, 44.41, 43.66], rel=1e-3)


def test_table_19_has_intervals_far_wider_than_those_printed(fit, unweighted):
    estimates, widths = in_logarithms(fit.models["C6"], 2.0301)
    assert near(estimates, [0.417, 232.06, 7.590, 109.42])
    assert widths == approx([2.56, 123.2, 2.76, 111.2], rel=0.03)
    estimates, widths = in_logarithms(unweighted.models["C6"], 2.0301)
    assert near(estimates, [0.086, 226.53, 7.173, 110.33])
    assert widths == approx([3.27, 186.7, 3.53, 173.3], rel=0.03)


def test_the_region_of_c6_has_no_end_but_a_ratio_is_fixed():
    found = aj.fit(cyclohexane("C6", noise=RESCALED), regions=True).models["C6"]
    region = found.regions.likelihood
    assert region.objective_limit == approx(59.09, abs=0.01)
    assert not region.bounded and region.extents["k_ref"].ends == ["limit", "unbounded"]
    assert {"unbounded_region", "weakly_identifiable"} <= codes(found)
    ratio = found.identifiability.combinations[0]
    assert ratio.formula == "k_ref/K_B_ref" and ratio.value == approx(math.exp(0.417 - 7.590), rel=0.01)
    assert ratio.stderr < 0.15 * ratio.value


def test_adsorption_that_takes_up_heat_is_warned_of(fit):
    assert [label for label, each in fit.models.items() if "unphysical_sign" in codes(each)] == ["C5", "C6"]


def least_by_rates(reversible):
    """S of C3 or C4 for the rates at the outlet, by SciPy."""
    runs = measurements(cyclohexane())
    x, heat = runs["conversion_pct"] / 100, runs["temperature_c"] + 273.15
    y = 10 ** (3.93 - 1182.774 / (runs["saturator_temperature_c"] + 220.618)) / 1.01325
    rates = y * runs["flow_ml_min"] / 24465 * x / runs["catalyst_g"]
    sd = np.array([rates[(heat == each) & (runs["x1_coded"] == 0)].std(ddof=1) for each in heat])
    a, b, h = 1.01325 * np.array([y * (1 - x), y * x, 1 + y * (3 * x - 1)]) / (1 + 3 * y * x)
    polynomial = np.polyval([7.55e-14, 2.537e-9, -7.975e-6, 4.646e-3, -11.823], heat)
    force = a - reversible * b * h**3 / np.exp(polynomial - 2.23e4 / heat + 8.165 * np.log(heat))

    def misses(p):
        product, adsorption = (np.exp(p[i] + p[i + 1] / R * (1 / 573.15 - 1 / heat)) for i in (0, 2))
        return (product * force / (1 + adsorption * a) - rates) / sd

    return min(2 * optimize.least_squares(misses, [-2.5, 80, 0, each], x_scale="jac").cost for each in (-100, 0, 100))


def test_the_differential_method_misses_the_conversions(study):
    result = aj.analyze("differential", study)
    methods, estimates = result.tables["methods"].rows, result.tables["parameters"].rows
    objectives = column(methods, "objective", method="differential")
    assert objectives[:2] + objectives[4:] == approx([468.86, 381.70, 288.32, 291.05], rel=5e-3)
    # The thesis prints 334.89 and 315.21 for these two, and a local search stops at 349.93 and 328.70.
    assert objectives[2:4] == approx([least_by_rates(reversible) for reversible in (False, True)], rel=1e-3)
    assert column(methods, "conversion_error", model="C6") == approx([2.22, 12.3], rel=0.02)
    k, energy, adsorption, enthalpy = column(estimates, "differential", model="C6")
    assert near([math.log(k), energy, math.log(adsorption), enthalpy], [-0.562, 170.79, 5.615, 50.67])
    # The thesis takes t, and scales by S/ν.
    widths = np.array(column(estimates, "differential_margin", model="C6")) / [k, 1, adsorption, 1]
    assert widths * 2.0301 / 1.96 * math.sqrt(291.05 / 35) == approx([2.25, 102.8, 2.77, 80.4], rel=0.03)
    assert "not_differential" in codes(result)


def line(rows, method):
    (found,) = (row for row in rows if row["method"] == method and row["model"] == "C2")
    return [found[name] for name in ("logarithm", "energy", "logarithm_margin", "energy_margin", "correlation")]


def within_table_16(found, expected):
    return (np.abs(np.subtract(found, expected)) <= [0.003, 0.05, expected[2] / 100, expected[3] / 100, 0.005]).all()


def test_tables_15_and_16_without_weights():
    found = tables("two_step", cyclohexane("C2", noise=UNWEIGHTED))
    first = found["constants"]
    assert column(first, "value") == approx([0.01081, 0.03480, 0.07495, 0.13692, 0.23662], rel=1e-3)
    assert column(first, "margin") == approx([0.00235, 0.00609, 0.01363, 0.02436, 0.04047], rel=0.01)
    assert column(first, "objective") == approx([1.764, 27.13, 120.84, 244.24, 319.82], rel=1e-3)
    assert within_table_16(line(found["laws"], "two steps, unweighted"), [-2.628, 70.86, 0.123, 8.37, -0.910])


def test_tables_15_and_16_with_weights_where_c6_runs_off_at_every_temperature():
    found = tables("two_step", cyclohexane("C2", "C6", noise=RESCALED))
    assert within_table_16(line(found["laws"], "two steps, weighted"), [-2.739, 81.97, 0.212, 15.08, -0.077])
    assert within_table_16(line(found["laws"], "one step"), [-2.678, 76.81, 0.081, 6.94, -0.344])
    first = found["constants"]
    assert column(first, "objective", constant="k/K_B") == approx([2.32, 7.50, 10.42, 8.82, 9.65], abs=0.02)
    assert column(first, "value", model="C6", constant="k") == column(first, "value", constant="K_B") == [None] * 5


def test_table_17_fits_each_series_inside_its_own_region():
    found = tables("series", cyclohexane("C1", "C2"))
    c1, c2 = (column(found["series"], "objective", model=label)[1:] for label in ("C1", "C2"))
    assert c1 == approx([12.19, 7.65, 15.03, 15.89, 6.56, 12.68, 2.22, 14.12], abs=0.02)
    assert c2 == approx([5.72, 3.22, 4.81, 8.76, 2.38, 5.22, 1.43, 5.32], abs=0.02)
    assert column(found["agreement"], "verdict") == ["the series differ"] * 2
    # So nearly linear a model has nearly the ellipse, which reaches √χ²(2) errors from the estimate.
    energies = [row["k_energy"] for row in found["regions[C2]"] if "pooled" in row]
    (margin,) = column(found["parameters"], "margin", model="C2", series="pooled", parameter="k_energy")
    assert np.ptp(energies) / 2 == approx(margin * math.sqrt(5.991) / 1.96, rel=0.02)


def test_a_series_with_no_degree_of_freedom_is_left_out_with_the_reason():
    study = cyclohexane("C4")
    result = aj.analyze("compensation", study)
    (message,) = (each.message for each in result.warnings if each.code == "no_degrees_of_freedom")
    assert "series 5c: 4 measurements leave no degree of freedom for 4 parameters" in message
    study["data"]["where"] = {"series": "5c"}
    with pytest.raises(aj.InputError, match="too few rows: 4 measurements for 4 parameters"):
        aj.fit(study | {"noise": UNWEIGHTED})


def test_compensation_is_not_shown():
    plain = tables("compensation", cyclohexane("C2", noise=UNWEIGHTED))
    (regression,), (krug,) = plain["regression"], plain["krug"]
    assert [regression[name] for name in ("slope", "margin", "r_squared")] == approx([0.1960, 0.0341, 0.971], abs=1e-3)
    assert [regression["slope_at_reference"], krug["isokinetic"]] == approx([-0.0139, 613.7], rel=0.01)
    assert krug["harmonic_mean"] == approx(570.96, abs=0.01) and krug["verdict"].startswith("not shown")
    weighted = tables("compensation", cyclohexane("C2"))
    (regression,), correlations = weighted["regression"], column(weighted["series"], "correlation")
    assert [regression["slope_at_reference"], regression["margin"]] == approx([-0.0069, 0.0396], abs=1e-3)
    assert [min(correlations), max(correlations)] == approx([-0.439, -0.304], abs=0.005)


def test_the_best_references_are_what_a_refit_there_finds(study, fit):
    found = tables("reference_temperature", study)
    (c2,) = (row for row in found["references"] if row["model"] == "C2")
    assert c2["classical_correlation"] == approx(0.9986, abs=1e-4)
    assert [c2["best_alone"], c2["best"]] == approx([584.30] * 2, abs=0.1)

    moved = cyclohexane("C6")
    best = column(found["references"], "best", model="C6")
    moved["models"]["C6"]["reference_temperature"] = dict(zip(("k", "K_B"), best, strict=True))
    refit = aj.fit(moved).models["C6"]
    norm = math.sqrt(np.mean(np.array(refit.correlation)[np.triu_indices(4, 1)] ** 2))
    assert [norm] == approx(column(found["correlations"], "best", model="C6"), rel=1e-4) and norm < 0.6
    there = [math.log(values(refit)[name]) for name in ("k_ref", "K_B_ref")]
    assert there == approx(column(found["references"], "logarithm_there", model="C6"), abs=1e-4)
    assert refit.objective == approx(fit.models["C6"].objective, rel=1e-8)


def test_the_constants_of_the_noise_come_from_the_replicates():
    constants = aj.fit(cyclohexane("C2", noise={"kind": "conversion"})).noise.constants
    # The thesis's variances are those of unrounded replicates, and differ by up to 0.5 %.
    assert constants == {"scale": approx(71.47, rel=2e-3), "floor": approx(0.168, abs=5e-3)}


def test_the_order_of_the_rows_and_their_units_change_nothing(fit):
    study = cyclohexane("C2")
    table = measurements(study)[::-1]
    data = {name: table[name] for name in table.dtype.names[1:]} | {"mg": 1000 * table["catalyst_g"]}
    study["data"]["columns"]["catalyst"] = {"column": "mg", "unit": "mg"}
    del study["design"], study["data"]["file"]
    assert values(aj.fit(aj.load_study(study, data=data)).models["C2"]) == approx(values(fit.models["C2"]), rel=1e-7)


def test_the_next_run_sharpens_c6_within_the_bounds(study):
    (run,) = aj.design(study).to_dict()["runs"]
    expected = {"catalyst": 0.01, "flow": 109, "saturator_temperature_c": 11, "temperature": 265}
    # The least benzene is where the sites begin to come free, which is what parts k from K_B.
    assert {name: run["conditions"][name] for name in expected} == approx(expected, rel=0.01)
