"""One set of numbers, laid out as laboratories lay them out."""

import datetime
import json
import re
import shlex

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import adsorb_jax as aj
from adsorb_jax.data import instruments
from adsorb_jax.data.recognition.headers import meaning_of
from tests.cli.test_commands import document, run
from tests.data.test_workbooks import xlsx
from tests.tables.lab import TIME, C, both_ways, by_scipy, flask, langmuir, lines, load, noisy, ours, said, second_order

CURVES = [noisy(second_order(TIME, q_e, 0.004), turn=turn) for turn, q_e in enumerate((10, 20, 40))]
FITS = [by_scipy(second_order, TIME, q, [20, 0.004])[0] for q in CURVES]
Q = noisy(langmuir(C, 50, 0.1))
LANGMUIR = by_scipy(langmuir, C, Q, [50, 0.1])[0]
PSO, ONE = {"models": ["pseudo_second_order"]}, {"models": ["langmuir"]}
LEVELS = ["25 mg/L", "50 mg/L", "100 mg/L"]
BLOCKS = lines(*(each for q in CURVES for each in (TIME, q)))


def values(result):
    return {model.group: ours(model)[0] for model in result.models.values() if not model.across_groups}


@pytest.mark.parametrize(
    ("content", "labels"),
    [
        ("Time (min),qt 25 mg/L,qt 50 mg/L,qt 100 mg/L\n" + lines(TIME, *CURVES), LEVELS),
        ("t (min),qt (C0=25 mg/L),qt (C0=50 mg/L),qt (C0=100 mg/L)\n" + lines(TIME, *CURVES), LEVELS),
        ("Time (min),qt (mg/g),,\n,25 mg/L,50 mg/L,100 mg/L\n" + lines(TIME, *CURVES), LEVELS),
        ("Time (min),qt (mg/g),,\n,5,10,20\n" + lines(TIME, *CURVES), ["5", "10", "20"]),
        (",qt (mg/g),,\nt (min),pH 3,pH 5,pH 7\n" + lines(TIME, *CURVES), ["pH 3", "pH 5", "pH 7"]),
        ("Time (min),qt coal (mg/g),qt clay (mg/g),qt ash (mg/g)\n" + lines(TIME, *CURVES), ["coal", "clay", "ash"]),
        ("coal,,clay,,ash,\n" + "t (min),qt," * 2 + "t (min),qt\n" + BLOCKS, ["coal", "clay", "ash"]),
        (
            "t (min),Ct 25 mg/L,Ct 50 mg/L,Ct 100 mg/L,Dose (g/L)\n"
            + lines(TIME, *(c0 - 2 * q for c0, q in zip((25, 50, 100), CURVES, strict=True)), [2] * 8),
            LEVELS,
        ),
        (
            "C0 (mg/L),t (min),qt\n"
            + lines([c0 if t == 5 else "" for c0 in (25, 50, 99) for t in TIME], [*TIME] * 3, np.concatenate(CURVES)),
            ["25", "50", "99"],
        ),
    ],
)
def test_three_curves(tmp_path, content, labels):
    found = values(both_ways(tmp_path, content, **PSO))
    assert found == {label: approx(each, rel=1e-5) for label, each in zip(labels, FITS, strict=True)}


def test_several_columns_make_groups_and_one_that_is_left_over_is_named(tmp_path):
    content = "Site,Lot,t (min),qt\n" + lines(
        [*"a" * 16, *"b" * 8], [*"x" * 8, *"y" * 8, *"x" * 8], [*TIME] * 3, np.concatenate(CURVES)
    )
    found = values(both_ways(tmp_path, content, by=["Site", "Lot"], **PSO))
    assert found == {label: approx(e, rel=1e-5) for label, e in zip(["a, x", "a, y", "b, x"], FITS, strict=True)}
    assert '--by "Site" --by "Lot"' in said(aj.fit(load(tmp_path, content, by="Site", **PSO)), "series_mixed")
    named = content.replace("Site,Lot", "Soil,Treatment")
    assert list(values(aj.fit(load(tmp_path, named, **PSO)))) == list(found)
    assert list(values(aj.fit(load(tmp_path, named, by="none", **PSO)))) == [None]
    varied = aj.fit(load(tmp_path, "t (min),qt,Speed\n" + lines(TIME, CURVES[0], [3, 9, 4, 1, 7, 5, 8, 2]), **PSO))
    assert "'Speed'" in said(varied, "column_ignored")


