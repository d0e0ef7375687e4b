import numpy as np
import pandas as pd
import pytest
from pytest import approx

import adsorb_jax as aj
from tests import kober, oracle

FLASKS = pd.DataFrame(kober.columns("C"))[["c0", "mass", "volume", "ce"]]
LANGMUIR = [51.2386, 0.100640]  # Kober (2019), Table 75


def study(table=FLASKS, model=None, **sections):
    models = {"m": {"kind": "batch_equilibrium", "isotherm": "langmuir", **(model or {})}}
    return aj.load_study({"models": models, **sections}, data=table)


def fit(*arguments, **sections):
    return aj.fit(study(*arguments, **sections)).models["m"]


def values(model):
    return [each.value for each in model.parameters.values()]


def units(model):
    return [each.unit for each in model.parameters.values()]


@pytest.mark.parametrize("name", ["dose", "v_over_m"])
def test_a_ratio_serves_in_place_of_mass_and_volume(name):
    ratio = (FLASKS.mass / FLASKS.volume) ** (1 if name == "dose" else -1)
    table = FLASKS.drop(columns="mass").assign(**{name: ratio})
    assert values(fit(table, conditions={"mass": 7, "volume": 1})) == approx(LANGMUIR, rel=1e-5)


@pytest.mark.parametrize(
    ("unit", "scale", "expected"),
    [("g/L", 1e-3, ["g/g", "L/g"]), ("mM", 0.5, ["mmol/g", "L/mmol"]), ("µmol L⁻¹", 2, ["µmol/g", "L/µmol"])],
)
def test_parameters_follow_the_units_of_the_data(unit, scale, expected):
    columns = {name: {"formula": f"{name}*{scale}", "unit": unit} for name in ("c0", "ce")}
    model = fit(data={"columns": columns})
    assert values(model) == approx([LANGMUIR[0] * scale, LANGMUIR[1] / scale], rel=1e-5)
    assert units(model) == expected


def test_other_units_in_columns_and_headers_change_nothing():
    table = FLASKS.assign(c0=FLASKS.c0 / 1000, mass=FLASKS.mass * 1000).rename(columns={"mass": "m (mg)"})
    columns = {"c0": {"unit": "g/L"}, "mass": "m (mg)", "ce": {"unit": "ug/mL"}}
    model = fit(table, {"parameters": {"q_max": {"unit": "mg/g"}, "k": "50 L/g"}}, data={"columns": columns})
    assert values(model) == approx([LANGMUIR[0], 1000 * LANGMUIR[1]], rel=1e-5)
    assert (units(model), model.warnings) == (["mg/g", "L/g"], [])


def test_pressure_and_moles():
    p = np.geomspace(1, 500, 8)
    spec = {
        "data": {"columns": {"c": {"unit": "kPa"}, "q": {"unit": "mmol/g"}}},
        "models": {"m": {"kind": "isotherm", "isotherm": "langmuir"}},
        "design": {"space": {"c": {"min": 1, "max": 600}}},
    }
    loaded = aj.load_study(spec, data={"c": p, "q": np.round(oracle.FORMS["langmuir"](p, 4, 0.02), 2)})
    assert units(aj.fit(loaded).models["m"]) == ["mmol/g", "1/kPa"]
    assert aj.design(loaded).units == {"c": "kPa"}


@pytest.mark.parametrize(
    ("table", "sections", "key"),
    [
        (
            FLASKS.rename(columns={"volume": "fill_ml"}),
            {"data": {"columns": {"volume": "fill_ml"}}},
            "data.columns.volume",
        ),
        (FLASKS, {"data": {"columns": {"mass": {"unit": "mg"}}}, "conditions": {"mass": 50}}, "conditions.mass"),
        (FLASKS, {"data": {"columns": {"c0": {"unit": "g/L"}}}}, "data.columns.ce"),
    ],
)
def test_a_default_unit_that_looks_wrong_is_warned_of(table, sections, key):
    (message,) = [each.message for each in fit(table, **sections).warnings if each.code == "doubtful_unit"]
    assert message.startswith(key)


def test_a_header_alone_never_fixes_a_parameter():
    table, freundlich = FLASKS.assign(n=0.2), {"isotherm": "freundlich"}
    assert list(fit(table, freundlich).parameters) == ["k", "n"]
    mapped = fit(table, freundlich, data={"columns": {"n": "n"}})
    assert list(mapped.parameters) == ["k"]
    assert values(mapped) == approx(values(fit(FLASKS, {**freundlich, "conditions": {"n": 0.2}})))


def test_any_quantity_can_be_estimated():
    c0 = np.array([10.0, 50.0, 200.0])
    table = {"c0": c0, "ce": oracle.flasks("langmuir", c0, 0.08 / 0.05, q_max=50, k=0.1)}
    model = fit(table, {"parameters": {"mass": "50 mg"}}, conditions={"q_max": 50, "k": 0.1, "volume": "50 mL"})
    assert (values(model), units(model)) == (approx([80]), ["mg"])


