"""The shape of a study file. What its names mean is checked once the models are known."""

import math
import os
import re
from collections.abc import Callable, Mapping
from typing import Annotated, Any, Literal, NamedTuple, Self, get_args

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainValidator, model_validator

FORMAT = 1

_NUMBER_AND_UNIT = re.compile(r"\s*([-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)\s*(?![\d,.])(.*?)\s*")


class Amount(NamedTuple):
    number: float
    unit: str | None = None

    def __str__(self) -> str:
        return f"{self.number:g} {self.unit or ''}".strip()


def _is_number(given: Any) -> bool:
    return isinstance(given, int | float | np.number) and not isinstance(given, bool) and bool(np.abs(given) < 1e308)


def _amount(given: Any) -> Amount:
    amount = None
    if _is_number(given):
        amount = Amount(float(given))
    elif isinstance(given, str) and (parts := _NUMBER_AND_UNIT.fullmatch(given.replace(" 1/", " /"))):
        amount = Amount(float(parts[1]), re.sub("^/", "1/", parts[2]) or None)
    if amount is None or not math.isfinite(amount.number):
        raise ValueError(f'{given!r} is not a finite number, or a number with a unit such as "0.5 mL"')
    return amount


def _is_list(given: Any) -> bool:
    return isinstance(given, list | tuple | range | np.ndarray)


def _amounts(given: Any) -> Amount | list[Amount]:
    if not _is_list(given):
        return _amount(given)
    if not len(given):
        raise ValueError("the list is empty: give at least one value")
    return [_amount(each) for each in given]


def _labels(given: Any) -> list[str | float | bool]:
    labels = list(given) if _is_list(given) else [given]
    if not all(isinstance(each, str | bool) or _is_number(each) for each in labels):
        raise ValueError(f"{given!r} must be a word, a number or a list of them; put a date in quotation marks")
    return labels


def _count(given: Any) -> str | int:
    if isinstance(given, bool) or not isinstance(given, str | int):
        raise ValueError(f"{given!r} must be a column's header or a whole number")
    return given


def _headers(given: Any) -> str | list[str]:
    if not isinstance(given, str) and not (_is_list(given) and len(given) and all(isinstance(e, str) for e in given)):
        raise ValueError(f"{given!r} must be a column's header in quotation marks, or a list of them")
    return given if isinstance(given, str) else list(given)


def _shares(given: Any) -> float | dict[str, float]:
    for share in given.values() if isinstance(given, Mapping) else [given]:
        if not _is_number(share) or share < 0:
            raise ValueError(f"{share!r} is not a share of zero or more; write 0.05 for 5 %")
    return dict(given) if isinstance(given, Mapping) else float(given)


def _short_for(key: str) -> Callable[[Any], Any]:
    return lambda given: given if isinstance(given, Mapping) else {key: given}


def _column_entry(given: Any) -> Any:
    given = [given] if type(given) is int else given
    return _short_for("columns" if isinstance(given, list) else "column")(given)


def _plain(given: Any) -> Any:
    """What a Python caller may pass for text or a whole number."""
    return (
        os.fspath(given) if isinstance(given, os.PathLike) else int(given) if isinstance(given, np.integer) else given
    )


FileName = Annotated[str, BeforeValidator(_plain)]
Whole = Annotated[int, BeforeValidator(_plain)]
Value = Annotated[Amount, PlainValidator(_amount)]
Values = Annotated[Amount | list[Amount], PlainValidator(_amounts)]
Filter = dict[str, Annotated[list[str | float | bool], PlainValidator(_labels)]]


class AbstractSection(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False, defer_build=True)


class ColumnEntry(AbstractSection):
    column: str | None = None
    columns: list[Annotated[str | int, PlainValidator(_count)]] | None = Field(default=None, min_length=1)
    formula: str | None = None
    unit: str | None = None
    variance: str | None = None
    sd: str | None = None
    count: Annotated[str | int, PlainValidator(_count)] | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if [self.column, self.columns, self.formula].count(None) < 2:
            raise ValueError("give only one of `column`, `columns` and `formula`")
        spreads = (self.variance is not None) + (self.sd is not None)
        if spreads != (self.count is not None):
            raise ValueError("rows that summarise replicates need `count` and one of `variance` and `sd`")
        return self


def span_of(rows: Any) -> range:
    """Of rows counted from 0, given as a spreadsheet counts them."""
    found = re.fullmatch(r"\s*([0-9]{1,9})\s*[-–:]\s*([0-9]{1,9})\s*", rows) if isinstance(rows, str) else None
    if not found or not 0 < int(found[1]) < int(found[2]):
        raise ValueError(f'{rows!r} must be the first and last row, the header included, such as "3-12"')
    return range(int(found[1]) - 1, int(found[2]))


def _rows(given: Any) -> str:
    span_of(given)
    return given


