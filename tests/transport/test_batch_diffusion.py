"""The solver, against reference curves, the series, limits that have closed forms, and finite differences."""

import math
from functools import cache

import jax
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import adsorb_jax as aj
import transport
from benchmarks import diffusion_cases
from tests.silva import A_CURVE, A_D_PORE, A_TIMES, COARSE_CARBON, FINE_CARBON, A, diffusion, quickly

ALL = ("film", "pore", "surface")
ABSENT = 1e-30  # a diffusivity, so that one program serves several curves
F = FINE_CARBON | {"k": 117.0, "n": 0.179, "mass": 0.05, "volume": 0.04, "c0": 500.0, "k_film": 0.1}
F_TIMES = [1.0, 5, 20, 60, 240]
L = FINE_CARBON | {"k": 2.258, "mass": 0.05, "volume": 0.05, "c0": 1.0, "d_pore": 3e-5, "d_surface": 1e-8}
B = COARSE_CARBON | {"q_max": 242.0, "k": 0.0265, "mass": 0.1, "volume": 0.05, "c0": 500.0, "k_film": 0.03}


@cache
def compiled(model):
    return quickly(lambda values: model(**values))


def solve(model, time, **values):
    padded = np.append(time, np.full(9 - len(time), time[-1]))
    found = compiled(model)({name: np.float64(each) for name, each in values.items()} | {"time": padded})
    return {name: np.asarray(each[: len(time)]) for name, each in found.items()}


def linear_groups(values):
    density, porosity = 1000 * values["solid_density"] * (1 - values["particle_porosity"]), values["particle_porosity"]
    capacity = porosity + density * values["k"]
    conductance = porosity * values["d_pore"] + density * values["k"] * values["d_surface"]
    alpha = values["volume"] * density / (values["mass"] * capacity)
    return (
        conductance / capacity / values["radius"] ** 2,
        alpha,
        values.get("k_film", math.inf) * values["radius"] / conductance,
    )


@pytest.mark.parametrize(
    ("model", "values", "times", "expected"),
    [
        (diffusion("henry", *ALL), L | {"k_film": 0.05}, [1.0, 10, 60, 240], [0.974942, 0.825965, 0.524957, 0.344637]),
        (diffusion("langmuir", "pore"), A | {"d_pore": A_D_PORE}, A_TIMES, A_CURVE),
        (
            diffusion("langmuir", *ALL, shape="slab"),
            B | {"d_pore": 1e-4, "d_surface": 1e-7},
            [10.0, 100, 1000, 5000, 20000],
            [0.990762, 0.939676, 0.773243, 0.517158, 0.272145],
        ),
        *(
            (diffusion("freundlich", *ALL), F | {"d_pore": pore, "d_surface": surface}, F_TIMES, curve)
            for pore, surface, curve in [
                (5e-5, ABSENT, [0.94805, 0.84242, 0.67627, 0.50853, 0.32393]),
                (5e-5, 2e-8, [0.93778, 0.80678, 0.61003, 0.42723, 0.29002]),
                (ABSENT, 2e-8, [0.94396, 0.85568, 0.71899, 0.56086, 0.35043]),
            ]
        ),
    ],
    ids=["L", "A", "B", "F1", "F2", "F3"],
)
def test_the_reference_curves_and_their_mass_balance(model, values, times, expected):
    found = solve(model, times, **values)
    np.testing.assert_allclose(found["c"] / values["c0"], expected, atol=2e-4)
    # Uptake is summed over the cells, and owes nothing to the bath's own equation.
    np.testing.assert_allclose(found["c"] + values["mass"] / values["volume"] * found["q"], values["c0"], rtol=1e-10)


@pytest.mark.parametrize(
    ("shape", "film"),
    [("slab", {}), ("cylinder", {"k_film": 0.05}), ("sphere", {"k_film": 0.05}), ("sphere", {"k_film": 1e12})],
)
def test_a_linear_isotherm_follows_the_series(shape, film):
    model = diffusion("henry", *(ALL if film else ALL[1:]), shape=shape)
    for mass in (1e-4, 0.05, 2.0):
        rate, alpha, biot = linear_groups(values := L | film | {"mass": mass})
        tau = np.array([1e-5, 1e-3, 0.05, 0.5])
        exact = transport.series_uptake(tau, shape, np.float64(alpha), np.float64(biot))
        found = 1 - solve(model, tau / rate, **values)["c"]
        np.testing.assert_allclose(found * (1 + alpha), exact, atol=2e-4)


