"""Polishing in many variables, on surfaces whose tops are known."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import lsq_linear

from adsorb_jax.execution.progress import silent
from adsorb_jax.numerics import bfgs
from adsorb_jax.planning.local_search import _climb_in_many


class Bowl:
    """Minus half the squared residuals of a linear system. Like a model, it gives only the slopes it is asked for."""

    resolution = 1e-6

    def __init__(self, matrix, target, alike):
        self.matrix, self.target, self.alike, self.asked = np.array(matrix), np.array(target), lambda: alike, []

    def __call__(self, unit, going, along):
        residuals = self.target - unit @ self.matrix.T
        self.asked.append(along[going])
        return np.where(going, -(residuals**2).sum(axis=1) / 2, -np.inf), residuals @ self.matrix * along * going[
            :, None
        ]


@pytest.mark.parametrize("seed", range(10))
def test_every_climb_ends_at_the_top_of_a_bowl_in_a_box(seed):
    random = np.random.default_rng(seed)
    matrix = random.normal(size=(20, 12)) * np.geomspace(0.3, 3, 12)
    bowl = Bowl(matrix, matrix @ random.uniform(-2, 3, 12), np.eye(6, dtype=bool))
    climbs, kept = _climb_in_many(bowl, bfgs.begin(random.uniform(-0.5, 1.5, (6, 12)).clip(0, 1)), silent)
    top = lsq_linear(bowl.matrix, bowl.target, (0, 1), "bvls")
    assert kept.all()
    assert climbs.value == approx(-top.cost, abs=1e-7)
    assert climbs.x == approx(np.tile(top.x, (6, 1)), abs=1e-3)
    assert not np.concatenate(bowl.asked).all()


def test_a_bound_that_stops_holding_during_a_short_climb_is_left():
    matrix = np.array([[1.0, 1.0], [1.0, 0.0]])
    bowl = Bowl(matrix, matrix @ [0.5, 0.01], np.eye(1, dtype=bool))
    climbs, _ = _climb_in_many(bowl, bfgs.begin(np.array([[0.55, 0.0]])), silent)
    assert climbs.x[0] == approx([0.5, 0.01], abs=1e-4)


def test_only_climbs_of_the_same_kind_go_on_as_one():
    kinds = np.array([0, 0, 0, 1])
    bowl = Bowl(np.diag([1.0, 2.0]), [0.3, 0.8], kinds[:, None] == kinds)
    climbs, kept = _climb_in_many(bowl, bfgs.begin(np.array([[0.1, 0.9], [0.8, 0.2], [0.6, 0.7], [0.6, 0.7]])), silent)
    assert sorted(kinds[kept]) == [0, 1]
    assert climbs.x[kept] == approx(np.array([[0.3, 0.4]] * 2), abs=1e-4)