class AbstractDataSection(AbstractSection):
    file: FileName | None = None
    replicates: Annotated[str | list[str], PlainValidator(_headers)] | None = None
    run: str | None = None
    where: Filter = {}
    exclude: Filter = {}
    decimal: Literal[".", ","] | None = None
    sheet: str | None = None
    rows: Annotated[str, PlainValidator(_rows)] | None = None
    columns: dict[str, Annotated[ColumnEntry, BeforeValidator(_column_entry)]] = {}

    @property
    def span(self) -> range | None:
        return None if self.rows is None else span_of(self.rows)


class DataSection(AbstractDataSection):
    pass


class SdEntry(AbstractSection):
    value: Value | None = None
    column: str | None = None
    formula: str | None = None
    unit: str | None = None
    shared: bool = False

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if [self.value, self.column, self.formula].count(None) != 2:
            raise ValueError('give one of a number, { column = "…" } and { formula = "…" }')
        return self


class ParameterEntry(AbstractSection):
    value: Value | None = None
    min: Value | None = None
    max: Value | None = None
    sd: Value | None = None
    unit: str | None = None
    per: str | None = None

    @property
    def amounts(self) -> list[Amount]:
        given = (self.value, self.min, self.max, self.sd)
        return [Amount(each.number, each.unit or self.unit) for each in given if each]


Sds = dict[str, Annotated[SdEntry, BeforeValidator(_short_for("value"))]]
Parameters = dict[str, Annotated[ParameterEntry, BeforeValidator(_short_for("value"))]]

_KINDS_OF_KEY = {
    **dict.fromkeys(("sd", "relative", "relative_to", "covariance"), ("known",)),
    **dict.fromkeys(("variance", "constants", "parameters"), ("formula",)),
    **dict.fromkeys(
        ("input_sd", "input_errors", "rescale"), ("known", "replicates", "pooled", "formula", "conversion")
    ),
    **dict.fromkeys(("scale", "floor"), ("conversion",)),
    "correlation": ("known", "formula"),
    "independent": ("determinant",),
}


class AbstractStatedNoise(AbstractSection):
    sd: Sds = {}
    relative: Annotated[float | dict[str, float], PlainValidator(_shares)] | None = None
    input_sd: Sds = {}


class PlannedNoiseSection(AbstractStatedNoise):
    pass


class NoiseSection(AbstractStatedNoise):
    kind: Literal["unknown", "known", "replicates", "pooled", "formula", "determinant", "conversion"] = "unknown"
    relative_to: Literal["predicted", "observed"] = "predicted"
    rescale: bool = False
    correlation: dict[str, dict[str, Annotated[float, Field(gt=-1, lt=1)]]] = {}
    covariance: FileName | None = None
    input_errors: Literal["estimated", "propagated", "ignored"] = "estimated"
    variance: dict[str, str] = {}
    constants: dict[str, float] = {}
    parameters: Parameters = {}
    independent: Whole | None = Field(default=None, ge=1)
    scale: float | None = Field(default=None, ge=0)
    floor: float | None = Field(default=None, ge=0)
    planned: PlannedNoiseSection | None = None

    @model_validator(mode="after")
    def _fits_the_kind(self) -> Self:
        given = {key for key in self.model_fields_set if getattr(self, key)}
        for key in sorted(given & set(_KINDS_OF_KEY) - ({"rescale"} if self.kind == "unknown" else set())):
            if self.kind not in _KINDS_OF_KEY[key]:
                kinds = '" or "'.join(_KINDS_OF_KEY[key])
                raise ValueError(f'`{key}` goes with kind = "{kinds}", but the kind is "{self.kind}"')
        if self.kind == "known" and not given & {"sd", "relative", "covariance"}:
            raise ValueError('kind = "known" needs `sd` or `relative`, such as sd = { ce = 1.3 }')
        for key, others in [
            ("covariance", {"sd", "relative", "correlation", "input_sd"}),
            ("parameters", {"correlation", "input_sd", "rescale"}),
        ]:
            if key in given and given & others:
                raise ValueError(f"`{key}` cannot be combined with `{min(given & others)}`. Remove one")
        return self


class DatasetSection(AbstractDataSection):
    noise: NoiseSection | None = None
    conditions: dict[str, Values] = {}


class SwarmSection(AbstractSection):
    """The defaults are Silva's (2020)."""

    particles: Whole = Field(default=50, ge=3, le=10_000)
    iterations: Whole = Field(default=500, ge=1, le=1_000_000)
    runs: Whole = Field(default=1, ge=1, le=100)
    inertia: float = Field(default=0.75, ge=0, lt=1)
    own_pull: float = Field(default=1.5, ge=0)
    swarm_pull: float = Field(default=1.5, ge=0)


class FitSection(AbstractSection):
    adequacy_level: float = Field(default=0.05, gt=0, lt=1)
    confidence: float = Field(default=0.95, gt=0, lt=1)
    interval: Literal["t", "normal"] | None = None
    covariance: Literal["gauss_newton", "sandwich", "hessian"] = "gauss_newton"
    search: Literal["multistart", "swarm", "local"] = "multistart"
    swarm: SwarmSection = SwarmSection.model_construct()
    by: str | None = None


