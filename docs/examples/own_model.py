# %% [markdown]
# # Your own model, criterion and sampler
#
# [The core](../core.md) needs no study: a model is any JAX function. This example fits an enzyme that its own substrate
# inhibits, plans the runs that best locate the fastest rate, and checks the error bar with a sampler written here.
# The measurements are made up.
#
# $$v = \frac{v_{max}\,s}{K_m + s + s^2/K_i}, \qquad s_{best} = \sqrt{K_m K_i}$$
#
# ## The fit

# %%
import jax
import jax.numpy as jnp
from matplotlib.figure import Figure

from adsorb_jax import core


def rate(params, s):
    v_max, k_m, k_i = jnp.exp(params)  # logarithms keep them positive
    return v_max * s / (k_m + s + s**2 / k_i)


s, v, sd = jnp.array([0.5, 1, 2, 5, 10, 20, 50]), jnp.array([1.95, 3.31, 4.71, 6.18, 6.20, 5.12, 3.31]), 0.1
fit = core.least_squares(rate, jnp.zeros(3), s, v, sd=sd)
print("v_max, K_m, K_i =", ", ".join(f"{each:.3g}" for each in jnp.exp(fit.params)))

# %% [markdown]
# ## A criterion
#
# A criterion is a function of the information matrix. Ours is the relative error of $s_{best}$. Information adds, so
# every pair of further runs is scored by two `vmap`s.

# %%
slope = jnp.array([0.0, 0.5, 0.5])  # of ln s_best


def error_of_best(information):
    return jnp.sqrt(slope @ core.posterior_covariance(information) @ slope)


candidates = jnp.geomspace(0.1, 200, 200)
each = jax.vmap(lambda s: core.fisher_information(rate, fit.params, s, sd=sd))(candidates)


@jax.jit
@jax.vmap
def after(first):
    return jax.vmap(lambda second: error_of_best(fit.information + first + second))(each)


errors = after(each)
pair = jnp.sort(candidates[jnp.array(jnp.unravel_index(errors.argmin(), errors.shape))])
print(f"Runs at s = {pair[0]:.2g} and {pair[1]:.2g} take the error from", end=" ")
print(f"{error_of_best(fit.information):.1%} to {errors.min():.1%}.")

# %% [markdown]
# ## A sampler
#
# Those errors are linear approximations. `core.log_likelihood` is a pure function too, so a Metropolis sampler is a few
# lines, and 64 chains run side by side. BlackJAX or NumPyro would take the same function.

# %%
spread = jnp.linalg.cholesky(core.posterior_covariance(fit.information))


def step(params, key):
    move, coin = jax.random.split(key)
    trial = params + spread @ jax.random.normal(move, (3,))
    gain = core.log_likelihood(rate, trial, s, v, sd) - core.log_likelihood(rate, params, s, v, sd)
    params = jnp.where(jnp.log(jax.random.uniform(coin)) < gain, trial, params)
    return params, params


chains = jax.jit(jax.vmap(lambda keys: jax.lax.scan(step, fit.params, keys)[1]))
best = jnp.exp(chains(jax.random.split(jax.random.key(0), (64, 1000)))[:, 200:] @ slope).ravel()
print(f"s_best = {best.mean():.1f}, with an error of {best.std() / best.mean():.1%}")

figure = Figure(figsize=(8.5, 3.3), layout="constrained")
left, right = figure.subplots(1, 2)
figure.colorbar(left.pcolormesh(candidates, candidates, 100 * errors), label="error of the best s (%)")
left.set(xscale="log", yscale="log", xlabel="s of one run", ylabel="s of the other")
right.hist(best, bins=60)
right.set(xlabel="best s", yticks=[])
figure.savefig("own_model.png")

# %% [markdown]
# ![The error after every pair of runs, and the posterior of the best substrate concentration](own_model.png)
#
# The sampler agrees with the linear error, so here the design can be trusted.
