"""Sweeps that are streamed, interrupted, or spread over devices."""

import errno
import os
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest
import tomli_w
from pytest import approx
from scipy.stats import qmc

import adsorb_jax as aj
from adsorb_jax.planning import space, sweep
from adsorb_jax.planning.levels import sobol
from tests.cli.test_commands import document, run
from tests.planning.test_sweep import log_determinant, workload


def swept(study, folder, **options):
    result = aj.sweep(study, folder, **options)
    return pd.read_parquet(folder), result


def same(folder, table):
    pd.testing.assert_frame_equal(pd.read_parquet(folder), table, check_exact=True)


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    return swept(workload(600), tmp_path_factory.mktemp("undisturbed"))


def test_any_stretch_of_the_sobol_sequence_is_scipys():
    expected = qmc.Sobol(3, scramble=False).random_base2(17)
    for start, stop in [(0, 9), (32760, 32780), (99_990, 100_000)]:
        assert np.array_equal(np.transpose([each(start, stop) for each in sobol(100_000, 3)]), expected[start:stop])


def test_sobol_points_fill_the_ranges_on_their_scales_and_are_crossed_with_lists(tmp_path):
    study = workload()
    study["design"] |= {"sobol": 64, "space": {"c0": {"min": 1, "max": 1e4, "scale": "log"}, "mass": [0.02, 0.3]}}
    table, result = swept(study, tmp_path)
    assert result.candidates == 128
    for mass, own in table.groupby("mass"):
        assert sorted(own.c0) == approx(10 ** (np.arange(64) / 16))
        assert own.value.iloc[5] == approx(log_determinant(own.c0.iloc[5], mass), abs=0.03)


def test_levels_too_many_to_hold_are_those_that_would_be_held(tmp_path, monkeypatch):
    held, _ = swept(workload(), tmp_path / "held")
    monkeypatch.setattr(space, "MOST_LEVELS_HELD", 10)
    pd.testing.assert_frame_equal(swept(workload(), tmp_path / "computed")[0], held, rtol=1e-9)


def from_parquet(path, **columns):
    pd.DataFrame(columns).to_parquet(path, row_group_size=7001)
    study = workload()
    study["design"] = {"criterion": "d", "candidates": str(path)}
    return study


@pytest.mark.parametrize("most_held", [10, space.MOST_LEVELS_HELD])
def test_a_parquet_table_of_candidates_gives_what_its_grid_does(tmp_path, monkeypatch, most_held):
    grid, _ = swept(workload(), tmp_path / "grid")
    monkeypatch.setattr(space, "MOST_LEVELS_HELD", most_held)
    study = from_parquet(tmp_path / "runs.parquet", **{"c0": grid.c0, "mass (mg)": 1000 * grid.mass, "note": "x"})
    table, _ = swept(study, tmp_path / "table")
    assert np.array(table[["c0", "value"]]) == approx(np.array(grid[["c0", "value"]]), rel=1e-9)
    with pytest.raises(aj.InputError, match="another study"):
        aj.sweep(from_parquet(tmp_path / "runs.parquet", c0=grid.c0[::-1], mass=grid.mass), tmp_path / "table")


@pytest.mark.parametrize(("cell", "message"), [(np.nan, "there is no number"), (-1.0, "mass must be")])
def test_a_bad_cell_of_a_parquet_table_is_named(tmp_path, cell, message):
    mass = np.where(np.arange(9000) == 8000, cell, 0.1)
    with pytest.raises(aj.InputError, match=f"row 8001, column 'mass': {message}"):
        aj.sweep(from_parquet(tmp_path / "runs.parquet", c0=10, mass=mass), tmp_path / "out")


def test_one_core_gives_the_same_bits_as_several(tmp_path, monkeypatch, undisturbed):
    for cores in ("1", "5"):
        monkeypatch.setenv("ADSORB_JAX_CORES", cores)
        assert aj.sweep(workload(600), tmp_path / cores).best == undisturbed[1].best
        same(tmp_path / cores, undisturbed[0])


