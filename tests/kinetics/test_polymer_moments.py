"""The moment equations, against Brandão's tables, SciPy, closed forms and finite differences."""

from functools import cache, partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import adsorb_jax as aj
import kinetics.polymerization
from adsorb_jax.core.criteria.discrimination import BuzziFerraris
from adsorb_jax.core.criteria.inputs import DesignWeights, PriorInformation, RunPrediction
from benchmarks import polymer_study
from kinetics.polymerization import ellipsoid_scenarios
from tests.compiling import QUICKLY
from tests.kinetics.polymer_oracle import (
    ESTIMATED,
    FIRST,
    FIXED,
    JOIN,
    LINEAR,
    NOMINAL,
    SECOND,
    SWAP,
    TIMES,
    UNIT_MASS,
    closed_moments,
    named,
)

RESPONSES = ("mn", "mw", "pdi", "conversion")
FREQUENCIES = ["branches_per_dead_unit", "branches_per_unit", "branches_per_1000_carbons"]
STIFFEST = {JOIN: (0.0004, 31963.18, 16.2885, 0.0930), SWAP: (0.0003, 43943.03, 17.7546, 0.0210)}
MOST_BRANCHED = {JOIN: (0.0099, 1546.892, 0.5243, 0.1436), SWAP: (0.0020, 8095.804, 2.9124, 10.1979)}

decades = st.floats(-1, 1).map(lambda each: 10**each)


@cache
def solver(branching):
    model = aj.make_model("polymerization", branching=branching, branch_frequency=FREQUENCIES, carbons_per_unit=4)

    def solve(constants, catalyst, monomer, volume, time):
        given = {"catalyst": catalyst, "monomer": monomer, "volume": volume, "time": time}
        values = named(constants[: 3 if branching == LINEAR else 4]) | FIXED | given
        return model(**values), model.moments(values)[0]

    return jax.jit(solve, compiler_options=QUICKLY)


def solved(branching, constants, catalyst, monomer, volume=1.0, time=TIMES):
    return jax.device_get(solver(branching)(np.resize(constants, 4), catalyst, monomer, volume, time))


@cache
def slopes(branching, accuracy):
    """The responses, their derivatives in the constants' logarithms, and the status."""
    model = aj.make_model("polymerization", branching=branching)

    def solve(logarithms, catalyst, monomer, time):
        values = named(jnp.exp(logarithms)) | FIXED | {"catalyst": catalyst, "monomer": monomer, "time": time}
        responses, status = model.solve(values, accuracy)
        stacked = jnp.stack([responses[name] for name in RESPONSES], axis=1)
        return stacked, (stacked, status)

    return jax.jit(jax.jacfwd(solve, has_aux=True), compiler_options=QUICKLY)


@pytest.mark.parametrize(
    ("branching", "constants", "time", "mn", "mw"),
    [
        (JOIN, NOMINAL[JOIN], 60, 170680, 359110),
        (JOIN, NOMINAL[JOIN], 90, 175470, 386250),
        (JOIN, NOMINAL[JOIN], 120, 180090, 414860),
        (SWAP, NOMINAL[SWAP], 60, 182670, 411470),
        (SWAP, NOMINAL[SWAP], 90, 182970, 417080),
        (SWAP, NOMINAL[SWAP], 120, 182990, 417590),
        (LINEAR, NOMINAL[JOIN], 60, 165847, 328008),
        (LINEAR, NOMINAL[JOIN], 120, 166204, 328816),
        (LINEAR, NOMINAL[SWAP], 60, 182674, 360925),
        (LINEAR, NOMINAL[SWAP], 120, 182991, 361644),
    ],
)
def test_the_averages_printed_in_tables_4_2_to_4_5(branching, constants, time, mn, mw):
    found, _ = solved(branching, constants, **FIRST, time=np.full(30, float(time)))
    assert (found["mn"][-1], found["mw"][-1]) == pytest.approx((mn, mw), rel=3e-4)


