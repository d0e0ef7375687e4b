"""The built-in kinds that are fed, heated, dosed and sampled, against SciPy and their balances."""

from itertools import pairwise

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp, trapezoid

import adsorb_jax as aj
from tests.dynamics.test_events import differences, solved


def in_pieces(rates, start, knots, times, jump=lambda piece, state: state):
    """SciPy, restarted at each knot. `rates` also takes the piece."""
    edges, state, found = np.unique([*knots, *times]), np.array(start, float), {}
    for begin, end in pairwise(edges):
        piece = np.searchsorted(knots, begin, side="right") - 1
        state = solve_ivp(rates, (begin, end), state, "Radau", args=(piece,), rtol=1e-10, atol=1e-16).y[:, -1]
        found[end] = state = jump(piece + 1, state) if end in knots else state
    return np.array([found[each] for each in times]).T


def by_response(model, found):
    return dict(zip(model.responses, found.reshape(-1, len(model.responses)).T, strict=True))


def arrhenius(k, energy, heat):
    return k * np.exp(-energy / 8.314e-3 * (1 / heat - 1 / 298.15))


def test_a_fed_reactor_with_a_jacket():
    model = aj.make_model(
        "batch_reactor",
        basis="volume",
        species=["A", "B", "C"],
        reactions=["A + B -> C"],
        semibatch=["B"],
        energy="jacket",
        temperature_laws={"k": "arrhenius"},
        profiles={"feed_rate": {"times": [0, "stop"]}},
    )
    values = {
        "c0_A": 2,
        "c0_B": 0,
        "volume": 0.5,
        "c_feed_B": 4,
        "feed_rate_1": 10,
        "feed_rate_2": 0,
        "stop": 22,
        "k_ref": 0.05,
    }
    values |= {"k_energy": 60, "temperature": 300, "heat_capacity": 4, "heat_of_reaction": -80, "feed_temperature": 290}
    values |= {"ua": 2, "jacket_temperature": 305}
    time = [5, 20, 30, 60]

    def exact(stop, feed_rate_1, **_):
        def rates(_, state, piece):
            a, b, _, volume, heat = state
            feed, made = (feed_rate_1 / 1000, 0)[piece], arrhenius(0.05, 60, heat) * a * b / volume
            warming = (80 * made + 4 * feed * (290 - heat) + 2 * 60 / 1000 * (305 - heat)) / (4 * volume)
            return [-made, 4 * feed - made, made, feed, warming]

        a, b, c, volume, heat = in_pieces(rates, [1, 0, 0, 0.5, 300], [0, stop], time)
        return np.column_stack([100 * (1 - a), a / volume, b / volume, c / volume, heat]).ravel()

    found, slopes, _ = solved(model, time, ("stop", "feed_rate_1"), **values)
    assert found == approx(exact(**values), rel=1e-7)
    assert slopes == approx(differences(exact, values, ("stop", "feed_rate_1")), rel=1e-4, abs=1e-6)
    own, volume = by_response(model, found), 0.5 + 0.01 * np.minimum(time, 22)
    assert (own["c_A"] + own["c_C"]) * volume == approx(np.ones(4), rel=1e-9)
    assert (own["c_B"] + own["c_C"]) * volume == approx(4 * (volume - 0.5), rel=1e-9)


def test_an_adiabatic_catalysed_network_keeps_its_enthalpy():
    model = aj.make_model(
        "batch_reactor",
        species=["A", "B", "C"],
        reactions=["A -> B", "B -> C"],
        energy="adiabatic",
        temperature_laws={"k1": "arrhenius"},
    )
    values = {
        "c0_A": 2,
        "catalyst": 3,
        "volume": 0.2,
        "temperature": 300,
        "heat_capacity": 2,
        "k1_ref": 1e-3,
        "k1_energy": 70,
    }
    values |= {"k2": 2e-3, "heat_of_reaction1": -50, "heat_of_reaction2": 20}
    own = by_response(model, solved(model, [5, 15, 40], **values)[0])
    assert 2 * (own["reactor_temperature"] - 300) == approx(50 * (2 - own["c_A"]) - 20 * own["c_C"], rel=1e-9)

    def rates(_, state, piece):
        first, second = 15 * arrhenius(1e-3, 70, state[2]) * state[0], 15 * 2e-3 * state[1]
        return [-first, first - second, (50 * first - 20 * second) / 2]

    assert own["c_B"] == approx(in_pieces(rates, [2, 0, 300], [0], [5, 15, 40])[1], rel=1e-7)


