"""What `design`, `sweep` and `campaign` return. A result's attributes are the keys of its JSON."""

from dataclasses import dataclass

from adsorb_jax.errors import Notice
from adsorb_jax.study.document import AbstractDocument

Reading = float | list[float]  # a list runs along a dynamic model's sample times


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