def test_a_full_disk_costs_no_finished_part(tmp_path, monkeypatch, undisturbed):
    room, fsync = iter(range(3)), os.fsync

    def filling(file):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")
        fsync(file)

    with monkeypatch.context() as patch, pytest.raises(aj.ComputationError, match=r"No space left.*parts are kept"):
        patch.setattr(os, "fsync", filling)
        aj.sweep(workload(600), tmp_path)
    kept = len(pd.read_parquet(tmp_path))
    assert 0 < kept == aj.sweep(workload(600), tmp_path).reused
    same(tmp_path, undisturbed[0])


def test_a_killed_sweep_resumes_to_the_same_result(tmp_path):
    (study := tmp_path / "study.toml").write_text(tomli_w.dumps(workload(2000)))
    out, command = tmp_path / "out", [sys.executable, "-m", "adsorb_jax", "sweep", study, "--out", tmp_path / "out"]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None and len(list(out.glob("*.parquet"))) < 2:
            time.sleep(0.002)
        process.kill()
    before = {path: path.stat().st_mtime_ns for path in out.glob("*.parquet")}
    assert 0 < aj.sweep(study, out).reused < 2000**2
    assert {path: path.stat().st_mtime_ns for path in before} == before
    same(out, swept(study, tmp_path / "whole")[0])


def test_three_devices_give_the_values_of_one_and_their_program_is_cached(tmp_path, undisturbed):
    (study := tmp_path / "study.toml").write_text(tomli_w.dumps(workload(600)))
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "3", "JAX_LOG_COMPILES": "1", "XLA_FLAGS": ""}
    for folder, compiles in (("cold", True), ("warm", False)):
        command = [sys.executable, "-m", "adsorb_jax", "sweep", study, "--out", tmp_path / folder]
        finished = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
        assert ("compilation of jit(_screen_all)" in finished.stderr) == compiles
        pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / folder), undisturbed[0], rtol=1e-12)
    assert len(pd.read_parquet(min((tmp_path / "warm").glob("*.parquet")))) == 3 * 16384


def test_parts_cover_the_gaps_in_whole_chunks():
    parts = list(sweep._Pace(64, 2**19, 4).parts([range(0, 128), range(640, 1000)]))
    assert [each for part in parts for each in part] == [*range(128), *range(640, 1000)]
    assert {part.start % 64 for part in parts} == {0}


def test_the_devices_command(monkeypatch, undisturbed):
    monkeypatch.setenv("ADSORB_JAX_CORES", "7")
    found = document("devices")
    assert [found[key] for key in ("platform", "cores", "precision")] == ["cpu", 7, "float64"]
    assert found["cache"].startswith(os.environ["XDG_CACHE_HOME"])
    assert f"({found['cached_programs']} programs" in run("devices")
    monkeypatch.setenv("ADSORB_JAX_CORES", "many")
    assert "ADSORB_JAX_CORES must be a count" in run("devices", status=2)


FACTORING = """
import adsorb_jax, jax, numpy
from adsorb_jax.execution.chunks import map_chunks

def factor(a):
    step = lambda _, s: s + 1e-3 * sum(jax.numpy.linalg.qr(k * a + s, mode="r")[:, :1, :1] for k in (1, 2))
    return jax.lax.fori_loop(0, 20, step, a[:, :1, :1])

print(len(map_chunks(jax.jit(factor), numpy.random.default_rng(0).random((3072, 240, 5)), 256)))
"""


def test_batched_linear_algebra_on_every_core_does_not_hang():
    environment = {name: each for name, each in os.environ.items() if name != "PJRT_NPROC"}
    finished = subprocess.run([sys.executable, "-c", FACTORING], env=environment, capture_output=True, timeout=120)
    assert finished.stdout.split() == [b"3072"]