@pytest.mark.parametrize(
    ("branching", "conversion", "branches"), [(JOIN, 96.948, 6.8130e-5), (SWAP, 97.643, 4.9738e-4)]
)
def test_conversion_and_the_three_branch_frequencies(branching, conversion, branches):
    found, moments = solved(branching, NOMINAL[branching], **FIRST)
    assert found["conversion"][14] == pytest.approx(conversion, abs=1e-3)
    assert found["branches_per_dead_unit"][-1] == pytest.approx(branches, rel=1e-4)
    per_unit = branches * moments.dead[1][-1] / (FIRST["monomer"] * found["conversion"][-1] / 100)
    assert found["branches_per_unit"][-1] == pytest.approx(per_unit, rel=1e-4)
    assert found["branches_per_1000_carbons"][-1] == pytest.approx(250 * per_unit, rel=1e-4)


def test_branches_per_dead_unit_hold_while_the_dead_chains_drain_and_are_then_withheld():
    run, times = {"catalyst": 4e-4, "monomer": 3.0}, np.geomspace(0.5, 200, 30)
    expected = closed_moments(JOIN, MOST_BRANCHED[JOIN], **run, times=times, branches=True)[:, 0]
    found = solved(JOIN, MOST_BRANCHED[JOIN], **run, time=times)[0]["branches_per_dead_unit"]
    meant = np.maximum.accumulate(expected) < 1e3
    assert expected[meant].max() > 1
    np.testing.assert_allclose(found[meant], expected[meant], rtol=1e-4)
    assert np.isnan(found[~meant]).all()
    assert not meant.all()


def test_screening_follows_the_branches_from_their_start():
    model = aj.make_model("polymerization", branching=JOIN, branch_frequency=["branches_per_unit"])
    solve = jax.jit(partial(model.solve, accuracy=aj.Accuracy.SCREEN), compiler_options=QUICKLY)
    for constants in (ESTIMATED[JOIN], STIFFEST[JOIN], MOST_BRANCHED[JOIN]):
        for run in (FIRST, SECOND, {"catalyst": 1e-4, "monomer": 0.2}):
            found = solve(named(constants) | FIXED | run | {"time": TIMES}).responses["branches_per_unit"]
            np.testing.assert_allclose(found, closed_moments(JOIN, constants, **run, branches=True)[:, 1], rtol=0.02)


@pytest.mark.parametrize("branching", [JOIN, SWAP])
@pytest.mark.parametrize("constants", [ESTIMATED, STIFFEST, MOST_BRANCHED], ids=["centre", "stiff", "branched"])
def test_responses_and_derivatives_match_scipy_at_both_accuracies(branching, constants):
    constants, run = np.array(constants[branching]), {"catalyst": 4e-4, "monomer": 3.0}
    expected = closed_moments(branching, constants, **run)
    sides = [[closed_moments(branching, constants * np.exp(s * e), **run) for e in np.eye(4)] for s in (1e-4, -1e-4)]
    differences = np.moveaxis(np.subtract(*sides) / 2e-4 / expected, 0, -1)
    information = []
    for accuracy, tolerance in ((aj.Accuracy.FULL, 5e-6), (aj.Accuracy.SCREEN, 5e-3)):
        jacobian, (found, status) = slopes(branching, accuracy)(np.log(constants), *run.values(), TIMES)
        assert status == aj.Status.OK
        np.testing.assert_allclose(found, expected, rtol=tolerance)
        np.testing.assert_allclose(jacobian / expected[..., None], differences, atol=10 * tolerance)
        whitened = np.reshape(jacobian / (0.1 * expected[..., None]), (-1, 4))
        information.append(np.linalg.slogdet(np.eye(4) / 0.3**2 + whitened.T @ whitened)[1])
    assert information[1] == pytest.approx(information[0], abs=0.03)


@pytest.mark.parametrize("branching", [JOIN, SWAP])
def test_screening_keeps_its_accuracy_over_a_long_gap_between_samples(branching):
    constants, late = MOST_BRANCHED[branching], np.full(30, 120.0)
    _, (found, _) = slopes(branching, aj.Accuracy.SCREEN)(np.log(constants), *SECOND.values(), late)
    np.testing.assert_allclose(found[-1], closed_moments(branching, constants, **SECOND)[-1], rtol=5e-3)


