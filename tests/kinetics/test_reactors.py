"""The reactors against closed forms and SciPy, and the chemistry that they refuse."""

from functools import cache

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import integrate, optimize

import adsorb_jax as aj
from tests.kinetics.reaction_cases import codes, column, compiled, marched, spec, values

pytestmark = pytest.mark.usefixtures("compiled_quickly")

ISOMERS = {"species": ["A", "B"], "reactions": ["A -> B"], "basis": "volume"}
IN_SERIES = {"species": ["A", "B", "C"], "reactions": ["A -> B", "B -> C"], "basis": "volume"}
BED = {"p0_A": 0.3, "p0_H": 0.5, "pressure": 1.0, "catalyst": 1.0, "flow": 24465.0}  # so the contact time is 1
DECADES = np.geomspace(1e-12, 1e12, 25)


def powers(low, high):
    return st.floats(low, high).map(lambda exponent: 10**exponent)


@cache
def inhibited(kind):
    options = {"species": ["A", "B", "H"], "reactions": ["A <=> B + 3 H"], "feed": ["A", "H"], "phase": "gas"}
    return compiled(aj.make_model(kind, rate={"adsorbed": ["B"]}, **options))


def inhibited_rate(x, k, equilibrium, adsorption):
    a, b, h = np.array([0.3 * (1 - x), 0.3 * x, 0.5 + 0.9 * x]) / (1 + 0.9 * x)
    return k * (a - b * h**3 / equilibrium) / (1 + adsorption * b)


def at_equilibrium(equilibrium):
    return optimize.brentq(inhibited_rate, 0, 1, (1, equilibrium, 0), xtol=1e-300, rtol=1e-15)


@given(k=powers(-8, 8), equilibrium=powers(-6, 6), adsorption=powers(-3, 10))
def test_an_expanding_bed_agrees_with_quadrature_and_conserves_atoms(k, equilibrium, adsorption):
    found = inhibited("fixed_bed")(k=k, K_eq=equilibrium, K_B=adsorption, **BED)
    x, limit = float(found["conversion"]) / 100, at_equilibrium(equilibrium)

    def contact(upto):
        def integrand(u):
            return 0.3 * limit * np.exp(-u) / inhibited_rate(-limit * np.expm1(-u), k, equilibrium, adsorption)

        return integrate.quad(integrand, 0, -np.log1p(-upto / limit), epsrel=1e-8, epsabs=0)[0]

    assert 0 < x <= limit * (1 + 1e-12) and contact(x * (1 - 1e-6)) < 1
    assert x * (1 + 2e-6) > limit or contact(x * (1 + 1e-6)) > 1
    pressures = [found[name] for name in ("p_A", "p_B", "p_H")]
    assert pressures == approx(np.array([0.3 * (1 - x), 0.3 * x, 0.5 + 0.9 * x]) / (1 + 0.9 * x), rel=1e-9, abs=1e-15)


@given(k=powers(-8, 8), equilibrium=powers(-6, 6), adsorption=powers(-3, 10))
def test_a_tank_meets_its_balance_and_never_beats_the_bed(k, equilibrium, adsorption):
    tank, bed = (
        inhibited(kind)(k=k, K_eq=equilibrium, K_B=adsorption, **BED)["conversion"] / 100
        for kind in ("stirred_tank", "fixed_bed")
    )
    exact = optimize.brentq(lambda x: 0.3 * x - inhibited_rate(x, k, equilibrium, adsorption), 0, 1, xtol=1e-300)
    assert tank == approx(exact, rel=1e-8, abs=0) and tank <= bed * (1 + 1e-8)


def test_a_start_that_the_product_throttles_grows_as_the_root_of_the_contact_time():
    k = np.geomspace(1e6, 1e18, 7)
    found = inhibited("fixed_bed")(k=k, K_eq=1e9, K_B=1e30, **BED)["conversion"]
    assert np.asarray(found) == approx(100 * np.sqrt(2 * k / 0.3e30), rel=1e-5, abs=0)


def test_slopes_agree_with_differences_at_both_stiff_ends_and_between():
    def conversion(logarithms):
        k, equilibrium, adsorption = jax.numpy.exp(logarithms)
        return inhibited("fixed_bed").__wrapped__(k=k, K_eq=equilibrium, K_B=adsorption, **BED)["conversion"]

    both = compiled(lambda point: jax.value_and_grad(conversion)(point))
    for point in np.log([[1.0, 0.5, 3.0], [1e12, 0.5, 3.0], [1e9, 0.5, 1e12]]):
        steps = [both(point=point + step)[0] - both(point=point - step)[0] for step in 1e-5 * np.eye(3)]
        assert np.asarray(both(point=point)[1]) == approx(np.array(steps) / 2e-5, rel=1e-6, abs=1e-7)


