"""Files as researchers saved them, read with no study file."""

import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import adsorb_jax as aj
from adsorb_jax.data.reading import read_table


def table_of(folder, name):
    return read_table(folder / "field" / name, [])


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("cadmium_soil_isotherm.tsv", {"sep": "\t"}),
        ("dye_breakthrough_carbon.xls", {"sep": "\t", "skiprows": [1]}),
        ("dye_uptake_and_isotherm.csv", {}),
        ("ethane_dut8_three_temperatures.csv", {"header": None}),
        ("irmof1_ethane.csv", {}),
        ("irmof1_methane.csv", {}),
        ("irmof1_mixture.csv", {}),
        ("ovalbumin_isotherms.csv", {}),
        ("protein_gradient_chromatogram.csv", {}),
        ("soil_sorption_semicolon.csv", {"sep": ";", "decimal": ","}),
        ("tce_uptake_materials.csv", {}),
    ],
)
def test_every_number_is_the_one_that_pandas_reads_when_told_the_format(public_data, name, options):
    table, frame = table_of(public_data, name), pd.read_csv(public_data / "field" / name, **options)
    assert (len(table.rows), len(table.headers)) == frame.shape
    numeric = {header: frame[own] for header, own in zip(table.headers, frame, strict=True)}
    for header in (each for each in numeric if numeric[each].dtype.kind in "if"):
        np.testing.assert_allclose(table.numbers(header), numeric[header], rtol=1e-12)


def test_the_plate_is_found_under_the_instruments_notes(public_data):
    table = table_of(public_data, "ovalbumin_plate_reader.xlsx")
    wells = pd.read_csv(public_data / "field" / "ovalbumin_isotherms.csv").query("salt_index == replicate_index == 0")
    assert table.row_numbers[:8].tolist() == list(range(34, 42))
    assert table.select(table.row_numbers <= 40).numbers("1") == approx(wells.absorbance.tolist(), abs=1e-6)


def test_an_aif_file(public_data):
    table = table_of(public_data, "ethane_dmof_298K.aif")
    block = (public_data / "field" / "ethane_dmof_298K.aif").read_text().split("_adsorp_amount\n")[1].split("\n\n")[0]
    assert [table.numbers(each).tolist() for each in table.headers] == np.loadtxt(block.splitlines()).T.tolist()
    found = aj.fit(aj.load_table(public_data / "field" / "ethane_dmof_298K.aif", models=["langmuir"]))
    assert [each.unit for each in found.models["langmuir"].parameters.values()] == ["cm^3/g", "1/kPa"]


def test_a_record_of_the_nist_database(public_data):
    table = table_of(public_data, "co2_ni_dobdc_isodb.json")
    points = json.loads((public_data / "field" / "co2_ni_dobdc_isodb.json").read_text())["isotherm_data"]
    assert table.numbers("pressure").tolist() == [each["pressure"] for each in points]
    assert table.numbers("loading").tolist() == [each["total_adsorption"] for each in points]
    assert table.stated_units == ("bar", "mol/mol")


@pytest.mark.parametrize(
    ("name", "options", "model", "expected"),
    [
        ("cadmium_soil_isotherm.tsv", {}, "langmuir", [8.72843, 0.0377253]),
        ("ovalbumin_isotherms.csv", {"where": {"salt_conc": "100"}}, "langmuir", [96.6704, 4.35041]),
        ("dye_uptake_and_isotherm.csv", {"where": {"arm": "kinetics"}}, "pseudo_second_order", [0.936006, 0.0252135]),
        (
            "dye_uptake_and_isotherm.csv",
            {"where": {"arm": "isotherm"}, "columns": {"q": "q_mg_g"}},
            "freundlich",
            [0.0124045, 1.58218],
        ),
        ("tce_uptake_materials.csv", {"where": {"material": "drywall"}}, "pseudo_first_order", [2.15479, 0.0068211]),
    ],
)
def test_the_reference_fits(public_data, name, options, model, expected):
    found = aj.fit(aj.load_table(public_data / "field" / name, models=[model], **options)).models[model]
    assert [each.value for each in found.parameters.values()] == approx(expected, rel=2e-5)


def test_mixed_experiments_and_series_are_pointed_out(public_data):
    with pytest.raises(aj.InputError, match='--where "arm=kinetics" or --where "arm=isotherm"'):
        aj.load_table(public_data / "field" / "dye_uptake_and_isotherm.csv")
    found = aj.fit(aj.load_table(public_data / "field" / "ovalbumin_isotherms.csv", models=["langmuir"]))
    assert '--by "salt_conc"' in next(each.message for each in found.warnings if each.code == "series_mixed")
