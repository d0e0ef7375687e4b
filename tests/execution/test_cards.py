"""Where work goes when there are cards, and the forms that it takes there. The CPU stands in for them."""

import json
import os
import subprocess
import sys

import jax
import numpy as np
import pandas as pd
import pytest
import scipy.linalg
from pytest import approx

import adsorb_jax as aj
from adsorb_jax.execution import devices, programs, spreading
from adsorb_jax.execution.spreading import Spread
from adsorb_jax.model import kernel, registry
from adsorb_jax.numerics import banded
from adsorb_jax.numerics.kernels import for_cards
from tests.cli.test_commands import document, run
from tests.planning.test_sweep import WORKLOAD, workload


@pytest.fixture(autouse=True)
def _compiled_sooner(monkeypatch):
    monkeypatch.setitem(
        programs._CPU_OPTIONS, programs.Effort.THOROUGH, programs._CPU_OPTIONS[programs.Effort.MODERATE]
    )


@pytest.fixture
def card(monkeypatch):
    """Its memory, which a test may change."""
    memory = {"bytes": 10**9}
    monkeypatch.setattr(devices, "cards", lambda: tuple(jax.devices()[:1]))
    monkeypatch.setattr(devices, "memory_of", lambda _: memory["bytes"])
    monkeypatch.setattr(spreading, "_TOO_MANY", {})
    return memory


@pytest.fixture
def placed(monkeypatch):
    """Each program that is called for, with whether it is for a card and whether it is for wide work."""
    seen, lookup = set(), programs.Program._lookup

    def watched(self, arguments):
        seen.add((self._function.__name__, (self._place or devices.place(wide=False)).on_cards, bool(self._place)))
        return lookup(self, arguments)

    monkeypatch.setattr(programs.Program, "_lookup", watched)
    return seen


def on_cards(placed):
    names = {name for name, on_it, _ in placed if on_it}
    placed.clear()
    return names


HENRY = {
    "noise": {"kind": "known", "sd": {"q": 1.0}},
    "models": {"m": {"kind": "isotherm", "isotherm": "henry", "parameters": {"k": 0.2}}},
    "design": {"space": {"c": [10, 20, 40]}},
    "campaign": {"campaigns": 20, "max_runs": 3, "target_error": 0.09, "strategies": ["random"]},
}


def measured():
    return aj.load_study(HENRY, data={"c": [10, 20, 30, 40], "q": [2.2, 3.9, 6.3, 7.7]})


def test_only_wide_work_goes_to_a_card_and_gives_what_the_cpu_does(card, placed, tmp_path):
    aj.fit(measured()), aj.design(measured()), aj.predict(measured())
    assert placed and not on_cards(placed)
    for verb, kernels in [
        (lambda device: aj.fit(measured(), bootstrap=200, device=device).models["m"].parameters["k"], {"_refit_all"}),
        (lambda device: aj.campaign(HENRY, device=device).strategies, {"_fit_all"}),
        (lambda device: aj.sweep(HENRY, tmp_path / device, device=device).best, {"_screen_all", "candidates_at"}),
    ]:
        here = verb("cpu")
        assert not on_cards(placed)
        assert numbers(verb("auto")) == approx(numbers(here), rel=1e-9)
        assert on_cards(placed) == kernels
    aj.fit(measured(), device="gpu")
    assert "_model_kernel" in on_cards(placed)


def numbers(result):
    from adsorb_jax.results.base import _plain

    return [each for each in jax.tree.leaves(_plain(result)) if isinstance(each, float)]


def test_a_design_over_many_draws_goes_to_a_card(card, placed, monkeypatch):
    monkeypatch.setattr(kernel, "_MANY_RUNS", 100)
    study = workload() | {
        "design": {"space": {"c0": [10, 100, 1000], "mass": [0.1, 0.5]}, "uncertainty": {"draws": 32}}
    }
    there = aj.design(study)
    assert ("_model_kernel", True, True) in placed and on_cards(placed) == {"_model_kernel"}
    assert there.runs[0].conditions == aj.design(study, device="cpu").runs[0].conditions


