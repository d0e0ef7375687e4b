import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import adsorb_jax as aj

C = np.repeat([2.0, 10.0, 40.0, 200.0], [2, 3, 5, 4])
RAW = pd.DataFrame({"c": C, "q": 50 * C / (10 + C) + np.random.default_rng(5).standard_normal(14)})
GROUPS = [group.q.to_numpy() for _, group in RAW.groupby("c")]


def fit(table, noise, **data):
    study = {"data": data, "noise": {"kind": noise}, "models": {"m": {"kind": "isotherm", "isotherm": "langmuir"}}}
    return aj.fit(aj.load_study(study, data=table))


def test_equal_inputs_are_replicates_and_pool_by_degrees_of_freedom():
    result = fit(RAW, "pooled")
    found = result.noise.replicates["q"]
    assert found.pooled_variance == approx(sum((len(each) - 1) * each.var(ddof=1) for each in GROUPS) / 10)
    assert found.bartlett_p == approx(stats.bartlett(*GROUPS).pvalue)
    assert (found.f_tests[0].low, found.f_tests[0].high) == approx(stats.f.interval(0.95, 1, 2))
    k = result.models["m"].parameters["k"]
    assert (k.low, k.high) == approx(stats.t.interval(0.95, 10, k.value, k.stderr))


@pytest.mark.parametrize("noise", ["unknown", "pooled", "replicates"])
@pytest.mark.parametrize("spread", ["variance", "sd"])
def test_summaries_equal_the_rows_that_they_summarise(noise, spread):
    summaries = RAW[2:].groupby("c").q.agg(q="mean", variance="var", sd="std", n="count").reset_index()
    mixed = pd.concat([RAW[:2], summaries])
    raw = fit(RAW, noise).models["m"]
    summarised = fit(mixed, noise, columns={"q": {spread: spread, "count": "n"}}).models["m"]
    assert (summarised.objective, summarised.dof, summarised.aicc) == approx((raw.objective, raw.dof, raw.aicc))
    assert np.array(summarised.covariance) == approx(np.array(raw.covariance), rel=1e-6)


def test_labels_that_join_unlike_rows_are_warned_of():
    result = fit(RAW.assign(day=[1, 2] * 7), "pooled", replicates="day")
    assert "replicates_differ" in [each.code for each in result.warnings]


def test_a_row_without_a_label_is_no_replicate():
    labels = ["", "", *map(str, C[2:])]
    assert fit(RAW.assign(label=labels), "pooled", replicates="label").noise.replicates["q"].dof == 9


@pytest.mark.parametrize(
    ("table", "noise", "message"),
    [
        (RAW.drop_duplicates("c"), "pooled", "no replicates of q"),
        (RAW.assign(q=C / 3), "pooled", "replicates of q are identical"),
        (RAW[1:], "replicates", "row 1 has no replicate"),
    ],
)
def test_a_variance_that_cannot_be_had_is_refused(table, noise, message):
    with pytest.raises(aj.InputError, match=message):
        fit(table, noise)
