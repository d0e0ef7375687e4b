import pytest
from pytest import approx

from adsorb_jax import InputError
from adsorb_jax.model import units


@pytest.mark.parametrize(
    ("source", "target", "value"),
    [
        ("mL", "L", 0.002),
        ("µL", "mL", 0.002),
        ("μg/ml", "mg/L", 2),
        ("mg L⁻¹", "g/L", 0.002),
        ("mg·L-1", "g/L", 0.002),
        ("g/cm3", "kg/m^3", 2000),
        ("cm²/min", "mm**2/min", 200),
        ("1/h", "1/min", 2 / 60),
        ("mM", "mol/L", 0.002),
        ("°C", "K", 275.15),
        ("L/(mol min)", "L/mol/h", 120),
    ],
)
def test_two_of_one_unit_in_another(source, target, value):
    assert units.conversion(source, target)(2) == approx(value, rel=1e-14)


@pytest.mark.parametrize("text", ["mLL", "2 g", "9**9**9", "g**9**9", "mg//L", "(g", "kg", "g" * 100])
def test_what_is_no_volume_is_refused(text):
    with pytest.raises(InputError, match="unit"):
        units.conversion(text, "L")
