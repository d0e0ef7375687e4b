import sys
from collections import deque

import jax
import numpy as np
import pytest

from adsorb_jax import make_model
from adsorb_jax.execution import cache, programs
from adsorb_jax.execution.programs import Effort, Program, _compile_with


@pytest.fixture(autouse=True)
def _empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))


@pytest.fixture
def doubling():
    """Run a fresh program, as a new process would, and say whether it had to be traced."""

    def run():
        traced = []

        def double(x):
            traced.append(x)
            return 2 * x

        assert Program(double, Effort.QUICK)(np.arange(3.0)).tolist() == [0, 2, 4]
        return bool(traced)

    return run


def test_a_stored_program_is_not_traced_again(doubling):
    assert [doubling(), doubling()] == [True, False]


def test_a_stored_program_can_return_a_module():
    def echo(module):
        return module

    model = make_model("isotherm", isotherm="langmuir")
    assert [Program(echo, Effort.QUICK)((model, 1.0))[0] for _ in range(2)] == [model, model]
    assert len(list(cache.folder().iterdir())) == 1


def test_a_damaged_program_is_replaced(doubling):
    doubling()
    (stored,) = cache.folder().iterdir()
    stored.write_bytes(stored.read_bytes()[:-9])
    assert [doubling(), doubling()] == [True, False]


def test_another_installation_does_not_share_programs(doubling, monkeypatch):
    doubling()
    monkeypatch.setattr(cache, "_installation", lambda: b"upgraded")
    assert doubling()


def test_a_cache_that_cannot_be_written_only_costs_time(doubling, tmp_path):
    (tmp_path / "cache").write_text("a file, not a folder")
    assert [doubling(), doubling()] == [True, True]


def test_the_cache_can_be_switched_off(doubling, tmp_path, monkeypatch):
    monkeypatch.setenv("ADSORB_JAX_NO_CACHE", "1")
    doubling()
    assert not (tmp_path / "cache").exists()


def test_an_option_that_xla_has_dropped_does_not_cost_the_others():
    lowered = jax.jit(lambda x: jax.lax.optimization_barrier(x + 1) * 2).lower(1.0)
    keeping = {"xla_disable_hlo_passes": "cse_barrier_expander"}
    assert "opt-barrier" not in _compile_with(lowered, {}).as_text()
    assert "opt-barrier" in _compile_with(lowered, {"xla_no_such_option": True, **keeping}).as_text()


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux limits a process's memory mappings")
def test_a_long_session_lets_go_of_old_programs_and_gets_them_back(monkeypatch):
    for name, value in {"_HELD": deque(), "_MOST_MAPPINGS": 0, "_FEWEST_KEPT": 1}.items():
        monkeypatch.setattr(programs, name, value)
    total = Program(lambda x: x.sum(), Effort.QUICK)
    assert [total(np.ones(count)) for count in (1, 2, 3, 4, 1)] == [1, 2, 3, 4, 1]
    assert len(total._compiled) == 2
