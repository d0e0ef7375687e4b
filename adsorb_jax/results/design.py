"""What `design`, `sweep` and `campaign` return. A result's attributes are the keys of its JSON."""

from dataclasses import dataclass, field

from adsorb_jax.errors import Notice
from adsorb_jax.results.base import AbstractResult

Reading = float | list[float]  # a list runs along a dynamic model's sample times, or along a profile's levels


@dataclass(frozen=True)
class RunProfile:
    """An input's course. Each level starts at its time or, where the shape is "linear", is passed at it."""

    times: list[float]
    levels: list[float]
    shape: str
    unit: str
    time_unit: str


@dataclass(frozen=True)
class Run:
    conditions: dict[str, Reading]
    weight: float
    predictions: dict[str, dict[str, Reading]]  # by model, then by response
    cost: float | None = None  # of making it once
    profiles: dict[str, RunProfile] | None = field(default=None, metadata={"with": "profiles"})


def by_level(run: Run) -> dict[str, Reading]:
    """The conditions as the model takes them, with NAME_1, NAME_2 and so on for a profile."""
    found: dict[str, Reading] = {}
    for name, each in run.conditions.items():
        own = (run.profiles or {}).get(name)
        found |= {f"{name}_{place}": e for place, e in enumerate(own.levels, start=1)} if own else {name: each}
    return found


@dataclass(frozen=True)
class RunnerUp:
    value: float
    pair: list[str] | None
    runs: list[Run]


@dataclass(frozen=True)
class Rated:
    """A design beside the best one of as many runs. One that cannot identify its targets has no value."""

    value: float | None
    efficiency: float
    runs: list[Run]


@dataclass(frozen=True)
class FrontPoint:
    """A design that no other one found beats in both discrimination and precision."""

    discrimination: float
    precision: float
    pair: list[str] | None
    runs: list[Run]


@dataclass(frozen=True)
class Advice:
    action: str
    reason: str
    model: str | None
    message: str


@dataclass(frozen=True)
class ExpectedCovariance:
    """Of one model's parameters, after the runs and at the present estimates. None marks one left unidentifiable."""

    parameters: list[str]
    units: list[str]
    stderr: list[float | None]
    matrix: list[list[float | None]]


@dataclass(frozen=True)
class DesignResult(AbstractResult):
    """What `design` returns: the runs, the criterion's value, the covariance expected after them, and advice."""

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
    advice: Advice | None = None
    probabilities: dict[str, float] | None = None
    replicates: int = 1
    cost: float | None = None
    rounded: Rated | None = None
    existing: Rated | None = None
    front: list[FrontPoint] | None = None
    run_sheet: str | None = None
    covariance: dict[str, ExpectedCovariance] | None = field(default=None, metadata={"with": "covariance"})
    bound_over: str | None = field(default=None, metadata={"with": "bound_over"})


@dataclass(frozen=True)
class BestCandidate:
    conditions: dict[str, float]
    value: float
    pair: list[str] | None
    profiles: dict[str, RunProfile] | None = field(default=None, metadata={"with": "profiles"})


@dataclass(frozen=True)
class SweepResult(AbstractResult):
    """What `sweep` returns: the folder of scores, the best candidate, and a count of each status."""

    folder: str
    criterion: str
    models: list[str]
    candidates: int
    reused: int
    statuses: dict[str, int]
    best: BestCandidate
    units: dict[str, str]
    warnings: list[Notice]
    top: int | None = field(default=None, metadata={"with": "top"})  # the most rows that the folder keeps


@dataclass(frozen=True)
class Stage:
    """Shares of the campaigns after `runs` runs. `all_rejected` is part of `wrong`."""

    runs: int
    right: float
    wrong: float
    undecided: float
    all_rejected: float
    parameter_error: float


@dataclass(frozen=True)
class ScenarioResult:
    truth: str
    parameters: dict[str, float]
    strategies: dict[str, list[Stage]]


@dataclass(frozen=True)
class CampaignResult(AbstractResult):
    """`campaigns` are of each scenario and strategy, and `strategies` pools the scenarios."""

    models: list[str]
    campaigns: int
    replicates: int
    start: list[dict[str, Reading]]
    units: dict[str, str]
    strategies: dict[str, list[Stage]]
    scenarios: dict[str, ScenarioResult]
    warnings: list[Notice]
