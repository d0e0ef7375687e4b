"""The mathematics of estimation and optimal design, as pure JAX functions of pytrees.

Nothing here knows of files or units, and everything works under `jit`, nested `vmap` and `grad`. The verbs are built
on it.
"""

from adsorb_jax.core.covariance import posterior_covariance
from adsorb_jax.core.criteria.compound import Compromise
from adsorb_jax.core.criteria.discrimination import (
    BoxHill,
    BuzziFerraris,
    BuzziFerrarisAll,
    HunterReiner,
    Roth,
    TOptimality,
)
from adsorb_jax.core.criteria.precision import (
    AOptimality,
    COptimality,
    DOptimality,
    DsOptimality,
    EOptimality,
    GOptimality,
    IOptimality,
)
from adsorb_jax.core.criteria.robust import InformationGain, Robust
from adsorb_jax.core.fitting import LeastSquaresFit, least_squares
from adsorb_jax.core.information import Information, fisher_information
from adsorb_jax.core.jacobians import sensitivity
from adsorb_jax.core.likelihood import log_likelihood
from adsorb_jax.core.noise import Noise
from adsorb_jax.core.weights import OptimalWeights, directional_derivative, optimal_weights
from adsorb_jax.numerics.forward_sensitivity import with_forward_sensitivities

__all__ = [
    "AOptimality",
    "BoxHill",
    "BuzziFerraris",
    "BuzziFerrarisAll",
    "COptimality",
    "Compromise",
    "DOptimality",
    "DsOptimality",
    "EOptimality",
    "GOptimality",
    "HunterReiner",
    "IOptimality",
    "Information",
    "InformationGain",
    "LeastSquaresFit",
    "Noise",
    "OptimalWeights",
    "Robust",
    "Roth",
    "TOptimality",
    "directional_derivative",
    "fisher_information",
    "least_squares",
    "log_likelihood",
    "optimal_weights",
    "posterior_covariance",
    "sensitivity",
    "with_forward_sensitivities",
]
