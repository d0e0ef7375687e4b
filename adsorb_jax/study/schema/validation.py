"""Turning a study's faults into one message that names the key."""

import re
import types
import typing
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from pydantic import BaseModel, ValidationError

from adsorb_jax.errors import InputError, suggest
from adsorb_jax.study.schema.sections import FORMAT, AbstractModelSection, StudyFile

_EXPECTED = {
    "model_type": "must be a table",
    "dict_type": "must be a table",
    "list_type": "must be a list",
    "string_type": "must be text in quotation marks",
    "int_type": "must be a whole number",
    "float_type": "must be a number",
    "bool_type": "must be true or false",
    "too_short": "must not be empty",
}


class _PlacedError(InputError):
    """A message that already says where the fault is."""


@contextmanager
def at(source: str, key: str) -> Iterator[None]:
    """Put the study's name and `key` before any input error raised inside; the innermost key wins."""
    try:
        yield
    except _PlacedError:
        raise
    except InputError as error:
        raise _PlacedError(f"{source}, {key}: {error}") from None


def _section_at(location: Sequence[str | int]) -> type[BaseModel]:
    here: Any = StudyFile
    for step in location:
        is_table_of_entries = typing.get_origin(here) is dict
        here = typing.get_args(here)[1] if is_table_of_entries else here.model_fields[step].annotation
        if typing.get_origin(here) in (typing.Annotated, types.UnionType):
            here = typing.get_args(here)[0]
    return here


def _lookup(content: Any, location: Sequence[str | int]) -> tuple[Any, list[str]]:
    """The deepest value on the way to `location`, and the keys that the user really wrote."""
    written = []
    for step in location:
        if not isinstance(content, Mapping) or step not in content:
            break
        content = content[step]
        written.append(str(step))
    return content, written


def _explain(error: Mapping[str, Any], content: Mapping[str, Any]) -> tuple[str, str]:
    kind, location = error["type"], error["loc"]
    found, written = _lookup(content, location)
    key = ".".join(written) or "top level"
    if kind == "extra_forbidden":
        allowed = _section_at(location[:-1]).model_fields
        return key, f"'{location[-1]}' is not a known key. {suggest(str(location[-1]), allowed)}"
    if kind == "missing":
        if issubclass(_section_at(location[:-1]), AbstractModelSection):
            return key, f"the key 'kind' is missing among {list(found)}. `adsorb-jax models` lists the kinds."
        return key, "there is no model. Add a table [models.LABEL] with a `kind`."
    if kind == "literal_error":
        choices = re.findall(r"'([^']*)'", error["ctx"]["expected"])
        return key, f"{error['input']!r} is not allowed. {suggest(str(error['input']), choices)}"
    if kind == "dict_type" and location[-1] in ("sd", "input_sd"):
        return key, f"name the quantity too, as in {location[-1]} = {{ NAME = {error['input']!r} }}."
    if kind == "value_error":
        return key, f"{error['ctx']['error']}."
    return key, f"{error['input']!r} {_EXPECTED.get(kind, error['msg'].replace('Input should', 'must'))}."


def validate(content: Mapping[str, Any], source: str) -> StudyFile:
    version = content.get("format", FORMAT)
    if version != FORMAT:
        raise InputError(
            f"{source}, format: {version!r} is not a format that this version reads. "
            f"Upgrade adsorb-jax, or write format = {FORMAT}."
        )
    try:
        return StudyFile.model_validate(dict(content))
    except ValidationError as failure:
        # A misspelt key also makes the right one missing; the misspelling is the cause.
        first = min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
        key, message = _explain(first, content)
        raise InputError(f"{source}, {key}: {message}") from None
