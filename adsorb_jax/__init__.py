"""Fit rival models to a few measurements, test them, and choose the next experiment.

Importing this package switches JAX to 64-bit floats. Its names load on first use, so that
`adsorb-jax --help` does not wait for JAX.
"""

import importlib
import os
import sys
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from adsorb_jax.errors import AdsorbError as AdsorbError
    from adsorb_jax.errors import ComputationError as ComputationError
    from adsorb_jax.errors import InputError as InputError
    from adsorb_jax.isotherms.base import AbstractIsotherm as AbstractIsotherm
    from adsorb_jax.model.base import AbstractModel as AbstractModel
    from adsorb_jax.model.base import Option as Option
    from adsorb_jax.model.base import Prediction as Prediction
    from adsorb_jax.model.factory import make_model as make_model
    from adsorb_jax.model.quantity import Domain as Domain
    from adsorb_jax.model.quantity import Quantity as Quantity
    from adsorb_jax.model.quantity import Role as Role
    from adsorb_jax.numerics.status import Accuracy as Accuracy
    from adsorb_jax.numerics.status import Status as Status
    from adsorb_jax.report.page.writing import write_report as write_report
    from adsorb_jax.results.analysis import AnalysisResult as AnalysisResult
    from adsorb_jax.results.design import CampaignResult as CampaignResult
    from adsorb_jax.results.design import DesignResult as DesignResult
    from adsorb_jax.results.design import SweepResult as SweepResult
    from adsorb_jax.results.fit import FitResult as FitResult
    from adsorb_jax.results.fit import PredictionResult as PredictionResult
    from adsorb_jax.results.fit import SampleResult as SampleResult
    from adsorb_jax.results.fit import SimulationResult as SimulationResult
    from adsorb_jax.results.load import load_result as load_result
    from adsorb_jax.study.loading import Study as Study
    from adsorb_jax.study.loading import load_study as load_study
    from adsorb_jax.study.loading import load_table as load_table
    from adsorb_jax.verbs.analyze import analyze as analyze
    from adsorb_jax.verbs.campaign import campaign as campaign
    from adsorb_jax.verbs.catalogue import models as models
    from adsorb_jax.verbs.design import design as design
    from adsorb_jax.verbs.design import scorer as scorer
    from adsorb_jax.verbs.devices import devices as devices
    from adsorb_jax.verbs.example import example as example
    from adsorb_jax.verbs.fit import fit as fit
    from adsorb_jax.verbs.predict import predict as predict
    from adsorb_jax.verbs.problem import Problem as Problem
    from adsorb_jax.verbs.problem import problem as problem
    from adsorb_jax.verbs.sample import sample as sample
    from adsorb_jax.verbs.simulate import simulate as simulate
    from adsorb_jax.verbs.sweep import sweep as sweep

__version__ = "0.1.0"

_EXPORTS = {
    "errors": ("AdsorbError", "ComputationError", "InputError"),
    "isotherms.base": ("AbstractIsotherm",),
    "model.base": ("AbstractModel", "Option", "Prediction"),
    "model.quantity": ("Domain", "Quantity", "Role"),
    "model.factory": ("make_model",),
    "numerics.status": ("Accuracy", "Status"),
    "report.page.writing": ("write_report",),
    "verbs.analyze": ("analyze",),
    "results.analysis": ("AnalysisResult",),
    "verbs.campaign": ("campaign",),
    "verbs.catalogue": ("models",),
    "verbs.design": ("design", "scorer"),
    "results.design": ("CampaignResult", "DesignResult", "SweepResult"),
    "verbs.fit": ("fit",),
    "results.load": ("load_result",),
    "study.loading": ("Study", "load_study", "load_table"),
    "verbs.devices": ("devices",),
    "results.fit": ("FitResult", "PredictionResult", "SampleResult", "SimulationResult"),
    "verbs.example": ("example",),
    "verbs.problem": ("Problem", "problem"),
    "verbs.predict": ("predict",),
    "verbs.sample": ("sample",),
    "verbs.simulate": ("simulate",),
    "verbs.sweep": ("sweep",),
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names}

if not TYPE_CHECKING:
    __all__ = sorted(_HOMES)

    def __getattr__(name: str) -> Any:
        if name in ("core", "plots", "toolkit"):
            return importlib.import_module(f"{__name__}.{name}")
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        globals()[name] = getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]


importlib.import_module(f"{__name__}.execution.pool")  # before JAX starts its threads

# Whitened Jacobians reach condition numbers that single precision cannot hold, and arrays that the user makes before
# first using a name from here must be 64-bit too.
if "jax" in sys.modules or os.environ.setdefault("JAX_ENABLE_X64", "1") != "1":
    importlib.import_module("jax").config.update("jax_enable_x64", True)
