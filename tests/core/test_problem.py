"""`aj.problem`, and a user's own criterion, as a modeller would use them."""

import blackjax
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from pytest import approx
from scipy import stats

import adsorb_jax as aj
from adsorb_jax import core

C = np.array([2.0, 10, 40, 150])
LANGMUIR = {"kind": "isotherm", "isotherm": "langmuir"}


def isotherm(data=True, **design):
    content = {
        "noise": {"kind": "known", "sd": {"q": 1}},
        "models": {"m": LANGMUIR | {"parameters": {"q_max": 50, "k": 0.1}}},
        "design": {"space": {"c": {"min": 1, "max": 300}}} | design,
    }
    return aj.load_study(content, data={"c": C, "q": 5 * C / (1 + 0.1 * C)} if data else None)


def test_the_information_of_candidates_and_of_a_whole_design():
    problem = aj.problem(isotherm())
    assert (problem.names, problem.params) == (["k", "q_max"], approx({"q_max": 50, "k": 0.1}))

    def after(params, c):
        return core.DOptimality()(problem.information(params) + problem.fisher_information(params, c=c))

    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(after), (None, 0)))(problem.params, jnp.array([10.0, 300.0]))
    assert (values, slopes["k"]) == (approx([10.510051, 10.686454]), approx([-14.73244, -16.319349]))
    blank = aj.problem(isotherm(data=False))
    assert blank.fisher_information(blank.params, c=C).sum().matrix == approx(
        problem.information(problem.params).matrix
    )
    assert blank.information(blank.params).logdet == -np.inf


def relative_condition(information):
    sizes = jnp.array([0.1, 50.0])
    return -jnp.linalg.cond(information.matrix * jnp.outer(sizes, sizes))


def test_a_users_criterion_in_a_design_and_a_sweep(tmp_path):
    found = aj.design(isotherm(criterion=relative_condition))
    assert (found.criterion, found.value) == ("relative_condition", approx(-28.185, abs=2e-3))
    assert found.runs[0].conditions["c"] == approx(5.1, abs=0.05)
    study = isotherm(criterion=relative_condition, space={"c": np.arange(10, 3001) / 10})
    best = aj.sweep(study, tmp_path).best
    assert (best.conditions, best.value) == ({"c": 5.1}, approx(-28.185168))
    assert aj.sweep(study, tmp_path).reused == 2991

    def another(information):
        return information.logdet

    another.__name__ = relative_condition.__name__
    with pytest.raises(aj.InputError):
        aj.sweep(isotherm(criterion=another, space={"c": np.arange(10, 3001) / 10}), tmp_path)
    with pytest.raises(aj.InputError, match=r"design.criterion.*matrix"):
        aj.design(isotherm(criterion=jnp.linalg.cond))


def test_an_instance_of_the_cores_and_the_covariance_after_the_design(tmp_path):
    named, own = (
        aj.design(isotherm(criterion="c", target="q_max")),
        aj.design(isotherm(criterion=core.COptimality([0, 1]))),
    )
    assert (own.value, own.runs[0].conditions) == (approx(named.value), {"c": 300})
    expected = own.covariance["m"]
    assert expected.parameters == ["q_max", "k"]
    assert np.array(expected.matrix) == approx(np.array([[0.63871266, -0.0041281759], [-0.0041281759, 6.2460391e-05]]))
    own.save(tmp_path / "design.json")
    assert aj.load_result(tmp_path / "design.json") == own


Q = np.array([8.9, 24.1, 40.6, 46.5, 9.4, 25.3])


