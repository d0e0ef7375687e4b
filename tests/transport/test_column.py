"""Band profiles against closed forms, converged references and other solvers."""

import dataclasses
import re
from functools import cache, partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import adsorb_jax as aj
import transport
from tests.compiling import AS_IN_A_STUDY, SOONER
from tests.severo_column import INDANOL, LANGMUIR, R_INDANOL, T0, T_INJ, F, by_scipy
from transport.column import fluxes, steps

SAMPLES = 4001
LINEAR = {"q_max": 2.8e9, "k": 1e-9}
RETENTION = 2.8 * F
PORES = {"radius": 0.002, "particle_porosity": 0.5, "k_film": 0.1, "d_pore": 1e-5, "d_surface": 4e-6}
METHIONINE = {"length": 25, "diameter": 0.25, "total_porosity": 0.694, "flow": 0.1, "injection_volume": 0.02}
METHIONINE |= {"peclet_d": 700, "peclet_l": 600, "q_max1": 21.4, "k1_d": 0.011, "k1_l": 0.02, "q_max2": 1.51}
METHIONINE |= {"k2_d": 0.065, "k2_l": 0.378, "feed_d": 17, "feed_l": 17, "weight_l": 2}

make = cache(lambda isotherm="langmuir", **options: aj.make_model("column", isotherm=isotherm, **options))


@partial(jax.jit, compiler_options=AS_IN_A_STUDY)
def solved(model, values):
    return model.solve(values, aj.Accuracy.FULL)


def arrays(values):
    return {name: jnp.asarray(each, float) for name, each in values.items()}


def elute(model, end, start=0.0, **values):
    time = np.linspace(start, end, SAMPLES)
    responses, status = solved(model, arrays(values | {"time": time}))
    assert status == aj.Status.OK
    return time, *map(np.asarray, (responses[name] for name in model.responses))


def indanol(end, model=None, **values):
    return elute(model or make(), end, **R_INDANOL | LANGMUIR | {"preload": 0, "dead_volume": 0} | values)


def moments(time, c):
    area = np.trapezoid(c, time)
    mean = np.trapezoid(time * c, time) / area
    return area, mean, np.trapezoid((time - mean) ** 2 * c, time) / area


def front(time, c):
    rising = slice(c.argmax() + 1)
    return np.interp(c.max() / 2, np.maximum.accumulate(c[rising]), time[rising])


def dispersion(peclet):
    return (T0 * (1 + RETENTION)) ** 2 * (2 / peclet - 2 * (1 - np.exp(-peclet)) / peclet**2) + T_INJ**2 / 12


def test_r20_an_overloaded_langmuir_pulse():
    time, c = indanol(20, feed=20)
    assert moments(time, c) == pytest.approx([26.6667, 12.1722, 1.33506], rel=1e-3)
    assert (c.max(), *np.interp([11, 12, 13, 14, 15], time, c)) == pytest.approx(
        [12.696, 12.325, 8.0952, 4.9883, 2.6757, 1.0136], abs=0.005
    )
    assert (front(time, c), time[c.argmax()]) == pytest.approx([10.684, 10.88], abs=0.006)
    assert c.min() > -1e-6


def test_r21_the_ideal_limit():
    time = np.array([10.6, 10.7, 13.0, 15.0, 15.3])
    band = transport.ideal_band(make(), **R_INDANOL, **LANGMUIR, feed=20, time=time)
    assert (band.loading_factor, band.front, band.height) == pytest.approx([0.138450, 10.6114, 14.815], rel=4e-5)
    rear = (np.sqrt(RETENTION * T0 / (time[1:4] - T0 - T_INJ)) - 1) / 0.04
    assert band.c == pytest.approx([0, *rear, 0], rel=1e-5)
    assert band.end == pytest.approx(T_INJ + T0 * (1 + RETENTION))
    time, c = indanol(12, feed=20, peclet=5600)
    assert (front(time, c), c.max()) == pytest.approx([10.64, 14.1], rel=3e-3, abs=0.01)


@pytest.mark.parametrize("peclet", [10, 100, 1400, 20_000])
def test_r22_a_linear_peak_has_the_exact_moments(peclet):
    area, mean, variance = moments(*indanol(20 + 1000 / peclet, feed=1, peclet=peclet, **LINEAR))
    assert (area, mean) == pytest.approx([T_INJ, 14.611497], rel=1e-6)
    assert variance == pytest.approx(dispersion(peclet), rel=1e-3)


