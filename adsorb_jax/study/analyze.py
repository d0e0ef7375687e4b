"""The verb `analyze`: a model library's own analysis, which is a function from a `Case` to its `Findings`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from adsorb_jax.errors import InputError, Notice, suggest
from adsorb_jax.execution.progress import Progress, silent
from adsorb_jax.model import registry
from adsorb_jax.study.document import AbstractResult
from adsorb_jax.study.loading import StudyLike, contents_of
from adsorb_jax.study.subject import Subject
from adsorb_jax.study.validation import at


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


class Findings(NamedTuple):
    tables: dict[str, ResultTable]
    warnings: list[Notice]


@dataclass(frozen=True)
class AnalysisResult(AbstractResult):
    analysis: str
    tables: dict[str, ResultTable]
    warnings: list[Notice]


@dataclass(frozen=True)
class Case:
    """What an analysis is given: the study's models, and the keys of `[analysis.NAME]`."""

    subjects: list[Subject]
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


def analyze(name: str, study: StudyLike, *, progress: Progress = silent) -> AnalysisResult:
    """Run the analysis that a model library has registered as `name`."""
    analysis, contents = registry.load("analyses", name), contents_of(study)
    subjects = [
        Subject(contents, label, part, progress) for label, entry in contents.entries.items() for part in entry.bindings
    ]
    case = Case(subjects, progress, contents.name, name, contents.spec.analysis.get(name, {}))
    tables, warnings = analysis(case)
    of_fits = [each for subject in subjects for each in subject.warnings]
    return AnalysisResult(name, tables, list(dict.fromkeys([*contents.notices(contents.entries), *of_fits, *warnings])))
