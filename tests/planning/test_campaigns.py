"""Advice on real campaigns, and rehearsals against closed forms and a plain NumPy campaign."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import adsorb_jax as aj
from tests import kober
from tests.designs import formula

X = np.linspace(0, 2, 21)
SD = 0.2
LINES = {"line": formula("a*x", a=1), "curve": formula("a*x^2", a=1), "root": formula("a*sqrt(x)", a=1)}
SHAPES = np.stack([X, X**2, X**0.5])


def rehearsed(models, design=None, data=None, **campaign):
    study = {
        "noise": {"kind": "known", "sd": {"y": SD}},
        "models": models,
        "design": {"space": {"x": X}, **(design or {})},
        "campaign": {"truth": "line", "campaigns": 2000, "max_runs": 6, **campaign},
    }
    return aj.campaign(aj.load_study(study, data=data))


def plain_campaign(random, rule):
    """One campaign by Schwaab's criterion of 2008. Returns the runs made, and the survivors."""
    made, playing = [20, 18], np.ones(3, dtype=bool)
    y = list(X[made] + SD * random.standard_normal(2))
    while True:
        information = np.sum(SHAPES[:, made] ** 2, axis=1)
        a = SHAPES[:, made] @ y / information
        adequacy = stats.chi2.sf(np.sum((a[:, None] * SHAPES[:, made] - y) ** 2, axis=1) / SD**2, len(y) - 1)
        adequacy *= playing | (not rule.get("for_good"))
        probability = adequacy / adequacy.sum()
        playing = (probability if rule.get("eliminate") else adequacy) >= 0.05
        if playing.sum() <= 1 or len(y) == 6:
            return len(y), playing
        after, fitted = SHAPES**2 / (information[:, None] + SHAPES**2), a[:, None] * SHAPES
        pairs = [(m, n) for m in range(3) for n in range(m) if playing[m] and playing[n]]
        scores = [
            probability[m] * probability[n] * (fitted[m] - fitted[n]) ** 2 / (2 + after[m] + after[n]) for m, n in pairs
        ]
        made.append(int(np.argmax(np.max(scores, axis=0))))
        y.append(X[made[-1]] + SD * random.standard_normal())


@pytest.mark.parametrize("rule", [{}, {"eliminate": "probability", "for_good": True}])
def test_a_rehearsal_ends_as_often_as_plain_campaigns_do(rule):
    random = np.random.default_rng(7)
    runs, playing = map(np.array, zip(*(plain_campaign(random, rule) for _ in range(2000)), strict=True))
    result = rehearsed(LINES, start=[{"x": 2}, {"x": 1.8}], **rule)
    for stage in result.strategies["schwaab_2008"]:
        ended = (runs <= stage.runs) & (playing.sum(axis=1) <= 1)
        expected = [np.mean(ended & playing[:, 0]), np.mean(ended & ~playing[:, 0]), np.mean(~ended)]
        errors = 3.5 * np.sqrt(2 * np.multiply(expected, np.subtract(1, expected)) / 2000) + 1e-3
        assert (np.abs(np.subtract([stage.right, stage.wrong, stage.undecided], expected)) < errors).all()
    assert result.strategies["schwaab_2008"][2].right > result.strategies["random"][2].right + 0.03


def test_replicates_reject_a_true_model_as_often_as_the_level_says():
    models = {"line": LINES["line"], "flat": formula("a+0*x", a=1)}
    result = rehearsed(
        models, {"replicates": 3}, start=[{"x": 0}, {"x": 2}], max_runs=2, level=0.2, strategies=["even"]
    )
    (stage,) = result.strategies["even"]
    assert (stage.all_rejected, stage.right + stage.wrong) == (approx(0.2, abs=0.03), 1)


def test_a_nested_rival_ends_a_campaign_only_by_collapsing():
    models = {"line": LINES["line"], "bent": formula("a*x+b*x^2", a=1, b=0)}
    ends = [
        rehearsed(models, strategies=["even"], stop_on_collapse=each).strategies["even"][-1] for each in (True, False)
    ]
    assert ends[0].right > 0.8
    assert ends[1].undecided > 0.7