def test_a_linear_peak_has_the_exact_shape_however_short_the_injection():
    time, c = indanol(40, feed=1e6, injection_volume=1.5e-8, peclet=200, q_max=2.8e15, k=1e-15)
    s = 2j * np.pi * np.fft.rfftfreq(SAMPLES, time[1]) * T0 * (1 + RETENTION)
    a = np.sqrt(1 + 4 * s / 200)
    exact = np.fft.irfft(4 * a * np.exp(100 * (1 - a)) / ((1 + a) ** 2 - (1 - a) ** 2 * np.exp(-200 * a)), SAMPLES)
    assert np.abs(c - exact / time[1]).max() < 3e-3 * c.max()


@pytest.mark.parametrize("stanton", [50, 5500, 1e12])
def test_r23_a_driving_force_adds_its_variance(stanton):
    model = make(transfer="ldf")
    area, mean, variance = moments(*indanol(30, model, feed=1, k_ldf=stanton / T0, **LINEAR))
    assert (area, mean) == pytest.approx([T_INJ, 14.611497], rel=1e-6)
    assert variance == pytest.approx(dispersion(1400) + 2 * T0**2 * RETENTION / stanton, rel=1e-3)


def test_r24_a_step_leaves_at_the_time_of_its_shock():
    time, c = indanol(20, feed=20, injection_volume=1)
    assert np.trapezoid(1 - c / 20, time) == pytest.approx(10.520668, rel=1e-6)
    assert transport.ideal_band(make(inlet="step"), **INDANOL, **LANGMUIR, feed=20).front == pytest.approx(10.520668)


def test_r25_two_sites():
    sites = {"q_max1": 103.6, "k1": 0.019, "q_max2": 9.0, "k2": 0.36}
    time, c = elute(make("bi_langmuir"), 30, **INDANOL, **sites, peclet=1200, injection_volume=0.01, feed=6.7)
    assert moments(time, c) == pytest.approx([4.46667, 17.2954, 2.40662], rel=1e-3)
    assert (c.max(), *np.interp([17, 18, 19, 20], time, c)) == pytest.approx(
        [1.577, 1.0458, 0.7251, 0.4758, 0.2812], abs=0.001
    )


def test_r26_two_enantiomers_compete():
    time, first, second, signal = elute(make("bi_langmuir", components=("d", "l")), 20, **METHIONINE)
    assert (moments(time, first)[0], moments(time, second)[0]) == pytest.approx([3.4, 3.4], rel=1e-6)
    assert moments(time, second)[1] == pytest.approx(11.2852, rel=1e-3)
    assert (first.max(), *np.interp([9, 10, 10.5], time, first)) == pytest.approx(
        [2.846, 1.1433, 2.0749, 0.5969], abs=0.008
    )
    assert (second.max(), *np.interp([10, 11, 12], time, second)) == pytest.approx(
        [1.87, 0.3559, 1.8359, 0.8609], abs=0.006
    )
    assert signal == pytest.approx(first + 2 * second)


def test_competing_solutes_with_their_own_rates_agree_with_scipy():
    values = {
        "q_max": 70,
        "k_a": 0.03,
        "k_b": 0.06,
        "k_ldf_a": 8,
        "k_ldf_b": 2,
        "feed_a": 10,
        "feed_b": 15,
        "peclet": 60,
    }
    time, *found, _ = elute(make(components=("a", "b"), transfer="ldf"), 25, 2, **R_INDANOL | values)
    k = np.array([[0.03], [0.06]])
    exact = by_scipy(lambda c: 70 * k * c / (1 + (k * c).sum(axis=0)), [8, 2], [10, 15], 60, time)
    assert (np.abs(found - exact).max(axis=1) < 3e-3 * exact.max(axis=1)).all()


def test_particles_add_the_variance_of_film_pore_and_surface():
    model = make("henry", transfer="pore", mechanisms=("film", "pore", "surface"))
    area, mean, variance = moments(*elute(model, 45, **R_INDANOL | PORES | {"k": 2.8, "feed": 1, "peclet": 200}))
    inside = 0.002**2 / (15 * (F * 1e-5 + RETENTION * 4e-6))
    assert (area, mean) == pytest.approx([T_INJ, 14.611497], rel=1e-6)
    assert variance - dispersion(200) == pytest.approx(
        2 * T0 * (F + RETENTION) ** 2 * (0.002 * 0.5 / (3 * 0.1 * F) + inside), rel=5e-3
    )