@given(factors=st.tuples(decades, decades, decades, decades), catalyst=st.floats(1e-4, 4e-4), monomer=st.floats(0.2, 3))
def test_what_branching_leaves_alone(factors, catalyst, monomer):
    k1, kp, kt, _ = constants = np.array(NOMINAL[JOIN]) * factors
    (linear, plain), (joined, join), (swapped, swap) = (
        solved(each, constants, catalyst, monomer) for each in (LINEAR, JOIN, SWAP)
    )
    for found, moments in ((joined, join), (swapped, swap)):
        np.testing.assert_allclose(found["conversion"], linear["conversion"], rtol=2e-5)
        np.testing.assert_allclose(moments.sites.living, plain.sites.living, rtol=2e-5)
    np.testing.assert_allclose(swapped["mn"], linear["mn"], rtol=2e-5)
    assert joined["mn"][-1] > linear["mn"][-1]
    assert not linear["branches_per_unit"].any()
    # Each site that starts uses up monomer by a known law, so the monomer's balance gives the catalyst's.
    started = join.sites.living
    used = started - (kp + kt) / k1 * (catalyst * np.log1p(-started / catalyst) + started)
    np.testing.assert_allclose(join.totals[1], used, rtol=2e-5)
    assert (joined["conversion"] <= 100 + 1e-3).all()


def test_the_flory_limit():
    found, _ = solved(LINEAR, (1000, 2818.4, 0.79326), 1e-6, 3.0, time=np.full(30, 1000.0))
    assert (found["mn"][-1], found["pdi"][-1]) == pytest.approx((191_990, 1.9997), rel=5e-5)


def test_branching_goes_on_after_the_monomer_is_gone():
    found, _ = solved(JOIN, ESTIMATED[JOIN], 4e-4, 3.0)
    assert found["conversion"][15] > 99.99
    assert all((np.diff(found[name][15:]) > 0).all() for name in ("mn", "mw", "branches_per_unit"))


@pytest.mark.parametrize("branching", [JOIN, SWAP])
def test_a_constant_of_zero_is_the_linear_model_and_only_concentrations_matter(branching):
    (linear, _), (unbranched, _) = (solved(each, (*NOMINAL[JOIN][:3], 0.0), **FIRST) for each in (LINEAR, branching))
    np.testing.assert_allclose(unbranched["mw"], linear["mw"], rtol=1e-9)
    (small, _), (large, _) = (solved(branching, NOMINAL[branching], 1e-4 * v, 3.0 * v, v) for v in (1e-6, 5e3))
    np.testing.assert_allclose(small["mw"], large["mw"], rtol=1e-9)


@pytest.mark.parametrize("accuracy", list(aj.Accuracy))
@pytest.mark.parametrize("times", [np.zeros(30), np.r_[0.0, TIMES[:-1]]], ids=["only", "first"])
def test_time_zero_has_values_and_derivatives(accuracy, times):
    jacobian, (found, status) = slopes(JOIN, accuracy)(np.log(NOMINAL[JOIN]), *FIRST.values(), times)
    assert status == aj.Status.OK
    np.testing.assert_allclose(found[0], [UNIT_MASS, UNIT_MASS, 1, 0], atol=1e-5)
    assert np.isfinite(jacobian).all()


@pytest.mark.parametrize("accuracy", list(aj.Accuracy))
def test_what_cannot_be_solved_is_reported(accuracy):
    solve = slopes(JOIN, accuracy)
    assert solve(np.log([1e300] * 4), *FIRST.values(), TIMES)[1][1] == aj.Status.SOLVER_FAILED
    assert solve(np.log(NOMINAL[JOIN]), *FIRST.values(), TIMES[::-1])[1][1] == aj.Status.OUT_OF_RANGE


