"""Sweeps that keep only their best rows, and what a sweep says before it fills the disk."""

import shutil

import numpy as np
import pandas as pd
import pytest
import tomli_w
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import adsorb_jax as aj
from adsorb_jax.planning import space, sweep
from adsorb_jax.planning.indexing import Indexing, candidates_at
from adsorb_jax.planning.leaders import Leaders
from adsorb_jax.planning.space import Range, Space
from tests import kober, oracle
from tests.cli.test_commands import document, run
from tests.execution.test_cards import card  # noqa: F401
from tests.planning.test_sweep import workload


@pytest.fixture(scope="module")
def everything(tmp_path_factory):
    result = aj.sweep(workload(600), tmp_path_factory.mktemp("everything"))
    return pd.read_parquet(result.folder), result


def best_of(table, count):
    return (
        table[table.status == "ok"].sort_values("value", ascending=False, kind="stable")[:count].reset_index(drop=True)
    )


def same(folder, table):
    pd.testing.assert_frame_equal(pd.read_parquet(folder), table, check_exact=True, check_categorical=False)


@pytest.mark.parametrize("top", [1, 100, 40_000, 10**9])
def test_the_rows_are_the_best_of_the_whole_sweep(tmp_path, everything, top):
    table, whole = everything
    result = aj.sweep(workload(600), tmp_path, top=top)
    same(tmp_path, best_of(table, top))
    assert (result.best, result.statuses, result.candidates) == (whole.best, whole.statuses, 600**2)
    assert aj.sweep(workload(600), tmp_path, top=top).reused == 600**2


def test_a_stopped_sweep_resumes_even_if_it_left_two_parts(tmp_path, everything, monkeypatch):
    out = tmp_path / "out"
    monkeypatch.setattr(sweep, "_SECONDS_FOR_A_PART", 0.0)

    def stop(task, done, total):
        for part in out.glob("*.parquet"):
            shutil.copy(part, tmp_path)
        if done > total / 2 and task == "Sweeping":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        aj.sweep(workload(600), out, top=50, progress=stop)
    shutil.copy(min(tmp_path.glob("*.parquet")), out)
    assert len(list(out.glob("*.parquet"))) == 2
    result = aj.sweep(workload(600), out, top=50)
    assert 0 < result.reused < 600**2 and result.statuses == {"ok": 600**2}
    same(out, best_of(everything[0], 50))


@pytest.mark.parametrize("device", ["cpu", "gpu"])
def test_failed_candidates_are_counted_and_never_kept(tmp_path, card, device):  # noqa: F811
    parameters = {name: {"value": value, "sd": value} for name, value in oracle.TYPICAL["bet"].items()}
    study = {"models": {"m": {"kind": "isotherm", "isotherm": "bet", "parameters": parameters}}}
    study["design"] = {"space": {"c": [1100, 10, 900, 1200, 500]}}
    for _ in range(2):
        assert aj.sweep(study, tmp_path / "a", top=4, device=device).statuses == {"ok": 3, "out_of_range": 2}
        assert pd.read_parquet(tmp_path / "a").c.tolist() == [900, 500, 10]
    study["design"] = {"space": {"c": [1100, 1200, 1300, 1400, 1500]}}
    for _ in range(2):
        with pytest.raises(aj.ComputationError, match=r"No candidate could be scored \(5 out_of_range"):
            aj.sweep(study, tmp_path / "b", top=4, device=device)


def test_the_best_pair_survives_a_resumption(tmp_path):
    study = kober.study("C", rivals=["freundlich", "temkin", "khan"], space={"c0": [24.9, 27.2982, 1000]})
    first, again = (aj.sweep(study, tmp_path, top=2) for _ in range(2))
    assert first.best == again.best and again.best.pair == ["freundlich", "khan"]