@pytest.mark.parametrize("header", ["Sample", "Run"])
def test_a_counter_is_named_if_its_curves_are_no_replicates(tmp_path, header):
    for second, is_named in ((CURVES[1], True), (noisy(CURVES[0], turn=5), False)):
        content = f"{header},t (min),qt\n" + lines([1] * 8 + [2] * 8, [*TIME] * 2, [*CURVES[0], *second])
        assert (f'--by "{header}"' in said(aj.fit(load(tmp_path, content, **PSO)), "series_mixed")) == is_named


def test_a_run_sheet_of_curves_side_by_side_is_read_back(tmp_path):
    content = "Time (min),qt 25 mg/L,qt 50 mg/L\n" + lines(TIME, *CURVES[:2])
    before, study = values(both_ways(tmp_path, content, **PSO)), tmp_path / "study.toml"
    study.write_text(study.read_text() + '[design]\ngroup = "50 mg/L"\n')
    time = aj.design(study, run_sheet=tmp_path / "next.csv").runs[0].conditions["time"]
    sheet = (tmp_path / "next.csv").read_text()
    (tmp_path / "lab.csv").write_text(sheet.replace(",,50 mg/L", f",{second_order(time, *FITS[1])},50 mg/L"))
    after = aj.fit(study)
    assert values(after) == {group: approx(each, rel=1e-4) for group, each in before.items()}
    assert [each.dof for each in after.models.values()] == [6, 7]


def test_a_small_group_has_the_models_that_it_would_have_alone(tmp_path):
    content = "Soil,Ce,qe\n" + lines([*"a" * 7, *"b" * 4, "c"], [*C, *C[:4], 5], [*Q, *Q[:4], 9])

    def labels(**options):
        return repr(load(tmp_path, content, **options)).strip(">").partition(": ")[2].split(", ")

    for group in "ab":
        assert [e[:-3] for e in labels() if e.endswith(f"[{group}]")] == labels(where={"Soil": group})
    assert "langmuir[c]" in said(both_ways(tmp_path, content, **ONE), "too_few_rows")