POLYMER = {
    "catalyst": 1e-4,
    "monomer": 0.5,
    "volume": 0.4,
    "monomer_molar_mass": 54.0,
    "k_initiation": 0.5,
    "k_transfer": 0.3,
}


def test_a_fed_and_adiabatic_polymerization():
    model = aj.make_model(
        "polymerization",
        branching="none",
        semibatch=True,
        energy="adiabatic",
        temperature_laws={"k_propagation": "arrhenius"},
    )
    values = POLYMER | {
        "feed_rate": 2,
        "feed_monomer": 3,
        "temperature": 320,
        "feed_temperature": 300,
        "heat_capacity": 1.8,
    }
    values |= {"heat_of_reaction": -73, "k_propagation_ref": 100, "k_propagation_energy": 30}

    def rates(_, state, piece):
        sites, monomer, living, units, squares, *_, volume, heat = state
        born, grows, cut = (
            0.5 * sites * monomer / volume,
            arrhenius(100, 30, heat) * monomer / volume,
            0.3 * monomer / volume,
        )
        used = born + (grows + cut) * living
        alive = [born, used - cut * units, used + 2 * grows * units - cut * squares]
        warming = (73 * used + 1.8 * 0.002 * (300 - heat)) / (1.8 * volume)
        return [-born, 0.006 - used, *alive, cut * living, cut * units, cut * squares, 0.002, warming]

    time = np.array([5, 20, 60])
    _, monomer, *moments, _, heat = in_pieces(rates, [1e-4, 0.5, *[0] * 6, 0.4, 320], [0], time)
    chains, units, squares = np.add(moments[:3], moments[3:])
    own = by_response(model, solved(model, time, **values)[0])
    expected = {
        "mn": 54 * units / chains,
        "mw": 54 * squares / units,
        "conversion": 100 * (1 - monomer / (0.5 + 0.006 * time)),
    }
    for name, each in (expected | {"reactor_temperature": heat}).items():
        assert own[name] == approx(each, rel=1e-5)


def test_a_flat_programme_gives_the_isothermal_branched_polymer():
    options = {"branching": "transfer_to_polymer", "temperature_laws": {"k_propagation": "arrhenius"}}
    values = POLYMER | {"k_branching": 0.05, "k_propagation_ref": 100, "k_propagation_energy": 30}
    programmed = aj.make_model("polymerization", profiles={"temperature": {"times": [0, 10]}}, **options)
    found = solved(programmed, [5, 60], temperature_1=330, temperature_2=330, **values)[0]
    assert found == approx(
        solved(aj.make_model("polymerization", **options), [5, 60], temperature=330, **values)[0], rel=1e-4
    )
    assert [each.code for each in programmed.inner.check_predictions({"mw": found})] == ["closure_unchecked"]


BATH = {"c0": 100, "mass": 0.2, "radius": 0.02, "particle_porosity": 0.5, "solid_density": 2.0, "q_max": 80, "k": 0.05}
BATH |= {"volume_1": 0.1, "volume_2": 0.08, "volume_3": 0.09, "solute_added_1": 0, "solute_added_2": 20, "dosed": 30}
CHANGES = {"volume": {"times": [0, 10, "dosed"]}, "solute_added": {"times": [0, "dosed"]}}


def test_a_bath_that_is_sampled_and_dosed_again_through_a_film():
    model = aj.make_model("batch_diffusion", isotherm="henry", mechanisms=["film"], profiles=CHANGES)
    values, time = {n: e for n, e in BATH.items() if n != "q_max"} | {"k_film": 0.02, "k": 0.4}, [5, 10, 25, 40, 80]

    def exact(dosed, volume_2, k_film, **_):
        volumes, holds = [0.1, volume_2, 0.09], 0.2e-3 * (0.5 + 1000 * 0.4)

        def rates(_, state, piece):
            flux = 3 * k_film / 0.02 * 0.2e-3 * (state[0] - state[1] / holds)
            return [-flux / volumes[piece], flux]

        def jump(piece, state):
            return np.array([(state[0] * volume_2 + 20) / 0.09, state[1]]) if piece == 2 else state

        c, taken = in_pieces(rates, [100, 0], [0, 10, dosed], time, jump)
        return np.column_stack([c, taken / 0.2]).ravel()

    names = ("dosed", "volume_2", "k_film")
    found, slopes, _ = solved(model, time, names, **values)
    assert found == approx(exact(**values), rel=2e-4)
    expected = differences(exact, values, names)
    assert slopes / np.abs(expected).max(axis=0) == approx(expected / np.abs(expected).max(axis=0), abs=2e-3)


