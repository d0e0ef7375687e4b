"""Kober's (2019) fits, against values recomputed independently with SciPy."""

import pytest
from pytest import approx

import adsorb_jax as aj
from tests import kober

# Estimates, standard errors, S, φ and P for the sixteen flasks with pooled variance (Tables 26 and 75).
SET_C = {
    "langmuir": ([51.2386, 0.100640], [0.6080, 0.01002], 45.8733, 0.0000, 0.0000),
    "freundlich": ([24.9739, 0.122548], [0.9532, 0.007461], 21.7208, 0.0845, 0.1250),
    "sips": ([81.3962, 0.0198576, 0.269486], [28.63, 0.05286, 0.1150], 20.2048, 0.0902, 0.1334),
    "redlich_peterson": ([30.6014, 0.657829, 0.904794], [5.118, 0.5095, 0.01774], 18.6865, 0.1331, 0.1968),
    "toth": ([94.1327, 936.77, 0.172794], [52.8, 7945, 0.1289], 20.0132, 0.0949, 0.1403),
    "jovanovic": ([47.9897, 0.0601114], [0.4503, 0.004346], 104.8622, 0.0000, 0.0000),
    "temkin": ([5.37944, 38.1987], [0.3228, 19.34], 19.8459, 0.1351, 0.1997),
    "khan": ([31.0078, 0.506253, 0.902972], [4.524, 0.3298, 0.01689], 18.5262, 0.1385, 0.2048),
}
# S of the rivals in order; a star marks a fit that ends at Freundlich's limit.
OBJECTIVES = [
    ("A", "pooled", "9.56 27.63 9.26 9.25 9.26 18.28 23.02 9.25"),
    ("B", "pooled", "26.64 12.58 12.58* 12.58* 12.58* 51.36 13.79 12.58*"),
    ("A", "replicates", "7.85 20.25 7.64 7.64 7.64 14.10 16.94 7.64"),
    ("B", "replicates", "32.38 14.36 14.36* 14.36* 14.36* 51.02 16.06 14.36*"),
    ("C", "replicates", "39.60 22.80 21.45 19.73 21.24 67.61 20.98 19.55"),
    ("C E5", "pooled", "104.17 27.02 25.43 26.02 25.41 203.23 26.08 26.17"),
    ("A E7", "replicates", "527.18 23.48 23.48* 23.48* 23.48* 576.54 56.44 23.48*"),
    ("C E14", "replicates", "314.87 30.46 24.53 25.37 24.52 658.27 29.89 25.48"),
    ("C E15", "replicates", "74.95 29.11 24.62 24.03 24.27 141.80 23.98 24.22"),
    ("C E15 E16", "replicates", "105.63 36.68 27.86 27.07 27.40 211.07 27.06 27.27"),
    ("C E15 E16 E17", "replicates", "154.14 61.00 31.88 38.00 32.03 304.98 37.15 39.24"),
]


@pytest.fixture(scope="module")
def set_c():
    return aj.fit(kober.study("C"))


def adequate(result):
    return [label for label, model in result.models.items() if model.adequate]


def test_replicates(set_c):
    found = set_c.noise.replicates["ce"]
    assert [group.mean for group in found.groups] == approx([15.9290, 56.3154, 153.5259, 444.9186], abs=1e-4)
    assert [group.variance for group in found.groups] == approx([0.36653, 2.22031, 0.67929, 4.25406], abs=1e-5)
    assert [test.ratio for test in found.f_tests] == approx([0.1651, 0.5396, 0.0862, 3.2686, 0.5219, 0.1597], abs=1e-4)
    assert (found.f_tests[0].low, found.f_tests[0].high) == approx((0.0648, 15.4392), abs=1e-4)
    first = found.groups[0]
    assert (first.variance_low / first.variance, first.variance_high / first.variance) == approx(
        (0.32091, 13.902), 1e-4
    )
    assert found.pooled_variance == approx(1.880047, abs=1e-6)
    assert found.poolable
    assert set_c.warnings == []


@pytest.mark.parametrize("name", SET_C)
def test_set_c(set_c, name):
    values, errors, objective, adequacy, probability = SET_C[name]
    model = set_c.models[name]
    assert model.converged
    assert [each.value for each in model.parameters.values()] == approx(
        values, 2e-3 if name in ("sips", "toth") else 1e-4
    )
    assert [each.stderr for each in model.parameters.values()] == approx(errors, rel=0.01)
    assert model.objective == approx(objective, abs=1e-3)
    assert (model.adequacy, model.probability) == approx((adequacy, probability), abs=2e-4)
    assert (model.dof, model.chi2_limit) == approx((14, 23.685) if len(values) == 2 else (13, 22.362), abs=1e-3)
    assert model.adequate == (name not in ("langmuir", "jovanovic"))


