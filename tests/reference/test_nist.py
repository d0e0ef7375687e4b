"""The 27 nonlinear regression problems of NIST's Statistical Reference Datasets, from both of their starts."""

import csv

import numpy as np
import pytest
from pytest import approx

import adsorb_jax as aj

NAMES = """Bennett5 BoxBOD Chwirut1 Chwirut2 DanWood ENSO Eckerle4 Gauss1 Gauss2 Gauss3 Hahn1 Kirby2 Lanczos1 Lanczos2
Lanczos3 MGH09 MGH10 MGH17 Misra1a Misra1b Misra1c Misra1d Nelson Rat42 Rat43 Roszman1 Thurber""".split()  # noqa: SIM905


def fits(folder, name, search):
    """For each start: the estimates and errors found, and the certified ones."""
    with (folder / "nist_strd" / "index.csv").open() as index:
        (about,) = (row for row in csv.DictReader(index) if row["name"] == name)
    lines = (folder / "nist_strd" / f"{name}.dat").read_text().splitlines()
    table = np.array([line.split()[2:] for line in lines[40 : 40 + int(about["n_parameters"])]], dtype=float)
    y, *x = np.loadtxt(lines[60:]).T
    data = {"y": np.log(y) if name == "Nelson" else y, **dict(zip(["x1", "x2"] if x[1:] else ["x"], x, strict=True))}
    for start in table.T[:2]:
        parameters = {f"b{index}": value for index, value in enumerate(start, 1)}
        model = {"kind": "formula", "responses": {"y": about["model"]}, "parameters": parameters}
        found = aj.fit(aj.load_study({"fit": {"search": search}, "models": {"m": model}}, data=data)).models["m"]
        estimates = [found.parameters[each] for each in parameters]
        yield [each.value for each in estimates], [each.stderr for each in estimates], table[:, 2], table[:, 3]


@pytest.mark.parametrize("name", NAMES)
def test_certified_values(public_data, name):
    for values, errors, certified, certified_errors in fits(public_data, name, "multistart"):
        assert values == approx(certified, rel=1e-6, abs=0)
        # Lanczos1's residuals are rounding errors, so its certified errors cannot be had to three digits.
        assert errors == approx(certified_errors, rel=0.5 if name == "Lanczos1" else 1e-3, abs=0)


def test_the_local_fit_alone_does_as_well_as_scipy(public_data):
    missed = [
        name
        for name in NAMES
        for values, _, certified, _ in fits(public_data, name, "local")
        if values != approx(certified, rel=1e-6, abs=0)
    ]
    assert len(missed) <= 1, missed
