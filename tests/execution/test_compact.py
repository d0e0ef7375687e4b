"""A sweep compiles small step loops as single kernels. That must change nothing but the time."""

import numpy as np
import pyarrow.parquet as pq
import pytest
from pytest import approx

import adsorb_jax as aj
from adsorb_jax.execution.progress import silent
from adsorb_jax.model.formula import _FUNCTIONS
from adsorb_jax.numerics.status import Status
from adsorb_jax.planning.scoring import score_candidates
from adsorb_jax.study.design.problem import set_up
from adsorb_jax.study.loading import contents_of

TIMES = np.array([0, 0.01, 0.5, 0.5, 2])


def study_of(model, parameters, space, measured, conditions):
    priors = {name: {"value": each, "sd": 0.3 * each} for name, each in parameters.items()}
    return {
        "conditions": conditions,
        "noise": {"kind": "known", "sd": measured},
        "models": {"m": {**model, "parameters": priors}},
        "design": {"criterion": "d", "space": space},
    }


def swept(study, folder):
    assert set_up(contents_of(study), silent).plan.for_sweeps().predictors[0].model.model.compact
    return pq.read_table(aj.sweep(study, folder).folder).to_pydict()


def test_neighbours_that_are_mild_turn_stiff_or_blow_up_each_get_their_own_value(tmp_path):
    """b follows a at the rate `pace`. z reaches infinity at the time 1/z0."""
    rates = {"a": "-k*a", "b": "pace*(a - b)", "z": "z^2"}
    model = {"kind": "ode", "initial": {"a": 1, "b": 0, "z": "z0"}, "rates": rates}
    space = {"pace": np.geomspace(2, 1e6, 40), "z0": [0, 1]}
    found = swept(study_of(model, {"k": 1}, space, {"b": 0.01}, {"time": TIMES}), tmp_path)

    pace, k = np.array(found["pace"])[:, None], 1 + 1e-20j
    slopes = (pace / (pace - k) * (np.exp(-k * TIMES) - np.exp(-pace * TIMES))).imag / 1e-20
    exact = np.log(0.3**-2 + np.sum((slopes / 0.01) ** 2, axis=1))
    assert found["value"][::2] == approx(exact[::2], abs=0.01)
    assert set(found["status"][1::2]) == {Status.SOLVER_FAILED.label}
    assert np.isnan(found["value"][1::2]).all()


UNBROKEN = [name for name in _FUNCTIONS if name not in ("step", "floor", "where")]  # a jump has no compact form
EVERY_FUNCTION = " + ".join(f"{name}(y/2{', k' * (name in ('min', 'max'))})" for name in UNBROKEN)
STUDIES = {
    "every function": study_of(
        {
            "kind": "ode",
            "initial": {"y": "x", "clock": 0, "still": 1},
            "rates": {"y": f"-y^k*abs({EVERY_FUNCTION})/20", "clock": 1, "still": 0},
        },
        {"k": 1.3},
        {"x": [0.5, 1, 1.5]},
        {"y": 0.01},
        {"time": TIMES},
    ),
    "every function of constants": study_of(
        {
            "kind": "ode",
            "initial": {"z": "k", "clock": 0},
            "define": {"y": "k*x/2"},
            "rates": {"z": f"-abs({EVERY_FUNCTION})/20*where(x > 1, 1, floor(2*x) + step(k))*z", "clock": "k"},
        },
        {"k": 1.3},
        {"x": [0.5, 1, 1.5]},
        {"z": 0.01},
        {"time": TIMES},
    ),
    "network": study_of(
        {"kind": "batch_reactor", "species": ["A", "B", "C"], "reactions": ["A -> B", "B -> C"], "basis": "volume"},
        {"k1": 1, "k2": 2},
        {"c0_A": [0.5, 1, 1.5]},
        {"c_B": 0.01},
        {"time": TIMES},
    ),
}


@pytest.mark.parametrize("name", STUDIES)
def test_the_values_are_those_of_the_ordinary_form(name, tmp_path):
    found, setup = swept(STUDIES[name], tmp_path), set_up(contents_of(STUDIES[name]), silent)
    candidates = {each: np.array(found[each]) for each in setup.space.variables}
    assert found["value"] == approx(score_candidates(setup.plan, candidates, aj.Accuracy.SCREEN).value, abs=1e-9)
