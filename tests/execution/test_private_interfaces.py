"""What this package takes from JAX and equinox beyond their promises. Each test fails when one of those goes."""

import logging

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from pytest import approx

import adsorb_jax as aj
from adsorb_jax.execution import cache, pool, programs
from adsorb_jax.numerics.kernels import as_one_kernel


@pytest.mark.parametrize("wrap", [lambda each: each, jax.jit], ids=["plain", "jitted"])
def test_a_model_whose_table_is_edited_is_not_served_from_the_cache(wrap):
    x, y, knots = np.array([0.1, 0.3, 0.5, 0.9]), np.array([0.21, 0.6, 1.01, 1.8]), np.linspace(0, 1, 500)
    for scale in (1.0, 2.0):
        table = scale * knots
        lookup = wrap(lambda x, table=table: jnp.interp(x, knots, table))
        model = {"kind": "python", "function": lambda x, k, lookup=lookup: k * lookup(x), "parameters": {"k": 1}}
        found = aj.fit(aj.load_study({"models": {"m": model}}, data={"x": x, "y": y})).models["m"]
        assert found.parameters["k"].value == approx(x @ y / (x @ x) / scale)


def test_a_program_is_stored_and_loaded_with_a_module_in_its_result():
    class_of = aj.core.Information
    cache.save("a test", jax.jit(lambda x: class_of(jnp.linalg.cholesky(x))).lower(np.eye(2)).compile())
    assert np.asarray(cache.load("a test", jax.devices())(4 * np.eye(2)).factor) == approx(2 * np.eye(2))


def test_equinox_marks_an_unset_field_as_the_cache_expects():
    assert (type(cache._unset()).__name__, repr(cache._unset())) == ("_Missing", "Missing")
    assert programs._describe(jax.tree.structure(aj.make_model("isotherm", isotherm="langmuir")))


def test_jax_says_whether_it_has_started():
    jnp.zeros(1)
    assert pool._jax_has_started() and jax._src.xla_bridge.backends_are_initialized()


def test_a_call_is_marked_as_one_kernel():
    assert "xla_cpu_small_call" in jax.jit(lambda x: as_one_kernel(jnp.sin, x)).lower(1.0).as_text()


def test_an_error_in_a_callback_is_known_and_logged_where_it_is_silenced():
    with pytest.raises((jax.errors.JaxRuntimeError, ValueError)) as caught:
        jax.jit(lambda x: eqx.error_if(x, x > 0, "too large"))(1.0).block_until_ready()
    assert programs.is_from_a_callback(caught.value)
    assert jax._src.callback.logger is logging.getLogger("jax._src.callback")


@pytest.mark.parametrize("effort", programs.Effort)
def test_the_compiler_takes_the_options_that_matter(effort):
    options = {name: each for name, each in programs._CPU_OPTIONS[effort].items() if "emitters" not in name}
    assert jax.jit(jnp.sin).lower(0.0).compile(options)(0.0) == 0
