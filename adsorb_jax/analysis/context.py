"""What an analysis is given, and what it gives back."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from adsorb_jax.analysis.study_model import StudyModel
from adsorb_jax.errors import InputError, Notice, suggest
from adsorb_jax.execution.progress import Progress
from adsorb_jax.results.analysis import ResultTable
from adsorb_jax.study.schema.validation import at


class AnalysisOutput(NamedTuple):
    """What an analysis gives back: its tables by name, and its warnings."""

    tables: dict[str, ResultTable]
    warnings: list[Notice]


@dataclass(frozen=True)
class AnalysisContext:
    """What an analysis is given: the study's models, and the keys of `[analysis.NAME]`."""

    subjects: list[StudyModel]
    progress: Progress
    _study: str
    _name: str
    _written: Mapping[str, Any]

    def settings(self, **defaults: Any) -> dict[str, Any]:
        """The user's keys over `defaults`, which also give their types. A default of None is an optional number."""
        for key, value in self._written.items():
            with at(self._study, f"analysis.{self._name}.{key}"):
                if key not in defaults:
                    raise InputError(f"'{key}' is not a known key. {suggest(key, defaults)}")
                kind = float if defaults[key] is None else type(defaults[key])
                if type(value) is not kind and (kind, type(value)) != (float, int):
                    raise InputError(f"{value!r} must be {_KINDS[kind]}.")
        return defaults | dict(self._written)

    def refusal(self, key: str, message: str) -> InputError:
        """The error to raise against one of the analysis's keys or, with none, against the whole study."""
        return InputError(f"{self._study}, analysis.{self._name}{'.' * bool(key)}{key}: {message}")


_KINDS = {float: "a number", int: "a whole number", bool: "true or false", str: "text", list: "a list", dict: "a table"}