def test_the_command_its_report_and_its_refusals(tmp_path):
    (study := tmp_path / "study.toml").write_text(tomli_w.dumps(workload(3)))
    line = "sweep", study, "--out", tmp_path / "out"
    assert "holds the best 4 of 9 candidates" in " ".join(run(*line, "--top", 4, "--save", tmp_path / "r.json").split())
    assert aj.load_result(tmp_path / "r.json").top == document(*line, "--top", 4)["top"] == 4
    assert "keeps the best 4 rows" in run(*line, status=2) and "keeps the best 4" in run(*line, "--top", 5, status=2)
    assert "top must be a count" in run(*line, "--top", 0, status=2)
    assert "top" not in document("sweep", study, "--out", tmp_path / "all")


@given(
    st.lists(st.lists(st.sampled_from([np.nan, -1.0, 0.0, 1.0, 2.0, 3.0]), max_size=9), min_size=1), st.integers(1, 6)
)
def test_leaders_are_those_of_a_stable_sort(pieces, count):
    leaders, values, start = Leaders(count), np.concatenate(pieces), 0
    for piece in pieces:
        leaders.offer({"value": np.array(piece), "row": start + np.arange(len(piece))})
        start += len(piece)
    assert leaders.best()["row"].tolist() == sorted(np.flatnonzero(values == values), key=lambda i: -values[i])[:count]


@pytest.mark.parametrize("sobol", [None, 2**29])
def test_candidates_from_their_index_are_the_grids_anywhere_in_a_vast_one(sobol, monkeypatch):
    monkeypatch.setattr(space, "MOST_LEVELS_HELD", 1000)
    ranges = {"a": Range(-1, 3, 10**7 + 19, False), "b": Range(1e-3, 50, 1201, True), "c": Range(0, 1, 7, False)}
    whole = Space({"listed": np.arange(1500.0) ** 2, **ranges})
    grid, random = whole.scattered(sobol) if sobol else whole.grid(), np.random.default_rng(0)
    indexing = Indexing.of(whole, grid, sobol)
    for start in [0, grid.size - 5000, grid.size // 1500 * 700 - 3000, *random.integers(grid.size - 5000, size=3)]:
        part = range(int(start), int(start) + 5000)
        numbers = indexing.numbers(indexing.windows(grid, part), part[1000:], 4096)
        found = candidates_at(indexing.layout(4096), numbers, np.arange(4096))
        for name, expected in grid.columns(part[1000:]).items():
            assert np.allclose(found[name], np.append(expected, [expected[-1]] * 96), rtol=1e-14, atol=1e-15)


def test_a_sweep_states_its_time_and_space_as_it_starts(tmp_path):
    told = []
    aj.sweep(workload(600), tmp_path, progress=lambda task, done, total: told.append((task, done)))
    (place,) = (i for i, (task, done) in enumerate(told) if task.startswith("Expecting") and not done)
    assert "8.7 MB of disk for 360,000 candidates" in told[place][0] and told[-1] == ("Sweeping", 360_000)
    assert sum(each.stat().st_size for each in tmp_path.iterdir()) == approx(8.7e6, rel=0.02)


def test_a_long_sweep_is_foretold_from_its_first_parts():
    told, workers = [], type("Four", (), {"slots": 4})
    forecast = sweep._Forecast(10**9, 24 * 10**9, workers, lambda task, done, total: told.append(task))
    forecast.learn(1000, 0.5, 0.0)
    assert not told
    forecast.learn(999_000, 5.5, 0.0)
    assert told[0] == "Expecting about 25 minutes and 24 GB of disk for 1,000,000,000 candidates"


def test_a_sweep_that_cannot_fit_on_the_disk_is_refused_and_leaves_the_folder_free(tmp_path):
    with pytest.raises(aj.InputError, match=r"needs 22 PB in .* are free. Keep only the best rows with `--top N`"):
        aj.sweep(workload(30_000_000), tmp_path)
    assert aj.sweep(workload(3), tmp_path, top=1).candidates == 9
    with pytest.raises(aj.InputError, match="a sweep can number"):
        aj.sweep(workload(10**8), tmp_path / "more", top=1)
