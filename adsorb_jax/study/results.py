"""What the verbs return. A result's attributes are the keys of its JSON."""

from dataclasses import dataclass

from adsorb_jax.data.replicates import Replicates
from adsorb_jax.errors import Notice
from adsorb_jax.study.document import AbstractDocument

Matrix = list[list[float | None]]
Reading = float | list[float]  # a list runs along a dynamic model's sample times


@dataclass(frozen=True)
class ParameterResult:
    """`low` and `high` bound the 95 % interval. All three errors are None unless `status` is "ok"."""

    value: float | None
    stderr: float | None
    low: float | None
    high: float | None
    unit: str
    status: str


@dataclass(frozen=True)
class DerivedResult:
    """A constant of another common form of the equation."""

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
class ModelResult:
    kind: str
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
    warnings: list[Notice]


@dataclass(frozen=True)
class NoiseResult:
    kind: str
    replicates: dict[str, Replicates]


@dataclass(frozen=True)
class FitResult(AbstractDocument):
    models: dict[str, ModelResult]
    noise: NoiseResult
    adequacy_level: float
    units: dict[str, str]
    warnings: list[Notice]


@dataclass(frozen=True)
class Run:
    conditions: dict[str, Reading]
    weight: float
    predictions: dict[str, dict[str, Reading]]  # by model, then by response


@dataclass(frozen=True)
class RunnerUp:
    value: float
    pair: list[str] | None
    runs: list[Run]


@dataclass(frozen=True)
class DesignResult(AbstractDocument):
    criterion: str
    value: float
    pair: list[str] | None
    models: list[str]
    runs: list[Run]
    units: dict[str, str]
    response_units: dict[str, str]
    efficiency_bound: float | None
    runners_up: list[RunnerUp]
    warnings: list[Notice]


@dataclass(frozen=True)
class BestCandidate:
    conditions: dict[str, float]
    value: float
    pair: list[str] | None


@dataclass(frozen=True)
class SweepResult(AbstractDocument):
    folder: str
    criterion: str
    models: list[str]
    candidates: int
    reused: int
    statuses: dict[str, int]
    best: BestCandidate
    units: dict[str, str]
    warnings: list[Notice]


@dataclass(frozen=True)
class Simulation:
    equation: str
    responses: list[str]
    rows: list[dict[str, float | None]]
    units: dict[str, str]
    warnings: list[Notice]


@dataclass(frozen=True)
class SimulationResult(AbstractDocument):
    models: dict[str, Simulation]
    warnings: list[Notice]