def test_the_devices_command_says_where_work_goes(card):
    found = [document("devices", "--device", each) for each in ("auto", "cpu", "gpu")]
    assert [(e["small_work"], e["wide_work"]) for e in found] == [("cpu", "gpu"), ("cpu", "cpu"), ("gpu", "gpu")]
    assert "designs over many draws: on the GPU" in run("devices")


def test_a_card_that_is_not_there_and_a_device_that_is_not_known(tmp_path):
    assert "JAX finds none" in run("sweep", WORKLOAD, "--out", tmp_path / "out", "--device", "gpu", status=2)
    assert not (tmp_path / "out").exists()
    with pytest.raises(aj.InputError, match="device cannot be 'cuda'"):
        aj.fit(measured(), device="cuda")


@pytest.mark.parametrize("rows", [1, 2, 3, 16, 37, 130])
def test_cyclic_reduction_against_lapack(rows):
    random = np.random.default_rng(rows)
    lower, upper = -(10 ** random.uniform(-3, 6, (2, rows, 4)))
    band, right = [lower, 1 - lower - upper, upper], random.normal(size=(3, rows, 4))
    with for_cards(True):
        solve = jax.jit(lambda band, right: banded.solve(banded.factorise(band, 1), right))
        assert "while" not in solve.lower(band, right).as_text()
        found = solve(band, right)
    for lane in range(4):
        packed = [np.roll(upper[:, lane], 1), band[1][:, lane], np.roll(lower[:, lane], -1)]
        exact = scipy.linalg.solve_banded((1, 1), packed, right[..., lane].T).T
        assert found[..., lane] == approx(exact, abs=1e-9 * np.abs(exact).max())


def _greedy(batch):
    """It needs 8 kB for each entry."""
    return jax.lax.optimization_barrier(batch[:, None] * np.ones((1, 1000))).sum(axis=1)


@pytest.mark.parametrize(("count", "memory"), [(100, 10**9), (3000, 10**9), (3000, 8 * 10**6), (1025, 4 * 10**7)])
def test_a_chunk_fits_the_card_and_the_job(card, count, memory):
    card["bytes"], batch = memory, np.arange(float(count))
    spread = Spread(_greedy, example=batch, count=count, chunk=16)
    assert 8000 * spread.lanes <= memory / 4 and -count % spread.size < spread.size / 2
    assert spread.lanes >= count or 8000 * spread.lanes > memory / 16
    assert spread.map(batch) == approx(1000 * batch)


def test_a_chunk_is_halved_until_the_card_can_hold_it(card, tmp_path, monkeypatch):
    whole, run_it, room = aj.sweep(workload(), tmp_path / "whole", device="cpu"), programs._run, [10_000]

    def crowded(compiled, *leaves):
        if len(leaves[-1]) > room[0]:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory while trying to allocate")
        return run_it(compiled, *leaves)

    monkeypatch.setattr(programs, "_run", crowded)
    assert aj.sweep(workload(), tmp_path / "halved").best.conditions == whole.best.conditions
    pd.testing.assert_frame_equal(*(pd.read_parquet(tmp_path / each) for each in ("whole", "halved")), rtol=1e-12)
    assert list(spreading._TOO_MANY.values()) == [16384]
    room[0] = 0
    with pytest.raises(aj.ComputationError, match="too little free memory"):
        Spread(_greedy, example=np.zeros(1), count=2, chunk=16).map(np.zeros(2))


def test_every_kind_gives_the_cpus_values_on_three_cards_and_each_gets_real_candidates(tmp_path):
    line, environment = [sys.executable, "-m", "tests.cards.several", tmp_path], {"JAX_NUM_CPU_DEVICES": "4"}
    done = subprocess.run(line, env=os.environ | environment, capture_output=True, text=True, cwd=WORKLOAD.parents[2])
    assert not done.returncode, done.stderr[-3000:]
    found = json.loads(done.stdout)
    assert found.pop("dealt") == [[*range(7)], [0, 1, 2, 0, 1, 2, 0]]
    assert set(found) == {"top", *registry.names("models")}
    for kind, (one, three) in found.items():
        # A polymerization is screened in single precision.
        assert np.isfinite(one).all() and three == approx(one, abs=1e-4 if kind == "polymerization" else 1e-8), kind
