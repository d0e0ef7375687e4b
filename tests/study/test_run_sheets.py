"""A proposal written out, filled in as a chemist would, and read back."""

import csv

import numpy as np
import pytest
from pytest import approx

import adsorb_jax as aj
from tests import oracle
from tests.designs import codes, formula


def fill(path, measure, delimiter=","):
    rows = list(csv.DictReader(path.read_text("utf-8-sig").splitlines(), delimiter=delimiter))
    for row in rows:
        row |= measure(row) if row["planned_run"] else {}
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, rows[0], delimiter=delimiter)
        writer.writeheader()
        writer.writerows(rows)
    return [row for row in rows if row["planned_run"]]


def test_first_flasks_come_back_in_the_units_that_they_were_planned_in(tmp_path):
    model = {"kind": "batch_equilibrium", "isotherm": "langmuir", "parameters": {"q_max": 2, "k": 3}}
    space = {"c0": {"min": "0.1 mmol/L", "max": "4 mmol/L"}, "mass": ["20 mg", "80 mg"]}
    design = {"runs": "continuous", "round_to": 4, "replicates": 2, "space": space}
    study, sheet = {"conditions": {"volume": "50 mL"}, "models": {"m": model}, "design": design}, tmp_path / "first.csv"
    aj.design(study, run_sheet=sheet)
    assert sheet.read_text().splitlines()[0] == "planned_run,c0 (mmol/L),mass (mg),volume (mL),ce (mmol/L)"

    def measure(row):
        ce = oracle.flask("langmuir", float(row["c0 (mmol/L)"]), float(row["mass (mg)"]) / 51, q_max=2.2, k=2.5)
        return {"volume (mL)": 51, "ce (mmol/L)": ce}

    assert len(fill(sheet, measure)) == 8
    fitted = aj.fit(study | {"data": {"file": sheet}})
    assert [each.value for each in fitted.models["m"].parameters.values()] == approx([2.2, 2.5])
    assert codes(fitted) == []
    with pytest.raises(aj.InputError, match="already exists"):
        aj.design(study, run_sheet=sheet)


def test_two_rounds_of_the_example_join_its_data(tartrazine):
    text, name = tartrazine.read_text().replace("z = 0", "z = 0\nreplicates = 2"), "runs.csv"
    for round_, (expected, labels) in enumerate([(18, {"planned 1"}), (20, {"planned 1", "planned 2"})]):
        tartrazine.write_text(text.replace('file = "runs.csv"', f'file = "{name}"'))
        name = f"round{round_}.csv"
        (run,) = aj.design(tartrazine, run_sheet=tartrazine.parent / name).runs
        ce = np.mean([each["ce"] for each in run.predictions.values()])
        rows = fill(
            tartrazine.parent / name, lambda row, ce=ce: {"ce_mg_l": row["ce_mg_l"] or ce + int(row["planned_run"]) % 2}
        )
        assert {row["condition"] for row in rows} == labels
        assert [float(rows[-1][key]) for key in ("c0_mg_l", "mass_g", "volume_ml")] == approx(
            [run.conditions["c0"], 0.05, 50], rel=1e-5
        )
        tartrazine.write_text(text.replace('file = "runs.csv"', f'file = "{name}"'))
        assert aj.fit(tartrazine).models["khan"].dof == expected - 3


def test_a_sheet_keeps_decimal_commas_filters_and_rows_left_out_and_adds_what_now_varies(tmp_path):
    (tmp_path / "old.csv").write_text("day;time;y\n1;0,5;1,56\n1;1,5;0,94\n1;3;0,45\n2;1;9,9\n")
    model = {"kind": "ode", "initial": {"y": "load"}, "rates": {"y": "-k*y"}, "parameters": {"k": 0.4}}
    study = {
        "data": {"file": tmp_path / "old.csv", "where": {"day": 1}},
        "conditions": {"load": 2, "time": [1.5, 2.5]},
        "models": {"m": model},
        "design": {"space": {"load": [1, 2.5]}},
    }
    aj.design(study, run_sheet=tmp_path / "new.csv")
    lines = (tmp_path / "new.csv").read_text().splitlines()
    assert (lines[0], lines[-3:]) == ("day;time;y;planned_run;load", ["2;1;9,9;;2", "1;1,5;;1;2,5", "1;2,5;;1;2,5"])
    fill(tmp_path / "new.csv", lambda row: {"y": {"1,5": "1,18", "2,5": "0,72"}[row["time"]]}, ";")
    fitted = aj.fit(study | {"data": {"file": tmp_path / "new.csv", "where": {"day": 1}}}).models["m"]
    assert (fitted.dof, fitted.parameters["k"].value) == (4, approx(0.5, abs=0.005))


def test_an_input_that_a_formula_gives_is_left_to_fill_in(tmp_path):
    study = {
        "data": {"columns": {"x": {"formula": "2*u"}}},
        "models": {"m": formula("a*x", a=1)},
        "design": {"space": {"x": [4]}},
    }
    result = aj.design(aj.load_study(study, data={"u": [1, 2], "y": [2.1, 3.9]}), run_sheet=tmp_path / "new.csv")
    assert codes(result) == ["run_sheet_incomplete"]
    assert (tmp_path / "new.csv").read_text().splitlines()[-1] == ",,1,x = 4"