def test_second_derivatives_in_time_and_charge_under_vmap_with_no_callback():
    model = aj.make_model("polymerization", branching=LINEAR)
    k1, kp, kt = NOMINAL[JOIN][:3]

    def conversion(time, monomer):
        values = named((k1, kp, kt)) | FIXED | FIRST | {"monomer": monomer, "time": time[None]}
        return model.solve(values, aj.Accuracy.FULL).responses["conversion"][0]

    def mixed(time, monomer):
        return jax.jvp(lambda m: jax.jvp(lambda t: conversion(t, m), (time,), (1.0,))[1], (monomer,), (1.0,))

    def rate(time, monomer):
        def rates(_, y):
            return -k1 * y[0] * y[1], -k1 * y[0] * y[1] - (kp + kt) * y[1] * (FIRST["catalyst"] - y[0])

        end = solve_ivp(rates, (0, time), [FIRST["catalyst"], monomer], rtol=1e-12, atol=1e-18).y[:, -1]
        return -100 * rates(time, end)[1] / monomer

    points = np.array([[7.0, 1.0], [25.0, 0.5]])
    lowered = jax.jit(jax.vmap(mixed)).lower(*points.T)
    assert "callback" not in lowered.as_text()
    expected = [(rate(t, m), (rate(t, m + 1e-4) - rate(t, m - 1e-4)) / 2e-4) for t, m in points]
    np.testing.assert_allclose(np.transpose(lowered.compile(QUICKLY)(*points.T)), expected, rtol=1e-3)


@partial(jax.jit, compiler_options=QUICKLY)
def criterion_values(criterion, forecasts, priors):
    return jax.vmap(lambda each: criterion.score(each, priors, DesignWeights(np.ones(1))).value)(forecasts)


@cache
def covariance(branching):
    """Of the constants' base-10 logarithms after the first run, with the weights of the nominal values."""
    jacobian, _ = slopes(branching, aj.Accuracy.FULL)(np.log(ESTIMATED[branching]), *FIRST.values(), TIMES)
    sd = 0.1 * closed_moments(branching, NOMINAL[branching], **FIRST)
    whitened = np.log(10) * np.reshape(jacobian / sd[..., None], (-1, 4))
    return np.linalg.inv(whitened.T @ whitened)


def test_the_covariance_printed_in_equations_4_1_to_4_4():
    found = 1e3 * covariance(JOIN)
    printed = [2.80, -2.31, -2.79, -1.21, 2.25, 2.71, 1.10, 3.33, 1.58, 2.69]
    np.testing.assert_allclose(found[np.triu_indices(4)], printed, rtol=0.02)
    variances, axes = np.linalg.eigh(found)
    np.testing.assert_allclose(variances[::-1], [8.88, 1.88, 0.300, 0.0177], rtol=0.02)
    np.testing.assert_allclose(axes[:, -1] * np.sign(axes[1, -1]), [-0.5299, 0.4877, 0.6022, 0.3447], rtol=0.02)
    correlation = found / np.sqrt(np.outer(np.diag(found), np.diag(found)))
    np.testing.assert_allclose(correlation[[0, 0, 1], [1, 2, 2]], [-0.917, -0.913, 0.989], atol=0.003)
    np.testing.assert_allclose(1e3 * np.diag(covariance(SWAP)), [3.18, 2.57, 3.73, 7.04], rtol=0.02)


def test_the_axis_ends_printed_in_table_4_7():
    found = ellipsoid_scenarios(named(ESTIMATED[JOIN]), covariance(JOIN), 147.70)
    assert len(found) == 89
    printed = {
        "est": ESTIMATED[JOIN],
        "1a": (0.0227, 718.95, 0.1503, 0.0064),
        "1b": (0.0014, 9417.81, 3.6021, 0.0392),
        "2a": (0.0042, 3397.50, 0.8754, 0.0051),
        "3a": (0.0038, 2178.86, 0.5917, 0.0162),
        "4a": (0.0056, 2379.14, 0.7937, 0.0157),
    }
    for label, values in printed.items():
        assert found[label] == pytest.approx(named(values), rel=0.01, abs=1e-4)


