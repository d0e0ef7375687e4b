"""Designs that a laboratory can run: constraints, tables, budgets and sample times."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.optimize import minimize

import adsorb_jax as aj
from tests import oracle
from tests.designs import formula, support


def flasks(**design):
    model = {"kind": "batch_equilibrium", "isotherm": "langmuir", "parameters": {"q_max": 50, "k": 0.1}}
    space = {"c0": {"min": 5, "max": 200}, "v_over_m": {"min": 0.05, "max": 20}}
    return {"conditions": {"volume": "50 mL"}, "models": {"m": model}, "design": {"space": space, **design}}


def log_determinant(c0, ratio):
    slopes = oracle.jacobian(lambda p: oracle.flasks("langmuir", c0, 1 / ratio, q_max=p[0], k=p[1]), [50, 0.1])
    return np.linalg.slogdet(slopes.T @ slopes)[1]


LIMITS = ["mass <= 100 mg", "15 <= ce <= 60"]


@pytest.mark.parametrize("runs", [2, "continuous"])
def test_a_design_follows_a_weighable_mass_and_a_detection_limit(runs):
    def ce(x):
        return oracle.flasks("langmuir", np.exp(x[:2]), np.exp(-x[2:]), q_max=50, k=0.1)

    best = minimize(
        lambda x: -log_determinant(np.exp(x[:2]), np.exp(x[2:])),
        np.log([80, 150, 0.6, 0.6]),
        method="COBYQA",
        bounds=[np.log([5, 200])] * 2 + [np.log([0.5, 20])] * 2,
        constraints={"type": "ineq", "fun": lambda x: np.append(ce(x) - 15, 60 - ce(x))},
    )
    result = aj.design(flasks(constraints=LIMITS, runs=runs))
    assert result.value + (np.log(4) if runs == "continuous" else 0) == approx(-best.fun, abs=1e-5)
    for run in result.runs:
        assert run.conditions["mass"] <= 0.1
        assert 15 <= run.predictions["m"]["ce"] <= 60


@pytest.mark.parametrize(
    ("constraints", "named"),
    [
        (["c0 >= 10", "ce >= 1 g/L"], "meets 'ce >= 1 g/L'. Loosen it"),
        (["ce >= 100", "mass < 1", "c0 < 50"], "meets 'ce >= 100' and 'c0 < 50' together"),
    ],
)
def test_constraints_that_nothing_meets_are_named(constraints, named):
    with pytest.raises(aj.ComputationError, match=named):
        aj.design(flasks(constraints=constraints))


def test_a_sweep_marks_what_breaks_a_constraint(tmp_path):
    study = flasks(constraints="ce >= 15", space={"c0": [10, 100], "v_over_m": [1]})
    study["models"]["m"]["parameters"] = {"q_max": {"value": 50, "sd": 9}, "k": {"value": 0.1, "sd": 0.1}}
    aj.sweep(study, tmp_path / "sweep")
    assert list(pd.read_parquet(tmp_path / "sweep")["status"]) == ["infeasible", "ok"]


def test_only_the_parameters_that_no_run_can_identify_are_named():
    study = {"models": {"m": formula("a*b*x+c", a=1, b=2, c=3)}, "design": {"space": {"x": {"min": 0, "max": 1}}}}
    with pytest.raises(aj.ComputationError, match="identifies a, b of m, however many"):
        aj.design(study)
    study["design"] |= {"criterion": "c", "target": "a*b", "runs": 2}
    assert aj.design(study).value == approx(-2, rel=1e-4)


def test_the_rows_of_a_table_are_the_only_candidates(tmp_path):
    random = np.random.default_rng(1)
    c0, ratio = random.uniform(5, 200, 12).round(1), random.uniform(0.2, 3, 12).round(2)
    pd.DataFrame({"flask": list("abcdefghijkl"), "c0 (g/L)": c0 / 1000, "v_over_m": ratio}).to_csv(tmp_path / "c.csv")
    result = aj.design(flasks(candidates=tmp_path / "c.csv", space={}))
    best = max(map(list, itertools.combinations(range(12), 2)), key=lambda rows: log_determinant(c0[rows], ratio[rows]))
    assert result.units["c0"] == "g/L"
    assert sorted(support(result, "v_over_m")[0]) == sorted(ratio[best])
    assert result.value == approx(log_determinant(c0[best], ratio[best]), abs=1e-6)


def test_a_budget_decides_how_many_runs_there_are():
    design = {"cost": "2+x", "budget": 14, "space": {"x": [-1, 0, 1]}}
    result = aj.design({"models": {"m": formula("a+b*x+c*x^2", a=1, b=1, c=1)}, "design": design})
    best = max(4 * i * j * k for i, j, k in itertools.product(range(15), repeat=3) if i + 2 * j + 3 * k <= 14)
    assert (result.value, result.cost) == (approx(np.log(best)), 14)


def test_a_budget_holds_a_range_back():
    design = {"cost": "1+x", "budget": 5, "runs": 2, "space": {"x": {"min": 0, "max": 10}}}
    result = aj.design({"models": {"m": formula("a+b*x", a=1, b=1)}, "design": design})
    assert support(result)[0] == approx([0, 3], abs=1e-6)
    assert result.cost <= 5


def first_order(time, **design):
    model = {"kind": "ode", "initial": {"y": "load"}, "rates": {"y": "-k*(y-b)"}, "parameters": {"k": 0.5, "b": 1}}
    return {
        "models": {"m": model},
        "design": {"samples": 4, "space": {"load": {"min": 2, "max": 5}, "time": time}, **design},
    }


def sampled(times):
    fading = np.exp(-0.5 * np.asarray(times))
    slopes = np.stack([-4 * np.asarray(times) * fading, 1 - fading], axis=1)
    return np.linalg.slogdet(slopes.T @ slopes)[1]


def test_sample_times_are_chosen_with_the_conditions_and_kept_apart():
    starts = [[1, 2, 3, 12], [1, 2, 11, 12], [2, 10, 11, 12]]
    apart = {"type": "ineq", "fun": lambda t: np.diff(t) - 1}
    best = min(
        minimize(lambda t: -sampled(t), each, bounds=[(0, 12)] * 4, constraints=apart, tol=1e-12).fun for each in starts
    )
    result = aj.design(first_order({"min": 0, "max": 12}, min_gap=1))
    (run,) = result.runs
    assert (run.conditions["load"], result.value) == (approx(5), approx(-best, abs=1e-5))
    assert np.diff(run.conditions["time"]).min() >= 1


def test_listed_sample_times():
    listed = [0.5, 1, 1.5, 2, 3, 6, 11.5, 12]
    best = max((each for each in itertools.combinations(listed, 4) if np.diff(each).min() >= 1), key=sampled)
    assert aj.design(first_order(listed, min_gap=1)).runs[0].conditions["time"] == list(best)
    with pytest.raises(aj.ComputationError, match="min_gap = 5 between 4 samples"):
        aj.design(first_order(listed, min_gap=5))


@given(runs=st.lists(st.floats(0.1, 10), min_size=3, max_size=8), criterion=st.sampled_from("dae"))
def test_adding_a_run_never_lowers_the_information(runs, criterion):
    def value(points):
        model = formula("a*exp(-k*x)", a={"value": 2, "sd": 5}, k={"value": 0.5, "sd": 5})
        design = {
            "criterion": criterion,
            "space": {"x": [1, 2]},
            "runs": "continuous",
            "existing": [{"x": x} for x in points],
        }
        return aj.design({"models": {"m": model}, "design": design}).existing.value

    assert value(runs) >= value(runs[:-1]) - 1e-12


def test_the_front_runs_from_one_aim_to_the_other_and_nothing_beats_it():
    prior = {"a": {"value": 2, "sd": 0.5}, "b": {"value": 1, "sd": 0.3}}
    models = {"rise": formula("a*(1-exp(-b*x))", **prior), "bend": formula("a*x/(b+x)", **prior)}

    def study(**design):
        space = {"x": {"min": 0.1, "max": 10}}
        return {"noise": {"kind": "known", "sd": {"y": 0.1}}, "models": models, "design": {"space": space, **design}}

    x = np.geomspace(0.1, 10, 400)
    apart, sharp = (np.asarray(aj.scorer(study(criterion=each))(x=x)) for each in ("schwaab_2008", "d"))
    front = aj.design(study(criterion="compromise", front=True)).front
    assert len(front) > 10
    assert (front[0].discrimination, front[-1].precision) == (
        approx(apart.max(), rel=1e-4),
        approx(sharp.max(), rel=1e-6),
    )
    for each in front:
        assert not ((apart > each.discrimination * (1 + 1e-6)) & (sharp > each.precision + 1e-6)).any()


def test_errors_in_the_volume_reach_a_design_over_the_dose_at_a_fixed_mass():
    def study(space):
        return {
            "conditions": {"c0": 100, "mass": 0.1},
            "noise": {"kind": "known", "sd": {"ce": 0.1}, "planned": {"sd": {"ce": 0.1}, "input_sd": {"volume": 1e-3}}},
            "models": {"m": {"kind": "batch_equilibrium", "isotherm": "henry", "parameters": {"k": 0.5}}},
            "design": {"space": space},
        }

    assert aj.design(study({"dose": [2]})).value == approx(aj.design(study({"volume": [0.05]})).value)
