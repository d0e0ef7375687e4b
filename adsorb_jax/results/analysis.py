"""What `analyze` returns."""

from dataclasses import dataclass, field

from adsorb_jax.errors import Notice
from adsorb_jax.results.base import AbstractResult


@dataclass(frozen=True)
class ResultTable:
    """`curve` names a column and those to draw against it; people are then shown a drawing, not the rows.

    `surface` does so for maps: it names the two columns that form a grid, and those to map side by side.
    """

    title: str
    rows: list[dict[str, float | str | None]]
    units: dict[str, str] = field(default_factory=dict)
    curve: list[str] | None = None
    surface: list[str] | None = None


@dataclass(frozen=True)
class AnalysisResult(AbstractResult):
    """What `analyze` returns: the analysis's tables by name, and its warnings."""

    analysis: str
    tables: dict[str, ResultTable]
    warnings: list[Notice]
