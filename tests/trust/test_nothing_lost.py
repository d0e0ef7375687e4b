"""Outputs that would replace something, and the streams and folders that commands write to."""

import os
import subprocess
import sys

import pytest
from pytest import approx
from typer.testing import CliRunner

import adsorb_jax as aj
from adsorb_jax.cli.commands import app
from adsorb_jax.execution.store import locked
from adsorb_jax.model import units

TABLE = "Ce (µg/L),qe (µg/g)\n2,8.9\n5,16.2\n10,24.6\n40,40.6\n80,44.1\n150,46.5\n"
STUDY = {
    "models": {"m": {"kind": "isotherm", "isotherm": "langmuir"}},
    "design": {"space": {"c": {"min": 1, "max": 100}}},
}


@pytest.fixture
def table(tmp_path):
    (tmp_path / "first.csv").write_text(TABLE, "utf-8")
    return tmp_path / "first.csv"


def fit(table, *more):
    return CliRunner().invoke(app, ["fit", str(table), "--model", "langmuir", *map(str, more)])


@pytest.mark.parametrize("name", ["out.csv", "out.json", "out.xlsx", "out.html"])
def test_only_an_empty_file_or_our_own_is_replaced(table, name, monkeypatch):
    monkeypatch.setenv("ADSORB_JAX_NO_CACHE", "1")
    path, flag = table.with_name(name), "--report" if name.endswith("html") else "--save"
    path.write_text(TABLE, "utf-8")
    refused = fit(table, flag, path)
    assert (refused.exit_code, refused.stdout, path.read_text("utf-8")) == (
        2,
        "",
        TABLE,
    ) and "--force" in refused.stderr
    assert fit(table, flag, path, "--force").exit_code == fit(table, flag, path).exit_code == 0
    path.write_bytes(b"")
    assert fit(table, flag, path).exit_code == 0 and path.stat().st_size


def test_an_output_with_a_column_added_is_the_user_s_and_a_link_and_a_mode_are_kept(table):
    path, link = table.with_name("out.csv"), table.with_name("link.csv")
    result = aj.fit(aj.load_table(table, models=["langmuir"]))
    result.save(path)
    path.chmod(0o600)
    link.symlink_to(path)
    result.save(link)
    assert link.is_symlink() and path.stat().st_mode & 0o777 == 0o600
    path.write_text(path.read_text("utf-8").replace("\n", ",mine\n"), "utf-8")
    assert "has been changed" in fit(table, "--save", path).stderr


def test_a_table_that_looks_like_data_is_known_again(table):
    study = {"conditions": {"c": 1}, "models": {"m": STUDY["models"]["m"] | {"parameters": {"q_max": 2, "k": 1}}}}
    aj.simulate(study).save(table.with_name("rows.csv"))
    assert fit(table, "--save", table.with_name("rows.csv")).exit_code == 0


def test_a_second_sweep_is_refused_and_no_lock_is_left(tmp_path):
    study, out = aj.load_study(STUDY, data={"c": [2, 10, 40, 150], "q": [8.9, 24.1, 40.6, 46.5]}), tmp_path / "out"
    with locked(out), pytest.raises(aj.InputError, match="Another sweep"):
        aj.sweep(study, out)
    assert aj.sweep(study, out).candidates == 101 and not list(out.glob(".*"))


def test_a_legacy_code_page_and_a_home_that_cannot_be_written(table):
    study, blocked = table.with_name("study.toml"), str(table / "home")
    aj.load_table(table, models=["langmuir"], write_study=study)
    environment = os.environ | {"PYTHONIOENCODING": "ascii", "HOME": blocked, "XDG_CACHE_HOME": blocked}
    line = [sys.executable, "-m", "adsorb_jax", "sample", study, "--method", "laplace", "--out", table.with_name("out")]
    done = subprocess.run(line, env=environment, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    assert "ug/g" in done.stdout and "?" not in done.stdout


@pytest.mark.parametrize(
    ("source", "target", "factor"),
    [
        ("rpm", "1/min", 1),
        ("rad/s", "rpm", 9.549297),
        ("g/mg.min", "g/(mg*h)", 60),
        ("g/mg·min", "g/(mg*h)", 60),
        ("L/mol s", "L/(mol*min)", 60),
        ("J/mol K", "kJ/(mol*K)", 1e-3),
        ("mg/g min-1", "mg/(g*h)", 60),
        ("mg/L*min", "mg*s/L", 60),
        ("Torr", "Pa", 133.32237),
        ("ppb", "ppm", 1e-3),
        ("wt%", "mg/g", 10),
        ("meq/g", "eq/kg", 1),
        ("ºC", "K", 1),
        ("cm3(STP)/g", "L/kg", 1),
    ],
)
def test_units_as_chemists_write_them_in_studies_and_in_headers(source, target, factor):
    assert [units.conversion(each, target).scale for each in (source, units.as_written(source))] == approx([factor] * 2)


def test_a_standard_volume_of_gas_is_an_amount():
    assert units.conversion("cm3(STP)/g", "mmol/g").scale == approx(1 / 22.414, rel=1e-5)
