"""What the verbs that fit and predict return. A result's attributes are the keys of its JSON."""

from dataclasses import dataclass, field

from adsorb_jax.data.replicates import Replicates
from adsorb_jax.errors import Notice
from adsorb_jax.estimation.residual_tests import Comparison, LackOfFit, ResidualTests
from adsorb_jax.results.base import AbstractResult

Matrix = list[list[float | None]]


@dataclass(frozen=True)
class Bootstrap:
    """Over the refits that converged. `coverage` is the share whose own linear interval held the true value."""

    low: float | None
    high: float | None
    mean: float | None
    sd: float | None
    coverage: float | None
    refits: int


@dataclass(frozen=True)
class ParameterResult:
    """`low` and `high` bound the linear interval. All three errors are None unless `status` is "ok"."""

    value: float | None
    stderr: float | None
    low: float | None
    high: float | None
    unit: str
    status: str
    profile_low: float | None = field(default=None, metadata={"with": "profile_ends"})
    profile_high: float | None = field(default=None, metadata={"with": "profile_ends"})
    profile_ends: list[str] | None = field(default=None, metadata={"with": "profile_ends"})
    bootstrap: Bootstrap | None = None
    lower_bound: float | None = field(default=None, metadata={"with": "lower_bound"})  # one-sided; there is no value


@dataclass(frozen=True)
class DerivedResult:
    """A function of the parameters: the user's own, or a constant of another common form of the equation."""

    value: float | None
    stderr: float | None
    unit: str
    formula: str
    description: str


@dataclass(frozen=True)
class Collapse:
    """The simpler model that a fit has turned into."""

    model: str
    equation: str
    objective: float
    parameters: dict[str, ParameterResult]


@dataclass(frozen=True)
class Identifiability:
    """`entangled` parameters are poorly fixed one by one, and `combinations` of them are fixed well."""

    verdict: str
    entangled: list[str]
    combinations: list[DerivedResult]


@dataclass(frozen=True)
class Axis:
    half_length: float
    direction: list[float]


@dataclass(frozen=True)
class Extent:
    """How far a region reaches in one parameter, and the whole points at which it does."""

    low: float | None
    high: float | None
    ends: list[str]
    points: list[list[float] | None]


@dataclass(frozen=True)
class RegionResult:
    objective_limit: float | None
    bounded: bool
    extents: dict[str, Extent]
    correlation: Matrix | None
    cloud: list[list[float]]


@dataclass(frozen=True)
class Regions:
    ellipsoid: list[Axis] | None
    likelihood: RegionResult
    adequacy: RegionResult | None


@dataclass(frozen=True)
class RowResult:
    row: int
    residuals: dict[str, float | None]
    studentised: dict[str, float | None]
    leverage: float
    cooks_distance: float | None


@dataclass(frozen=True)
class LeftOutRun:
    """A run predicted from the others; None where they cannot. A small `p` says that it needs other parameters."""

    rows: list[int]
    fitted_error: dict[str, float | None]  # root mean square, of each response
    predicted_error: dict[str, float | None]
    parameters: dict[str, float | None]
    p: float | None


@dataclass(frozen=True)
class Diagnostics:
    """Of one data set."""

    source: str
    residual_tests: dict[str, ResidualTests]
    rows: list[RowResult]
    left_out: list[LeftOutRun] = field(default_factory=list)


@dataclass(frozen=True)
class StraightLine:
    """`bias` is each parameter's relative difference from the proper fit, and `objective` is S there."""

    r_squared: float
    parameters: dict[str, float]
    bias: dict[str, float | None]
    objective: float | None


@dataclass(frozen=True)
class Classical:
    r_squared: dict[str, float | None]
    adjusted_r_squared: dict[str, float | None]
    fisher_parameter: dict[str, float | None]
    linearised: dict[str, StraightLine]


@dataclass(frozen=True)
class OtherMinimum:
    """Distinct parameters that fit about as well."""

    objective: float
    parameters: dict[str, float]


@dataclass(frozen=True)
class ModelResult:
    kind: str
    group: str | None
    equation: str
    responses: list[str]
    converged: bool
    objective: float | None
    dof: int
    adequate: bool | None
    adequacy: float | None
    probability: float | None
    chi2_limit: float | None
    chi2_low: float | None
    chi2_high: float | None
    adequate_two_sided: bool | None
    aicc: float | None
    bic: float | None
    variance_factor: dict[str, float] | None
    parameters: dict[str, ParameterResult]
    derived: dict[str, DerivedResult]
    covariance: Matrix
    correlation: Matrix
    collapsed_to: Collapse | None
    identifiability: Identifiability | None
    lack_of_fit: LackOfFit | None
    regions: Regions | None
    diagnostics: list[Diagnostics] | None
    classical: Classical | None
    warnings: list[Notice]
    beaten_by: str | None = field(default=None, metadata={"with": "beaten_by"})
    other_minima: list[OtherMinimum] | None = field(default=None, metadata={"with": "other_minima"})
    r_squared: dict[str, float | None] | None = field(default=None, metadata={"with": "r_squared"})  # by response
    no_uptake: bool | None = field(default=None, metadata={"with": "no_uptake"})  # of any solute, so it is rejected
    across_groups: bool | None = field(default=None, metadata={"with": "across_groups"})  # of temperature


