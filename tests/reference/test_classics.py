"""Textbook problems (Bates and Watts 1988; Box and others 1973; York 1966), against values recomputed with SciPy."""

import numpy as np
import pytest
from pytest import approx

import adsorb_jax as aj


def formula(text, **parameters):
    return {"kind": "formula", "responses": {"y": text}, "parameters": parameters}


def study(folder, file, columns, model, **sections):
    data = {"file": str(folder / "classic" / file), "columns": columns, **sections.pop("data", {})}
    return {"data": data, "models": {"m": model}, **sections}


def column(model, key):
    return [getattr(each, key) for each in model.parameters.values()]


def limits(model):
    return [end for each in model.parameters.values() for end in (each.profile_low, each.profile_high)]


PUROMYCIN = {"x": "conc_ppm", "y": "rate_counts_per_min2"}


def test_puromycin_one_fit_for_each_state(public_data):
    model = formula("v*x/(k + x)", v={}, k={})
    found = aj.fit(study(public_data, "puromycin.csv", PUROMYCIN, model, fit={"by": "state"}), profile=True).models
    treated, untreated = found["m[treated]"], found["m[untreated]"]
    assert column(treated, "value") == approx([212.68374, 0.06412128], rel=1e-7)
    assert column(treated, "stderr") == approx([6.94716, 0.0082809], rel=1e-5)
    assert limits(treated) == approx([197.3019, 229.2891, 0.046920, 0.086157], rel=2e-5)
    assert column(untreated, "value") == approx([160.28005, 0.04770818], rel=1e-6)
    assert limits(untreated) == approx([145.6367, 176.5438, 0.031367, 0.070057], rel=2e-5)
    assert (treated.objective, untreated.objective) == approx((1195.4488, 859.6043), abs=1e-4)


def test_puromycin_with_a_parameter_for_each_state(public_data):
    each = {"per": "state"}
    spec = study(public_data, "puromycin.csv", PUROMYCIN, formula("v*x/(k + x)", v=each, k=each))
    spec["models"]["one_k"] = formula("v*x/(k + x)", v=each, k={})
    result = aj.fit(spec)
    assert list(result.models["m"].parameters) == ["v[treated]", "v[untreated]", "k[treated]", "k[untreated]"]
    assert column(result.models["m"], "value") == approx([212.68374, 160.28005, 0.06412128, 0.04770818], rel=1e-6)
    assert result.models["m"].objective == approx(1195.4488 + 859.6043, abs=1e-3)
    (test,) = result.comparisons
    assert (test.models, test.nested, test.f_dof) == (("one_k", "m"), True, (1, 19))


def bod(folder, confidence):
    model = formula("a*(1 - exp(-k*x))", a={}, k={"min": 0})
    spec = study(folder, "bod.csv", {"x": "time_d", "y": "demand_mg_L"}, model, fit={"confidence": confidence})
    return aj.fit(spec, profile=True).models["m"]


def test_bod(public_data):
    model = bod(public_data, 0.95)
    assert column(model, "value") == approx([19.142575, 0.5310914], rel=1e-6)
    assert column(model, "stderr") == approx([2.495917, 0.2030821], rel=1e-6)
    assert (model.objective, model.correlation[0][1]) == approx((25.990267, -0.8528), abs=1e-4)
    assert column(model, "low") + column(model, "high") == approx([12.2128, -0.03275, 26.0724, 1.09494], abs=1e-4)
    assert limits(model) == approx([14.0494, 38.4562, 0.131398, 1.808170], rel=1e-5)


def test_bod_is_unbounded_at_99_percent(public_data):
    model = bod(public_data, 0.99)
    assert limits(model) == [approx(11.5308, rel=1e-5), None, None, None]
    assert column(model, "profile_ends") == [["limit", "unbounded"], ["bound", "unbounded"]]


def test_carr(public_data):
    columns = {"h": "p_hydrogen_psia", "n": "p_npentane_psia", "i": "p_isopentane_psia", "y": "rate_per_h"}
    model = formula("b1*b3*(n - i/1.632)/(1 + b2*h + b3*n + b4*i)", b1={}, b2={}, b3={}, b4={})
    found = aj.fit(study(public_data, "carr_isomerization.csv", columns, model), profile=True).models["m"]
    estimates = [found.parameters[f"b{index}"] for index in (1, 2, 3, 4)]
    assert found.objective == approx(3.2344823, abs=1e-7)
    assert [each.value for each in estimates] == approx([35.9202, 0.070843, 0.037730, 0.167135], rel=1e-4)
    assert [each.stderr for each in estimates] == approx([8.2123, 0.17868, 0.10006, 0.41597], rel=1e-4)
    assert [each.profile_high is None for each in estimates] == [False, True, True, True]
    assert "weakly_identifiable" in [each.code for each in found.warnings]
    verdict = found.identifiability
    assert (sorted(verdict.entangled), len(verdict.combinations)) == (["b2", "b3", "b4"], 2)
    assert all("/" in each.formula and each.stderr < 0.5 * each.value for each in verdict.combinations)


def pinene(folder, **noise):
    species = ["pinene", "dipentene", "alloocimene", "pyronene", "dimer"]
    rates = ["-(k1 + k2)*y1", "k1*y1", "k2*y1 - (k3 + k4)*y3 + k5*y5", "k3*y3", "k4*y3 - k5*y5"]
    states = [f"y{index}" for index in range(1, 6)]
    model = {
        "kind": "ode",
        "initial": dict(zip(states, [100, 0, 0, 0, 0], strict=True)),
        "rates": dict(zip(states, rates, strict=True)),
        "parameters": {f"k{index}": {"min": 0} for index in range(1, 6)},
    }
    columns = {"time": "time_min", **dict(zip(states, species, strict=True))}
    return aj.fit(study(folder, "alpha_pinene.csv", columns, model, noise=noise)).models["m"]


def test_alpha_pinene_from_no_guess(public_data):
    model = pinene(public_data)
    assert 1e5 * np.array(column(model, "value")) == approx([5.92585, 2.96340, 2.04728, 27.4468, 3.99795], rel=1e-5)
    assert 1e5 * np.array(column(model, "stderr")) == approx([0.05071, 0.04911, 0.30950, 2.3207, 0.83840], rel=2e-4)
    assert model.objective == approx(19.872167, rel=1e-7)


def test_alpha_pinene_by_the_determinant(public_data):
    model = pinene(public_data, kind="determinant", independent=3)
    assert 1e5 * np.array(column(model, "value")) == approx([5.95328, 2.83957, 0.42704, 31.3039, 5.73910], rel=1e-4)
    assert model.objective == approx(28.09375, rel=1e-6)


@pytest.mark.parametrize(("rescale", "errors"), [(False, [0.294971, 0.057985]), (True, [0.3592465, 0.0706203])])
def test_pearson_york(public_data, rescale, errors):
    noise = {
        "kind": "known",
        "sd": {"y": {"formula": "1/sqrt(weight_y)"}},
        "input_sd": {"x": {"formula": "1/sqrt(weight_x)"}},
        "rescale": rescale,
    }
    model = aj.fit(study(public_data, "pearson_york.csv", {}, formula("a + b*x", a={}, b={}), noise=noise)).models["m"]
    assert column(model, "value") == approx([5.4799102, -0.4805334], rel=1e-7)
    assert column(model, "stderr") == approx(errors, rel=1e-5)
    assert model.objective == approx(11.866353, rel=1e-7)
