import json
import tomllib
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import adsorb_jax as aj
from adsorb_jax.planning.space import Grid
from tests import kober, oracle

WORKLOAD = Path(__file__).parents[2] / "benchmarks" / "workloads" / "isotherm.toml"


def workload(points=150):
    study = tomllib.loads(WORKLOAD.read_text())
    for variable in study["design"]["space"].values():
        variable["points"] = points
    return study


def log_determinant(c0, mass):
    values = np.array([80, 0.02, 0.4])
    slopes = oracle.jacobian(lambda p: oracle.flask("sips", c0, mass / 0.05, q_max=p[0], k=p[1], n=p[2]), values)
    return np.linalg.slogdet(np.outer(slopes, slopes) + np.diag((0.3 * values) ** -2))[1]


@pytest.mark.parametrize(("exact", "tolerance"), [(False, 0.03), (True, 1e-7)])
def test_values_against_scipy(tmp_path, exact, tolerance):
    result = aj.sweep(workload(), tmp_path, exact=exact)
    table = pd.read_parquet(tmp_path)
    assert list(table.columns) == ["c0", "mass", "value", "status"]
    assert len(table.drop_duplicates(["c0", "mass"])) == result.candidates == 150**2
    assert (table.status == "ok").all()
    checked = table[::97]
    assert checked.value.tolist() == approx(list(map(log_determinant, checked.c0, checked.mass)), abs=tolerance)
    best = table.loc[table.value.idxmax()]
    assert (result.best.value, result.best.conditions) == (best.value, {"c0": best.c0, "mass": best.mass})


def test_a_rerun_fills_only_the_gaps(tmp_path):
    first = aj.sweep(workload(), tmp_path)
    whole = pd.read_parquet(tmp_path)
    lost, kept = sorted(tmp_path.glob("*.parquet"))
    lost.unlink()
    before = kept.stat()
    again = aj.sweep(workload(), tmp_path)
    assert (kept.stat().st_ino, kept.stat().st_mtime_ns) == (before.st_ino, before.st_mtime_ns)
    assert (again.reused, again.best, again.statuses) == (len(pd.read_parquet(kept)), first.best, first.statuses)
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path), whole)


def test_a_folder_of_anything_else_is_left_alone(tmp_path):
    aj.sweep(workload(3), tmp_path / "out")
    before = {path: path.read_bytes() for path in (tmp_path / "out").iterdir()}
    for study, folder, exact in [(workload(4), "out", False), (workload(3), "out", True), (workload(3), "", False)]:
        with pytest.raises(aj.InputError, match="Name a new"):
            aj.sweep(study, tmp_path / folder, exact=exact)
    assert {path: path.read_bytes() for path in (tmp_path / "out").iterdir()} == before
    manifest = tmp_path / "out" / "_manifest.json"
    manifest.write_text(json.dumps({**json.loads(manifest.read_text()), "format": 2}))
    with pytest.raises(aj.InputError, match="format 2"):
        aj.sweep(workload(3), tmp_path / "out")


def test_a_folder_is_not_resumed_after_the_code_or_a_row_of_units_changed(tmp_path):
    def swept(power, unit):
        (tmp_path / "law.py").write_text(f"def law(x, k):\n    return k * x**{power}\n")
        (tmp_path / "runs.csv").write_text(f"x,y\n(m),({unit})\n1,2\n2,4.1\n3,6\n")
        model = {"kind": "python", "function": f"{tmp_path / 'law.py'}:law", "parameters": {"k": 1}}
        study = {"data": {"file": str(tmp_path / "runs.csv")}, "models": {"m": model}, "design": {"space": {"x": [1]}}}
        return aj.sweep(aj.load_study(study, allow_python=True), tmp_path / "out")

    assert [swept(1, "g").reused for _ in range(2)] == [0, 1]
    for change in [(1.1, "g"), (1, "mg")]:
        with pytest.raises(aj.InputError, match="another study"):
            swept(*change)


def test_a_variable_cannot_take_the_name_of_the_score(tmp_path):
    model = {"kind": "formula", "responses": {"y": "k*value"}, "parameters": {"k": 1}}
    with pytest.raises(aj.InputError, match=r"design\.space\.value: a sweep has a column of that name"):
        aj.sweep({"models": {"m": model}, "design": {"space": {"value": [1, 2]}}}, tmp_path)


def test_a_failed_candidate_neither_stops_the_sweep_nor_wins_it(tmp_path):
    parameters = {name: {"value": value, "sd": value} for name, value in oracle.TYPICAL["bet"].items()}
    study = {
        "models": {"m": {"kind": "isotherm", "isotherm": "bet", "parameters": parameters}},
        "design": {"space": {"c": [10, 900, 1100]}},
    }
    result = aj.sweep(study, tmp_path)
    table = pd.read_parquet(tmp_path)
    assert table.status.tolist() == ["ok", "ok", "out_of_range"]
    assert np.isnan(table.value[2])
    assert result.best.conditions == aj.design(study).runs[0].conditions == {"c": 900}
    assert [each.code for each in result.warnings] == ["candidates_failed"]


def test_a_discrimination_sweep_names_the_best_pair(tmp_path):
    study = kober.study("C", rivals=["freundlich", "temkin", "khan"], space={"c0": [24.9, 27.2982, 1000]})
    result = aj.sweep(study, tmp_path)
    assert (result.best.pair, result.best.value) == (["freundlich", "khan"], approx(1.63216, abs=1e-3))
    assert pd.read_parquet(tmp_path).pair[1] == "freundlich vs khan"
    assert aj.sweep(study, tmp_path).best == result.best


def test_the_scorer_works_under_jit_vmap_and_grad():
    score = aj.scorer(workload())
    masses = np.array([0.02, 0.3])
    values = jax.jit(jax.vmap(lambda mass: score(c0=200.0, mass=mass)))(masses)
    assert values.tolist() == approx([log_determinant(200, mass) for mass in masses], abs=1e-7)
    slope = jax.jit(jax.grad(lambda c0: score(c0=c0, mass=0.3)))(200.0)
    assert slope == approx((log_determinant(200.1, 0.3) - log_determinant(199.9, 0.3)) / 0.2, rel=1e-5)


@given(shape=st.lists(st.integers(1, 5), min_size=1, max_size=4), data=st.data())
def test_any_stretch_of_a_grid_matches_the_whole(shape, data):
    grid = Grid(tuple({f"x{axis}": np.arange(float(size))} for axis, size in enumerate(shape)))
    start = data.draw(st.integers(0, grid.size - 1))
    stretch = range(start, data.draw(st.integers(start + 1, grid.size)))
    assert np.array_equal(list(grid.columns(stretch).values()), np.unravel_index(stretch, shape))