class AbstractModelSection(AbstractSection):
    model_config = ConfigDict(extra="allow")  # the kind's own options

    kind: str
    parameters: Parameters = {}
    conditions: dict[str, Values] = {}


class PartSection(AbstractModelSection):
    data: str | None = None


class ModelSection(AbstractModelSection):
    derived: dict[str, str] = {}
    parts: dict[str, PartSection] = {}

    @model_validator(mode="after")
    def _parts_make_a_joint_model(self) -> Self:
        if (self.kind == "joint") != bool(self.parts):
            raise ValueError('kind = "joint" and tables [models.LABEL.parts.NAME] go together')
        if self.parts and self.model_extra:
            raise ValueError(f"'{min(self.model_extra)}' is not a key of a joint model. Put it in a part")
        return self


class SpaceEntry(AbstractSection):
    values: Values | None = None
    min: Value | None = None
    max: Value | None = None
    points: Whole = Field(default=101, ge=2, le=100_000_000)
    scale: Literal["linear", "log"] = "linear"
    unit: str | None = None

    @model_validator(mode="after")
    def _list_or_range(self) -> Self:
        is_range = self.values is None and self.min is not None and self.max is not None
        is_list = self.values is not None and self.model_fields_set <= {"values", "unit"}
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
SpaceEntries = dict[str, Annotated[SpaceEntry, BeforeValidator(_short_for("values"))]]
RunList = list[dict[str, Amount | list[Amount]]]

MOST_RUNS = 50


def _run_count(given: Any) -> int | str:
    given = _plain(given)
    if given != "continuous" and (type(given) is not int or not 1 <= given <= MOST_RUNS):
        raise ValueError(f'{given!r} must be a whole number from 1 to {MOST_RUNS}, or "continuous"')
    return given


def _texts(given: Any) -> list[str]:
    texts = list(given) if _is_list(given) else [given]
    if not all(isinstance(each, str) for each in texts):
        raise ValueError(f"{given!r} must be text in quotation marks, or a list of such")
    return texts


def _runs(given: Any) -> str | RunList:
    if isinstance(_plain(given), str):
        return _plain(given)
    if not _is_list(given) or not len(given) or not all(isinstance(each, Mapping) for each in given):
        raise ValueError(f"{given!r} must be a CSV file, or a list of runs such as [{{ c0 = 10 }}, {{ c0 = 50 }}]")
    return [{name: _amounts(value) for name, value in run.items()} for run in given]


Texts = Annotated[list[str], PlainValidator(_texts)]
GivenRuns = Annotated[str | RunList, PlainValidator(_runs)]


class UncertaintySection(AbstractSection):
    statistic: Literal["mean", "worst", "cvar"] = "mean"
    tail: float = Field(default=0.1, gt=0, lt=1)
    source: Literal["prior", "posterior", "laplace"] | None = None
    draws: Whole | None = Field(default=None, ge=8, le=4096)


class DesignSection(AbstractSection):
    criterion: Criterion | None = None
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
        given, continuous = self.model_fields_set, self.runs == "continuous"
        sharpens = self.criterion if self.criterion in get_args(Precision) else self.precision
        for key, allowed, need in [
            ("round_to", continuous and self.budget is None, 'runs = "continuous", and no `budget`'),
            ("budget", self.cost is not None, "a `cost`"),
            ("min_gap", self.samples is not None, "`samples`, the number of sample times in a run"),
            ("samples", not continuous, "a count of `runs`; a continuous design weighs single samples"),
            ("weight", self.criterion == "compromise", 'criterion = "compromise"'),
            ("front", self.criterion == "compromise" or not self.front, 'criterion = "compromise"'),
            ("target", sharpens in ("a", "e", "c", "ds"), "the criterion a, e, c or ds"),
            ("relative", sharpens not in ("g", "i") or not self.relative, "a criterion other than g and i"),
            ("region", sharpens in ("g", "i"), "the criterion g or i"),
            ("uncertainty", self.criterion != "t", "a criterion other than t"),
        ]:
            if key in given and getattr(self, key) is not None and not allowed:
                raise ValueError(f"`{key}` goes with {need}")
        if sharpens == "c" and len(self.target) != 1:
            raise ValueError('c needs one `target`: a parameter or a formula of them, such as target = "q_max * k"')
        if sharpens == "ds" and not self.target:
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


class StudyFile(AbstractSection):
    format: int = FORMAT
    seed: Whole = Field(default=0, ge=0, lt=2**63)
    data: DataSection = DataSection.model_construct()
    datasets: dict[str, DatasetSection] = {}
    conditions: dict[str, Values] = {}
    computed: dict[str, str] = {}
    noise: NoiseSection = NoiseSection.model_construct()
    fit: FitSection = FitSection.model_construct()
    models: dict[str, ModelSection] = Field(min_length=1)
    design: DesignSection = DesignSection.model_construct()
    campaign: CampaignSection = CampaignSection.model_construct()
    analysis: dict[str, dict[str, Any]] = {}
