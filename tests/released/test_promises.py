"""What was written against a release, or stored by it, still works. The files here were made by release 88d6fea."""

import shutil
from pathlib import Path

import equinox as eqx
import numpy as np
import pyarrow.parquet as pq
import pytest
from pytest import approx

import adsorb_jax as aj
from adsorb_jax import toolkit
from adsorb_jax.model.extended import Extended
from adsorb_jax.model.extending import extend
from adsorb_jax.study.schema.sections import StudyFile
from tests.released.surface import surface

HERE = Path(__file__).parent


def test_every_released_name_argument_flag_and_key_is_still_there():
    released = (HERE / "surface.txt").read_text("utf-8").splitlines()
    assert len(released) > 900
    assert sorted(set(released) - set(surface(StudyFile))) == []


def test_a_sweep_that_the_release_began_is_resumed(tmp_path):
    shutil.copytree(HERE / "half_swept", tmp_path, dirs_exist_ok=True)
    begun = pq.read_table(tmp_path / "sweep").to_pydict()
    result = aj.sweep(tmp_path / "study.toml", tmp_path / "sweep")
    assert (result.reused, result.candidates) == (len(begun["value"]), 64)
    assert 0 < result.reused < 64
    whole = pq.read_table(aj.sweep(tmp_path / "study.toml", tmp_path / "afresh").folder).to_pydict()
    assert pq.read_table(tmp_path / "sweep").to_pydict()["value"] == approx(whole["value"], rel=1e-6)


class Released(toolkit.AbstractIsothermModel):
    """It overrides each hook under its first name, and calls a parent's under that name too."""

    isotherm: aj.AbstractIsotherm
    form: str = eqx.field(static=True, default="a field of its own")
    jitter = 1e-9
    scattered = (3, 0.5)
    isotherm_units = ("mg/L", "mg/g")
    equation = "q = q(c)"

    @property
    def quantities(self):
        q = aj.Quantity("q", "mg/g", domain=aj.Domain.REAL, role=aj.Role.RESPONSE)
        return (aj.Quantity("c", "mg/L"), *self.isotherm.quantities(*self.isotherm_units), q)

    def points(self, data):
        return data["c"], data["q"]

    def solve(self, values, accuracy):
        return aj.Prediction({"q": self.isotherm.loading(values["c"], values)})

    def doubts(self, data):
        return [*super().doubts(data), toolkit.Notice("doubted", "")]

    def remarks(self, predicted):
        return [toolkit.Notice("remarked", "")]

    def misgivings(self, estimates):
        return [toolkit.Notice("misgiven", "")]

    def imitating(self, simpler):
        return {"q_max": 1e9, "k": simpler["k"] / 1e9}


@pytest.mark.parametrize("computed", [{}, {"c": "2*half"}])
def test_the_released_hooks_are_called(monkeypatch, computed):
    load = aj.model.registry.load
    monkeypatch.setattr("adsorb_jax.model.factory.load", lambda *key: Released if key[1] == "released" else load(*key))
    c = np.array([2.0, 10, 40, 150, 300])
    models = {"m": {"kind": "released", "isotherm": "langmuir", "computed": computed}}
    data = {"half": c / 2, "q": 5 * c / (1 + 0.1 * c) + [0.1, -0.2, 0.1, 0.2, -0.1]} | ({} if computed else {"c": c})
    study = aj.load_study({"models": models}, data=data)
    assert {"doubted", "misgiven"} <= {each.code for each in aj.fit(study).models["m"].warnings}
    assert "remarked" in {each.code for each in aj.predict(study).models["m"].warnings}
    model = aj.make_model("released", isotherm="langmuir", computed=computed)
    assert (model.solver_noise, model.multistart, model.embed({"k": 2.0})["q_max"]) == (1e-9, (3, 0.5), 1e9)


def test_a_built_in_model_answers_to_the_released_names():
    model = aj.make_model("batch_diffusion", isotherm="langmuir", mechanisms=["pore"])
    assert model.jitter == model.solver_noise > 0
    assert type(model).doubts is type(model).check_data is not aj.AbstractModel.check_data


def test_a_wrapped_model_answers_for_its_whole_interface():
    not_of_the_inner_model = {"options", "from_options", "inputs", "responses", "check_inputs", "time_input"}
    members = {name for name in vars(aj.AbstractModel) if not name.startswith("_")} - not_of_the_inner_model
    assert sorted(members - set(vars(Extended))) == []


def test_computed_inputs_keep_the_linearised_fits():
    c, plain = np.array([2.0, 10, 40, 150]), aj.make_model("isotherm", isotherm="langmuir")
    q = 5 * c / (1 + 0.1 * c)
    found = extend(plain, {}, computed={"c": "2*half"}).straight_lines({"half": c / 2, "q": q})
    assert found
    assert all(values == approx({"q_max": 50, "k": 0.1}) for values, _ in found.values())
