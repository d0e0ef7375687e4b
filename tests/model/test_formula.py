import math

import numpy as np
import pytest

from adsorb_jax import InputError
from adsorb_jax.model.formula import Formula


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 + 2*x^2", 19),
        ("-x**2", -9),
        ("2^x^2", 512),
        ("2^-1", 0.5),
        ("12/x/2 - 1 - 1", 0),
        ("1e-3*(x - -1)", 0.004),
        ("ln(exp(x)) + cos(pi)", 2),
        ("yield * `C0 (mg/L)`", 35),
        ("+".join(["x"] * 900), 2700),
    ],
    ids=lambda each: str(each)[:20],
)
def test_arithmetic(text, value):
    assert math.isclose(Formula.parse(text).evaluate({"x": 3.0, "yield": 5.0, "C0 (mg/L)": 7.0}, np), value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x.real", "character 2: unexpected '.'"),
        ("x[0]", r"character 2: unexpected '\['"),
        ("1 + open(x)", "character 5: 'open' is not a known function"),
        ("2 x", "character 3: unexpected 'x'"),
        ("(x", r"expected '\)'"),
        ("", "found the end"),
        ("(" * 60 + "x" + ")" * 60, "nested more than 50 deep"),
        ("x+" * 1001, "over 2000 characters"),
    ],
    ids=lambda each: each[:20],
)
def test_anything_else_is_refused_with_its_position(text, message):
    with pytest.raises(InputError, match=message):
        Formula.parse(text)
