"""Measurements as their authors published them, against unweighted SciPy fits."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import adsorb_jax as aj

LANGMUIR = {"kind": "isotherm", "isotherm": "langmuir"}
FREUNDLICH = {"kind": "isotherm", "isotherm": "freundlich"}


def formula(text, *names):
    return {"kind": "formula", "responses": {"q": text}, "parameters": dict.fromkeys(names, {})}  # noqa: RUF024


FIRST_ORDER = formula("qe*(1 - exp(-k*t))", "qe", "k")


def check(model, values, errors, objective):
    assert [each.value for each in model.parameters.values()] == approx(values, rel=2e-5)
    assert [each.stderr for each in model.parameters.values()] == approx(errors, rel=1e-3)
    assert model.objective == approx(objective, rel=1e-5)


def from_file(folder, file, model, columns, where=None, **sections):
    data = {"file": str(folder / "field" / file), "columns": columns, "where": where or {}}
    return aj.fit({"data": data, "models": {"m": model}, **sections}).models


def from_columns(model, **data):
    return aj.fit(aj.load_study({"models": {"m": model}}, data=data)).models["m"]


def test_ovalbumin_at_each_salt_level(public_data):
    """Putz, Mama and Franzreb."""
    found = from_file(public_data, "ovalbumin_isotherms.csv", LANGMUIR, {"c": "cE"}, fit={"by": "salt_conc"})
    none, low, middle, high = found.values()
    check(none, [130.439, 14.2552], [7.619, 2.853], 5696.483)
    check(low, [96.6704, 4.35041], [3.440, 0.5433], 917.7994)
    check(middle, [53.2816, 4.08581], [2.628, 0.8223], 600.7269)
    check(high, [35.9211, 1.34838], [3.198, 0.3769], 482.3258)


def test_ovalbumin_means(public_data):
    table = pd.read_csv(public_data / "field" / "ovalbumin_isotherms.csv").query("salt_conc == 100")
    means = table.groupby("ligand_c0")[["cE", "q"]].mean()
    check(from_columns(LANGMUIR, c=means.cE, q=means.q), [96.7681, 4.33988], [5.855, 0.9207], 233.1045)


def test_ovalbumin_in_the_flask_on_a_volume_of_resin(public_data):
    columns = {"c0": {"column": "ligand_c0", "unit": "mg/mL"}, "ce": {"column": "cE", "unit": "mg/mL"}}
    model, conditions = {**LANGMUIR, "kind": "batch_equilibrium"}, {"volume": "300 uL", "mass": "7.7 uL"}
    found = from_file(public_data, "ovalbumin_isotherms.csv", model, columns, {"salt_conc": 100}, conditions=conditions)
    check(found["m"], [95.8446, 5.07855], [1.950, 0.9840], 0.1359504)
    assert [each.unit for each in found["m"].parameters.values()] == ["mg/mL", "mL/mg"]


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (LANGMUIR, ([8.72843, 0.0377253], [0.8049, 0.006169], 0.8506653)),
        (FREUNDLICH, ([0.561334, 0.622560], [0.07352, 0.04231], 1.188936)),
    ],
)
def test_cadmium_on_soil(public_data, model, expected):
    """Christensen (1984)."""
    check(
        from_file(public_data, "cadmium_soil_isotherm.tsv", model, {"c": "c/(ug/L)", "q": "Measured"})["m"], *expected
    )


def test_dye_on_a_film(public_data):
    """Faisal, Majumder and co-authors (2026)."""
    file, columns = "dye_uptake_and_isotherm.csv", {"t": "t_min", "q": "q_mg_g"}
    second = from_file(public_data, file, formula("qe^2*k*t/(1 + k*qe*t)", "qe", "k"), columns, {"arm": "kinetics"})
    check(second["m"], [0.936006, 0.0252135], [0.01731, 0.001770], 9.387789e-4)
    first = from_file(public_data, file, FIRST_ORDER, columns, {"arm": "kinetics"})
    check(first["m"], [0.739860, 0.0242077], [0.01286, 0.001245], 1.994733e-3)
    isotherm = from_file(public_data, file, FREUNDLICH, {"c": "Ce_mg_L", "q": "q_mg_g"}, {"arm": "isotherm"})
    check(isotherm["m"], [0.0124045, 1.58218], [0.009764, 0.2395], 0.139266)


def test_trichloroethylene_on_drywall(public_data):
    """Strom's vapour-intrusion study."""
    columns = {"t": "time", "q": "mass"}
    found = from_file(public_data, "tce_uptake_materials.csv", FIRST_ORDER, columns, {"material": "drywall"})
    check(found["m"], [2.15479, 0.0068211], [0.1671, 0.001921], 1.494019)


def test_ethane_on_a_framework(public_data):
    block = (public_data / "field" / "ethane_dmof_298K.aif").read_text().split("_adsorp_amount\n")[1].split("\n\n")[0]
    p, _, q = np.loadtxt(block.splitlines()).T
    check(from_columns(LANGMUIR, c=p[p <= 200], q=q[p <= 200]), [127.278, 0.103420], [1.871, 0.005945], 85.49215)


def test_ethane_at_three_temperatures(public_data):
    """Santana and co-authors."""
    t, p, q = np.loadtxt(public_data / "field" / "ethane_dut8_three_temperatures.csv", delimiter=",").T
    affinity = "k*exp(b*(1/T - 1/303))"
    found = from_columns(formula(f"q_max*{affinity}*p/(1 + {affinity}*p)", "q_max", "k", "b"), T=t, p=p, q=q)
    check(found, [8.68372, 0.405675, 2747.69], [0.08262, 0.01071, 71.26], 18.03759)
