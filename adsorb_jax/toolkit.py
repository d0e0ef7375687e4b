"""What a model library may build on, beside the names of `adsorb_jax` itself."""

from adsorb_jax.analysis.context import AnalysisContext, AnalysisOutput
from adsorb_jax.analysis.model_fit import ModelFit
from adsorb_jax.analysis.study_model import StudyModel
from adsorb_jax.errors import Notice, listing, suggest
from adsorb_jax.isotherms.base import DataShape
from adsorb_jax.isotherms.mass_balance import dissolved
from adsorb_jax.isotherms.mixture import AbstractMixture, SingleSolute
from adsorb_jax.isotherms.models import AbstractIsothermModel, AbstractMixtureModel
from adsorb_jax.model.base import Columns, Refinement, Values
from adsorb_jax.model.following import integrate_following
from adsorb_jax.model.formula import Formula
from adsorb_jax.model.formula_system import formula_system
from adsorb_jax.model.profiles import Profile, VaryingValues
from adsorb_jax.model.quantity import Derived, Estimated
from adsorb_jax.model.temperature import GAS_CONSTANT, TEMPERATURE, AbstractTemperatureLaw
from adsorb_jax.model.units import as_typed, conversion, require_loading, split_concentration
from adsorb_jax.model.units import ratio as unit_ratio
from adsorb_jax.numerics.banded import sum_of_rows
from adsorb_jax.numerics.banded_root import banded_root
from adsorb_jax.numerics.banded_system import AbstractBandedSystem, integrate_banded
from adsorb_jax.numerics.kernels import Kernels
from adsorb_jax.numerics.ode import MOST_STATES, integrate
from adsorb_jax.numerics.roots import Bracket, newton_bisection
from adsorb_jax.numerics.rosenbrock_w import InitialState
from adsorb_jax.numerics.status import USE_FORM, require
from adsorb_jax.numerics.step_control import StepController
from adsorb_jax.results.analysis import ResultTable

# The first release's names.
Alone, Case, Findings, Fitted, Sketch = SingleSolute, AnalysisContext, AnalysisOutput, ModelFit, DataShape
Start, Subject, rising_root = InitialState, StudyModel, newton_bisection

__all__ = [
    "GAS_CONSTANT",
    "MOST_STATES",
    "TEMPERATURE",
    "USE_FORM",
    "AbstractBandedSystem",
    "AbstractIsothermModel",
    "AbstractMixture",
    "AbstractMixtureModel",
    "AbstractTemperatureLaw",
    "Alone",
    "AnalysisContext",
    "AnalysisOutput",
    "Bracket",
    "Case",
    "Columns",
    "DataShape",
    "Derived",
    "Estimated",
    "Findings",
    "Fitted",
    "Formula",
    "InitialState",
    "Kernels",
    "ModelFit",
    "Notice",
    "Profile",
    "Refinement",
    "ResultTable",
    "SingleSolute",
    "Sketch",
    "Start",
    "StepController",
    "StudyModel",
    "Subject",
    "Values",
    "VaryingValues",
    "as_typed",
    "banded_root",
    "conversion",
    "dissolved",
    "formula_system",
    "integrate",
    "integrate_banded",
    "integrate_following",
    "listing",
    "newton_bisection",
    "require",
    "require_loading",
    "rising_root",
    "split_concentration",
    "suggest",
    "sum_of_rows",
    "unit_ratio",
]
