"""Arrays, pytrees, modules and the user's own solves as models."""

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from pytest import approx

import adsorb_jax as aj
from adsorb_jax import core

TIME = np.array([0.5, 1, 2, 3, 5, 8])
DATA = {"time": TIME, "y": 2 * np.exp(-0.4 * TIME) + 0.01 * np.array([1, -1, 0.5, -0.3, 0.8, -0.6])}
BY_SCIPY = [2.003938, 0.400630]


def estimates(function, parameters, **keys):
    model = {"kind": "python", "function": function, "parameters": parameters, **keys}
    return {
        name: each.value
        for name, each in aj.fit(aj.load_study({"models": {"m": model}}, data=DATA)).models["m"].parameters.items()
    }


class Decay(eqx.Module):
    theta: jax.Array
    sign: int = -1

    def __call__(self, time):
        return self.theta[0] * jnp.exp(self.sign * self.theta[1] * time)


@pytest.mark.parametrize(
    ("function", "parameters", "names"),
    [
        (lambda time, theta: Decay(theta)(time), {"theta": {"value": [1, 1], "min": 0}}, ["theta[0]", "theta[1]"]),
        (lambda time, **p: p["a"] * jnp.exp(-p["k"] * time), {"a": 1, "k": 1}, ["a", "k"]),
        (lambda **p: p["a"] * jnp.exp(-p["k"] * p["time"]), {"a": 1, "k": 1}, ["a", "k"]),
        (lambda time, p: p["a"] * jnp.exp(-p["k"][0, 0] * time), {"p": {"a": 1, "k": [[1]]}}, ["p.a", "p.k[0,0]"]),
        (Decay(jnp.ones(2)), {"theta": {}}, ["theta[0]", "theta[1]"]),
        (lambda time, net: net(time), {"net": Decay(jnp.ones(2))}, ["net.theta[0]", "net.theta[1]"]),
    ],
)
def test_parameters_of_any_shape(function, parameters, names):
    assert estimates(function, parameters) == approx(dict(zip(names, BY_SCIPY, strict=True)), abs=1e-6)


def test_an_array_is_given_whole_to_the_model():
    model = aj.make_model("python", function=Decay(jnp.ones(2)), parameters={"theta": {}})
    slopes = jax.grad(lambda theta: model(time=2.0, theta=theta)["y"])(jnp.array([3.0, 0.5]))
    assert slopes == approx(np.array([1, -6]) / np.e)


def solver(**options):
    def decay(time, a, k):
        term, steps = diffrax.ODETerm(lambda t, y, k: -k * y), diffrax.PIDController(1e-8, 1e-10)
        saved = diffrax.SaveAt(ts=time)
        return diffrax.diffeqsolve(
            term, diffrax.Tsit5(), 0.0, time[-1], None, a, k, saveat=saved, stepsize_controller=steps, **options
        ).ys

    return decay


def test_a_diffrax_solve_with_its_default_adjoint():
    assert list(estimates(solver(), {"a": 1, "k": 1}, axis="time").values()) == approx(BY_SCIPY, abs=1e-6)
    found = core.sensitivity(lambda p, time: solver()(time, *p), jnp.array([2.0, 0.4]), TIME)
    assert found == approx(np.exp(-0.4 * TIME)[:, None] * np.column_stack([np.ones(6), -2 * TIME]), abs=1e-6)


def test_a_trial_at_which_it_throws_is_a_failed_start(capfd):
    function = solver(adjoint=diffrax.ForwardMode(), max_steps=200)
    assert list(estimates(function, {"a": {}, "k": {}}, axis="time").values()) == approx(BY_SCIPY, abs=1e-6)
    assert capfd.readouterr().err == ""


def test_what_cannot_work_names_the_setting(tmp_path):
    model = {"kind": "python", "function": solver(adjoint=diffrax.ForwardMode(), max_steps=50), "axis": "time"}
    study = {"models": {"m": model | {"parameters": {"a": 1}}}, "conditions": {"time": [1.0]}}
    with pytest.raises(aj.InputError, match="throw=False"):
        aj.sweep(study | {"design": {"space": {"k": [1, 1e6]}}}, tmp_path)
    with pytest.raises(aj.InputError, match="cannot differentiate"):
        aj.make_model("python", function=lambda x: jax.pure_callback(np.sin, x, x))
    with pytest.raises(aj.InputError, match=r"theta\.min must be one number"):
        estimates(Decay(jnp.ones(2)), {"theta": {"min": [0, 0, 0]}})


def test_a_studys_table_makes_a_model_whose_times_come_in_any_order():
    model = aj.make_model("ode", initial={"a": 1}, rates={"a": "-k*a"}, parameters={"k": {"min": 0}})
    assert model(k=1.0, time=[2.0, 1.0])["a"] == approx(np.exp([-2, -1]))
