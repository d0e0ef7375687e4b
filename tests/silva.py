"""Adsorbents of Silva (2020), and curves c/c0 that two other solvers computed for them."""

import jax

import adsorb_jax as aj
from tests.compiling import QUICKLY

ALUMINA = {"radius": 0.001875, "solid_density": 2.77, "particle_porosity": 0.54}
FINE_CARBON = {"radius": 0.0056, "solid_density": 1.53, "particle_porosity": 0.40}
COARSE_CARBON = {"radius": 0.06, "solid_density": 1.78, "particle_porosity": 0.43}

A = ALUMINA | {"q_max": 59.1, "k": 0.0406, "mass": 0.05, "volume": 0.05, "c0": 100.0}
A_D_PORE = 2.8741e-6
A_TIMES = [5.0, 15, 30, 60, 120, 240, 360, 480, 720]
A_CURVE = [0.898291, 0.836685, 0.785258, 0.725457, 0.662327, 0.607267, 0.588343, 0.584588, 0.584064]


def diffusion(isotherm, *mechanisms, **options):
    return aj.make_model("batch_diffusion", isotherm=isotherm, mechanisms=list(mechanisms), **options)


def quickly(function):
    """Compiled without optimisation, which is sooner done."""
    return jax.jit(function, compiler_options=QUICKLY)