def test_freundlich_covariance(set_c):
    first, second = set_c.models["freundlich"].covariance
    assert first + second == approx([0.908582, -6.94380e-3, -6.94380e-3, 5.56595e-5], rel=1e-4)


@pytest.mark.parametrize(("conditions", "noise", "expected"), OBJECTIVES, ids=lambda text: text[:14])
def test_objectives(conditions, noise, expected):
    result = aj.fit(kober.study(conditions, noise))
    for (name, model), word in zip(result.models.items(), expected.split(), strict=True):
        objective, collapsed = float(word.rstrip("*")), word.endswith("*")
        slack = 0.05 * objective if collapsed and name == "toth" else 0.02
        assert objective - 0.02 <= model.objective <= objective + slack, name
        assert model.converged, name
        assert (model.collapsed_to is not None) == collapsed, name


def test_collapse_is_reported_without_error_bars():
    result = aj.fit(kober.study("B"))
    freundlich = result.models["freundlich"]
    assert result.noise.replicates["ce"].pooled_variance == approx(2.38455, abs=1e-5)
    for name in ("sips", "redlich_peterson", "toth", "khan"):
        model = result.models[name]
        assert {"collapsed", "not_identifiable"} <= {each.code for each in model.warnings}
        assert model.dof == 9
        assert all(each.stderr is None and each.low is None for each in model.parameters.values())
        assert all(each.value is None for each in model.derived.values())
        assert model.covariance == [[None] * 3] * 3
        assert model.collapsed_to.model == "freundlich"
        assert model.collapsed_to.parameters == freundlich.parameters


def test_collapse_is_found_without_freundlich_among_the_rivals():
    assert aj.fit(kober.study("B", rivals=["toth"])).models["toth"].collapsed_to.objective == approx(12.58, abs=0.02)


def test_the_designed_flask_fails_the_f_test_and_rejects_no_model():
    result = aj.fit(kober.study("C E5"))
    assert result.noise.replicates["ce"].pooled_variance == approx(1.5505, abs=1e-4)
    (warning,) = result.warnings
    assert warning.code == "pooling_not_justified"
    assert "I4/E5 = 18.31" in warning.message
    assert len(adequate(result)) == 6


def test_borderline_verdicts_are_not_rounded():
    result = aj.fit(kober.study("A"))
    assert result.noise.replicates["ce"].pooled_variance == approx(1.08871, abs=1e-5)
    assert result.models["jovanovic"].adequate  # 18.280 against 18.307
    assert adequate(aj.fit(kober.study("A E7", "replicates"))) == ["freundlich"]


def test_the_longest_campaign_leaves_three_models():
    steps = ["C", "C E15", "C E15 E16", "C E15 E16 E17"]
    results = [aj.fit(kober.study(conditions, "replicates")) for conditions in steps]
    assert [len(adequate(result)) for result in results] == [6, 5, 5, 3]
    last = results[-1]
    assert adequate(last) == ["sips", "toth", "temkin"]
    assert [last.models[name].probability for name in adequate(last)] == approx([0.342, 0.333, 0.153], abs=1e-3)


# The same flasks, each weighted by its own condition's variance (Tables 59 and 78).
BY_CONDITION = {
    "langmuir": ([48.3897, 0.141957], [0.4567, 0.008999], 39.6003, 0.0006),
    "freundlich": ([23.7191, 0.130622], [0.5842, 0.005503], 22.8001, 0.1252),
    "sips": ([85.319, 0.012096, 0.252387], [36.6, 0.0419, 0.1017], 21.4506, 0.1270),
    "redlich_peterson": ([29.9562, 0.703667, 0.905340], [5.253, 0.5066, 0.02105], 19.7319, 0.2010),
    "toth": ([101.718, 3680.5, 0.154018], [72.1, 3.54e4, 0.1207], 21.2418, 0.1345),
    "jovanovic": ([45.8193, 0.0825731], [0.3484, 0.003401], 67.6140, 0.0000),
    "temkin": ([5.32371, 36.6670], [0.2265, 12.02], 20.9836, 0.2009),
    "khan": ([30.4125, 0.538971, 0.903836], [4.670, 0.3175, 0.02033], 19.5487, 0.2108),
}


def test_set_c_weighted_by_condition():
    result = aj.fit(kober.study("C", "replicates"))
    assert [each.code for each in result.warnings] == ["rough_weights"]
    for name, (values, errors, objective, probability) in BY_CONDITION.items():
        model, closeness = result.models[name], 2e-3 if name in ("sips", "toth") else 1e-4
        assert [each.value for each in model.parameters.values()] == approx(values, closeness)
        assert [each.stderr for each in model.parameters.values()] == approx(errors, rel=0.01)
        assert (model.objective, model.probability) == (approx(objective, abs=1e-3), approx(probability, abs=2e-4))