@pytest.mark.parametrize(
    "noise",
    [
        {"kind": "unknown"},
        {"kind": "known", "relative": 0.03},
        {"kind": "pooled"},
        {"kind": "known", "sd": {"q": 0.5}, "input_sd": {"c": 0.2}},
        {"kind": "known", "sd": {"q": 0.5}, "input_sd": {"c": 0.2}, "input_errors": "propagated"},
    ],
    ids=str,
)
def test_every_error_model_agrees_with_the_fit_in_the_users_units(noise):
    parameters = {"q_max": {"value": 0.05, "sd": 0.004, "unit": "g/g"}}
    study = aj.load_study(
        {"noise": noise, "models": {"m": LANGMUIR | {"parameters": parameters}}}, data={"c": [*C, 2, 10], "q": Q}
    )
    problem, fit = aj.problem(study), aj.fit(study).models["m"]
    assert problem.params == approx({name: each.value for name, each in fit.parameters.items()})
    errors = np.diag(core.posterior_covariance(problem.information(problem.params))) ** 0.5
    assert errors == approx([fit.parameters[name].stderr for name in problem.names])
    slopes = jax.grad(lambda params: jnp.sum(problem.residuals(params) ** 2))(problem.params)
    assert np.array(list(slopes.values())) * errors == approx([0, 0], abs=1e-5)
    moved = {"k": 0.11, "q_max": 0.051}
    assert problem.log_posterior(moved) - problem.log_likelihood(moved) == approx(stats.norm(0.05, 0.004).logpdf(0.051))
    if "input_sd" not in noise:
        q = problem.predict(moved, c=np.array([*C, 2, 10]))["q"]
        pooled = np.sqrt((0.5**2 + 1.2**2) / 4)
        sd = {"known": 0.03 * q, "pooled": pooled}.get(noise["kind"], (fit.variance_factor or {}).get("q", 0) ** 0.5)
        assert problem.log_likelihood(moved) == approx(stats.norm(q, sd).logpdf(Q).sum())
    assert problem.log_posterior({"k": -1.0, "q_max": 0.05}) == -np.inf


def test_optax_and_blackjax_reach_the_built_in_results_on_an_ode(tmp_path):
    time = np.array([0.5, 1, 1.5, 2, 3, 4, 6, 8])
    b = 2 * (np.exp(-0.5 * time) - np.exp(-time)) + 0.01 * np.random.default_rng(0).normal(size=8)
    model = {"kind": "ode", "initial": {"a": 1, "b": 0}, "rates": {"a": "-k1*a", "b": "k1*a - k2*b"}}
    parameters = {"k1": {"value": 0.9, "sd": 0.5}, "k2": {"value": 0.6, "sd": 0.5}}
    content = {"noise": {"kind": "known", "sd": {"b": 0.01}}, "models": {"m": model | {"parameters": parameters}}}
    study = aj.load_study(content, data={"time": time, "b": b})
    problem, optimiser = aj.problem(study), optax.adam(optax.exponential_decay(0.05, 100, 0.4))

    def descend(state, _):
        params, memory = state
        updates, memory = optimiser.update(jax.grad(lambda each: -problem.log_posterior(each))(params), memory)
        return (optax.apply_updates(params, updates), memory), None

    start = {"k1": jnp.array(0.7), "k2": jnp.array(0.8)}
    assert jax.lax.scan(descend, (start, optimiser.init(start)), length=400)[0][0] == approx(problem.params, rel=1e-4)

    nuts = blackjax.nuts(problem.log_posterior, 0.6, core.posterior_covariance(problem.information(problem.params)))

    def draw(state, key):
        state = nuts.step(key, state)[0]
        return state, state.position

    first = jax.jit(nuts.init)(jax.tree.map(jnp.asarray, problem.params))
    draws = jax.lax.scan(draw, first, jax.random.split(jax.random.key(0), 800))[1]
    for name, built_in in aj.sample(study, tmp_path, chains=2, draws=400, warmup=150).models["m"].parameters.items():
        assert draws[name].mean() == approx(built_in.mean, abs=0.25 * built_in.sd)
        assert draws[name].std() == approx(built_in.sd, rel=0.2)


def test_mistakes_are_named():
    problem = aj.problem(isotherm())
    for call, words in [
        (lambda: problem.residuals({"k": 0.1}), "k, q_max"),
        (lambda: problem.predict(problem.params, cc=1.0), "Did you mean 'c'"),
        (lambda: problem.fisher_information(problem.params), "needs a value for c"),
        (lambda: aj.problem(isotherm(), "n"), "Choose from: m"),
    ]:
        with pytest.raises(aj.InputError, match=words):
            call()
