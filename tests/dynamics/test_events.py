"""Events, switches, algebraic equations and steady starts, against closed forms, SciPy and finite differences."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.integrate import quad
from scipy.special import erf

import adsorb_jax as aj
from adsorb_jax.model.bound import BoundModel
from adsorb_jax.model.kernel import linearise_runs
from adsorb_jax.numerics.status import Accuracy, Status


def ode(**options):
    return aj.make_model("ode", **options)


def solved(model, time, by=(), accuracy=Accuracy.FULL, **values):
    """One run through the model's kernel: its measurements, their derivatives `by` some inputs, and its status."""
    point = np.array([[float(values.pop(name)) for name in by]])
    conditions = {name: np.array([each], float) for name, each in {**values, "time": time}.items()}
    bound = BoundModel(model, tuple(by), tuple(model.responses))
    found = linearise_runs(bound, point, np.ones_like(point), conditions, accuracy)
    return found.prediction[0], found.sensitivity[0], Status(found.status[0])


def ln_det(sensitivity, sd):
    whitened = sensitivity / np.resize(sd, len(sensitivity))[:, None]
    return np.linalg.slogdet(whitened.T @ whitened)[1]


def differences(function, values, names):
    def slope(name):
        step = 1e-5 * values[name]
        up, down = (function(**{**values, name: values[name] + sign * step}) for sign in (1, -1))
        return (up - down) / (2 * step)

    return np.column_stack([slope(name) for name in names])


DOSED = ode(
    initial={"gut": 0, "body": 0},
    rates={"gut": "-KA*gut", "body": "KA*gut - CL/V*body"},
    responses={"c": "body/V"},
    events=[{"at": 0, "every": "tau", "count": "n", "set": {"gut": "gut + F*dose"}}],
)
DOSES = {"V": 72.8, "KA": 0.25, "CL": 3.75, "F": 0.9, "dose": 20, "tau": 24, "n": 11}
BY_DOSES = ("V", "KA", "CL", "tau")


def superposed(time, V, KA, CL, F, dose, tau, n):
    since = np.maximum(np.array(time, float)[:, None] - tau * np.arange(n), 0)
    return F * dose / V * KA / (KA - CL / V) * (np.exp(-CL / V * since) - np.exp(-KA * since)).sum(axis=1)


def test_repeated_doses_are_those_of_the_closed_form():
    time = [1, 2, 8, 239, 245]
    c, slopes, _ = solved(DOSED, time, BY_DOSES, **DOSES)
    assert c == approx([0.053250238, 0.092048041, 0.16409609, 0.13323306, 0.2498032], abs=1e-8)
    assert ln_det(slopes[:, :3], 0.01) == approx(6.7588161, abs=1e-6)
    assert slopes == approx(differences(lambda **v: superposed(time, **v), DOSES, BY_DOSES), rel=1e-5, abs=1e-10)


def test_a_thousand_doses_and_a_stiff_absorption():
    for changes, time in [({"n": 1000, "tau": 2}, [1999.5]), ({"KA": 1e6}, [1, 30, 245])]:
        c, _, status = solved(DOSED, time, BY_DOSES, **DOSES | changes)
        assert status is Status.OK
        assert c == approx(superposed(time, **DOSES | changes), rel=1e-6)


def test_too_many_events_and_a_period_below_zero_end_in_a_status():
    assert solved(DOSED, [100], BY_DOSES, **DOSES | {"n": 1e6, "tau": 1e-3})[2] is Status.CHATTERING
    assert solved(DOSED, [100], BY_DOSES, **DOSES | {"tau": -1})[2] is Status.OUT_OF_RANGE


def test_a_sample_at_an_event_sees_the_state_after_it_and_mass_is_kept():
    model = ode(
        initial={"a": 1, "b": 0, "taken": 0},
        rates={"a": "-k*a", "b": "k*a", "taken": 0},
        responses={"total": "a + b + taken", "taken": "taken"},
        events=[
            {"at": 0.1, "every": 0.1, "count": 3, "set": {"a": "a + 2"}},
            {"at": [0.3, "late"], "set": {"a": "a/2", "b": "b/2", "taken": "taken + (a + b)/2"}},
        ],
    )
    found = solved(model, [0, 0.1, 0.3, 0.5, 1], k=3, late=1)[0].reshape(-1, 2).T
    assert found == approx(np.array([[1, 3, 7, 7, 7], [0, 0, 3.5, 3.5, 5.25]]), abs=1e-12)


