"""Diffusion as a user meets it: fits, bounds, analyses, warnings and refusals."""

import json
import tomllib

import numpy as np
import pyarrow.parquet as pq
import pytest
from typer.testing import CliRunner

import adsorb_jax as aj
from adsorb_jax.cli.commands import app
from tests.silva import A_CURVE, A_D_PORE, A_TIMES, A

pytestmark = pytest.mark.usefixtures("compiled_quickly")

CURVE = {"time": A_TIMES, "c": 100 * np.array(A_CURVE)}


def study(*mechanisms, table=CURVE, conditions=A, model=(), **sections):
    own = {"kind": "batch_diffusion", "isotherm": "langmuir", "mechanisms": list(mechanisms), **dict(model)}
    noise = {"kind": "known", "sd": {"c": 0.5}}
    return aj.load_study({"conditions": conditions, "noise": noise, "models": {"m": own}, **sections}, data=table)


def codes(result):
    return [each.code for each in result.warnings]


@pytest.fixture(scope="module")
def no_film():
    return study("film", "pore")


def test_a_film_that_is_not_there_gets_a_one_sided_bound(no_film):
    result = aj.fit(no_film)
    found = result.models["m"]
    film, pore = found.parameters["k_film"], found.parameters["d_pore"]
    assert (film.status, film.value, film.stderr) == ("lower_bound", None, None)
    assert film.lower_bound == pytest.approx(0.101, abs=0.001)
    assert pore.value == pytest.approx(A_D_PORE, rel=1e-3)
    assert pore.stderr / pore.value == pytest.approx(0.0271, rel=0.02)
    assert found.converged
    assert sorted(codes(found)) == ["fits_too_well", "lower_bound"]
    assert "lower_bound" not in result.to_dict()["models"]["m"]["parameters"]["d_pore"]


def test_the_cost_of_holding_the_film_finite(no_film):
    from adsorb_jax.estimation.one_sided import _held_at
    from adsorb_jax.study.loading import contents_of

    fit = contents_of(no_film).fits(lambda *_: None).estimates["m"]
    costs = [_held_at(fit.local_fit, 0, np.log(k_film)).cost for k_film in (0.02, 0.05, 0.1, 1)]
    np.testing.assert_allclose(costs, [69.6, 11.17, 2.747, 0.0269], rtol=0.02)


def test_the_bound_follows_the_confidence_and_agrees_with_the_profile():
    film = aj.fit(study("film", "pore", fit={"confidence": 0.975, "search": "local"})).models["m"].parameters["k_film"]
    two_sided = aj.fit(study("film", "pore", fit={"search": "local"}), profile=True).models["m"].parameters["k_film"]
    assert film.lower_bound == pytest.approx(two_sided.profile_low, rel=0.01)
    assert film.lower_bound < 0.09
    assert two_sided.profile_high is None


def test_a_film_that_is_there_is_estimated():
    true = {"k_film": 0.02, "d_pore": A_D_PORE}
    rows = aj.simulate(study("film", "pore", table={"time": A_TIMES}, model={"parameters": true})).models["m"].rows
    found = aj.fit(study("film", "pore", table={"time": A_TIMES, "c": [row["c"] for row in rows]}, noise={})).models[
        "m"
    ]
    assert found.converged
    assert {name: each.value for name, each in found.parameters.items()} == pytest.approx(true, rel=1e-3)


def test_the_audit_finds_a_film_in_a_curve_that_has_none(no_film):
    result = aj.analyze("shortcuts", no_film)
    (run,) = result.tables["runs"].rows
    assert run["q_e"] == pytest.approx(41.574, rel=1e-4)
    assert run["depletion"] == pytest.approx(41.574, rel=1e-4)
    assert run["alpha"] == pytest.approx(58.426 / 41.574, rel=1e-3)
    assert run["separation_factor"] == pytest.approx(1 / 5.06)
    assert run["biot"] is None
    audit = {row["estimator"]: row for row in result.tables["audit"].rows}
    assert audit["furusawa_smith"]["value"] == pytest.approx(0.0162, rel=1e-2)
    assert audit["furusawa_smith"]["true"] is None
    true = 0.54 * A_D_PORE / (0.54 + 1274.2 * 41.574 / 58.426)
    assert audit["vermeulen"]["bias"] == pytest.approx(100 * (3.5427e-9 / true - 1), rel=5e-3)
    assert {"spurious_film", "lower_bound"} <= set(codes(result))


