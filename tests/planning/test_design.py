import numpy as np
import pytest
from pytest import approx

import adsorb_jax as aj
from tests import kober, oracle
from tests.designs import codes


def test_d_adds_the_run_to_the_information_of_the_data():
    study = kober.study("C", rivals=["freundlich"])
    fitted, result = aj.fit(study), aj.design(study)
    model, variance = fitted.models["freundlich"], fitted.noise.replicates["ce"].pooled_variance
    values = [each.value for each in model.parameters.values()]

    def log_determinant(c0):
        slopes = oracle.jacobian(lambda p: oracle.flask("freundlich", c0, 1.0, k=p[0], n=p[1]), values)
        return np.linalg.slogdet(np.linalg.inv(model.covariance) + np.outer(slopes, slopes) / variance)[1]

    assert (result.criterion, result.pair) == ("d", None)
    assert result.value == approx(log_determinant(result.runs[0].conditions["c0"]), abs=1e-7)
    assert result.value >= max(map(log_determinant, np.geomspace(1, 1000, 200))) - 1e-7


def test_with_one_model_left_the_aim_turns_to_precision():
    result = aj.design(kober.study("C", rivals=["langmuir", "freundlich"], criterion="schwaab_2008"))
    assert (result.criterion, result.models, codes(result)) == ("d", ["freundlich"], ["one_model_left"])


def test_d_among_several_takes_the_most_probable_and_says_so():
    result = aj.design(kober.study("C", rivals=["freundlich", "temkin"], criterion="d"))
    assert (result.models, codes(result)) == (["temkin"], ["model_chosen"])


def test_with_every_model_rejected_only_a_list_goes_on():
    rivals = ["langmuir", "jovanovic"]
    assert codes(aj.fit(kober.study("C", rivals=rivals))) == ["none_adequate"]
    with pytest.raises(aj.ComputationError, match="Every model is rejected"):
        aj.design(kober.study("C", rivals=rivals))
    assert aj.design(kober.study("C", rivals=rivals, models=rivals)).pair == rivals


def test_a_collapsed_model_is_not_sharpened():
    with pytest.raises(aj.ComputationError, match="collapsed to freundlich"):
        aj.design(kober.study("B", rivals=["sips"]))


def langmuir(space, k=0.1, **design):
    model = {"kind": "isotherm", "isotherm": "langmuir", "parameters": {"q_max": 50, "k": k}}
    return {"models": {"m": model}, "design": {"space": space, **design}}


def test_four_runs_repeat_the_two_best():
    result = aj.design(langmuir({"c": {"min": 0, "max": 100}}, runs=4))
    assert [run.conditions["c"] for run in result.runs] == approx([100 / 12, 100 / 12, 100, 100], rel=1e-5)


def test_a_list_is_kept_to():
    assert [run.conditions["c"] for run in aj.design(langmuir({"c": [1, 7, 30, 90]})).runs] == [7, 90]


def test_units_move_the_value_by_a_constant_and_the_design_not_at_all():
    plain = aj.design(langmuir({"c": {"min": 1, "max": 100}}))
    other = aj.design(langmuir({"c": {"min": "0.001 g/L", "max": "0.1 g/L"}}, k="100 L/g"))
    assert other.units == {"c": "g/L"}
    assert [1000 * run.conditions["c"] for run in other.runs] == approx([run.conditions["c"] for run in plain.runs])
    assert other.value == approx(plain.value - 2 * np.log(1000))


@pytest.mark.parametrize("study", [langmuir({"c": [5]}), langmuir({"c": {"min": 1, "max": 9}}, runs=1)])
def test_a_design_that_cannot_identify_names_the_parameters(study):
    with pytest.raises(aj.ComputationError, match="identifies q_max, k"):
        aj.design(study)


def test_a_pair_too_improbable_for_floating_point_still_gets_its_best_run():
    def best(z):
        spec = kober.spec(rivals=["langmuir", "henry"], models=["langmuir", "henry"], z=z)
        spec["noise"] = {"kind": "known", "sd": {"ce": 0.5}}
        return aj.design(aj.load_study(spec, data=kober.columns("C")))

    assert best(1).runs[0].conditions == approx(best(0).runs[0].conditions)
    assert codes(best(1)) == []


def test_a_design_that_runs_into_a_pole_is_warned_of():
    model = {"kind": "isotherm", "isotherm": "bet", "parameters": oracle.TYPICAL["bet"]}
    assert codes(aj.design({"models": {"m": model}, "design": {"space": {"c": {"min": 1, "max": 2000}}}})) == [
        "no_maximum"
    ]


def test_a_design_on_one_condition_says_that_its_fits_are_arbitrary():
    data = {**kober.columns("I1"), "c0": [50] * 4, "mass": [0.05] * 4, "volume": [0.05] * 4}
    study = aj.load_study(kober.spec(rivals=["langmuir", "freundlich"]), data=data)
    assert aj.fit(study).models["langmuir"].collapsed_to is None
    assert codes(aj.design(study)).count("not_identifiable") == 2