def test_a_bath_with_no_film_keeps_its_mass_and_reaches_equilibrium():
    model = aj.make_model("batch_diffusion", isotherm="langmuir", mechanisms=["pore"], cells=24, profiles=CHANGES)
    own = by_response(model, solved(model, [0, 10, 20, 30, 60, 1e5], d_pore=1e-3, **BATH)[0])
    c, lost = own["c"], 0.02 * own["c"][1]
    assert c * [0.1, 0.08, 0.08, 0.09, 0.09, 0.09] + 0.2 * own["q"] == approx(
        10 - lost * np.array([0, 1, 1, 1, 1, 1]) + [0, 0, 0, 20, 20, 20], rel=1e-7
    )
    assert own["q"][-1] == approx(80 * 0.05 * c[-1] / (1 + 0.05 * c[-1]) + 0.5 * c[-1] / 1000, rel=1e-5)
    assert c[3] > 200


COLUMN = {"length": 10, "diameter": 0.46, "total_porosity": 0.7, "flow": 1, "peclet": 200, "k": 2.0}


@pytest.mark.parametrize(("shape", "stepping"), [("steps", "explicit"), ("linear", "explicit"), ("linear", "implicit")])
def test_a_linear_column_convolves_any_feed(shape, stepping):
    profile = {"feed": {"times": [0, 0.5, "end", 2.0], "shape": shape}}
    model = aj.make_model("column", isotherm="henry", stepping=stepping, profiles=profile)
    values, time = (
        COLUMN | {"feed_1": 0.2, "feed_2": 1.0, "feed_3": 0.4, "feed_4": 0, "end": 1.2},
        np.linspace(0, 7, 128),
    )

    def exact(end, feed_2, **_):
        """The closed vessel's transfer function, by Fourier's transform."""
        s = 2j * np.pi * np.arange(1, 800) / 20
        knots, levels = np.array([0, 0.5, end, 2.0]), np.array([0.2, feed_2, 0.4, 0])
        delays, changes = np.exp(-np.outer(s, knots)), np.diff(levels, prepend=0)
        ramps = -np.diff(delays) / np.outer(s, np.diff(knots))
        fed = (delays @ changes if shape == "steps" else levels[0] + ramps @ changes[1:]) / s
        total = levels[:-1] @ np.diff(knots) if shape == "steps" else trapezoid(levels, knots)
        a = np.sqrt(1 + 4 * s * 0.7 * np.pi / 4 * 0.46**2 * 10 * (1 + 0.3 / 0.7 * 2) / 200)
        passed = 4 * a * np.exp(100 * (1 - a)) / ((1 + a) ** 2 - (1 - a) ** 2 * np.exp(-200 * a))
        return (total + 2 * (np.exp(np.outer(time, s)) @ (fed * passed)).real) / 20

    found, slopes, _ = solved(model, time, ("end", "feed_2"), **values)
    assert found == approx(exact(**values), abs=3e-3)
    assert slopes == approx(differences(exact, values, ("end", "feed_2")), abs=0.015)
    assert trapezoid(found, time) == approx(trapezoid(exact(**values), time), rel=2e-4)


@pytest.mark.parametrize(
    ("kind", "options", "name", "message"),
    [
        ("column", {"isotherm": "henry"}, "flow", "can follow only its feed"),
        ("batch_diffusion", {"isotherm": "henry", "mechanisms": ["pore"]}, "d_pore", "can follow only volume and"),
        ("batch_reactor", {"species": ["A", "B"], "reactions": ["A -> B"]}, "c0_A", "use `semibatch`"),
        (
            "batch_reactor",
            {"species": ["A", "B"], "reactions": ["A -> B"], "energy": "adiabatic"},
            "temperature",
            "solves for it",
        ),
        ("polymerization", {"branching": "none", "gpc_at": [1e5]}, "k_transfer", "closed, isothermal batch"),
        ("fixed_bed", {"species": ["A", "B"], "reactions": ["A -> B"]}, "flow", "cannot follow a profile of flow"),
        ("linear_driving_force", {"isotherm": "henry"}, "volume", "cannot follow a profile of volume"),
    ],
)
def test_a_kind_that_cannot_follow_a_profile_says_so(kind, options, name, message):
    with pytest.raises(aj.InputError, match=message):
        aj.make_model(kind, profiles={name: {"times": [0, 1]}}, **options)
