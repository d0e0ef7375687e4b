# %% [markdown]
# # Flasks, from a spreadsheet to a decided campaign
#
# Five flasks have been made, and three isotherms describe them about equally well. This example asks which flask to
# make next, makes it in a simulated laboratory, and goes on until one isotherm is left. The
# [tutorial](../tutorial.md) does the same with no programming. All the numbers are made up.
#
# ## The spreadsheet
#
# The headers say what each column is, so the table needs nothing else.

# %%
from pathlib import Path

import numpy as np

import adsorb_jax as aj
from adsorb_jax import plots

Path("flasks.csv").write_text("""C0 (mg/L),Ce (mg/L),V (mL),m (g)
10,1.9,50,0.05
20,4.6,50,0.05
30,6.2,50,0.05
40,9.9,50,0.05
60,17.3,50,0.05
""")
rivals = ["langmuir", "freundlich", "jovanovic"]
table = aj.load_table("flasks.csv", models=rivals)
for label, model in aj.fit(table).models.items():
    print(f"{label}: S = {model.objective:.2f}, in play: {model.adequate}")

plots.curves(table).savefig("flasks_before.png")

# %% [markdown]
# ![Three isotherms through five flasks, all alike](flasks_before.png)
#
# The curves agree wherever there are data. More flasks in this range would not help.
#
# ## The study
#
# To plan, say how well Ce is measured and what can be made. With the noise known, each model gets a χ² test.

# %%
study = {
    "conditions": {"volume": "50 mL", "mass": "50 mg"},
    "noise": {"kind": "known", "sd": {"ce": 0.6}},
    "models": {name: {"kind": "batch_equilibrium", "isotherm": name} for name in rivals},
    "design": {"space": {"c0": {"min": 5, "max": 400}}},
}
data = {"c0": [10, 20, 30, 40, 60], "ce": [1.9, 4.6, 6.2, 9.9, 17.3]}
first = aj.load_study(study, data=data)
plan = aj.design(first)
print(f"Make c0 = {plan.runs[0].conditions['c0']:.0f} mg/L, to tell {' from '.join(plan.pair)}.")

plots.criterion(first, plan).savefig("flasks_criterion.png")

# %% [markdown]
# ![How well each c0 would tell each pair apart](flasks_criterion.png)
#
# The criterion is the squared difference between two predictions, over its variance. Here it is largest
# at the strongest flask, where Freundlich's curve is still rising and the others have levelled off.
#
# ## The campaign
#
# Here a Langmuir isotherm plays the laboratory. At the bench you would make the flask, and add its row.

# %%
laboratory = aj.make_model("batch_equilibrium", isotherm="langmuir")
random = np.random.default_rng(1)

while plan.advice.action == "go_on":
    c0 = round(plan.runs[0].conditions["c0"])
    ce = float(laboratory(c0=c0, dose=1.0, q_max=85.0, k=0.058)["ce"]) + random.normal(0, 0.6)
    data = {"c0": [*data["c0"], c0], "ce": [*data["ce"], ce]}
    latest = aj.load_study(study, data=data)
    plan = aj.design(latest)
    print(f"c0 = {c0} gave ce = {ce:.1f}. {plan.advice.message}")

# %% [markdown]
# ## The answer

# %%
for name, estimate in aj.fit(latest).models["langmuir"].parameters.items():
    print(f"{name} = {estimate.value:.3g} ± {estimate.stderr:.2g} {estimate.unit}")

plots.curves(latest).savefig("flasks_after.png")

# %% [markdown]
# ![The same isotherms once the new flasks are in](flasks_after.png)
#
# [How to read a fit](../reading-a-fit.md) says what to quote, and a [rehearsal](../campaigns.md#a-rehearsal) shows how
# many flasks to expect before you make any.