def given(**sections):
    return study("film", "pore", conditions=A | {"d_pore": A_D_PORE, "k_film": 1e4}, **sections)


def test_the_shortcuts_on_the_reference_curve():
    data = {"time": A_TIMES, "c": [89.83, 83.67, 78.53, 72.55, 66.23, 60.73, 58.83, 58.46, 58.41]}
    tables = aj.analyze("shortcuts", given(table=data, analysis={"shortcuts": {"k_linear": 2.4}})).tables
    found = {}
    for row in tables["estimates"].rows:
        found.setdefault(row["estimator"], []).append(row["refused"] or row["value"])
    assert "from 1 up it has no logarithm" in found.pop("vermeulen_linear")[0]
    expected = {
        "furusawa_smith": [0.016198],
        "mathews_weber_1": [0.017082],
        "mathews_weber_2": [0.010401],
        "yao_chen_film": [0.028627],
        "yao_chen_film_linear": [0.028627],  # two points fix both forms
        "film_linear": [0.010895],
        "boyd_low_linear": [3.5674e-9],
        "boyd_high_linear": [4.4693e-9],
        "boyd_low_nonlinear": [3.7644e-9],
        "boyd_high_nonlinear": [3.6407e-9],
        "vermeulen": [3.5427e-9],
        "weber_morris": [3.2810e-9],
        "yao_chen_diffusion": [4.2917e-9],
        "pseudo_first_order": [39.808, 0.024994],
        "pseudo_second_order": [43.248, 8.2918e-4],
        "elovich": [4.8736, 0.13770],
    }
    assert found == {name: pytest.approx(values, rel=1e-3) for name, values in expected.items()}
    capacity = 0.54 + 1274.2 * 2.4
    (vermeulen,) = (row for row in tables["estimates"].rows if row["estimator"] == "vermeulen")
    assert vermeulen["d_pore"] == pytest.approx(3.5427e-9 * capacity / 0.54, rel=1e-3)
    assert tables["runs"].rows[0]["biot"] == pytest.approx(1e4 * 0.001875 / (0.54 * A_D_PORE))


@pytest.mark.parametrize(("first", "expected"), [(5, 0.0162), (0.5, 0.0551), (0.05, 0.178)])
def test_the_film_found_reflects_the_first_sample(first, expected):
    rows = aj.analyze("shortcuts", given(table={"time": [first, *A_TIMES[1:]]})).tables["audit"].rows
    assert rows[0]["value"] == pytest.approx(expected, rel=5e-3)


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"estimators": ["boyd_high_linear"], "q_e": [60]}, "2 sample times with 0.85 < q/q_e < 1, and the run has 0"),
        ({"estimators": ["film_linear"], "k_linear": 0.0842}, "runs off"),
        ({"estimators": ["boyd"]}, "'boyd' is not a shortcut"),
        ({"q_e": [40, 41]}, "one for each run"),
        ({"k_linear": -1}, "above zero"),
    ],
)
def test_a_shortcut_that_cannot_apply_is_refused_with_the_reason(settings, reason):
    with pytest.raises(aj.InputError, match=reason):
        aj.analyze("shortcuts", given(analysis={"shortcuts": settings}))


def test_a_coarse_mesh_warns_and_units_change_nothing():
    def simulated(time, conditions=A, units=(), **model):
        model["parameters"] = {"d_pore": A_D_PORE}
        data = {"columns": {name: {"column": name, "unit": unit} for name, unit in dict(units).items()}}
        rows = {"time": time, "c0": [100] * len(time)}
        conditions = {name: each for name, each in conditions.items() if name != "c0"}
        return aj.simulate(study("pore", table=rows, conditions=conditions, model=model, noise={}, data=data)).models[
            "m"
        ]

    (warning,) = simulated(A_TIMES, cells=8).warnings
    assert warning.code == "mesh_error"
    assert "cells = 16" in warning.message
    others = A | {"radius": "18.75 um", "volume": "50 mL", "k": "0.0406 L/mg", "q_max": "59.1 mg/g"}
    fine = simulated(np.array(A_TIMES) / 60, others, {"time": "h", "c0": "ug/mL"})
    assert not fine.warnings
    np.testing.assert_allclose([row["c"] for row in fine.rows], CURVE["c"], atol=0.02)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"model": {"isotherm": "temkin"}}, r"models.m: .*Temkin\) does not start at zero"),
        ({"model": {"mechanisms": ["pores"]}}, "Did you mean 'pore'"),
        ({"model": {"mechanisms": "pore"}}, "must be a list"),
        ({"model": {"mechanisms": []}}, "must be a list"),
        ({"model": {"cells": 3}}, "from 8 to 2000"),
        ({"conditions": A | {"particle_porosity": 1.2}}, "particle_porosity must be above 0 and below 1, not 1.2"),
        ({"table": {"time": [5, -1, 9], "c": [90, 80, 70]}}, "row 2.*time must be zero or more, but it is -1"),
    ],
)
def test_impossible_input_is_refused_with_the_reason(changes, reason):
    with pytest.raises(aj.InputError, match=reason):
        aj.fit(study("pore", **changes))


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    return aj.example("dye_diffusion", tmp_path_factory.mktemp("dye")).parent