def test_the_error_falls_with_the_square_of_the_cells():
    rate, alpha, biot = linear_groups(values := L | {"k_film": 0.05})
    tau = np.array([1e-3, 0.01, 0.05, 0.2])
    exact = 1 - transport.series_uptake(tau, "sphere", np.float64(alpha), np.float64(biot)) / (1 + alpha)
    coarse, fine = (
        np.abs(solve(diffusion("henry", *ALL, cells=cells), tau / rate, **values)["c"] - exact).max()
        for cells in (16, 32)
    )
    assert math.log(coarse / fine) / math.log(31 / 15) == pytest.approx(2, abs=0.15)


def test_profiles_follow_the_series():
    rate, alpha, biot = linear_groups(values := L | {"k_film": 0.05, "c0": 20.0})
    model = diffusion("henry", *ALL)
    found = quickly(lambda: transport.particle_profiles(model, time=[0.0, 0.05 / rate], **values))()
    exact = 20 * transport.series_profile(0.05, found.position, "sphere", alpha, biot)
    np.testing.assert_allclose(found.c, [0 * exact, exact], atol=20 * 5e-4)
    np.testing.assert_allclose(found.q, 2.258 * found.c, rtol=1e-9)


def test_a_nearly_rectangular_isotherm_in_an_infinite_bath_is_a_shrinking_core():
    fraction = np.array([0.5, 0.9])
    values = FINE_CARBON | {"k": 117.0, "n": 0.01, "c0": 500.0, "d_pore": 5e-5}
    full = 117 * 500**0.01
    times = (1 - 3 * (1 - fraction) ** (2 / 3) + 2 * (1 - fraction)) / 6 * 918 * full * 0.0056**2 / (0.4 * 5e-5 * 500)
    found = solve(diffusion("freundlich", "pore", bath="infinite"), times, **values)
    assert list(found) == ["q"]
    np.testing.assert_allclose(found["q"] / full, fraction, atol=0.002)


def test_a_film_alone_and_a_linear_driving_force_are_one_exponential():
    values, times = {"k": 2.258, "mass": 0.05, "volume": 0.05, "c0": 7.0}, np.array([0.0, 3, 20, 200])
    x, speed = 2.258 + 0.4 / 918, 0.05 * 3 / (0.0056 * 918)
    film = solve(diffusion("henry", "film"), times, **values, **FINE_CARBON, k_film=0.05)
    np.testing.assert_allclose(film["c"] / 7, (1 + x * np.exp(-(1 + 1 / x) * speed * times)) / (1 + x), atol=3e-5)
    force = solve(aj.make_model("linear_driving_force", isotherm="henry"), times, **values, k_ldf=0.01)
    np.testing.assert_allclose(force["q"], 2.258 * 7 / 3.258 * -np.expm1(-0.01 * 3.258 * times), rtol=1e-7)


def test_a_linear_driving_force_with_freundlich_follows_scipy():
    values = {"k": 117.0, "n": 0.179, "mass": 0.1, "volume": 0.05, "c0": 500.0, "k_ldf": 0.02}
    found = solve(aj.make_model("linear_driving_force", isotherm="freundlich"), F_TIMES, **values)
    exact = solve_ivp(
        lambda _, q: 0.02 * (117 * (500 - 2 * q) ** 0.179 - q), (0, 240), [0.0], t_eval=F_TIMES, rtol=1e-10, atol=1e-9
    )
    np.testing.assert_allclose(found["c"], 500 - 2 * exact.y[0], rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("freundlich", {"k": 117.0, "n": 0.08}),
        ("freundlich", {"k": 1e-3, "n": 0.01}),
        ("freundlich", {"k": 1e-3, "n": 2.5}),
        ("sips", {"q_max": 223.0, "k": 0.169, "n": 0.281}),
        ("sips", {"q_max": 223.0, "k": 0.01, "n": 3.0}),
        ("redlich_peterson", {"q_scale": 6.61, "k": 9.16e13, "n": 0.915}),
        ("toth", {"q_max": 200.0, "k": 0.5, "n": 0.4}),
        ("jovanovic", {"q_max": 200.0, "k": 0.2}),
        ("khan", {"q_scale": 60.0, "k": 2.0, "n": 0.8}),
        ("bet", {"q_max": 60.0, "k1": 0.5, "k2": 0.0019}),
        ("langmuir", {"q_max": 200.0, "k": 1e6}),
    ],
)
def test_every_isotherm_divides_a_total_between_liquid_and_solid(name, parameters):
    from adsorb_jax.toolkit import dissolved

    isotherm = aj.make_model("isotherm", isotherm=name).isotherm

    @quickly
    def there_and_back(c, p):
        total = c + 50 * isotherm.loading(c, p)
        totals = jax.numpy.concatenate([total, jax.numpy.array([-1e-3, 0.0, 1.5]) * total[-1]])
        return dissolved(isotherm, totals, np.full(1, 50.0), p, np.full(1, 500.0), 0 * totals, 1e-6)[0]

    c = np.array([1e-2, 3.0, 100.0, 500.0])
    found = there_and_back(c, {key: np.full(1, each) for key, each in parameters.items()})
    np.testing.assert_allclose(found[:4], c, rtol=1e-8)
    assert found[4] < 0 and found[5] == 0 and 500 < found[6] < np.inf