def clock(minutes):
    return datetime.datetime(2024, 5, 3, 23, 10) + datetime.timedelta(minutes=float(minutes))


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        ("Time", lambda t: datetime.timedelta(minutes=t)),
        ("Time", lambda t: datetime.time(int(t // 60), int(t % 60))),
        ("Time (h:mm)", lambda t: f"{t // 60:.0f}:{t % 60:02.0f}"),
        ("Time (mm:ss)", lambda t: f"{t:.0f}:00"),
        ("Sampling time", lambda t: clock(t).time()),
        ("Timestamp time", clock),
        ("Contact time", lambda t: "0" if not t else f"{t:g} min" if t < 60 else f"{t / 60:g} h"),
    ],
)
def test_times_as_a_spreadsheet_holds_them(tmp_path, header, cell):
    rows = [[header, "qt"], *([cell(t), q] for t, q in zip([0.0, *TIME.tolist()], [0, *CURVES[0]], strict=True))]
    result = both_ways(tmp_path, xlsx(tmp_path / "lab.xlsx", {"it": rows}), **PSO)
    assert values(result)[None] == approx(FITS[0], rel=1e-5)
    assert ("23:10" in said(result, "clock_time")) == (header in ("Sampling time", "Timestamp time"))


SIDE = ["Slope:", "Mean", "Intercept:", *[""] * 4], [0.02, 7, 1, *[""] * 4]
DOWN = lines(C[5:1:-1], Q[5:1:-1] + 3)


@pytest.mark.parametrize(
    ("content", "left_out"),
    [
        ("Summary,,|,Ce,qe\n" + lines(*SIDE, "|" * 7, C, Q), ""),
        ("Ce,qe,,,\n" + lines(C, Q, [""] * 7, *SIDE), ""),
        ("Flask,Ce,qe\n" + lines("abcdefg", C, Q) + "Mean,56,30\nSD,70,15\n", "9 ('Mean'), 10 ('SD')"),
        ("Ce,qe\n" + lines(C, Q) + "Total,210\n", "9 ('Total')"),
        ("Ce,qe\n3,n/a\n" + lines(C, Q) + "300,NaN\n", "2, 10"),
        ("p (kPa),q\n" + lines(C, Q) + "Desorption\np (kPa),q\n" + DOWN, "--rows 9-14"),
        ("p (kPa),q\n" + lines(C, Q) + DOWN, "row 9 to 12 left out, being a desorption branch"),
        ("No.,Pe/kPa,V/ml(STP) g-1\n1,-0.002,0.4\n" + lines(range(2, 9), C, Q) + "0,0,0\n", "row 10 left out"),
        ("Ce,qe,V\n" + lines([f"{c} mg/L" for c in C], Q, ["50 mL"] * 7), ""),
        ("Equilibrium dye concentration in mg/L,Amount adsorbed at equilibrium\n" + lines(C, Q), ""),
    ],
)
def test_one_isotherm_among_other_things(tmp_path, content, left_out):
    result = both_ways(tmp_path, content, **ONE)
    assert values(result)[None] == approx(LANGMUIR, rel=1e-5)
    assert left_out in said(result, "rows_left_out") if left_out else not result.warnings


def test_parquet(tmp_path):
    pd.DataFrame({"Ce_mg_L": [*C, 300], "qe_mg_g": [*Q, None]}).iloc[::-1].to_parquet(tmp_path / "lab.parquet")
    assert values(both_ways(tmp_path, tmp_path / "lab.parquet", **ONE))[None] == approx(LANGMUIR, rel=1e-5)


def isodb(composition, pressure, **species):
    points = [
        {
            "pressure": pressure,
            "species_data": [
                {"InChIKey": name, "composition": own[0][row], "adsorption": own[1][row]}
                for name, own in species.items()
                if own
            ],
        }
        for row in range(7)
    ]
    about = {"adsorptionUnits": "mmol/g", "pressureUnits": "bar", "compositionType": composition}
    return json.dumps(about | {"adsorbates": [{"InChIKey": e, "name": e} for e in species], "isotherm_data": points})


def test_isodb_records_of_a_solution_and_of_a_mixture(tmp_path):
    solution = isodb("concentration", 1.013, Phenol=(C, Q), Water=None)
    assert values(both_ways(tmp_path, solution, **ONE))[None] == approx(LANGMUIR, rel=1e-5)
    y = np.linspace(0.1, 0.9, 7)
    q = 5 * np.array([1.2 * 2 * y, 0.25 * 2 * (1 - y)]) / (1 + 1.2 * 2 * y + 0.25 * 2 * (1 - y))
    mixture = isodb("molefraction", 2.0, Ethane=(y, noisy(q[0], 1e-4)), Methane=(1 - y, noisy(q[1], 1e-4, 3)))
    assert ours(both_ways(tmp_path, mixture, **ONE).models["competitive_langmuir"])[0] == approx(
        [5, 1.2, 0.25], rel=2e-3
    )
    with pytest.raises(aj.InputError, match="mixture of Ethane and Methane"):
        load(tmp_path, mixture, columns={"q": "loading of Ethane"})


def test_an_instruments_export_goes_through_the_extra(tmp_path, monkeypatch):
    pytest.importorskip("adsorption_file_parser")
    header, end = '=====\n"No."\t"Pe/kPa"\t"V/ml(STP) g-1"\n', "0\t0\t0\n"
    content = f'"Instrument S/N:"\t218\n"Adsorptive:"\tCO2\n Adsorption data\n{header}'
    content += lines(range(1, 8), C, Q, between="\t") + f"{end} Desorption data\n{header}1\t80\t49\n{end}"
    result = both_ways(tmp_path, content, **ONE)
    assert values(result)[None] == approx(LANGMUIR, rel=1e-5)
    assert "(adsorption)" in result.assumptions[0]
    monkeypatch.setattr(instruments, "is_installed", lambda: False)
    with pytest.raises(aj.InputError, match=r"adsorb-jax\[instruments\].*--rows"):
        load(tmp_path, content)
    assert values(aj.fit(load(tmp_path, content, rows="5-13", **ONE)))[None] == approx(LANGMUIR, rel=1e-5)


@pytest.mark.parametrize(
    ("headers", "columns"),
    [
        (["C0_mg_L", "Ce_mg_L", "V_mL", "m_g"], {"c0": "C0_mg_L", "ce": "Ce_mg_L", "volume": "V_mL", "mass": "m_g"}),
        (["c0 (mg/L)", "ce (mg/L)", "volume (mL)", "mass (g)"], {}),
        (["Initial concentration", "C_eq / mg L-1", "V (mL)", "Massa (g)"], {}),
    ],
)
def test_a_study_reads_headers_as_a_table_does(headers, columns):
    c0, models = 3 * C, {"langmuir": {"kind": "batch_equilibrium", "isotherm": "langmuir"}}
    table = dict(zip(headers, [c0, noisy(flask(c0, 80, 0.05)), [50] * 7, [0.1] * 7], strict=True))
    found = aj.fit(aj.load_study({"data": {"columns": columns}, "models": models}, data=table))
    assert values(found)[None] == approx(by_scipy(flask, c0, table[headers[1]], [80, 0.05])[0], rel=1e-5)
    assert found.models["langmuir"].parameters == aj.fit(aj.load_table(table, **ONE)).models["langmuir"].parameters


@pytest.mark.parametrize(
    ("header", "expected"),
    [
        ("hours", ("time", "h")),
        ("Time in minutes", ("time", "min")),
        ("Initial dye concentration (milligrams per litre)", ("c0", "mg/L")),
        ("Mass of biochar (mg)", ("mass", "mg")),
        ("biochar_mass", ("mass", None)),
        ("Q (mL/min)", ("flow", "mL/min")),
        ("Effluent concentration", ("outlet", None)),
        ("Absorbance (a.u.)", ("absorbance", None)),
        ("Salt concentration (mM)", None),
        ("[A] (mol/L)", ("c", "mol/L")),
        ("[MB]/[MB]0", ("ratio", None)),
        ("Molar mass", None),
        ("ln(C/C0)", None),
    ],
)
def test_headers_in_words(header, expected):
    assert (found := meaning_of(header)) == expected or found[:2] == expected


@pytest.mark.parametrize(
    ("content", "words", "remedy", "model"),
    [
        ("Time,y\n" + lines(TIME, CURVES[0]), "does not say what 'y' holds", 0, "pseudo_second_order"),
        ("Time,Conc\n" + lines(TIME, CURVES[0]), "outlet of a fixed bed.*released", 0, "yoon_nelson"),
        ("Time,Conc\n" + lines(TIME, CURVES[0]), "outlet of a fixed bed.*released", 1, "pseudo_second_order"),
        (
            "t (min),25 mg/L,50 mg/L\n" + lines(TIME, *CURVES[:2]),
            "does not say what they are",
            0,
            "pseudo_second_order",
        ),
        ("C0,Ce,V,m (g)\n" + lines(C + 2 * Q, C, [50] * 7, [0.1] * 7), "no flask's volume", 0, "langmuir"),
        ("C0,Ce,V (mL),m (scoops)\n" + lines(C + 2 * Q, C, [50] * 7, [0.1] * 7), "is not known", 0, "langmuir"),
        ("p (bar),x,q\n" + lines([1] * 7, C, Q), "same in every row", '--column "c=x"', "langmuir"),
        ("T,p (kPa),q\n" + lines([77] * 7 + [87] * 7, [*C, *2 * C], [*Q, *Q]), "K or in °C", 0, "langmuir"),
    ],
)
def test_a_refusals_remedy_works_when_followed(tmp_path, content, words, remedy, model):
    (tmp_path / "lab.csv").write_text(content, "utf-8")
    message = run("fit", tmp_path / "lab.csv", status=2)
    assert re.search(words, message)
    option = remedy if isinstance(remedy, str) else re.findall(r'--\w+ (?:"[^"]*"|[\w=]+)', message)[remedy]
    assert document("fit", tmp_path / "lab.csv", *shlex.split(option), "--model", model)["models"]


def test_a_stated_unit_overrides_the_header(tmp_path):
    for units in ({"time": "h"}, {"t (min)": "h"}):
        result = both_ways(tmp_path, "t (min),qt (mg/g)\n" + lines(TIME, CURVES[0]), units=units, **PSO)
        assert result.models["pseudo_second_order"].parameters["k"].unit == "g/mg/h"
    with pytest.raises(aj.InputError, match="'mg' is not a unit of time"):
        aj.load_table(tmp_path / "lab.csv", units={"time": "mg"})


def test_labels_in_grams_a_litre_are_doses_where_c0_is_known(tmp_path):
    left = [100 - dose * second_order(TIME, *FITS[0]) for dose in (0.5, 1)]
    path = tmp_path / "doses.csv"
    path.write_text("t (min),Ct 0.5 g/L,Ct 1 g/L\n" + lines(TIME, *left))
    found = aj.fit(aj.load_table(path, conditions={"c0": "100 mg/L"}, models=["pseudo_second_order"]))
    assert len(found.models) == 2
    for each in found.models.values():
        assert (each.parameters["q_e"].value, each.parameters["q_e"].unit) == (approx(FITS[0][0], rel=1e-3), "mg/g")
