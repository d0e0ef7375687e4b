"""The network workload in discopt-doe: fixed Runge-Kutta steps in JAX, with all the candidates in one batch."""

from types import SimpleNamespace

import jax.numpy as jnp
import numpy as np
from discopt.doe import ode_experiment
from discopt.doe.fim import compute_fim_batch

from benchmarks.peers.answering import Information, answer


def rates(time: float, x: dict, p: dict, u: dict) -> dict:
    k1, k2 = (p[f"a{i}"] * jnp.exp(-1000 * p[f"e{i}"] / (8.314 * u["temperature"])) for i in (1, 2))
    return {"a": -k1 * x["a"], "b": k1 * x["a"] - k2 * x["b"], "c": k2 * x["b"]}


def build(job: SimpleNamespace, steps: int) -> Information:
    values = dict(zip(("a1", "a2", "e1", "e2"), job.values, strict=True))
    experiment = ode_experiment(
        rates,
        states={"a": "a0", "b": 0.0, "c": 0.0},
        parameters=values,
        measured=["a", "b", "c"],
        sample_times=job.times,
        design_inputs={"a0": (1, 5), "temperature": (300, 700)},
        measurement_error=job.noise,
        n_steps=steps,
    )
    runs = [{"a0": a0, "temperature": each} for a0, each in zip(job.a0, job.temperature, strict=True)]
    return lambda: np.array([each.fim for each in compute_fim_batch(experiment, values, runs)])


answer(build, (12, 14, 32))