def test_quick_pores_give_two_solutes_the_equilibrium_profile():
    values = R_INDANOL | {"peclet": 50, "q_max": 70, "k_a": 0.04, "k_b": 0.04, "feed_a": 5, "feed_b": 15}
    pores = {"radius": 0.002, "particle_porosity": 0.5, "d_pore_a": 0.1, "d_pore_b": 1.0}
    _, first, second, both = elute(
        make(components=("a", "b"), transfer="pore", particle_cells=4), 16, **values, **pores
    )
    assert both == pytest.approx(indanol(16, feed=20, peclet=50)[1], abs=0.02)
    assert second == pytest.approx(3 * first, abs=0.005)


@pytest.mark.parametrize("n", [0.3, 0.7, 1.5])
def test_freundlich_on_a_clean_column(n):
    time, c = elute(
        make("freundlich"),
        20 if n < 1 else 50,
        **R_INDANOL | {"peclet": 50 if n < 1 else 100, "injection_volume": 1},
        feed=5,
        k=2,
        n=n,
    )
    assert np.trapezoid(1 - c / 5, time) == pytest.approx(T0 * (1 + F * 2 * 5 ** (n - 1)), rel=1e-4)
    assert c.min() > -0.005 * 5


@settings(max_examples=15)
@example(peclet=1400.0, feed=20.0, volume=0.005, k=0.04, preload=0.0)
@example(peclet=173.0, feed=8.0, volume=0.0078125, k=0.125, preload=0.0)
@given(
    peclet=st.floats(30, 1000), feed=st.floats(0.01, 30), volume=st.floats(1e-4, 0.04), k=st.floats(0.005, 0.2),
    preload=st.sampled_from([0.0, 3.0]),
)  # fmt: skip
def test_area_is_conserved_and_the_mesh_is_as_accurate_as_stated(peclet, feed, volume, k, preload):
    values = {"peclet": peclet, "feed": feed, "injection_volume": volume, "q_max": 2.8 / k, "k": k, "preload": preload}
    time, c = indanol(60, **values)
    assert np.trapezoid(c - preload, time) == pytest.approx((feed - preload) * volume / 0.015, rel=1e-6, abs=1e-9)
    finer = indanol(60, dataclasses.replace(make(), fineness=2.0), **values)[1]
    assert np.abs(c - finer).max() <= 3e-3 * np.abs(finer - preload).max() + 1e-12


def test_a_tighter_accuracy_is_met():
    time, c = indanol(14, make(accuracy=1e-4), feed=20, peclet=100)
    exact = by_scipy(lambda c: 2.8 * c / (1 + 0.04 * c), [30], [20], 100, time[800:])[0]
    slow = indanol(14, make(transfer="ldf", accuracy=1e-4), feed=20, peclet=100, k_ldf=30)[1]
    assert np.abs(slow[800:] - exact).max() < 1e-3 * exact.max()
    assert np.abs(c - indanol(14, make(cells=640), feed=20, peclet=100)[1]).max() < 1e-4 * c.max()


def test_a_small_pulse_on_a_plateau_moves_with_the_isotherms_slope_and_a_dead_volume_delays_it():
    time, c = indanol(20, preload=10, feed=10.001, dead_volume=0.03)
    assert moments(time, c - 10)[1] == pytest.approx(T0 * (1 + RETENTION / 1.4**2) + T_INJ / 2 + 2, rel=1e-5)


def test_a_blank_gives_nothing_and_times_may_come_in_any_order():
    assert not indanol(20, feed=0)[1].any()
    values = R_INDANOL | LANGMUIR | {"preload": 0, "dead_volume": 0, "feed": 5}
    assert elute(make(), 0, 20, **values)[1][::-1] == pytest.approx(elute(make(), 20, **values)[1], abs=1e-9)


@pytest.mark.parametrize(
    ("change", "status"),
    [({"flow": -1}, "out_of_range"), ({"k": np.nan}, "out_of_range"), ({"flow": 1e12}, "solver_failed")],
)
def test_a_run_that_cannot_be_solved_says_so(change, status):
    values = R_INDANOL | LANGMUIR | {"preload": 0, "dead_volume": 0, "feed": 5, "time": np.linspace(0, 20, SAMPLES)}
    assert aj.Status(solved(make(), arrays(values | change)).status).label == status


