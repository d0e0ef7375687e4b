"""Fits and designs on Brandão's pseudo-experiments, through the example `butadiene`."""

import tomllib
from functools import cache
from importlib.resources import files

import numpy as np
import pandas as pd
import pytest

import adsorb_jax as aj
from adsorb_jax.estimation.model_selection import log_adequacy
from tests.kinetics.polymer_oracle import ESTIMATED, FIRST, FIXED, JOIN, SECOND, SWAP, TIMES, closed_moments, named

EXAMPLE = files("kinetics.polymerization.butadiene")
RESPONSES = ["mn", "mw", "pdi", "conversion"]
LINEAR = "linear"


def example(*labels):
    study = tomllib.loads((EXAMPLE / "study.toml").read_text("utf-8"))
    del study["data"]
    return study | {"models": {label: study["models"][label] for label in labels}}


def rows(truth, batches):
    table = pd.read_csv(EXAMPLE / "synthetic_runs.csv")
    return table[(table.truth == truth) & (table.batch <= batches)]


@cache
def fitted(truth, batches):
    return aj.fit(aj.load_study(example(JOIN, SWAP, LINEAR), data=rows(truth, batches))).models


def values(fit):
    return {name: each.value for name, each in fit.parameters.items()}


def test_the_example_holds_the_printed_tables_and_their_weights(tmp_path, public_data):
    study = aj.example("butadiene", tmp_path)
    assert "SYNTHETIC" in study.read_text("utf-8")
    aj.load_study(study)
    ours = pd.read_csv(tmp_path / "synthetic_runs.csv")
    printed = pd.read_csv(public_data / "polymerization" / "pseudo_experiments.csv")
    np.testing.assert_array_equal(ours.iloc[:, 2:9], printed.iloc[:, 3:])
    exact = [closed_moments(truth, ESTIMATED[truth], **run) for truth in (JOIN, SWAP) for run in (FIRST, SECOND)]
    np.testing.assert_allclose(ours.iloc[:, 9:], 0.1 * np.vstack(exact), rtol=1e-4)


@pytest.mark.parametrize(
    ("truth", "batches", "label", "constants", "printed_objective"),
    [
        (JOIN, 1, JOIN, (0.005542, 2770.8, 0.8188, 0.01943), 127.8),
        (JOIN, 1, SWAP, (0.006086, 2467.7, 0.6761, 0.2598), 144.4),
        (JOIN, 1, LINEAR, (0.005670, 2634.0, 0.6855), 236.0),
        (JOIN, 2, JOIN, (0.005460, 2736.5, 0.7874, 0.01642), 247.6),
        (JOIN, 2, SWAP, (0.005611, 2547.4, 0.6960, 0.2068), 382.1),
        (SWAP, 1, JOIN, (0.004368, 3571.2, 0.9498, 0.01607), 132.1),
        (SWAP, 1, SWAP, (0.004847, 3187.4, 0.8004, 0.2044), 131.7),
        (SWAP, 1, LINEAR, (0.004634, 3295.0, 0.7853), 198.8),
        (SWAP, 2, JOIN, (0.004324, 3546.5, 0.9160, 0.01088), 350.3),
        (SWAP, 2, SWAP, (0.004488, 3404.2, 0.8693, 0.1982), 275.3),
    ],
)
def test_every_fit_from_no_guess(truth, batches, label, constants, printed_objective):
    fit = fitted(truth, batches)[label]
    assert fit.converged
    assert values(fit) == pytest.approx(named(constants), rel=1e-3)
    assert fit.objective == pytest.approx(printed_objective, abs=0.3)
    assert fit.dof == 120 * batches - len(constants)


@pytest.mark.parametrize(
    ("batches", "errors"), [(1, (0.0532, 0.0483, 0.0579, 0.0459)), (2, (0.0356, 0.0325, 0.0363, 0.0263))]
)
def test_standard_errors_of_the_logarithms(batches, errors):
    found = [each.stderr / each.value / np.log(10) for each in fitted(JOIN, batches)[JOIN].parameters.values()]
    assert found == pytest.approx(errors, rel=0.01)


