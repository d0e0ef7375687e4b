"""Runs planned for one part of a joint model, or for one group."""

import numpy as np
import pytest
from pytest import approx

import adsorb_jax as aj
from tests.designs import formula

NOISE = {"kind": "known", "sd": {"y": 0.1}}
DATA = {"x": [1.0, 2.0, 3.0, 1.0, 2.0, 4.0], "y": [2.1, 2.9, 4.0, 3.1, 4.9, 9.1], "lot": list("pppqqq")}


def log_determinant(study, label, gradient):
    information = np.linalg.inv(aj.fit(study).models[label].covariance)
    return np.linalg.slogdet(information + np.outer(gradient, gradient) / 0.01)[1]


def test_a_run_of_one_part_sharpens_the_whole():
    parts = {"first": formula("a*x", a={}) | {"parameters": {}}, "second": formula("a+b*u", b={}) | {"data": "other"}}
    spec = {"noise": NOISE, "models": {"m": {"kind": "joint", "parameters": {"a": 1}, "parts": parts}}}
    tables = {"data": {"x": [1, 2], "y": [1.1, 1.9]}, "datasets": {"other": {"u": [1, 2], "y": [3.0, 5.1]}}}
    for space, gradient in (({"u": [5]}, [1, 5]), ({"x": [5]}, [5, 0])):
        study = aj.load_study(spec | {"design": {"space": space}}, **tables)
        result = aj.design(study)
        assert (result.models, result.value) == (["m"], approx(log_determinant(study, "m", gradient)))


def test_a_run_belongs_to_the_group_that_is_named():
    spec = {"noise": NOISE, "models": {"m": formula("a+b*x", a=1, b={"per": "lot"})}, "design": {"space": {"x": [5]}}}
    with pytest.raises(aj.InputError, match=r"design.group: name the group.*p, q"):
        aj.design(aj.load_study(spec, data=DATA))
    spec["design"]["group"] = "q"
    study = aj.load_study(spec, data=DATA)
    assert aj.design(study).value == approx(log_determinant(study, "m", [1, 0, 5]))
    study = aj.load_study(spec | {"models": {"m": formula("a+b*x", a=1, b=1)}, "fit": {"by": "lot"}}, data=DATA)
    assert aj.design(study).value == approx(log_determinant(study, "m[q]", [1, 5]))
