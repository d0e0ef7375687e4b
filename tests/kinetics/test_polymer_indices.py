"""Branching indices, against Zimm and Stockmayer's formula in high precision."""

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import adsorb_jax as aj
from kinetics.polymerization.indices import contraction

MASSES = np.geomspace(1e5, 3e6, 6)
BRANCHES = 0.2 * MASSES / (1000 * 54.09)


def zimm_stockmayer(branches):
    with mpmath.workdps(50):
        b = mpmath.mpf(branches)
        high, low = mpmath.sqrt(2 + b), mpmath.sqrt(b)
        return float(6 / b * (high / low * mpmath.log((high + low) / (high - low)) / 2 - 1))


G = np.array([zimm_stockmayer(each) for each in BRANCHES])


def study(detector, measured):
    columns = {f"linear_{detector}": {"formula": "2e-4 * molar_mass^0.7"}}
    conditions = {"monomer_molar_mass": 54.09} | ({"epsilon": 1.5} if detector == "viscosity" else {})
    spec = {"data": {"columns": columns}, "conditions": conditions}
    spec["models"] = {"it": {"kind": "branched_polymer", "detector": detector}}
    return aj.load_study(spec, data={"molar_mass": MASSES, detector: 2e-4 * MASSES**0.7 * measured})


@given(st.floats(-9, 5))
def test_g_keeps_its_digits_for_any_number_of_branches(decades):
    assert float(contraction(10**decades)) == pytest.approx(zimm_stockmayer(10**decades), rel=1e-10)


@pytest.mark.parametrize(("detector", "power"), [("radius", 0.5), ("viscosity", 1.5)])
def test_each_slice_gives_its_indices_and_the_frequency(detector, power):
    rows = aj.analyze("branching", study(detector, G**power)).tables["it"].rows
    assert [row["g"] for row in rows] == pytest.approx(G)
    assert [row.get("g_prime") for row in rows] == (pytest.approx(G**1.5) if power > 1 else [None] * 6)
    assert [row["branches_per_molecule"] for row in rows] == pytest.approx(BRANCHES)
    assert [row["branches_per_1000_units"] for row in rows] == pytest.approx([0.2] * 6)


def test_one_frequency_is_fitted_to_all_slices():
    fit = aj.fit(study("viscosity", G**1.5 * (1 + 1e-3 * np.array([1, -1, 1, -1, 1, -1])))).models["it"]
    assert fit.parameters["branches_per_1000_units"].value == pytest.approx(0.2, rel=5e-3)


def test_a_slice_no_smaller_than_a_linear_one_gives_no_branches(tartrazine):
    result = aj.analyze("branching", study("radius", np.r_[1.02, 1.0, -0.1, G[3:] ** 0.5]))
    assert [row["branches_per_molecule"] for row in result.tables["it"].rows[:3]] == [None, 0.0, None]
    assert [(each.code, "2 of 6" in each.message) for each in result.warnings] == [("no_contraction", True)]
    with pytest.raises(aj.InputError, match='kind = "branched_polymer"'):
        aj.analyze("branching", tartrazine)
