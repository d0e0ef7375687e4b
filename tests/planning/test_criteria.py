"""Each criterion's value at given runs, against its textbook formula in dense NumPy."""

import itertools

import numpy as np
import pytest
from pytest import approx
from scipy.linalg import block_diag
from scipy.optimize import least_squares

import adsorb_jax as aj
from adsorb_jax.execution.progress import silent
from adsorb_jax.planning.search import judged
from adsorb_jax.study.design.problem import set_up
from adsorb_jax.study.loading import contents_of
from tests import oracle
from tests.designs import formula

TEXTS = {
    "rise": {"y": "a*(1-exp(-b*x))", "z": "a*b*x/(1+x)"},
    "bend": {"y": "a*x/(b+x)", "z": "a*x/(4+b*x)"},
    "power": {"y": "a*x^b", "z": "0.3*a*x^c"},
}
CURVES = {
    "rise": lambda x, a, b: np.array([a * (1 - np.exp(-b * x)), a * b * x / (1 + x)]),
    "bend": lambda x, a, b: np.array([a * x / (b + x), a * x / (4 + b * x)]),
    "power": lambda x, a, b, c: np.array([a * x**b, 0.3 * a * x**c]),
}
VALUES = {"rise": {"a": 2.0, "b": 0.7}, "bend": {"a": 2.5, "b": 1.3}, "power": {"a": 1.0, "b": 0.4, "c": 0.6}}
RUNS = np.array([0.5, 3.0])
SHARE = 0.2  # each prior's sd


def spec(labels, correlated=True, **design):
    noise = {"kind": "known", "sd": {"y": 0.1, "z": 0.05}, "relative": 0.05}
    noise |= {"correlation": {"y": {"z": 0.6}}, "input_sd": {"x": 0.1}} if correlated else {}
    priors = {m: {name: {"value": v, "sd": SHARE * v} for name, v in VALUES[m].items()} for m in labels}
    models = {label: formula(TEXTS[label], **priors[label]) for label in labels}
    return {"noise": noise, "models": models, "design": {"space": {"x": {"min": 0.1, "max": 5}}, **design}}


def value_at(study, runs=RUNS):
    setup = set_up(contents_of(study), silent)
    return judged(setup.candidate_set, runs[:, None], np.ones(len(runs)), setup.plan.model_sets).value


class Dense:
    def __init__(self, label, runs=RUNS, correlated=True):
        values, curve = np.array(list(VALUES[label].values())), CURVES[label]
        self.y = np.concatenate([curve(x, *values) for x in runs])
        self.b = np.vstack([oracle.jacobian(lambda p, x=x: curve(x, *p), values) for x in runs])
        blocks = []
        for x in runs:
            sd = np.hypot([0.1, 0.05], 0.05 * curve(x, *values))
            slope = 0.1 * oracle.jacobian(lambda at: curve(at[0], *values), [x])
            blocks.append(np.outer(sd, sd) * [[1, 0.6], [0.6, 1]] + slope @ slope.T if correlated else np.diag(sd**2))
        self.v, self.values = block_diag(*blocks), values
        self.prior = np.diag((SHARE * values) ** 2)
        self.now = self.b @ self.prior @ self.b.T

    def covariance(self, replicates=1):
        return np.linalg.inv(np.linalg.inv(self.prior) + replicates * self.b.T @ np.linalg.solve(self.v, self.b))


def prediction_variances(covariance):
    region = Dense("power", np.array([1.0, 2.0, 4.0]))
    return np.diag(region.b @ covariance @ region.b.T) / np.diag(region.v)


REGION = {"x": [1, 2, 4]}
GRADIENT = np.array([0.4 / 0.6, 1 / 0.6, -0.4 / 0.36])  # of a b/c
PRECISION = {
    "d": ({"criterion": "d"}, lambda c, p: -np.linalg.slogdet(c)[1]),
    "relative d": ({"criterion": "d", "relative": True}, lambda c, p: -np.linalg.slogdet(c / np.outer(p, p))[1]),
    "a": ({"criterion": "a"}, lambda c, p: -np.trace(c)),
    "relative e": ({"criterion": "e", "relative": True}, lambda c, p: -np.linalg.eigvalsh(c / np.outer(p, p))[-1]),
    "c": ({"criterion": "c", "target": "a*b/c"}, lambda c, p: -GRADIENT @ c @ GRADIENT),
    "ds": ({"criterion": "ds", "target": ["b", "c"]}, lambda c, p: -np.linalg.slogdet(c[1:, 1:])[1]),
    "g": ({"criterion": "g", "region": REGION}, lambda c, p: -prediction_variances(c).max()),
    "i": ({"criterion": "i", "region": REGION}, lambda c, p: -prediction_variances(c).mean()),
}


