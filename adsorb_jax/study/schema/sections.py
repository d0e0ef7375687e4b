"""The shape of a study file. What its names mean is checked once the models are known."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, ConfigDict, Field, PlainValidator, model_validator

from adsorb_jax.study.schema.design import CampaignSection, DesignSection
from adsorb_jax.study.schema.values import (
    AbstractSection,
    Amount,
    FileName,
    Filter,
    Value,
    Values,
    Whole,
    read_column,
    read_count,
    read_headers,
    read_shares,
    short_for,
)

FORMAT = 1


class ColumnEntry(AbstractSection):
    column: str | None = None
    columns: list[Annotated[str | int, PlainValidator(read_count)]] | None = Field(default=None, min_length=1)
    formula: str | None = None
    unit: str | None = None
    variance: str | None = None
    sd: str | None = None
    count: Annotated[str | int, PlainValidator(read_count)] | None = None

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


class CurvesSection(AbstractSection):
    """Curves side by side: each of `columns` is stacked under one header, and `labels` go under `header`."""

    header: str = "curve"
    labels: list[str] = Field(min_length=1)
    columns: dict[str, list[Annotated[str | int, PlainValidator(read_count)]]] = Field(min_length=1)

    @model_validator(mode="after")
    def _one_for_each_label(self) -> Self:
        if any(len(each) != len(self.labels) for each in self.columns.values()):
            raise ValueError("each list of `columns` needs one column for each of `labels`")
        return self


class CalibrationSection(AbstractSection):
    """signal = slope c + intercept."""

    column: str | None = None
    dilution: str | None = None
    slope: float | None = None
    intercept: float = 0.0
    standards: FileName | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.slope is None) == (self.standards is None) or self.slope == 0 or (self.standards and self.intercept):
            raise ValueError("give either a file of `standards`, or a `slope` other than zero with its `intercept`")
        return self


class AbstractDataSection(AbstractSection):
    file: FileName | None = None
    replicates: Annotated[str | list[str], PlainValidator(read_headers)] | None = None
    run: str | None = None
    where: Filter = {}
    exclude: Filter = {}
    decimal: Literal[".", ","] | None = None
    sheet: str | None = None
    rows: Annotated[str, PlainValidator(_rows)] | None = None
    columns: dict[str, Annotated[ColumnEntry, BeforeValidator(read_column)]] = {}
    skip_rows: list[Whole] = []
    curves: CurvesSection | None = None
    calibration: CalibrationSection | None = None
    adsorptive: str | None = None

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


Sds = dict[str, Annotated[SdEntry, BeforeValidator(short_for("value"))]]
Parameters = dict[str, Annotated[ParameterEntry, BeforeValidator(short_for("value"))]]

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
    relative: Annotated[float | dict[str, float], PlainValidator(read_shares)] | None = None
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
    by: Annotated[str | list[str], PlainValidator(read_headers)] | None = None
    across: list[str] = []  # models that are not split by temperature
    skip: list[str] = []  # as LABEL[GROUP]

    @property
    def group_headers(self) -> list[str]:
        return [self.by] if isinstance(self.by, str) else self.by or []


class ThermodynamicsSection(AbstractSection):
    model: str | None = None
    molar_mass: float | None = Field(default=None, gt=0)  # g/mol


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


class StudyFile(AbstractSection):
    format: int = FORMAT
    seed: Whole = Field(default=0, ge=0, lt=2**63)
    data: DataSection = DataSection.model_construct()
    datasets: dict[str, DatasetSection] = {}
    conditions: dict[str, Values] = {}
    computed: dict[str, str] = {}
    profiles: dict[str, dict[str, Any]] = {}
    noise: NoiseSection = NoiseSection.model_construct()
    fit: FitSection = FitSection.model_construct()
    thermodynamics: ThermodynamicsSection | None = None
    models: dict[str, ModelSection] = Field(min_length=1)
    design: DesignSection = DesignSection.model_construct()
    campaign: CampaignSection = CampaignSection.model_construct()
    analysis: dict[str, dict[str, Any]] = {}
