"""The molar-mass distribution, against every chain's own balance and against converged values."""

import json
from functools import cache

import jax
import numpy as np
import pytest
from scipy import stats

import adsorb_jax as aj
from kinetics.polymerization.collocation import flory_rule
from tests.compiling import QUICKLY
from tests.kinetics.polymer_oracle import (
    ESTIMATED,
    FIRST,
    FIXED,
    JOIN,
    LINEAR,
    NOMINAL,
    SECOND,
    SWAP,
    every_chain,
    named,
)

MASSES = [1e5, 3e5, 1e6, 2e6]
FURTHER = [JOIN, "terminal_double_bond", SWAP, "deactivation", "spontaneous_transfer", "transfer_to_agent"]
# Chains of about 15 units, so that SciPy can follow each length.
SHORT = {"catalyst": 0.02, "monomer": 1.0, "agent": 0.05, "volume": 2.0, "monomer_molar_mass": 100.0, "time": 20.0}
SHORT |= {"k_initiation": 0.5, "k_propagation": 20.0, "k_transfer": 1.0}
EACH = {"k_reincorporation": 0.05, "k_terminal": 1.5, "k_polymer": 0.3, "k_deactivation": 0.05}
EACH |= {"k_spontaneous": 0.1, "k_agent": 8.0}
LENGTHS = np.array([1, 2, 5, 15, 40, 80])


@cache
def every_step():
    options = {"steps": FURTHER, "branch_frequency": ["branches_per_unit"], "gpc_at": (100 * LENGTHS).tolist()}
    model = aj.make_model("polymerization", branching=LINEAR, gpc_resolution=512, **options)
    return jax.jit(lambda values: model(**values | {"time": values["time"] * np.ones(1)}), compiler_options=QUICKLY)


@pytest.mark.parametrize("constants", [*([each] for each in EACH), list(EACH)], ids=[*EACH, "all"])
def test_each_step_against_the_balance_of_every_chain(constants):
    values = SHORT | {name: value * (name in constants) for name, value in EACH.items()}
    found = {name: each[0] for name, each in every_step()(values).items()}
    living, dead, branches = every_chain(values, 600)
    chains, units, squares = ((living + dead) @ np.arange(1, 601) ** power for power in range(3))
    assert found["conversion"] == pytest.approx(100 * units, rel=1e-5)
    assert found["mn"] == pytest.approx(100 * units / chains, rel=2e-3 if len(constants) > 1 else 1e-5)
    closed = not {"k_reincorporation", "k_polymer"} & set(constants)
    assert found["mw"] == pytest.approx(100 * squares / units, rel=1e-5 if closed else 5e-3)
    assert found["branches_per_unit"] == pytest.approx(branches / units, rel=1e-5 if closed else 5e-3)
    heights = np.log(10) * LENGTHS**2 * (living + dead)[LENGTHS - 1] / units
    assert [found[f"gpc_{100 * each}"] for each in LENGTHS] == pytest.approx(heights, rel=2e-3, abs=1e-4)


def test_a_lattice_too_coarse_for_the_chains_gives_no_number():
    values = SHORT | dict.fromkeys(EACH, 0.0) | {"catalyst": 1e-3, "k_propagation": 2e3, "k_transfer": 100.0}
    # A few living chains take up much of the polymer, and dwarf the rest.
    assert np.isfinite(every_step()(values | {"k_reincorporation": 0.1})["gpc_100"]).all()
    assert np.isnan(every_step()(values | {"k_reincorporation": 10.0})["gpc_100"]).all()


LIVING = {"catalyst": 1e-4, "monomer": 0.3}, (1e6, 1e3, 1e-9)  # every chain starts at once, and none stops


def test_a_narrow_distribution_is_poisson_s_or_is_withheld():
    run, constants = LIVING
    table = aj.analyze("distribution", study_of(LINEAR, constants, run)).tables["curve_1"]
    lengths, heights = np.array([(row["molar_mass"] / FIXED["monomer_molar_mass"], row["it"]) for row in table.rows]).T
    mean = 3e3 * -np.expm1(-12)
    expected = np.log(10) * lengths**2 / mean * stats.gamma.pdf(mean - 1, lengths)  # Poisson's, between whole lengths
    assert (expected > expected.max() / 2).sum() > 20
    np.testing.assert_allclose(heights, expected, atol=0.01 * expected.max())
    values = SHORT | dict.fromkeys(EACH, 0.0) | run | named(constants) | {"time": 240.0}
    assert np.isnan(every_step()(values)["gpc_100"]).all()


def test_a_coarse_lattice_is_pointed_out():
    study = study_of(LINEAR, NOMINAL[JOIN][:3], FIRST)
    study["models"]["it"] |= {"gpc_at": [3e4], "gpc_resolution": 128}
    (warning,) = aj.simulate(study).models["it"].warnings
    assert (warning.code, "gpc_resolution = 256" in warning.message) == ("mesh_error", True)


def study_of(branching, constants, run, **settings):
    model = {"kind": "polymerization", "branching": branching, "parameters": named(constants)}
    conditions = FIXED | run | {"time": [60, 120]}
    return {"conditions": conditions, "models": {"it": model}, "analysis": {"distribution": settings}}


