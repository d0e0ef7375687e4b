"""The verb `analyze`: a model library's own analysis, which is a function from a `Case` to its `Findings`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from adsorb_jax.data.dataset import Dataset
from adsorb_jax.data.runs import Runs
from adsorb_jax.errors import ComputationError, InputError, Notice, suggest
from adsorb_jax.estimation.evaluation import evaluate, mesh_notices
from adsorb_jax.execution.progress import Progress, silent
from adsorb_jax.model import registry
from adsorb_jax.model.base import AbstractModel, Columns
from adsorb_jax.model.bound import BoundModel
from adsorb_jax.study.contents import Contents
from adsorb_jax.study.document import AbstractResult
from adsorb_jax.study.findings import failure, shaky_ground
from adsorb_jax.study.loading import StudyLike, contents_of
from adsorb_jax.study.measurements import measured, unmeasured_rows
from adsorb_jax.study.validation import at


@dataclass(frozen=True)
class ResultTable:
    """`curve` names a column and those to draw against it; people are then shown a drawing, not the rows."""

    title: str
    rows: list[dict[str, float | str | None]]
    units: dict[str, str] = field(default_factory=dict)
    curve: list[str] | None = None


class Findings(NamedTuple):
    tables: dict[str, ResultTable]
    warnings: list[Notice]


@dataclass(frozen=True)
class AnalysisResult(AbstractResult):
    analysis: str
    tables: dict[str, ResultTable]
    warnings: list[Notice]


class Subject:
    """One model of a study, or one part of a joint model. Its numbers are in the model's own units."""

    def __init__(self, contents: Contents, label: str, part: str, progress: Progress) -> None:
        self._contents, self._key, self._part, self._progress = contents, label, part, progress
        self._binding = contents.entries[label].bindings[part]
        self.label = f"{label}.{part}" if part else label
        self.model: AbstractModel = self._binding.model
        self.warnings: list[Notice] = []
        self.unlimited: set[str] = set()  # estimates that may as well be infinite; `runs` fills it

    @property
    def has_measurements(self) -> bool:
        sheet = self._binding.sheet
        return bool(sheet and any(sheet.has(n) and not np.isnan(sheet.values(n)).all() for n in self.model.responses))

    def runs(self, *, parameters: bool = True) -> list[dict[str, Any]]:
        """Each run's inputs and measured responses: arrays along a dynamic model's axis, and else numbers.

        With `parameters` they hold the estimates too or, where nothing was measured, the given values.
        """
        data = self._data()
        columns = data.columns() | (self._parameters(len(data.mean)) if parameters else {})
        return self._by_run(data, columns, data.responses)

    def predictions(self) -> list[dict[str, Any]]:
        """As `runs`, with every response as the model predicts it: NaN where it cannot."""
        data, responses = self._data(), tuple(self.model.responses)
        parameters = self._parameters(len(data.mean))
        model = BoundModel(self.model, tuple(parameters), responses)
        values = np.reshape(list(parameters.values()), (len(parameters), len(data.mean))).T
        predicted, _ = evaluate(model, values, data)
        if not (self.has_measurements and parameters):  # a fit has checked its own mesh
            self.warnings = mesh_notices(model, values, data, predicted)
        columns = {**data.conditions, **parameters, **dict(zip(responses, predicted.T, strict=True))}
        return self._by_run(data, columns, responses)

    def _data(self) -> Dataset:
        binding, sheet = self._binding, self._binding.sheet
        return measured(binding, sheet)[1] if sheet and self.has_measurements else unmeasured_rows(binding, sheet)

    def _by_run(self, data: Dataset, columns: Columns, responses: tuple[str, ...]) -> list[dict[str, Any]]:
        axis = self.model.axis
        run_of_row, runs = Runs.of(data, axis).run_of_row, []
        for run in range(run_of_row.max() + 1):
            rows = np.flatnonzero(run_of_row == run)
            rows = rows[np.argsort(columns[axis][rows], kind="stable")] if axis else rows
            along = {axis, *responses} if axis else set()
            runs.append({n: each[rows] if n in along else float(each[rows[0]]) for n, each in columns.items()})
        return runs

    def _parameters(self, rows: int) -> dict[str, np.ndarray]:
        binding = self._binding
        if not self.has_measurements or not binding.parameters:
            values = np.tile(binding.given_values("an analysis without measurements"), (rows, 1))
        else:
            fit = self._contents.fits(self._progress).estimates[self._key]
            if fit.failed:
                raise ComputationError(f"{self._key} could not be fitted. {failure(fit).message}")
            self.warnings = shaky_ground(self._key, fit)
            index = next(part.index for part in fit.problem.parts if part.name == self._part)
            values, unlimited = fit.values[index], fit.one_sided[index].any(axis=0)
            self.unlimited = {name for name, flag in zip(binding.estimated, unlimited, strict=True) if flag}
        return dict(zip(binding.estimated, values.T, strict=True))

    def reported(self, name: str, values: Any) -> tuple[Any, str]:
        """Values of a quantity in the unit that the study reports it in, and that unit."""
        scale = self._binding.scales[name]
        return scale.to_reported(values), scale.reported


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


_KINDS = {float: "a number", int: "a whole number", bool: "true or false", str: "text", list: "a list"}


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