@dataclass(frozen=True)
class NoiseResult:
    kind: str
    replicates: dict[str, Replicates]
    constants: dict[str, float] = field(default_factory=dict)  # of the kind `conversion`, given or fitted


@dataclass(frozen=True)
class Energy:
    value: float
    stderr: float | None
    unit: str


@dataclass(frozen=True)
class GibbsEnergy:
    """-R T ln K at one temperature, in K."""

    temperature: float
    value: float
    stderr: float | None
    unit: str
    ln_constant: float


@dataclass(frozen=True)
class IsostericHeat:
    """The heat given off at one loading, which is positive if adsorption is exothermic."""

    loading: float
    value: float
    stderr: float | None
    unit: str


@dataclass(frozen=True)
class Thermodynamics:
    """From the van 't Hoff line of `constant`. `across` is the label of the one fit to all temperatures."""

    constant: str
    standard_state: str
    enthalpy: Energy
    entropy: Energy
    gibbs_energy: list[GibbsEnergy]
    r_squared: float | None
    isosteric_heat: list[IsostericHeat]
    isosteric_model: str | None
    loading_unit: str
    across: str | None


@dataclass(frozen=True)
class FitResult(AbstractResult):
    """What `fit` returns: each model's estimates, tests and rank, and the comparisons between them."""

    models: dict[str, ModelResult]
    noise: NoiseResult
    adequacy_level: float
    confidence: float
    comparisons: list[Comparison]
    units: dict[str, str]
    warnings: list[Notice]
    assumptions: list[str] = field(default_factory=list)
    thermodynamics: Thermodynamics | None = field(default=None, metadata={"with": "thermodynamics"})
    # In its place, where other columns than the temperature part the rows too.
    thermodynamics_by_group: dict[str, Thermodynamics] | None = field(
        default=None, metadata={"with": "thermodynamics_by_group"}
    )


@dataclass(frozen=True)
class Simulation:
    equation: str
    responses: list[str]
    rows: list[dict[str, float | None]]
    units: dict[str, str]
    warnings: list[Notice]


@dataclass(frozen=True)
class SimulationResult(AbstractResult):
    """What `simulate` returns: each model's responses at the given parameter values."""

    models: dict[str, Simulation]
    warnings: list[Notice]


@dataclass(frozen=True)
class Band:
    """The curve with its confidence band, and the wider band that holds a new measurement."""

    value: float | None
    stderr: float | None
    low: float | None
    high: float | None
    noise_sd: float | None
    new_low: float | None
    new_high: float | None


@dataclass(frozen=True)
class PredictedRow:
    conditions: dict[str, float]
    responses: dict[str, Band]


@dataclass(frozen=True)
class Predictions:
    rows: list[PredictedRow]
    units: dict[str, str]
    warnings: list[Notice]


@dataclass(frozen=True)
class PredictionResult(AbstractResult):
    """What `predict` returns: each model's predictions, with their confidence and prediction bands."""

    models: dict[str, Predictions]
    confidence: float
    warnings: list[Notice]


@dataclass(frozen=True)
class Marginal:
    """`low` and `high` bound the central credible interval."""

    mean: float
    sd: float
    median: float
    low: float
    high: float
    r_hat: float | None
    ess_bulk: float | None
    ess_tail: float | None
    unit: str
    prior: str


@dataclass(frozen=True)
class Loo:
    """`difference` is from the best rival, with the error of that difference."""

    elpd: float
    se: float
    effective_parameters: float
    difference: float
    difference_se: float


@dataclass(frozen=True)
class PosteriorResult:
    file: str | None
    parameters: dict[str, Marginal]
    divergences: int | None
    loo: Loo | None
    warnings: list[Notice]


@dataclass(frozen=True)
class SampleResult(AbstractResult):
    """What `sample` returns: a summary of each model's posterior, and the file of its draws."""

    method: str
    chains: int
    draws: int
    confidence: float
    models: dict[str, PosteriorResult]
    warnings: list[Notice]