def test_any_order_follows_its_closed_form_until_the_reactant_is_gone():
    model = compiled(aj.make_model("batch_reactor", rate={"orders": {"A": "n"}}, **ISOMERS))
    time = np.append(0.0, DECADES)
    for order in (0.0, 0.5, 1.0, 2.0, 3.0):
        with np.errstate(divide="ignore"):
            shrunk = np.log1p(np.maximum((order - 1) * 0.7 * 2 ** (order - 1) * time, -1))
        exact = -np.expm1(-0.7 * time if order == 1 else shrunk / (1 - order))
        found = model(c0_A=2.0, k=0.7, n=order, time=time)["conversion"]
        assert np.asarray(found) == approx(100 * exact, rel=1e-7, abs=0)


def test_a_feed_beyond_equilibrium_runs_backwards():
    options = ISOMERS | {"reactions": ["A <=> B"], "feed": ["A", "B"]}
    fed = np.array([[0.0], [2.0], [8.0]])
    found = compiled(aj.make_model("batch_reactor", **options))(c0_A=1.0, c0_B=fed, k=1.0, K_eq=2.0, time=DECADES)
    final = (1 + fed) / 3
    assert np.asarray(found["c_A"]) == approx(final + (1 - final) * np.exp(-1.5 * DECADES), rel=1e-8)


def test_a_formula_may_be_autocatalytic():
    model = aj.make_model("batch_reactor", rate="speed*c_A*c_B", feed=["A", "B"], **ISOMERS)
    time, seed = np.array([0.1, 3, 10, 14, 30, 1e4]), np.array([[0.1], [1e-3], [1e-6]])
    found = compiled(model)(c0_A=1.0, c0_B=seed, speed=1.0, time=time)["c_B"]
    assert np.asarray(found) == approx((1 + seed) / (1 + np.exp(-(1 + seed) * time) / seed), rel=1e-6)


def test_the_template_spells_the_laws_of_the_thesis():
    def rate(example, label, **others):
        (options,) = spec(example, label, **others)["models"].values()
        return aj.make_model(**options).equation.split("r = ")[1].split(";")[0]

    assert rate("biodiesel", "E7") == "k*K_A*K_B*(c_A*c_B - c_C*c_D/K_eq)/(1 + K_A*c_A + K_B*c_B + K_C*c_C)^2"
    assert rate("biodiesel_jatropha", "T6", file="overall.toml") == (
        "k*K_B^3*(c_A*c_B^3 - c_C^3*c_D/K_eq)/(1 + K_B*c_B + K_D*c_D)^3"
    )


@pytest.fixture(scope="module")
def three_steps():
    (options,) = spec("transesterification")["models"].values()
    constants = options.pop("parameters")
    return compiled(aj.make_model(**options)), constants


@pytest.mark.parametrize("speed", [1.0, 1e7])
def test_three_steps_agree_with_scipy_even_when_one_is_very_fast(three_steps, speed):
    model, constants = three_steps
    constants, time = constants | {"k2": constants["k2"] * speed}, np.array([2.0, 40, 5000])
    found = model(c0_TG=0.8, c0_M=4.8, catalyst=2.0, volume=0.1, time=time, **constants)

    def slope(tg, dg, mg, g, m, e):
        pairs = enumerate([(tg, dg), (dg, mg), (mg, g)], 1)
        r1, r2, r3 = (20 * constants[f"k{n}"] * (a * m - b * e / constants[f"K_eq{n}"]) for n, (a, b) in pairs)
        return [-r1, r1 - r2, r2 - r3, r3, -r1 - r2 - r3, r1 + r2 + r3]

    ours = np.array([found[f"c_{name}"] for name in ("TG", "DG", "MG", "G", "M", "E")]).T
    assert ours == approx(np.array([marched(slope, [0.8, 0, 0, 0, 4.8, 0], each) for each in time]), abs=1e-6)
    assert ours[:, :4].sum(axis=1) == approx(0.8) and ours @ [3, 2, 1, 0, 0, 1] == approx(2.4)


