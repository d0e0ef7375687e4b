"""A table with no study file."""

import tomllib

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import optimize

import adsorb_jax as aj
from adsorb_jax.data.recognition.headers import meaning_of
from adsorb_jax.study.loading import contents_of

C = np.array([2.0, 5, 10, 20, 40, 80, 160])
Q = np.round(50 * 0.1 * C / (1 + 0.1 * C) + [0.3, -0.4, 0.2, 0.5, -0.6, 0.1, 0.2], 2)
(Q_MAX, K), _ = optimize.curve_fit(lambda c, a, k: a * k * c / (1 + k * c), C, Q, [50, 0.1], xtol=1e-13, ftol=1e-13)


def lines(*columns, between=","):
    return "".join(between.join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


def load(tmp_path, content, **options):
    (tmp_path / "lab.csv").write_text(content, "utf-8")
    return aj.load_table(tmp_path / "lab.csv", **options)


def drafted(tmp_path, content, **options):
    load(tmp_path, content, write_study=tmp_path / "study.toml", **options)
    return tomllib.loads((tmp_path / "study.toml").read_text("utf-8"))


def langmuir(study):
    return aj.fit(study).models["langmuir"].parameters


@pytest.mark.parametrize(
    ("header", "quantity", "unit"),
    [
        ("Ce (mg/L)", "ce", "mg/L"),
        ("Ce_mg_L", "ce", "mg/L"),
        ("Cₑ / mg L⁻¹", "ce", "mg/L"),
        ("Concentração de equilíbrio (mg.L-1)", "ce", "mg/L"),
        ("Equilibrium concentration [mmol/L]", "ce", "mmol/L"),
        ("Ce （mg/L）", "ce", "mg/L"),
        ("C0", "c0", None),
        ("Concentração inicial (mg/L)", "c0", "mg/L"),
        ("qe exp (mg g-1)", "qe", "mg/g"),
        ("q(t), mg/g", "qt", "mg/g"),
        ("Tempo (h)", "time", "h"),
        ("t_min", "time", "min"),
        ("Massa de adsorvente (mg)", "mass", "mg"),
        ("V (mL)", "volume", "mL"),
        ("Pressão (kPa)", "p", "kPa"),
        ("P/P0", "relative_p", None),
        ("Loading(mmol/g)", "q", "mmol/g"),
    ],
)
def test_the_usual_headers(header, quantity, unit):
    assert meaning_of(header)[:2] == (quantity, unit)


@pytest.mark.parametrize(
    "header",
    ["T", "T (K)", "pH", "p0", "ln Ce", "t^0.5", "1/qe", "Ce/qe (g/L)", "qe calc (mg/g)", "Removal (%)", "qe sd"],
)
def test_headers_that_are_not_measurements_to_fit(header):
    assert meaning_of(header) is None


@pytest.mark.parametrize(
    "content",
    [
        "Ce (mg/L),qe (mg/g)\n" + lines(C, Q),
        "qe (mg/g),ln Ce,Ce (mg/L),Ce/qe\n" + lines(Q, np.log(C), C, C / Q),
        "Isoterma, 25 °C\n\nCe;qe\n(mg/L);(mg/g)\n" + lines(C, Q, between=";").replace(".", ",") + "\nObs.: pH 7\n",
        "Ce (mg/L)   qe (mg/g)\n" + lines(C, Q, between="   "),
        "Ce (mg/L),qe 1 (mg/g),qe 2 (mg/g),qe (mg/g)\n" + lines(C, Q + 0.25, Q - 0.25, Q),
        "Ce (mg/L),qe (mg/g),\n,R1,R2\n" + lines(C, Q + 0.25, Q - 0.25),
        "Ce (mg/L),,qe (mg/gr),\n1,2,1,2\n" + lines(C, C, Q + 0.25, Q - 0.25),
        "Ce (mg/L),qe (mg/g),\n,Mean,SD\n" + lines(C, Q, 0.03 * Q),
        "Amostra,Carvão\nCe (mg/L),qe (mg/g)\n" + lines(C, Q),
        "Conc (mg/L),Abs\n1,0.1\n2,0.2\n3,0.3\n\nCe (mg/L),qe (mg/g)\n" + lines(C, Q),
    ],
)
def test_one_isotherm_laid_out_in_many_ways(tmp_path, content):
    found = langmuir(load(tmp_path, content, models=["langmuir"]))
    assert [(each.value, each.unit) for each in found.values()] == [(approx(Q_MAX), "mg/g"), (approx(K), "L/mg")]


def test_with_no_header_the_columns_are_named_by_number_and_nothing_has_a_unit(tmp_path):
    with pytest.raises(aj.InputError, match="--column c="):
        load(tmp_path, lines(C, Q))
    found = langmuir(load(tmp_path, lines(C, Q), columns={"c": 1, "q": "2"}, models=["langmuir"]))
    assert [(each.value, each.unit) for each in found.values()] == [(approx(Q_MAX), ""), (approx(K), "")]


def test_a_frame_is_a_table():
    frame = pd.DataFrame({"Ce (mg/L)": C, "qe (mg/g)": Q}).iloc[::-1]
    assert langmuir(aj.load_table(frame, models="langmuir"))["q_max"].value == approx(Q_MAX)


def test_flasks_are_fitted_in_ce_and_the_written_study_gives_the_same_fit_and_a_design(tmp_path):
    c0 = C + Q * 0.1 / 0.05
    content = "C0 (mg/L),Ce (mg/L),V (mL),m (g),qe (mg/g)\n" + lines(c0, C, [50] * 7, [0.1] * 7, Q)
    result = aj.fit(load(tmp_path, content, models=["langmuir"], write_study=tmp_path / "study.toml"))

    def ce(start, q_max, k):
        b = 1 + 2 * q_max * k - k * start
        return (np.sqrt(b**2 + 4 * k * start) - b) / (2 * k)

    expected, _ = optimize.curve_fit(ce, c0, C, [50, 0.1], xtol=1e-13, ftol=1e-13)
    assert [each.value for each in result.models["langmuir"].parameters.values()] == approx(expected, rel=1e-5)
    assert any("Ce is the response" in each for each in result.assumptions)
    assert aj.fit(tmp_path / "study.toml").models == result.models
    assert min(c0) * 0.99 <= aj.design(tmp_path / "study.toml").runs[0].conditions["c0"] <= max(c0) * 1.01


def test_a_study_that_was_edited_is_not_overwritten(tmp_path):
    (tmp_path / "study.toml").write_text("# mine")
    with pytest.raises(aj.InputError, match="already exists"):
        drafted(tmp_path, "Ce,qe\n" + lines(C, Q))
    assert (tmp_path / "study.toml").read_text() == "# mine"


def test_uptake_is_worked_out_from_the_bath(tmp_path):
    time = np.array([0.0, 5, 10, 20, 40, 80])
    q = 20 * (1 - np.exp(-0.05 * time))
    content = "tempo (min),Ct (mg/L)\n" + lines(time, 100 - q * 0.1 / 0.05)
    study = load(tmp_path, content, conditions={"volume": "50 mL", "mass": "100 mg"}, models=["pseudo_first_order"])
    found = aj.fit(study).models["pseudo_first_order"].parameters
    assert [(each.value, each.unit) for each in found.values()] == [(approx(20), "mg/g"), (approx(0.05), "1/min")]


def test_only_the_models_that_the_data_can_judge_are_fitted(tmp_path):
    assert list(drafted(tmp_path, "Ce,qe\n" + lines([0, *C[:4]], [0, *Q[:4]]))["models"]) == [
        "henry",
        "langmuir",
        "freundlich",
        "jovanovic",
    ]


def test_several_curves_in_one_table_are_pointed_out(tmp_path):
    content = "pH,Ce,qe\n" + lines([4] * 7 + [7] * 7, [*C, *C], [*Q, *2 * Q])
    (caution,) = contents_of(load(tmp_path, content)).cautions
    assert '--by "pH"' in caution.message
    fits = aj.fit(load(tmp_path, content, by="pH", models=["langmuir"])).models.values()
    assert [each.parameters["q_max"].value for each in fits] == approx([Q_MAX, 2 * Q_MAX])


def test_columns_that_differ_steadily_and_a_flask_that_gained_are_pointed_out(tmp_path):
    content = "C0,Ce A,Ce B,dose (g/L)\n" + lines(1.9 * C + 1, C, 2 * C, [1] * 7)
    unlike, gained = contents_of(load(tmp_path, content)).cautions
    assert "differ steadily, by 67 %" in unlike.message
    assert "row 5, 6, 7, 8" in gained.message


def test_one_of_two_tables_is_chosen_by_its_rows_and_the_written_study_keeps_to_them(tmp_path):
    content = "Ce,qe\n" + lines(C, 2 * Q) + "\nCe,qe\n" + lines(C, Q)
    with pytest.raises(aj.InputError, match="begin by row 10"):
        load(tmp_path, content)
    load(tmp_path, content, rows="10-17", models=["langmuir"], write_study=tmp_path / "study.toml")
    assert langmuir(tmp_path / "study.toml")["q_max"].value == approx(Q_MAX)


def test_inputs_written_once_hold_for_every_flask(tmp_path):
    content = "C0,Ce,V (mL),Adsorbent dose (gr)\n" + lines(C + 2 * Q, C, [50, *[""] * 6], [0.1, *[""] * 6])
    assert drafted(tmp_path, content)["conditions"] == {"volume": "50.0 mL", "mass": "0.1 g"}


def test_text_given_from_python_has_a_decimal_point():
    study = {"models": {"m": {"kind": "isotherm", "isotherm": "henry"}}}
    found = aj.fit(aj.load_study(study, data={"c": ["1,500", "2,500", "3,000"], "q": ["1.500", "2.500", "3.000"]}))
    assert found.models["m"].parameters["k"].value == approx(1e-3)


def test_every_row_left_out_is_listed(tmp_path):
    rows = lines(C, Q).splitlines()
    content = "\n".join(["Ce,qe", *rows[:3], "after lunch,", "30,", *rows[3:]])
    result = aj.fit(load(tmp_path, content, models=["langmuir"]))
    assert [each.message.rpartition(": ")[2] for each in result.warnings] == ["5 ('after lunch').", "6."]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("Ce,qe\n1,2\n2,<LOD\n3,4\n", {}, "row 3, column 'qe': '<LOD' is not a number"),
        ('Ce,qe\n"1,234",2\n5,3\n7,4\n', {}, "'1,234' could be 1.234 or 1234.*--decimal"),
        ("Ce (mg/L),Ce (mmol/L),qe\n1,2,3\n", {}, r"any of 'Ce \(mg/L\)'.*'Ce \(mmol/L\)'.*--column"),
        ("C0,Ce,V (mL),m (g)\n10,2,50 mg,0.1\n20,5,50 mg,0.1\n", {}, "row 2, .*'50 mg' is not a number"),
        ("C0,Ce\n10,2\n20,5\n", {"conditions": {"volume": 50, "mass": 0.1}}, "50 L is no flask's volume"),
        ("C0 (mg/L),Ce (ugl),dose\n10,2,1\n20,5,1\n", {}, r"the unit of 'Ce \(ugl\)' is not known"),
        ("Conc (mg/L),Left (mg/L),q\n10,2,1\n20,5,2\n", {}, r"any of 'Conc \(mg/L\)'.*'Left \(mg/L\)'"),
        (",Measured,Langmuir\nCe,qe,qe\n1,2,2.1\n2,3,2.9\n", {}, "q could be any of"),
        ("Time (min),Signal\n1,0.2\n2,0.3\n", {}, "does not say what 'Signal' holds"),
        ("Run,Ce,qe\n1,1,2\n2,4,3\nSlope,1,2.5\n", {}, "row 4, column 'Run': 'Slope' looks like a summary"),
        ("Ce,qe\n1,2\n2,3\n\nLinearised\n1,0.5\n2,0.67\n", {}, "another table.*row 6.*--rows 1-3"),
        ("Ce,qe\nA\n1,2\n2,3\nB\n1,4\n2,6\n", {}, "another table.*row 6"),
        ("t,Ct,m (g),V (L)\n0,9,1,1\n5,7,,1\n9,6,1,1\n", {}, r"row 3, column 'm \(g\)': the cell is empty"),
        ("Ce,qe\n1,2\n", {"rows": "5"}, "--rows: '5' must be the first and last row"),
        ("C0,Ce\n10,2\n20,5\n", {}, '--condition "volume=50 mL" --condition "mass=0.1 g"'),
        ("C0,Ce,V,m\n10,2,50,0.1\n20,5,50,0.1\n", {}, "'V' has no unit, and 50 L is no flask's volume"),
        ("Ce,qe\n1,2\n", {"models": ["langmiur"]}, "Did you mean 'langmuir'"),
        ("Ce,qe,pH\n1,2,7\n", {"where": {"pH": "4"}}, "no row .* has '4' under 'pH'"),
        ("Ce,qe\n1,2\n", {"columns": {"c": "Conc"}}, "no column 'Conc'"),
        ("Ce,qe\n1,2\n", {"sheet": "a"}, "not a workbook"),
    ],
)
def test_what_is_in_doubt_is_refused_with_the_option_that_settles_it(tmp_path, content, options, message):
    with pytest.raises(aj.InputError, match=message):
        aj.fit(load(tmp_path, content, **options))