TOPPED = ode(initial={"c": "c0"}, rates={"c": "-k*c^2"}, events=[{"when": "c <= low", "set": {"c": "top"}}])
TOPS, TOP_TIMES = {"k": 0.3, "c0": 2.0, "low": 0.5, "top": 1.5}, np.array([1.0, 3, 6, 8, 11, 15])


def topped(k, c0, low, top):
    first, period = (1 / low - 1 / c0) / k, (1 / low - 1 / top) / k
    return 1 / jnp.where(first > TOP_TIMES, 1 / c0 + k * TOP_TIMES, 1 / top + k * ((TOP_TIMES - first) % period))


def test_an_event_that_a_state_sets_off_moves_with_the_parameters():
    c, slopes, _ = solved(TOPPED, TOP_TIMES, tuple(TOPS), **TOPS)
    assert c == approx([1.25, 0.71428571, 1.0344828, 0.63829787, 0.88235294, 1.0], abs=1e-7)
    assert slopes[:, 0] == approx([-1.5625, -1.5306122, -6.4209275, -3.2593934, -8.5640138, -15.0], abs=1e-6)
    assert ln_det(slopes[:, :2], 0.01) == approx(22.450218, abs=1e-6)
    assert slopes == approx(differences(topped, TOPS, TOPS), rel=1e-6, abs=1e-8)
    assert solved(TOPPED, TOP_TIMES, tuple(TOPS), Accuracy.SCREEN, **TOPS)[0] == approx(c, rel=0.02)


def test_second_derivatives_by_a_threshold_in_reverse():
    def ours(point):
        return TOPPED(time=TOP_TIMES, **TOPS | {"k": point[0], "low": point[1]})["c"].sum()

    def exact(point):
        return topped(**TOPS | {"k": point[0], "low": point[1]}).sum()

    point = jnp.array([0.3, 0.5])
    lowered = jax.jit(jax.jacrev(jax.grad(ours))).lower(point)
    assert "callback" not in lowered.as_text()
    assert np.array(lowered.compile()(point)) == approx(np.array(jax.hessian(exact)(point)), rel=1e-5)


def test_a_ball_bounces_until_it_chatters():
    bounce = [{"when": "h <= 0", "set": {"v": "-e*v"}}]
    ball = ode(initial={"h": 1, "v": 0}, rates={"h": "v", "v": -2}, responses={"h": "h"}, events=bounce)
    # It lands at 1, 2, 2.5, 2.75 and so on, and has bounced without end by 3.
    assert solved(ball, [0.5, 1.5, 2.25, 2.625], e=0.5)[0] == approx([0.75, 1 / 4, 1 / 16, 1 / 64], rel=1e-8)
    assert [solved(ball, [30], e=e)[2] for e in (0.01, 0.5, 0.9)] == [Status.CHATTERING] * 3


def test_a_switch_on_a_state_is_located_and_one_that_slides_is_reported():
    model = ode(initial={"c": 0}, rates={"c": "where(c < limit, 1, after)"})
    c, slopes, _ = solved(model, [1, 5], ("limit",), limit=2, after=0.25)
    assert (c, slopes[:, 0]) == (approx([1, 2.75]), approx([0, 0.75], abs=1e-9))
    assert solved(model, [1, 5], ("limit",), limit=2, after=-1)[2] is Status.CHATTERING


def boxed(time, t0, w, k=0.01):
    since = np.maximum(time - t0, 0)
    during = np.minimum(since, w)
    return -np.expm1(-k * during) / (k * w) * np.exp(-k * (since - during))


