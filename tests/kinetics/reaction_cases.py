"""The studies of Kober (2023), and his reactors solved by SciPy alone."""

import tomllib
from importlib.resources import files

import jax
import numpy as np
from scipy.integrate import solve_ivp

import adsorb_jax as aj
from tests.compiling import QUICKLY

R = 8.314e-3


def spec(example, *labels, file="study.toml", **tables):
    """An example as a mapping: only the models labelled, and other `tables` in place of its own."""
    folder = files(f"kinetics.examples.{example}")
    found = tomllib.loads((folder / file).read_text("utf-8"))
    if "data" in found:
        found["data"]["file"] = str(folder / found["data"]["file"])
    if labels:
        found["models"] = {label: found["models"][label] for label in labels}
    return found | {"analysis": {}} | tables


def measurements(study):
    return np.genfromtxt(study["data"]["file"], delimiter=",", names=True)


def column(rows, name, **where):
    return [row[name] for row in rows if where.items() <= row.items()]


def codes(result):
    return {each.code for each in result.warnings}


def values(model):
    return {name: each.value for name, each in model.parameters.items()}


def constant(given, name, temperature, reference):
    energy = given.get(f"{name}_energy", given.get(f"{name}_enthalpy"))
    return np.exp(np.log(given[f"{name}_ref"]) + energy / R * (1 / reference - 1 / temperature))


def marched(slope, start, end):
    return solve_ivp(lambda _, y: slope(*y), (0, end), start, "LSODA", rtol=1e-11, atol=1e-16).y[:, -1]


def tables(name, study):
    return {key: each.rows for key, each in aj.analyze(name, study).tables.items()}


def compiled(function):
    """Without optimisation, which would take longer than the test."""
    return jax.jit(lambda **given: function(**given), compiler_options=QUICKLY)
