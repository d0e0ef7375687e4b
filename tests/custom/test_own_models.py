import json
import tomllib
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.integrate import solve_ivp
from typer.testing import CliRunner

import adsorb_jax as aj
from adsorb_jax.cli.commands import app
from adsorb_jax.numerics.kernels import Kernels
from adsorb_jax.numerics.steppers import dormand_prince, rodas
from tests import oracle

X = np.array([0.0, 1, 2, 4, 8, 16])
Y = 3 * X**0.6


def series(a0, time, k1, k2):
    a, b = a0 * np.exp(-k1 * time), a0 * k1 / (k2 - k1) * (np.exp(-k1 * time) - np.exp(-k2 * time))
    return np.stack([a, b, a0 - a - b], axis=-1)


@pytest.mark.parametrize(("method", "order"), [(dormand_prince, 5), (rodas, 5)])
def test_the_steppers_converge_at_their_order(method, order):
    def rates(time, state):
        return (-2 * time * state[0] ** 2,)

    def error(size):
        time, state = jnp.float64(1.0), (jnp.float64(0.5),)
        step = method(rates, time, state, rates(time, state), size, Kernels())
        return abs(step.state[0] - 1 / (1 + (1 + size) ** 2))

    assert np.log2(error(0.04) / error(0.02)) == approx(order + 1, abs=0.3)


def test_robertsons_stiff_reactions_need_no_choice_of_solver():
    rates = {"a": "-k1*a + k3*b*c", "b": "k1*a - k3*b*c - k2*b^2", "c": "k2*b^2"}
    model, times = aj.make_model("ode", initial={"a": 1, "b": 0, "c": 0}, rates=rates), np.array([0.4, 40, 4e3, 4e7])

    def scipy(k):
        def slope(_, y):
            return [
                -k[0] * y[0] + 1e4 * y[1] * y[2],
                k[0] * y[0] - 1e4 * y[1] * y[2] - 3e7 * y[1] ** 2,
                3e7 * y[1] ** 2,
            ]

        return solve_ivp(slope, (0, 4e7), [1, 0, 0], "LSODA", times, rtol=1e-12, atol=1e-22).y

    def ours(k1):
        return jnp.stack(list(model(time=times, k1=k1, k2=3e7, k3=1e4).values()))

    values, slopes = jax.jit(lambda k1: jax.jvp(ours, (k1,), (1.0,)))(0.04)
    assert np.asarray(values) == approx(scipy([0.04]), rel=1e-7, abs=0)
    assert np.asarray(values).sum(axis=0) == approx(1, abs=1e-12)
    assert np.asarray(slopes) == approx(oracle.jacobian(scipy, [0.04], 1e-4)[..., 0], rel=1e-4, abs=0)


def test_the_own_stepper_agrees_with_diffrax_and_reports_a_blow_up():
    options = {"initial": {"y": "y0"}, "rates": {"y": "y^2*cos(time/10)"}, "responses": {"z": "log(y)"}}
    own, theirs = (aj.make_model("ode", **options, **solver) for solver in ({}, {"solver": "Tsit5"}))
    inputs = {"time": np.array([0, 0.5, 0.5, 3]), "y0": np.array([0.2, 2.0])}
    found = np.asarray(own(**inputs)["z"])
    assert found[0] == approx(-np.log(5 - 10 * np.sin(inputs["time"] / 10)), abs=1e-8)
    assert found[0] == approx(np.asarray(theirs(time=inputs["time"], y0=0.2)["z"]), abs=1e-7)
    assert np.isnan(found[1]).all()


def test_many_runs_with_unequal_times_missing_responses_and_a_start_for_each():
    random = np.random.default_rng(0)
    run, time = np.repeat([0, 1, 2], [4, 9, 6]), random.uniform(0, 8, 19)
    measured = series(np.array([1.0, 2, 2.2])[run], time, 0.7, 0.2)[:, :2] + 0.01 * random.standard_normal((19, 2))
    measured[[0, 5, 6], 0] = measured[[2, 11], 1] = np.nan
    model = {
        "kind": "ode",
        "initial": {"a": "a0", "b": 0},
        "rates": {"a": "-k1*a", "b": "k1*a - k2*b"},
        "parameters": {"a0": {"per": "flask"}, "k1": {}, "k2": {}},
    }
    table = pd.DataFrame({"flask": run, "time": time, "a": measured[:, 0], "b": measured[:, 1]})
    study = aj.load_study(
        {"noise": {"kind": "known", "sd": {"a": 0.01, "b": 0.01}}, "models": {"m": model}}, data=table
    )
    found = aj.fit(study).models["m"]

    def residuals(p):
        return ((series(p[run], time, *p[3:])[:, :2] - measured) / 0.01)[np.isfinite(measured)]

    values, covariance = oracle.fit(residuals, [1, 2, 2, 0.6, 0.3])
    assert list(found.parameters) == ["a0[0]", "a0[1]", "a0[2]", "k1", "k2"]
    assert [each.value for each in found.parameters.values()] == approx(values, rel=1e-6)
    assert np.array(found.covariance) == approx(covariance, rel=1e-4)
    band = aj.predict(study, {"flask": [2], "time": [3]}).models["m"].rows[0].responses["b"]
    assert band.value == approx(series(values[2], 3, *values[3:])[1], rel=1e-6)