def test_one_model_is_right_as_often_as_its_interval_holds_the_truth():
    # At x = 2, the error of `a` is 0.1/√n, which passes 5.5 % at the fourth run if `a` is near 1.
    result = rehearsed({"line": LINES["line"]}, start=[{"x": 2}], target_error=0.055, max_runs=8)
    designed, even = result.strategies["d"], result.strategies["even"]
    assert [each.undecided > 0.5 for each in designed[:4]] == [True, True, True, False]
    assert designed[0].parameter_error == approx(0.1 * stats.norm.ppf(0.75), rel=0.08)
    assert designed[-1].right == approx(0.95, abs=0.02)
    assert even[3].undecided > 0.95


def test_scenarios_go_on_from_the_data():
    scenarios = {"straight": {}, "bent": {"truth": "curve", "parameters": {"a": 1.02}}}
    data = {"x": [1.0, 1.0, 1.05], "y": [0.9, 1.1, 1.05]}
    result = rehearsed(LINES, data=data, scenarios=scenarios, campaigns=100, max_runs=5)
    assert (result.start, result.scenarios["bent"].parameters) == ([], {"a": 1.02})
    for scenario in result.scenarios.values():
        before, *_, after = scenario.strategies["schwaab_2008"]
        assert (before.runs, before.undecided, after.right > 0.8) == (0, 1, True)


def test_box_and_hills_probabilities_are_the_products_of_the_predictive_densities():
    x, y = np.array([1.0, 0.5, 1.5, 1.2]), np.array([1.1, 0.45, 1.7, 1.25])
    logs = []
    for shape in (x, x**2, x**0.5):
        information, moment = np.cumsum(shape**2)[:-1], np.cumsum(shape * y)[:-1]
        spread = SD * np.sqrt(1 + shape[1:] ** 2 / information)
        logs.append(stats.norm.logpdf(y[1:], shape[1:] * moment / information, spread).sum())
    design = {"criterion": "box_hill", "probabilities": "bayes", "models": list(LINES), "space": {"x": X}}
    study = {"noise": {"kind": "known", "sd": {"y": SD}}, "models": LINES, "design": design}
    result = aj.design(aj.load_study(study, data={"x": x, "y": y}))
    assert list(result.probabilities.values()) == approx(np.exp(logs) / np.exp(logs).sum(), rel=1e-6)


def advice(rivals, space=None, **campaign):
    spec = kober.spec(rivals=rivals, **({"space": space} if space else {})) | {"campaign": campaign}
    found = aj.design(aj.load_study(spec, data=kober.columns("C"))).advice
    return found.action, found.reason, found.model


def test_the_advice_follows_the_rules():
    both = ["freundlich", "temkin"]  # φ is 0.0845 and 0.1351, so P is 0.385 and 0.615
    assert advice(both) == ("go_on", "rivals_remain", None)
    for rule in ({"level": 0.1}, {"eliminate": "probability", "level": 0.4}, {"decisive": 0.6}):
        assert advice(both, **rule) == ("switch", "one_model_left", "temkin")
    assert advice(both, {"c0": [49.8]}) == ("stop", "repeated_design", None)
    # Freundlich's n is 0.1225 ± 0.0075.
    assert advice(["freundlich"], target_error=0.06) == ("go_on", "imprecise", "freundlich")
    assert advice(["freundlich"], target_error=0.062) == ("stop", "precise_enough", "freundlich")


def test_rivals_that_have_become_a_simpler_one_yield_to_it():
    found = aj.design(kober.study("B", rivals=["sips", "freundlich"])).advice
    assert (found.action, found.reason, found.model) == ("switch", "collapsed", "freundlich")
    assert advice(["sips", "freundlich"]) == ("go_on", "rivals_remain", None)
