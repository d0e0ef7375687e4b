import csv
import json
import os
import shutil
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from pytest import approx

import adsorb_jax as aj

STORED = Path(__file__).parents[1] / "stored" / "format_1"
KINDS = {
    "fit": aj.FitResult,
    "design": aj.DesignResult,
    "simulate": aj.SimulationResult,
    "predict": aj.PredictionResult,
    "sweep": aj.SweepResult,
    "sample": aj.SampleResult,
}


def holds(new, old):
    """Later releases may add keys."""
    if isinstance(old, dict):
        return all(key in new and holds(new[key], each) for key, each in old.items())
    return len(new) == len(old) and all(map(holds, new, old)) if isinstance(old, list) else new == old


@pytest.mark.parametrize("verb", KINDS)
def test_a_result_of_the_first_release_opens_whole_and_saves_again(verb, tmp_path):
    result = aj.load_result(STORED / f"{verb}.json")
    assert type(result) is KINDS[verb]
    assert holds(result.to_dict(), json.loads((STORED / f"{verb}.json").read_text("utf-8")))
    for name in ("again.json", "again.xlsx", "again.csv"):
        result.save(tmp_path / name)
    assert aj.load_result(tmp_path / "again.json") == result
    assert openpyxl.load_workbook(tmp_path / "again.xlsx").sheetnames == list(result.to_tables())
    assert len(pd.read_csv(tmp_path / "again.csv")) == len(next(iter(result.to_tables().values())))


def test_a_study_and_a_sweep_of_the_first_release_still_work(tmp_path):
    folder = Path(shutil.copytree(STORED, tmp_path / "stored"))
    study, before = aj.load_study(folder / "study.toml"), aj.load_result(folder / "design.json")
    assert aj.design(study).runs[0].conditions == approx(before.runs[0].conditions, rel=1e-4)
    resumed = aj.sweep(study, folder / "sweep")
    assert (resumed.reused, resumed.best) == (20, aj.load_result(folder / "sweep.json").best)


def test_a_study_pasted_from_a_web_page_is_read(tmp_path):
    path = Path(shutil.copytree(STORED, tmp_path / "stored")) / "study.toml"
    path.write_text(path.read_text().replace(" ", "\u00a0"), "utf-8")
    assert aj.simulate(path) == aj.simulate(STORED / "study.toml")


def test_a_fit_with_every_extra_comes_back_equal(tmp_path):
    result = aj.fit(STORED / "study.toml", profile=True, regions=True, diagnostics=True, classical=True)
    result.save(tmp_path / "fit.json")
    assert aj.load_result(tmp_path / "fit.json") == result


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": 2}, "is of format 2, and this version reads format 1. Upgrade"),
        ({"novelty": 1}, "'novelty' is not a key that this version knows"),
        ({"value": "high"}, "'value' cannot be \"high\""),
        ({"format": None}, "is not a result"),
    ],
)
def test_what_cannot_be_read_whole_is_refused(tmp_path, change, message):
    (tmp_path / "it.json").write_text(json.dumps(json.loads((STORED / "design.json").read_text()) | change))
    with pytest.raises(aj.InputError, match=message):
        aj.load_result(tmp_path / "it.json")


def test_a_failed_save_leaves_the_file_as_it_was(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    (tmp_path / "fit.json").write_text("before")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(aj.InputError, match="No space left"):
        aj.load_result(STORED / "fit.json").save(tmp_path / "fit.json")
    assert [each.read_text() for each in tmp_path.iterdir()] == ["before"]


def test_a_label_stays_text_in_sheets_and_notebooks(tmp_path):
    label = '=HYPERLINK("<b>x")'
    (tmp_path / "fit.json").write_text((STORED / "fit.json").read_text().replace('"langmuir"', json.dumps(label)))
    result = aj.load_result(tmp_path / "fit.json")
    result.save(tmp_path / "fit.xlsx")
    result.save(tmp_path / "fit.csv")
    sheet = openpyxl.load_workbook(tmp_path / "fit.xlsx")["parameters"]
    assert (sheet["A2"].value, sheet["A2"].data_type) == (label, "s")
    assert sheet["C2"].value == approx(result.models[label].parameters["q_max"].value)
    assert list(csv.reader((tmp_path / "fit.csv").read_text().splitlines()))[1][0] == f"'{label}"
    assert "&lt;b&gt;" in result._repr_html_()
    assert "<b>" not in result._repr_html_()
