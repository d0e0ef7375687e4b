# %% [markdown]
# # A reactor with a designed temperature profile
#
# A becomes B, and B becomes C, each with a pre-exponential factor and an activation energy. A batch at one temperature
# cannot give an energy at all. A batch whose temperature changes can give all four constants, and this example finds
# the programme that gives them best. The problem is the first example of Pyomo.DoE.
#
# ## The model
#
# $$\frac{dC_A}{dt} = -k_1 C_A, \qquad \frac{dC_B}{dt} = k_1 C_A - k_2 C_B, \qquad k_i = A_i\,e^{-E_i/RT}$$

# %%
import adsorb_jax as aj
from adsorb_jax import plots

constants = {"A1": 84.79, "A2": 371.72, "E1": 7.78, "E2": 15.05}
model = {
    "kind": "ode",
    "define": {"k1": "A1*exp(-E1*1000/(8.314*T))", "k2": "A2*exp(-E2*1000/(8.314*T))"},
    "initial": {"CA": "CA0", "CB": 0},
    "rates": {"CA": "-k1*CA", "CB": "k1*CA - k2*CB"},
    "responses": {"a": "CA", "b": "CB", "c": "CA0 - CA - CB"},
    "parameters": {name: {"value": value, "min": 0} for name, value in constants.items()},
}

# %% [markdown]
# ## The design
#
# `profiles` makes T change in eight steps, and the design space then chooses each level. `existing` is a programme to
# compare with: heat at the start, then cool.

# %%
study = {
    "models": {"series": model},
    "profiles": {"T": {"times": [step / 8 for step in range(8)]}},
    "conditions": {"time": [step / 8 for step in range(9)]},
    "noise": {"kind": "known", "sd": {"a": 0.01, "b": 0.01, "c": 0.01}},
    "design": {
        "criterion": "d",
        "runs": 1,
        "space": {"CA0": {"min": 1, "max": 5}, "T": {"min": 300, "max": 700, "unit": "K"}},
        "existing": [{"CA0": 5, "T": [494, 300, 300, 300, 300, 300, 300, 300]}],
    },
}
plan = aj.design(study)
run = plan.runs[0].conditions
print(f"CA0 = {run['CA0']:.0f}, T = {[round(level) for level in run['T']]} K")
print(f"ln det M = {plan.value:.4f}; heating at the start gives {plan.existing.value:.4f}")

plots.input_profiles(plan).savefig("reactor_profile.png")

# %% [markdown]
# ![The designed temperature: cold, one hot interval, and cold again](reactor_profile.png)
#
# The first interval measures the cold rate while there is still much A. The second is hot while both A and B are there.
#
# ## What the run will give

# %%
expected = plan.covariance["series"]
for name, error in zip(expected.parameters, expected.stderr, strict=True):
    print(f"{name} = {constants[name]} ± {error:.2g}")

# %% [markdown]
# A real jacket cannot jump by 190 K. Add `"max_step": 50` to T's entry in the space to limit each change, or
# `"shape": "linear"` to its profile for ramps. When the run has been made, fit it with the temperature that was
# [logged](../dynamics.md#logged-profiles).