PULSES = {
    "ramps": "(min(max((time - t0)/1e-6, 0), 1) - min(max((time - t0 - w)/1e-6, 0), 1))/w",
    "steps": "(step(time - t0) - step(time - t0 - w))/w",
    "where": "where(t0 <= time < t0 + w, 1/w, 0)",
    "abs": "where(abs(time - t0 - w/2) < w/2, 1/w, 0)",
    "square": "where((time - t0 - w/2)^2 < w^2/4, 1/w, 0)",
    "signs": "((time - t0)/abs(time - t0) - (time - t0 - w)/abs(time - t0 - w))/(2*w)",
}
PULSED = ode(
    initial=dict.fromkeys(PULSES, "c0"),
    rates={
        name: f"{text.replace('t0', f'(t0 + {n}*apart)')} - k*`{name}`" for n, (name, text) in enumerate(PULSES.items())
    },
)
PEAKED = ode(initial={"c": "c0"}, rates={"c": "exp(-((time - t0)/w)^2)/(w*sqrt(pi))"})


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.floats(0, 100), st.floats(-5, 1.5), st.sampled_from([0.0, 1.0]), st.sampled_from([0.0, 0.37]))
def test_no_pulse_is_missed(t0, width, c0, apart):
    w, time = 10**width, np.array([12.345, 36.789, 140])
    starts = t0 + apart * np.arange(len(PULSES)) + 5e-7 * (np.arange(len(PULSES)) == 0)
    exact = c0 * np.exp(-0.01 * time)[:, None] + boxed(time[:, None], starts, w)
    for accuracy, error in [(Accuracy.FULL, 1e-6), (Accuracy.SCREEN, 0.02)]:
        c, _, status = solved(PULSED, time, (), accuracy, t0=t0, w=w, k=0.01, c0=c0, apart=apart)
        assert (status, c.reshape(3, -1)) == (Status.OK, approx(exact, abs=error))
    c, _, status = solved(PEAKED, time, t0=t0, w=w, c0=c0)
    assert (status, c) == (Status.OK, approx(c0 + (erf((time - t0) / w) + erf(t0 / w)) / 2, abs=1e-6))


def test_the_pulses_that_were_stepped_over():
    time, fixed = [12, 36, 72, 120], {"k": 0.01, "apart": 0}
    c = 10 * solved(PULSED, time, t0=5, w=1, c0=0.1, **fixed)[0][:: len(PULSES)]
    assert c == approx([10.257634, 8.0689408, 5.629509, 3.4834466], abs=1e-6)
    assert 10 * solved(PULSED, [72], t0=50, w=10, c0=0, **fixed)[0][0] == approx(8.4402, abs=1e-4)


def test_the_derivative_by_a_switching_time():
    switches = ["min(max((time - ts)/1e-9, 0), 1)", "((time - ts)/abs(time - ts) + 1)/2", "step(time - ts)"]
    rates = {f"c{n}": f"-(k1 + (k2 - k1)*{each})*c{n}" for n, each in enumerate(switches)}
    model = ode(initial=dict.fromkeys(rates, 1), rates=rates)
    c, slopes, _ = solved(model, [2.0], ("ts",), ts=0.7, k1=0.2, k2=1.0)
    assert (c, slopes[:, 0]) == (approx([0.23692776] * 3, abs=1e-8), approx([0.18954221] * 3, abs=1e-6))


def test_only_a_formula_that_can_hide_a_pulse_makes_the_solver_stop():
    smooth = ["exp(-E/(T0 + b*time))", "1 + b*time", "exp(-b*(time - t0))", "sin(w*time + a)", "max(c, 0)^0.5"]
    sharp = ["1/(1 + exp(-(time - t0)/w))", "exp(-(time - t0)*(time - t0))", "erfc(time - t0)", "1/(w + (time - t0)^2)"]
    found = [ode(initial={"c": 1}, rates={"c": f"-({each})*c"}).switches for each in smooth + sharp]
    assert found == [False] * len(smooth) + [True] * len(sharp)


def test_waves_and_floors():
    rates = {
        "a": "step(sin(w*time) - 0.999)",
        "b": "floor(time/period)",
        "c": "where(time - period*floor(time/period) < 0.01, 1, 0)",
    }
    found, _, _ = solved(ode(initial=dict.fromkeys(rates, 0), rates=rates), [10.25], w=2 * np.pi * 4, period=0.5)
    assert found == approx([10.25 * np.arccos(0.999) / np.pi, 0.5 * 190 + 0.25 * 20, 0.21], rel=1e-8)


@pytest.mark.parametrize(
    "feed",
    [
        "max(0, time - 20)",
        "0.5*(1 + tanh(time - 20))",
        "sqrt(max(time - 20, 0))",
        "2*max(0, min(1, 1000*min(time - 20, 25 - time)))",
    ],
)
def test_a_state_that_rests_at_zero_and_then_starts(feed):
    time, formula = [10, 22, 30, 60], aj.toolkit.Formula.parse(feed)

    def exact(end):
        kinks = [each for each in (20, 20.001, 24.999, 25) if each < end]
        return quad(
            lambda s: formula.evaluate({"time": s}, np) * np.exp(-0.05 * (end - s)), 0, end, points=kinks, epsabs=1e-14
        )[0]

    c, _, status = solved(ode(initial={"c": 0}, rates={"c": f"{feed} - k*c"}), time, k=0.05)
    assert (status, c) == (Status.OK, approx(list(map(exact, time)), rel=1e-6, abs=1e-13))