def heights_at_masses(table, name):
    masses, heights = np.array([(row["molar_mass"], row[name]) for row in table.rows]).T
    return np.interp(np.log(MASSES), np.log(masses), heights)


@pytest.mark.parametrize(
    ("branching", "constants", "run", "closed", "direct", "heights"),
    [
        (LINEAR, NOMINAL[JOIN][:3], FIRST, 328838, 328837, (0.4567, 1.2462, 0.1878, 0.0008)),
        (JOIN, NOMINAL[JOIN], FIRST, 414904, 414745, (0.4098, 1.0728, 0.4389, 0.0545)),
        (SWAP, NOMINAL[SWAP], FIRST, 417625, 417687, (0.3608, 1.0326, 0.5016, 0.0071)),
        (JOIN, ESTIMATED[JOIN], SECOND, 779926, 767503, (0.3384, 0.8751, 0.4631, 0.4010)),
        (SWAP, ESTIMATED[SWAP], SECOND, 533439, 532720, (0.3054, 0.8812, 0.7249, 0.1312)),
    ],
)
def test_the_curve_and_the_closure_s_error(branching, constants, run, closed, direct, heights):
    result = aj.analyze("distribution", study_of(branching, constants, run))
    (row,) = result.tables["averages"].rows
    assert (row["mw_moments"], row["mw_direct"]) == pytest.approx((closed, direct), rel=2e-4)
    assert row["closure_error"] == pytest.approx(100 * (closed / direct - 1), abs=0.02)
    assert heights_at_masses(result.tables["curve_1"], "it") == pytest.approx(heights, abs=0.002)
    assert [each.code for each in result.warnings] == ["closure_error"] * (closed / direct > 1.01)


def test_the_nodes_of_a_flory_distribution():
    assert np.asarray(flory_rule(-np.log(0.9), 3)[0]) == pytest.approx([4.4664, 22.3043, 60.2293], abs=1e-4)


def test_collocation_is_shown_where_it_holds_and_withheld_where_it_fails():
    sound = aj.analyze("distribution", study_of(JOIN, (*NOMINAL[JOIN][:3], 0.0), FIRST, collocation=True))
    found = heights_at_masses(sound.tables["curve_1"], "it (collocation)")
    assert found == pytest.approx([0.4567, 1.2462, 0.1878, 0.0008], abs=0.005)
    assert sound.warnings == []

    slight = aj.analyze("distribution", study_of(JOIN, (*NOMINAL[JOIN][:3], 5e-4), FIRST, collocation=True))
    both = [heights_at_masses(slight.tables["curve_1"], name) for name in ("it", "it (collocation)")]
    assert both[1] == pytest.approx(both[0], abs=0.005)
    assert both[1] != pytest.approx(found, abs=0.005)

    failed = aj.analyze("distribution", study_of(JOIN, NOMINAL[JOIN], FIRST, collocation=True))
    assert [each.code for each in failed.warnings] == ["collocation_failed"]
    assert failed.tables["curve_1"].curve == ["log10_molar_mass", "it"]
    json.loads(failed.to_json())


@pytest.mark.parametrize(("method", "branching"), [("direct", JOIN), ("collocation", LINEAR)])
def test_the_curve_is_a_response_with_derivatives(method, branching):
    model = aj.make_model("polymerization", branching=branching, gpc_at=MASSES[:3], gpc_method=method)
    constants = np.array(NOMINAL[JOIN][: 3 + (branching == JOIN)])

    def curve(logarithms):
        found = model(**named(jax.numpy.exp(logarithms)), **FIXED, **FIRST, time=np.array([120.0]))
        return jax.numpy.concatenate([found[f"gpc_{each:.0f}"] for each in MASSES[:3]])

    direction = np.array([0.5, -0.3, 0.8, 1.0])[: len(constants)]
    along = jax.jit(lambda at: jax.jvp(curve, (at,), (direction,)), compiler_options=QUICKLY)
    (heights, slope), (above, _), (below, _) = (along(np.log(constants) + s * direction) for s in (0, 5e-3, -5e-3))
    expected = (0.4098, 1.0728, 0.4389) if branching == JOIN else (0.4567, 1.2462, 0.1878)
    np.testing.assert_allclose(heights, expected, atol=0.005)
    np.testing.assert_allclose(slope, (above - below) / 1e-2, atol=0.01)
    assert np.abs(slope).max() > 0.3
    if method == "collocation":  # nearly living chains have a front, which no polynomial follows
        assert np.isnan(along(np.log([0.0855, 211.8, 0.0332]))[0]).all()


@pytest.mark.parametrize(
    ("settings", "words"),
    [({"time": -1}, "must be above zero"), ({"nodes": 40}, "from 2 to 12"), ({"point": 50}, "Did you mean 'points'")],
)
def test_bad_settings_are_refused(settings, words):
    with pytest.raises(aj.InputError, match=words):
        aj.analyze("distribution", study_of(JOIN, NOMINAL[JOIN], FIRST, **settings))


def test_no_curve_is_drawn_from_a_failed_solve_or_another_kind(tartrazine):
    with pytest.raises(aj.ComputationError, match="it, run 1: there is no curve"):
        aj.analyze("distribution", study_of(JOIN, [1e300] * 4, FIRST))
    with pytest.raises(aj.InputError, match='kind = "polymerization"'):
        aj.analyze("distribution", tartrazine)
