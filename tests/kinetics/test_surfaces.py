"""Response surfaces, optima and classical plans."""

from itertools import combinations_with_replacement

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import adsorb_jax as aj
from adsorb_jax.report.analyses import print_analysis
from adsorb_jax.report.layout import Terminal
from kinetics.surfaces.plans import box_behnken, central_composite
from tests.kinetics.reaction_cases import codes, column, measurements, spec, tables

pytestmark = pytest.mark.usefixtures("compiled_quickly")


def quadratic(example, **others):
    study = spec(example, "quadratic", file="surface.toml", **others)
    # What only the rate law used must go with it.
    study["data"]["columns"].pop("catalyst", None)
    if example == "biodiesel_jatropha":
        del study["data"]["columns"]["time"], study["design"]
    return study | {"computed": {}}


def test_table_33():
    study = quadratic("biodiesel_methanol")
    result = aj.analyze("response_surface", study)
    terms, anova, (shares,) = (result.tables[name].rows for name in ("coefficients", "anova", "fit"))
    b = "83.532 14.704 9.664 14.326 8.404 5.096 2.238 1.104 -0.601 0.431 -2.209 -29.726 -3.181 -2.591 0.904"
    t = "33.350 8.672 6.006 8.903 5.223 2.986 1.311 0.647 -0.352 0.252 -1.295 -5.449 -0.711 -0.579 0.202"
    assert column(terms, "value") == approx(list(map(float, b.split())), abs=1e-3)
    assert column(terms, "t") == approx(list(map(float, t.split())), abs=1e-3)
    assert column(anova, "dof") == [14, 12, 9, 3, 26]
    assert [anova[1]["sum_of_squares"], anova[0]["f"]] == approx([559.24, 27.88], abs=0.01)
    assert anova[3]["mean_square"] == approx(np.var([84.59, 84.70, 83.47, 83.47], ddof=1))
    assert [shares["r_squared"], shares["adjusted_r_squared"]] == approx([0.9702, 0.9354], abs=1e-4)
    assert {"outside_0_100", "lack_of_fit"} <= codes(result)
    assert column(result.tables["stationary_value"].rows, "nature") == ["saddle"]

    corner = {"temperature": [120], "alcohol_molar_ratio": [20], "catalyst_wt_pct": [10], "time": [10]}
    predicted = aj.predict(study, corner).models["quadratic"]
    assert predicted.rows[0].responses["conversion"].value == approx(102.1, abs=0.05)
    assert "outside_0_100" in codes(predicted)


def test_keneni_s_composite_design():
    found = tables("response_surface", quadratic("biodiesel_jatropha"))
    assert column(found["anova"], "sum_of_squares", source="residual") == approx([821.77], abs=0.01)
    assert column(found["fit"], "r_squared") == approx([0.885], abs=1e-3)


def test_wu_s_maximum_and_its_margins_agree_with_simulated_refits():
    study = quadratic("biodiesel")
    surface, optimum = tables("response_surface", study), tables("optimum", study)
    assert column(surface["anova"], "sum_of_squares", source="residual") == approx([5.477], abs=1e-3)
    assert column(surface["stationary_value"], "value", nature="maximum") == approx([93.48], abs=0.01)
    assert column(optimum["value"], "value") == approx([93.48], abs=0.01)

    runs, pairs = measurements(study), list(combinations_with_replacement(range(4), 2))
    coded = [
        runs["run"] ** 0,
        runs["time_h"] / 2 - 2,
        runs["alcohol_molar_ratio"] / 4 - 2.5,
        runs["catalyst_wt_pct"] / 5 - 2,
    ]
    noisy = np.random.default_rng(0).normal(runs["conversion_pct"], np.sqrt(5.477 / 7), (20_000, 17))
    forms = np.zeros((len(noisy), 4, 4))
    forms[:, *np.transpose(pairs)] = noisy @ np.linalg.pinv([coded[i] * coded[j] for i, j in pairs])
    forms = (forms + forms.swapaxes(1, 2)) / 2
    places, reach = -np.linalg.solve(forms[:, 1:, 1:], forms[:, 1:, :1])[..., 0] * [2, 4, 5], stats.t.ppf(0.975, 7)
    for rows in (surface["stationary_point"], optimum["point"]):
        assert column(rows, "value") == approx([4.97, 12.76, 12.01], abs=0.01)
        assert column(rows, "margin") == approx(reach * places.std(axis=0), rel=0.03)
    curvatures = np.linalg.eigvalsh(forms[:, 1:, 1:].mean(axis=0))
    assert column(surface["canonical_form"], "eigenvalue") == approx(curvatures, abs=0.02)


