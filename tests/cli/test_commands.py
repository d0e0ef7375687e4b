import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from pytest import approx
from typer.testing import CliRunner

import adsorb_jax as aj
from adsorb_jax.cli.commands import app

COMMAND = str(Path(sys.executable).with_name("adsorb-jax"))


def run(*arguments, status=0):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.stdout if status == 0 else result.stderr


def document(*arguments):
    found = json.loads(run(*arguments, "--json"), parse_constant=pytest.fail)
    assert found["format"] == 1
    return found


def edit(path, old, new):
    path.write_text(path.read_text("utf-8").replace(old, new), "utf-8")


def test_help_imports_no_jax():
    finished = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "adsorb_jax", "--help"], capture_output=True, text=True, check=True
    )
    imported = {line.rpartition("|")[2].strip() for line in finished.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"jax", "numpy", "pint", "pydantic"}
    assert "design" in finished.stdout


def test_one_more_flask_compiles_nothing(tartrazine, tmp_path):
    def design():
        environment = {**os.environ, "XDG_CACHE_HOME": str(tmp_path / "cache"), "JAX_LOG_COMPILES": "1"}
        command = [COMMAND, "design", tartrazine, "--json"]
        finished = subprocess.run(command, capture_output=True, text=True, check=True, env=environment)
        return json.loads(finished.stdout), finished.stderr.count("XLA compilation")

    first, compiled = design()
    assert compiled > 0
    assert design() == (first, 0)
    with (tartrazine.parent / "runs.csv").open("a") as runs:
        runs.write("E5,1,0.0500,50.0,27.18,1.68\n")
    after, compiled = design()
    assert compiled == 0
    assert after["value"] != first["value"]


def test_fit(tartrazine):
    khan = document("fit", tartrazine)["models"]["khan"]
    assert (khan["converged"], khan["dof"], khan["warnings"][0]["code"]) == (True, 13, "poorly_determined")
    assert [khan[key] for key in ("objective", "adequacy", "probability")] == approx([18.526, 0.1385, 0.2048], abs=3e-4)
    k = khan["parameters"]["k"]
    assert (k["value"], k["stderr"], k["unit"]) == (approx(0.506253, 1e-4), approx(0.3298, 1e-3), "L/mg")
    text = run("fit", tartrazine)
    assert "Pooled variance 1.880047" in text
    assert "Rejected: langmuir and jovanovic." in text
    assert "q = q_scale k c / (1 + k c)^n" in text


def test_a_collapsed_fit_prints_no_values(tartrazine):
    edit(tartrazine, '"runs.csv"', '"runs.csv"\nexclude = { condition = "I1" }')
    assert document("fit", tartrazine)["models"]["toth"]["parameters"]["k"]["stderr"] is None
    text = run("fit", tartrazine)
    assert text.count("adequate, collapsed to freundlich") == 4
    assert "e+2" not in text


def test_design(tartrazine):
    found = document("design", tartrazine)
    assert found["runs"][0]["conditions"] == {"c0": approx(27.18, abs=0.01), "mass": 50, "volume": 50}
    assert (found["runs"][0]["weight"], found["efficiency_bound"]) == (1, None)
    text = run("design", tartrazine)
    assert "to tell freundlich from khan\n  c0 = 27.18 mg/L, mass = 50 mg, volume = 50 mL" in text


def test_nothing_to_compute_is_status_1(tartrazine):
    edit(tartrazine, 'kind = "pooled"', 'kind = "known"\nsd = { ce = 0.01 }')
    assert "Every model is rejected" in run("design", tartrazine, status=1)


def test_simulate_and_sweep(tmp_path):
    study = tmp_path / "study.toml"
    study.write_text(
        '[conditions]\nc = 10\n[models."[bold]m"]\nkind = "isotherm"\nisotherm = "henry"\nparameters = { k = 2 }\n'
        "[design.space]\nc = [1, 3]\n"
    )
    assert document("simulate", study)["models"]["[bold]m"]["rows"] == [{"c": 10, "q": 20}]
    assert "[bold]m: q = k c" in run("simulate", study)
    assert "c = 3 mg/L" in run("sweep", study, "--out", tmp_path / "out", "--exact")
    assert document("sweep", study, "--out", tmp_path / "out", "--exact")["reused"] == 2


def test_every_example_is_listed_and_its_studies_load(tmp_path):
    examples = document("example")["examples"]
    assert "tartrazine" in run("example")
    for name in examples:
        assert Path(document("example", name, tmp_path / name)["study"]).is_file()
        for study in (tmp_path / name).glob("*.toml"):
            aj.load_study(study)
    assert "Next 4 runs" in run("design", tmp_path / "first_flasks" / "study.toml")


def test_models():
    assert "batch_equilibrium" in run("models")
    text = run("models", "batch_equilibrium")
    assert all(word in text for word in ("v_over_m", "q = k c^n", "L/mg"))
    assert document("models", "isotherm") == aj.models("isotherm").to_dict()


def test_everything_that_a_fit_can_add_is_printed(tartrazine, tmp_path):
    text = tartrazine.read_text("utf-8")
    tartrazine.write_text(text[: text.index("[models.sips]")], "utf-8")
    flags = ["--profile", "--regions", "--bootstrap", "100", "--diagnostics", "--classical"]
    text = run("fit", tartrazine, *flags)
    for words in (
        "by profile",
        "by bootstrap",
        "likelihood region",
        "Cook's",
        "langmuir vs freundlich",
        "c/q against c",
    ):
        assert words in text
    k = document("fit", tartrazine, *flags)["models"]["freundlich"]["parameters"]["k"]
    assert k["profile_low"] < k["value"] < k["profile_high"]
    (tmp_path / "at.csv").write_text("c0\n27.2982\n")
    assert "1.36157" in run("predict", tartrazine, "--at", tmp_path / "at.csv")
    assert "Leave-one-out" in run("sample", tartrazine, "--out", tmp_path / "draws", "--method", "laplace")
    assert sorted(path.name for path in (tmp_path / "draws").iterdir()) == ["freundlich.nc", "langmuir.nc"]