@pytest.mark.parametrize(("kind", "exact"), [("stirred_tank", 2 / (3 * 7)), ("fixed_bed", (np.e**-2 - np.e**-6) / 2)])
def test_two_reactions_in_series_in_a_flow(kind, exact):
    model = compiled(aj.make_model(kind, phase="liquid", **IN_SERIES))
    assert model(c0_A=1.0, volume=0.2, flow=100.0, k1=1.0, k2=3.0)["c_B"] == approx(exact, rel=1e-6)


def test_a_differential_reactor_warns_only_when_the_conversion_is_high():
    model = {"kind": "differential_reactor", "phase": "liquid", **ISOMERS}
    study = {"conditions": {"c0_A": 1, "volume": 0.1}, "models": {"thin": model}}
    for size, warns in ((1, False), (10, True)):
        data = {"flow": [100, 200, 400], "conversion": [4.01 * size, 1.98 * size, 1.0 * size]}
        found = aj.fit(aj.load_study(study, data=data)).models["thin"]
        assert values(found) == approx({"k": 0.04 * size}, rel=1e-3)
        assert ("not_differential" in codes(found)) == warns


def test_a_species_that_is_named_like_a_unit_is_no_doubtful_unit():
    model = {"kind": "differential_reactor", "phase": "liquid", "species": ["MG", "G"], "reactions": ["MG -> G"]}
    study = {"conditions": {"c0_MG": 1, "catalyst": 1}, "models": {"thin": model}}
    assert not aj.fit(aj.load_study(study, data={"flow": [100, 200, 400], "c_MG": [0.96, 0.981, 0.99]})).warnings


def test_the_catalogue_shows_a_reactor_s_quantities_for_a_sample_reaction():
    (variant,) = aj.models("fixed_bed").kinds["fixed_bed"].variants
    assert variant.quantities["k"].unit == "mol/(g min bar^2)" and "A + B <=> C" in variant.equation


def test_a_feed_above_the_total_pressure_gives_no_number():
    study = {"conditions": BED | {"k": 1}, "models": {"bed": {"kind": "fixed_bed", **ISOMERS, "basis": "catalyst"}}}
    del study["conditions"]["p0_H"], study["conditions"]["p0_A"]
    found = aj.simulate(aj.load_study(study, data={"p0_A": [0.5, 1.5]})).models["bed"]
    assert column(found.rows, "conversion") == [approx(100 * (1 - np.exp(-1))), None] and found.warnings


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"species": {"A": "C6H12", "B": "C6H6"}}, "not balanced: it has 12 H on the left and 6 on the right"),
        ({"reactions": ["A -> B", "B -> 2 A"]}, "no molar masses conserve mass"),
        ({"reactions": ["A -> A + B"]}, "must use up one species and make another"),
        ({"reactions": ["A = B"]}, "exactly one arrow"),
        ({"reactions": ["A -> B -> A"]}, "exactly one arrow"),
        ({"reactions": ["A + -> B"]}, "a species is missing"),
        ({"reactions": ["A -> 0 B"]}, "'0 B' is not a species with an optional coefficient"),
        ({"reactions": ["A -> C"]}, "'C', which is not declared"),
        ({"reactions": []}, "is empty"),
        ({"species": {"A": "c6", "B": "C6"}}, "not a chemical formula"),
        ({"species": ["A", "B", "A"]}, "listed twice"),
        ({"rate": "k*c_Z"}, "'Z' is not declared"),
        ({"rate": "k*p_A"}, "write c_A"),
        ({"rate": "k*c_A*time"}, "only on the composition"),
        ({"rate": {"adsorbed": ["Z"]}}, "'Z', which is not declared"),
        ({"rate": {"order": {"A": 2}}}, "'order' is not a key.*orders"),
        ({"rate": {"reverse_orders": {"B": 2}}}, "needs a reversible reaction"),
        ({"rate": {"sites": 2}}, "goes with `adsorbed`"),
        ({"rate": {"orders": {"A": "k"}}}, "'k' cannot name an order"),
        ({"excess": ["A"]}, "cannot be in `excess`"),
        ({"feed": ["B"]}, "limiting reactant first"),
    ],
)
def test_faulty_chemistry_is_refused_with_the_reason(options, reason):
    with pytest.raises(aj.InputError, match=f"models.m.*{reason}"):
        aj.load_study({"models": {"m": {"kind": "batch_reactor", **ISOMERS, **options}}})
