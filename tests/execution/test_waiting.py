"""What is compiled, and when. Nothing here is timed but the answer to Ctrl-C."""

import os
import signal
import subprocess
import sys
import time

import jax
import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares

import adsorb_jax as aj
from adsorb_jax.execution import cache, programs


@pytest.fixture
def built(monkeypatch):
    """The name of each program that is asked for anew."""
    names, build = [], programs.Program._build
    monkeypatch.setattr(programs, "_PROGRAMS", {})
    monkeypatch.setattr(
        programs.Program, "_build", lambda self, *own: names.append(self._function.__name__) or build(self, *own)
    )
    return names


@pytest.mark.parametrize(("example", "kernels"), [("tartrazine", 8), ("butadiene", 3 + 2), ("dye_diffusion", 2 + 2)])
def test_a_design_and_its_report_compile_each_model_once(built, tmp_path, example, kernels):
    """A model on a mesh has a second program, without sensitivities, to check the mesh. So has one with a closure."""
    study = aj.load_study(aj.example(example, tmp_path / "study"))
    aj.write_report(tmp_path / "report.html", study, aj.design(study))
    aj.predict(study), aj.fit(study, diagnostics=True)
    assert sorted(built) == ["_assess_all", "_log_efficiency_all", *["_model_kernel"] * kernels]


def series(reference, low, high):
    temperature, time = np.repeat([330.0, 350.0], 4), np.tile([2.0, 5, 10, 20], 2)
    k = 0.1 * np.exp(60 / 8.314e-3 * (1 / 340 - 1 / temperature))
    model = {"kind": "ode", "initial": {"a": "a0"}, "rates": {"a": "-k*a"}, "temperature_laws": {"k": "arrhenius"}}
    content = {
        "conditions": {"a0": 1},
        "noise": {"kind": "known", "sd": {"a": 0.01}},
        "models": {"m": model | {"reference_temperature": reference, "parameters": {"k_ref": {"min": low}}}},
        "design": {"space": {"temperature": {"min": 320, "max": high}, "time": [1, 5]}},
    }
    return aj.load_study(content, data={"temperature": temperature, "time": time, "a": np.exp(-k * time)})


def test_editing_a_number_compiles_nothing_and_progress_names_the_model(built, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    told = []
    aj.design(series("340 K", 1e-4, 360), progress=lambda *each: told.append(each))
    assert {("Compiling m", 0, 1), ("Compiling m", 1, 1)} <= set(told)
    built.clear()
    aj.design(moved := series("345 K", 1e-3, 375.5))
    assert built == []
    assert aj.fit(moved).models["m"].parameters["k_ref"].value == approx(
        0.1 * np.exp(60 / 8.314e-3 * (1 / 340 - 1 / 345))
    )


def test_the_column_is_cached_before_it_is_traced():
    for options in ({}, {"transfer": "pore"}):
        assert programs._describe(jax.tree.structure(aj.make_model("column", isotherm="langmuir", **options)))


def chain(states):
    flux = [f"k{i % 3}*y{i}/(1 + y{i})" for i in range(states)]
    rates = {f"y{i}": f"{flux[i - 1] if i else 0} - {flux[i]}" for i in range(states)}
    return aj.make_model("ode", initial=dict.fromkeys(rates, 0.1) | {"y0": 1}, rates=rates)


def test_two_hundred_stiff_states_and_a_refusal_past_the_limit():
    k, times = np.resize([0.5, 1e4, 1.4], 200), np.array([1.0, 6.0])

    def rates(_, y):
        flux = k * y / (1 + y)
        return np.append(0, flux[:-1]) - flux

    exact = solve_ivp(rates, (0, 6), np.append(1, np.full(199, 0.1)), "LSODA", times, rtol=1e-11, atol=1e-14).y
    assert np.array(list(chain(200)(k0=0.5, k1=1e4, k2=1.4, time=times).values())) == approx(exact, rel=1e-6)
    with pytest.raises(aj.InputError, match="501 states, and at most 500"):
        chain(501)


def test_errors_in_variables_on_many_rows():
    random, x = np.random.default_rng(0), np.linspace(0.5, 10, 500)
    x, y = x + random.normal(0, 0.1, 500), 3 * x / (2 + x) + random.normal(0, 0.05, 500)
    model = {"kind": "formula", "responses": {"y": "a*x/(b + x)"}, "parameters": {"a": {}, "b": {}}}
    noise = {"kind": "known", "sd": {"y": 0.05}, "input_sd": {"x": 0.1}}
    found = aj.fit(aj.load_study({"noise": noise, "models": {"m": model}}, data={"x": x, "y": y})).models["m"]

    def residuals(p):
        return np.concatenate([(p[0] * p[2:] / (p[1] + p[2:]) - y) / 0.05, (p[2:] - x) / 0.1])

    exact = least_squares(residuals, [3, 2, *x], ftol=1e-14, xtol=1e-14)
    assert [each.value for each in found.parameters.values()] == approx(exact.x[:2], rel=1e-6)
    assert found.objective == approx(2 * exact.cost)


@pytest.mark.skipif(os.name != "posix", reason="it needs POSIX's permissions")
def test_the_cache_is_private_and_drops_what_was_used_longest_ago(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    (tmp_path / "adsorb-jax").mkdir()
    (tmp_path / "adsorb-jax").chmod(0o777)

    def stored(size):
        before = set(cache.folder().iterdir())
        programs.Program(np.sum, programs.Effort.QUICK)(np.ones(size))
        time.sleep(0.02)
        return next(iter(set(cache.folder().iterdir()) - before), None)

    first, second = stored(100), stored(200)
    assert (cache.folder().stat().st_mode | first.stat().st_mode) & 0o077 == 0
    monkeypatch.setenv("ADSORB_JAX_CACHE_MB", f"{2.5 * second.stat().st_size / 2**20:.9f}")
    assert stored(100) is None
    assert {stored(300), first} == set(cache.folder().iterdir())


@pytest.mark.skipif(os.name != "posix", reason="it needs POSIX's signals")
def test_ctrl_c_ends_a_command_that_is_compiling(tmp_path):
    line = [sys.executable, "-m", "adsorb_jax", "fit", str(aj.example("indanol_column", tmp_path / "study"))]
    environment = os.environ | {"ADSORB_JAX_NO_CACHE": "1"}
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job's children would ignore it
    with subprocess.Popen(line, stderr=subprocess.PIPE, text=True, env=environment) as command:
        signal.signal(signal.SIGINT, before)
        assert [command.stderr.readline() for _ in range(2)] == ["Compiling langmuir\n", "Compiling jovanovic\n"]
        command.send_signal(signal.SIGINT)
        assert command.wait(timeout=5) == 130
        assert command.stderr.read() == ""
