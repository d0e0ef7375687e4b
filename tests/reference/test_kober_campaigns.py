"""Kober's (2019) sequential steps, against values recomputed independently with SciPy."""

import math

import pytest
from pytest import approx

import adsorb_jax as aj
from tests import kober

C0 = {"min": 1, "max": 1000}
SHORT = dict(zip(["L", "F", "S", "RP", "Th", "J", "Tm", "K"], kober.RIVALS, strict=True))
# Data; the printed pair, C0 and V/M; the criterion there; whether V/M was free; the best value that SciPy found.
POOLED = [
    ("A", "L J", 1000, 1, 2.87190, False, 2.87190),
    ("A", "L J", 1000, 0.1, 143.8235, True, 143.8235),
    ("B", "F Tm", 32.1333, 1, 0.32321, False, 0.32321),
    ("B", "F Tm", 342.735, 0.1, 0.97932, True, 0.97932),
    ("C", "F K", 27.2982, 1, 1.63216, False, 1.63236),
    ("C", "F S", 1000, 0.1603, 5.43353, True, 5.44046),
]
PROPAGATED = [
    ("A", "J Tm", 17.5265, 1, 63.9587, False, 64.0433),
    ("A", "J Tm", 185.069, 0.1, 149.991, True, 154.424),
    ("B", "F Tm", 24.6531, 1, 1.65972, False, 1.66130),
    ("B", "F Tm", 271.905, 0.1, 5.13257, True, 5.13257),
    ("C", "F K", 20.8433, 1, 15.3812, False, 15.7323),
    ("C", "F K", 234.196, 0.1, 35.8189, True, 37.4621),
    ("A E8", "S K", 1000, 0.1452, 3.2272, True, 3.2272),
    ("B E10", "F Tm", 1000, 1, 0.3297, False, 0.8466),
    ("B E11", "Tm K", 198.042, 0.1, 5.9606, True, 5.9606),
    ("B E11 E12", "S K", 295.065, 0.1, 3.1446, True, 3.1446),
    ("C E14", "S K", 1000, 1, 0.1061, False, 0.1081),
    ("C E15", "S K", 219.844, 0.1, 1.2352, True, 1.9928),
    ("C E15 E16", "S K", 1000, 0.1788, 0.6647, True, 1.2409),
]


@pytest.mark.parametrize(
    ("study", "step"),
    [*((kober.study, each) for each in POOLED), *((kober.propagated, each) for each in PROPAGATED)],
    ids=lambda each: f"{each[0]} {each[2]}" if isinstance(each, tuple) else each.__name__,
)
def test_each_step_at_its_printed_point_and_at_its_best(study, step):
    data, pair, c0, ratio, printed, free, best = step
    pair, tolerance = [SHORT[each] for each in pair.split()], 1e-3 if "E" in data else 1e-4
    at_point = aj.design(study(data, rivals=pair, models=pair, space={"c0": [c0], "v_over_m": [ratio]}))
    assert at_point.value == approx(printed, rel=tolerance)
    searched = aj.design(study(data, space={"c0": C0, "v_over_m": {"min": 0.1, "max": 5} if free else [1]}))
    assert searched.value == approx(best, rel=tolerance)


def test_the_campaign_that_ends_with_sips_toth_and_temkin():
    space = {"c0": C0, "v_over_m": {"min": 0.1, "max": 5}}
    steps = [aj.design(kober.propagated(data, space=space)) for data in ("C", "C E15", "C E15 E16", "C E15 E16 E17")]
    assert [len(each.models) for each in steps] == [6, 5, 5, 3]
    assert {each.advice.action for each in steps} == {"go_on"}
    assert steps[-1].probabilities == approx({"sips": 0.342, "toth": 0.333, "temkin": 0.153}, abs=1e-3)


def test_the_campaign_that_leaves_freundlich_switches_to_its_precision():
    advice = aj.design(kober.propagated("A E7", space={"c0": C0, "v_over_m": [1]})).advice
    assert (advice.action, advice.reason, advice.model) == ("switch", "one_model_left", "freundlich")

    def sharpened(c0):
        return aj.design(kober.propagated("A E7", ["freundlich"], space={"c0": c0, "v_over_m": [1]}))

    assert math.exp(-sharpened([28.2287]).value) == approx(4.8179e-7, rel=1e-3)
    best = sharpened(C0)
    assert (best.runs[0].conditions["c0"], math.exp(-best.value)) == (
        approx(24.75, rel=1e-2),
        approx(4.7777e-7, rel=1e-3),
    )
    for data, determinant, tolerance in (("A", 1.06658e-6, 1e-4), ("A E7", 5.0794e-7, 1e-3)):
        (a, b), (_, d) = aj.fit(kober.propagated(data, ["freundlich"])).models["freundlich"].covariance
        assert a * d - b * b == approx(determinant, rel=tolerance)
