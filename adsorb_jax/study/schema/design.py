"""The keys of `[design]` and `[campaign]`."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from adsorb_jax.errors import suggest
from adsorb_jax.study.schema.values import (
    AbstractSection,
    Amount,
    FileName,
    Value,
    Values,
    Whole,
    is_list,
    plain,
    read_amounts,
    short_for,
)


class SpaceEntry(AbstractSection):
    values: Values | None = None
    min: Value | None = None
    max: Value | None = None
    points: Whole = Field(default=101, ge=2, le=100_000_000)
    scale: Literal["linear", "log"] = "linear"
    unit: str | None = None
    max_step: Value | None = None

    @model_validator(mode="after")
    def _list_or_range(self) -> Self:
        is_range = self.values is None and self.min is not None and self.max is not None
        is_list = self.values is not None and self.model_fields_set <= {"values", "unit", "max_step"}
        if not is_range and not is_list:
            raise ValueError("give a list of values, or both `min` and `max`")
        return self

    @property
    def amounts(self) -> list[Amount]:
        """The list, or the range's two ends."""
        given = self.values if isinstance(self.values, list) else [self.values, self.min, self.max]
        return [Amount(each.number, each.unit or self.unit) for each in given if each is not None]


Precision = Literal["d", "a", "e", "c", "ds", "g", "i"]
Discrimination = Literal[
    "hunter_reiner",
    "roth",
    "box_hill",
    "hill_hunter",
    "buzzi_ferraris",
    "buzzi_ferraris_all",
    "buzzi_ferraris_1990",
    "schwaab_2006",
    "schwaab_2008",
]
Criterion = Literal[Precision, Discrimination, "t", "eig", "compromise"]
SpaceEntries = dict[str, Annotated[SpaceEntry, BeforeValidator(short_for("values"))]]
RunList = list[dict[str, Amount | list[Amount]]]

MOST_RUNS = 50


def _run_count(given: Any) -> int | str:
    given = plain(given)
    if given != "continuous" and (type(given) is not int or not 1 <= given <= MOST_RUNS):
        raise ValueError(f'{given!r} must be a whole number from 1 to {MOST_RUNS}, or "continuous"')
    return given


def _texts(given: Any) -> list[str]:
    texts = list(given) if is_list(given) else [given]
    if not all(isinstance(each, str) for each in texts):
        raise ValueError(f"{given!r} must be text in quotation marks, or a list of such")
    return texts


def _runs(given: Any) -> str | RunList:
    if isinstance(plain(given), str):
        return plain(given)
    if not is_list(given) or not len(given) or not all(isinstance(each, Mapping) for each in given):
        raise ValueError(f"{given!r} must be a CSV file, or a list of runs such as [{{ c0 = 10 }}, {{ c0 = 50 }}]")
    return [{name: read_amounts(value) for name, value in run.items()} for run in given]


Texts = Annotated[list[str], PlainValidator(_texts)]
GivenRuns = Annotated[str | RunList, PlainValidator(_runs)]


def _own_or_named(given: Any) -> Any:
    if given is not None and not callable(given) and given not in get_args(Criterion):
        raise ValueError(f"{given!r} is not allowed. {suggest(str(given), get_args(Criterion))}".removesuffix("."))
    return given


class UncertaintySection(AbstractSection):
    statistic: Literal["mean", "worst", "cvar"] = "mean"
    tail: float = Field(default=0.1, gt=0, lt=1)
    source: Literal["prior", "posterior", "laplace"] | None = None
    draws: Whole | None = Field(default=None, ge=8, le=4096)


class DesignSection(AbstractSection):
    criterion: Annotated[Any, PlainValidator(_own_or_named)] = None
    discrimination: Discrimination = "schwaab_2008"
    precision: Precision = "d"
    z: float = Field(default=1.0, ge=0)
    probabilities: Literal["adequacy", "bayes"] = "adequacy"
    target: Texts = []
    relative: bool = False
    region: SpaceEntries = {}
    weight: float = Field(default=0.5, ge=0, le=1)
    front: bool = False
    uncertainty: UncertaintySection | None = None
    models: list[str] | None = Field(default=None, min_length=1)
    part: str | None = None
    group: str | None = None
    runs: Annotated[int | str, PlainValidator(_run_count)] | None = None
    round_to: Whole | None = Field(default=None, ge=1, le=100_000)
    replicates: Whole = Field(default=1, ge=1, le=1000)
    samples: Whole | None = Field(default=None, ge=1, le=40)
    min_gap: Value | None = None
    constraints: Texts = []
    cost: str | None = None
    budget: float | None = Field(default=None, gt=0)
    existing: GivenRuns | None = None
    candidates: FileName | None = None
    sobol: Whole | None = Field(default=None, ge=2, le=2**30)
    space: SpaceEntries = {}

    @model_validator(mode="after")
    def _keys_go_together(self) -> Self:
        name = self.criterion if isinstance(self.criterion, str) else None
        given, continuous = self.model_fields_set, self.runs == "continuous"
        precision = name if name in get_args(Precision) else self.precision
        for key, allowed, need in [
            ("round_to", continuous and self.budget is None, 'runs = "continuous", and no `budget`'),
            ("budget", self.cost is not None, "a `cost`"),
            ("min_gap", self.samples is not None, "`samples`, the number of sample times in a run"),
            ("weight", name == "compromise", 'criterion = "compromise"'),
            ("front", name == "compromise" or callable(self.criterion) or not self.front, 'criterion = "compromise"'),
            ("target", precision in ("a", "e", "c", "ds"), "the criterion a, e, c or ds"),
            ("relative", precision not in ("g", "i") or not self.relative, "a criterion other than g and i"),
            ("region", precision in ("g", "i") or callable(self.criterion), "the criterion g or i"),
            ("uncertainty", name != "t", "a criterion other than t"),
        ]:
            if key in given and getattr(self, key) is not None and not allowed:
                raise ValueError(f"`{key}` goes with {need}")
        if precision == "c" and len(self.target) != 1:
            raise ValueError('c needs one `target`: a parameter or a formula of them, such as target = "q_max * k"')
        if precision == "ds" and not self.target:
            raise ValueError('ds needs a `target` that lists the parameters that matter, such as target = ["k", "n"]')
        return self


class AbstractTruth(AbstractSection):
    truth: str | None = None
    parameters: dict[str, Value] = {}


class ScenarioSection(AbstractTruth):
    pass


class CampaignSection(AbstractTruth):
    scenarios: dict[str, ScenarioSection] = {}
    campaigns: Whole = Field(default=200, ge=1, le=1_000_000)
    max_runs: Whole = Field(default=10, ge=1, le=200)
    start: GivenRuns | None = None
    strategies: list[Literal[Criterion, "random", "even"]] | None = Field(default=None, min_length=1)
    eliminate: Literal["adequacy", "probability"] = "adequacy"
    level: float | None = Field(default=None, gt=0, lt=1)
    decisive: float | None = Field(default=None, gt=0.5, lt=1)
    for_good: bool = False
    stop_on_repeat: bool = False
    stop_on_collapse: bool = True
    target_error: float | None = Field(default=None, gt=0)
