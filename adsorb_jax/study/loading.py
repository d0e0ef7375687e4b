"""A study: the models, the data and the plan, read and checked."""

import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from adsorb_jax.data.table import Table
from adsorb_jax.data.text import read_text
from adsorb_jax.errors import InputError
from adsorb_jax.study.contents import Contents
from adsorb_jax.study.entries import entries_of, members_of
from adsorb_jax.study.plans.tables import with_candidates
from adsorb_jax.study.validation import validate

_TABLE_SUFFIXES = (".csv", ".tsv", ".xls", ".xlsx", ".ods")


class Study:
    """A study that `load_study` has read. Pass it to several verbs, and its models are fitted once."""

    def __init__(self, contents: Contents) -> None:
        self._contents = contents

    def __repr__(self) -> str:
        return f"<Study {self._contents.name}: {', '.join(self._contents.entries)}>"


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


def load_study(
    source: str | os.PathLike[str] | Mapping[str, Any],
    *,
    data: Mapping[str, Any] | None = None,
    datasets: Mapping[str, Mapping[str, Any]] | None = None,
    candidates: Mapping[str, Any] | None = None,
    allow_python: bool = False,
) -> Study:
    """Read and check a study: the path of a study file, or a mapping with the same keys.

    `data`, a mapping of header to values or a pandas frame, takes the place of the study's data file,
    `datasets` that of the named ones, and `candidates` that of the design's table of candidates.
    `allow_python` lets the study run the Python files that it names.
    """
    if isinstance(source, Mapping):
        name, folder, content = "study", Path(), source
    else:
        name, folder, content = str(source), Path(source).parent, _read_toml(Path(source))
    if datasets and isinstance(content.get("datasets", {}), Mapping):
        content = {**content, "datasets": {key: {} for key in datasets} | dict(content.get("datasets", {}))}
    spec = validate(content, name)
    given = [(None, data), *(datasets or {}).items()]
    tables = {key: Table.from_columns(each, key or "data") for key, each in given if each is not None}
    members = members_of(spec, name, folder, allow_python)
    spec, listed = with_candidates(spec, name, folder, candidates, [each.model for each in members])
    return Study(Contents(name, spec, entries_of(members, spec, name, folder, tables), folder, listed))


def contents_of(study: StudyLike) -> Contents:
    return (study if isinstance(study, Study) else load_study(study))._contents