@pytest.mark.parametrize(
    ("truth", "fits", "posterior", "current"),
    [
        (JOIN, ((0.00554, 2771.1, 0.819, 0.0194), (0.00608, 2468.1, 0.676, 0.260)), (94.36, 281.1), (42.05, 88.14)),
        (SWAP, ((0.00437, 3569.7, 0.949, 0.016), (0.00485, 3186.2, 0.800, 0.204)), (57.79, 454.6), (28.06, 63.78)),
    ],
)
def test_the_criteria_of_the_second_run_with_the_true_model_s_noise(truth, fits, posterior, current):
    """At the charge that the thesis chose, and at the grid's maximum, which is another."""
    grid = [(c, m) for c in np.linspace(1e-4, 4e-4, 11) for m in np.linspace(0.2, 3, 11)]
    charges = [tuple(FIRST.values()), *grid]

    def over_charges(branching, constants):
        found = [slopes(branching, aj.Accuracy.FULL)(np.log(constants), *map(float, each), TIMES) for each in charges]
        return np.reshape([y for _, (y, _) in found], (-1, 1, 120)), np.reshape([j for j, _ in found], (-1, 1, 120, 4))

    sd = 0.1 * over_charges(truth, ESTIMATED[truth])[0][..., None]
    rivals = [over_charges(*each) for each in zip((JOIN, SWAP), fits, strict=True)]
    forecasts = [RunPrediction(y[1:], sd[1:], (jacobian / sd)[1:]) for y, jacobian in rivals]
    whitened = [(jacobian / sd)[0, 0] for _, jacobian in rivals]
    priors = [PriorInformation(np.linalg.cholesky(each.T @ each).T, 0.5) for each in whitened]
    for after, expected in ((True, posterior), (False, current)):
        values = np.asarray(criterion_values(BuzziFerraris(posterior=after), forecasts, priors))
        assert (values[10], values[120]) == pytest.approx(expected, rel=0.01)
        assert values.argmax() == 120


def test_the_study_takes_the_178_printed_scenarios(public_data):
    rows = np.genfromtxt(public_data / "polymerization" / "campaign_outcomes.csv", delimiter=",", dtype=str)[1:]
    study = polymer_study.study([], campaigns=1)
    aj.load_study(study)
    ours = study["campaign"]["scenarios"]
    assert len(ours) == len(rows) == 178
    for row in rows:
        found = ours[f"{JOIN if row[0] == 'I' else SWAP} {row[1]}"]["parameters"]
        assert found == pytest.approx(named(row[5:9].astype(float)), rel=0.01, abs=1e-4)
    for truth, name in ((JOIN, "I"), (SWAP, "II")):
        runs = rows[(rows[:, 0] == name) & (rows[:, 10] == "1"), 9].astype(int)
        assert tuple(np.bincount(runs, minlength=7)[1:]) == polymer_study.DECIDED[truth]


@pytest.mark.parametrize(
    ("centre", "matrix", "chi_square", "words"),
    [
        ({"a": 0.0, "b": 1.0}, np.eye(2), 1.0, "centre's a is 0.0"),
        ({"a": 1.0, "b": 1.0}, np.eye(3), 1.0, "a row for each of a, b"),
        ({"a": 1.0, "b": 1.0}, [[1, 0.5], [0, 1]], 1.0, "symmetric"),
        ({"a": 1.0, "b": 1.0}, [[1, 2], [2, 1]], 1.0, "not positive definite"),
        ({"a": 1.0, "b": 1.0}, np.eye(2), -1.0, "`chi_square` must be above zero"),
    ],
)
def test_a_bad_ellipsoid_is_refused(centre, matrix, chi_square, words):
    with pytest.raises(aj.InputError, match=words):
        ellipsoid_scenarios(centre, matrix, chi_square)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"branching": "combs"}, "'combs' is not a known branching"),
        ({"steps": "deactivation"}, "must be a list"),
        ({"steps": ["termination"]}, "'termination' is not one of the steps"),
        ({"steps": [JOIN]}, "Remove it from `steps`"),
        ({"branch_frequency": ["branches_per_1000_carbons"]}, "carbons_per_unit"),
        ({"branch_frequency": FREQUENCIES, "carbons_per_unit": 0}, "whole number from 1"),
        ({"gpc_at": [1e5, -1]}, "must list molar masses"),
        ({"gpc_at": 1e5}, "must list molar masses"),
        ({"gpc_method": "collocation"}, "no effect without `gpc_at`"),
        ({"gpc_at": [1e5], "gpc_method": "collocation", "gpc_resolution": 2048}, "from 2 to 12"),
    ],
)
def test_bad_options_are_refused(options, words):
    with pytest.raises(aj.InputError, match=words):
        aj.make_model("polymerization", **{"branching": JOIN} | options)


def test_the_public_names_are_deliberate():
    assert kinetics.polymerization.__all__ == ["ellipsoid_scenarios"]
