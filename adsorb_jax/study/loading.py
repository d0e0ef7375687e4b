"""A study: the models, the data and the plan, read and checked."""

import hashlib
import os
import re
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

from adsorb_jax.data.table import Table
from adsorb_jax.data.text import COMPOUND_FILE, PARQUET, ZIP, decode, read_bytes
from adsorb_jax.errors import InputError
from adsorb_jax.execution.files import require_place, write_output
from adsorb_jax.study.candidates import with_candidates
from adsorb_jax.study.from_table.options import Calibration, Options
from adsorb_jax.study.functions import with_functions
from adsorb_jax.study.models import by_levels, entries_of, members_of
from adsorb_jax.study.profiles import with_listed_parameters
from adsorb_jax.study.schema.validation import validate
from adsorb_jax.study.study import StudyContents

_TABLE_SUFFIXES = (".csv", ".tsv", ".xls", ".xlsx", ".xlsm", ".xlsb", ".ods", ".aif", ".parquet")
_STUDY_KEY = re.compile(
    r"""^\s*(\[\s*["']?(models|data)\b|(format|models|["']?(models|data)["']?\s*\.[^=\n]*)\s*=)""", re.MULTILINE
)


class Study:
    """A study that `load_study` has read. Pass it to several verbs, and its models are fitted once."""

    def __init__(self, contents: StudyContents) -> None:
        self._contents = contents

    def __repr__(self) -> str:
        return f"<Study {self._contents.name}: {', '.join(self._contents.entries)}>"


StudyLike = Study | str | os.PathLike[str] | Mapping[str, Any]


def is_table(path: Path) -> bool:
    """Whether a file holds measurements, and not a study."""
    if path.suffix.lower() in (".toml", *_TABLE_SUFFIXES) or not path.is_file():
        return path.suffix.lower() in _TABLE_SUFFIXES
    content = read_bytes(path)
    return content.startswith((ZIP, COMPOUND_FILE, PARQUET)) or not _STUDY_KEY.search(decode(content, path))


def _parsed(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except ValueError:  # as when pasted from a web page, with spaces that only look ordinary
        return tomllib.loads(text.replace("\u00a0", " "))


def _read_toml(path: Path) -> tuple[dict[str, Any], str]:
    """With the file's hash."""
    if is_table(path):
        raise InputError(
            f"{path} is a table. Give a study file that names it: `adsorb-jax fit {path} --write-study study.toml` "
            "writes one to start from."
        )
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the study file in it, such as {path / 'study.toml'}.")
    content = read_bytes(path)
    text = decode(content, path)
    try:
        return _parsed(text), hashlib.sha256(content).hexdigest()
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

    Args:
        source: The path, or the mapping.
        data: A mapping of header to values or a pandas frame, in place of the study's data file.
        datasets: Such tables by name, in place of the named data sets' files.
        candidates: Such a table, in place of the design's file of candidates.
        allow_python: Let the study run the Python files that it names.

    Returns:
        A `Study`.
    """
    if isinstance(source, Mapping):
        name, folder, content, digest = "study", Path(), source, None
    else:
        name, folder, (content, digest) = str(source), Path(source).parent, _read_toml(Path(source))
    if datasets and isinstance(content.get("datasets", {}), Mapping):
        content = {**content, "datasets": {key: {} for key in datasets} | dict(content.get("datasets", {}))}
    content, functions = with_functions(content, name, folder, allow_python)
    spec = validate(with_listed_parameters(content, name), name)
    given = [(None, data), *(datasets or {}).items()]
    tables = {key: Table.from_columns(each, key or "data") for key, each in given if each is not None}
    spec, members = by_levels(spec, members_of(spec, name, functions), name)
    spec, listed = with_candidates(spec, name, folder, candidates, [each.model for each in members])
    contents = StudyContents(name, spec, entries_of(members, spec, name, folder, tables), folder, listed)
    contents.digest = digest
    return Study(contents)


def _several(given: Any) -> list[Any]:
    return list(given) if isinstance(given, list | tuple) else [given]


def load_table(
    source: str | os.PathLike[str] | Mapping[str, Any],
    *,
    sheet: str | None = None,
    rows: str | None = None,
    columns: Mapping[str, str | int | Sequence[str | int]] | None = None,
    where: Mapping[str, Any] | None = None,
    conditions: Mapping[str, str | float] | None = None,
    models: Sequence[str] = (),
    by: str | Sequence[str] | None = None,
    decimal: Literal[".", ","] | None = None,
    units: Mapping[str, str] | None = None,
    calibration: Calibration | None = None,
    experiment: Literal["flasks", "isotherm", "uptake", "breakthrough", "reaction"] | None = None,
    write_study: str | os.PathLike[str] | None = None,
) -> Study:
    """The study that a table's headers imply.

    Args:
        source: A file, a pandas frame or a mapping of columns.
        sheet: The workbook's sheet.
        rows: The first and last row, the header included, such as "3-12".
        columns: By quantity, the header or number of its column, or several of them.
        where: By header, the values of the rows to keep.
        conditions: Quantities that the table lacks, each a number or text with its unit.
        models: The models to fit, in place of the usual ones.
        by: The header of a column whose groups are fitted apart, or several; "none" fits all rows as one.
        decimal: The decimal mark, where the file leaves it in doubt.
        units: By quantity or header, the unit of a column.
        calibration: The slope, or the slope and intercept, of absorbance against concentration; or a file of standards.
        experiment: What the table records, where it could be two things.
        write_study: A new study file, to which the implied study is written.

    Returns:
        A `Study`.
    """
    from adsorb_jax.study.from_table.implied import as_toml, imply  # a study file never waits for these

    if decimal not in (".", ",", None):
        raise InputError(f'decimal must be "." or ",", not {decimal!r}.')
    chosen, kept = ({str(key): _several(each) for key, each in (own or {}).items()} for own in (columns, where))
    groups = list(map(str, _several(by))) if by else []
    said = (conditions or {}, _several(models), groups, decimal, units or {}, calibration, experiment)
    implied = imply(source, Options(sheet, rows, chosen, kept, *said))
    name = str(source) if isinstance(source, str | os.PathLike) else implied.table.source
    spec = validate(implied.content, name)
    entries = entries_of(members_of(spec, name, {}), spec, name, Path(), {None: implied.table})
    contents = StudyContents(name, spec, entries, Path(), {})
    contents.assumptions, contents.cautions = implied.assumptions, [*implied.notices, *contents.cautions]
    if write_study is not None:
        path = Path(write_study)
        require_place(path, (".toml",))
        if not isinstance(source, str | os.PathLike):
            raise InputError("A study file names its data file, and these data have none. Save them as CSV first.")
        text = as_toml(implied, source, path.parent).encode()
        if path.exists() and read_bytes(path) != text:
            raise InputError(f"{path} already exists, and may hold your changes. Name a new study file.")
        write_output(path, text)
    return Study(contents)


def contents_of(study: StudyLike) -> StudyContents:
    if isinstance(study, Study):
        return study._contents
    bare = is_table(Path(study)) if isinstance(study, str | os.PathLike) else not isinstance(study, Mapping)
    return (load_table(study) if bare else load_study(study))._contents