def test_the_polynomial_invents_a_maximum_that_the_rate_law_beside_it_has_not(capsys):
    study = spec("biodiesel", file="surface.toml")
    result = aj.analyze("response_surface", study)
    rows = result.tables["surfaces[quadratic]"].rows
    polynomial, kinetic = (np.diff(column(rows, label, alcohol_molar_ratio=10.0)) for label in study["models"])
    assert polynomial[0] > 0 > polynomial[-1] and (kinetic > 0).all()
    print_analysis(Terminal(), result)
    (middle,) = (line for line in capsys.readouterr().out.splitlines() if line.strip().startswith("10 |"))
    bands = (
        "".join(str(int(each // 10)) for each in column(rows, n, alcohol_molar_ratio=10.0)) for n in study["models"]
    )
    assert [each.strip() for each in middle.split("|")[1:]] == list(bands)


def test_plans_have_their_published_sizes_and_symmetries():
    assert [len(box_behnken(size)) for size in range(3, 8)] == [12, 24, 40, 48, 56]
    for size in range(2, 6):
        plan = central_composite(size, "rotatable")
        assert np.abs(plan).max() == 1 and np.sum(plan[:, 0] ** 4) == approx(3 * np.sum(np.prod(plan[:, :2], 1) ** 2))
        assert np.ptp(np.linalg.norm(central_composite(size, "spherical"), axis=1)) < 1e-12


def planned(model, space, **settings):
    analysis = {"classical_plans": {"centre_points": 1, **settings}}
    return {"models": {"m": model}, "design": {"space": space}, "analysis": analysis}


def test_the_three_by_three_plan_is_97_percent_efficient_for_a_quadratic():
    model = {"kind": "response_surface", "response": "y", "factors": {"a": [0, 2], "b": [5, 9]}}
    (found,) = tables("classical_plans", planned(model, {"a": [0, 2], "b": [5, 9]}))["efficiency"]
    x, y = np.array(np.meshgrid(*[[-1, 0, 1]] * 2)).reshape(2, -1)
    terms = np.array([x**0, x, y, x * y, x * x, y * y])
    best = np.array([0.0962, 0.0802, 0.1458])[x * x + y * y]  # the D-optimal shares of the centre, edges and corners
    ratio = np.linalg.det(terms @ terms.T / 9) / np.linalg.det(terms * best @ terms.T)
    assert found["factorial"] == 0 and found["central_composite"] == approx(ratio ** (1 / 6), abs=2e-3)


def test_a_plan_is_rated_for_a_rate_law_against_its_one_best_time():
    model = {"kind": "batch_reactor", "species": ["A", "B"], "reactions": ["A -> B"], "basis": "volume"}
    study = planned(model | {"parameters": {"k": 0.5}, "conditions": {"c0_A": 1}}, {"time": {"min": 1, "max": 9}})
    (found,) = tables("classical_plans", study)["efficiency"]
    time = np.array([1.0, 5, 9])
    assert found["factorial"] == approx(np.mean(time**2 * np.exp(-time)) / (4 * np.exp(-2)), rel=2e-3)


@pytest.mark.parametrize(
    ("name", "settings", "reason"),
    [
        ("optimum", {"goal": "best"}, "goal: 'best' is not allowed"),
        ("optimum", {"factors": {"tme": [1, 2]}}, "'tme' is not a condition.*time"),
        ("optimum", {"factors": {"time": [3, 2]}}, "a range such as"),
        ("classical_plans", {"axial": "round"}, "axial: 'round' is not allowed"),
        ("response_surface", {"pair": ["time", "time"]}, "two different factors"),
        ("response_surface", {"models": ["cubic"]}, "not the label of a model"),
        ("two_step", {}, "needs a model with measurements and `temperature_laws`"),
        ("differential", {}, 'of kind "fixed_bed"'),
        ("series", {"by": "run"}, "fewer than two series can be fitted alone.*no degree of freedom"),
    ],
)
def test_an_analysis_that_cannot_be_made_is_refused(name, settings, reason):
    with pytest.raises(aj.InputError, match=reason):
        aj.analyze(name, quadratic("biodiesel", analysis={name: settings}))