@pytest.mark.parametrize("name", PRECISION)
def test_precision_with_correlated_noise_and_replicates(name):
    keys, expected = PRECISION[name]
    dense = Dense("power")
    assert value_at(spec(["power"], replicates=3, **keys)) == approx(
        expected(dense.covariance(3), dense.values), rel=1e-5
    )


def distance(gap, covariance):
    return gap @ np.linalg.solve(covariance, gap)


def pairs(models):
    return [(m, n, m.y - n.y) for m, n in itertools.combinations(models, 2)]


def box_hill(models):
    total = 0
    for m, n, gap in pairs(models):
        first, second = m.v + m.now, n.v + n.now
        traces = np.trace(np.linalg.solve(first, second) + np.linalg.solve(second, first)) - 2 * len(gap)
        total += (traces + distance(gap, first) + distance(gap, second)) / 9
    return total


def buzzi_1990(m, n, gap):
    whole = m.v + n.v + m.now + n.now
    return distance(gap, whole) + np.trace(np.linalg.solve(whole, m.v + n.v))


def after(model):
    return model.v + model.b @ model.covariance(3) @ model.b.T


DISCRIMINATION = {
    "hunter_reiner": lambda ms: sum(gap @ gap for *_, gap in pairs(ms)),
    "roth": lambda ms: sum(np.prod([np.linalg.norm(m.y - n.y) for n in ms if n is not m]) for m in ms) / 3,
    "hill_hunter": box_hill,
    "buzzi_ferraris_1990": lambda ms: max(buzzi_1990(*each) for each in pairs(ms)),
    "buzzi_ferraris_all": lambda ms: sum(distance(gap, sum(m.v + m.now for m in ms)) for *_, gap in pairs(ms)) / 2,
    "schwaab_2006": lambda ms: max(distance(gap, m.v + n.v + m.now + n.now) for m, n, gap in pairs(ms)) / 9,
    "schwaab_2008": lambda ms: max(distance(gap, after(m) + after(n)) for m, n, gap in pairs(ms)) / 9,
}


@pytest.mark.parametrize(
    ("name", "correlated"),
    [*((name, True) for name in DISCRIMINATION), ("hill_hunter", False), ("schwaab_2008", False)],
)
def test_discrimination_with_several_responses(name, correlated):
    expected = DISCRIMINATION[name]([Dense(label, RUNS, correlated) for label in TEXTS])
    assert value_at(spec(TEXTS, correlated, criterion=name, replicates=3)) == approx(expected, rel=1e-5)


def test_responses_in_different_units_are_compared_by_their_noise():
    study = spec(["rise", "bend"], correlated=False, criterion="hunter_reiner")
    study["noise"]["sd"] = {"y": "0.1 g", "z": "0.05 L"}
    ((m, n, gap),) = pairs([Dense(label, RUNS, False) for label in ("rise", "bend")])
    assert value_at(study) == approx(distance(gap, (m.v + n.v) / 2))


def test_t_refits_the_rival_within_its_prior_in_a_search_and_in_a_sweep():
    def expected(runs):
        truth, prior = Dense("rise", runs), np.array([2.5, 1.3])
        whitener = np.linalg.inv(np.linalg.cholesky(truth.v))

        def residuals(p):
            gap = np.concatenate([CURVES["bend"](x, *p) for x in runs]) - truth.y
            return np.append(whitener @ gap, (p - prior) / (SHARE * prior))

        return 2 * least_squares(residuals, prior, xtol=1e-14, ftol=1e-14).cost

    study = spec(["rise", "bend"], criterion="t")
    assert value_at(study) == approx(expected(RUNS), rel=1e-6)
    assert aj.scorer(study)(x=3.0) == approx(expected(RUNS[1:]), rel=1e-6)


def test_a_compromise_blends_the_logarithms():
    study = spec(["power", "bend"], criterion="compromise", discrimination="buzzi_ferraris", precision="a", weight=0.3)
    ((m, n, gap),) = pairs([Dense("power"), Dense("bend")])
    expected = 0.3 * np.log(distance(gap, m.v + n.v + m.now + n.now)) - 0.7 * np.log(np.trace(m.covariance()))
    assert value_at(study) == approx(expected, rel=1e-6)