@pytest.mark.parametrize("scheme", [steps.RUNGE_KUTTA, steps.IMPLICIT_EXPLICIT])
def test_the_step_is_stable_at_every_cell_peclet_number(scheme):
    numbers, last = np.geomspace(1e-3, 1e4, 30), 1 / 24 if scheme is steps.RUNGE_KUTTA else -7 / 288
    every = jax.jit(jax.vmap(lambda each: fluxes.gains(each, 40, jnp.arange(40), 1.0)))(numbers)
    for peclet, gains in zip(numbers, np.asarray(every), strict=True):
        matrix = sum(np.eye(40, k=place - fluxes.BEHIND) * row[:, None] for place, row in enumerate(gains[:-1]))
        z = np.linalg.eigvals(matrix) / (scheme.by_flow + scheme.by_dispersion / peclet)
        assert np.abs(np.polyval([last, 1 / 6, 1 / 2, 1, 1], z)).max() <= 1


EVERY_INPUT = R_INDANOL | LANGMUIR | {"peclet": 40, "feed": 10, "preload": 1, "dead_volume": 0.01}


@pytest.mark.parametrize(
    ("options", "varied", "jacobian"),
    [
        ({}, EVERY_INPUT, jax.jacrev),
        ({"isotherm": "freundlich", "transfer": "ldf"}, {"k": 3.0, "n": 0.8, "k_ldf": 5.0}, jax.jacfwd),
        ({"transfer": "pore", "particle_cells": 4}, {"k": 0.04, "d_pore": 2e-5}, jax.jacfwd),
    ],
    ids=["equilibrium", "ldf", "pore"],
)
def test_derivatives_agree_with_finite_differences(options, varied, jacobian):
    model = make(cells=30, **options)
    fixed = {name: each for name, each in (PORES | EVERY_INPUT | {"preload": 0}).items() if name in model.inputs}

    def profile(factors):
        moved = {name: each * factor for (name, each), factor in zip(varied.items(), factors[1:], strict=True)}
        return (model(**fixed | moved, time=factors[0] * np.array([9.0, 11, 13]))["c"],) * 2

    both, ones = jax.jit(jacobian(profile, has_aux=True), compiler_options=SOONER), np.ones(len(varied) + 1)
    differences = [(both(ones + each)[1] - both(ones - each)[1]) / 2e-5 for each in 1e-5 * np.diag(ones)]
    assert both(ones)[0] == pytest.approx(np.transpose(differences), abs=3e-3)
    assert (np.abs(differences).max(axis=1) > 0.02).all()


def test_reverse_mode_keeps_no_steps_and_the_program_has_no_callback():
    def heights(k, feeds):
        return make()(**R_INDANOL, q_max=70, k=k, feed=feeds, time=np.array([12.0, 1e3]))["c"].sum()

    kept = jax.eval_shape(lambda *both: jax.vjp(heights, *both)[1], 0.04, np.ones(3))
    assert sum(each.size for each in jax.tree.leaves(kept)) < 1000
    exported = jax.export.export(jax.jit(jax.grad(heights)), platforms=["cuda"])(0.04, np.ones(3))
    assert not re.search(r"custom_call @\w*callback", exported.mlir_module())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"isotherm": "temkin"}, "does not start at zero"),
        ({"transfer": "film"}, "'film' is not a known transfer"),
        ({"mechanisms": ["film"]}, 'goes with transfer = "pore"'),
        ({"stairs": [0.5, 1]}, 'goes with inlet = "staircase"'),
        ({"inlet": "staircase"}, "needs `stairs`"),
        ({"inlet": "staircase", "stairs": [1, -1]}, r"not \[1, -1\]"),
        ({"accuracy": 1}, "`accuracy` is a share"),
        ({"cells": 4}, "from 10 to 8192"),
        ({"transfer": "pore", "particle_cells": 2.5}, "`particle_cells` must be a whole number"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(aj.InputError, match=message):
        aj.make_model("column", **{"isotherm": "langmuir"} | options)


def test_the_ideal_model_refuses_what_it_does_not_describe():
    with pytest.raises(aj.InputError, match="concave"):
        transport.ideal_band(make("freundlich"), **R_INDANOL, feed=5, k=2, n=1.5)
    with pytest.raises(aj.InputError, match="one value of feed"):
        transport.ideal_band(make(), **R_INDANOL, **LANGMUIR)
    with pytest.raises(aj.InputError, match="one solute"):
        transport.ideal_band(make(components=("a", "b")), **R_INDANOL)
