"""A mesh or a closure, beside the noise."""

from types import SimpleNamespace

import numpy as np
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.signal import fftconvolve

import adsorb_jax as aj
from adsorb_jax.model import registry
from adsorb_jax.toolkit import Refinement


class Euler(aj.AbstractModel):
    """Decay by implicit steps, whose error falls with their number."""

    options = {"steps": aj.Option("how many", required=False)}  # noqa: RUF012
    equation = "dc/dt = -k c"
    steps: float = 400.0
    chooses: float = 1.0

    @classmethod
    def from_options(cls, steps=None):
        return cls() if steps is None else cls(float(steps), 0.0)

    @property
    def quantities(self):
        c = aj.Quantity("c", "", domain=aj.Domain.REAL, role=aj.Role.RESPONSE)
        return aj.Quantity("t", ""), aj.Quantity("k", "", role=aj.Role.PARAMETER), c

    def solve(self, values, accuracy):
        return aj.Prediction({"c": (1 + values["k"] * values["t"] / self.steps) ** -self.steps})

    @property
    def refinement(self):
        def allowed(rows):
            return {"c": 0.01 + 0 * rows["c"]}

        return Refinement(Euler(4 * self.steps, self.chooses), allowed, "Raise `steps`.", 0.75, bool(self.chooses))


def test_a_mesh_is_refined_until_the_noise_hides_it_unless_it_is_fixed(monkeypatch):
    monkeypatch.setitem(registry._entries("models"), "euler", SimpleNamespace(load=lambda: Euler))
    t = np.linspace(0.2, 3, 15)

    def fit(sd, **options):
        content = {"noise": {"kind": "known", "sd": {"c": sd}}, "models": {"m": {"kind": "euler", **options}}}
        found = aj.fit(aj.load_study(content, data={"t": t, "c": np.exp(-t)})).models["m"]
        k = found.parameters["k"]
        return (k.value - 1) / k.stderr, [each.message for each in found.warnings if each.code == "mesh_error"]

    assert fit(1e-4) == (approx(0, abs=0.3), [])
    bias, (message,) = fit(1e-4, steps=400)
    assert bias > 10 and float(message.split("biases k by about ")[1].split()[0]) == approx(bias, rel=0.1)
    assert fit(0.05, steps=400)[1] == []


def population_balance(times, k_branching, longest=1500):
    """Mw of chains that grow, transfer to monomer, and take up dead chains in proportion to their length."""
    n = np.arange(1.0, longest + 1)

    def rates(_, state):
        (fresh, free, monomer), living, dead = state[:3], state[3 : 3 + longest], state[3 + longest :]
        begun, taken = 0.8 * fresh * monomer, k_branching * n * dead
        grown = 30 * monomer * (np.append(0, living[:-1]) - living) - 1.2 * monomer * living
        grown += np.append(0, fftconvolve(living, taken)[: longest - 1]) - living * taken.sum()
        grown[0] += begun + 1.2 * monomer * living.sum()
        used = begun + 31.2 * monomer * living.sum()
        return np.concatenate([[-begun, 0 * free, -used], grown, 1.2 * monomer * living - taken * living.sum()])

    start = np.append([0.003, 0, 1.5], np.zeros(2 * longest))
    found = solve_ivp(rates, (0, times[-1]), start, t_eval=times, rtol=1e-7, atol=1e-14).y
    chains = found[3 : 3 + longest] + found[3 + longest :]
    return 54.09 * (n**2 @ chains) / (n @ chains)


def test_the_closure_s_bias_is_told_and_the_population_balance_has_none():
    time = np.linspace(2, 16, 8)
    given = {"catalyst": 0.003, "monomer": 1.5, "volume": 1, "monomer_molar_mass": 54.09}
    given |= {"k_initiation": 0.8, "k_propagation": 30, "k_transfer": 1.2}
    data = {"time": time, "mw": population_balance(time, 0.25)}

    def fit(**options):
        model = {"kind": "polymerization", "branching": "reincorporation", "parameters": {"k_branching": 0.2}}
        content = {"conditions": given, "noise": {"kind": "known", "relative": 0.001}, "fit": {"search": "local"}}
        found = aj.fit(aj.load_study(content | {"models": {"m": model | options}}, data=data)).models["m"]
        k = found.parameters["k_branching"]
        return (k.value - 0.25) / k.stderr, {each.code for each in found.warnings} & {"closure_error", "mesh_error"}

    bias, warned = fit()
    assert bias < -3 and warned == {"closure_error"}
    assert fit(method="population_balance") == (approx(0, abs=0.5), set())