def command(*words):
    result = CliRunner().invoke(app, list(map(str, words)))
    assert result.exit_code == 0, result.output
    return result.stdout


def test_a_joint_fit_carries_the_isotherms_error_to_the_diffusivity_and_predicts_each_run(example):
    path = example / "joint.toml"
    path.write_text(path.read_text("utf-8") + '\n[fit]\nsearch = "local"\n', "utf-8")
    found = json.loads(command("fit", path, "--diagnostics", "--json"))["models"]["pore"]
    for name, true in {"q_max": 59.1, "k": 0.0406, "d_pore": 2.9e-6}.items():
        assert found["parameters"][name]["low"] < true < found["parameters"][name]["high"]
    assert found["parameters"]["k_film"]["status"] == "lower_bound"
    covariance = np.array(found["covariance"], float)[np.ix_([0, 1, 3], [0, 1, 3])]
    with_the_isotherm_frozen = np.linalg.inv(covariance)[2, 2] ** -0.5
    assert found["parameters"]["d_pore"]["stderr"] > 1.05 * with_the_isotherm_frozen
    flasks, curves = (each["left_out"] for each in found["diagnostics"])
    assert not flasks
    assert [run["rows"][0] for run in curves] == [2, 10, 18]
    assert all(run["fitted_error"]["c"] <= run["predicted_error"]["c"] < 2 and run["p"] > 0.01 for run in curves)

    # Particles said to be twice as large as they were make the last run disagree with the others.
    curves = example / "curves.csv"
    curves.write_text(curves.read_text().replace("0.1,0.001875", "0.1,0.00375"))
    text = " ".join(command("fit", path, "--diagnostics").split())
    assert "run left out" in text
    assert "the other runs do not predict it" in text


def test_a_design_names_the_proposed_run_that_its_mesh_cannot_resolve():
    conditions = {name: each for name, each in A.items() if name != "c0"} | {"time": A_TIMES}
    model = {"cells": 8, "parameters": {"d_pore": A_D_PORE}}
    planned = study("pore", table=None, conditions=conditions, model=model, design={"space": {"c0": [50, 100]}})
    (warning,) = aj.design(planned).warnings
    assert warning.code == "mesh_error"
    assert warning.message.startswith("m on the proposed runs, row 1: the mesh is too coarse")
    assert "cells = 16" in warning.message


def test_profiles_on_request():
    result = aj.analyze("particle_profiles", given(analysis={"particle_profiles": {"time": [5]}}))
    rows = result.tables["m[1]"].rows
    assert rows[0]["c"] == pytest.approx(0, abs=1e-3)
    assert rows[-1] == pytest.approx({"time": 5, "position": 1, "c": 89.829, "q": 59.1 / (1 + 1 / 3.64706)}, rel=2e-4)


def test_the_catalogue_lists_every_mechanism_and_leaves_out_temkin():
    text = command("models", "batch_diffusion")
    assert all(word in text for word in ("k_film", "d_surface", "freundlich: "))
    assert "temkin: " not in text


def test_a_sweep_meets_the_accuracy_of_a_converged_cvodes(tmp_path, request):
    workload = tomllib.loads((request.config.rootpath / "benchmarks/workloads/diffusion.toml").read_text())
    workload["design"]["space"] = {"c0": [20, 500], "mass": [0.01, 0.2]}
    values = pq.read_table(aj.sweep(workload, tmp_path).folder)["value"]
    np.testing.assert_allclose(values, [41.6138, 43.2782, 45.5326, 59.4032], atol=0.03)  # by CVODES, on 120 cells
