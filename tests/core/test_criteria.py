"""Criteria and optimal weights on plain arrays, against dense NumPy and textbook designs."""

from itertools import combinations, permutations

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from pytest import approx

import adsorb_jax as aj
from adsorb_jax import core

RANDOM = np.random.default_rng(3)
ROWS, H = RANDOM.normal(size=(6, 3)), RANDOM.normal(size=(4, 3))


def variances(rows, targets):
    return targets @ np.linalg.inv(rows.T @ rows) @ targets.T


PRECISION = {
    "d": (core.DOptimality(), lambda rows: np.linalg.slogdet(rows.T @ rows)[1]),
    "a": (core.AOptimality(), lambda rows: -np.trace(variances(rows, np.eye(3)))),
    "c": (core.COptimality(H[0]), lambda rows: -variances(rows, H[0])),
    "ds": (core.DsOptimality(H[:2]), lambda rows: -np.linalg.slogdet(variances(rows, H[:2]))[1]),
    "e": (core.EOptimality(), lambda rows: -np.linalg.eigvalsh(variances(rows, np.eye(3)))[-1]),
    "g": (core.GOptimality(H), lambda rows: -np.diag(variances(rows, H)).max()),
    "i": (core.IOptimality(H), lambda rows: -np.diag(variances(rows, H)).mean()),
}


@pytest.mark.parametrize("name", PRECISION)
def test_precision(name):
    criterion, dense = PRECISION[name]
    value, slopes = jax.jit(jax.value_and_grad(lambda rows: criterion(core.Information.from_sensitivity(rows))))(ROWS)
    direction = np.cos(ROWS)
    assert value == approx(dense(ROWS))
    assert np.sum(slopes * direction) == approx(
        (dense(ROWS + 1e-6 * direction) - dense(ROWS - 1e-6 * direction)) / 2e-6
    )
    assert criterion(core.Information.from_sensitivity(jnp.asarray(ROWS[:1]))) == -np.inf


def test_a_target_can_be_estimable_from_singular_information():
    assert core.COptimality(2 * ROWS[0])(core.Information.from_sensitivity(jnp.asarray(ROWS[:1]))) == approx(-4)


def test_robust_statistics():
    draws = RANDOM.normal(size=(10, 6, 3))
    values, informations = np.sort(list(map(PRECISION["d"][1], draws))), core.Information.from_sensitivity(draws)
    for statistic, expected in {"mean": values.mean(), "worst": values[0], "cvar": values[:2].mean()}.items():
        assert core.Robust(core.DOptimality(), statistic, 0.2)(informations) == approx(expected)


def test_information_gain_of_a_linear_model():
    predictions = np.random.default_rng(0).normal(size=(2000, 1)) * np.array([1.0, 2.0])
    assert core.InformationGain()(predictions, sd=2.0) == approx(np.log(1 + 5 / 4) / 2, abs=0.03)


def test_discrimination():
    means, sd, shares = RANDOM.normal(size=(3, 2)), np.array([0.5, 0.8]), np.array([0.5, 0.3, 0.2])
    slopes, past = ([RANDOM.normal(size=(rows, size)) for size in (1, 2, 3)] for rows in (2, 5))
    known, noise = list(map(core.Information.from_sensitivity, past)), np.diag(sd**2)
    before = list(map(variances, past, slopes))
    after = [variances(np.vstack([rows, own / sd[:, None]]), own) for rows, own in zip(past, slopes, strict=True)]
    pairs = list(combinations(range(3), 2))

    def distance(m, n, covariance):
        return (means[m] - means[n]) @ np.linalg.solve(covariance, means[m] - means[n])

    def divergence(m, n):
        return np.trace(np.linalg.solve(noise + before[n], noise + before[m])) - 2 + distance(m, n, noise + before[n])

    gaps = np.linalg.norm(means[:, None] - means, axis=-1)
    apart = max(distance(m, n, 2 * noise + before[m] + before[n]) for m, n in pairs)
    precise = np.linalg.slogdet(known[0].matrix + slopes[0].T @ (slopes[0] / sd[:, None] ** 2))[1]
    for criterion, expected in [
        (core.HunterReiner(), np.sum(gaps**2) / 2),
        (core.Roth(), shares @ (gaps + np.eye(3)).prod(axis=1)),
        (core.BuzziFerraris(), apart),
        (
            core.BuzziFerraris(1.0, posterior=True),
            max(shares[m] * shares[n] * distance(m, n, 2 * noise + after[m] + after[n]) for m, n in pairs),
        ),
        (core.BuzziFerrarisAll(), sum(distance(m, n, 3 * noise + sum(before)) for m, n in pairs) / 2),
        (core.BoxHill(), sum(shares[m] * shares[n] * divergence(m, n) for m, n in permutations(range(3), 2))),
        (core.TOptimality(), max(distance(0, n, noise + before[n]) for n in (1, 2))),
        (core.Compromise(core.BuzziFerraris(), core.DOptimality(), 0.3), 0.3 * np.log(apart) + 0.7 * precise),
    ]:
        assert jax.jit(criterion)(list(means), slopes, known, sd, shares) == approx(expected), criterion


