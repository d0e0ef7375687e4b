"""Files of made-up numbers, fitted with no option or the one that a message asks for. Values are SciPy's."""

import shlex
from pathlib import Path

import pytest
from pytest import approx

from tests.cli.test_commands import document

FILES = Path(__file__).with_name("files")


def fit(command):
    name, *options = shlex.split(command)
    return document("fit", FILES / name, *options)


@pytest.mark.parametrize(
    ("command", "label", "expected"),
    [
        ("absorbances.csv --calibration 0.0213,0.004", "langmuir", [90.0104, 0.0519558]),
        ("nitrogen.aif", "bet", [2.10166, 89.6942]),
        ("effluent.csv --condition c0=40", "yoon_nelson", [0.0455728, 140.352]),
        ("ratio.csv", "yoon_nelson", [0.02973, 228.99]),
        (
            "outlet.csv --condition 'c0=50 mg/L' --condition 'volume=1 L' --condition 'mass=2 g'",
            "yoon_nelson",
            [0.02973, 228.99],
        ),
        ("soils.csv --by Soil --by Treatment", "pseudo_first_order[clay, low]", [6.44148, 0.0569337]),
        ("four_flasks_each.csv --by Temperature_C", "langmuir[35]", [208.752, 0.0440314]),
        ("side_by_side.csv", "pseudo_second_order[100 mg/L]", [38.4375, 0.00256331]),
        ("analyser.dat", "langmuir", [121.006, 0.147351]),
        ("with_units.toml", "langmuir", [14.284, 0.1734]),
        ("biochar.csv", "langmuir", [60.7854, 0.0480041]),
        ("phenol.json", "langmuir", [39.892, 0.0303206]),
        ("minutes.csv", "pseudo_second_order", [20.4497, 0.0035214]),
        ("decay.csv", "first_order", [1.02888, 0.025827]),
        ("underscores.toml", "langmuir", [58.453, 0.0557291]),
        ("summary_beside.xlsx", "bet", [44.9799, 110.321]),
        ("two_temperatures.csv", "langmuir[333]", [4.07226, 0.0388008]),
    ],
)
def test_the_estimates(command, label, expected):
    assert [each["value"] for each in fit(command)["models"][label]["parameters"].values()] == approx(expected, 2e-4)


def test_the_energies_of_one_flask_at_each_temperature():
    found = fit("one_flask_each.csv")["thermodynamics"]
    energies = [found[name][key] for name in ("enthalpy", "entropy") for key in ("value", "stderr")]
    assert energies == approx([-23.9195, 0.2357, -69.755, 0.755], rel=1e-3)
    assert [each["value"] for each in found["gibbs_energy"]] == approx([-3.462, -2.796, -2.116, -1.377, -0.679], 1e-3)


def test_a_mixture_is_within_its_errors_of_the_unweighted_fit():
    """The two gases' residuals differ enough in size for each to get its own variance."""
    found = fit("mixture.json")["models"]["competitive_langmuir"]["parameters"].values()
    unweighted = [(5.03923, 0.0690697), (1.18124, 0.0415117), (0.246493, 0.00797186)]
    assert [each["value"] for each in found] == [approx(value, abs=error / 2) for value, error in unweighted]