def test_an_algebraic_equation_beside_the_rates():
    model = ode(
        initial={"a": "a0", "h": "guess"},
        rates={"a": "-k*h*a"},
        responses={"ester": "a", "pH": "-log10(h)"},
        algebraic={"h": "h + n0 - K*acid/(K + h) - 1e-14/h"},
        define={"acid": "a0 - a + 0.001"},
    )
    values, time = {"k": 20, "K": 0.00018, "a0": 0.5, "n0": 0.0002}, [5, 10, 20, 30, 45, 60]
    for guess in (1e-7, 1e-3, 1.0):
        found, slopes, _ = solved(model, time, ("k", "K"), guess=guess, **values)
        assert found[::2] == approx(
            [0.40796354, 0.23720782, 0.047452192, 0.0076962836, 0.00047532387, 2.9152913e-05], abs=1e-6
        )
        assert found[1::2] == approx([2.4086828, 2.1738754, 2.0532818, 2.0346526, 2.0314323, 2.0312349], abs=1e-6)
        assert ln_det(slopes, [0.005, 0.02]) == approx(26.612073, abs=1e-4)


def test_an_equation_with_no_root_fails_that_run_alone():
    model = {"kind": "ode", "initial": {"a": 1, "z": 1}, "rates": {"a": "-z*a"}, "algebraic": {"z": "z^2 - r"}}
    found = aj.simulate(aj.load_study({"models": {"m": model}}, data={"time": [1, 1], "r": [4, -1]})).models["m"]
    assert [row["a"] for row in found.rows] == [approx(np.exp(-2)), None]
    assert [each.code for each in found.warnings] == ["no_root"]


def test_a_run_that_starts_from_a_steady_state():
    model = ode(initial={"c": "f0"}, rates={"c": "D*(feed - c) - k*c^1.5/(1 + K*c)"}, steady_start={"feed": "f0"})
    c, slopes, _ = solved(model, [0, 0.5, 1, 2, 4, 8], ("k", "K"), k=0.8, K=0.6, D=0.25, f0=1, feed=4)
    assert c == approx([0.38307822, 0.69223385, 0.89798867, 1.1259856, 1.273487, 1.3095518], abs=1e-7)
    assert ln_det(slopes, 0.01) == approx(15.439131, abs=1e-4)


def test_a_steady_start_keeps_the_totals_of_its_guess():
    rates = {"a": "back*b - k*a + leak", "b": "k*a - back*b"}
    model = ode(initial={"a": "total", "b": 0}, rates=rates, steady_start={"k": "k0"})
    values = {"total": 2, "k0": 3, "back": 1, "k": 1}
    found, slopes, _ = solved(model, [0], ("total", "k0"), leak=0, **values)
    assert (found, slopes) == (approx([0.5, 1.5]), approx(np.array([[0.25, -0.125], [0.75, 0.125]])))
    assert solved(model, [0], ("total", "k0"), leak=0.1, **values)[2] is Status.NO_ROOT


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"events": [{"at": 1, "set": {"cc": 2}}]}, "number 1: it sets 'cc', which is not a state. Did you mean 'c'"),
        ({"events": [{"when": "c - 1", "set": {"c": 2}}]}, "expected a comparison"),
        ({"events": [{"time": 1, "set": {"c": 2}}]}, "'time' is not a key of an event"),
        ({"events": [{"at": 1, "count": 3, "set": {"c": 2}}]}, "`count` goes with `every`"),
        ({"events": [{"at": "c", "set": {"c": 2}}]}, "uses 'c', which changes with time"),
        ({"algebraic": {"z": "c - 1"}}, "index is above 1"),
        ({"define": {"k": "2*j", "j": "k"}}, "goes in a circle: k needs j needs k"),
        ({"define": {"c": "2"}}, "'c' is defined twice"),
        ({"steady_start": {"kk": 1}}, "steady_start.kk: the rates have no such input"),
        ({"profiles": {"k": {"times": [0, 2, 1]}}}, "must rise, but 1 comes after 2"),
        ({"profiles": {"k": {"times": [1, 2]}}}, "must begin with 0"),
        ({"profiles": {"T": {"times": [0, 2]}}}, "profiles.T: the model has no such input"),
    ],
)
def test_bad_input_gets_one_message(options, message):
    with pytest.raises(aj.InputError, match=message):
        ode(initial={"c": 1}, rates={"c": "-k*c"}, **options)