@pytest.mark.parametrize("a1", [84.79, 254.0, 3000.0])  # from gentle, past the edge of stability, to stiff
def test_the_network_sweep_against_the_closed_form(tmp_path, a1):
    study = tomllib.loads((Path(__file__).parents[2] / "benchmarks" / "workloads" / "network.toml").read_text())
    study["models"]["series"]["parameters"]["a1"] = {"value": a1, "sd": 0.3 * a1}
    study["design"]["space"] = {"a0": [1, 5], "temperature": {"min": 300, "max": 700, "points": 200}}
    aj.sweep(study, tmp_path)
    table, values, times = pd.read_parquet(tmp_path), np.array([a1, 371.72, 7.78, 15.05]), np.arange(1, 9) / 8

    def exact(a0, temperature):
        def curves(p):
            return series(a0, times, *(p[:2] * np.exp(-1000 * p[2:] / 8.314 / temperature))).ravel() / 0.01

        slopes = oracle.jacobian(curves, values)
        return np.linalg.slogdet(slopes.T @ slopes + np.diag((0.3 * values) ** -2))[1]

    assert table.value.tolist() == approx(list(map(exact, table.a0, table.temperature)), abs=0.03)


def fit(model, data=None, **sections):
    return aj.fit(aj.load_study({"models": {"m": model}, **sections}, data=data or {"x": X, "y": Y})).models["m"]


def test_a_power_law_through_zero_in_the_users_units():
    model = {"kind": "formula", "responses": {"y": "(k*x)^n"}, "parameters": {"k": {"unit": "1/min"}, "n": {}}}
    found = fit(model)
    assert [(each.value, each.unit) for each in found.parameters.values()] == [
        (approx(3 ** (1 / 0.6)), "1/min"),
        (approx(0.6), ""),
    ]


def test_a_python_function_gets_the_whole_engine():
    def curve(x, k, n, offset=0.0):
        return {"y": k * jnp.exp(n * jnp.log(x)) + offset}

    spec = {
        "noise": {"kind": "known", "sd": {"y": 0.1}},
        "models": {"m": {"kind": "python", "function": curve, "parameters": {"k": {}, "n": {}}}},
        "design": {"space": {"x": {"min": 1, "max": 100}}},
    }
    study = aj.load_study(spec, data={"x": X[1:], "y": Y[1:]})
    assert [each.value for each in aj.fit(study).models["m"].parameters.values()] == approx([3, 0.6])
    assert aj.design(study).runs[0].conditions == {"x": 100}


def test_a_function_may_take_a_whole_run():
    model = {"kind": "python", "function": lambda x, k: k * jnp.cumsum(jnp.diff(x, prepend=0.0)), "axis": "x"}
    assert fit({**model, "parameters": {"k": {}}}, {"x": X[::-1], "y": 2 * X[::-1]}).parameters["k"].value == approx(2)


def test_a_study_file_runs_python_only_when_allowed(tmp_path):
    marker = tmp_path / "ran"
    (tmp_path / "mine.py").write_text(f"open({str(marker)!r}, 'w').close()\ndef line(x, k):\n    return k * x\n")
    (tmp_path / "study.toml").write_text(
        '[conditions]\nx = 2\n[models.m]\nkind = "python"\nfunction = "mine.py:line"\nparameters = { k = 3 }\n'
    )
    arguments = ["simulate", str(tmp_path / "study.toml"), "--json"]
    refused = CliRunner().invoke(app, arguments)
    assert (refused.exit_code, "--allow-python" in refused.stderr, marker.exists()) == (2, True, False)
    allowed = CliRunner().invoke(app, [*arguments, "--allow-python"])
    assert json.loads(allowed.stdout)["models"]["m"]["rows"] == [{"x": 2, "y": 6}]


def test_a_model_that_gives_nan_at_every_start_names_the_row():
    model = {"kind": "formula", "responses": {"y": "k*log(x - 0.5)"}, "parameters": {"k": 1}}
    with pytest.raises(aj.ComputationError, match=r"row 6, the model gives no finite value \(with k = 1\)"):
        fit(model, {"x": X[::-1], "y": Y})


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"kind": "formula", "responses": {"y": "k*x.T"}}, r"models.m: In the formula 'k\*x.T', at character 4"),
        ({"kind": "formula", "responses": "k*x"}, "must be a table"),
        ({"kind": "formula", "responses": {"y": "y*x"}}, "before it is defined"),
        ({"kind": "formula", "responses": {"y": "k*X"}, "parameters": {"k": 1}}, "no column 'X'"),
        ({"kind": "formula", "responses": {"y": "k*x"}, "parameters": {"K": 1}}, "no input 'K'"),
        ({"kind": "formula", "responses": {"y": "2*x"}}, "no parameter is left to fit"),
        ({"kind": "formula", "responses": {"y": "k*x"}, "parameters": {"k": 1}, "derived": {"d": "2*j"}}, "derived.d"),
        ({"kind": "ode", "initial": {"y": 1}, "rates": {"z": "-z"}}, "only one has y, z"),
        ({"kind": "ode", "initial": {"y": "y"}, "rates": {"y": "-y"}}, "changes with time"),
        ({"kind": "python", "function": lambda x, k: k if x > 0 else 0}, "cannot trace"),
        ({"kind": "python", "function": lambda x, k: jnp.ones(3)}, "must return a scalar"),
        ({"kind": "joint"}, "go together"),
        ({"kind": "joint", "parts": {"p": {"kind": "isotherm", "isotherm": "henry", "data": "d"}}}, "no .datasets.d"),
    ],
)
def test_a_faulty_model_is_refused(model, message):
    with pytest.raises(aj.InputError, match=message):
        fit(model)
