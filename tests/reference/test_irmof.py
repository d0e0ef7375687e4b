"""Methane and ethane in IRMOF-1 at 298 K: Monte Carlo simulations by C. Simon, from the tests of pyIAST."""

import numpy as np
import pandas as pd
from pytest import approx

import adsorb_jax as aj

GASES = ["methane", "ethane"]
# What pyIAST 1.4.3 gives: its Langmuir fits (M, K) to the pure files, and `iast` with them at 65 bar, by y_ethane.
LANGMUIR = [29.189657676408217, 0.021491009626103143, 22.35362538808701, 0.21986353669037398]
LOADINGS = {
    0.01: [16.179480558000602, 1.08852523957533],
    0.1: [11.008217951201267, 7.748337938297868],
    0.5: [3.1289504652027835, 17.373573615619716],
    0.9: [0.4411066352812132, 20.41129531423193],
}


def options(isotherm):
    return {"isotherm": isotherm, "components": GASES, "competition": "iast"}


def mixed(isotherm, values, y):
    """At 65 bar."""
    spec = {"models": {"m": {"kind": "isotherm", **options(isotherm), "parameters": values}}}
    rows = aj.simulate(aj.load_study(spec, data={"c_methane": 65 * (1 - y), "c_ethane": 65 * y})).models["m"].rows
    return np.array([[row[f"q_{gas}"] for gas in GASES] for row in rows])


def fitted(folder, isotherm):
    """To both pure isotherms in one table, where each gas is absent from the other's rows."""
    pure = [
        pd.read_csv(folder / "field" / f"irmof1_{gas}.csv").set_axis([f"c_{gas}", f"q_{gas}"], axis=1) for gas in GASES
    ]
    table = pd.concat(pure, ignore_index=True).fillna({f"c_{gas}": 0 for gas in GASES})
    units = {name: {"unit": "bar" if name.startswith("c") else "mmol/g"} for name in table}
    spec = {"data": {"columns": units}, "models": {"m": {"kind": "isotherm", **options(isotherm)}}}
    found = aj.fit(aj.load_study(spec, data=table)).models["m"]
    assert {each.code for each in found.warnings} <= {"lack_of_fit"}  # simulated loadings have little noise to hide in
    return {name: each.value for name, each in found.parameters.items()}


def test_iast_agrees_with_pyiast():
    values = dict(zip((f"{name}_{gas}" for gas in GASES for name in ("q_max", "k")), LANGMUIR, strict=True))
    assert mixed("langmuir", values, np.array(list(LOADINGS))) == approx(np.array(list(LOADINGS.values())), rel=1e-7)


def test_so_does_the_whole_way_from_the_pure_files(public_data):
    values = fitted(public_data, "langmuir")
    assert list(values.values()) == approx(LANGMUIR, rel=1e-4)
    assert mixed("langmuir", values, np.array(list(LOADINGS))) == approx(np.array(list(LOADINGS.values())), rel=1e-4)


def test_pure_isotherms_predict_the_simulated_mixture(public_data):
    table = pd.read_csv(public_data / "field" / "irmof1_mixture.csv").to_numpy()
    predicted = mixed("moreau", fitted(public_data, "moreau"), table[:, 0])
    assert predicted == approx(table[:, 1:], abs=0.3)  # pyIAST, interpolating the pure points, is within 0.21 mmol/g