X = np.linspace(-1, 1, 201)


def quadratic(x):
    return core.Information.from_sensitivity((jnp.asarray(x)[:, None] ** jnp.arange(3)[None])[:, None])


@pytest.mark.parametrize(
    ("criterion", "at_the_centre"),
    [
        (core.DOptimality(), 1 / 3),
        (core.AOptimality(), 1 / 2),
        (core.EOptimality(), 3 / 5),
        (core.COptimality([0, 1, 0]), 0),
        (lambda information: information.logdet, 1 / 3),
    ],
)
def test_the_textbook_designs_for_a_quadratic(criterion, at_the_centre):
    found = jax.jit(lambda candidates: core.optimal_weights(criterion, candidates))(quadratic(X))
    ends = (1 - at_the_centre) / 2
    assert [found.weights[0], found.weights[97:104].sum(), found.weights[-1]] == approx(
        [ends, at_the_centre, ends], abs=3e-3
    )
    assert np.isnan(found.efficiency_bound) if not hasattr(criterion, "concave") else found.efficiency_bound > 0.999


def test_weights_under_vmap_and_grad_beside_a_prior():
    def best(reach):
        return core.optimal_weights(core.DOptimality(), quadratic(reach * X))

    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(lambda reach: best(reach).value)))(jnp.array([1.0, 2.0]))
    assert (values, slopes) == (approx(np.log(4 / 27 * np.array([1, 64])), abs=1e-5), approx([6, 3], abs=1e-3))
    made = quadratic(jnp.array([-1.0, 1.0])).sum()
    found = core.optimal_weights(core.DOptimality(), quadratic(X), prior=made)
    assert found.weights[99:102].sum() == approx(1, abs=1e-3)
    assert core.directional_derivative(core.DOptimality(), quadratic(X), found.weights, made).max() < 1e-5


def test_a_bound_is_true_and_an_impossible_design_has_no_weights():
    rough = core.optimal_weights(core.DOptimality(), quadratic(X), gap=0.3)
    assert 0.7 <= rough.efficiency_bound <= np.exp((rough.value - np.log(4 / 27)) / 3)
    assert np.isnan(core.optimal_weights(core.DOptimality(), quadratic(jnp.array([0.0, 1.0]))).weights).all()


def test_a_candidate_with_no_finite_information_voids_the_proof():
    """The line's best design needs the end that is lost."""
    rows = jnp.array([[1.0, -1.0], [1.0, 0.0], [jnp.nan, 1.0]])
    candidates = jax.vmap(lambda row: core.fisher_information(lambda p, x: p @ x, jnp.ones(2), row))(rows)
    found = core.optimal_weights(core.DOptimality(), candidates)
    assert np.asarray(found.weights) == approx([0.5, 0.5, 0.0], abs=1e-4)
    assert np.isnan(found.efficiency_bound)
    slopes = core.directional_derivative(core.DOptimality(), candidates, found.weights)
    assert np.isnan(slopes).tolist() == [False, False, True]


def test_targets_by_name_are_refused():
    with pytest.raises(aj.InputError, match="gradients, not names"):
        core.COptimality(targets="k")