def test_where_exclude_and_empty_cells_choose_the_rows():
    strays = FLASKS[:4].assign(ce=[1, 2, 3, None], batch=[1, 2, 2, 2], note=["", "spilt", "cloudy", ""])
    table = pd.concat([FLASKS.assign(batch=2.0, note=""), strays])
    model = fit(table, data={"where": {"batch": 2}, "exclude": {"note": ["spilt", "cloudy", "burnt"]}})
    assert values(model) == approx(LANGMUIR, rel=1e-5)
    unmatched, left_out = model.warnings
    assert (unmatched.code, left_out.code) == ("filter_matches_nothing", "rows_left_out")
    assert "'burnt'" in unmatched.message
    assert left_out.message.endswith(": 20.")


def test_a_derived_loading_is_ranked_apart_from_the_flask():
    spec = {
        "data": {"columns": {"c": "ce", "q": {"formula": "(c0 - ce) * volume / mass"}}},
        "models": {kind: {"kind": kind, "isotherm": "henry"} for kind in ("isotherm", "batch_equilibrium")},
    }
    result = aj.fit(aj.load_study(spec, data=FLASKS))
    q = (FLASKS.c0 - FLASKS.ce) * FLASKS.volume / FLASKS.mass
    assert result.models["isotherm"].parameters["k"].value == approx(q @ FLASKS.ce / (FLASKS.ce @ FLASKS.ce))
    assert [each.probability for each in result.models.values()] == [1, 1]
    assert [each.code for each in result.warnings] == ["none_adequate", "none_adequate", "different_responses"]


def test_simulate_needs_no_responses():
    loaded = study(
        {"C0": [200, 5]}, {"parameters": {"q_max": 50, "k": 0.1}}, conditions={"volume": "50 mL", "mass": 0.1}
    )
    found = aj.simulate(loaded).models["m"]
    ce = oracle.flasks("langmuir", [200, 5], 2.0, q_max=50, k=0.1)
    assert found.rows == [
        {"c0": c0, "mass": 0.1, "volume": 50, "ce": approx(c)} for c0, c in zip([200, 5], ce, strict=True)
    ]
    assert found.units == {"c0": "mg/L", "mass": "g", "volume": "mL", "ce": "mg/L"}


def test_simulate_gives_no_number_where_the_model_has_none():
    spec = {"models": {"m": {"kind": "isotherm", "isotherm": "bet", "parameters": oracle.TYPICAL["bet"]}}}
    found = aj.simulate(aj.load_study(spec, data={"c": [10, 2000]})).models["m"]
    assert found.rows[1] == {"c": 2000, "q": None}
    assert (found.warnings[0].code, "row 2" in found.warnings[0].message) == ("out_of_range", True)


@pytest.mark.parametrize(
    ("renamed", "sections", "code"),
    [
        ({"mass": "Mass"}, {"conditions": {"mass": "50 mg"}}, "column_ignored"),
        ({"mass": "mass (mg dry)"}, {"data": {"columns": {"mass": "mass (mg dry)"}}}, "doubtful_unit"),
        ({"mass": "m (mg)"}, {"data": {"columns": {"mass": {"column": "m (mg)", "unit": "g"}}}}, "doubtful_unit"),
        ({}, {"design": {"space": {"mass": [25, "100 mg"]}}}, "doubtful_unit"),
        ({}, {"data": {"exclude": {"mass": 0.0511, "c0": 49.77545}}}, "filter_matches_nothing"),
        ({"c0": "ce", "ce": "c0"}, {}, "no_uptake"),
    ],
)
def test_input_that_is_probably_not_meant_is_warned_of(renamed, sections, code):
    assert code in [each.code for each in fit(FLASKS.rename(columns=renamed), **sections).warnings]


@pytest.mark.parametrize("header", ["Ce (mmol.L-1)", "Ce / mmol L-1", "Ce, mmol/L"])
def test_units_in_headers_are_read(header):
    model = fit(FLASKS.rename(columns={"ce": header}), data={"columns": {"ce": header, "c0": {"unit": "mM"}}})
    assert units(model) == ["mmol/g", "L/mmol"]


def test_a_frame_as_a_dict_gives_its_values_and_a_total_row_is_left_out():
    assert values(fit(FLASKS.to_dict())) == approx(LANGMUIR, rel=1e-5)
    model = fit(pd.concat([FLASKS.assign(name="flask"), FLASKS.sum().to_frame().T.assign(name="Total")]))
    assert values(model) == approx(LANGMUIR, rel=1e-5)
    assert "left out: 17 ('Total')" in model.warnings[0].message
