# %% [markdown]
# # Diffusion, from a joint fit to a large sweep
#
# A dye enters porous alumina. Its diffusivity cannot be had without its isotherm, and an isotherm that is fitted first
# and then frozen hides its own error. So this example fits equilibrium flasks and uptake curves together, and then
# scores ten thousand runs that could come next. The data are simulated, on the adsorbent of Silva (2020).
#
# ## One model, two kinds of data
#
# The parts of a joint model share every parameter of the same name: here `q_max` and `k`.

# %%
import pyarrow.parquet as pq

import adsorb_jax as aj
from adsorb_jax import plots

aj.example("dye_diffusion", "dye")
parts = {
    "equilibrium": {"kind": "batch_equilibrium", "isotherm": "langmuir", "data": "flasks"},
    "uptake": {"kind": "batch_diffusion", "isotherm": "langmuir", "mechanisms": ["pore"], "data": "curves"},
}
study = aj.load_study(
    {
        "datasets": {
            "flasks": {"file": "dye/flasks.csv", "noise": {"kind": "known", "sd": {"ce": 1.0}}},
            "curves": {"file": "dye/curves.csv", "noise": {"kind": "known", "sd": {"c": 1.0}}},
        },
        "conditions": {"volume": "50 mL", "particle_porosity": 0.54, "solid_density": 2.77, "time": [5, 30, 120, 480]},
        "models": {"pore": {"kind": "joint", "parts": parts}},
        "design": {
            "part": "uptake",
            "criterion": "c",
            "target": "d_pore",
            "relative": True,
            "space": {
                "c0": {"min": 20, "max": 400, "points": 70},
                "mass": {"min": 0.02, "max": 0.4, "points": 72},
                "radius": [0.001875, 0.00375],
            },
        },
    }
)
fit = aj.fit(study).models["pore"]
print(f"S = {fit.objective:.1f} on {fit.dof} degrees of freedom; adequate: {fit.adequate}")
for name, estimate in fit.parameters.items():
    print(f"{name} = {estimate.value:.3g} ± {estimate.stderr:.2g} {estimate.unit}")

plots.curves(study).savefig("diffusion_fit.png")

# %% [markdown]
# ![The isotherm and three uptake curves, fitted together](diffusion_fit.png)
#
# No starting values were needed. The data were made with `d_pore` = 2.9·10⁻⁶ cm²/min.
#
# ## Every run that could come next
#
# The study's criterion is minus the variance of ln `d_pore` after one more run. `sweep` solves the diffusion equation
# and its sensitivities for each candidate, and writes the scores as Parquet.

# %%
swept = aj.sweep(study, "scores")
best = swept.best.conditions
print(
    f"Of {swept.candidates} runs the best is near c0 = {round(best['c0'], -1):.0f} mg/L, mass = {best['mass']:.1f} g."
)

error = 100 * (-pq.read_table("scores")["value"].to_numpy()) ** 0.5
print(f"The error of d_pore would be {error.min():.1f} % after that run, and {error.max():.1f} % after the worst.")

plots.sweep(swept).savefig("diffusion_sweep.png")

# %% [markdown]
# ![The best score at each level of each variable](diffusion_sweep.png)
#
# `design` would find the same run sooner. A sweep shows the whole surface, so you can see what a more convenient run
# would lose. The same call takes [millions of candidates](../sweeps.md), on cores, GPUs or a cluster.