@pytest.mark.parametrize(
    ("objectives", "runs", "adequacy", "probability"),
    [
        ((127.8, 144.4, 236.0), 1, (21.28, 3.82, 0), (84.80, 15.20, 0)),
        ((132.1, 131.7, 198.8), 1, (14.54, 15.15, 0), (48.97, 51.03, 0)),
        ((190.9, 203.4, 293.1), 2, (98.58, 93.89, 0.76), (51.02, 48.59, 0.39)),
    ],
)
def test_the_probabilities_of_the_printed_objectives(objectives, runs, adequacy, probability):
    found = np.exp([log_adequacy(each, 120 * runs - size) for each, size in zip(objectives, (4, 4, 3), strict=True)])
    assert 100 * found == pytest.approx(adequacy, abs=0.15)
    assert 100 * found / found.sum() == pytest.approx(probability, abs=0.15)


def test_the_probabilities_of_our_own_fits():
    found = [(each.adequacy, each.probability) for each in map(fitted(JOIN, 1).get, (JOIN, SWAP, LINEAR))]
    np.testing.assert_allclose(found, [(0.2128, 0.8480), (0.0382, 0.1520), (0, 0)], atol=0.003)


def exact_rows(branching, constants, runs):
    tables = []
    for run in runs:
        exact = closed_moments(branching, constants, **run)
        columns = dict(
            zip([*RESPONSES, *(f"{name}_sd" for name in RESPONSES)], np.c_[exact, 0.1 * exact].T, strict=True)
        )
        tables.append(pd.DataFrame({"time": TIMES, **run, **columns}))
    return pd.concat(tables)


@pytest.mark.parametrize(
    ("branching", "constants"),
    [
        (JOIN, (0.0004, 31963.18, 16.2885, 0.0930)),
        (SWAP, (0.0003, 43943.03, 17.7546, 0.0210)),
        (JOIN, (0.0855, 211.841, 0.0332, 0.0027)),
        (SWAP, (0.0020, 8095.804, 2.9124, 10.1979)),
    ],
    ids=["stiff joining", "stiff exchange", "nearly living", "much exchange"],
)
def test_the_far_scenarios_are_recovered_with_no_guess_or_setting(branching, constants):
    study = aj.load_study(example(branching), data=exact_rows(branching, constants, [FIRST, SECOND]))
    fit = aj.fit(study).models[branching]
    assert fit.converged
    assert values(fit) == pytest.approx(named(constants), rel=1e-3)


def test_a_start_that_cannot_be_integrated_is_a_failed_start_and_no_result():
    study = example(JOIN)
    study["models"][JOIN]["parameters"] = named([1e250] * 4)
    fit = aj.fit(aj.load_study(study, data=rows(JOIN, 1))).models[JOIN]
    assert fit.objective == pytest.approx(127.74, abs=0.01)
    study["fit"]["search"] = "local"
    with pytest.raises(aj.ComputationError):
        aj.fit(aj.load_study(study, data=rows(JOIN, 1)))


def test_a_sweep_scores_as_finite_differences_of_scipy_do(tmp_path):
    constants, noise = np.array(ESTIMATED[JOIN]), {"mn": 15000, "mw": 35000, "conversion": 4}
    parameters = {name: {"value": value, "sd": 0.3 * value} for name, value in named(constants).items()}
    study = {
        "conditions": FIXED | {"time": TIMES.tolist()},
        "noise": {"kind": "known", "sd": noise},
        "models": {"m": {"kind": "polymerization", "branching": JOIN, "parameters": parameters}},
        "design": {"criterion": "d", "space": {"catalyst": [1e-4, 4e-4], "monomer": [0.2, 3.0]}},
    }
    for run in pd.read_parquet(aj.sweep(study, tmp_path).folder).itertuples():
        up, down = (
            np.array([closed_moments(JOIN, constants * (1 + step), run.catalyst, run.monomer) for step in steps])
            for steps in (1e-4 * np.eye(4), -1e-4 * np.eye(4))
        )
        slopes = ((up - down)[..., [0, 1, 3]] / list(noise.values())).reshape(4, -1) / (2e-4 * constants[:, None])
        information = slopes @ slopes.T + np.diag((0.3 * constants) ** -2)
        assert run.value == pytest.approx(np.linalg.slogdet(information)[1], abs=0.03)


def test_a_dispersity_worked_out_from_the_averages_is_pointed_out():
    computed = aj.fit(aj.load_study(example(JOIN), data=rows(JOIN, 1).assign(pdi=lambda t: (t.mw / t.mn).round(2))))
    assert "dependent_responses" in computed.to_json()
    assert "dependent_responses" not in [each.code for each in fitted(JOIN, 1)[JOIN].warnings]
