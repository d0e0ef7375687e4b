"""A saved result, read back as the object that it was."""

import dataclasses
import json
import math
import os
import types
import typing
from pathlib import Path
from typing import Any

from adsorb_jax.data.text import decode, read_bytes
from adsorb_jax.errors import InputError
from adsorb_jax.results.analysis import AnalysisResult
from adsorb_jax.results.base import FORMAT, AbstractResult
from adsorb_jax.results.design import CampaignResult, DesignResult, SweepResult
from adsorb_jax.results.fit import FitResult, PredictionResult, SampleResult, SimulationResult

# A result is the first of these whose key it has.
_KINDS: dict[str, type[AbstractResult]] = {
    "noise": FitResult,
    "runs": DesignResult,
    "folder": SweepResult,
    "strategies": CampaignResult,
    "analysis": AnalysisResult,
    "chains": SampleResult,
    "confidence": PredictionResult,
    "models": SimulationResult,
}


def _fields(kind: Any, value: dict[str, Any], key: str) -> Any:
    hints = typing.get_type_hints(kind)
    for name in (name for name in value if name not in hints):
        raise InputError(f"'{key}{name}' is not a key that this version knows. Upgrade adsorb-jax.")
    for each in dataclasses.fields(kind):
        if each.name not in value and each.default is each.default_factory is dataclasses.MISSING:
            raise InputError(f"'{key}{each.name}' is missing. Save the result again.")
    return kind(**{name: _typed(hints[name], each, f"{key}{name}.") for name, each in value.items()})


def _typed(hint: Any, value: Any, key: str) -> Any:
    is_union = typing.get_origin(hint) in (types.UnionType, typing.Union)
    options = typing.get_args(hint) if is_union else (hint,)
    if value is None and (type(None) in options or float in options):
        return None if type(None) in options else math.nan
    for option in options:
        origin, inner = typing.get_origin(option), typing.get_args(option)
        if isinstance(value, dict) and dataclasses.is_dataclass(option):
            return _fields(option, value, key)
        if isinstance(value, dict) and origin is dict:
            return {name: _typed(inner[1], each, f"{key}{name}.") for name, each in value.items()}
        if isinstance(value, list) and origin in (list, tuple):
            return origin(_typed(inner[0], each, f"{key}{place}.") for place, each in enumerate(value))
        if (
            type(value) is option
            or (option is float and type(value) in (int, bool))
            or (option, type(value)) == (int, float)
        ):
            return value
    raise InputError(f"'{key[:-1]}' cannot be {json.dumps(value)[:60]}. Save the result again.")


def load_result(path: str | os.PathLike[str]) -> Any:
    """The result that `save` wrote as JSON, or that a command printed with --json."""
    path = Path(path)
    text = decode(read_bytes(path, limited=False), path)
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON ({error}). Save the result again.") from None
    version = content.pop("format", None) if isinstance(content, dict) else None
    if version not in (None, FORMAT):
        raise InputError(
            f"{path} is of format {version!r}, and this version reads format {FORMAT}. Upgrade adsorb-jax."
        )
    kind = next((each for key, each in _KINDS.items() if version and key in content), None)
    if kind is None:
        raise InputError(f"{path} is not a result of adsorb-jax. Give a file from --save or --json.")
    try:
        return _fields(kind, content, "")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
