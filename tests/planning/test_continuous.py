"""Continuous designs, against known optima and against every design that chance can offer."""

import functools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import adsorb_jax as aj
from adsorb_jax.planning.continuous import apportion
from tests.designs import codes, formula, support

QUADRATIC = formula("a+b*x+c*x^2", a=1, b=1, c=1)

# With a share w at 0 and the rest at ±1, a prediction's variance is (1 - x²)²/w + (x⁴ + x²)/(1 - w).
SQUARES = np.linspace(-1, 1, 101) ** 2
MIDDLE, ENDS = np.sqrt(np.mean([(1 - SQUARES) ** 2, SQUARES**2 + SQUARES], axis=1))


def quadratic(space=None, **design):
    space = space or {"min": -1, "max": 1}
    return aj.design({"models": {"m": QUADRATIC}, "design": {"runs": "continuous", "space": {"x": space}, **design}})


@pytest.mark.parametrize(
    ("design", "centre", "value"),
    [
        ({"criterion": "d"}, 1 / 3, np.log(4 / 27)),
        ({"criterion": "a"}, 1 / 2, -8),
        ({"criterion": "e"}, 3 / 5, -5),
        ({"criterion": "ds", "target": "c"}, 1 / 2, np.log(1 / 4)),
        ({"criterion": "g"}, 1 / 3, -3),  # Kiefer and Wolfowitz: the D-optimal design, at the count of parameters
        ({"criterion": "i"}, MIDDLE / (MIDDLE + ENDS), -((MIDDLE + ENDS) ** 2)),
    ],
    ids=lambda each: each["criterion"] if isinstance(each, dict) else "",
)
def test_the_quadratics_textbook_designs(design, centre, value):
    result = quadratic(**design)
    assert support(result) == (
        approx([-1, 0, 1], abs=1e-3),
        approx([(1 - centre) / 2, centre, (1 - centre) / 2], abs=5e-4),
    )
    assert result.value == approx(value, rel=1e-4)
    assert result.efficiency_bound >= 0.9999


def test_a_surface_on_a_grid_gets_the_published_weights():
    """Atkinson, Donev and Tobias (2007): 0.1458 at a corner, 0.0802 at the middle of an edge, 0.0962 at the centre."""
    model = formula("a+b*x+c*z+d*x*z+e*x^2+f*z^2", **dict.fromkeys("abcdef", 1))
    space = dict.fromkeys("xz", np.linspace(-1, 1, 161))
    result = aj.design({"models": {"m": model}, "design": {"runs": "continuous", "space": space}})
    assert support(result)[1] == approx(
        [0.1458, 0.0802, 0.1458, 0.0802, 0.0962, 0.0802, 0.1458, 0.0802, 0.1458], abs=1e-4
    )
    assert result.efficiency_bound >= 0.9999


def decay_slopes(x):
    return np.stack([np.exp(-0.5 * x), -2 * x * np.exp(-0.5 * x), np.ones_like(x)], axis=-1)


@functools.cache
def decay(criterion):
    design = {"criterion": criterion, "runs": "continuous", "space": {"x": {"min": 0, "max": 10}}}
    return aj.design({"models": {"m": formula("a*exp(-k*x)+b", a=2, k=0.5, b=1)}, "design": design})


INFORMATION = {
    "d": lambda m: np.linalg.det(m) ** (1 / 3),
    "a": lambda m: 1 / np.trace(np.linalg.inv(m)),
    "e": lambda m: np.linalg.eigvalsh(m)[0],
}


@given(criterion=st.sampled_from(list(INFORMATION)), seed=st.integers(0, 10**6), nearness=st.floats(-4, 0))
def test_no_random_design_beats_the_bound(criterion, seed, nearness):
    result, random = decay(criterion), np.random.default_rng(seed)
    points, weights = map(np.array, support(result))

    def information(x, w):
        return INFORMATION[criterion](decay_slopes(x).T * (w / w.sum()) @ decay_slopes(x))

    ceiling, reach = information(points, weights) / result.efficiency_bound, 10**nearness
    for _ in range(50):
        x = np.clip(np.append(points + 3 * reach * random.standard_normal(3), random.uniform(0, 10, 2)), 0, 10)
        assert information(x, np.append(weights, [0, 0]) + reach * random.random(5) ** 3) <= ceiling * (1 + 1e-12)


def test_a_d_optimal_design_does_not_move_with_the_parametrisation():
    model = formula("exp(p - x/tau) + 1000*b", p=np.log(2), tau=2, b=1e-3)
    result = aj.design(
        {"models": {"m": model}, "design": {"runs": "continuous", "space": {"x": {"min": 0, "max": 10}}}}
    )
    assert support(result) == tuple(approx(each, abs=1e-5) for each in support(decay("d")))


def test_rounding_and_a_design_in_hand_are_rated_against_the_optimum():
    even = np.linspace(-1, 1, 5)
    result = quadratic(round_to=7, existing=[{"x": each} for each in even])
    assert sorted(run.weight for run in result.rounded.runs) == [2, 2, 3]
    assert result.rounded.efficiency == approx((2 * 2 * 3 * 27 / 7**3) ** (1 / 3))
    assert result.value == approx(np.log(4 / 27 * 7**3))
    powers = np.vander(even, 3)
    assert result.existing.efficiency == approx((np.linalg.det(powers.T @ powers / 5) * 27 / 4) ** (1 / 3))


def test_a_design_that_cannot_identify_has_no_value_and_no_efficiency():
    result = quadratic(round_to=2, existing=[{"x": -1, "weight": 3}, {"x": 1, "weight": 2}])
    assert [(each.value, each.efficiency) for each in (result.rounded, result.existing)] == [(None, 0)] * 2
    assert codes(result) == ["rounding_singular"]


@given(weights=st.lists(st.floats(0.01, 1), min_size=1, max_size=6), count=st.integers(1, 40))
def test_efficient_rounding_leaves_no_move_that_helps_the_worst_served_point(weights, count):
    weights, counts = np.array(weights), apportion(np.array(weights), count)
    assert counts.sum() == count
    if count >= len(weights):
        assert ((counts - 1) / weights).max() <= (counts / weights).min() * (1 + 1e-12)


def test_with_a_budget_the_cheap_runs_are_made_more_often():
    result = quadratic([-1, 0, 1], cost="2+x", budget=60)
    assert support(result)[1] == approx(np.array([20, 10, 20 / 3]) / (110 / 3), abs=1e-6)
    assert (result.value, result.cost) == (approx(np.log(4 * 20 * 10 * 20 / 3)), 60)
    assert [run.cost for run in result.runs] == [1, 2, 3]


def test_a_criterion_that_is_not_concave_claims_no_bound():
    models = {"line": formula("a*x", a={"value": 1, "sd": 0.3}), "curve": formula("a*x^2", a={"value": 1, "sd": 0.3})}
    design = {"runs": "continuous", "space": {"x": {"min": 0, "max": 3}}}
    loose = aj.design({"models": models, "design": design | {"criterion": "box_hill"}})
    assert (loose.efficiency_bound, codes(loose)) == (None, ["no_bound"])
    assert aj.design({"models": models, "design": design | {"criterion": "buzzi_ferraris"}}).efficiency_bound >= 0.9999