def test_sips_ends_at_equilibrium_and_bet_is_refused_beyond_its_pole():
    values = FINE_CARBON | {"mass": 0.05, "volume": 0.04, "c0": 500.0, "d_surface": 2e-8}
    end = solve(diffusion("sips", "surface", cells=16), [1e5], **values, q_max=223, k=0.169, n=0.281)["c"]
    balance = brentq(lambda c: 500 - c - 1.25 * (223 / (1 + (0.169 * c) ** -0.281) + 0.4 * c / 918), 1, 500)
    np.testing.assert_allclose(end, balance, rtol=1e-6)
    beyond = values | {"q_max": 60.0, "k1": 0.5, "k2": 0.003, "time": np.ones(1)}
    assert diffusion("bet", "surface").in_range(beyond) == aj.Status.OUT_OF_RANGE


def test_blanks_time_zero_and_impossible_values():
    model, values = diffusion("langmuir", "pore"), A | {"d_pore": A_D_PORE}
    start = solve(model, [0.0, 5.0], **values)
    assert (start["c"][0], start["q"][0]) == (100, 0)
    np.testing.assert_allclose(solve(model, [5.0], **values | {"mass": 0})["c"], 100, rtol=1e-12)
    assert solve(model, [5.0], **values | {"c0": 0}) == {"c": 0, "q": 0}
    assert np.isnan(solve(model, [-1.0, 5.0], **values)["c"]).all()
    for wrong in ({"particle_porosity": 1.2}, {"particle_porosity": 0}, {"d_pore": -1e-6}, {"radius": np.nan}):
        assert np.isnan(solve(model, [5.0], **values | wrong)["c"]).all()


def test_freundlichs_sensitivities_in_reverse():
    model = diffusion("freundlich", "film", "pore")
    point = {"d_pore": 5e-5, "k_film": 0.1, "k": 117.0, "n": 0.179}
    slopes = quickly(jax.grad(lambda own: model(**F | own, time=np.array([20.0]))["c"][0] / 500))(point)
    np.testing.assert_allclose([slopes[n] * point[n] for n in point], [-0.1014, -0.0417, -0.1288, -0.1213], rtol=0.01)


def test_first_and_second_derivatives_by_every_input_are_the_finite_differences():
    model, point = diffusion("langmuir", "pore"), A | {"d_pore": A_D_PORE, "time": 30.0}
    logs = np.log(list(point.values()))

    def curve(logs):
        values = dict(zip(point, jax.numpy.exp(logs), strict=True))
        return model(**values | {"time": values["time"][None]})["c"][0]

    def moved(step):
        values = dict(zip(point, np.exp(logs + step), strict=True))
        return solve(diffusion("langmuir", "pore", cells=256), [values.pop("time")], **values)["c"][0]

    def by_d_pore(time):
        return jax.jvp(lambda d: model(**A, d_pore=d, time=time[None])["c"][0], (A_D_PORE,), (A_D_PORE,))[1]

    steps = 0.01 * np.eye(len(point))
    differences = [(moved(step) - moved(-step)) / 0.02 for step in steps]
    np.testing.assert_allclose(quickly(jax.jacfwd(curve))(logs), differences, rtol=2e-3)
    # Time and d_pore enter only as their product, so this is the curvature in ln(time).
    _, mixed = quickly(jax.vmap(lambda time: jax.jvp(by_d_pore, (time,), (time,))))(np.array([30.0]))
    assert mixed[0] == pytest.approx((moved(10 * steps[-1]) - 2 * moved(0) + moved(-10 * steps[-1])) / 0.01, rel=0.02)


def test_the_sweep_kernel_has_no_callback_and_lowers_for_a_gpu():
    model = diffusion("langmuir", "film", "pore")

    def slope(c0):
        values = A | {"c0": c0, "k_film": 0.03, "time": np.array(A_TIMES)}
        return jax.jacfwd(lambda d: model.solve(values | {"d_pore": d}, aj.Accuracy.SCREEN).responses["c"])(A_D_PORE)

    exported = jax.export.export(jax.jit(jax.vmap(slope)), platforms=["cuda"])(np.ones(4))
    assert "custom_call" not in exported.mlir_module()


@pytest.mark.usefixtures("compiled_quickly")
def test_random_hard_cases_neither_fail_nor_err_unflagged():
    failed, _, error = diffusion_cases.judge(diffusion("langmuir", "pore", "surface"), count=40, checked=6, seed=7)
    assert failed == 0
    assert error < 1e-3
