"""What the analyses of reactions share: choosing models, and writing rows."""

import math
from collections.abc import Callable
from typing import Any

from adsorb_jax.toolkit import AnalysisContext, StudyModel, suggest

Row = dict[str, float | str | None]


def chosen(
    case: AnalysisContext, labels: list[Any], suits: Callable[[StudyModel], object], need: str, key: str = "models"
) -> list[StudyModel]:
    """The models that `labels` name, or else all that suit. `need` says what those have."""
    known = {each.label: each for each in case.subjects}
    for label in labels:
        if not isinstance(label, str) or label not in known:
            raise case.refusal(key, f"{label!r} is not the label of a model. {suggest(str(label), known)}")
        if not suits(known[label]):
            raise case.refusal(key, f"{label} does not suit: this needs a model {need}.")
    found = [known[label] for label in dict.fromkeys(labels)] or [each for each in case.subjects if suits(each)]
    if not found:
        raise case.refusal("", f"this needs a model {need}, and the study has none.")
    return found


def with_laws(case: AnalysisContext, labels: list[Any]) -> list[StudyModel]:
    need = 'with measurements and `temperature_laws`, such as { k = "arrhenius" }'
    return chosen(case, labels, lambda each: each.laws and each.has_measurements, need)


def row(**cells: Any) -> Row:
    """With plain numbers, and None for one that is not finite."""

    def plain(cell: Any) -> float | str | None:
        if cell is None or isinstance(cell, str | int):
            return cell
        return float(cell) if math.isfinite(cell) else None

    return {name: plain(cell) for name, cell in cells.items()}


def margins(confidence: float) -> str:
    return f"margins are half of a {100 * confidence:g} % interval"
