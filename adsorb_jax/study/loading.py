"""A study: the models, the data and the plan, read and checked."""

import os
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from adsorb_jax.data.table import Table
from adsorb_jax.data.text import read_text
from adsorb_jax.errors import InputError, Notice, suggest
from adsorb_jax.estimation.comparison import Standing, compare
from adsorb_jax.estimation.descent import prepare
from adsorb_jax.estimation.fitting import Estimate, estimate
from adsorb_jax.execution.progress import Progress
from adsorb_jax.model.base import AbstractModel
from adsorb_jax.model.registry import make_model
from adsorb_jax.study.measurements import fitting_problem
from adsorb_jax.study.roles import Binding, bind
from adsorb_jax.study.scales import doubtful_units
from adsorb_jax.study.schema import StudyFile
from adsorb_jax.study.sheet import Sheet, open_sheet
from adsorb_jax.study.validation import at, validate

_TABLE_SUFFIXES = (".csv", ".tsv", ".xls", ".xlsx", ".ods")


class Fits:
    """Every model's estimate and its standing among those fitted to the same responses."""

    def __init__(self, contents: "Contents", sheet: Sheet, progress: Progress) -> None:
        spec = contents.spec
        # Every model's input is checked before any is fitted.
        problems = {label: fitting_problem(each, sheet, spec.noise) for label, each in contents.bindings.items()}
        self.notices = {label: notices for label, (_, notices) in problems.items()}
        self.estimates: dict[str, Estimate] = {}
        self.rivals: dict[tuple[str, ...], list[str]] = {}
        for done, (problem, _) in enumerate(problems.values()):
            progress("Preparing", done, len(problems))
            prepare(problem)
        progress("Preparing", len(problems), len(problems))
        for label, (problem, _) in problems.items():
            progress("Fitting", len(self.estimates), len(problems))
            self.estimates[label] = estimate(problem, spec.seed)
            self.rivals.setdefault(problem.model.measured, []).append(label)
        progress("Fitting", len(problems), len(problems))
        self.standings: dict[str, Standing] = {}
        for labels in self.rivals.values():
            self.standings |= compare({label: self.estimates[label] for label in labels}, spec.fit.adequacy_level)


class Contents:
    """What the verbs work on. The models are fitted once, however many verbs ask."""

    def __init__(self, name: str, spec: StudyFile, sheet: Sheet | None, bindings: dict[str, Binding]) -> None:
        self.name, self.spec, self.sheet, self.bindings = name, spec, sheet, bindings
        self._fits: Fits | None = None

    def fits(self, progress: Progress) -> Fits:
        if self.sheet is None:
            raise InputError(f'{self.name}: there are no data to fit. Add [data] with file = "runs.csv".')
        if self._fits is None:
            self._fits = Fits(self, self.sheet, progress)
        return self._fits

    def notices(self, labels: Iterable[str]) -> list[Notice]:
        """Warnings about the input of these models, each once."""
        found = list(self.sheet.notices) if self.sheet else []
        for label in labels:
            found += doubtful_units(self.spec, label, self.sheet, self.bindings[label].scales)
            found += self._fits.notices[label] if self._fits else []
        return list(dict.fromkeys(found))


class Study:
    """A study that `load_study` has read. Pass it to several verbs, and its models are fitted once."""

    def __init__(self, contents: Contents) -> None:
        self._contents = contents

    def __repr__(self) -> str:
        return f"<Study {self._contents.name}: {', '.join(self._contents.bindings)}>"


StudyLike = Study | str | os.PathLike[str] | Mapping[str, Any]


def _read_toml(path: Path) -> dict[str, Any]:
    remedy = "`adsorb-jax example tartrazine FOLDER` writes one to start from."
    if path.suffix.lower() in _TABLE_SUFFIXES:
        raise InputError(f"{path} is a table. Give a study file that names it; {remedy}")
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the study file in it, such as {path / 'study.toml'}.")
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}.{_quoted_line(text, str(error))}") from None


def _quoted_line(text: str, message: str) -> str:
    number = message.rpartition("at line ")[2].partition(",")[0]
    return f" Correct this line: {text.split(chr(10))[int(number) - 1].strip()[:200]}" if number.isdigit() else ""


def _check_names(spec: StudyFile, models: Mapping[str, AbstractModel], study: str) -> None:
    inputs = {name: None for model in models.values() for name in model.inputs}
    responses = {name: None for model in models.values() for name in model.responses}
    shares = spec.noise.relative if isinstance(spec.noise.relative, dict) else {}
    sections: list[tuple[str, Iterable[str], Iterable[str], str]] = [
        ("data.columns", spec.data.columns, inputs | responses, "a quantity of any model"),
        ("conditions", spec.conditions, inputs, "an input of any model"),
        ("design.space", spec.design.space, inputs, "an input of any model"),
        ("noise.sd", spec.noise.sd, responses, "a response of any model"),
        ("noise.relative", shares, responses, "a response of any model"),
        ("design.models", spec.design.models or [], models, "the label of a model"),
    ]
    for key, names, known, kind in sections:
        for name in (name for name in names if name not in known):
            raise InputError(f"{study}, {key}: '{name}' is not {kind}. {suggest(name, known)}")
    for name, entry in spec.data.columns.items():
        if entry.count is not None and name not in responses:
            raise InputError(f"{study}, data.columns.{name}: only a response can have a `count`. Remove it.")


def _check_shared_units(contents: Contents) -> None:
    """A bare number that two kinds share must not mean two things."""
    spec, sheet = contents.spec, contents.sheet
    bare = {name for name in contents.spec.design.space if any(not a.unit for a in spec.design.space[name].amounts)}
    for name, given in spec.conditions.items():
        bare |= {name for each in (given if isinstance(given, list) else [given]) if not each.unit}
    readings: dict[str, str] = {}
    for binding in contents.bindings.values():
        for name, scale in binding.scales.items():
            in_data = sheet is not None and sheet.has(name) and not sheet.unit(name)
            shared = (name in bare or in_data) and not scale.quantity.follows_data and scale.bare
            if shared and readings.setdefault(name, scale.bare) != scale.bare:
                raise InputError(
                    f"{contents.name}: one model reads '{name}' in {readings[name]} and another in {scale.bare}. "
                    "Give its unit."
                )


def load_study(source: str | os.PathLike[str] | Mapping[str, Any], *, data: Mapping[str, Any] | None = None) -> Study:
    """Read and check a study: the path of a study file, or a mapping with the same keys.

    `data`, a mapping of header to values or a pandas frame, takes the place of the study's data file.
    """
    if isinstance(source, Mapping):
        name, folder, content = "study", Path(), source
    else:
        name, folder, content = str(source), Path(source).parent, _read_toml(Path(source))
    spec = validate(content, name)
    models = {}
    for label, section in spec.models.items():
        with at(name, f"models.{label}"):
            models[label] = make_model(section.kind, **(section.model_extra or {}))
    _check_names(spec, models, name)
    quantities = {each.name for model in models.values() for each in model.quantities}
    sheet = open_sheet(spec, name, folder, None if data is None else Table.from_columns(data), quantities)
    bindings = {label: bind(model, spec, label, sheet, name) for label, model in models.items()}
    contents = Contents(name, spec, sheet, bindings)
    _check_shared_units(contents)
    return Study(contents)


def contents_of(study: StudyLike) -> Contents:
    return (study if isinstance(study, Study) else load_study(study))._contents
